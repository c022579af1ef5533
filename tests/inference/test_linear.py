"""Many focal parameters, against dense linear algebra and plain simulation."""

import math
from itertools import permutations

import numpy as np
import pytest
import references
from references import given_scales, indicators, linear_evidence, mean_likelihood
from scipy import linalg, special, stats
from support import ANOVA, SPECS, agrees, cli, problem, refusal, run, table_of

import sdspec
from sdspec.inference.integrate.evidence import prior_mass
from sdspec.inference.session import Session
from sdspec.maths.linalg.elimination import Elimination

PLANTS = table_of("plants.csv")


def against_all(**claims):
    return {"hypotheses": {"H1": "unconstrained", **claims}}


@pytest.mark.parametrize("estimator", ["exact", "cmde", "importance", "chib"])
def test_one_way_with_a_joint_point_and_a_tie(estimator):
    y, groups = PLANTS["weight"], indicators(PLANTS["group"])
    whole = linear_evidence(y, groups @ linalg.null_space([[1, 1, 1]]), 0.5)
    null, tied = run(ANOVA, **against_all(H0="e = 0", tied="e[ctrl] = e[trt1]"), estimator=estimator)
    agrees(null, -whole, 1e-6)
    agrees(tied, linear_evidence(y, groups @ linalg.null_space([[1, 1, 1], [1, -1, 0]]), 0.5) - whole, 1e-6)


def test_two_levels_equal_the_t_test():
    table = {"weight": PLANTS["weight"][3:20], "group": PLANTS["group"][3:20]}
    t = stats.ttest_ind(table["weight"][:7], table["weight"][7:]).statistic
    agrees(run(ANOVA, table)[0], references.jzs(t, 70 / 17, 15, 0.5**0.5))


def test_renaming_and_reordering_levels_changes_nothing():
    def claims(a, b, c):
        return against_all(order=f"e[{b}] < e[{a}] < e[{c}]", mixed=f"e[{a}] = e[{b}] < e[{c}]")

    order, names = np.random.default_rng(0).permutation(30), {"ctrl": "z z", "trt1": "10", "trt2": "Ä"}
    table = {"weight": PLANTS["weight"][order], "group": [names[name] for name in PLANTS["group"][order]]}
    for first, second in zip(run(ANOVA, **claims(*names)), run(ANOVA, table, **claims(*names.values())), strict=True):
        agrees(first, second.log_bf, second.error)


def test_all_orders_average_to_one():
    chicks = table_of("chicks.csv")[:46]
    orders = {
        f"o{i}": " < ".join(f"e[{level}]" for level in order)
        for i, order in enumerate(permutations(np.unique(chicks["feed"])[:3]))
    }
    table = {"weight": chicks["weight"], "group": chicks["feed"]}
    found = run(ANOVA, table, **against_all(**orders), sampling={"precision": 0.015})
    assert len(found) == 6 and all(c.trusted for c in found)
    assert np.mean([c.bf for c in found]) == pytest.approx(1, abs=4 * np.mean([c.bf * c.error for c in found]))


def test_an_order_that_the_data_contradict_keeps_its_precision():
    """With a known sd the effects are independent normals, and the order's probability is a chain of integrals."""
    means, grid = np.array([6.0, 4.0, 1.5, -2.0, -3.5, -6.0]), np.linspace(-6, 6, 40_001)
    below = np.ones_like(grid)
    for mean in means:
        heights = stats.norm.pdf(grid, mean * 0.8, 0.8**0.5) * below
        below = (np.cumsum(heights) - heights / 2) * (grid[1] - grid[0])
    model = {
        "data": {"values": {"y": means, "g": list("abcdef")}},
        "likelihood": "y ~ Normal(e[g], 1)",
        "focal": "e[g] ~ Normal(0, 2)",
    }
    assert below[-1] < 1e-14
    agrees(
        run(model, **against_all(up=" < ".join(f"e[{level}]" for level in "abcdef")))[0],
        math.log(720 * below[-1]),
        1e-5,
    )


