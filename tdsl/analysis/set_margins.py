"""The worst margins over a set of plants."""

from tdsl.analysis.margins import Margins, input_sensitivities, margins, no_margins, peak_gains
from tdsl.language.sets import statement_at
from tdsl.language.spec import Margin, MarginKind, Sum, least, single
from tdsl.language.statement import Statement
from tdsl.proof.sets.worst import Maxima


def worst_margins(statement: Statement, *, confirm: bool = True) -> Margins:
    """Each margin at the plant where it is worst. The crossover is that of the plant with the least phase margin.

    With `confirm=False`, for a set that is known to be stable, they are the worst that a search finds, which is quick.

    Examples
    --------
    >>> from sympy import Interval, Symbol
    >>> from tdsl import s
    >>> from tdsl.language.statement import state
    >>> K = Symbol("K")
    >>> round(worst_margins(state(K / (s + 1) ** 3, 1, parameters={K: Interval(1, 4)})).gain_up_db, 2)
    6.02
    """
    maxima = Maxima(statement, _figures)
    controller_stable = maxima.found(6)[0] == 0
    if confirm and not maxima.stability.stable:
        return no_margins(controller_stable)
    sensitivity, noise_gain = peak_gains(statement.shape)
    quantities = {
        "Ms": single(sensitivity),
        "the noise gain": single(noise_gain),
        "the upward gain margin": _negated(statement, "gain_up"),
        "the downward gain margin": _negated(statement, "gain_down"),
        "the phase margin": _negated(statement, "phase"),
        "the delay margin": _negated(statement, "delay"),
    }
    found = [
        maxima.confirmed(k, x, label) if confirm else maxima.found(k) for k, (label, x) in enumerate(quantities.items())
    ]
    (ms, noise, *others), tightest = (value for value, _ in found), statement_at(statement, found[4][1])
    up, down, phase, delay = (0.0 - value for value in others)
    return Margins(ms, up, down, phase, margins(tightest.loop()).crossover, delay, controller_stable, noise)


def _figures(statement: Statement) -> list[float]:
    """Each is worse the greater it is."""
    x = margins(statement.loop())
    return [x.ms, x.noise_gain, -x.gain_up_db, -x.gain_down_db, -x.phase_deg, -x.delay, not x.controller_stable]


def _negated(statement: Statement, kind: MarginKind) -> Sum:
    """Minus the least margin of that kind over the plant's inputs."""
    return least(single(Margin(signal, kind)) for signal in input_sensitivities(statement.shape)) * -1
