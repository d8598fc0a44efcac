"""The dead-time example's claims, by stepping the loop with its real delay."""

import dead_time
import numpy as np
import pytest
import scipy.signal
from given_designs import coefficients


def delayed_step(controller, duration, dt=0.02):
    a, b, c, _, _ = scipy.signal.cont2discrete(scipy.signal.tf2ss(*coefficients(controller * dead_time.LAG)), dt)
    state, errors, outputs = np.zeros(len(a)), [0.0] * round(dead_time.DELAY / dt), []
    for k in range(round(duration / dt)):
        outputs.append(c[0] @ state)
        errors.append(1 - outputs[-1])
        state = a @ state + b[:, 0] * errors[k]
    return np.array(outputs)


def test_the_bound_keeps_the_real_loop_stable():
    assert dead_time.error_over_weight() < 1
    design = dead_time.design([*dead_time.REQUIREMENTS, dead_time.COVER])
    assert dead_time.unstable_poles(design.controller) == 0
    outputs = delayed_step(design.controller, 600)
    assert outputs[-2000:] == pytest.approx(1, abs=1e-3)
    assert outputs.max() == pytest.approx(1.09, abs=0.01)


def test_the_model_alone_does_not():
    design = dead_time.design(dead_time.REQUIREMENTS)
    assert design.margins.ms <= 2 and dead_time.unstable_poles(design.controller) > 0
    assert abs(delayed_step(design.controller, 100)).max() > 1e3
