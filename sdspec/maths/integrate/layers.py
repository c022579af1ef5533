"""A triangular map near the identity, fitted by regression so that it carries a standard normal towards a density.

Moving each coordinate k by  c He_(p-1)(u_k) g(earlier coordinates)  multiplies the standard normal density by
1 + c He_p(u_k) g, to first order (Stein's identity). So the coefficients of a regression of the relative importance
weights on such products of Hermite polynomials are those of the move. It is applied in a form that always rises:

    y_k = a_1 - a_3 + exp(a_2) * the integral from 0 to u_k of (1 + a_3 t + 3 a_4 (t^2 - 1) / 2)^2,

where a_p is the sum of c g over the terms of coordinate k and power p.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from sdspec.maths.arrays import Array

_POWERS = 4
_REACH, _EARLIER_REACH = 4.0, 3.0
"""Beyond the first, a coordinate's own curve has the slope exp(a_2). Beyond the second, it moves no later one."""
_LARGEST = np.array([3.0, 1.2, 0.4, 0.1])[:, None, None]
"""Of each a_p."""
_LEAST_SLOPE = 0.05
_PAIR_DEGREES = [(a, b) for a, b in product((1, 2, 3), repeat=2) if a <= b and a + b <= _POWERS]
_PAIR_SCORE, _TRIPLE_SCORE = 2.8, 3.7
"""A term enters if its coefficient is so many standard errors from 0. There are far more triples to choose from."""
_POINTS_PER_TERM = 6
_PASSES = 2


@dataclass(frozen=True)
class Layer:
    size: int
    """The number of coordinates."""
    axes: Array
    """Each term's coordinates, as (term, factor). The last is the one that it moves."""
    degrees: Array
    """Of the Hermite polynomial in each. An unused factor has the degree 0."""
    coefficients: Array

    def on(self, kept: list[int]) -> Layer:
        """For these coordinates alone, in this order."""
        is_kept = (np.isin(self.axes, kept) | (self.degrees == 0)).all(axis=1)
        renumbered = np.zeros(self.size, dtype=int)
        renumbered[kept] = np.arange(len(kept))
        return Layer(len(kept), renumbered[self.axes[is_kept]], self.degrees[is_kept], self.coefficients[is_kept])

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array]:
        """The axes and the degrees of each distinct g, and the matrix that sums those into each coordinate's a_p."""
        distinct, which = np.unique(np.hstack([self.axes[:, :-1], self.degrees[:, :-1]]), axis=0, return_inverse=True)
        sums = np.zeros((_POWERS, self.size, len(distinct)))
        sums[self.degrees[:, -1] - 1, self.axes[:, -1], which.ravel()] = self.coefficients
        return distinct[:, :2], distinct[:, 2:], sums

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The moved points, and the log Jacobian."""
        axes, degrees, sums = self._parts
        parts = sums @ _of_earlier(points, axes, degrees)
        shift, log_scale, skew, tails = np.clip(parts, -_LARGEST, _LARGEST, out=parts)
        t = np.clip(points, -_REACH, _REACH)
        # With b = 3 a_4 / 2, the root of the slope is r + a_3 t + b t^2.
        b = 1.5 * tails
        r = 1 - b
        area = t * (r * r + t * (r * skew + t * ((skew * skew + 2 * r * b) / 3 + t * b * (skew / 2 + t * b / 5))))
        curve = points + (1 - _LEAST_SLOPE) * (area - t)
        slopes = 1 + (t == points) * (1 - _LEAST_SLOPE) * ((r + t * (skew + t * b)) ** 2 - 1)
        return shift - skew + np.exp(log_scale) * curve, log_scale.sum(axis=0) + np.log(slopes.prod(axis=0))


def _hermite(x: Array) -> Array:
    """He_0 to He_4, along a new first axis."""
    squares = x * x
    return np.array([np.ones_like(x), x, squares - 1, x * (squares - 3), squares * (squares - 6) + 3])


def _of_earlier(points: Array, axes: Array, degrees: Array) -> Array:
    """Each term's g, as (term, point)."""
    hermite = _hermite(np.clip(points, -_EARLIER_REACH, _EARLIER_REACH))
    return np.asarray(hermite[degrees[:, 0], axes[:, 0]] * hermite[degrees[:, 1], axes[:, 1]])


def fit_layer(points: Array, weights: Array, response: Array, order: Array) -> Layer:
    """From points that are standard normal under `weights` of sum 1, and by how much the density exceeds that normal.

    `order` lists the coordinates. Each one's own four terms enter, and products by forward selection, many at a time.
    """
    ordered = points[order]
    size, count = ordered.shape
    own = _hermite(np.clip(ordered, -_REACH, _REACH))
    terms = np.array([(0, 0, axis, 0, 0, power) for power in range(1, _POWERS + 1) for axis in range(size)])
    most = count // _POINTS_PER_TERM
    terms = terms[:most]
    for passes_left in reversed(range(_PASSES + 1)):
        axes, degrees = np.split(terms, 2, axis=1)
        features = _of_earlier(ordered, axes, degrees) * own[degrees[:, -1], axes[:, -1]]
        features -= (features @ weights)[:, None]
        weighted = features * weights
        products = weighted @ features.T
        coefficients = np.linalg.solve(products + 1e-3 * np.diag(products.diagonal()), weighted @ response)
        residuals = weights * (response - weights @ response - coefficients @ features)
        if not passes_left or len(terms) >= most:
            break
        known = set(map(tuple, terms.tolist()))
        new = [term for term in _telling_terms(ordered, residuals) if term not in known]
        if not new:
            break
        terms = np.vstack([terms, new])[:most]
    return Layer(size, order[axes], degrees, coefficients)


def _telling_terms(points: Array, residuals: Array) -> list[tuple[int, ...]]:
    """The products that the residuals lean on, as their axes and then their degrees, the clearest first.

    For a product h, the score is  sum of (residual h) / sqrt(sum of (residual h)^2).
    """
    # Single precision is ample for a choice, and twice as quick.
    hermite = _hermite(np.clip(points, -_EARLIER_REACH, _EARLIER_REACH).astype(np.float32))
    residuals = (residuals / np.abs(residuals).max()).astype(np.float32)
    squares = hermite**2
    scored: list[tuple[float, tuple[int, ...]]] = []

    def add(weights: Array, first: int, second: int, least: float, third: tuple[int, int]) -> None:
        """The products of weights with two more polynomials, of these degrees. `third` is in the weights."""
        spread = np.sqrt((squares[first] * weights**2) @ squares[second].T)
        scores = np.abs((hermite[first] * weights) @ hermite[second].T) / spread
        for i, j in np.argwhere(scores > least).tolist():
            factors = sorted([third, (i, first), (j, second)], key=lambda factor: (factor[1] > 0, factor[0]))
            if len({axis for axis, degree in factors if degree}) == 2 + bool(third[1]):
                axes, degrees = zip(*factors, strict=True)
                scored.append((scores[i, j] / least, (*axes, *degrees)))

    for first, second in _PAIR_DEGREES:
        add(residuals, first, second, _PAIR_SCORE, (0, 0))
    for axis, degree in product(range(len(points)), (1, 2)):
        add(residuals * hermite[degree, axis], 1, 1, _TRIPLE_SCORE, (axis, degree))
    return list(dict.fromkeys(term for _, term in sorted(scored, reverse=True)))
