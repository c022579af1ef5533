"""Symmetric elimination for crossed factors: the largest factor's small blocks first, and the dense rest by LAPACK.

    [[A, B], [B', C]] with A = L L' and W = L^-1 B  leaves the rest  C - W'W.

A is block diagonal. A link is a column of B within one block: it joins that block to one index of the rest.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.linalg.blocks import ABSENT, block_roots
from sdspec.maths.linalg.elimination import Pattern, Solver

_FLOPS_IN_AN_OPERATION = 40
"""LAPACK does this many in the time that numpy takes for one."""
_UPDATE_WORK = 1.5
_LINK_WORK = 5
_POINT_WORK = 20_000
_HUGE = 1e300

Subtract = Callable[[Array, Array, Array, Array], None]
"""As `helpers.subtract_squares`."""


class BlockElimination(Pattern):
    def __init__(self, count: int, order: int, rows: Array, columns: Array, blocks: Array) -> None:
        self.blocks = blocks
        in_blocks = blocks[blocks != ABSENT]
        self.rest = np.setdiff1d(np.arange(order), in_blocks)
        self.size = len(self.rest)
        block_of = np.full(order, -1)
        block_of[in_blocks] = np.nonzero(blocks != ABSENT)[0]
        place_in_rest = np.cumsum(block_of < 0) - 1

        first = np.append(rows, columns)
        second = np.append(columns, rows)
        crossing = (block_of[first] >= 0) & (block_of[second] < 0)
        links = np.unique(block_of[first[crossing]] * self.size + place_in_rest[second[crossing]])
        self.owners, self.targets = np.divmod(links, self.size)
        """Each link's block, and its place in the rest."""
        self.starts = np.searchsorted(self.owners, np.arange(len(blocks) + 1))

        # Elimination fills a link in all places of its block.
        link_rows, link_columns = np.broadcast_arrays(blocks.T[:, self.owners], self.rest[self.targets])
        real = link_rows != ABSENT
        super().__init__(count, order, np.append(rows, link_rows[real]), np.append(columns, link_columns[real]), blocks)
        self.link_positions = self.positions(np.maximum(link_rows, 0), link_columns)
        self.absent_links = np.nonzero(~real)
        width = blocks.shape[1]
        self.link_places = ((np.arange(width)[:, None] * len(blocks) + self.owners) * self.size + self.targets).ravel()
        """In W, flattened."""

        low = self.keys % order
        high = low + self.keys // order
        self.rest_positions = np.flatnonzero((block_of[low] < 0) & (block_of[high] < 0))
        self.rest_places = (place_in_rest[low] * self.size + place_in_rest[high])[self.rest_positions]
        """In C, flattened."""

        dense_work = blocks.size * self.size * (self.size / _FLOPS_IN_AN_OPERATION + 0.2)
        sparse_work = _UPDATE_WORK * width * np.square(np.diff(self.starts)).sum() / 2
        cholesky_work = self.size**2 * (self.size / 3 / _FLOPS_IN_AN_OPERATION + 5)
        product_work = min(dense_work, 2 * sparse_work)
        self.batch_work = int(product_work + cholesky_work + _LINK_WORK * width * len(links) + _POINT_WORK)
        self.numbers_held = self.size**2 + 3 * width * len(links)
        self.is_sparse = sparse_work < dense_work / 2
        self.subtract: Subtract | None = None
        """Set by the caller, where `is_sparse` makes compiled code worth its loading."""

    def _scaled_links(self, entries: Array, roots: Array) -> Array:
        """W = L^-1 B by forward substitution, as (place, link, batch)."""
        scaled = entries[self.link_positions]
        scaled[self.absent_links] = 0
        for i, row in enumerate(scaled):
            for j in range(i):
                row -= roots[i, j][self.owners] * scaled[j]
            row *= (1 / roots[i, i])[self.owners]
        return scaled

    def _reduced_rest(self, entries: Array, scaled: Array) -> Array:
        """C - W'W, as (batch, row, column). Only the upper triangle counts: in LAPACK's order, it is the lower one."""
        batch = entries.shape[1]
        matrices = np.zeros((batch, self.size, self.size))
        matrices.reshape(batch, -1)[:, self.rest_places] = entries[self.rest_positions].T
        coupling = np.zeros((0 if self.subtract else self.blocks.size, self.size))
        for matrix, links in zip(matrices, np.ascontiguousarray(scaled.transpose(2, 0, 1)), strict=True):
            if self.subtract:
                self.subtract(matrix, links, self.starts, self.targets)
            else:
                coupling.ravel()[self.link_places] = links.ravel()
                matrix -= coupling.T @ coupling
        return matrices

    def eliminate(self, entries: Array) -> Solver:
        roots = block_roots(entries, self.block_positions)
        scaled = self._scaled_links(entries, roots)
        matrices = self._reduced_rest(entries, scaled)
        dense = self.size - len(self.tail)
        factors, corners = _factorised(matrices, dense)
        pivots = np.einsum("bii->bi", factors)[:, :dense] ** 2
        real = self.blocks.T != ABSENT
        entries[self.blocks.T[real]] = np.einsum("iilb->ilb", roots)[real] ** 2
        entries[self.rest[:dense]] = pivots.T
        entries[self.tail] = corners.transpose(1, 2, 0)
        return lambda noise, tail: self._solve(roots, scaled, factors, noise, tail)

    def _solve(self, roots: Array, scaled: Array, factors: Array, noise: Array, tail: Array) -> Array:
        """x with L'x = noise, from the last index back: first the rest, then x_block = L'^-1 (noise - W x_rest)."""
        from scipy.linalg.lapack import dtrtrs
        from scipy.sparse import csr_array

        dense = self.size - len(tail)
        rest = np.concatenate([noise[self.rest[:dense]], np.broadcast_to(tail, (len(tail), *noise.shape[1:]))])
        for point, factor in enumerate(factors if dense else ()):
            right = rest[:dense, :, point] - factor[dense:, :dense].T @ rest[dense:, :, point]
            rest[:dense, :, point] = dtrtrs(factor[:dense, :dense].T, right)[0]
        values = np.zeros((self.count + 1, *noise.shape[1:]))
        values[self.rest[:dense]] = rest[:dense]
        reached = rest[self.targets]
        summing = csr_array((np.ones(len(self.owners)), np.arange(len(self.owners)), self.starts))
        for i in reversed(range(len(roots))):
            remainder = noise[self.blocks[:, i]]
            remainder -= (summing @ (scaled[i][:, None] * reached).reshape(len(reached), -1)).reshape(remainder.shape)
            for j in range(i + 1, len(roots)):
                remainder -= roots[j, i][:, None] * values[self.blocks[:, j]]
            values[self.blocks[:, i]] = remainder / roots[i, i][:, None]
        return values[: self.count]


def _factorised(matrices: Array, count: int) -> tuple[Array, Array]:
    """Each Cholesky factor of the first `count` indices, with the rows below it; and what they leave of the others.

    Those others need not be positive definite. A huge diagonal makes them so, and changes none of the first columns.
    """
    corners = matrices[:, count:, count:].copy()
    others = np.arange(count, matrices.shape[1])
    matrices[:, others, others] = _HUGE
    factors = _cholesky(matrices.mT)
    below = factors[:, count:, :count]
    return factors, np.where(others[:, None] <= others, corners, corners.mT) - below @ below.mT


def _cholesky(matrices: Array) -> Array:
    """NaN for one that is not positive definite."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(matrices.shape, np.nan)
        return np.concatenate([_cholesky(matrix[None]) for matrix in matrices])
