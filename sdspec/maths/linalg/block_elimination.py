"""Symmetric elimination for crossed factors: the largest factor's small blocks first, and the dense rest by LAPACK.

With the blocks A = L L', their coupling B to the rest and W = L^-1 B, the rest is C - W'W.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.linalg.blocks import ABSENT, block_roots
from sdspec.maths.linalg.elimination import Pattern, Solver

_FLOPS_IN_AN_OPERATION = 40
"""LAPACK does this many in the time that numpy takes for one."""
_UPDATE_WORK, _LINK_WORK, _POINT_WORK = 1.5, 5, 20_000
_HUGE = 1e300

Subtract = Callable[[Array, Array, Array, Array], None]
"""As `helpers.subtract_squares`."""


class BlockElimination(Pattern):
    def __init__(self, count: int, order: int, rows: Array, columns: Array, blocks: Array) -> None:
        self.blocks, local = blocks, blocks[blocks != ABSENT]
        block_of, self.rest = np.full(order, -1), np.setdiff1d(np.arange(order), local)
        block_of[local] = np.nonzero(blocks != ABSENT)[0]
        self.size, place = len(self.rest), np.cumsum(block_of < 0) - 1
        first, second = np.append(rows, columns), np.append(columns, rows)
        crossing = (block_of[first] >= 0) & (block_of[second] < 0)
        links = np.unique(block_of[first[crossing]] * self.size + place[second[crossing]])
        self.owners, self.targets = links // self.size, links % self.size
        """A link joins a block to an index of the rest."""
        self.starts = np.searchsorted(self.owners, np.arange(len(blocks) + 1))
        ends = np.broadcast_arrays(blocks.T[:, self.owners], self.rest[self.targets])
        real = ends[0] != ABSENT
        super().__init__(count, order, np.append(rows, ends[0][real]), np.append(columns, ends[1][real]), blocks)
        self.link_positions, self.absent_links = self.positions(np.maximum(ends[0], 0), ends[1]), np.nonzero(~real)
        low = self.keys % order
        high = low + self.keys // order
        self.rest_positions = np.flatnonzero((block_of[low] < 0) & (block_of[high] < 0))
        self.rest_places = (place[low] * self.size + place[high])[self.rest_positions]
        width = blocks.shape[1]
        self.link_places = ((np.arange(width)[:, None] * len(blocks) + self.owners) * self.size + self.targets).ravel()
        dense = blocks.size * self.size * (self.size / _FLOPS_IN_AN_OPERATION + 0.2)
        sparse = _UPDATE_WORK * width * np.square(np.diff(self.starts)).sum() / 2
        self.is_sparse = sparse < dense / 2
        self.subtract: Subtract | None = None
        """Set by the caller, where `is_sparse` makes compiled code worth its loading."""
        lapack = self.size**2 * (self.size / 3 / _FLOPS_IN_AN_OPERATION + 5)
        self.batch_work = int(min(dense, 2 * sparse) + lapack + _LINK_WORK * width * len(links) + _POINT_WORK)
        self.numbers_held = self.size**2 + 3 * width * len(links)

    def eliminate(self, entries: Array) -> Solver:
        roots = block_roots(entries, self.block_positions)
        scaled = entries[self.link_positions]
        scaled[self.absent_links] = 0
        for i, own in enumerate(scaled):
            for j in range(i):
                own -= roots[i, j][self.owners] * scaled[j]
            own *= (1 / roots[i, i])[self.owners]
        by_point, batch = np.ascontiguousarray(scaled.transpose(2, 0, 1)), entries.shape[1]
        # Only the upper triangle counts: in LAPACK's order, it is the lower one.
        matrices, dense = np.zeros((batch, self.size, self.size)), self.size - len(self.tail)
        matrices.reshape(batch, -1)[:, self.rest_places] = entries[self.rest_positions].T
        coupling = np.zeros((0 if self.subtract else self.blocks.size, self.size))
        for matrix, own in zip(matrices, by_point, strict=True):
            if self.subtract:
                self.subtract(matrix, own, self.starts, self.targets)
            else:
                coupling.ravel()[self.link_places] = own.ravel()
                matrix -= coupling.T @ coupling
        factors, corners = _factorised(matrices, dense)
        pivots = np.einsum("bii->bi", factors)[:, :dense] ** 2
        real = self.blocks.T != ABSENT
        entries[self.blocks.T[real]] = np.einsum("iilb->ilb", roots)[real] ** 2
        entries[self.rest[:dense]], entries[self.tail] = pivots.T, corners.transpose(1, 2, 0)
        return lambda noise, tail: self._solve(roots, scaled, factors, noise, tail)

    def _solve(self, roots: Array, scaled: Array, factors: Array, noise: Array, tail: Array) -> Array:
        """L'x = noise, from the last index back."""
        from scipy.linalg.lapack import dtrtrs
        from scipy.sparse import csr_array

        dense = self.size - len(tail)
        rest = np.concatenate([noise[self.rest[:dense]], np.broadcast_to(tail, (len(tail), *noise.shape[1:]))])
        for point, factor in enumerate(factors if dense else ()):
            right = rest[:dense, :, point] - factor[dense:, :dense].T @ rest[dense:, :, point]
            rest[:dense, :, point] = dtrtrs(factor[:dense, :dense].T, right)[0]
        values = np.zeros((self.count + 1, *noise.shape[1:]))
        values[self.rest[:dense]], reached = rest[:dense], rest[self.targets]
        summing = csr_array((np.ones(len(self.owners)), np.arange(len(self.owners)), self.starts))
        for i in reversed(range(len(roots))):
            own = noise[self.blocks[:, i]]
            own -= (summing @ (scaled[i][:, None] * reached).reshape(len(reached), -1)).reshape(own.shape)
            for j in range(i + 1, len(roots)):
                own -= roots[j, i][:, None] * values[self.blocks[:, j]]
            values[self.blocks[:, i]] = own / roots[i, i][:, None]
        return values[: self.count]


def _factorised(matrices: Array, count: int) -> tuple[Array, Array]:
    """Each Cholesky factor of the first `count` indices, with the rows below it; and what they leave of the others.

    Those others need not be positive definite. A huge diagonal makes them so, and changes none of the first columns.
    """
    corners, others = matrices[:, count:, count:].copy(), np.arange(count, matrices.shape[1])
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
        return np.concatenate([_cholesky(own[None]) for own in matrices])
