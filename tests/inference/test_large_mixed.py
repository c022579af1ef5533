"""Many slopes, many groups and few clusters, each against quadrature or simulation that shares no code with sdspec."""

import itertools
import math
import re

import numpy as np
import pytest
from scipy import special, stats
from support import agrees, by_simulation, cli, make, problem, run, spec_text

import sdspec
from sdspec import progress
from sdspec.data.steps.preparing import prepare
from sdspec.inference.analysis import analyse
from sdspec.inference.budget import SHORTFALL
from sdspec.inference.integrate.evidence import integrand_of
from sdspec.inference.session import Session
from sdspec.maths.linalg.correlations import CorrelationMatrix, pairs_of
from sdspec.model.hypotheses.systems import EVERYWHERE

NULL = {"H0": "b = 0", "H1": "unconstrained"}


def fully_crossed(levels, factors, effects, rng):
    """Everyone meets every item in every cell. With independent slopes, each contrast is then a model of its own."""
    cells = np.array([*itertools.product([-1.0, 1], repeat=factors)])
    subsets = [list(own) for size in range(factors + 1) for own in itertools.combinations(range(factors), size)]
    codes = np.array([cells[:, subset].prod(axis=1) for subset in subsets]) / math.sqrt(len(cells))
    count = len(codes)
    means = np.reshape([*effects, *[0] * count][:count], (count, 1, 1))
    by_person, by_item = 0.4 * rng.normal(size=(2, count, levels))
    scores = means + by_person[:, :, None] + by_item[:, None] + rng.normal(size=(count, levels, levels))
    person, item, cell = (index.ravel() for index in np.indices((levels, levels, count)))
    table = {"id": person, "item": item, "y": np.einsum("kpi,kc->pic", scores, codes).ravel()}
    table |= {f"x{k}": codes[k, cell] for k in range(count)}
    terms = [f"(b{k} + u{k}[id] + w{k}[item]) * x{k}" for k in range(count)]
    model = {
        "likelihood": f"y ~ Normal({' + '.join(terms)}, 1)",
        "focal": [f"b{k} ~ Normal(0, 1)" for k in range(count)],
        "nuisance": [
            line
            for k in range(count)
            for line in (f"u{k}[id] ~ Normal(0, t{k})", f"w{k}[item] ~ Normal(0, s{k})", f"t{k}, s{k} ~ HalfNormal(2)")
        ],
        "hypotheses": {"full": "unconstrained", **{f"no{k}": f"b{k} = 0" for k in range(len(effects))}},
        "compare": [f"full vs no{k}" for k in range(len(effects))],
    }
    return model, table, scores


def by_two_way_table(scores, prior_variance=1):
    """One contrast's log Bayes factor, on a grid of its two sds; and the null's share in which t exceeds s."""
    n = len(scores)
    t, s = np.meshgrid(*[np.linspace(0, 12, 601)[1:] - 0.01] * 2)
    logs = -(t**2 + s**2) / 8
    for sd, margins in ((t, scores.mean(axis=1)), (s, scores.mean(axis=0))):
        variance = sd**2 + 1 / n
        logs = logs - (n - 1) / 2 * np.log(variance) - n * margins.var() / (2 * variance)
    of_mean = (t**2 + s**2) / n + 1 / n**2

    def with_variance(variance):
        return logs - 0.5 * (np.log(of_mean + variance) + scores.mean() ** 2 / (of_mean + variance))

    null = special.logsumexp(without := with_variance(0))
    with_effect = special.logsumexp(with_variance(prior_variance))
    return with_effect - null, math.exp(special.logsumexp(without[t > s]) - null)


