"""Which way to eliminate a block of normal effects, as its pattern shows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from sdspec import limits
from sdspec.errors import SpecError
from sdspec.inference.codegen.numba_cache import block_source, can_compile, run_compiled
from sdspec.maths.arrays import Array
from sdspec.maths.linalg.assembly import Eliminator
from sdspec.maths.linalg.block_elimination import BlockElimination
from sdspec.maths.linalg.blocks import ABSENT, blocks_of, graph_of, largest_factor
from sdspec.maths.linalg.elimination import Elimination

_CROWD = 16
"""The rest counts as dense once this many of its indices are each linked with this many."""
_LEAST_CROSSED = 48
_COPIES = 2
"""Of the dense rest: its links take about as much again."""


def elimination_for(
    count: int,
    order: int,
    rows: Array,
    columns: Array,
    spans: Sequence[Array],
    blocks: Array | None,
    stages: Sequence[int],
) -> Eliminator:
    """`spans` holds each variable's indices. Given `blocks`, they go first, and then the indices below each stage."""
    graph = graph_of(np.append(rows, columns), np.append(columns, rows), order) if count >= _LEAST_CROSSED else None
    first = blocks
    if graph is not None and blocks is None:
        chosen = largest_factor(graph, spans, [i for i, span in enumerate(spans) if len(span) > 1])
        first = blocks_of(graph, np.concatenate([spans[i] for i in chosen])) if chosen else np.full((1, 1), ABSENT)
    if graph is not None and first is not None:
        rest = np.setdiff1d(np.arange(count), first)
        links = graph[first[first != ABSENT]][:, rest]
        linked_after = (graph[rest][:, rest] + links.T @ links).tocsr()
        crowded = int((np.diff(linked_after.indptr) > _CROWD).sum())
        check_size(len(rest), crowded)
        if crowded > _CROWD and 8 * crowded > len(rest):
            return _in_blocks(count, order, rows, columns, first)
    return Elimination(count, order, rows, columns, blocks, stages)


def check_size(rest: int, crowded: int) -> None:
    if crowded > limits.DENSE_REST:
        cause = (
            f"the model is too large: beside its largest factor, {rest:,} effects are linked with each other, over the "
            f"limit of {limits.DENSE_REST:,}. Each core would need {_COPIES * 8 * rest**2 / 1e9:,.1f} GB of memory"
        )
        raise SpecError(cause, mend="Leave out random slopes of the smaller factor, or analyse fewer of its levels.")


def _in_blocks(count: int, order: int, rows: Array, columns: Array, blocks: Array) -> BlockElimination:
    if can_compile():
        return BlockElimination(count, order, rows, columns, blocks, partial(run_compiled, block_source()))
    return BlockElimination(count, order, rows, columns, blocks)
