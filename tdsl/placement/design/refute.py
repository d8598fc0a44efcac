"""A certificate of infeasibility, checked in ball arithmetic.

Each sample of a claim, and each tangent of a convex limit, is an affine function of x that no solution makes negative.
A positive combination of them that is a negative constant shows that there is no solution. A solver proposes the
weights. Some are then solved for again, in balls, so that x cancels exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from flint import acb, arb, arb_mat, fmpq, fmpq_mat
from scipy.linalg import qr

from tdsl.algebra.numbers import ONE, ZERO, dyadic, precision
from tdsl.algebra.response import Part, lowest_terms
from tdsl.numeric.arrays import Reals
from tdsl.placement.design.relaxation import Samples
from tdsl.placement.family.areas import AreaBound
from tdsl.placement.family.bounds import AffineForm, Cone, ScalarBound, SignBound
from tdsl.placement.family.forced import end_signs
from tdsl.placement.family.gains import GainBound
from tdsl.placement.family.modal import ModalResponse, floats
from tdsl.placement.family.model import ConvexModel
from tdsl.placement.lifting.records import Lifted
from tdsl.placement.sos import solvers
from tdsl.runtime.clock import checkpoint

_TURNS = (0.0, 0.03, -0.03, 0.3, -0.3, 2.0, -2.0)


@dataclass(frozen=True)
class _Cut:
    """row · (1, x) >= 0 for every solution. The row is a real combination of the rows of the matrices in `span`.

    `point` is (weight, response, τ) when, but for its constant, the row is just that.
    """

    row: arb_mat
    span: tuple[fmpq_mat, ...]
    rational: bool = False
    point: tuple[fmpq, ModalResponse, fmpq] | None = None


def refuted(model: ConvexModel, samples: Samples, x: Reals) -> bool:
    """Whether it is proved that the model has no solution. x is the point that comes closest."""
    bits = 256 + 12 * model.youla.z.degree()
    with precision(bits):
        cuts = [cut for cut in _cuts(model, samples, x[: model.size], bits) if _is_usable(cut.row)]
        rows = [cut.row / _size(cut.row) for cut in cuts]
        matrix = np.array([floats(row)[0] for row in rows]).reshape(len(rows), model.size + 1)
        if _opposed(cuts, matrix):
            return True
        for chosen in ([k for k, cut in enumerate(cuts) if cut.rational], list(range(len(cuts)))):
            weights = _weights(matrix[chosen])
            if weights is None:
                continue
            for threshold in (1e-7, 1e-10, 1e-4, 1e-2):
                kept = np.flatnonzero(weights > threshold)
                support = [chosen[k] for k in kept]
                if _cancels([cuts[k] for k in support], [rows[k] for k in support], matrix[support], weights[kept]):
                    return True
    return False


def _size(row: arb_mat) -> arb:
    return max(abs(entry).mid() for entry in row.entries())


def _is_usable(row: arb_mat) -> bool:
    checkpoint()
    return all(entry.is_finite() for entry in row.entries()) and bool(_size(row) > 0)


def _weights(matrix: Reals) -> Reals | None:
    """An interior-point solver's ray, which weighs every row that any certificate could."""
    framed = np.pad(matrix, ((0, 0), (0, 1)))
    solution = solvers.solve(Lifted((), (Cone(None, "nonneg", framed),), np.zeros(framed.shape[1]), "necessary"))
    return solution.duals[0] / solution.duals[0].max() if solution.status == "infeasible" else None


