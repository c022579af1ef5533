"""Many small diagonal blocks of a sparse symmetric matrix: finding them, and factorising them all at once.

A block is a connected part of the matrix's graph. Each is factorised as A = L L' by Cholesky's method:

    L_ii = sqrt(A_ii - sum over k < i of L_ik^2),    L_ij = (A_ij - sum over k < j of L_ik L_jk) / L_jj.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sdspec.maths.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ABSENT = -1
"""Fills the first places of a block that is smaller than the others."""
_WIDEST_BLOCK = 32
_MANY_SUMS = 64
"""From here on, a sparse product is quicker than numpy's sums over segments."""


def sparse_matrix(entries: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> csr_array:
    """Entries at one place add up."""
    from scipy.sparse import csr_array

    return csr_array((entries, (rows, columns)), shape=shape)


def summing(labels: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The distinct labels, and a function that sums the rows of an array by them."""
    present, places = np.unique(labels, return_inverse=True)
    if len(present) < _MANY_SUMS:
        order = np.argsort(places, kind="stable")
        starts = np.searchsorted(places[order], np.arange(len(present)))
        return present, lambda rows: np.add.reduceat(rows[order], starts)
    matrix = sparse_matrix(np.ones(len(labels)), places, np.arange(len(labels)), (len(present), len(labels)))
    return present, lambda rows: (matrix @ rows.reshape(len(rows), -1)).reshape(len(present), *rows.shape[1:])


def graph_of(rows: Array, columns: Array, size: int) -> csr_array:
    """The graph with a link between each row and its column."""
    return sparse_matrix(np.ones(len(rows), dtype=bool), rows, columns, (size, size))


def components(graph: csr_array, indices: Array) -> Array:
    """Which of these indices are linked through each other, as a label for each."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(graph[indices][:, indices], directed=False)
    return np.asarray(labels)


def largest_factor(graph: csr_array, spans: Sequence[Array], seeds: Sequence[int]) -> list[int]:
    """The variables that cover the most indices with small blocks. `spans` holds each variable's indices.

    They start from one of the `seeds`, and the others join it level by level, as slopes join an intercept.
    """
    level_counts = {
        variable: int(components(graph, span).max()) + 1 for variable, span in enumerate(spans) if len(span) > 1
    }

    def covered(variables: list[int]) -> int:
        return sum(len(spans[variable]) for variable in variables)

    def make_small_blocks(variables: list[int], levels: int) -> bool:
        indices = np.concatenate([spans[variable] for variable in variables])
        block_sizes = np.bincount(components(graph, indices))
        one_block_per_level = len(block_sizes) == levels > 1
        return one_block_per_level and bool(block_sizes.max() <= _WIDEST_BLOCK)

    best: list[int] = []
    for seed in seeds:
        levels = level_counts[seed]
        if seed in best or not make_small_blocks([seed], levels):
            continue
        chosen = [seed]
        for candidate, count in level_counts.items():
            has_like_levels = candidate != seed and levels / 2 <= count <= levels
            if has_like_levels and make_small_blocks([*chosen, candidate], levels):
                chosen.append(candidate)
        best = max(best, chosen, key=covered)
    return best


def blocks_of(graph: csr_array, indices: Array) -> Array:
    """The indices as (block, place). Each block keeps their order, and is filled from its last place."""
    labels = components(graph, indices)
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    places_from_end = np.arange(len(order)) - np.cumsum(sizes)[labels[order]]
    blocks = np.full((len(sizes), sizes.max()), ABSENT)
    blocks[labels[order], places_from_end] = indices[order]
    return blocks


def block_roots(entries: Array, positions: Array) -> Array:
    """The Cholesky factor L (row, column, block, batch) of each block, whose entries lie at `positions`.

    An absent place acts as a row of the identity. A block that is not positive definite gives NaN.
    """
    width = len(positions)
    roots = np.zeros((*positions.shape, entries.shape[1]))
    for i in range(width):
        for j in range(i + 1):
            is_absent = positions[i, j, :, None] == ABSENT
            entry = np.where(is_absent, float(i == j), entries[positions[i, j]])
            entry -= (roots[i, :j] * roots[j, :j]).sum(axis=0)
            roots[i, j] = np.sqrt(entry) if i == j else entry / roots[j, j]
    return roots
