"""Likelihoods of one parameter that no formula gives: any Python function, as an operation of the graph."""

from __future__ import annotations

from collections.abc import Callable
from itertools import count
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from sdspec.maths.arrays import Array
from sdspec.maths.special.interpolation import interpolate

CURVE_ERROR = 4e-7
_LEAST_DEGREE = 8
_MOST_DEGREE = 256
_TOLERANCE = CURVE_ERROR / 2
_numbers = count()


class Curve:
    """An expression refers to it by its number. Whatever holds that expression must keep it alive."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self.function = function
        self.number = next(_numbers)
        _living[self.number] = self


_living: WeakValueDictionary[int, Curve] = WeakValueDictionary()


def on_curve(number: ArrayLike, x: ArrayLike) -> Array:
    return _living[int(np.ravel(number)[0])].function(np.asarray(x, dtype=float))


def interpolated(function: Callable[[float], float], low: float, high: float) -> Callable[[Array], Array]:
    """A smooth function to within `CURVE_ERROR`. It is NaN outside the interval, and everywhere if none is found."""

    def at_each(points: Array) -> Array:
        return np.array([function(point) for point in points])

    series = interpolate(at_each, low, high, _TOLERANCE, _LEAST_DEGREE, _MOST_DEGREE)
    return series or (lambda x: np.full(np.shape(x), np.nan))
