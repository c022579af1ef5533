"""Numbers past the range of a double, or closer to a bound than a double can tell.

Gamma(0.001, 0.001) has half its mass below 1e-300, and Beta(0.01, 0.01) a third of it within 1e-16 of 1. A `Wide`
array holds anchor + sign * exp(log), so that log(x) and log(1 - x) stay exact there. It stands in for an array in
numpy's elementwise functions; those without a rule here see it rounded to doubles.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sdspec.maths.arrays import Array, Numbers
from sdspec.maths.special.scipy_special import gammaln

Signed = tuple[Numbers, Numbers]
"""A sign, and the log of a size."""
Index = Any
"""Whatever indexes an array."""

_FIRST_ORDER = 1e-17
"""Below this, a function of x equals the first term of its series."""


class Wide(NDArrayOperatorsMixin):
    def __init__(self, anchor: Numbers, sign: Numbers, log: Numbers) -> None:
        """The three broadcast against each other."""
        self.anchor, self.sign, self.log = map(np.asarray, (anchor, sign, log))

    @property
    def is_plain(self) -> bool:
        """Whether it was made of doubles, and so has no offset."""
        return not self.sign.ndim and not self.sign

    @staticmethod
    def of(value: Numbers) -> Wide:
        return value if isinstance(value, Wide) else Wide(value, 0.0, -np.inf)

    @staticmethod
    def exp(log: Numbers) -> Wide:
        return Wide(0.0, 1.0, np.asarray(log))

    @staticmethod
    def zeros(shape: tuple[int, ...]) -> Wide:
        return Wide(np.zeros(shape), np.zeros(shape), np.full(shape, -np.inf))

    @property
    def offset(self) -> Signed:
        return self.sign, self.log

    @property
    def signed(self) -> Signed:
        """The whole value."""
        return _sum(_signed(self.anchor), self.offset)

    def __len__(self) -> int:
        return np.broadcast(self.anchor, self.sign, self.log).shape[0]

    def __getitem__(self, index: Index) -> Wide:
        return Wide(*(part[index] for part in np.broadcast_arrays(self.anchor, self.sign, self.log)))

    def __setitem__(self, index: Index, value: Numbers) -> None:
        wide = Wide.of(value)
        self.anchor[index] = wide.anchor
        self.sign[index] = wide.sign
        self.log[index] = wide.log

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        return np.asarray(self.anchor + self.sign * np.exp(self.log))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Numbers, **options: object) -> Numbers:
        if method == "__call__" and not options and (rule := _RULES.get(ufunc) or _OF_SCIPY.get(ufunc.__name__)):
            return rule(*map(Wide.of, inputs))
        return getattr(ufunc, method)(*map(np.asarray, inputs), **options)


def where(condition: Array, first: Numbers, second: Numbers) -> Numbers:
    """`np.where`, for doubles and wide numbers alike."""
    if not (isinstance(first, Wide) or isinstance(second, Wide)):
        return np.where(condition, first, second)
    a, b = Wide.of(first), Wide.of(second)
    return Wide(*(np.where(condition, *pair) for pair in ((a.anchor, b.anchor), (a.sign, b.sign), (a.log, b.log))))


def _signed(value: Array) -> Signed:
    return np.sign(value), np.log(np.abs(value))


def _sum(first: Signed, second: Signed) -> Signed:
    """s1 exp(l1) + s2 exp(l2), scaled by the larger."""
    top = np.maximum(first[1], second[1])
    top = np.where(np.isfinite(top), top, 0.0)
    scaled = first[0] * np.exp(first[1] - top) + second[0] * np.exp(second[1] - top)
    return np.sign(scaled), top + np.log(np.abs(scaled))


def _product(first: Signed, second: Signed) -> Signed:
    return first[0] * second[0], first[1] + second[1]


def _add(a: Wide, b: Wide) -> Wide:
    offset = a.offset if b.is_plain else b.offset if a.is_plain else _sum(a.offset, b.offset)
    return Wide(a.anchor + b.anchor, *offset)


def _multiply(a: Wide, b: Wide) -> Wide:
    """(A + x)(B + y) = AB + (Ay + x(B + y))."""
    if a.is_plain or b.is_plain:
        plain, wide = (a, b) if a.is_plain else (b, a)
        return Wide(a.anchor * b.anchor, *_product(_signed(plain.anchor), wide.offset))
    return Wide(a.anchor * b.anchor, *_sum(_product(_signed(a.anchor), b.offset), _product(a.offset, b.signed)))


def _power(base: Wide, exponent: Numbers) -> Wide:
    """sign^power * exp(power * log)."""
    sign, log = base.signed
    power = np.asarray(exponent)
    return Wide(0.0, np.where(sign == 0, 1.0, sign**power), np.where(power == 0, 0.0, log * power))


def _divide(a: Wide, b: Wide) -> Wide:
    # Dividing by a plain number keeps the anchor, as (x + 1) / 2 needs.
    return a * where(b.sign == 0, 1 / b.anchor, _power(b, -1.0))


def _log(a: Wide) -> Array:
    sign, log = a.signed
    return np.where(sign < 0, np.nan, log)


def _near_zero(plain: Callable[[Array], Array], series: Callable[[Wide], Numbers]) -> Callable[[Wide], Numbers]:
    return lambda a: where(np.abs(np.asarray(a)) < _FIRST_ORDER, series(a), plain(np.asarray(a)))


def _log1p(a: Wide) -> Numbers:
    return where(np.abs(np.asarray(a)) < 0.5, _near_zero(np.log1p, lambda x: x)(a), _log(1 + a))


def _comparison(compare: np.ufunc) -> Callable[[Wide, Wide], Array]:
    return lambda a, b: compare((a - b).signed[0], 0)


def _matmul(matrix: Wide, columns: Wide) -> Wide:
    used = np.flatnonzero(matrix.anchor.any(axis=0)).tolist() or [0]
    return reduce(_add, (matrix[:, [i]] * columns[[i]] for i in used))


_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_RULES: dict[np.ufunc, Callable[..., Numbers]] = {
    np.add: _add,
    np.subtract: lambda a, b: a + -b,
    np.negative: lambda a: Wide(-a.anchor, -a.sign, a.log),
    np.multiply: _multiply,
    np.true_divide: _divide,
    np.matmul: _matmul,
    np.power: _power,
    np.square: lambda a: a * a,
    np.sqrt: lambda a: _power(a, 0.5),
    np.absolute: lambda a: where(a < 0, -a, a),
    np.minimum: lambda a, b: where(a < b, a, b),
    np.maximum: lambda a, b: where(a > b, a, b),
    np.exp: Wide.exp,
    np.expm1: _near_zero(np.expm1, lambda a: a),
    np.log: _log,
    np.log1p: _log1p,
    **{compare: _comparison(compare) for compare in _COMPARISONS},
}
_OF_SCIPY = {"gammaln": _near_zero(gammaln, lambda a: -_log(a))}
"""By name, since scipy is imported late."""
