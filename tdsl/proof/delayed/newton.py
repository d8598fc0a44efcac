"""Single zeros of a quasi-polynomial. Newton's method in floats proposes them, and in balls it isolates them."""

from collections.abc import Iterator, Sequence

import numpy as np
from flint import acb, arb, ctx

from tdsl.algebra.delayed import Quasi, Transfer
from tdsl.proof.delayed.series import derivative
from tdsl.proof.frequency.transfer import TransferResponse

MOST_STARTS = 400


def guesses(quasi: Quasi, starts: Sequence[acb]) -> Iterator[acb]:
    """Points near distinct zeros but 0, on or above the real axis, rightmost first.

    More starts are taken along the real axis, and where the delayed terms are as large as the first.
    """
    low, high = TransferResponse(Transfer(Quasi.of(1), quasi)).corners
    unit, n = (arb(low) * high).sqrt(), quasi.degree()
    delays = np.array([[float(delay * unit)] for delay, _ in quasi.terms])
    rows = np.array([[float(poly[j] * unit ** (j - n)) for j in range(n + 1)] for _, poly in quasi.terms])
    slopes, powers = rows[:, 1:] * np.arange(1, n + 1), np.arange(n + 1)[:, None]
    given = [complex(start / unit) for start in starts[:: len(starts) // MOST_STARTS + 1]]
    with np.errstate(all="ignore"):
        range_ = np.geomspace(low / 8, high * 32, 40) / float(unit)
        sizes = abs(rows @ (1j * range_) ** powers)
        chain = 1j * range_ + (np.log(sizes[1:] / sizes[0]) / delays[1:]).max(axis=0)
        points, found = np.concatenate([given, chain, range_, -range_]), []
        for turn in range(40 + 4 * n, -1, -1):
            monomials, lags = points**powers, np.exp(-delays * points)
            values = rows @ monomials * lags
            steps = values.sum(axis=0) / (slopes @ monomials[:-1] * lags - delays * values).sum(axis=0)
            points = points - steps
            is_near = abs(steps) <= (1e-13 if turn else 1e-4) * abs(points)
            found += [complex(z.real, abs(z.imag)) for z in points[is_near] if np.isfinite(z)]
            if not len(points := points[~is_near & np.isfinite(points)]):
                break
    taken: list[complex] = []
    for point in sorted(found, key=lambda z: -z.real):
        if abs(point) * float(unit) > 1e-9 * low and all(abs(point - other) > 1e-7 * abs(point) for other in taken):
            taken.append(point)
            yield (point * acb(unit)).mid()


def isolate(quasi: Quasi, point: acb) -> acb | None:
    """A ball that holds one simple zero, real or in the upper half-plane, if there is one near the point.

    If z - D(z)/D'(B) lies within a box B about z, it holds the only zero in B. That is real if B is symmetric.
    """
    slope, close = derivative(quasi), arb(2) ** (-int(ctx.prec) // 2)
    for _ in range(30):
        step = (quasi.at(point) / slope.at(point)).mid()
        point = (point - step).mid()
        radius = (close * abs(point)).upper()
        if not abs(step) * 1024 > radius:
            break
    is_real = abs(point.imag) < 2 * radius
    point = acb(point.real, 0 if is_real else abs(point.imag))
    box = point + acb(arb(0, radius), arb(0, radius))
    zero = point - quasi.at(point) / slope.at(box)
    if not (zero.is_finite() and box.contains_interior(zero)) or box.contains(0):
        return None
    return acb(zero.real) if is_real else zero if box.imag > 0 else None