REGIONS = {
    "e[a] < e[b] < e[c]": lambda a, b, c, d: (a < b) & (b < c),
    "not (e[a] < e[b] < e[c])": lambda a, b, c, d: ~((a < b) & (b < c)),
    "(e[a], e[b]) < (e[c], e[d])": lambda a, b, c, d: np.maximum(a, b) < np.minimum(c, d),
    "e[a] < e[b] & e[b] < e[d] & e[a] < e[d] & e[a] <= e[b]": lambda a, b, c, d: (a < b) & (b < d),
    "e[a] > 0.5 or e[b] > 0.5": lambda a, b, c, d: (a > 0.5) | (b > 0.5),
    "|e[a] - e[b]| < |e[c]|": lambda a, b, c, d: abs(a - b) < abs(c),
    "e[d] - e[c] > (e[a] + e[b]) / 2 > -1": lambda a, b, c, d: (d - c > (a + b) / 2) & (a + b > -2),
    "e > 0": lambda a, b, c, d: (a > 0) & (b > 0) & (c > 0) & (d > 0),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "law"), [("Normal(0.2, 1)", stats.norm(0.2)), ("Laplace(0.2, 1)", stats.laplace(0.2))]
)
def test_regions_against_simulation(prior, law):
    y, draws = np.array([-0.5, 0.4, 0.9, 1.5]), law.rvs((4, 1_000_000), random_state=1)
    logs = stats.norm.logpdf(y[:, None], draws, 1.5).sum(axis=0)
    model = {
        "data": {"values": {"y": y, "g": list("abcd")}},
        "likelihood": "y ~ Normal(e[g], 1.5)",
        "focal": f"e[g] ~ {prior}",
    }
    found, whole = run(model, **against_all(**{f"h{i}": text for i, text in enumerate(REGIONS)})), mean_likelihood(logs)
    for comparison, holds in zip(found, REGIONS.values(), strict=True):
        value, error = mean_likelihood(logs[holds(*draws)])
        agrees(comparison, value - whole[0], math.hypot(error, whole[1]))


@pytest.mark.parametrize(
    ("claim", "share"),
    [
        ("e[ctrl] < e[trt1] < e[trt2]", 1 / 6),
        ("not (e[ctrl] < e[trt1] < e[trt2])", 5 / 6),
        ("e[ctrl] < (e[trt1], e[trt2])", 1 / 3),
        ("(e[ctrl], e[trt1]) > 0", 1 / 6),
    ],
)
def test_symmetry_gives_the_priors_share_exactly(claim, share):
    session = Session(problem(ANOVA, **against_all(h=claim)))
    mass = prior_mass(session, session.problem.hypotheses["h"])
    assert (mass.value, mass.error) == (pytest.approx(math.log(share)), 0)


@pytest.mark.parametrize(
    ("claim", "kind"),
    [
        ("e = 0", "point"),
        ("e[ctrl] > 0", "directional"),
        ("|e[ctrl]| < 1", "interval"),
        ("|e[ctrl]| > 1", "interval"),
        ("e[ctrl] < e[trt1]", "order"),
        ("e[ctrl] = e[trt1] < e[trt2]", "mixed"),
        ("not (e = 0)", "unconstrained"),
        ("e != 0", "unconstrained"),
    ],
)
def test_types(claim, kind):
    assert problem(ANOVA, **against_all(h=claim)).hypotheses["h"].kind == kind


def test_a_slope_of_zero_is_the_regression_without_it():
    """Liang et al.'s form in R squared."""
    table = table_of("attitude.csv")

    def evidence(*names):
        design = np.column_stack([np.ones(30), *(table[name] for name in names)])
        left = np.linalg.lstsq(design, table["rating"])[1][0] / (30 * table["rating"].var())
        prior = stats.invgamma(0.5, scale=30 / 16).logpdf
        return references.log_quad(
            lambda u: (
                (29 - len(names)) / 2 * np.log1p(np.exp(u)) - 29 / 2 * np.log1p(np.exp(u) * left) + prior(np.exp(u)) + u
            ),
            -10,
            50,
            [0, 5],
        )

    whole, smaller = sdspec.run(SPECS / "regression.yaml").comparisons
    agrees(whole, evidence("complaints", "learning", "raises"))
    agrees(smaller, evidence("complaints") - evidence("complaints", "learning", "raises"))
    assert "conditioned on the equalities, given `g(b1, b2, b3)`" in cli("explain", SPECS / "regression.yaml").out