@pytest.mark.parametrize("factors", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_strong_effect_may_be_taken_up_by_either_factors_slopes(factors):
    model, table, scores = fully_crossed(14, factors, [3.0, 0.2], np.random.default_rng(0))
    (strong, share), (weak, _) = map(by_two_way_table, scores[:2])
    assert strong > 15 and 0.02 < share < 0.98
    for comparison, right in zip(run(model, table), (strong, weak), strict=True):
        agrees(comparison, right)
        assert comparison.estimator == "importance" and not comparison.warnings


@pytest.mark.slow
def test_two_strong_effects_that_are_left_out_together_make_four_modes():
    model, table, scores = fully_crossed(24, 2, [3.0, 3.0], np.random.default_rng(5))
    (first, first_share), (second, second_share) = map(by_two_way_table, scores[:2])
    assert all(0.1 < share < 0.9 for share in (first_share, second_share))
    (found,) = run(model, table, hypotheses={"full": "unconstrained", "none": "b0 = b1 = 0"}, compare=["full vs none"])
    agrees(found, first + second)
    assert found.diagnostics["branches"] == 4


@pytest.mark.slow
def test_correlated_slopes_of_one_factor_take_up_both_effects_at_once():
    """The data are the same with participants and items exchanged. So either has the larger sd, at even odds."""
    _, table, _ = fully_crossed(20, 1, [3.0, 3.0], np.random.default_rng(0))
    cube = table["y"].reshape(20, 20, 2)
    table["y"] = ((cube + cube.transpose(1, 0, 2)) / 2).ravel()
    model = {
        "likelihood": "y ~ Normal((u0[id] + w0[item]) * x0 + (u1[id] + w1[item]) * x1, 1)",
        "focal": "t0, s0 ~ HalfNormal(2)",
        "nuisance": [*RATINGS["nuisance"][:4], "t1, s1 ~ HalfNormal(2)"],
        "hypotheses": {"any": "unconstrained", "participants": "t0 > s0"},
    }
    agrees(run(model, table)[0], 0.0)


@pytest.mark.slow
def test_a_narrow_cauchy_prior_is_a_rival_of_the_slopes_too():
    model, table, scores = fully_crossed(30, 1, [3.0], np.random.default_rng(3))
    log_variances = np.linspace(-16, 16, 65)
    log_weights = stats.invgamma(0.5, scale=0.01**2 / 2).logpdf(np.exp(log_variances)) + log_variances + math.log(0.5)
    right = special.logsumexp(log_weights + [by_two_way_table(scores[0], math.exp(v))[0] for v in log_variances])
    agrees(run(model, table, focal=["b0 ~ Cauchy(0, 0.01)", "b1 ~ Normal(0, 1)"])[0], right, 1e-4)


@pytest.mark.slow
def test_an_order_on_fixed_effects_among_many_slopes():
    """The contrasts are independent, so the probability that two are positive is a product."""
    model, table, _ = fully_crossed(12, 2, [0.2, 0.1], np.random.default_rng(1))
    claims = {"any": "unconstrained", "both": "b0 > 0 & b1 > 0", "first": "b0 > 0", "second": "b1 > 0"}
    both, first, second = run(model, table, hypotheses=claims, compare=[f"{name} vs any" for name in [*claims][1:]])
    agrees(both, first.log_bf + second.log_bf, first.error + second.error)


def normal_nodes(count):
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, np.log(weights / weights.sum())


def test_hundreds_of_nested_groups_against_nested_quadrature():
    rng, person = np.random.default_rng(0), np.arange(600)
    x = person % 2 - 0.5
    y = rng.poisson(np.exp(0.5 + 0.1 * x + 0.4 * rng.normal(size=300)[person // 2] + 0.3 * rng.normal(size=600)))
    (z, log_weights), effects, sds = normal_nodes(24), np.linspace(-0.4, 0.6, 41), np.linspace(0.01, 0.99, 50)
    counts = np.arange(y.max() + 1)[:, None, None]

    def log_likelihood(b, sd):
        etas = [0.5 + b * side + sd * z[:, None] + 0.3 * z for side in (-0.5, 0.5)]
        first, second = (special.logsumexp(counts * eta - np.exp(eta) + log_weights, axis=2) for eta in etas)
        return special.logsumexp(first[y[::2]] + second[y[1::2]] + log_weights, axis=1).sum()

    logs = special.logsumexp([[log_likelihood(b, sd) for sd in sds] for b in effects], axis=1)
    right = special.logsumexp(logs + stats.norm.logpdf(effects, 0, 0.5)) + math.log(0.025) - logs[16]
    model = {
        "likelihood": "y ~ Poisson(exp(0.5 + b * x + c[couple] + u[id]))",
        "focal": "b ~ Normal(0, 0.5)",
        "nuisance": ["c[couple] ~ Normal(0, t)", "u[id] ~ Normal(0, 0.3)", "t ~ Uniform(0, 1)"],
        "hypotheses": NULL,
    }
    agrees(run(model, {"y": y, "x": x, "id": person, "couple": person // 2})[0], right, 1e-5)


def test_counts_in_two_clusters():
    """Each cluster's level is mu + u. Given the sd, their mean and their difference are independent normals."""
    y, x, cluster = np.array([0, 1, 3, 2, 5, 4, 9, 12, 7, 10, 14, 11]), np.arange(12) % 2 - 0.5, np.arange(12) // 6
    first, second = np.meshgrid(np.linspace(-1, 2.5, 100), np.linspace(1.5, 3.1, 100))
    sds = stats.halfcauchy.ppf((np.arange(600) + 0.5) / 600)[:, None, None]
    means = stats.norm.pdf((first + second) / 2, 0, np.sqrt(100 + sds**2 / 2))
    prior = (means * stats.norm.pdf(first - second, 0, sds * math.sqrt(2))).mean(axis=0)

    def evidence(b):
        etas = np.array([first, second])[cluster] + b * x[:, None, None]
        return (prior * stats.poisson.pmf(y[:, None, None], np.exp(etas)).prod(axis=0)).sum()

    effects = np.linspace(-1.5, 1.5, 61)
    right = math.log(sum(evidence(b) * stats.norm.pdf(b, 0, 0.5) * 0.05 for b in effects) / evidence(0))
    model = {
        "likelihood": "y ~ Poisson(exp(mu + b * x + u[g]))",
        "focal": "b ~ Normal(0, 0.5)",
        "nuisance": ["u[g] ~ Normal(0, t)", "t ~ HalfCauchy(1)", "mu ~ Normal(0, 10)"],
        "hypotheses": NULL,
    }
    (found,) = run(model, {"y": y, "x": x, "g": cluster})
    agrees(found, right, 1e-4)
    assert found.diagnostics["draws"] <= 16_384


RATINGS = {
    "likelihood": "y ~ OrderedProbit(u0[id] + w0[item] + (b + u1[id] + w1[item]) * x, cuts)",
    "focal": "b ~ Normal(0, 0.5)",
    "nuisance": [
        "u0[id], u1[id] ~ MvNormal(0, [t0, t1], R)",
        "w0[item], w1[item] ~ MvNormal(0, [s0, s1], Q)",
        "R ~ LKJ(2)",
        "Q ~ LKJ(2)",
        "t0, t1, s0, s1 ~ HalfNormal(1)",
        "cuts ~ Cutpoints(0, 2)",
    ],
    "hypotheses": NULL,
}


def ratings(cuts=(-2.5, -1.5, -0.5)):
    rng, (person, item) = np.random.default_rng(0), np.divmod(np.arange(24 * 20), 20)
    x = (person + item) % 2 - 0.5
    latent = 0.5 * (rng.normal(size=24)[person] + rng.normal(size=20)[item]) + 0.3 * x + rng.normal(size=len(x))
    return {"id": person, "item": item, "x": x, "y": 1 + np.searchsorted(cuts, latent)}


def test_the_search_moves_the_cutpoints_and_leaves_no_factor_to_stand_in_for_them():
    session = Session(problem(RATINGS, ratings()))
    with np.errstate(all="ignore"):
        integrand = integrand_of(session, session.problem.main.plain, EVERYWHERE)
        values = integrand.values_at(integrand.mode.point[:, None])
    assert np.abs(values["cuts"][:, 0] - [-2.5, -1.5, -0.5]).max() < 0.6 and max(values["t0"], values["s0"]) < 0.9


def test_explain_shows_the_steps_and_the_kernels_of_a_mixed_model(folder):
    (folder / "plan.yaml").write_text(spec_text(RATINGS, data={"values": ratings()}))
    said = " ".join(cli("explain", "plan.yaml").out.split())
    assert "u0, u1 a randomised rule for each level" in said and "Gibbs" not in said
    code = cli("explain", "plan.yaml", "--code").out
    compile(code, "listing", "exec")
    assert "u1 = effects[1, level" in code and "log_normal_mass(cuts[row, point]" in code and "dpotrf(" in code
    assert "slice_update" in cli("explain", "plan.yaml", "--code", "--estimator", "kde").out


def test_a_run_says_what_it_does_and_early_on_if_it_will_miss_its_precision():
    model, table, _ = fully_crossed(14, 1, [3.0], np.random.default_rng(0))
    spec = make(model, sampling={"precision": 1e-4, "max_draws": 4096})
    said = []
    (found,) = analyse(spec, prepare(spec, table), said.append).comparisons
    assert found.warnings == [SHORTFALL] and found.trusted
    steps = [text.removeprefix("full vs no0: ").split()[0] for text in said]
    assert [*dict.fromkeys(steps)] == ["Reading", "Planning", "Preparing", "Finding", "Tuning", "Sampling", "The"]
    (notice,) = (text for text in said if isinstance(text, progress.Notice))
    assert steps[said.index(notice) :].count("Sampling") > steps[: said.index(notice)].count("Sampling")
    assert 1 / 3 < float(re.search(r"error of about ([\d.]+\d)", notice)[1]) / found.error < 3


@pytest.mark.parametrize(
    ("seconds", "words"), [(0.5, ""), (7, "; about 20 s left"), (100, "; about 5 min left"), (9000, "; about 8 h left")]
)
def test_the_time_left_follows_the_pace(monkeypatch, seconds, words):
    monkeypatch.setattr(progress.time, "monotonic", lambda: 0.0)
    pace = progress.Pace(done=1000)
    monkeypatch.setattr(progress.time, "monotonic", lambda: seconds)
    assert pace.count(2000, 5000, "points") == f"2,000 of 5,000 points{words}"


@pytest.mark.parametrize("limited", [[(4, 0), (4, 1), (4, 2), (4, 3)], [(2, 1), (3, 2), (4, 3)], [(3, 2), (4, 0)]])
def test_limited_correlations_that_close_no_cycle_meet_no_wall(limited):
    matrix, rng = CorrelationMatrix.whole(5), np.random.default_rng(0)
    is_partial = np.array([pair not in limited for pair in pairs_of(5)])
    x = rng.uniform(-0.95, 0.95, (10, 200))
    correlations, log_jacobian = matrix.from_partials(x, is_partial)
    lower = np.zeros((200, 5, 5))
    lower[:, *np.tril_indices(5, -1)] = correlations.T
    assert (np.linalg.eigvalsh(lower + lower.mT + np.eye(5)) > 0).all()
    np.testing.assert_array_equal(correlations[~is_partial], x[~is_partial])
    np.testing.assert_allclose(matrix.to_partials(correlations, is_partial), x, atol=1e-7)
    ahead, behind = (matrix.from_partials(x[:, :1] + step * np.eye(10), is_partial)[0] for step in (1e-6, -1e-6))
    assert np.linalg.slogdet((ahead - behind) / 2e-6)[1] == pytest.approx(log_jacobian[0], abs=1e-5)


@pytest.mark.slow
def test_orders_on_a_correlation_matrix_against_simulation_from_its_prior():
    """LKJ(3) in 5 dimensions is the correlation matrix of 10 standard normal rows."""
    rng = np.random.default_rng(0)
    z = rng.multivariate_normal(np.zeros(5), 0.7 * np.eye(5) + 0.3, 8)
    rows = rng.normal(size=(400_000, 5, 10))
    rows /= np.linalg.norm(rows, axis=2, keepdims=True)
    r = rows @ rows.mT
    logs = -4 * np.linalg.slogdet(r)[1] - 0.5 * np.einsum("nij,ij->n", np.linalg.inv(r), z.T @ z)
    regions = {
        "(R[a, e], R[b, e], R[c, e]) > 0": (r[:, :3, 4] > 0).all(axis=1),
        "R[d, e] > R[c, d] > R[b, c]": (r[:, 3, 4] > r[:, 2, 3]) & (r[:, 2, 3] > r[:, 1, 2]),
        "(R[b, d], R[d, e], R[b, e]) > 0": (r[:, [1, 3, 1], [3, 4, 4]] > 0).all(axis=1),
    }
    model = {
        "likelihood": "a, b, c, d, e ~ MvNormal(0, 1, R)",
        "focal": "R ~ LKJ(3)",
        "hypotheses": {"any": "unconstrained", **{f"h{i}": claim for i, claim in enumerate(regions)}},
        "compare": [f"h{i} vs any" for i in range(3)],
    }
    found = sdspec.run(make(model, sampling={"precision": 0.009}), dict(zip("abcde", z.T, strict=True))).comparisons
    for comparison, inside in zip(found, regions.values(), strict=True):
        agrees(comparison, *by_simulation(logs[inside], logs))
