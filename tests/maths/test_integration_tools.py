"""Quadrature, modes, interpolation and elimination, each against a closed form or dense algebra."""

import numpy as np
import pytest
from scipy import stats

from sdspec.maths.integrate.modes import find_mode
from sdspec.maths.integrate.quadrature import Features, integrate
from sdspec.maths.integrate.warps import fit_warp
from sdspec.maths.linalg.block_elimination import BlockElimination
from sdspec.maths.linalg.blocks import blocks_of, graph_of, largest_factor
from sdspec.maths.linalg.elimination import Elimination
from sdspec.maths.special.interpolation import interpolate


@pytest.fixture(autouse=True)
def quiet_floats():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("law", [stats.norm(1e5, 1e-2), stats.norm(-3, 1e6), stats.t(3), stats.laplace(2, 0.1)])
def test_a_density_integrates_to_one_wherever_it_lies(law):
    integral = integrate(law.logpdf)
    assert abs(integral.log_value[0]) < 1e-7 and integral.error[0] < 1e-7


def test_a_jump_that_is_named_is_integrated_exactly():
    integral = integrate(lambda x: np.where(x > 0.3, -x * x / 2, -np.inf), features=Features(jumps=np.array([0.3])))
    assert integral.log_value[0] == pytest.approx(stats.norm.logsf(0.3) + np.log(2 * np.pi) / 2, abs=1e-8)


def test_an_integral_that_diverges_says_so():
    assert integrate(lambda x: -np.logaddexp(0, x)).spill > 0.1


def test_a_mode_is_found_across_scales():
    sds, mean = np.array([1e-3, 1e3]), np.array([5.0, -2e4])
    correlations = np.array([[1, 0.9], [0.9, 1]])
    law = stats.multivariate_normal(np.zeros(2), correlations)
    mode = find_mode(lambda x: np.atleast_1d(law.logpdf((x.T - mean) / sds)), np.zeros((2, 1)))
    assert mode.converged and np.abs((mode.point - mean) / sds).max() < 1e-3
    np.testing.assert_allclose(mode.root @ mode.root.T / np.outer(sds, sds), correlations, atol=1e-3)
    assert mode.log_mass == pytest.approx(np.log(sds.prod()), abs=1e-3)


def test_a_warp_keeps_the_integral():
    def log_f(points):
        return stats.loggamma(1.5).logpdf(points[0])

    warp = fit_warp(log_f, find_mode(log_f, np.zeros((1, 1))))

    def warped(nodes):
        points, log_jacobian = warp(nodes[None])
        return log_f(points) + log_jacobian

    assert abs(integrate(warped).log_value[0]) < 1e-6


def test_an_interpolant_is_accurate_and_computes_no_value_twice():
    asked = []

    def function(x):
        asked.extend(x)
        return np.log1p(x * x)

    series = interpolate(function, -2, 3, 1e-9, 8, 256)
    x = np.linspace(-2, 3, 101)
    np.testing.assert_allclose(series(x), np.log1p(x * x), atol=1e-8)
    assert len(asked) == len(set(asked)) == len(series.coefficients) and np.isnan(series(np.array([3.1])))


def test_a_kink_gets_no_interpolant():
    assert interpolate(np.abs, -1, 2, 1e-9, 8, 256) is None


@pytest.mark.parametrize("way", ["sparse", "blocks"])
def test_elimination_agrees_with_dense_algebra(way):
    """Six people with an intercept and a slope, crossed with four items; and the outcome, which is not eliminated."""
    rng = np.random.default_rng(0)
    person, item = np.eye(6)[rng.permutation(48) % 6], np.eye(4)[np.arange(48) % 4]
    design = np.column_stack([person, person * rng.normal(size=(48, 1)), item, rng.normal(size=48)])
    matrix = design.T @ design + np.eye(17)
    rows, columns = np.nonzero(matrix)
    graph, spans = graph_of(rows, columns, 17), np.split(np.arange(16), [6, 12])
    assert largest_factor(graph, spans, range(3)) == [0, 1]
    if way == "sparse":
        pattern = Elimination(16, 17, rows, columns)
    else:
        pattern = BlockElimination(16, 17, rows, columns, blocks_of(graph, np.arange(12)))
    entries = np.zeros((len(pattern.keys), 1))
    entries[pattern.positions(rows, columns), 0] = matrix[rows, columns]
    solve = pattern.eliminate(entries)
    inner, edge = matrix[:16, :16], matrix[:16, 16]
    assert np.log(entries[:16]).sum() == pytest.approx(np.linalg.slogdet(inner)[1])
    assert entries[16, 0] == pytest.approx(matrix[16, 16] - edge @ np.linalg.solve(inner, edge))
    mean = solve(np.zeros((16, 1, 1)), np.ones((1, 1, 1)))[:, 0, 0]
    root = solve(np.eye(16)[:, :, None], np.zeros((1, 1, 1)))[:, :, 0]
    np.testing.assert_allclose(mean, -np.linalg.solve(inner, edge), atol=1e-12)
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(inner), atol=1e-12)
