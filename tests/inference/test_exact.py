import math
import subprocess
import sys

import numpy as np
import pytest
import references
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import special, stats
from support import SLEEP, SPECS, agrees, cli, run, spec_text

SIDES = {"H0": "delta = 0", "H1": "unconstrained", "up": "delta > 0", "down": "delta < 0"}
T_VALUES, SIZES = st.floats(-1000, 1000), st.floats(math.log(2), math.log(1e7)).map(lambda u: round(math.exp(u)))


def reported(t, n, hypotheses=SIDES, focal="delta ~ Cauchy(0, 1)"):
    likelihood = "t ~ NoncentralT(n - 1, delta * sqrt(n))"
    return run(
        data={"values": {"t": t, "n": n}}, likelihood=likelihood, focal=focal, nuisance=None, hypotheses=hypotheses
    )


def summarised(t, n, hypotheses=SIDES, scale=1.0, focal="delta ~ Cauchy(0, 1)"):
    return run(
        data={"summary": {"y": {"n": n, "mean": scale * t / math.sqrt(n), "sd": scale}}},
        focal=focal,
        hypotheses=hypotheses,
    )


@pytest.mark.parametrize("route", [reported, summarised])
@given(T_VALUES, SIZES)
@example(1000, 2)
@example(-1000, 10**7)
@example(0, 10**7)
def test_the_two_sides_average_to_the_two_sided_test(route, t, n):
    both, up, down = found = route(t, n)
    assert all(c.estimator == "exact" and c.trusted and math.isfinite(c.log_bf) and c.error < 1e-6 for c in found)
    assert np.logaddexp(up.log_bf, down.log_bf) - math.log(2) == pytest.approx(both.log_bf, abs=2e-6)
    assert both.log_bf == pytest.approx(references.jzs(t, n, n - 1, 1), abs=2e-6)


@given(
    T_VALUES,
    SIZES,
    st.sampled_from(
        ["Cauchy(0, 0.707)", "Normal(0.3, 0.2)", "StudentT(3, 0.35, 0.1)", "Laplace(0, 1)", "Uniform(-1, 2)"]
    ),
)
def test_a_reported_t_and_its_summary_agree_under_any_prior(t, n, prior):
    for first, second in zip(*(route(t, n, focal=f"delta ~ {prior}") for route in (reported, summarised)), strict=True):
        assert first.log_bf == pytest.approx(second.log_bf, abs=2e-6)


@given(T_VALUES, SIZES)
def test_a_shrinking_interval_tends_to_the_point(t, n):
    width = 1e-3 / (math.sqrt(n) * (1 + abs(t)))
    assert reported(t, n, {"H0": "delta = 0", "near": f"abs(delta) < {width}"})[0].log_bf == pytest.approx(0, abs=1e-5)


@given(T_VALUES, SIZES)
@example(5, 25)
def test_results_are_continuous_in_t(t, n):
    # No log Bayes factor is steeper in t than |t| + 1.
    for before, after in zip(reported(t - 1e-6, n), reported(t + 1e-6, n), strict=True):
        assert abs(after.log_bf - before.log_bf) < 2e-6 * (abs(t) + 1) + 2e-6


@given(T_VALUES, SIZES, st.floats(-12, 12))
def test_rescaling_the_data_changes_nothing(t, n, power):
    for first, second in zip(summarised(t, n), summarised(t, n, scale=10**power), strict=True):
        assert first.log_bf == pytest.approx(second.log_bf, abs=2e-6)


@pytest.mark.parametrize("shift", [0, 1e9])
def test_two_samples_at_any_level(shift):
    x = np.repeat([0.5, -0.5], [4, 6])
    y = np.round(np.array(SLEEP) * 8) + shift
    (found,) = run(
        data={"values": {"y": y, "x": x}},
        likelihood="y ~ Normal(mu + delta * sigma * x, sigma)",
        nuisance=["mu ~ Flat()", "sigma ~ Jeffreys()"],
    )
    agrees(found, references.jzs(stats.ttest_ind(y[:4] - shift, y[4:] - shift).statistic, 2.4, 8, 1), 1e-6)


def test_the_side_that_the_data_contradict():
    (found,) = summarised(9, 25, {"H0": "delta = 0", "down": "delta < 0"})
    agrees(found, references.one_sample_grid(25, 1.8, 1, stats.cauchy.logpdf, lambda s: -np.log(s), high=0))