@pytest.mark.parametrize("estimator", ["cmde", "importance"])
def test_an_unbalanced_design_with_a_covariate_and_random_slopes(estimator):
    rng = np.random.default_rng(3)
    person, level, x = rng.integers(5, size=22), np.arange(22) % 2, rng.normal(size=22)
    y = rng.normal(size=5)[person] + 0.6 * level + 0.4 * x + rng.normal(size=22)
    model = {
        "likelihood": "y ~ Normal(mu + sigma * (a[level] + b * x + u[id] + v[id] * x), sigma)",
        "focal": "a[level] ~ Contrasts(0.5)",
        "nuisance": [
            "u[id] ~ MvCauchy(1)",
            "v[id] ~ Normal(0, 0.3)",
            "b ~ Normal(0, 1)",
            "mu ~ Flat()",
            "sigma ~ Jeffreys()",
        ],
    }
    designs = [(level[:, None] - 0.5) * 2**0.5, indicators(person), indicators(person) * x[:, None], x[:, None]]
    logs = np.arange(-7, 17, 0.5)

    def weights(r):
        return stats.invgamma.logpdf(np.exp(logs), 0.5, scale=r * r / 2) + logs + math.log(0.5)

    def evidence(g):
        return special.logsumexp([given_scales(y, designs, [g, h, 0.09, 1]) for h in np.exp(logs)] + weights(1))

    right = special.logsumexp([evidence(g) for g in np.exp(logs)] + weights(0.5)) - evidence(0)
    (found,) = run(
        model,
        {"y": y, "id": person, "level": level, "x": x},
        hypotheses={"H0": "a = 0", "H1": "unconstrained"},
        estimator=estimator,
    )
    agrees(found, right, 1e-5)


@pytest.mark.slow
def test_a_tie_between_cauchy_priors_is_conditioned_given_their_scales():
    y, (g1, g2) = np.array([0.8, 1.4]), stats.invgamma.rvs(0.5, scale=[[0.5], [2]], size=(2, 1_000_000), random_state=0)
    shared = 1 / (1 / g1 + 1 / g2)
    tied, error = mean_likelihood(
        stats.norm.logpdf(y.mean(), 0, np.sqrt(shared + 0.5)) + stats.norm.logpdf(y[0] - y[1], 0, 2**0.5)
    )
    model = {
        "data": {"values": {"y1": y[0], "y2": y[1]}},
        "likelihood": ["y1 ~ Normal(a, 1)", "y2 ~ Normal(b, 1)"],
        "focal": ["a ~ Cauchy(0, 1)", "b ~ Cauchy(0, 2)"],
    }
    for estimator in ("cmde", "importance"):
        (found,) = run(model, hypotheses={"H0": "(a, b) = 0", "tie": "a = b"}, estimator=estimator)
        agrees(found, tied - stats.norm.logpdf(y).sum(), error)


def test_a_hierarchy_written_out_with_a_tie_and_a_scale_of_zero():
    y, se = np.array([2.8, 0.8, -0.3, 0.7]), np.array([1.5, 1.0, 1.6, 1.1])

    def given(shape):
        return lambda tau: (
            stats.multivariate_normal.logpdf(y, 0.5 * np.ones(4), np.diag(se**2) + 4 + tau**2 * shape)
            + stats.halfnorm.logpdf(tau)
        )

    model = {"data": {"values": {"y": y, "se": se, "s": list("abcd")}}, "likelihood": "y ~ Normal(t[s], se)"}
    focal = ["t[s] ~ Normal(mu, tau)", "tau ~ HalfNormal(1)"]
    tie, fixed = run(
        model, focal=focal, nuisance="mu ~ Normal(0.5, 2)", **against_all(tie="t[a] = t[b]", fixed="tau = 0")
    )
    whole = references.log_quad(given(np.eye(4)), 0, 9)
    agrees(tie, references.log_quad(given(linalg.block_diag(np.full((2, 2), 0.5), np.eye(2))), 0, 9) - whole)
    agrees(fixed, given(np.eye(4))(0) - stats.halfnorm.logpdf(0) - whole)


