"""Ordinary models whose integrals have a trap: rounding, a pole, a point mass or a heavy tail."""

import math

import numpy as np
import pytest
from references import log_quad
from scipy import special, stats
from support import agrees, by_simulation, refusal, run

from sdspec.maths.integrate.modes import climb

POINT = {"H0": "b = 0", "H1": "unconstrained"}


@pytest.mark.parametrize("count", [3, 6, 7, 11])
def test_equal_shares_that_no_double_holds(count):
    kinds, seen = [f"k{i}" for i in range(count)], np.arange(count) % 4 + 2
    (found,) = run(
        data={"values": {"kind": kinds, "seen": seen}}, likelihood="seen ~ Multinomial(p[kind])", nuisance=None,
        focal="p[kind] ~ Dirichlet(1)",
        hypotheses={"equal": " = ".join(f"p[{kind}]" for kind in kinds), "any": "unconstrained"},
    )  # fmt: skip
    free = special.gammaln(seen + 1).sum() + special.gammaln(count) - special.gammaln(seen.sum() + count)
    agrees(found, free + seen.sum() * math.log(count))


@pytest.mark.parametrize("side", [1, -1])
def test_a_truncated_normal_under_a_cauchy_prior(side):
    z = np.array([2.1, 2.4, 3.1, 2.0, 2.7, 2.2, 3.5, 2.3])

    def likelihood(m):
        return stats.norm.logpdf(z, m).sum() - len(z) * stats.norm.logsf(1.96, m)

    (found,) = run(
        data={"values": {"z": side * z}}, focal="b ~ Cauchy(0, 1)", nuisance=None, hypotheses=POINT,
        likelihood=f"z ~ Normal(b, 1, {'lower=1.96' if side > 0 else 'upper=-1.96'})",
    )  # fmt: skip
    agrees(found, log_quad(lambda m: likelihood(m) + stats.cauchy.logpdf(m), -60, 15) - likelihood(0))


def test_a_centred_meta_analysis_whose_mean_is_positive():
    y, se = np.array([0.3, 0.55, -0.1, 0.8, 0.4, 0.15]), np.array([0.1, 0.2, 0.15, 0.3, 0.1, 0.12])

    def given(tau):
        def joint(mu):
            return stats.norm.logpdf(y, mu, np.hypot(se, tau)).sum() + stats.halfcauchy.logpdf(mu, scale=0.707)

        return log_quad(joint, 0, 3 + 10 * tau)

    (found,) = run(
        data={"values": {"study": list("abcdef"), "y": y, "se": se}}, likelihood="y ~ Normal(t[study], se)",
        focal=["t[study] ~ Normal(mu, tau)", "mu ~ Cauchy(0, 0.707, lower=0)", "tau ~ InvGamma(1, 0.15)"],
        nuisance=None, hypotheses={"any": "unconstrained", "fixed": "tau = 0"},
    )  # fmt: skip
    logs = np.linspace(-6, 3, 37)
    heights = [given(math.exp(u)) + stats.invgamma.logpdf(math.exp(u), 1, scale=0.15) + u for u in logs]
    agrees(found, given(0) - special.logsumexp(heights, b=0.25), 1e-4)


SLIDERS = np.array([0, 0, 0.2, 0.35, 0.5, 0.5, 0.8, 1, 0.65, 0.1])


def test_points_beside_a_continuous_law():
    (found,) = run(
        data={"values": {"y": SLIDERS}}, focal="b ~ Normal(0, 1)", nuisance="w ~ Beta(1, 1)", hypotheses=POINT,
        likelihood="y ~ Mixture([w / 2, w / 2, 1 - w], [Point(0), Point(0.5), Normal(b, 1)])",
    )  # fmt: skip
    rest = SLIDERS[~np.isin(SLIDERS, [0, 0.5])]
    agrees(found, stats.multivariate_normal.logpdf(rest, cov=np.eye(6) + 1) - stats.norm.logpdf(rest).sum())


def test_a_value_at_a_point_is_impossible_once_the_point_has_no_weight():
    plan = {
        "likelihood": "y ~ Mixture([w, 1 - w], [Point(0), Exponential(1)])", "focal": "w ~ Beta(1, 1)",
        "nuisance": None, "hypotheses": {"H0": "w = 0", "H1": "unconstrained"},
    }  # fmt: skip
    assert run(data={"values": {"y": SLIDERS}}, **plan)[0].log_bf == math.inf
    agrees(run(data={"values": {"y": SLIDERS[2:]}}, **plan)[0], -math.log(9))
    assert "`mix`" in refusal(focal="delta ~ Mixture([0.5, 0.5], [Point(0), Normal(0, 1)])")


def slopes_data():
    rng, person, x = np.random.default_rng(4), np.repeat(np.arange(6), 4), np.tile([-0.5, 0.5], 12)
    return person, x, (rng.normal(size=6)[person] * (1 + x) + 0.4 * x + rng.normal(0, 0.7, 24)).round(2)


