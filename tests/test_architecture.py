"""The layers, and what importing the package costs."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import tdsl

LAYERS = ["algebra", "runtime", "system", "language", "proof", "analysis", "placement", "output", "api"]
SOURCE = Path(tdsl.__file__).parent
SOLVERS = {"clarabel", "cvxpy", "scs", "picos", "SumOfSquares"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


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
    for path in (SOURCE / layer).rglob("*.py"):
        for name in imports(path):
            package, _, inner = name.partition(".")
            assert package != "tdsl" or inner.split(".")[0] in allowed, f"{path} imports {name}"
            assert package not in SOLVERS or "placement" in allowed, f"{path} imports {name}"


def test_importing_the_package_loads_nothing_heavy():
    assert not loaded_by("import tdsl") & {"numpy", "scipy", "matplotlib", "control", *SOLVERS}


def test_verifying_loads_no_solver_and_nothing_of_the_lowering():
    loaded = loaded_by("from tdsl import s, t, verify, y\nassert verify(1 / (s + 1), 1, y(t) <= 1)")
    assert not loaded & {"tdsl.placement.family", "tdsl.placement.lifting", "tdsl.placement.sos", *SOLVERS}


def test_every_public_name_exists():
    assert all(getattr(tdsl, name) is not None for name in tdsl.__all__)
