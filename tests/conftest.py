import sys

import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture
def in_a_scratch_folder(tmp_path, monkeypatch):
    """For code from the docs, which writes files and opens figures."""
    monkeypatch.chdir(tmp_path)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
