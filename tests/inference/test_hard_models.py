"""Models at the edges of floating point, of an argument's range and of smoothness, against independent values."""

import math

import brute_force
import numpy as np
import pytest
import random_specs
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from support import agrees, make, refusal, run

import sdspec
from sdspec.inference.integrate import evidence
from sdspec.inference.integrate.estimate import Estimate
from sdspec.maths.special import vectorised as own_special
from sdspec.maths.special.wide_numbers import Wide
from sdspec.model.laws.calls import LAW_NAMES

POINT = {"H0": "b = 0", "H1": "unconstrained"}


def on_grid(log_f, *centres, cuts=()):
    return brute_force.integrate(log_f, [brute_force.first_edges([c], -np.inf, np.inf, cuts) for c in centres])


def median_of(fields):
    return sdspec.run(make(fields))._analysis.posterior.intervals()[0].median


@given(st.floats(-1e6, -40))
def test_wide_numbers_keep_their_distance_from_zero_and_one(log):
    with np.errstate(all="ignore"):
        tiny = Wide.exp(np.array([log]))
        found = [np.log(tiny), np.log1p(-(1 - tiny)), np.log((2 * tiny - 1 + 1) / 2), -np.log(1 / tiny)]
        found += [np.log(np.sqrt(tiny * tiny)), -special.gammaln(tiny)]
        np.testing.assert_allclose([np.asarray(value)[0] for value in found], log, rtol=1e-12)
        assert (tiny < 2 * tiny).all() and (1 - tiny > 1 - 2 * tiny).all()


@pytest.mark.slow
@pytest.mark.parametrize("counts", [(3, 9), (0, 2), (0, 0)])
def test_an_order_under_vague_gamma_priors(counts):
    """l1 / (l1 + l2) is beta, before and after the data."""
    a, (first, second) = 0.001, counts
    fields = {
        "data": {"values": {"k1": first, "k2": second}},
        "likelihood": ["k1 ~ Poisson(l1)", "k2 ~ Poisson(l2)"],
        "focal": f"l1, l2 ~ Gamma({a}, {a})",
        "hypotheses": {"H1": "unconstrained", "less": "l1 < l2", "twice": "l2 > 2 * l1"},
    }
    for found, share in zip(run(fields), (1 / 2, 1 / 3), strict=True):
        agrees(found, math.log(special.betainc(a + first, a + second, share) / special.betainc(a, a, share)))


def test_an_order_under_priors_that_pile_up_at_one():
    fields = {
        "data": {"values": {"k1": 10, "k2": 5}},
        "likelihood": ["k1 ~ Binomial(10, p1)", "k2 ~ Binomial(10, p2)"],
        "focal": "p1, p2 ~ Beta(0.01, 0.01)",
        "hypotheses": {"H1": "unconstrained", "less": "p1 < p2"},
    }
    below = integrate.quad(lambda p: stats.beta.cdf(p, 10.01, 0.01) * stats.beta.pdf(p, 5.01, 5.01), 0, 1)[0]
    agrees(run(fields)[0], math.log(2 * below))


def test_an_order_among_shares_of_which_the_last_is_all_but_zero():
    fields = {
        "data": {"values": {"seen": [5, 2, 0, 0], "kind": ["a", "b", "c", "d"]}},
        "likelihood": "seen ~ Multinomial(p[kind])",
        "focal": "p[kind] ~ Dirichlet(0.01)",
        "hypotheses": {"H1": "unconstrained", "more": "p[a] > p[b]"},
    }
    agrees(run(fields)[0], math.log(2 * special.betainc(2.01, 5.01, 0.5)))


@pytest.mark.slow
@pytest.mark.parametrize(("more", "less", "times"), [("d", "b", 2), ("a", "d", 2), ("d", "c", 0.3)])
def test_a_ratio_of_shares_with_the_last_under_a_sparse_prior(more, less, times):
    """Any two shares of a Dirichlet, over their sum, follow a beta law."""
    seen = {"a": 1, "b": 4, "c": 2, "d": 5}
    fields = {
        "data": {"values": {"seen": [*seen.values()], "kind": [*seen]}},
        "likelihood": "seen ~ Multinomial(p[kind])",
        "focal": "p[kind] ~ Dirichlet(0.01)",
        "hypotheses": {"H1": "unconstrained", "more": f"p[{more}] > {times} * p[{less}]"},
    }
    after, before = (stats.beta.sf(times / (1 + times), k * seen[more] + 0.01, k * seen[less] + 0.01) for k in (1, 0))
    agrees(run(fields)[0], math.log(after / before))


