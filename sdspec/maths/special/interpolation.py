"""Chebyshev's interpolant of a smooth function, checked by the fall of its coefficients.

    f(x) ~ sum over k <= n of c_k T_k(u),   u = 2 (x - low) / (high - low) - 1,

through the nodes u_j = cos(pi j / n). Doubling n keeps the old nodes, so no value is computed twice.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from sdspec.maths.arrays import Array


@dataclass(frozen=True, eq=False)
class Interpolant:
    coefficients: Array
    low: float
    high: float

    def __call__(self, x: Array) -> Array:
        """NaN outside the interval."""
        u = np.clip(2 * (x - self.low) / (self.high - self.low) - 1, -1, 1)
        return np.where((self.low <= x) & (x <= self.high), chebyshev.chebval(u, self.coefficients), np.nan)


def interpolate(
    function: Callable[[Array], Array], low: float, high: float, tolerance: float, least_degree: int, most_degree: int
) -> Interpolant | None:
    """The degree doubles until the last two coefficients are under the tolerance. None if they never are."""

    def at(nodes: Array) -> Array:
        return function(low + (nodes + 1) * (high - low) / 2)

    degree = least_degree
    values = np.zeros(0)
    while degree <= most_degree:
        nodes = np.cos(np.pi * (np.arange(degree + 1) / degree))
        is_first = not len(values)
        values = at(nodes) if is_first else np.insert(values, np.arange(1, len(values)), at(nodes[1::2]))
        coefficients = np.linalg.solve(chebyshev.chebvander(nodes, degree), values)
        if np.abs(coefficients[-2:]).max() < tolerance:
            return Interpolant(coefficients, low, high)
        degree *= 2
    return None
