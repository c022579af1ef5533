"""Each way of eliminating a sparse symmetric matrix, against dense algebra."""

from functools import partial

import numpy as np
import pytest

from sdspec.inference.codegen.numba_cache import block_source, run_compiled
from sdspec.maths.linalg.assembly import Assembly, Drawing, Feeds
from sdspec.maths.linalg.block_elimination import BlockElimination
from sdspec.maths.linalg.blocks import ABSENT, blocks_of, graph_of, largest_factor
from sdspec.maths.linalg.elimination import Elimination

COMPILED = partial(BlockElimination, run=partial(run_compiled, block_source()))


def matrix_with(levels, others, linked, rng):
    """Blocks of two indices, the first block of one. Each row meets one block, `linked` others and the tail of two."""
    blocks = np.arange(-1, 2 * levels - 1).reshape(levels, 2)
    assert blocks[0, 0] == ABSENT
    count = blocks.size - 1 + others
    design = np.zeros((3 * levels, count + 2))
    for row, level in enumerate(np.arange(3 * levels) % levels):
        met = blocks.size - 1 + (level + np.arange(linked)) % others
        columns = [*blocks[level][blocks[level] != ABSENT], *met, count, count + 1]
        design[row, columns] = rng.normal(size=len(columns))
    # The corner need not be positive definite.
    return design.T @ design + np.diag([*np.ones(count), -5000, 0]), blocks, count


@pytest.mark.parametrize("eliminator", [Elimination, BlockElimination, COMPILED])
@pytest.mark.parametrize(("levels", "others", "linked"), [(4, 5, 5), (40, 30, 2), (140, 70, 1)])
def test_elimination_equals_dense_algebra(eliminator, levels, others, linked):
    whole, blocks, count = matrix_with(levels, others, linked, np.random.default_rng(0))
    rows, columns = np.nonzero(np.triu(whole))
    plan = eliminator(count, count + 2, rows, columns, blocks)
    # The diagonal's coefficient is the same for both points. The first point's matrix is diagonal.
    feeds = Feeds(plan.positions(rows, columns), 1 * (rows != columns), whole[rows, columns])
    noise = np.repeat(np.eye(count)[:, :, None], 2, axis=2)
    drawing = Drawing(noise, np.array([2.0, 1])[:, None, None])
    left = plan.eliminate(
        Assembly(feeds, [1, 1], plan.entry_count), [np.ones((1, 1)), np.array([[0.0, 1]])], 2, drawing
    )

    inverse, crossing = np.linalg.inv(whole[:count, :count]), whole[:count, count:]
    np.testing.assert_allclose(left.pivots[:, 0], whole.diagonal()[:count])
    np.testing.assert_allclose(left.diagonal[:, 1], whole.diagonal())
    np.testing.assert_allclose(left.corner[..., 1], whole[count:, count:] - crossing.T @ inverse @ crossing)
    assert np.log(left.pivots[:, 1]).sum() == pytest.approx(-np.linalg.slogdet(inverse)[1])
    np.testing.assert_allclose(left.roots[:, :, 1, 1], np.linalg.cholesky(whole[1:3, 1:3]))
    steps = left.draws[..., 1] + (inverse @ crossing @ [2, 1])[:, None]
    np.testing.assert_allclose(steps @ steps.T, inverse, atol=1e-10)


@pytest.mark.parametrize("eliminator", [Elimination, BlockElimination, COMPILED])
@pytest.mark.parametrize("index", [1, 9])
def test_a_matrix_that_is_not_positive_definite_has_no_determinant(eliminator, index):
    whole, blocks, count = matrix_with(4, 5, 5, np.random.default_rng(0))
    whole[index, index] = -1
    rows, columns = np.nonzero(np.triu(whole))
    plan = eliminator(count, count + 2, rows, columns, blocks)
    feeds = Feeds(plan.positions(rows, columns), 0 * rows, whole[rows, columns])
    with np.errstate(all="ignore"):
        left = plan.eliminate(Assembly(feeds, [1], plan.entry_count), [np.ones((1, 1))], 1)
        assert np.isnan(np.log(left.pivots).sum())


def test_the_work_on_nested_factors_grows_as_their_levels_do():
    def work(groups):
        whole, _, count = matrix_with(2 * groups, groups, 1, np.random.default_rng(0))
        return Elimination(count, count + 2, *np.nonzero(whole)).batch_work

    assert work(400) < 11 * work(40)


def test_slopes_join_their_intercepts_in_the_largest_factor():
    """Six people with an intercept and a slope, crossed with four items."""
    rng = np.random.default_rng(0)
    person, item = np.eye(6)[rng.permutation(48) % 6], np.eye(4)[np.arange(48) % 4]
    design = np.column_stack([person, person * rng.normal(size=(48, 1)), item])
    graph = graph_of(*np.nonzero(design.T @ design), 16)
    assert largest_factor(graph, np.split(np.arange(16), [6, 12]), range(3)) == [0, 1]
    assert blocks_of(graph, np.arange(12)).tolist() == [[level, level + 6] for level in range(6)]
