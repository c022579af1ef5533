"""Weights, replicates, proposals and diagnostics, each against a value that is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from sdspec.maths.sampling.controls import Controls
from sdspec.maths.sampling.diagnostics import (
    SKEW_ALLOWANCE,
    Digest,
    RunningMean,
    mixing,
    pareto_shape,
    variance_of_mean,
)
from sdspec.maths.sampling.mixtures import Component, Mixture, fit_mixture
from sdspec.maths.sampling.replicates import error_of_mean, error_parts
from sdspec.maths.sampling.slices import fit_slices
from sdspec.maths.sampling.weights import effective_size, first_power_keeping, normalised, resample_shuffled

MEAN, ROOT = np.array([1.0, -2.0]), np.array([[2.0, 0.0], [0.5, 0.7]])


@given(st.lists(st.floats(-30, 30), min_size=1, max_size=30), st.integers(1, 500))
def test_each_point_is_resampled_as_often_as_its_weight_asks(log_weights, count):
    weights = normalised(np.array(log_weights) + 1e4)
    taken = np.bincount(resample_shuffled(7 * weights, count, np.random.default_rng(0)), minlength=len(weights))
    assert np.abs(taken - count * weights).max() < 1 + 1e-6


def test_the_effective_size_of_equal_weights_is_their_number():
    assert effective_size(normalised(np.r_[np.zeros(5), -np.inf, -1e3])) == pytest.approx(5)


def test_weights_are_flattened_no_more_than_needed():
    # The weights 1 and 9^p have the effective size 1.22 at p = 1, 1.6 at 1/2, and 1.87 at 1/4.
    assert first_power_keeping(np.log([1.0, 9.0]), np.array([1, 0.5, 0.25]), 1.5) == 0.5


def test_the_error_of_replicates_gives_a_t_interval():
    values = np.random.default_rng(0).normal(1, 0.1, 8)
    half_width = stats.t.ppf(0.975, 7) * stats.sem(values)
    assert stats.norm.ppf(0.975) * error_of_mean(values) == pytest.approx(SKEW_ALLOWANCE * half_width)
    relative = values / values.mean()
    assert np.linalg.norm(error_parts(relative[:, None])) == pytest.approx(error_of_mean(relative))


@pytest.mark.parametrize(
    ("shape", "law"),
    [
        ("normal", stats.multivariate_normal(MEAN, ROOT @ ROOT.T)),
        ("t2", stats.multivariate_t(MEAN, ROOT @ ROOT.T, df=2)),
        ("cauchy", stats.multivariate_t(MEAN, ROOT @ ROOT.T, df=1)),
    ],
)
def test_a_component_has_its_laws_density(shape, law):
    points = np.random.default_rng(0).normal(0, 5, (2, 20))
    np.testing.assert_allclose(Component(MEAN, ROOT, shape).log_density(points), law.logpdf(points.T))


def test_a_tailed_components_draws_follow_its_density():
    component, x = Component(np.zeros(1), np.eye(1), "tailed"), np.linspace(-40, 40, 400_001)
    areas = np.cumsum(np.exp(component.log_density(x[None]))) * (x[1] - x[0])
    shares = np.array([1e-4, 0.01, 0.3, 0.999])
    draws = component.from_uniforms(np.array([shares, shares]))[0]
    np.testing.assert_allclose(np.interp(draws, x, areas), shares, rtol=1e-3)
    assert draws[0] < -5


@pytest.mark.parametrize("quasi", ["random", "lattice"])
def test_a_mixtures_points_follow_its_density(quasi):
    """The mean of f / q over draws from q is 1, for any density f."""
    rng = np.random.default_rng(1)
    mixture = Mixture.defended([Component(MEAN, ROOT), Component(-MEAN, ROOT)], np.array([2.0, 1.0]))
    points = mixture.draw(rng, 2**15) if quasi == "random" else mixture.one_replicate(rng, 2**9)
    weights = np.exp(stats.multivariate_normal([0, 0], np.eye(2)).logpdf(points.T) - mixture.log_density(points))
    assert abs(weights.mean() - 1) < 4 * stats.sem(weights)


def test_a_fitted_mixture_has_the_weighted_mean():
    points = np.random.default_rng(0).normal(0, 3, (2, 5000))
    weights = normalised(stats.multivariate_normal(MEAN).logpdf(points.T) + np.square(points).sum(axis=0) / 18)
    fitted = fit_mixture(points, weights, Component(np.zeros(2), np.eye(2)), most=1)
    assert np.abs(fitted.overall.mean - MEAN).max() < 4 / np.sqrt(effective_size(weights))


def test_controls_remove_noise_and_add_no_bias():
    rng, target = np.random.default_rng(0), stats.skewnorm(2)
    mixture = Mixture.defended([Component(np.array([0.7]), np.array([[0.8]]))], np.ones(1))
    pilot, points = mixture.draw(rng, 4000), mixture.draw(rng, 20_000)
    controls = Controls(mixture, pilot, normalised(target.logpdf(pilot[0]) - mixture.log_density(pilot)))
    log_q, predicted = controls(points)
    weights = np.exp(target.logpdf(points[0]) - log_q)
    assert abs((weights - predicted).mean() - 1) < 4 * stats.sem(weights - predicted)
    assert (weights - predicted).var() < weights.var() / 10


def test_slices_integrate_correlated_log_variances():
    law = stats.multivariate_normal([1.0, -3.0], [[1.0, 0.6], [0.6, 0.5]])
    slices = fit_slices(lambda points: np.atleast_1d(law.logpdf(points)), np.zeros(2), np.empty((0, 2)))
    points, log_q = slices.points(np.random.default_rng(0).random((20_000, 2)))
    weights = np.exp(law.logpdf(points) - log_q)
    np.testing.assert_allclose(slices.mode, law.mean, atol=1e-3)
    assert abs(weights.mean() - 1) < 4 * stats.sem(weights) < 0.02


def test_the_variance_of_an_autocorrelated_mean():
    """For x' = r x + noise, it is 1 / ((1 - r)^2 n). The estimate sums some 25 lags, so it is off by about 2.5%."""
    series = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((4, 40_000)))
    assert variance_of_mean(series) == pytest.approx(1 / (0.2**2 * series.size), rel=0.1)


def test_chains_that_differ_in_spread_alone_do_not_mix():
    draws = np.random.default_rng(0).standard_normal((4, 2000))
    assert mixing(draws)[0] < 1.01 and mixing(draws * np.array([[1], [1], [1], [5]]))[0] > 1.1


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_a_pareto_tails_shape_is_found(shape):
    values = np.sort(1 + stats.genpareto(shape).rvs(3000, random_state=0))
    assert abs(pareto_shape(np.log(values)) - shape) < 4 * (1 + shape) / np.sqrt(len(values))


def test_a_running_mean_holds_logs_past_the_range_of_a_double():
    terms = np.random.default_rng(0).normal(size=(3, 2, 64))
    mean = RunningMean(block=16)
    for batch in terms:
        mean.add([Digest.of(stream + 5000, 16) for stream in batch])
    assert mean.log_mean - 5000 == pytest.approx(np.log(np.exp(terms).mean()))
    assert mean.tail().effective_terms == pytest.approx(np.exp(terms).sum() ** 2 / np.exp(2 * terms).sum())