def test_a_vague_prior_on_an_sd_that_the_data_let_vanish():
    y, se = np.array([0.3, 0.1, 0.5, 0.9, -0.2]), 0.2

    def log_f(t, mean_variance):
        variance = se**2 + np.exp(2 * np.minimum(t, 50))
        spread = np.square(y - y.mean()).sum() / variance + y.mean() ** 2 / (mean_variance + variance / 5)
        return 0.001 * (t - np.exp(t)) - 2 * np.log(variance) - (np.log(5 * mean_variance + variance) + spread) / 2

    right = on_grid(lambda t: log_f(t, 1), (0, 1)).log_value - on_grid(lambda t: log_f(t, 0), (0, 1)).log_value
    fields = {"data": {"values": {"y": y, "id": [*"abcde"]}}, "focal": "b ~ Normal(0, 1)", "hypotheses": POINT}
    vague = "tau ~ Gamma(0.001, 0.001)"
    agrees(run(fields, likelihood="y ~ Normal(b, sqrt(0.2^2 + tau^2))", nuisance=vague)[0], right, 1e-6)
    agrees(
        run(fields, likelihood="y ~ Normal(b + u[id], 0.2)", nuisance=[vague, "u[id] ~ Normal(0, tau)"])[0], right, 1e-6
    )
    # Centred on b, so small an sd is lost to rounding, and that must be said.
    assert "cannot be computed" in refusal(
        fields, likelihood="y ~ Normal(u[id], 0.2)", nuisance=[vague, "u[id] ~ Normal(b, tau)"]
    )


@pytest.mark.parametrize(("lost", "words"), [("less", "prior probability"), ("H1", "posterior probability")])
def test_shares_that_do_not_add_up_are_flagged(monkeypatch, lost, words):
    whole = evidence.integral

    def with_a_loss(session, model, piece, method, precision, purpose):
        hit = purpose[:2] == ("prior", lost) or purpose[0] == lost == "H1"
        return whole(session, model, piece, method, precision, purpose) - Estimate(0.2 * hit)

    monkeypatch.setattr(evidence, "integral", with_a_loss)
    fields = {
        "data": {"values": {"k1": 3, "k2": 9}},
        "likelihood": ["k1 ~ Poisson(l1)", "k2 ~ Poisson(l2)"],
        "focal": ["l1 ~ Gamma(2, 1)", "l2 ~ Gamma(3, 1)"],
        "hypotheses": {"H1": "unconstrained", "less": "l1 < l2", "more": "not less"},
    }
    assert all(not found.trusted and words in found.warnings[0] for found in run(fields))


def test_beyond_an_arguments_range_the_likelihood_is_zero():
    fields = {
        "data": {"values": {"k": 0}},
        "likelihood": "k ~ Binomial(400, p)",
        "focal": "p ~ Normal(0.1, 0.025)",
        "hypotheses": {"H0": "p = 0.01", "H1": "unconstrained"},
    }
    whole = on_grid(
        lambda p: np.where(p > 0, 400 * np.log1p(-p), -np.inf) + stats.norm.logpdf(p, 0.1, 0.025), (0, 0.01), cuts=[0]
    )
    (found,) = run(fields)
    agrees(found, whole.log_value - 400 * math.log(0.99), 1e-6)
    assert "edge of its range" in found.warnings[0]
    assert whole.below(median_of(fields)) == pytest.approx(0.5, abs=0.005)
    assert run(fields, data={"values": {"k": 40}})[0].warnings == []


def test_a_product_that_can_pass_one():
    fields = {
        "data": {"values": {"k1": 78, "k2": 150}},
        "likelihood": ["k1 ~ Binomial(150, p)", "k2 ~ Binomial(150, p * exp(b))"],
        "focal": "b ~ Normal(0, 0.15)",
        "nuisance": "p ~ Beta(40, 40)",
        "hypotheses": POINT,
    }

    # The integral over b up to -log p is that of a normal tilted by exp(150 b).
    def tilted(p):
        return stats.beta.logpdf(p, 268, 112) + special.log_ndtr((-np.log(p) - 150 * 0.15**2) / 0.15)

    (found,) = run(fields)
    agrees(found, on_grid(tilted, (0.6, 0.03)).log_value + (150 * 0.15) ** 2 / 2, 1e-6)
    assert "edge of its range" in found.warnings[0]


