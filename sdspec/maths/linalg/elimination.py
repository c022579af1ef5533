"""Sparse symmetric elimination with a pattern fixed in advance, for batches of matrices and for kernels.

    Eliminating the pivot p:  A_ij -= A_ip A_jp / A_pp  for all its neighbours i and j.

Pivots go in order of least degree, so the levels of a random effect cost time in proportion to their number. Pivots
that do not touch each other form a round, which numpy does at once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from sdspec import limits
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array
from sdspec.maths.linalg.assembly import Assembly, Drawing, Eliminated
from sdspec.maths.linalg.blocks import ABSENT, block_roots, summing

_FEW_SHARED = 6


@dataclass(frozen=True)
class Round:
    pivots: Array
    """Also the positions of their diagonal entries."""
    edges: Array
    """Rows of: position of an entry in a pivot's column, that pivot, the other index."""
    updates: Array
    """Rows of: position to change, then the two rows of `edges` whose product is taken."""
    private: Array
    """The updates that no other pivot of the round shares a position with."""
    common: Array
    """The other updates."""
    shared: Array
    """The indices that several pivots touch."""
    shared_edges: Array
    """Rows of: row of `edges`, its pivot's place in the round, its index's place in `shared`."""
    shared_entries: Array
    """Rows of: position, and the two places in `shared`."""

    @property
    def _product_work(self) -> int:
        return len(self.pivots) * len(self.shared) * (len(self.shared) + 5) // 20 + len(self.shared_edges)

    @property
    def is_sparse(self) -> bool:
        """Whether each pivot touches few of the shared indices, as a pupil touches one class."""
        return 2 * len(self.common) < self._product_work

    @property
    def work(self) -> int:
        return len(self.private) + (2 * len(self.common) if self.is_sparse else self._product_work)

    @cached_property
    def by_position(self) -> tuple[Array, Callable[[Array], Array]]:
        return summing(self.common[:, 0])

    @cached_property
    def by_pivot(self) -> tuple[Array, Callable[[Array], Array]]:
        return summing(self.edges[:, 1])

    def eliminate(self, entries: Array) -> None:
        """In place, for each pivot p:  A_ij <- A_ij - s_i s_j,  with  s_i = A_ip / sqrt(A_pp)."""
        pivot_roots = np.sqrt(entries[self.pivots])
        scaled = entries[self.edges[:, 0]] / pivot_roots[np.searchsorted(self.pivots, self.edges[:, 1])]
        position, first, second = self.private.T
        entries[position] -= scaled[first] * scaled[second]
        if self.is_sparse:
            position, sums = self.by_position
            entries[position] -= sums(scaled[self.common[:, 1]] * scaled[self.common[:, 2]])
        elif len(self.shared):
            edge, pivot, place = self.shared_edges.T
            columns = np.zeros((len(self.shared), len(self.pivots), entries.shape[1]))
            columns[place, pivot] = scaled[edge]
            position, first, second = self.shared_entries.T
            if len(self.shared) < _FEW_SHARED:
                entries[position] -= np.einsum("ipb,jpb->ijb", columns, columns)[first, second]
            else:
                stacked = np.ascontiguousarray(columns.transpose(2, 0, 1))
                entries[position] -= (stacked @ stacked.transpose(0, 2, 1))[:, first, second].T


