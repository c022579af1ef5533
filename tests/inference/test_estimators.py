import functools
import math

import numpy as np
import pytest
import references
from scipy import integrate, stats
from support import SLEEP, SPECS, agrees, cli, make, refusal, run, spec_text, table_of

import sdspec
from sdspec.inference.estimators import exact, importance
from sdspec.maths.sampling.diagnostics import Tail, mixing, pareto_shape, variance_of_mean

REGIONS = {"H0": "delta = 0", "H1": "unconstrained", "down": "delta < 0", "small": "abs(delta) < 0.2"}
SAMPLERS = ["cmde", "qcmde", "iwmde", "importance", "bridge", "chib", "verdinelli_wasserman", "marin_robert"]
MEAN, SD = np.mean(SLEEP), np.std(SLEEP, ddof=1)
STRONG = {"summary": {"y": {"n": 80, "mean": 2.5, "sd": 1}}}


@functools.cache
def right(n=10, mean=MEAN, sd=SD, effect=stats.cauchy.logpdf):
    ends = [(-np.inf, np.inf), (-np.inf, 0), (-0.2, 0.2)]
    return [references.one_sample_grid(n, mean, sd, effect, stats.halfcauchy.logpdf, *pair) for pair in ends]


def half_cauchy(**changes):
    return run(**{"nuisance": "sigma ~ HalfCauchy(1)", "hypotheses": REGIONS, **changes})


@pytest.mark.slow
@pytest.mark.parametrize("estimator", SAMPLERS)
def test_points_directions_and_intervals(estimator):
    for found, value in zip(half_cauchy(estimator=estimator), right(), strict=True):
        assert found.estimator == estimator and found.error <= 0.005
        agrees(found, value)


@pytest.mark.parametrize("estimator", ["auto", "qcmde", "iwmde"])
def test_a_prior_that_is_not_conjugate(estimator):
    found = half_cauchy(focal="delta ~ Logistic(0, 1)", estimator=estimator, sampling={"precision": 0.009})
    for comparison, value in zip(found, right(effect=stats.logistic.logpdf), strict=True):
        assert comparison.estimator != "cmde"
        agrees(comparison, value)


def test_the_sleep_example():
    first, *_ = sdspec.run(SPECS / "sleep.yaml").comparisons
    assert first.estimator == "cmde" and first.error <= 0.0003
    agrees(first, -right(mean=MEAN / SD, sd=1)[0])


def test_a_truncated_prior_and_a_null_shared_by_two_sets_of_priors():
    hypotheses = {
        "H0": "delta = 0",
        "H1": "unconstrained",
        "own": {"priors": "delta ~ Cauchy(0, 1, lower=-0.2, upper=0.2)"},
    }
    for found, value in zip(half_cauchy(hypotheses=hypotheses, estimator="cmde"), right()[::2], strict=True):
        agrees(found, value)


def test_a_shared_parent_puts_the_ratio_inside_the_average():
    model = {"likelihood": "y ~ Normal(delta, sigma)", "focal": "delta ~ Cauchy(0, sigma)", "estimator": "cmde"}
    agrees(half_cauchy(**model, hypotheses={"H0": "delta = 0", "H1": "unconstrained"})[0], right()[0])


def test_auto_rescues_strong_evidence_and_says_so():
    for found, value in zip(half_cauchy(data=STRONG), right(80, 2.5, 1), strict=True):
        assert found.estimator == "importance" and "CMDE was tried and set aside" in found.reason and not found.warnings
        agrees(found, value)


def test_a_forced_cmde_that_fails_exits_4(folder):
    (folder / "strong.yaml").write_text(spec_text(data=STRONG, estimator="cmde"))
    done = cli("run", "strong.yaml", "--json", "--out", "result.json")
    (found,) = done.json()["comparisons"]
    assert (done.code, found["estimator"], found["trusted"]) == (4, "cmde", False)
    assert "cannot be trusted" in found["warnings"][0] and (folder / "result.json").exists()
    assert "Do not report it" in cli("run", "strong.yaml").out
    with pytest.warns(RuntimeWarning, match="cannot be trusted"):
        assert sdspec.run("strong.yaml").probabilities is None


