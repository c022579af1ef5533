"""The array type, sums in logs, and numbering distinct values."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Numbers = Any
"""Whatever takes numpy's elementwise arithmetic: a number, an array, or `Wide` numbers."""
EPSILON = float(np.finfo(float).eps)


def log_sum(values: Array, axis: int | None = None) -> Numbers:
    """log(sum of exp(x)) = top + log(sum of exp(x - top)), where top is the largest x."""
    top = np.max(values, axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore"):
        return np.log(np.sum(np.exp(values - top), axis=axis)) + np.squeeze(top, axis=axis)


def log_mean(values: Array, axis: int | None = None) -> Numbers:
    """log(mean of exp(x))."""
    return log_sum(values, axis) - np.log(values.size if axis is None else values.shape[axis])


def log_difference(larger: Numbers, smaller: Numbers) -> Numbers:
    """log(exp(larger) - exp(smaller)), and minus infinity where that is not positive."""
    with np.errstate(all="ignore"):
        return np.where(larger > smaller, larger + np.log(-np.expm1(smaller - larger)), -np.inf)


def distinct(values: Array) -> tuple[Array, Array, Array]:
    """As np.unique with the first positions and the inverse; small whole numbers need no sorting."""
    if values.dtype.kind not in "iu" or not len(values) or values.min() < 0 or values.max() > 4 * len(values) + 64:
        return np.unique(values, return_index=True, return_inverse=True)
    first = np.full(values.max() + 1, len(values))
    np.minimum.at(first, values, np.arange(len(values)))
    present = first < len(values)
    return np.flatnonzero(present), first[present], (np.cumsum(present) - 1)[values]


def first_seen(keys: list[Array]) -> tuple[Array, Array]:
    """Number the distinct rows of the key columns by first appearance: each row's number, and each number's row."""
    _, first, codes = distinct(keys[0])
    for key in keys[1:]:
        key_values, _, inverse = distinct(key)
        _, first, codes = distinct(codes * len(key_values) + inverse)
    order = np.argsort(first)
    return np.argsort(order)[codes], first[order]


def places_within(groups: Array, order: Array) -> Array:
    """How many rows of its group come before each row. `order` sorts the rows by their groups, and is stable."""
    sizes = np.bincount(groups)
    starts = np.cumsum(sizes) - sizes
    # Sorted by group, a row's place is its distance from where its group starts.
    places = np.empty(len(groups), dtype=np.int64)
    places[order] = np.arange(len(groups)) - np.repeat(starts, sizes)
    return places


def nothing_if_unknown(log_values: Array) -> Array:
    """With minus infinity in place of NaN and plus infinity, so that what cannot be computed counts as nothing."""
    return np.where(log_values < np.inf, log_values, -np.inf)


def rows_in_use(matrix: Array) -> Array:
    """Whether any entry along the last axis is not zero."""
    return np.asarray(matrix.any(axis=-1))