def _cancels(cuts: list[_Cut], rows: list[arb_mat], matrix: Reals, weights: Reals) -> bool:
    """Whether weights near these are positive, cancel x and leave a negative constant.

    Cancelling x in the columns that span the others, which exact arithmetic finds, cancels it in all.
    """
    exact = [line[1:] for span in {id(m): m for cut in cuts for m in cut.span}.values() for line in span.tolist()]
    echelon, rank = fmpq_mat(exact).rref() if exact and exact[0] else (fmpq_mat(0, 0), 0)
    columns = [1 + next(k for k, entry in enumerate(line) if entry) for line in echelon.tolist()[:rank]]
    if rank >= len(rows):
        return False
    solved = qr((matrix[:, columns] * weights[:, None]).T, pivoting=True, mode="r")[1][:rank].tolist() if rank else []
    others = [row * float(weight) for k, (row, weight) in enumerate(zip(rows, weights)) if k not in solved]
    total = sum(others[1:], others[0])
    if not rank:
        return bool(total[0, 0] < 0)
    try:
        square = arb_mat([[rows[k][0, column] for k in solved] for column in columns])
        found = square.solve(arb_mat([[-total[0, column]] for column in columns])).entries()
    except ZeroDivisionError:
        return False
    return all(w > 0 for w in found) and bool(total[0, 0] + sum(w * rows[k][0, 0] for w, k in zip(found, solved)) < 0)


def _opposed(cuts: list[_Cut], matrix: Reals) -> bool:
    """Whether two cuts bound one signal at one instant from both sides, with no room between."""
    instants: dict[fmpq, list[tuple[int, fmpq, ModalResponse]]] = {}
    for k, cut in enumerate(cuts):
        if cut.point is not None:
            weight, response, time = cut.point
            instants.setdefault(response.origin + time, []).append((k, weight, response))
    for members in instants.values():
        for (first, weight, response), (second, other_weight, other) in combinations(members, 2):
            if matrix[first, 1:] @ matrix[second, 1:] >= 0:
                continue
            (scale, shape), (other_scale, other_shape) = _shape(response), _shape(other)
            scale, other_scale = scale * weight, other_scale * other_weight
            room = cuts[first].row[0, 0] / abs(scale) + cuts[second].row[0, 0] / abs(other_scale)
            if shape == other_shape and scale * other_scale < 0 and room < 0:
                return True
    return False


def _shape(response: ModalResponse) -> tuple[fmpq, list[Part]]:
    """The part of a response that varies with x, as a number times a normalised response."""
    parts = [lowest_terms(Part(p.anchor, p.nums[1:], p.den)) for p in response.expansion.piece.parts if any(p.nums[1:])]
    scale = next((num.leading_coefficient() for part in parts for num in part.nums if num), ONE)
    return scale, [Part(part.anchor, tuple(num / scale for num in part.nums), part.den) for part in parts]


def _response_span(response: ModalResponse) -> tuple[fmpq_mat, ...]:
    """Exact matrices on (1, free variables) whose rows span what a response can be.

    The basis is triangular, so the columns that span the others are the same in x.
    """
    return tuple(response.expansion.numerators)


def _form_span(form: AffineForm, basis: fmpq_mat) -> tuple[fmpq_mat, ...]:
    return (
        _on_free(form.exact, basis),
        *(matrix for _, response, _ in form.points for matrix in _response_span(response)),
    )


def _on_free(matrix: fmpq_mat, basis: fmpq_mat) -> fmpq_mat:
    """A matrix on (1, x), as one on (1, free variables)."""
    return basis.transpose().solve(matrix.transpose()).transpose()


def _cuts(model: ConvexModel, samples: Samples, x: Reals, bits: int) -> Iterator[_Cut]:
    basis = model.basis
    for row in end_signs(model.exact.space, model.exact.demands):
        yield _Cut(arb_mat(fmpq_mat([row]) * basis), (fmpq_mat([row]),), rational=True)
    instants = {end for claim in model.claims for end in (claim.start, claim.stop) if end is not None}
    instants |= {response.origin + time for limit in model.scalars for _, response, time in limit.head.points}
    for claim in model.claims:
        times = _times(claim, samples, instants)
        for time, row in zip(times, claim.response.balls(times, bits).tolist()):
            yield _Cut(arb_mat([row]), _response_span(claim.response), point=(ONE, claim.response, time))
    for limit in model.scalars:
        yield from _limit_cuts(limit, x, basis, bits)
    for gain in model.gains:
        yield from _gain_cuts(gain, samples, x, basis, bits)
    for area in model.areas:
        yield from _area_cuts(area, x, basis, bits)


