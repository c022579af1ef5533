"""Selection as an option of a likelihood, and effects with several forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import agrees, cli, make, refusal, run, spec_text

import sdspec
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import Constant, Variable
from sdspec.model.laws.derived_laws import draw_from
from sdspec.model.laws.selection import selected
from sdspec.model.laws.single_laws import LAWS

Y = np.array([2.3, 2.1, 0.4, 3.0, -0.2, 1.96])
SELECTED = {
    "data": {"values": {"y": Y}},
    "likelihood": "y ~ Normal(mu, 1, edges=[0, 1.96], chances=[0.1, 0.4, 1])",
    "focal": "mu ~ Normal(0, 2)",
    "hypotheses": {"H0": "mu = 0", "H1": "unconstrained"},
}


def likelihood(law, edges, chances, y=Y):
    masses = np.diff([0, *law.cdf(edges), 1])
    return np.prod(law.pdf(y) * np.array(chances)[np.searchsorted(edges, y, side="right")] / (masses @ chances))


def over_prior(function, prior=stats.norm(0, 2), ends=(-12, 12)):  # noqa: B008
    return integrate.quad(lambda value: function(value) * prior.pdf(value), *ends, epsabs=0)[0]


@pytest.mark.parametrize(
    ("call", "law"),
    [
        ("Normal(mu, 1", stats.norm),
        ("Logistic(mu, 1", stats.logistic),
        ("StudentT(4, mu, 1", lambda mu: stats.t(4, mu)),
    ],
)
def test_selection_against_quadrature(call, law):
    def at(mu):
        return likelihood(law(mu), [0, 1.96], [0.1, 0.4, 1])

    (found,) = run(SELECTED, likelihood=f"y ~ {call}, edges=[0, 1.96], chances=[0.1, 0.4, 1])")
    agrees(found, math.log(over_prior(at) / at(0)))


def test_a_chance_of_zero_is_a_truncation_however_far_out():
    base = SELECTED | {"data": {"values": {"y": [1.97]}}, "focal": "mu ~ Cauchy(0, 20)"}
    (cut,) = run(base, likelihood="y ~ Normal(mu, 1, lower=1.96)")
    agrees(run(base, likelihood="y ~ Normal(mu, 1, edges=[1.96], chances=[0, 1])")[0], cut.log_bf, cut.error)


def test_a_bin_far_from_the_mean_keeps_its_digits():
    mean = Variable("mean", None, "focal")
    density = selected(LAWS["Normal"], 2).log_density(Constant(2.5), mean, *map(Constant, (1, 2, 1e-200, 1)))
    means = np.array([-20.0, 0, 2, 30])
    right = stats.norm.logpdf(2.5, means) - stats.norm.logsf(2, means)
    np.testing.assert_allclose(evaluate(density, {"mean": means[None]})[0], right, atol=1e-9)


@pytest.mark.parametrize("estimator", ["auto", "bridge"])
def test_an_unknown_chance(estimator):
    def at(mu):
        return integrate.fixed_quad(np.vectorize(lambda w: likelihood(stats.norm(mu), [1.96], [w, 1])), 0, 1, n=30)[0]

    keys = {"likelihood": "y ~ Normal(mu, 1, edges=[1.96], chances=[w, 1])", "nuisance": "w ~ Beta(1, 1)"}
    grid = np.linspace(-5, 6, 45)
    right = math.log(integrate.trapezoid([at(mu) * stats.norm.pdf(mu, 0, 2) for mu in grid], grid) / at(0))
    agrees(run(SELECTED, estimator=estimator, sampling={"precision": 0.01}, **keys)[0], right, 1e-3)


def test_draws_under_selection():
    count = 4000
    arguments = np.array([0.5, 1, 0, 2, 0.1, 0.4, 1])
    draws = draw_from(selected(LAWS["Normal"], 3), np.random.default_rng(0), (count,), arguments)
    cuts = np.array([-0.5, 0, 1, 2, 2.5])
    masses = np.diff([0, *stats.norm.cdf(cuts, 0.5), 1]) * [0.1, 0.1, 0.4, 0.4, 1, 1]
    right = np.cumsum(masses)[:-1] / masses.sum()
    assert np.abs((draws[:, None] < cuts).mean(axis=0) - right).max() < 4 * 0.5 / math.sqrt(count)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("edges=[0]", "needs `chances`"),
        ("edges=[0], chances=[1, 2, 3]", "2 bins, but there are 3 chances"),
        ("edges=0, chances=[1, 2]", "list in [ ]"),
        ("edges=[1, 0], chances=[1, 2, 3]", "should rise"),
        ("edges=[0], chances=[-1, 1]", "0 or more"),
        ("edges=[0], chances=[0, 1]", "chance is 0 in"),
        ("edges=[mu], chances=[0.5, 1]", "only data and constants"),
        ("edges=[0], chances=[mu, 1]", "do not ensure"),
        ("edges=[0], chances=[0.5, 1], censored=y > 2", "beside selection"),
    ],
)
def test_refusals_of_selection(options, words):
    assert words in refusal(SELECTED, likelihood=f"y ~ Normal(mu, 1, {options})")


FORMS = {
    "data": {"values": {"y": Y}},
    "define": "scale = 1",
    "likelihood": "y ~ Normal(mu, scale)",
    "focal": "mu ~ Normal(0, 2)",
    "models": {
        "effects": {"shift": "mu"},
        "forms": {
            "shift": {"narrow": "mu ~ Normal(0, 0.5)", "positive": {"priors": "mu ~ HalfNormal(2)", "weight": 3}},
            "noise": {"double": "scale = 2", "triple": "scale = 3"},
        },
        "prior": "Bernoulli(0.3)",
    },
}


def test_forms_are_weighed_by_their_shares():
    def evidence(scale, prior):
        at = lambda mu: stats.norm.pdf(Y, mu, scale).prod()  # noqa: E731
        return over_prior(at, prior, (max(prior.support()[0], -12), 12)) if prior else at(0)

    shifts = {None: (None, 0.7), "narrow": (stats.norm(0, 0.5), 0.3 / 4), "positive": (stats.halfnorm(0, 2), 0.9 / 4)}
    noises = {None: (1, 0.7), "double": (2, 0.15), "triple": (3, 0.15)}
    joint = np.array([[w * v * evidence(scale, prior) for scale, v in noises.values()] for prior, w in shifts.values()])
    result = sdspec.run(make(FORMS))
    for found, sums in zip(result.comparisons, (joint.sum(axis=1), joint.sum(axis=0)), strict=True):
        agrees(found, math.log(sums[1:].sum() / sums[0] * 0.7 / 0.3))
    record = result.to_dict()
    assert record["model_count"] == 9
    assert [row["prior"] for row in record["forms"]] == pytest.approx([0.075, 0.225, 0.15, 0.15])
    assert record["forms"][1]["probability"] == pytest.approx(joint[2].sum() / joint.sum())
    assert record["models"][0]["forms"] == {"shift": "positive"}


def test_a_hypothesis_beside_forms_has_the_specs_own_priors():
    beside = run(FORMS, hypotheses=SELECTED["hypotheses"])[0]
    agrees(beside, run(FORMS, hypotheses=SELECTED["hypotheses"], models=None)[0].log_bf)


@pytest.mark.parametrize(
    ("forms", "words"),
    [
        ({"a": {"x": "scale = 2"}, "b": {"y": "scale = 3"}}, "forms of both `a` and `b` set `scale`"),
        ({"a": {"x": ["scale = s", "s ~ Jeffreys()"]}}, "improper"),
        ({"a": {"x": "s ~ Normal(0, 1)"}}, "does not depend on it"),
        ({"a": {"x": {"priors": "scale = 2", "weight": 0}}}, "greater than 0"),
        ({"a": {}}, "should not be empty"),
        ({}, "`effects` is missing"),
    ],
)
def test_refusals_of_forms(forms, words):
    assert words in refusal(FORMS, models={"forms": forms})


def test_forms_are_explained_locked_and_verified(folder):
    text = spec_text(FORMS, likelihood="y ~ Normal(mu, scale, edges=[2], chances=[0.5, 1])")
    (folder / "plan.yaml").write_text(text)
    explained = " ".join(cli("explain", "plan.yaml").out.split())
    assert "shift positive 0.75 mu ~ HalfNormal(2)" in explained and "falls into bins at `[2]`" in explained
    assert cli("lock", "plan.yaml").code == 0
    assert cli("run", "plan.yaml", "--out", "result.json", "--report", "report.html").code == 0
    assert cli("verify", "result.json").code == 0
    (folder / "plan.yaml").write_text(text.replace("scale = 3", "scale = 4"))
    assert "`scale` in the form `triple` of `noise` changed from scale = 3" in cli("run", "plan.yaml").err
