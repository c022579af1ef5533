"""A rank-1 lattice sequence in base 2: its first 2^m points form a lattice rule, for every m.

scipy's Sobol points would serve as well, but importing `scipy.stats` takes longer than most analyses.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sdspec.maths.arrays import Array

_BITS = 24
_TUNED_BITS = 11
_CANDIDATES = 48


def lattice_points(dimension: int, start: int, stop: int) -> Array:
    """As (dimension, point), in [0, 1)."""
    return _generator(dimension)[:, None] * _mirrored(np.arange(start, stop)) % 2**_BITS / 2**_BITS


def _mirrored(index: Array) -> Array:
    """The binary digits in reverse."""
    return sum((index >> bit & 1) << (_BITS - 1 - bit) for bit in range(max(1, int(index.max(initial=0)).bit_length())))  # type: ignore[return-value]


def _generator(dimension: int) -> Array:
    return np.array([_component(axis)[0] for axis in range(dimension)])


@cache
def _component(axis: int) -> tuple[int, Array]:
    """Component by component: the multiplier with the least product of worst-case errors over the sizes in use."""
    candidates = 2 * np.random.default_rng(axis).integers(2 ** (_BITS - 1), size=_CANDIDATES if axis else 1) + 1
    x = candidates[:, None] * _mirrored(np.arange(2**_TUNED_BITS)) % 2**_BITS / 2**_BITS
    kernels = (1 + 6 / (1 + axis / 2) ** 2 * (x * x - x + 1 / 6)) * (_component(axis - 1)[1] if axis else 1)
    sizes = 2 ** np.arange(4, _TUNED_BITS + 1)
    best = int(np.log(np.cumsum(kernels, axis=1)[:, sizes - 1] / sizes - 1).sum(axis=1).argmin())
    return int(candidates[best]), kernels[best].copy()
