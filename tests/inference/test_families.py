import math

import families
import numpy as np
import pytest
import references
from references import mean_likelihood
from scipy import special, stats
from support import DATA, SPECS, agrees, refusal, run, table_of

import sdspec


@pytest.mark.slow
@pytest.mark.parametrize("name", families.MODELS)
def test_each_family_against_quadrature(name):
    agrees(run(families.spec_of(name), families.table_for(name))[0], families.right(name), 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", families.MODELS)
def test_each_familys_errors_are_honest(name):
    """With true coverage of 93%, 7 misses in 20 have a chance of 3e-4."""
    found = [
        run(families.spec_of(name), families.table_for(name), seed, estimator="importance", sampling={"draws": 500})[0]
        for seed in range(20)
    ]
    assert all(c.trusted for c in found)
    assert sum(abs(c.log_bf - families.right(name)) > 1.96 * c.error + 1e-5 for c in found) < 7


@pytest.mark.slow
@pytest.mark.parametrize("name", families.LIKELIHOODS)
@pytest.mark.parametrize("estimator", ["normal_likelihood", "laplace"])
def test_the_approximations_converge_on_every_family(name, estimator):
    """Their bias falls as 1 / n at a fixed z. Here the outcomes are repeated 40 times, with x unrelated to them."""
    table = {key: np.tile(column, 40) for key, column in families.TABLE.items()} | {
        "x": np.random.default_rng(1).normal(size=1200)
    }
    (close,), (exact,) = (run(families.spec_of(name), table, estimator=method) for method in (estimator, "importance"))
    assert close.approximate and close.log_bf == pytest.approx(exact.log_bf, abs=0.05)


@pytest.mark.parametrize("estimator", ["cmde", "chib", "verdinelli_wasserman", "marin_robert"])
def test_probit_is_conjugate(estimator):
    (found,) = run(families.spec_of("probit"), families.TABLE, estimator=estimator, sampling={"precision": 0.009})
    agrees(found, families.right("probit"), 1e-5)


def test_predictors_need_no_standardising():
    """The same model as the logistic family's, with intercept and slope correlated to 0.9999 and 1e6 apart in scale."""
    table = {**families.TABLE, "x": 1e4 * families.X + 1e6}
    model = {
        **families.spec_of("logistic"),
        "focal": "beta ~ Normal(0, 1e-4)",
        "nuisance": "alpha ~ Normal(-1e6 * beta, 2)",
    }
    agrees(run(model, table)[0], families.right("logistic"), 1e-5)
    (sampled,) = run(
        model,
        table,
        hypotheses={"H1": "unconstrained", "h": "beta > 1e-4"},
        estimator="counting",
        sampling={"draws": 2000},
    )
    (plain,) = run(families.spec_of("logistic"), families.TABLE, hypotheses={"H1": "unconstrained", "h": "beta > 1"})
    assert sampled.diagnostics["ess"] > 4000
    assert abs(sampled.log_bf - plain.log_bf) < 4 * math.hypot(sampled.error, plain.error)


def test_rates_with_ties_and_orders():
    k, rng = np.array([1, 4, 6]), np.random.default_rng(0)
    model = {
        "data": {"values": {"k": k, "g": list("abc")}},
        "likelihood": "k ~ Binomial(8, p[g])",
        "focal": "p[g] ~ Beta(2, 3)",
    }
    claims = {
        "any": "unconstrained",
        "equal": "p[a] = p[b] = p[c]",
        "order": "p[a] < p[b] < p[c]",
        "mixed": "p[a] < p[b] = p[c]",
        "part": "p[a] = 0.2",
    }
    equal, order, mixed, part = run(model, hypotheses=claims)
    whole = stats.betabinom.logpmf(k, 8, 2, 3)
    agrees(
        equal, np.log(special.comb(8, k)).sum() + special.betaln(4 + 11, 7 + 13) - special.betaln(4, 7) - whole.sum()
    )
    agrees(part, stats.binom.logpmf(1, 8, 0.2) - whole[0])
    low, tied = rng.beta(2, 3, 10**6), rng.beta(3, 5, 10**6)
    for found, draws in (
        (order, np.sort(rng.beta(2, 3, (3, 10**6)), axis=0)),
        (mixed, np.array([low, tied, tied])[:, low < tied]),
    ):
        value, error = mean_likelihood(stats.binom.logpmf(k[:, None], 8, draws).sum(axis=0))
        agrees(found, value - whole.sum(), error)


def test_multinomial_counts():
    counts, rng = np.array([6, 3, 4, 1]), np.random.default_rng(0)
    model = {
        "data": {"values": {"n": counts, "k": list("abcd")}},
        "likelihood": "n ~ Multinomial(p[k])",
        "focal": "p[k] ~ Dirichlet(2)",
    }
    first, second, shares = rng.beta(2, 2, 10**6), rng.beta(2, 2, 10**6), rng.dirichlet([2] * 4, 10**6).T
    priors = {
        "unconstrained": shares,
        "p = 0.25": np.full((4, 2), 0.25),
        "p[a] > p[b] > p[d]": shares[:, (shares[0] > shares[1]) & (shares[1] > shares[3])],
        "p[a] = p[b]": rng.dirichlet([3, 2, 2], 10**6).T[[0, 0, 1, 2]] * np.array([[0.5], [0.5], [1], [1]]),
        "p[a] + p[b] = 0.6": np.array([0.6 * first, 0.6 * (1 - first), 0.4 * second, 0.4 * (1 - second)]),
    }
    whole, *parts = (mean_likelihood(counts @ np.log(draws)) for draws in priors.values())
    for found, (value, error) in zip(
        run(model, hypotheses={f"h{i}": text for i, text in enumerate(priors)}), parts, strict=True
    ):
        agrees(found, value - whole[0], math.hypot(error, whole[1]))


def test_poisson_rates_in_closed_form():
    table = table_of("warpbreaks.csv")

    def evidence(counts, shape, rate):
        return (
            shape * np.log(rate)
            - special.gammaln(shape)
            + special.gammaln(shape + counts.sum())
            - (shape + counts.sum()) * np.log(rate + len(counts))
        )

    separate = sum(evidence(table["breaks"][table["tension"] == level], 3, 0.1) for level in "LMH")
    agrees(sdspec.run(SPECS / "poisson.yaml").comparisons[0], separate - evidence(table["breaks"], 7, 0.3))


def test_the_processing_tree():
    """The posterior of c and r is a curved ridge, which a grid covers only in the parameters' own coordinates."""
    nodes, weights = special.roots_sh_legendre(200)
    c, r, u = np.meshgrid(nodes, nodes, nodes, indexing="ij", sparse=True)
    cells = (c * r, (1 - c) * u**2, 2 * (1 - c) * u * (1 - u), c * (1 - r) + (1 - c) * (1 - u) ** 2)
    pairs = sum(seen * np.log(cell) for seen, cell in zip([90, 14, 84, 212], cells, strict=True))
    by_u = weights * np.einsum("cru,c,r->u", np.exp(pairs - pairs.max()), weights, weights)
    expected = math.log(by_u @ stats.beta.pdf(nodes, 103, 299) / by_u.sum())
    agrees(sdspec.run(SPECS / "processing-tree.yaml").comparisons[0], expected)


def test_the_hierarchical_binomial():
    hits, rng = np.array([14, 11, 17, 9, 13, 15, 10, 12, 18, 11])[:, None], np.random.default_rng(0)
    alike, mean = rng.gamma(2, 10, 400_000), 0.5 + np.abs(rng.beta(2, 2, 400_000) - 0.5)
    able, null = (
        mean_likelihood(stats.betabinom.logpmf(hits, 20, m * alike, (1 - m) * alike).sum(axis=0)) for m in (mean, 0.5)
    )
    agrees(
        sdspec.run(SPECS / "hierarchical-binomial.yaml").comparisons[0], able[0] - null[0], math.hypot(able[1], null[1])
    )


def test_random_intercepts_in_a_logistic_model():
    rng = np.random.default_rng(4)
    person, x = np.repeat(np.arange(30), 2), np.tile([0.0, 1.0], 30)
    hits = rng.binomial(10, special.expit(rng.normal(size=30)[person] + 0.3 * x))
    nodes, weights = special.roots_hermitenorm(60)

    def joint(alpha, log_tau, beta=None):
        eta = alpha + (0 if beta is None else beta) * x[:, None, None] + np.exp(log_tau) * nodes[:, None]
        rows = (hits[:, None, None] * eta - 10 * np.logaddexp(0, eta)).reshape(30, 2, 60, -1).sum(axis=1)
        priors = stats.norm.logpdf(alpha, 0, 2) + stats.halfnorm.logpdf(np.exp(log_tau)) + log_tau
        return (
            special.logsumexp(rows, axis=1, b=weights[:, None]).sum(axis=0)
            + priors
            + (0 if beta is None else stats.norm.logpdf(beta))
        )

    model = {
        "likelihood": "hits ~ Binomial(10, logistic(alpha + beta * x + u[id]))",
        "focal": "beta ~ Normal(0, 1)",
        "nuisance": ["u[id] ~ Normal(0, tau)", "tau ~ HalfNormal(1)", "alpha ~ Normal(0, 2)"],
    }
    (found,) = run(
        model,
        {"hits": hits, "x": x, "id": person},
        hypotheses={"H0": "beta = 0", "H1": "unconstrained"},
        sampling={"precision": 0.009},
    )
    agrees(found, references.on_grid(joint, np.zeros(3), 15, 6) - references.on_grid(joint, np.zeros(2), 15, 6), 1e-3)


@pytest.mark.parametrize("estimator", ["auto", "bridge"])
def test_two_separate_modes_are_both_counted(estimator):
    model = {
        "data": {"values": {"y": 4.0}},
        "likelihood": "y ~ Normal(a^2 + c, 0.1)",
        "focal": "a ~ Normal(0.3, 1)",
        "nuisance": "c ~ Logistic(0, 0.1)",
    }
    a, c = np.meshgrid(np.linspace(-3, 3, 1201), np.linspace(-2, 2, 401))
    joint = stats.norm.pdf(4, a**2 + c, 0.1) * stats.norm.pdf(a, 0.3) * stats.logistic.pdf(c, 0, 0.1)
    agrees(
        run(model, hypotheses={"H1": "unconstrained", "up": "a > 0"}, estimator=estimator)[0],
        np.log(joint[a > 0].sum() / joint.sum() / stats.norm.cdf(0.3)),
        1e-5,
    )


@pytest.mark.parametrize(
    ("likelihood", "words"),
    [
        ("lwt ~ Bernoulli(logistic(beta))", "0 or 1, but is 182 in row 2 of `birthwt.csv`"),
        ("low ~ LogNormal(beta, 1)", "positive, but is 0 in row 2"),
        ("lwt / 4 ~ Poisson(exp(beta))", "whole number, 0 or more, but is 45.5 in row 2"),
        ("lwt ~ Binomial(200, logistic(beta))", "`n` minus `lwt`"),
        ("lwt ~ Weibull(1, exp(beta), censored=lwt)", "`censored` must be 0 or 1"),
    ],
)
def test_data_outside_the_support_are_refused_with_their_row(likelihood, words):
    model = {"data": str(DATA / "birthwt.csv"), "likelihood": likelihood, "focal": "beta ~ Normal(0, 1)"}
    assert words in refusal(model, hypotheses={"H0": "beta = 0", "H1": "unconstrained"})


@pytest.mark.parametrize("name", ["logistic", "poisson", "exponential"])
def test_separation_and_groups_without_events(name):
    x = np.repeat([0.0, 1.0], 6)
    table = {
        "x": x,
        "binary": np.array([0, 1] * 3 + [0] * 6),
        "count": np.array([2, 1] * 3 + [0] * 6),
        "time": np.arange(1.0, 13),
        "cut": x,
    }
    assert "no events" in run(families.spec_of(name), table)[0].warnings[0]
    assert "no single maximum" in refusal(families.spec_of(name), table, estimator="normal_likelihood")
    flat = {
        "focal": "alpha ~ Normal(0, 1)",
        "nuisance": "beta ~ Flat()",
        "hypotheses": {"H0": "alpha = 0", "H1": "unconstrained"},
    }
    assert "improper" in refusal(families.spec_of(name), table, **flat)


def test_an_improper_posterior_is_refused():
    model = {**families.spec_of("random meta-regression"), "nuisance": ["alpha ~ Normal(0, 2)", "s ~ Jeffreys()"]}
    assert "improper" in refusal(model, {key: column[:5] for key, column in families.TABLE.items()})


def test_chains_that_do_not_mix_are_flagged():
    model = {
        "data": {"values": {"y": 1.0}},
        "likelihood": "y ~ Normal(delta + c, 0.001)",
        "focal": "delta ~ Normal(0, 1, lower=-5)",
        "nuisance": "c ~ Normal(0, 1)",
    }
    (found,) = run(
        model, hypotheses={"H1": "unconstrained", "up": "delta > 0"}, estimator="cmde", sampling={"draws": 2000}
    )
    assert not found.trusted and "do not mix" in " ".join(found.warnings)


def test_a_half_normal_prior_far_wider_than_the_posterior():
    model = {
        "data": {"values": {"k": 2_001_000}},
        "likelihood": "k ~ Poisson(1e6 * rate)",
        "focal": "rate ~ HalfNormal(1e4)",
    }
    (found,) = run(model, hypotheses={"H0": "rate = 2", "H1": "unconstrained"})
    agrees(found, stats.halfnorm.logpdf(2, scale=1e4) - math.log(1e6) - stats.poisson.logpmf(2_001_000, 2e6))
