"""The benchmark's sampling peer solves the same problems as tdsl. Nothing is timed here."""

from pathlib import Path

import pytest
from reference_problems import GIVEN_POLES


@pytest.mark.parametrize("name", ["paper_peak", "decaying_bound", "repeated_poles", "sine_tracking"])
def test_the_peer_finds_the_reference_optimum(name, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "examples" / "benchmark")
    from peer_statements import STATEMENTS, coefficients
    from sampled_peer import SampledDesign

    case = GIVEN_POLES[name]
    design = SampledDesign(coefficients(case.plant), case.poles, STATEMENTS[name])
    assert design.solve() == pytest.approx(case.optimum, rel=1e-4)
    assert 0 < design.violation() < 1e-4