class Elimination:
    """Of the first `count` indices of matrices of order `order`, with entries in these rows and columns."""

    def __init__(
        self,
        count: int,
        order: int,
        rows: Array,
        columns: Array,
        blocks: Array | None = None,
        stages: Sequence[int] = (),
    ) -> None:
        """All indices below each of the `stages` go before any other. The roots of the `blocks` are kept."""
        self.count = count
        self.order = order
        rounds = _schedule(count, rows, columns, stages)
        pairs = [[self._pair_keys(others) for _, others in pivots] for pivots in rounds]
        filled = [keys for of_round in pairs for keys in of_round]
        tail = np.arange(count, order)
        slots = np.zeros((0, 0), dtype=int) if blocks is None else blocks.T
        within = np.broadcast_arrays(slots[:, None], slots)
        real = (within[0] != ABSENT) & (within[1] != ABSENT)
        keys = [np.arange(order), self._keys(rows, columns), self._pair_keys(tail), self._keys(*within)[real]]
        self.keys = np.unique(np.concatenate([*keys, *filled]))
        self.entry_count = len(self.keys)
        self.tail = self.positions(tail[:, None], tail)
        self._block_positions = np.where(real, self.positions(*within), ABSENT)
        self.rounds = [self._round(pivots, keys_of_round) for pivots, keys_of_round in zip(rounds, pairs, strict=True)]
        self.work = sum(len(step.updates) for step in self.rounds) + self.entry_count
        self.batch_work = 4 * (sum(step.work for step in self.rounds) + self.entry_count)
        self.numbers_held = 0

    def _keys(self, rows: Array, columns: Array) -> Array:
        """Diagonal entries sort first, so that index i is also the position of its diagonal."""
        return np.abs(rows - columns) * self.order + np.minimum(rows, columns)

    def _pair_keys(self, indices: Array) -> Array:
        first, second = _pairs(len(indices))
        return self._keys(indices[first], indices[second])

    def positions(self, rows: Array, columns: Array) -> Array:
        return np.searchsorted(self.keys, self._keys(rows, columns))

    def _round(self, pivots: list[tuple[int, Array]], pair_keys: list[Array]) -> Round:
        """The places that these pivots read and update, split by whether several pivots update the same one."""
        sizes = [len(others) for _, others in pivots]
        indices = np.array([pivot for pivot, _ in pivots])
        owners = np.repeat(indices, sizes)
        others = np.concatenate([others for _, others in pivots])
        offsets = np.cumsum([0, *sizes[:-1]])
        products = np.concatenate([_pairs(size) + offset for size, offset in zip(sizes, offsets, strict=True)], axis=1)
        targets = np.searchsorted(self.keys, np.concatenate(pair_keys))
        updates = np.column_stack([targets, *products])
        edges = np.column_stack([self.positions(owners, others), owners, others])
        repeated = np.bincount(others, minlength=self.order) > 1
        among = repeated[others[products]].all(axis=0)
        shared = np.flatnonzero(repeated)
        rows = np.flatnonzero(repeated[others])
        places = np.cumsum(repeated) - 1
        entries = np.column_stack([targets, *places[others[products]]])[among]
        shared_edges = np.column_stack([rows, np.repeat(np.arange(len(sizes)), sizes)[rows], places[others[rows]]])
        return Round(
            indices,
            edges,
            updates,
            updates[~among],
            updates[among],
            shared,
            shared_edges,
            entries[np.unique(entries[:, 0], return_index=True)[1]],
        )

    def eliminate(
        self, assembly: Assembly, coefficients: Sequence[Array], batch: int, drawing: Drawing | None = None
    ) -> Eliminated:
        entries = assembly.entries(coefficients, batch)
        diagonal = entries[: self.order].copy()
        roots = block_roots(entries, self._block_positions)
        for step in self.rounds:
            step.eliminate(entries)
        draws = self._solve(entries, *drawing) if drawing else np.zeros((self.count, 0, batch))
        return Eliminated(diagonal, entries[: self.count], entries[self.tail], roots, draws)

    def _solve(self, entries: Array, noise: Array, tail: Array) -> Array:
        """x_p = noise_p / sqrt(A_pp) - sum over its neighbours i of (A_ip / A_pp) x_i, from the last round back."""
        given = np.broadcast_to(tail, (len(tail), *noise.shape[1:]))
        values = np.concatenate([noise / np.sqrt(entries[: self.count, None]), given])
        for step in reversed(self.rounds):
            if len(step.edges):
                position, pivot, other = step.edges.T
                moved, sums = step.by_pivot
                values[moved] -= sums((entries[position] / entries[pivot])[:, None] * values[other])
        return values[: self.count]

    def flattened(self) -> tuple[Array, Array]:
        """All edges in order, and all updates as rows of: position, two factors' positions, pivot."""
        updates = [
            np.column_stack([step.updates[:, 0], step.edges[step.updates[:, 1:], 0], step.edges[step.updates[:, 1], 1]])
            for step in self.rounds
        ]
        return np.concatenate([step.edges for step in self.rounds]), np.concatenate(updates)


@cache
def _pairs(size: int) -> Array:
    """All i <= j below `size`, as two rows."""
    return np.array(np.triu_indices(size))


def _schedule(count: int, rows: Array, columns: Array, stages: Sequence[int]) -> list[list[tuple[int, Array]]]:
    """The rounds. Each lists its pivots, with the neighbours that each has when its turn comes."""
    neighbours: dict[int, set[int]] = {index: set() for index in range(count)}
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        if row != column:
            neighbours.get(row, set()).add(column)
            neighbours.get(column, set()).add(row)
    rounds = []
    while neighbours:
        end = min(stage for stage in (*stages, count) if stage > next(iter(neighbours)))
        ranked = sorted((index for index in neighbours if index < end), key=lambda index: len(neighbours[index]))
        limit = 2 * len(neighbours[ranked[0]]) + 2
        touched = set()
        pivots = []
        for pivot in ranked:
            if pivot not in touched and len(neighbours[pivot]) <= limit:
                others = neighbours.pop(pivot)
                # Its neighbours become one dense block, whose own elimination takes size^3 / 6 updates.
                if len(others) > limits.DENSE_BLOCK:
                    cause = f"the model links {len(others):,} normal effects with each other"
                    mend = "Use fewer levels, or `estimator: auto`."
                    raise SpecError(f"{cause}, over the limit of {limits.DENSE_BLOCK}", mend=mend)
                touched |= others
                pivots.append((pivot, np.array(sorted(others), dtype=np.int64)))
                for other in others & neighbours.keys():
                    neighbours[other] |= others
                    neighbours[other] -= {other, pivot}
        rounds.append(sorted(pivots, key=lambda item: item[0]))
    return rounds