def slopes_evidence(rng, rho, count=60_000):
    """Log likelihoods at draws from the priors, with the random effects integrated out; and b and eta."""
    _, x, y = slopes_data()
    b, (tau, eta) = rng.normal(size=count), np.abs(rng.normal(size=(2, count)))
    x, y, outer = x[:4], y.reshape(6, 4), np.multiply.outer
    covariance = outer(tau**2, np.ones((4, 4))) + outer(eta**2, outer(x, x)) + 0.49 * np.eye(4)
    covariance += outer(rho * tau * eta, x + x[:, None])
    residuals = y - b[:, None, None] * x
    squares = np.einsum("dpi,dij,dpj->d", residuals, np.linalg.inv(covariance), residuals)
    return -0.5 * (squares + 6 * np.linalg.slogdet(covariance)[1]), b, eta


def slopes_plan(hypothesis, **changes):
    person, x, y = slopes_data()
    return {
        "data": {"values": {"id": person, "x": x, "y": y}}, "likelihood": "y ~ Normal(u[id] + (b + e[id]) * x, 0.7)",
        "focal": ["b ~ Normal(0, 1)", "rho ~ LKJ(1)", "tau, eta ~ HalfNormal(1)"],
        "nuisance": "u[id], e[id] ~ MvNormal(0, [tau, eta], rho)",
        "hypotheses": {"any": "unconstrained", "H": hypothesis},
    } | changes  # fmt: skip


@pytest.mark.parametrize("rho", [1, -1])
def test_random_effects_with_a_perfect_correlation(rho):
    rng = np.random.default_rng(0)
    fixed, free = slopes_evidence(rng, rho)[0], slopes_evidence(rng, rng.uniform(-1, 1, 60_000))[0]
    agrees(run(**slopes_plan(f"rho = {rho}"))[0], *by_simulation(fixed, free))


def test_observations_with_a_perfect_correlation_have_no_density():
    message = refusal(
        data={"values": {"x": [1, 2, 4, 3], "y": [2, 3, 3, 6]}}, likelihood="x, y ~ BivariateNormal(m, m, s, s, rho)",
        focal="rho ~ StretchedBeta(1)", nuisance=["m ~ Flat()", "s ~ Jeffreys()"],
        hypotheses={"any": "unconstrained", "one": "rho = 1"},
    )  # fmt: skip
    assert "has no density" in message and "rho > 0.99" in message


def test_a_ratio_with_a_pole_beside_a_flat_prior():
    """An intercept whose own outcome stands apart changes nothing, but calls for the check of an improper posterior."""
    rng, plan = np.random.default_rng(0), slopes_plan("eta / abs(b) > 1")
    plan["data"]["values"]["other"] = np.arange(24) / 10
    plan |= {
        "likelihood": [plan["likelihood"], "other ~ Normal(mu, 1)"],
        "nuisance": [plan["nuisance"], "mu ~ Flat()"],
    }
    logs, b, eta = slopes_evidence(rng, rng.uniform(-1, 1, 60_000))
    agrees(run(**plan)[0], *by_simulation(logs[eta > np.abs(b)], logs))


def test_a_search_at_a_cliff_ends_no_other():
    def log_f(points):
        return -0.5 * np.square(points).sum(axis=0) - 1e300 * np.square(points[0] - 60) * (points[1] > 50)

    with np.errstate(all="ignore"):
        near, _ = climb(log_f, np.array([[1.0, 60], [1, 60], [1, 1]]), np.tile(np.eye(3), (2, 1, 1)), 1e-9)
    assert near.converged and np.allclose(near.point, 0, atol=1e-6)


EVENTS = np.array([3, 1, 4, 2, 0, 3, 4, 2])
"""Of 4 trials for each person without the treatment. With it there are none."""


@pytest.mark.parametrize(
    ("centre", "intercept", "spread"), [(0, "Normal(0, 2)", 1), (0.5, "Flat()", 1), (0.5, "Flat()", 0)]
)
def test_the_tail_of_a_cauchy_prior_under_separation(centre, intercept, spread):
    """The reference is a grid in the untreated log odds and asinh b, with Gauss-Hermite nodes for each person."""
    base, turn = np.linspace(-7, 7, 71)[:, None, None], np.linspace(-25, 8, 166)[:, None]
    nodes, weights = special.roots_hermitenorm(40)

    def log_joint(b):
        untreated = base + spread * nodes
        people = (
            special.logsumexp(
                k * untreated - 4 * np.logaddexp(0, untreated) - 4 * np.logaddexp(0, untreated + b), -1, weights
            )
            for k in EVENTS
        )
        return sum(people) + (stats.norm.logpdf(base[..., 0], 0, 2) if centre == 0 else 0)

    cauchy = -np.log(np.pi * np.cosh(turn[:, 0]))
    right = special.logsumexp(log_joint(np.sinh(turn)) + cauchy, b=0.2) - special.logsumexp(log_joint(0))
    (found,) = run(
        data={"values": {"id": [*range(8)] * 2, "x": [0] * 8 + [1] * 8, "k": [*EVENTS, *[0] * 8]}},
        likelihood=f"k ~ Binomial(4, logistic(a + b * (x - {centre}){' + u[id]' if spread else ''}))",
        focal="b ~ Cauchy(0, 1)", nuisance=[f"a ~ {intercept}", *(["u[id] ~ Normal(0, 1)"] if spread else [])],
        hypotheses=POINT,
    )  # fmt: skip
    agrees(found, right, 1e-4)