def test_a_joint_normal_prior_conditions_both_ways():
    model = {
        "data": {"values": {"y": 1.5}},
        "likelihood": "y ~ Normal(a + 2 * b, 1)",
        "focal": "a, b ~ BivariateNormal(0, 1, 1, 2, 0.6)",
    }
    (found,) = run(model, hypotheses={"H0": "(a, b) = 0", "H1": "b = 0"})
    agrees(found, stats.norm.logpdf(1.5, -0.3, math.hypot(1, 0.8)) - stats.norm.logpdf(1.5))


def test_empty_cells_and_collinear_predictors_are_named():
    table = {
        "weight": [1, 2, 4, 3, 5.5],
        "f": list("aabbb"),
        "g": list("xyxxx"),
        "p": [1, 2, 3, 4, 6],
        "q": [3, 5, 7, 9, 13],
        "z": [1, 0, 0, 1, 0],
    }
    cells = {"likelihood": "weight ~ Normal(mu + e[f, g], sigma)", "focal": "e[f, g] ~ Contrasts(0.5)"}
    assert "no rows for `e[b, y]`" in problem(ANOVA, table, **cells).warnings[0]
    slopes = {
        "likelihood": "weight ~ Normal(mu + e * p + b * q + c * z, sigma)",
        "focal": "e, b, c ~ ZellnerSiow(1, [p, q, z])",
    }
    assert "`p` and `q` are collinear" in refusal(ANOVA, table, **slopes)


def test_the_work_of_a_gibbs_block_grows_in_proportion_to_its_levels():
    def work(levels):
        others = np.random.default_rng(0).normal(size=(3 * levels, 8))
        design = np.column_stack([indicators(np.arange(3 * levels) // 3), others])
        return Elimination(levels + 6, levels + 8, *np.nonzero(design.T @ design)).work

    assert work(300) < 10 * work(30)


@pytest.mark.parametrize("estimator", ["auto", "cmde"])
def test_a_tie_moves_the_prior_share_of_a_region(estimator):
    a, b = np.random.default_rng(0).multivariate_normal([1 / 3, 1 / 3], np.eye(2) - 1 / 3, 10**6).T
    y = {"y1": 0.3, "y2": -0.4, "y3": 1.0}
    logs = stats.norm.logpdf([a - 0.3, b + 0.4, 1 - a - b - 1.0]).sum(axis=0)
    model = {"data": {"values": y}, "likelihood": [f"y{i} ~ Normal({name}, 1)" for i, name in enumerate("abc", 1)]}
    claims = against_all(first="a + b + c = 1 & a > 0", second="a + b + c = 1 & b > 0")
    found = run(model, focal="a, b, c ~ Normal(0, 1)", estimator=estimator, **claims)
    for comparison, inside in zip(found, (a > 0, b > 0), strict=True):
        value, error = mean_likelihood(logs[inside])
        agrees(comparison, value - stats.norm.logpdf(list(y.values()), 0, 2**0.5).sum(), error)


@pytest.mark.parametrize(
    ("term", "focal"),
    [('e * ((group == "ctrl") - 0.5)', "e ~ Cauchy(0, 1)"), ('e * (group != "ctrl")', "e ~ Normal(0, 1)")],
)
def test_a_predictor_that_no_longer_varies_gets_a_warning(term, focal):
    data = {"file": ANOVA["data"], "keep": 'group == "ctrl"'}
    (found,) = run(ANOVA, data=data, likelihood=f"weight ~ Normal(mu + sigma * {term}, sigma)", focal=focal)
    assert "the same in all the rows that are left" in " ".join(found.warnings)
