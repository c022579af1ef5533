"""A rank-1 lattice sequence in base 2: its first 2^m points form a lattice rule, for every m.

    point i = frac(generator * mirrored(i) / 2^BITS),   where mirrored(i) has the binary digits of i in reverse.

The generator is odd, so the points 2i and 2i + 1 lie half a turn apart, which `Mixture.points` relies on.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sdspec.maths.arrays import Array

_BITS = 24
_TUNED_BITS = 11
_CANDIDATES = 48


def lattice_points(dimension: int, start: int, stop: int) -> Array:
    """The points from `start` up to `stop`, as (dimension, point), in [0, 1)."""
    generator = np.array([_component(axis)[0] for axis in range(dimension)])
    return _multiples(generator, np.arange(start, stop))


def _multiples(multipliers: Array, index: Array) -> Array:
    mirrored = np.zeros_like(index)
    for bit in range(int(index.max(initial=0)).bit_length()):
        mirrored += (index >> bit & 1) << (_BITS - 1 - bit)
    return multipliers[:, None] * mirrored % 2**_BITS / 2**_BITS


@cache
def _component(axis: int) -> tuple[int, Array]:
    """The multiplier with the least product of worst-case errors over the sizes in use, given the earlier axes'.

        error^2 = mean over the points of (product over the axes of 1 + weight B2(x)) - 1,   B2(x) = x^2 - x + 1/6.

    Each point's product comes with it, for the next axis.
    """
    candidates = 2 * np.random.default_rng(axis).integers(2 ** (_BITS - 1), size=_CANDIDATES if axis else 1) + 1
    x = _multiples(candidates, np.arange(2**_TUNED_BITS))
    weight = 6 / (1 + axis / 2) ** 2
    products = (1 + weight * (x * x - x + 1 / 6)) * (_component(axis - 1)[1] if axis else 1)
    sizes = 2 ** np.arange(4, _TUNED_BITS + 1)
    squared_errors = np.cumsum(products, axis=1)[:, sizes - 1] / sizes - 1
    best = int(np.log(squared_errors).sum(axis=1).argmin())
    return int(candidates[best]), products[best].copy()