@pytest.mark.parametrize("estimator", ["auto", "bridge", "chib", "verdinelli_wasserman", "marin_robert"])
def test_a_null_with_a_nuisance_prior_of_its_own(estimator):
    model = {
        "data": {"values": {"x": 1.0}},
        "likelihood": "x ~ Normal(psi, sqrt(theta))",
        "focal": "theta ~ InvGamma(3, 3)",
    }
    hypotheses = {"H1": "unconstrained", "H0": {"where": "theta = 1", "priors": "psi ~ Normal(0.5, 0.7)"}}
    (found,) = run(model, nuisance="psi ~ Normal(0, sqrt(theta))", hypotheses=hypotheses, estimator=estimator)
    agrees(found, stats.norm.logpdf(1, 0.5, math.hypot(1, 0.7)) - stats.t.logpdf(1, 6, scale=math.sqrt(2)))
    assert (estimator == "marin_robert") == ("log_ratio_reverse" in found.diagnostics)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", SAMPLERS)
@pytest.mark.parametrize("mean", [0.3, 1.2])
def test_errors_are_honest(estimator, mean):
    """A small version of benchmarks/calibration.py. With true coverage of 93%, 9 misses in 30 have a chance of 1e-4."""
    data, value = {"summary": {"y": {"n": 20, "mean": mean, "sd": 1}}}, references.jzs(mean * math.sqrt(20), 20, 19, 1)
    found = [
        run(data=data, estimator=estimator, sampling={"draws": 600, "warmup": 100}, seed=seed)[0] for seed in range(30)
    ]
    assert sum(c.trusted and abs(c.log_bf - value) > 1.96 * c.error for c in found) < 9
    assert mean > 1 or sum(c.trusted for c in found) > 25


def test_a_limit_on_draws_is_reported():
    (found,) = run(estimator="cmde", sampling={"precision": 1e-5, "max_draws": 2000})
    assert found.diagnostics["draws"] == 8000 and "limit" in found.warnings[0]


def power_pose(estimator):
    table = table_of("power-pose.csv")
    design = np.column_stack([np.ones(12), (table["familiar"] == "yes") - 0.5]) / table["se"][:, None]
    covariance = np.linalg.inv(design.T @ design)
    found = sdspec.run(SPECS / "meta-regression.yaml", estimator=estimator).comparisons
    assert all(c.approximate and "approximation" in c.warnings[-1] for c in found)
    return found[1].log_bf, covariance @ design.T @ (table["effect"] / table["se"]), covariance


def test_normal_likelihood():
    found, (_, beta), covariance = power_pose("normal_likelihood")
    likelihood = stats.norm(beta, covariance[1, 1] ** 0.5).pdf
    whole = integrate.quad(lambda b: likelihood(b) * stats.cauchy.pdf(b, 0, 0.5**0.5), -5, 5)[0]
    assert found == pytest.approx(math.log(whole / likelihood(0)), abs=1e-5)


def test_bic_and_jeffreys():
    for estimator in ("bic", "jeffreys"):
        found, (_, beta), covariance = power_pose(estimator)
        assert found == pytest.approx((beta**2 / covariance[1, 1] - math.log(12)) / 2, abs=1e-5)


def test_laplace():
    found, (alpha, beta), covariance = power_pose("laplace")
    prior, reduced = stats.cauchy(0, 0.5**0.5).logpdf, alpha - covariance[0, 1] / covariance[1, 1] * beta
    assert found == pytest.approx(
        prior(alpha) + prior(beta) - prior(reduced) - stats.norm.logpdf(0, beta, covariance[1, 1] ** 0.5), abs=1e-5
    )


@pytest.mark.parametrize(
    ("estimator", "bias"), [("normal_posterior", 0), ("logspline", 0.03), ("kde", 0.03), ("counting", 0)]
)
def test_estimates_from_draws_of_a_normal_posterior(estimator, bias):
    """The kernel's bias, h^2 f'' / 2f, is under 0.01 here; the allowance is for it and for the spline's few knots."""
    model = {"data": {"values": {"y": 1.0}}, "likelihood": "y ~ Normal(delta, 1)", "focal": "delta ~ Normal(0, 1)"}
    hypotheses = {"H1": "unconstrained", "down": "delta < 0"} | ({} if estimator == "counting" else {"H0": "delta = 0"})
    posterior = stats.norm(0.5, 0.5**0.5)
    rights = (posterior.logcdf(0) - math.log(0.5), posterior.logpdf(0) - stats.norm.logpdf(0))
    for found, value in zip(
        run(model, hypotheses=hypotheses, estimator=estimator, sampling={"draws": 10_000}), rights, strict=False
    ):
        assert found.approximate and found.trusted and abs(found.log_bf - value) < 4 * found.error + bias


def test_a_density_far_past_the_draws_is_not_trusted():
    assert not run(data=STRONG, estimator="logspline", sampling={"draws": 2000})[0].trusted


