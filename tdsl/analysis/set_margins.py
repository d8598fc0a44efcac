"""The worst margins over a set of plants."""

import math

from tdsl.analysis.margins import Margins, margins
from tdsl.language.maps import CS, S
from tdsl.language.measures import delay_margin, hinf, phase_margin
from tdsl.language.norms import sensitivities
from tdsl.language.reader import Reader
from tdsl.language.sets import statement_at
from tdsl.language.spec import Margin, MarginKind, Sum, least, single
from tdsl.language.statement import Statement
from tdsl.language.symbols import s
from tdsl.proof.sets.worst import Maxima


def worst_margins(statement: Statement, *, confirm: bool = True) -> Margins:
    """Each margin at the plant where it is worst. The crossover is that of the plant with the least phase margin.

    With `confirm=False`, for a set that is known to be stable, they are the worst that a search finds, which is quick.

    Examples
    --------
    >>> from sympy import Interval, Symbol
    >>> from tdsl.language.statement import state
    >>> K = Symbol("K")
    >>> round(worst_margins(state(K / (s + 1) ** 3, 1, parameters={K: Interval(1, 4)})).gain_up_db, 2)
    6.02
    """
    maxima = Maxima(statement, _figures)
    controller_stable = maxima.found(6)[0] == 0
    if confirm and not maxima.stability.stable:
        return Margins(math.inf, 0.0, 0.0, 0.0, math.nan, 0.0, controller_stable, math.inf)
    quantities = {
        "Ms": hinf(S(s)),
        "the noise gain": hinf(CS(s)),
        "the upward gain margin": _gain_margin(statement, "gain_up") * -1,
        "the downward gain margin": _gain_margin(statement, "gain_down") * -1,
        "the phase margin": -phase_margin(),
        "the delay margin": -delay_margin(),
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


def _gain_margin(statement: Statement, kind: MarginKind) -> Sum:
    entries = sensitivities(None, Reader(shape=statement.shape).expressions())
    return least(single(Margin(row[k], kind)) for k, row in enumerate(entries))