@pytest.mark.parametrize(("n", "mean", "df", "scale"), [(10, 30, 8, 0.2), (30, 20.5, 30, 0.1), (12, 300, 10, 0.1)])
@pytest.mark.parametrize("estimator", ["auto", "importance"])
def test_a_prior_in_conflict_with_the_data(n, mean, df, scale, estimator):
    def log_f(b, t):
        squares = (n - 1 + n * (mean - b) ** 2) * np.exp(-2 * t)
        return -(n - 1) * t - squares / 2 - np.logaddexp(0, 2 * t)

    edges = brute_force.first_edges([(0, scale), (mean, 0.3)], -np.inf, np.inf)
    sds = brute_force.first_edges([(0, 0.3), (np.log(mean), 0.3)], -np.inf, np.inf)
    whole = brute_force.integrate(lambda b, t: log_f(b, t) + stats.t.logpdf(b, df, 0, scale), [edges, sds])
    fields = {
        "data": {"summary": {"y": {"n": n, "mean": mean, "sd": 1}}},
        "likelihood": "y ~ Normal(b, sigma)",
        "focal": f"b ~ StudentT({df}, 0, {scale})",
        "nuisance": "sigma ~ HalfCauchy(1)",
        "hypotheses": POINT,
        "estimator": estimator,
    }
    agrees(run(fields)[0], whole.log_value - brute_force.integrate(lambda t: log_f(0, t), [sds]).log_value, 1e-4)
    assert whole.below(median_of(fields)) == pytest.approx(0.5, abs=0.03)


def test_chains_that_cannot_pass_between_peaks_are_not_trusted_or_summarised():
    fields = {
        "data": {"summary": {"y": {"n": 10, "mean": 30, "sd": 1}}},
        "likelihood": "y ~ Normal(b, sigma)",
        "focal": "b ~ StudentT(8, 0, 0.2)",
        "nuisance": "sigma ~ HalfCauchy(1)",
        "hypotheses": POINT,
    }
    with pytest.warns(RuntimeWarning):
        result = sdspec.run(make(fields, estimator="cmde", sampling={"draws": 500}))
    assert any("separate peaks" in warning for warning in result.comparisons[0].warnings)
    assert not result._analysis.session.draws


@pytest.mark.parametrize(("count", "step"), [(40, 1.0), (300, 0.5), (1500, 0.0), (1500, 3.0)])
def test_a_change_point_is_a_sum_over_its_places(count, step):
    t = np.arange(1, count + 1)
    y = np.round(np.random.default_rng(count).normal(step * (t > count / 3)), 2)
    fields = {
        "data": {"values": {"t": t, "y": y}},
        "likelihood": "y ~ Normal(mu + b * sigma * (t > tau), sigma)",
        "focal": "b ~ Normal(0, 1)",
        "nuisance": ["mu ~ Flat()", "sigma ~ Jeffreys()", f"tau ~ Uniform(1, {count})"],
        "hypotheses": POINT,
    }
    before, centred = t[:-1], y - y.mean()
    spread = 1 + before * (count - before) / count
    explained = np.cumsum(centred)[:-1] ** 2 / spread / (centred @ centred)
    right = special.logsumexp(-np.log(spread) / 2 - (count - 1) / 2 * np.log1p(-explained)) - math.log(count - 1)
    (found,) = run(fields)
    assert found.estimator == "exact" and abs(found.log_bf - right) <= found.error < 1e-6


def test_a_window_that_no_scan_would_find():
    y = np.array([99.3, 100.8, 100.1])
    fields = {"data": {"values": {"y": y}}, "likelihood": "y ~ Uniform(b - 1, b + 1)", "focal": "b ~ Normal(0, 100)"}
    (found,) = run(fields, hypotheses={"H0": "b = 100", "H1": "unconstrained"})
    assert abs(found.log_bf - math.log(np.diff(stats.norm.cdf([99.8, 100.3], 0, 100))[0])) <= found.error < 1e-6


@pytest.mark.parametrize("start", [0, 2015, 1.7e9])
def test_a_one_sided_trend_does_not_depend_on_where_time_starts(start):
    counts, x = np.array([24, 27, 30, 36, 40]), np.arange(5)

    def log_f(b):
        shares = special.log_softmax(np.multiply.outer(b, x), axis=-1) + math.log(5)
        return np.where(b > 0, shares @ counts + stats.halfnorm.logpdf(b, 0, 0.2), -np.inf)

    fields = {
        "data": {"values": {"x": x + start, "k": counts}},
        "likelihood": "k ~ Poisson(exp(a + b * x))",
        "focal": "b ~ Normal(0, 0.2)",
        "nuisance": "a ~ Flat()",
        "hypotheses": {"H0": "b = 0", "up": "b > 0"},
    }
    agrees(run(fields)[0], on_grid(log_f, (0.1, 0.1), cuts=[0]).log_value, 1e-6)


