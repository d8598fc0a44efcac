"""The dead-time example's claims, against a simulation of each loop with its true delay."""

import dead_time
import numpy as np
import pytest
from evidence.dead_time_oracle import Path, peak_sensitivity, simulate

from tdsl import peak, y


def test_the_tuned_pid_more_than_halves_the_rules_load_error():
    design = dead_time.tuned()
    kp, ki, kd, tf = (float(getattr(design.tuned, name)) for name in ("kp", "ki", "kd", "tf"))
    num, den = np.polyadd(np.polymul([kp, ki], [tf, 1]), [kd, 0, 0]), [tf, 1, 0]
    paths = [Path(0, 1, [2], [50, 1], 10), Path(1, np.ones_like, [1], [1], 0), Path(1, 0, -num, den, 0)]
    output, _ = simulate(paths, 1, 1500)
    assert design[dead_time.LOAD_ERROR] == pytest.approx(output.area(), rel=1e-7)
    assert peak_sensitivity(2 * num, np.polymul([50, 1], den), 10) <= 1.6
    assert dead_time.by_rule()[dead_time.LOAD_ERROR] > 2 * output.area()


@pytest.mark.parametrize("delay", [12, 20])
def test_the_predictor_with_a_wrong_delay(delay):
    """The model without its delay is closed around the PI 5 + 1/(4s) by hand, which leaves every path a lag."""
    primary = np.polymul([5, 0.25], [50, 1]), np.polyadd([50, 1, 0], [10, 0.5])
    paths = [
        Path(0, 2, [2], [50, 1], delay),
        Path(1, 2, [2], [50, 1], 10),
        Path(1, np.ones_like, [1], [1], 0),
        Path(1, 0, [-1], [1], 0),
        Path(2, 1, *primary, 0),
    ]
    output = simulate(paths, 1, 600)[0]
    assert dead_time.predictor(delay)[peak(y)] == pytest.approx(output.highest(), rel=1e-7)
