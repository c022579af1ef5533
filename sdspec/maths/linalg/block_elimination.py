"""Symmetric elimination for crossed factors: how a matrix is laid out for `block_kernel`, and what that costs.

The entries are stored as the largest factor's blocks, then their links, then the upper triangle of the dense rest.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.linalg import block_kernel
from sdspec.maths.linalg.assembly import Assembly, Drawing, Eliminated
from sdspec.maths.linalg.blocks import ABSENT

_FLOPS_IN_AN_OPERATION = 35
"""LAPACK does this many in the time of one operation that cannot be vectorised."""
_POINT_WORK = 5_000
_IN_REST = -1

Runner = Callable[..., None]
"""Takes the arguments of `block_kernel.run`."""


@cache
def _lapack() -> tuple[Any, Any]:
    """dsyrk and dpotrf from scipy's own libraries, as functions of pointers."""
    from scipy.linalg import cython_blas, cython_lapack

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )

    def routine(module: Any, name: str, argument_count: int) -> Any:
        capsule = module.__pyx_capi__[name]
        return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * argument_count)(address_in(capsule, name_of(capsule)))

    return routine(cython_blas, "dsyrk", 10), routine(cython_lapack, "dpotrf", 5)


class BlockElimination:
    """Of the first `count` indices of matrices of order `order`, with entries in these rows and columns."""

    def __init__(
        self, count: int, order: int, rows: Array, columns: Array, blocks: Array, run: Runner = block_kernel.run
    ) -> None:
        self.count = count
        self.order = order
        self.run = run
        self.levels, self.width = blocks.shape
        is_real = blocks != ABSENT
        rest = np.setdiff1d(np.arange(order), blocks[is_real])
        self.size = len(rest)
        self._level_of = np.full(order, _IN_REST)
        self._place_of = np.zeros(order, dtype=np.int64)
        """In its block, or in the rest."""
        self._level_of[blocks[is_real]], self._place_of[blocks[is_real]] = np.nonzero(is_real)
        self._place_of[rest] = np.arange(self.size)
        in_rest = self._level_of == _IN_REST
        self._in_draws = np.where(in_rest, blocks.size, self._level_of * self.width) + self._place_of

        ends = np.append(rows, columns), np.append(columns, rows)
        crossing = ~in_rest[ends[0]] & in_rest[ends[1]]
        self._links = np.unique(self._link_keys(ends[0][crossing], ends[1][crossing]))
        links_by_level = np.bincount(self._links // self.size)
        sparse_work = self.width * np.square(links_by_level).sum() / 2
        dense_work = blocks.size * self.size * (self.size / _FLOPS_IN_AN_OPERATION + 0.5)
        if dense_work < sparse_work:
            self._links = np.arange(self.levels * self.size)
        owners, targets = np.divmod(self._links, self.size)

        self._links_start = blocks.size * self.width
        self._rest_start = self._links_start + self.width * len(self._links)
        self.entry_count = self._rest_start + self.size**2
        absent_levels, absent_slots = np.nonzero(~is_real)
        self._layout = (
            self.levels,
            self.width,
            self.size,
            np.searchsorted(owners, np.arange(self.levels + 1)),
            targets.astype(np.uint32),
            self.positions(np.arange(order), np.arange(order)),
            (absent_levels * self.width + absent_slots) * self.width + absent_slots,
        )
        cholesky_work = self.size**2 * (self.size / 3 / _FLOPS_IN_AN_OPERATION + 2)
        self.batch_work = int(min(dense_work, sparse_work) + cholesky_work + _POINT_WORK)
        self.numbers_held = 4 * order + self._links_start

    def _link_keys(self, in_blocks: Array, in_rest: Array) -> Array:
        return self._level_of[in_blocks] * self.size + self._place_of[in_rest]

    def positions(self, rows: Array, columns: Array) -> Array:
        # An index of a block comes first, so that a link is (block, rest).
        swapped = self._level_of[rows] == _IN_REST
        first = np.where(swapped, columns, rows)
        second = np.where(swapped, rows, columns)
        low = np.minimum(self._place_of[first], self._place_of[second])
        high = np.maximum(self._place_of[first], self._place_of[second])
        in_block = (self._level_of[first] * self.width + high) * self.width + low
        link = np.searchsorted(self._links, self._link_keys(first, second))
        in_links = self._links_start + self._place_of[first] * len(self._links) + link
        in_rest = self._rest_start + low * self.size + high
        kinds = [self._level_of[second] != _IN_REST, self._level_of[first] != _IN_REST]
        return np.select(kinds, [in_block, in_links], in_rest)

    def eliminate(
        self, assembly: Assembly, coefficients: Sequence[Array], batch: int, drawing: Drawing | None = None
    ) -> Eliminated:
        steady, (feeds, slots) = assembly.split(coefficients, batch)
        tail = self.order - self.count
        diagonals = np.empty((batch, self.order))
        pivots = np.empty((batch, self.count))
        corners = np.empty((batch, tail, tail))
        roots = np.empty((batch, self._links_start))
        draws = np.zeros((batch, drawing.noise.shape[1] if drawing else 0, self.levels * self.width + self.size))
        if drawing:
            draws.T[self._in_draws[: self.count]] = drawing.noise
            draws.T[self._in_draws[self.count :]] = drawing.tail
        self.run(_lapack(), self._layout, steady, (*feeds, slots), (diagonals, pivots, corners, roots, draws))
        by_level = roots.reshape(batch, self.levels, self.width, self.width).transpose(2, 3, 1, 0)
        return Eliminated(diagonals.T, pivots.T, corners.T, by_level, draws.T[self._in_draws[: self.count]])
