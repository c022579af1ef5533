"""Many small diagonal blocks of a sparse symmetric matrix: finding them, and factorising them all at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdspec.maths.arrays import Array

ABSENT = -1
"""Fills the first places of a block that is smaller than the others."""
_WIDEST = 12


def graph_of(rows: Array, columns: Array, size: int) -> Any:
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(size, size))


def components(graph: Any, indices: Array) -> Array:
    """Which of these indices are linked through each other, as a label for each."""
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(graph[indices][:, indices], directed=False)[1])


def largest_factor(graph: Any, spans: Sequence[Array], seeds: Sequence[int]) -> list[int]:
    """Of the variables, given by their indices, those that cover the most indices with small blocks.

    They start from one of the `seeds`, and the others join it level by level, as slopes join an intercept.
    """
    counts = {i: int(components(graph, span).max()) + 1 for i, span in enumerate(spans) if len(span) > 1}
    best: list[int] = []
    for seed in seeds:
        chosen: list[int] = []
        for own in (seed, *(i for i in counts if i != seed and counts[seed] / 2 <= counts[i] <= counts[seed])):
            if (chosen or own == seed) and seed not in best:
                sizes = np.bincount(components(graph, np.concatenate([spans[i] for i in (*chosen, own)])))
                chosen += [own] * bool(sizes.max() <= _WIDEST and len(sizes) == counts[seed] > 1)
        best = max(best, chosen, key=lambda found: sum(len(spans[i]) for i in found))
    return best


def blocks_of(graph: Any, indices: Array) -> Array:
    """As (block, place), in the order of the indices."""
    labels = components(graph, indices)
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    blocks = np.full((len(sizes), sizes.max()), ABSENT)
    blocks[labels[order], np.arange(len(order)) - np.cumsum(sizes)[labels[order]]] = indices[order]
    return blocks


def block_roots(entries: Array, positions: Array) -> Array:
    """The Cholesky factor (row, column, block, batch) of each block, whose entries lie at `positions`.

    An absent place acts as a row of the identity. A block that is not positive definite gives NaN.
    """
    width = len(positions)
    roots = np.zeros((*positions.shape, entries.shape[1]))
    for i in range(width):
        for j in range(i + 1):
            entry = np.where(positions[i, j, :, None] == ABSENT, float(i == j), entries[positions[i, j]])
            entry -= (roots[i, :j] * roots[j, :j]).sum(axis=0)
            roots[i, j] = np.sqrt(entry) if i == j else entry / roots[j, j]
    return roots
