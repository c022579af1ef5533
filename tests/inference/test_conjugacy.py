"""The self-check: a move changes the joint and the conditional log density by the same amount."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import problem

from sdspec.inference.conjugacy.pairs import BETA_PAIRS, POWER_PAIRS, find_conditional
from sdspec.inference.conjugacy.sweeps import plan_sweep
from sdspec.model.graph.factors import Density
from sdspec.model.laws.simulation import draw_priors

VALUES = {
    "y": [0.5, 1.5, 2.0, 0.9],
    "k": [1, 0, 3, 2],
    "b": [1, 0, 1, 1],
    "g": ["u", "v", "u", "w"],
    "c": ["p", "q", "r", "s"],
}
RULES = [
    ("y ~ Normal(1 + t * k, 2)", "t ~ Normal(1, 2)", None, "normal"),
    ("y ~ Normal((2 * s) * (t / 2), s)", "t ~ Cauchy(0, 1, lower=0)", "s ~ HalfCauchy(1)", "normal"),
    ("y ~ LogNormal(t[g], 1)", "t[g] ~ Normal(m, 1)", "m ~ Normal(0, 1)", "normal"),
    ("y ~ Normal(t, sqrt(y + s^2))", "t ~ Uniform(-3, 3)", "s ~ HalfNormal(1)", "normal"),
    ("b ~ Bernoulli(Phi(t * y))", "t ~ StudentT(3, 0, 1)", None, "normal"),
    ("y ~ StudentT(4, t, 1)", "t ~ Normal(0, 1)", None, "normal"),
    ("y ~ Normal(1, sqrt(t))", "t ~ InvGamma(2, 3)", None, "inverse gamma"),
    ("y ~ Normal(1, 1 / sqrt(t))", "t ~ Gamma(2, 3)", None, "gamma"),
    ("y ~ Normal(m * t, t)", "t ~ Jeffreys()", "m ~ Normal(0, 1)", "modified half-normal"),
    ("y ~ Normal(0, t[g])", "t[g] ~ Jeffreys()", None, "generalised gamma"),
    ("y ~ HalfNormal(sqrt(t))", "t ~ InvGamma(2, 3)", None, "inverse gamma"),
    ("k ~ Poisson(t[g] * y)", "t[g] ~ Gamma(2, 3)", None, "gamma"),
    ("k ~ Poisson(t)", "t ~ HalfNormal(2)", None, "modified half-normal"),
    ("y ~ Exponential(t, censored=b)", "t ~ Exponential(2)", None, "gamma"),
    ("y ~ Gamma(3, t)", "t ~ Gamma(2, 3)", None, "gamma"),
    ("y ~ InvGamma(3, 2 * t)", "t ~ Gamma(2, 3)", None, "gamma"),
    ("k ~ Binomial(5, t[g])", "t[g] ~ Beta(2, 3)", None, "beta"),
    ("b ~ Bernoulli(t)", "t ~ Uniform(0, 1)", None, "beta"),
    ("k ~ Multinomial(t[c])", "t[c] ~ Dirichlet([1, 2, 3, 4])", None, "Dirichlet"),
]


def model_of(likelihood, focal, nuisance):
    free = {"A": "unconstrained", "B": "unconstrained"}
    return problem(data={"values": VALUES}, likelihood=likelihood, focal=focal, nuisance=nuisance, hypotheses=free).main


@pytest.mark.parametrize(("likelihood", "focal", "nuisance", "family"), RULES)
def test_a_move_changes_joint_and_conditional_alike(likelihood, focal, nuisance, family):
    model, rng = model_of(likelihood, focal, nuisance).augmented, np.random.default_rng(1)
    conditionals = {v.name: found for v in model.variables if not isinstance(found := find_conditional(model, v), str)}
    assert conditionals["t"].family.name == family
    for name, conditional in conditionals.items():
        states = [
            {v.name: rng.dirichlet(np.ones(v.size + (not v.simplex)))[: v.size, None] for v in model.variables}
            for _ in range(2)
        ]
        before, after = states[0], {**states[0], name: states[1][name]}
        statistics, joint = conditional.statistics(before, 1), Density(model.factors)
        change = conditional.family.log_kernel(after[name], statistics) - conditional.family.log_kernel(
            before[name], statistics
        )
        assert change.sum() == pytest.approx((joint(after) - joint(before))[0], abs=1e-8)


@pytest.mark.parametrize(
    ("likelihood", "focal", "nuisance", "family"), [rule for rule in RULES if rule[3] not in ("normal", "Dirichlet")]
)
def test_normalisers_and_draws(likelihood, focal, nuisance, family):
    model = model_of(likelihood, focal, nuisance).augmented
    conditional = find_conditional(model, next(v for v in model.variables if v.name == "t"))
    own, statistics = (
        conditional.family,
        conditional.statistics(draw_priors(model, np.random.default_rng(0), 1), 1)[:, :1],
    )

    def density(x):
        return np.exp(own.log_kernel(np.array(x), statistics) - own.log_normaliser(statistics)).item()

    assert integrate.quad(density, 0, conditional.variable.upper)[0] == pytest.approx(1, abs=1e-6)
    with np.errstate(all="ignore"):
        draws = own.draw(np.random.default_rng(0), np.repeat(statistics, 10_000, axis=2))
    assert integrate.quad(density, 0, np.median(draws))[0] == pytest.approx(0.5, abs=4 * 0.5 / 100)


def test_every_pair_in_the_tables_is_checked():
    written = " ".join(part for rule in RULES for part in rule[:2])
    assert all(name.removeprefix("censored ") + "(" in written for name in (*BETA_PAIRS, *POWER_PAIRS))


@pytest.mark.parametrize(
    ("likelihood", "reason"),
    [
        (["y ~ Normal(t, 1)", "k ~ Poisson(exp(t))"], "Poisson likelihood of `k` is not normal"),
        ("y ~ Normal(t^2, 1)", "not linear"),
        ("y ~ Normal(t, exp(t))", "enters the sd"),
    ],
)
def test_every_child_must_pass_and_a_failure_keeps_its_reason(likelihood, reason):
    sweep = plan_sweep(model_of(likelihood, "t ~ Normal(0, 1)", None).augmented)
    assert [variable.name for variable in sweep.sliced] == ["t"]
    assert reason in sweep.reasons["t"]


def test_sufficient_statistics_keep_the_density_and_lose_the_rows():
    rng = np.random.default_rng(0)
    table = {
        "y": rng.normal(size=5000),
        "x": rng.normal(size=5000),
        "w": rng.uniform(1, 2, 5000),
        "g": rng.integers(3, size=5000),
    }
    focal = ["a[g] ~ Normal(0, 1)", "delta ~ Normal(0, 1)"]
    model = problem(
        data=None, table=table, likelihood="y ~ Normal(a[g] + delta * x, sigma * w)", focal=focal
    ).main.summarised
    a = np.array([0.1, -0.2, 0.3])
    found = Density(model.likelihood)({"a": a[:, None], "delta": np.array([[0.4]]), "sigma": np.array([[0.8]])})
    assert found[0] == pytest.approx(
        stats.norm.logpdf(table["y"], a[table["g"]] + 0.4 * table["x"], 0.8 * table["w"]).sum(), abs=1e-7
    )
    assert max(factor.rows for factor in model.likelihood) == 9
