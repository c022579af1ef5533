"""Quadrature, modes, interpolation and transports, each against a closed form."""

import numpy as np
import pytest
from scipy import stats

from sdspec.maths.integrate.layers import fit_layer
from sdspec.maths.integrate.modes import Mode, approach, find_mode
from sdspec.maths.integrate.quadrature import Features, integrate
from sdspec.maths.integrate.transport import Transport
from sdspec.maths.integrate.warps import fit_warp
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


def test_the_gradient_alone_leads_to_a_mode_in_many_dimensions():
    rng = np.random.default_rng(0)
    mixing = (np.eye(40) + 0.1 * rng.normal(size=(40, 40))) * np.geomspace(0.1, 30, 40)
    counted = []

    def log_f(points):
        counted.append(points.shape[1])
        scores = mixing @ (points - 0.1)
        return (3 * scores - 3 * np.exp(scores)).sum(axis=0)

    near = approach(log_f, Mode(np.zeros(40), 0.0, np.eye(40), converged=False))
    assert near.height > -120.1 and sum(counted) < 3 * 40 * 41


def funnel(points):
    """x is standard normal; y has the mean 0.4 x^2 and the sd exp(0.3 x). It integrates to 1."""
    x, y, rest = points
    return stats.norm.logpdf(x) + stats.norm.logpdf(y, 0.4 * x**2, np.exp(0.3 * x)) + stats.norm.logpdf(rest)


def log_ratios(log_f, transport, points):
    branches = [log_f(x) + log_factor for x, log_factor in transport(points)]
    return np.logaddexp.reduce(branches) - stats.norm.logpdf(points).sum(axis=0)


def with_layers(log_f, transport, count, rng):
    for _ in range(count):
        points = rng.normal(size=(3, 2000))
        roots = np.exp(log_ratios(log_f, transport, points) / 2)
        layer = fit_layer(points, np.full(2000, 1 / 2000), 2 * (roots / roots.mean() - 1), transport.order)
        transport = transport.after(layer)
    return transport


def test_layers_straighten_a_curved_funnel():
    rng = np.random.default_rng(0)
    plain = Transport.around(funnel, [find_mode(funnel, np.zeros((3, 1)))], np.arange(3))
    points = rng.normal(size=(3, 5000))
    with np.errstate(all="ignore"):
        before, after = (np.exp(log_ratios(funnel, own, points)) for own in (plain, with_layers(funnel, plain, 4, rng)))
    assert after.var() < before.var() / 4


def test_a_layer_states_its_jacobian_even_far_out():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(4, 3000))
    response = points[0] * points[1] * points[3] + 0.5 * points[2] * points[0] ** 2 + 0.05 * points[1] ** 4
    layer = fit_layer(points, np.full(3000, 1 / 3000), response, np.array([2, 0, 3, 1]))
    for point in 3 * rng.normal(size=(30, 4, 1)):
        slopes = (layer(point + 1e-6 * np.eye(4))[0] - layer(point - 1e-6 * np.eye(4))[0]) / 2e-6
        assert np.linalg.slogdet(slopes) == pytest.approx((1, layer(point)[1][0]), abs=1e-5)


def test_a_transport_folds_two_modes_into_one_and_keeps_the_integral():
    def log_f(points):
        return np.logaddexp(np.log(0.3) + funnel(points - [[9], [0], [2]]), np.log(0.7) + funnel(points))

    rng = np.random.default_rng(0)
    modes = [find_mode(log_f, np.array([[start], [0.0], [0.0]])) for start in (0.0, 9.0)]
    transport = with_layers(log_f, Transport.around(log_f, modes, np.arange(3)), 3, rng)
    wide = stats.multivariate_t(np.zeros(3), df=3)
    points = wide.rvs(40_000, rng).T
    with np.errstate(all="ignore"):
        logs = log_ratios(log_f, transport, points) + stats.norm.logpdf(points).sum(axis=0)
    weights = np.nan_to_num(np.exp(logs - wide.logpdf(points.T)))
    assert abs(weights.mean() - 1) < 4 * stats.sem(weights) < 0.015