def _times(claim: SignBound, samples: Samples, instants: set[fmpq]) -> list[fmpq]:
    origin = claim.response.origin
    times = instants | {origin + dyadic(time) for time in samples.times(claim)[0]}
    inside = (t - origin for t in times if claim.start <= t and (claim.stop is None or t <= claim.stop))
    return sorted(time for time in inside if time or not claim.response.expansion.zero_order)


def _limit_cuts(limit: ScalarBound, x: Reals, basis: fmpq_mat, bits: int) -> Iterator[_Cut]:
    form = limit.head
    head, span = form.ball(bits), _form_span(form, basis)
    single = form.points[0] if len(form.points) == 1 and not any(form.exact.entries()[1:]) else None
    yield _Cut(head, span, not form.points, single)
    if limit.kind == "zero":
        yield _Cut(-head, span, not form.points)
    if limit.kind in ("zero", "nonneg"):
        return
    span += tuple(m for square in limit.squares for m in _form_span(square, basis))
    span += tuple(m for response, *_ in limit.spans for m in _response_span(response))
    gram = limit.gram(bits)
    for near in _around(x, 0.1):  # for the quadratic Q: Q(z) >= 2 Q(p, z) - Q(p), and sqrt(Q(z) Q(p)) >= Q(p, z)
        point = arb_mat([[1, *near.tolist()]])
        slope = point * gram
        value = (slope * point.transpose())[0, 0]
        if limit.kind == "square":
            yield _Cut(head - slope * 2 + arb_mat([[value] + [0] * len(x)]), span)
        elif value > 0:
            yield _Cut(head * value.sqrt() - slope, span)


def _around(x: Reals, step: float) -> Reals:
    return x + step * np.vstack([np.zeros(len(x)), np.eye(len(x)), -np.eye(len(x))])


def _area_cuts(area: AreaBound, x: Reals, basis: fmpq_mat, bits: int) -> Iterator[_Cut]:
    """The weight is not negative, so the segments' integrals, with any signs, sum to at most the area."""
    span = _form_span(area.limit, basis) + tuple(_on_free(each.row, basis) for each in area.impulses)
    span += tuple(matrix for each in area.integrands for matrix in _response_span(each.response))
    head = area.limit.ball(bits)
    yield _Cut(head, span)
    for near in np.vstack([_around(x, 0.1), _around(x, 0.003)]):
        cut = area.cut_at(near)
        parts = [each.balls(bits) for each in cut.impulses] + [each.balls(bits) for each in cut.integrands]
        signed = (arb_mat([np.sign(floats(rows) @ np.append(1, near)).tolist()]) * rows for rows in parts)
        yield _Cut(head - sum(signed, head * 0), span)


def _gain_cuts(gain: GainBound, samples: Samples, x: Reals, basis: fmpq_mat, bits: int) -> Iterator[_Cut]:
    """The real part of G(jω), turned through any angle, is at most |G(jω)|."""
    assert gain.limit is not None
    frequencies, transfer = samples.frequencies(gain), gain.transfer
    head, head_span = gain.limit.ball(bits), _form_span(gain.limit, basis)
    numerator = _on_free(transfer.numerator, basis)
    lines = numerator.tolist()
    ends = {ZERO: fmpq_mat(lines[:: transfer.terms]), None: fmpq_mat(lines[transfer.terms - 1 :: transfer.terms])}
    low, high = transfer.band
    exact = [
        None if w == np.inf else max(low, dyadic(w) if high is None else min(dyadic(w), high)) for w in frequencies
    ]
    phases = np.angle(transfer.at(frequencies) @ np.append(1, x))
    for frequency, phase, row in zip(exact, phases, transfer.balls(exact, bits).tolist()):
        for turn in _TURNS:
            direction = acb(0, -float(phase + turn)).exp()
            cut = head - arb_mat([[(entry * direction).real for entry in row]])
            yield _Cut(cut, (*head_span, ends.get(frequency, numerator)), frequency in ends and not gain.limit.points)
