"""The language's sums, and functions of them, in floats, for many candidates at once.

Every array has a row for each candidate. A number that is a maximum is kept as columns whose greatest it is, one for
each stretch of a grid, so that an optimiser sees each of the peaks that compete, and no kink.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from typing import assert_never

import numpy as np

from tdsl.algebra.numbers import to_float
from tdsl.language import spec
from tdsl.language.spec import Atom, Sum
from tdsl.numeric.arrays import Reals

quietly = np.errstate(all="ignore")
"""What has no value is inf or nan, without a warning."""

_FUNCTIONS = {"exp": np.exp, "log": np.log, "atan": np.arctan}


class SumReadings(ABC):
    """A subclass reads the primitives, for `count` candidates."""

    count: int

    @abstractmethod
    def _primitive(self, atom: spec.Unknown | spec.Value | spec.Primitive) -> tuple[Reals, int]:
        """Columns, or a single value, and the sign such that their greatest is sign·atom."""

    @quietly
    def value(self, total: Sum) -> Reals:
        return _top(self.options(total))[:, 0]

    @quietly
    def options(self, total: Sum, sign: int = 1) -> Reals:
        """Columns whose greatest is sign·total."""
        weights = [sign * to_float(weight) for weight, _ in total.terms]
        terms = [abs(w) * self._columns(atom, 1 if w > 0 else -1) for w, (_, atom) in zip(weights, total.terms)]
        return sign * to_float(total.constant) + sum_of_maxima(terms or [np.zeros((self.count, 1))])

    def _columns(self, atom: Atom, sign: int) -> Reals:
        """Columns whose greatest is sign·atom."""
        if isinstance(atom, spec.Composite):
            return self._composite(atom, sign)
        columns, own = self._primitive(atom)
        columns = columns.reshape(len(columns), -1)
        if len(columns) != self.count:
            columns = np.broadcast_to(columns, (self.count, columns.shape[1]))
        return columns if own == sign else -_top(columns)

    def _composite(self, atom: spec.Composite, sign: int) -> Reals:
        match atom:
            case spec.Largest() if sign > 0:
                return np.hstack([self.options(option) for option in atom.options])
            case spec.Largest():
                return -np.max([self.value(option) for option in atom.options], axis=0)[:, None]
            case spec.Square():
                return self._monotone(lambda base: base**2, [atom.base], [1], sign)
            case spec.Product():
                powers = [to_float(power) for _, power in atom.factors]

                def product(*bases: Reals) -> Reals:
                    return reduce(np.multiply, map(np.power, bases, powers))

                return self._monotone(product, spec.operands(atom), [1 if x > 0 else -1 for x in powers], sign)
            case spec.Elementary():
                return self._monotone(_FUNCTIONS[atom.function], [atom.argument], [1], sign)
        assert_never(atom)

    def _monotone(self, function: Callable[..., Reals], sums: Sequence[Sum], slopes: Sequence[int], sign: int) -> Reals:
        """Columns whose greatest is sign·function(*sums), given the signs of its `slopes` at positive sums."""
        options = [sign * slope * self.options(total, sign * slope) for total, slope in zip(sums, slopes)]
        values = [_top(x) if sign * slope > 0 else -_top(-x) for x, slope in zip(options, slopes)]
        whole = sign * function(*values)
        varied = (
            sign * function(*values[:k], np.where(values[k] > 0, x.clip(0), values[k]), *values[k + 1 :])
            for k, x in enumerate(options)
            if x.shape[1] > 1
        )
        return np.concatenate([np.where(x < whole, x, whole) for x in varied] or [whole], axis=1)


def sum_of_maxima(terms: Sequence[Reals]) -> Reals:
    """Columns whose greatest is the sum of the greatest of each: those of each, with the others at their greatest."""
    if len(terms) == 1:
        return terms[0]
    tops = [_top(term) for term in terms]
    varied = [sum([*tops[:k], *tops[k + 1 :]], term) for k, term in enumerate(terms) if term.shape[1] > 1]
    return np.hstack(varied or [sum(tops[1:], tops[0])])


def _top(columns: Reals) -> Reals:
    return columns if columns.shape[1] == 1 else columns.max(axis=1, keepdims=True)