def test_a_plain_density_ratio_is_refused_where_it_answers_another_question():
    assert "parents are shared" in refusal(
        likelihood="y ~ Normal(delta, sigma)", focal="delta ~ Cauchy(0, sigma)", estimator="kde"
    )


def test_cross_check(folder):
    (folder / "plan.yaml").write_text(spec_text(sampling={"precision": 0.02}))
    done = cli("run", "plan.yaml", "--cross-check", "--json")
    rows = {row["estimator"]: row for row in done.json()["cross_check"]}
    assert done.code == 0 and set(rows) >= {"exact", *SAMPLERS, "bic", "logspline"} and "counting" not in rows
    assert not any(row["disagrees"] for row in rows.values())


def test_cross_check_flags_a_disagreement(folder, monkeypatch):
    from dataclasses import replace

    from sdspec.inference import crosscheck
    from sdspec.inference.integrate.estimate import Estimate

    honest = importance.ESTIMATOR
    wrong = replace(
        honest,
        estimate=lambda session, pairs: {p: e + Estimate(0.5) for p, e in honest.estimate(session, pairs).items()},
    )
    monkeypatch.setattr(importance, "ESTIMATOR", wrong)
    monkeypatch.setattr(crosscheck, "all_estimators", lambda: (exact.ESTIMATOR, wrong))
    (folder / "plan.yaml").write_text(spec_text())
    done = cli("run", "plan.yaml", "--cross-check")
    assert done.code == 4 and "DISAGREES" in done.out


def test_posterior_probabilities_follow_the_prior_odds():
    hypotheses = {"H0": "delta = 0", "up": "delta > 0", "down": "delta < 0"}
    found = sdspec.run(
        make(hypotheses=hypotheses, compare="up vs down", prior_odds={"H0": 2, "up": 1, "down": 1})
    ).probabilities
    assert found["H0"] == pytest.approx(1 / (1 + math.exp(references.jzs(references.t_of(SLEEP), 10, 9, 1))))
    assert sum(found.values()) == pytest.approx(1)


def test_posterior_summaries(folder):
    rate = {"data": {"values": {"k": 3}}, "likelihood": "k ~ Binomial(20, p)", "focal": "p ~ Beta(2, 2)"}
    (folder / "rate.yaml").write_text(spec_text(rate, hypotheses={"H0": "p = 0.5", "H1": "unconstrained"}))
    (found,) = cli("run", "rate.yaml", "--json").json()["posterior"]
    assert [found[key] for key in ("median", "lower", "upper")] == pytest.approx(
        stats.beta(5, 19).ppf([0.5, 0.025, 0.975]), abs=3e-4
    )


def test_errors_allow_for_autocorrelation():
    from scipy.signal import lfilter

    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 20_000)))
    assert variance_of_mean(series) == pytest.approx(25 / series.size, rel=0.15)
    assert mixing(series)[0] < 1.01 < 1.2 < mixing(series + 2 * np.arange(4)[:, None])[0]


def test_a_heavy_tail_adds_what_the_sample_has_not_seen():
    """Terms u^-k, of which none past the 1 - 1 / n quantile was drawn: the mean lacks their excess over it."""
    k, n = 0.75, 10_000
    largest, mean = n**k, 1 / (1 - k)
    lacking = integrate.quad(lambda x: x ** (-1 / k), largest, np.inf)[0]
    assert Tail(k, 1000.0, largest / (n * mean), n).unseen_share() == pytest.approx(lacking / mean, rel=1e-4)
    assert Tail(0.3, 1000.0, 0.01, n).unseen_share() == Tail(k, 1000.0, 5 / n, n).unseen_share() == 0


def test_the_pareto_shape_is_recovered():
    largest = np.sort(np.log(stats.pareto(1 / 0.8).rvs(3000, random_state=0)))
    assert pareto_shape(largest) == pytest.approx(0.8, abs=4 * 1.8 / math.sqrt(3000))


def test_a_comparison_does_not_depend_on_which_others_are_made():
    model = {
        "data": {"values": {"y1": 0.4, "y2": 1.0, "y3": -0.3}},
        "likelihood": [f"y{i} ~ Normal({name}, 1)" for i, name in enumerate("abc", 1)],
        "focal": "a, b, c ~ Laplace(0, 1)",
        "hypotheses": {"all": "unconstrained", "two": "(a, b) = 0", "three": "(a, b, c) = 0"},
    }
    for estimator in ("importance", "normal_likelihood"):
        assert run(model, estimator=estimator)[1] == run(model, estimator=estimator, compare="three vs all")[0]
