"""A symmetric matrix as a fixed linear map of a few coefficients, and what its elimination leaves.

entry[position] = the sum over its feeds of  weight * coefficient[source].
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from sdspec.maths.arrays import Array
from sdspec.maths.linalg.blocks import sparse_matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DENSE_CELLS = 50_000


class Feeds(NamedTuple):
    positions: Array
    sources: Array
    weights: Array


class Assembly:
    """Each coefficient is an array (slot, batch). Along either axis, it may have one value for all."""

    def __init__(self, feeds: Feeds, slot_counts: Sequence[int], entry_count: int) -> None:
        self.feeds = feeds
        self.slot_counts = tuple(slot_counts)
        self.entry_count = entry_count
        self._splits: dict[tuple[bool, ...], tuple[Array, csr_array, Feeds]] = {}

    @cached_property
    def _map(self) -> Array | csr_array:
        positions, sources, weights = self.feeds
        shape = (self.entry_count, sum(self.slot_counts))
        if shape[0] * shape[1] > max(_DENSE_CELLS, 8 * len(weights)):
            return sparse_matrix(weights, positions, sources, shape)
        dense = np.zeros(shape)
        np.add.at(dense, (positions, sources), weights)
        return dense

    def entries(self, coefficients: Sequence[Array], batch: int) -> Array:
        """As (position, batch)."""
        return self._map @ _stacked(coefficients, self.slot_counts, batch)

    def split(self, coefficients: Sequence[Array], batch: int) -> tuple[tuple[Array, Array], tuple[Feeds, Array]]:
        """For a kernel. First what all points share, as positions and their values.

        Then the feeds of the coefficients that vary, with those as (batch, slot). Indices are unsigned, so that the
        kernel need not test each for counting from the end.
        """
        varies = tuple(coefficient.shape[1] > 1 for coefficient in coefficients)
        if varies not in self._splits:
            self._splits[varies] = self._split(np.repeat(varies, self.slot_counts))
        steady_positions, steady_map, varying_feeds = self._splits[varies]

        def slots(chosen: Array, count: int) -> Array:
            return _stacked([coefficients[i] for i in chosen], [self.slot_counts[i] for i in chosen], count)

        steady = steady_map @ slots(np.flatnonzero(np.logical_not(varies)), 1)[:, 0]
        return (steady_positions, steady), (varying_feeds, np.ascontiguousarray(slots(np.flatnonzero(varies), batch).T))

    def _split(self, slot_varies: Array) -> tuple[Array, csr_array, Feeds]:
        def map_of(is_chosen: Array) -> tuple[Array, csr_array]:
            """From the chosen slots to the positions that they feed."""
            positions, sources, weights = self.feeds
            kept = is_chosen[sources]
            present, rows = np.unique(positions[kept], return_inverse=True)
            columns = np.cumsum(is_chosen)[sources[kept]] - 1
            return present.astype(np.uint32), sparse_matrix(
                weights[kept], rows, columns, (len(present), is_chosen.sum())
            )

        present, varying_map = map_of(slot_varies)
        # Slot by slot, so that a sum seldom waits for the one before it.
        by_slot = varying_map.tocsc().tocoo()
        return *map_of(~slot_varies), Feeds(present[by_slot.row], by_slot.col.astype(np.uint32), by_slot.data)


def _stacked(coefficients: Sequence[Array], slot_counts: Sequence[int], batch: int) -> Array:
    slots = np.empty((sum(slot_counts), batch))
    start = 0
    for coefficient, count in zip(coefficients, slot_counts, strict=True):
        slots[start : start + count] = coefficient
        start += count
    return slots


class Drawing(NamedTuple):
    """What it takes to draw from exp(-x'Ax / 2). Both are (index, draw, batch)."""

    noise: Array
    """Standard normal, for the indices that are eliminated."""
    tail: Array
    """The values of the others."""


@dataclass(frozen=True)
class Eliminated:
    """The last axis of each part is the batch."""

    diagonal: Array
    """As it was before."""
    pivots: Array
    corner: Array
    """The Schur complement, on the indices that are not eliminated."""
    roots: Array
    """The Cholesky factors of the blocks that go first, as (row, column, block, batch)."""
    draws: Array
    """Empty unless they were asked for."""


class Eliminator(Protocol):
    """Eliminates the first indices of symmetric matrices that have one pattern."""

    @property
    def entry_count(self) -> int: ...
    @property
    def batch_work(self) -> int:
        """For each matrix of a batch."""

    @property
    def numbers_held(self) -> int:
        """For each matrix of a batch. It is 0 where they are few."""

    def positions(self, rows: Array, columns: Array) -> Array:
        """Where these entries are stored."""

    def eliminate(
        self, assembly: Assembly, coefficients: Sequence[Array], batch: int, drawing: Drawing | None = None
    ) -> Eliminated: ...