def test_a_truncated_prior_on_an_estimate():
    values = {"data": {"values": {"y": -0.17}}, "likelihood": "y ~ Normal(delta, 0.19)", "nuisance": None}
    (found,) = run(**values, focal="delta ~ StudentT(3, 0.35, 0.102, lower=0)")
    prior = stats.t(3, 0.35, 0.102)
    whole = references.log_quad(lambda d: prior.logpdf(d) + stats.norm.logpdf(-0.17, d, 0.19), 0, 3)
    agrees(found, whole - prior.logsf(0) - stats.norm.logpdf(-0.17, 0, 0.19))


@pytest.mark.parametrize("estimator", ["exact", "cmde"])
def test_rates(estimator):
    rate = {
        "data": {"values": {"k": 58}},
        "likelihood": "k ~ Binomial(100, p)",
        "focal": "p ~ Beta(4, 2)",
        "estimator": estimator,
    }
    point, near, far = run(
        rate, hypotheses={"any": "unconstrained", "fair": "p = 0.5", "near": "0.45 < p < 0.55", "far": "p > 0.99"}
    )
    prior, posterior = stats.beta(4, 2), stats.beta(62, 44)
    agrees(point, posterior.logpdf(0.5) - prior.logpdf(0.5))
    agrees(near, np.log(np.diff(posterior.cdf([0.45, 0.55])) / np.diff(prior.cdf([0.45, 0.55])))[0])
    agrees(far, posterior.logsf(0.99) - prior.logsf(0.99))


def test_a_null_on_the_edge_is_supported_or_ruled_out(folder):
    rate = {
        "likelihood": "k ~ Binomial(12, p)",
        "focal": "p ~ Beta(1, 1)",
        "hypotheses": {"any": "unconstrained", "always": "p = 1"},
    }
    agrees(run(rate, data={"values": {"k": 12}})[0], math.log(13))
    (folder / "edge.yaml").write_text(
        spec_text(rate, data={"values": {"k": 11}}, compare=["always vs any", "any vs always"])
    )
    found = cli("run", "edge.yaml", "--json").json()
    assert [(c["log_bf"], c["bf"]) for c in found["comparisons"]] == [("-inf", 0), ("inf", None)]
    assert [h["probability"] for h in found["hypotheses"]] == [1, 0]


def test_a_bayes_factor_past_a_double_has_only_its_log():
    found = reported(1000, 400)[0]
    assert found.bf is None and found.log_bf > 710


def test_a_nuisance_prior_that_depends_on_the_focal_parameter():
    """Marin and Robert (2010), section 1."""
    model = {
        "data": {"values": {"x": 2.5}},
        "likelihood": "x ~ Normal(psi, sqrt(theta))",
        "focal": "theta ~ InvGamma(1, 1)",
    }
    (found,) = run(
        model, nuisance="psi ~ Normal(0, sqrt(theta))", hypotheses={"H1": "unconstrained", "H0": "theta = 1"}
    )
    agrees(found, -special.gammaln(1.5) + 1.5 * math.log1p(2.5**2 / 4) - 2.5**2 / 4)


def test_one_observation_says_nothing_about_a_standardised_effect():
    agrees(run(data={"values": {"y": [3]}})[0], 0)


def test_exact_never_imports_numba():
    code = f"import sys, sdspec; sdspec.run({str(SPECS / 'anova.yaml')!r}).probabilities; print('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_an_estimate_outside_a_uniform_prior():
    model = {"data": {"values": {"y": 1.5}}, "likelihood": "y ~ Normal(delta, 0.4)", "focal": "delta ~ Uniform(0, 1)"}
    (found,) = run(model, hypotheses={"H0": "delta = 0", "H1": "unconstrained"})
    agrees(found, np.log(np.diff(stats.norm.cdf([0, 1], 1.5, 0.4))[0] / stats.norm.pdf(1.5, 0, 0.4)))


def test_a_vague_gamma_on_the_precision_is_close_to_jeffreys():
    model = {"likelihood": "y ~ Normal(delta / sqrt(p), 1 / sqrt(p))", "nuisance": "p ~ Gamma(1e-6, 1e-6)"}
    agrees(run(**model)[0], run()[0].log_bf, 1e-6)