@pytest.mark.parametrize("prior", ["Uniform(0.2, 0.8)", "Normal(0.5, 1e4, lower=0.2, upper=0.8)"])
def test_a_point_null_outside_the_prior(prior):
    fields = {
        "data": {"values": {"m": 0.4}},
        "likelihood": "m ~ Normal(b, 0.15)",
        "focal": f"b ~ {prior}",
        "hypotheses": POINT,
    }
    inside = np.diff(stats.norm.cdf([0.2, 0.8], 0.4, 0.15))[0] / 0.6
    agrees(run(fields)[0], math.log(inside / stats.norm.pdf(0.4, 0, 0.15)))
    assert "no ordinate" in refusal(fields, estimator="kde")


@pytest.mark.parametrize("likelihood", ["k ~ Binomial(9, b)", "k ~ Poisson(1 - b)", "k ~ Normal(sqrt(1 - b), 1)"])
def test_a_point_null_at_which_the_law_does_not_exist(likelihood):
    fields = {"data": {"values": {"k": 3}}, "likelihood": likelihood, "focal": "b ~ Beta(1, 1)"}
    assert "the hypothesis `H0`" in refusal(fields, hypotheses={"H0": "b = 1.5", "H1": "unconstrained"})


def test_a_point_on_a_slope_with_a_joint_prior():
    x, y = np.array([0.3, -1.1, 0.7]), np.array([0.2, 0.4, -0.1])
    fields = {
        "data": {"values": {"x": x, "y": y}},
        "likelihood": "y ~ Normal(b * x, 1)",
        "focal": "b ~ GPrior(0.5, [x])",
    }
    whole = stats.multivariate_normal.logpdf(y, cov=np.eye(3) + 0.5 * np.outer(x, x) / (x @ x))
    for point in (-0.238, 0.1, 0.77):
        found = run(fields, hypotheses={"H0": f"b = {point}", "H1": "unconstrained"})[0]
        agrees(found, whole - stats.norm.logpdf(y, point * x).sum())


@pytest.mark.parametrize("name", ["log_gamma_cdf", "log_gamma_sf", "log_t_cdf", "log_beta_cdf"])
def test_no_tail_area_raises(name):
    odd = np.array([0, 5e-324, 1e-300, 1e-5, 1, 1e5, 1e300, np.inf, np.nan, -1])
    a, b, x = np.meshgrid(odd, odd, np.append(odd, -1e200))
    with np.errstate(all="ignore"):
        found = getattr(own_special, name)(*((a, b, x, 1 - x) if "beta" in name else (a, x)))
    assert not (found > 1e-9).any()


def test_censored_gamma_times_with_a_free_shape():
    t, censored = np.array([6, 7, 10, 13, 22, 9, 17, 25, 34]), np.arange(9) > 4

    def log_f(shape, rate):
        law = stats.gamma(np.exp(shape)[..., None], scale=np.exp(-rate)[..., None])
        return np.where(censored, np.log(law.sf(t)), law.logpdf(t)).sum(axis=-1) + rate - np.exp(rate)

    whole = on_grid(lambda shape, rate: log_f(shape, rate) + stats.norm.logpdf(shape), (0, 0.5), (-3, 0.5))
    fields = {
        "data": {"values": {"t": t, "c": censored * 1}},
        "likelihood": "t ~ Gamma(shape, rate, censored=c)",
        "focal": "shape ~ LogNormal(0, 1)",
        "nuisance": "rate ~ Exponential(1)",
        "hypotheses": {"H0": "shape = 1", "H1": "unconstrained"},
    }
    agrees(run(fields)[0], whole.log_value - on_grid(lambda rate: log_f(np.zeros(1), rate), (-3, 0.5)).log_value, 1e-4)


def test_the_random_specs_cover_every_law():
    # `Independent` has more dimensions than brute force takes, and is tested against its closed form.
    assert {*random_specs.LAWS, *random_specs.OTHER_LAWS, "Independent"} == set(LAW_NAMES)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(random_specs.KINDS)))
def test_random_specs_against_brute_force(seed):
    verdict, seen = random_specs.judge(seed)
    assert verdict in ("agrees", "void"), seen
