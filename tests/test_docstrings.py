"""Every public function and class has an example in its docstring, and every example runs."""

import doctest
import importlib
import inspect
import typing
from pathlib import Path

import pytest

import tdsl
from tdsl.analysis.discrete_windup import Saturation
from tdsl.analysis.margins import Margins
from tdsl.api.certificates import Certificate, Gram
from tdsl.api.discrete import DiscreteController
from tdsl.api.discrete_checks import SampledCheck
from tdsl.proof import Check

SOURCE = Path(tdsl.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(SOURCE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
PUBLIC = [name for name in tdsl.__all__ if inspect.isclass(x := getattr(tdsl, name)) or inspect.isfunction(x)]
RESULTS = [
    tdsl.Problem, tdsl.Report, tdsl.Design, tdsl.Program, tdsl.Tradeoff, DiscreteController, SampledCheck, Saturation,
    Margins, Certificate, Gram, Check,
]  # fmt: skip


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module, in_a_scratch_folder):
    results = doctest.testmod(
        importlib.import_module(module), optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    assert results.attempted and not results.failed


@pytest.mark.parametrize("cls", RESULTS, ids=lambda cls: cls.__name__)
def test_a_result_and_each_of_its_methods_has_an_example(cls):
    methods = {name: x for name, x in inspect.getmembers(cls, inspect.isfunction) if not name.startswith("_")}
    assert [name for name, x in (methods | {"itself": cls}).items() if ">>> " not in (inspect.getdoc(x) or "")] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_real_types(name):
    public = getattr(tdsl, name)
    assert "Examples\n--------\n>>> " in inspect.cleandoc(public.__doc__)
    annotations = inspect.get_annotations(public).values()
    assert not [kind for kind in annotations if kind is typing.Any or kind == "Any"]
