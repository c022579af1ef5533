"""Likelihoods of one parameter that no formula gives: any Python function, as an operation of the graph."""

from __future__ import annotations

from collections.abc import Callable
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.polynomial import chebyshev

from sdspec.maths.arrays import Array

CURVE_ERROR = 4e-7
_LEAST_DEGREE, _MOST_DEGREE, _TOLERANCE = 8, 256, CURVE_ERROR / 2
_numbers = count()


class Curve:
    """An expression refers to it by its number. Whatever holds that expression must keep it alive."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self.function, self.number = function, next(_numbers)
        _living[self.number] = self


_living: WeakValueDictionary[int, Curve] = WeakValueDictionary()


def on_curve(number: Any, x: Any) -> Array:
    return _living[int(np.ravel(number)[0])].function(np.asarray(x, dtype=float))


def interpolated(function: Callable[[float], float], low: float, high: float) -> Callable[[Array], Array]:
    """Chebyshev's interpolant of a smooth function, whose degree doubles until the last coefficients are negligible.

    It is NaN outside the interval, and everywhere if they never are.
    """
    known: dict[float, float] = {}
    degree = _LEAST_DEGREE // 2
    coefficients = np.full(2, np.nan)
    while not np.abs(coefficients[-2:]).max() < _TOLERANCE and (degree := 2 * degree) <= _MOST_DEGREE:
        shares = np.arange(degree + 1) / degree
        nodes = np.cos(np.pi * shares)
        known |= {
            s: function(low + (x + 1) * (high - low) / 2) for s, x in zip(shares, nodes, strict=True) if s not in known
        }
        values = np.array([known[share] for share in shares])
        coefficients = np.linalg.solve(chebyshev.chebvander(nodes, degree), values)
    usable = degree <= _MOST_DEGREE
    return lambda x: np.where(
        usable & (low <= x) & (x <= high),
        chebyshev.chebval(np.clip(2 * (x - low) / (high - low) - 1, -1, 1), coefficients),
        np.nan,
    )
