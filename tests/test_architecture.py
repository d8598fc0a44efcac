"""The layers, the names, and what importing the package costs."""

import ast
import graphlib
import importlib
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

import tdsl

LAYERS = [
    "algebra", "runtime", "system", "language", "proof", "analysis", "numeric", "placement", "tuning", "output", "api",
]  # fmt: skip
SOURCE = Path(tdsl.__file__).parent
SOLVERS = {"clarabel", "cvxpy", "scs", "picos", "SumOfSquares"}
MODULES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in MODULES.items()}


def imports(module):
    """Every import, those inside functions and those for the type checker included."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_earlier_ones(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for module in (module for module in MODULES if module.startswith(f"tdsl.{layer}")):
        for name in imports(module):
            package, _, inner = name.partition(".")
            assert package != "tdsl" or inner.split(".")[0] in allowed, f"{module} imports {name}"
            assert package not in SOLVERS or "placement" in allowed, f"{module} imports {name}"


def test_no_imports_go_in_a_circle():
    graph = {module: [name for name in imports(module) if name in MODULES] for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_class_name_is_used_twice():
    homes = defaultdict(list)
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(module)
    assert {name: found for name, found in homes.items() if len(found) > 1} == {}


def test_importing_the_package_loads_nothing_heavy():
    assert not loaded_by("import tdsl") & {"numpy", "scipy", "matplotlib", "control", *SOLVERS}


def test_importing_every_name_loads_neither_scipy_nor_a_solver():
    assert not loaded_by("from tdsl import *") & {"scipy", "matplotlib", "control", "tdsl.tuning", *SOLVERS}


def test_verifying_loads_no_solver_and_nothing_that_designs():
    loaded = loaded_by("from tdsl import s, t, verify, y\nprint(verify(1 / (s + 1), 1, y(t) <= 1))")
    assert not loaded & {"tdsl.placement", "tdsl.tuning", *SOLVERS}


def test_every_public_name_exists():
    assert all(getattr(tdsl, name) is not None for name in tdsl.__all__)


def test_a_type_checker_sees_the_public_names_that_python_does():
    lines = (node for node in ast.walk(TREES["tdsl"]) if isinstance(node, ast.ImportFrom))
    homes = {alias.name: node.module for node in lines for alias in node.names}
    for name in tdsl.__all__:
        assert getattr(tdsl, name) is getattr(importlib.import_module(homes[name]), name)
