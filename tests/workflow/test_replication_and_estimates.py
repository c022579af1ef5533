"""The kinds `replication` and `estimates`, against their formulas."""

import math

import numpy as np
import pytest
from random_specs import SampleCorrelation
from scipy import integrate, stats
from support import SLEEP, agrees, cli, make, refusal, run, spec_text

import sdspec
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import Constant, Variable
from sdspec.model.laws.derived_laws import draw_from
from sdspec.model.laws.single_laws import LAWS


def replication(original, replicated, **more):
    return {"analysis": {"kind": "replication", "original": original, "replication": replicated}, **more}


def by_quadrature(first, second, grid):
    """From the two studies' likelihoods."""
    areas = (integrate.trapezoid(heights, grid) for heights in (first(grid) * second(grid), first(grid)))
    return math.log(next(areas) / next(areas) / second(np.zeros(1))[0])


def of_t(t, df, size):
    return lambda effect: stats.nct.pdf(t, df, effect * math.sqrt(size))


def of_r(r, n):
    return lambda rho: np.exp([SampleCorrelation(n, value).logpdf(np.array([r]))[0] for value in rho]).ravel()


EFFECTS = np.linspace(-2, 4, 601)


def test_t_statistics():
    found, default = run(replication({"t": 2.78, "n1": 16, "n2": 16}, {"t": 3.54, "n1": 44, "n2": 45}))
    agrees(found, by_quadrature(of_t(2.78, 30, 8), of_t(3.54, 87, 44 * 45 / 89), EFFECTS))
    agrees(default, run({"analysis": {"kind": "reported-t", "t": 3.54, "n1": 44, "n2": 45}})[0].log_bf)


def test_raw_data_give_what_their_statistic_gives():
    t = stats.ttest_1samp(SLEEP, 0).statistic
    found = run(replication({"t": 2.1, "n": 12}, {"outcome": "y"}, data={"values": {"y": SLEEP}}))[0]
    agrees(found, by_quadrature(of_t(2.1, 11, 12), of_t(t, 9, 10), EFFECTS))


def test_correlations_reported_and_raw():
    x = np.arange(10.0)
    r = stats.pearsonr(x, SLEEP).statistic
    right = by_quadrature(of_r(0.45, 30), of_r(r, 10), np.linspace(-0.6, 0.99, 319))
    agrees(run(replication({"r": 0.45, "n": 30}, {"r": r, "n": 10}))[0], right, 1e-6)
    raw = replication({"r": 0.45, "n": 30}, {"pair": ["x", "y"]}, data={"values": {"x": x, "y": SLEEP}})
    agrees(run(raw)[0], right, 1e-6)


def test_estimates_with_their_errors():
    (found,) = run(replication({"estimate": 1.2, "se": 0.5}, {"estimate": 0.3, "se": 0.2}))
    agrees(found, stats.norm.logpdf(0.3, 1.2, math.hypot(0.5, 0.2)) - stats.norm.logpdf(0.3, 0, 0.2))


@pytest.mark.parametrize(
    ("name", "arguments", "grid"),
    [
        ("EffectGivenT", (2.5, 4, 5), np.linspace(-3, 7, 2001)),
        ("EffectGivenT", (-30, 2000, 500), np.linspace(-1.8, -0.9, 2001)),
        ("CorrelationGivenR", (0.9, 4), np.tanh(np.linspace(-9, 12, 20001))),
        ("CorrelationGivenR", (-0.2, 100_000), np.linspace(-0.23, -0.17, 2001)),
    ],
)
def test_the_originals_posterior_is_a_law(name, arguments, grid):
    law = LAWS[name]
    given = [Variable("x", None, "focal"), *map(Constant, arguments)]
    shares = integrate.cumulative_trapezoid(np.exp(evaluate(law.log_density(*given), {"x": grid[None]})[0]), grid)
    assert shares[-1] == pytest.approx(1, abs=1e-5)
    if law.log_below:
        below, above = (np.exp(evaluate(tail(*given), {"x": grid[None, 1::200]})[0]) for tail in (law.below, law.above))
        np.testing.assert_allclose([below, 1 - above], [shares[::200]] * 2, atol=1e-5)
    draws = draw_from(law, np.random.default_rng(0), (2000,), np.array(arguments, dtype=float))
    assert stats.kstest(draws, lambda x: np.interp(x, grid[1:], shares)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("original", "replicated", "words"),
    [
        ({"t": 2}, {"t": 1, "n": 9}, "`original` should hold `t` with `n`"),
        ({"r": 1, "n": 9}, {"r": 0, "n": 9}, "`r` should be less than 1"),
        ({"r": 0.5, "n": 3}, {"r": 0, "n": 9}, "at least 4"),
        ({"t": 2, "n": 9}, {"estimate": 1, "se": -1}, "`se` should be greater than 0"),
        ({"t": 2, "n": 9}, {"r": 0.2, "n": 9}, "same terms"),
        ({"t": 2, "n": 9}, {"t": 2, "n1": 9, "n2": 9}, "two groups"),
    ],
)
def test_refusals_of_a_replication(original, replicated, words):
    assert words in refusal(replication(original, replicated))


MEANS = np.array([0.42, 0.15, -0.05])
COVARIANCE = np.array([[0.01, 0.003, 0.001], [0.003, 0.012, 0.002], [0.001, 0.002, 0.009]])


def estimates(hypotheses, **keys):
    stated = {
        "kind": "estimates",
        "estimates": dict(zip("abc", MEANS, strict=True)),
        "covariance": COVARIANCE,
        "n": 120,
    }
    return {"analysis": stated | keys, "hypotheses": {"any": "unconstrained", **hypotheses}}


def bain(rows, bounds, equalities, rank):
    """The fit over the complexity, for constraints `rows @ parameters = bounds` and then `> bounds`."""
    rows = np.array(rows, dtype=float)

    def log_share(mean, covariance):
        tied, free = slice(equalities), slice(equalities, None)
        density = stats.multivariate_normal.logpdf(mean[tied], cov=covariance[tied, tied]) if equalities else 0
        slopes = covariance[free, tied] @ np.linalg.inv(covariance[tied, tied])
        mean, covariance = mean[free] - slopes @ mean[tied], covariance[free, free] - slopes @ covariance[tied, free]
        return density + (stats.multivariate_normal.logcdf(mean, cov=covariance) if len(mean) else 0)

    spread = rows @ COVARIANCE @ rows.T
    return log_share(rows @ MEANS - bounds, spread) - log_share(np.zeros(len(rows)), spread * 120 / rank)


def test_bains_priors():
    steps = [[1, -1, 0], [0, 1, -1]]
    found = run(estimates({"equal": "a = b = c", "order": "a > b > c", "mixed": "b = c & a > b", "rest": "not order"}))
    for comparison, right in zip(found, [bain(steps, 0, 2, 2), bain(steps, 0, 0, 2)], strict=False):
        agrees(comparison, right, 1e-5)
    agrees(found[2], bain(steps[::-1], 0, 1, 2), 1e-5)


def test_the_centre_follows_a_constant():
    base = estimates({"large": "gap > margin & c = 0"}) | {"constants": {"margin": 0}, "define": "gap = a - 2 * b"}
    (found,) = sdspec.run(make(base), constants={"margin": 0.2}).comparisons
    agrees(found, bain([[0, 0, 1], [1, -2, 0]], [0, 0.2], 1, 2), 1e-5)


def test_priors_of_ones_own_leave_the_other_estimates_flat():
    base = estimates({"null": "a = 0"}, n=None) | {"focal": "a ~ Normal(0, 0.5)"}
    base["analysis"].pop("n")
    agrees(run(base)[0], stats.norm.logpdf(0.42, 0, 0.1) - stats.norm.logpdf(0.42, 0, math.hypot(0.1, 0.5)))


@pytest.mark.parametrize(
    "text",
    [
        '"","(Intercept)","c","b","a"\n"(Intercept)",9,0,0,0\n"c",0,0.009,0.002,0.001\n"b",0,0.002,0.012,0.003\n'
        '"a",0,1e-3,0.003,0.01\n',
        "\ufeff;a;b;c\r\na;0,01;0,003;0,001\r\nb;0,003;0,012;0,002\r\nc;0,001;0,002;0,009\r\n;;;\r\n",
        '"a" "b" "c"\n"a" 0.01 0.003 0.001\n"b" 0.003 0.012 0.002\n"c" 0.001 0.002 0.009\n',
        "0.01\t0.003\t0.001\n0.003\t0.012\t0.002\n0.001\t0.002\t0.009",
        ",a,b,c,\na,0.01,0.003,0.001,\nb,0.003,0.012,0.002,\nc,0.001,0.002,0.009,\n",
    ],
    ids=["write.csv", "write.csv2", "write.table", "bare", "trailing commas"],
)
def test_a_covariance_in_a_file_is_part_of_the_plan(folder, text):
    (folder / "covariance.csv").write_text(text, encoding="utf-8", newline="")
    (folder / "inline.yaml").write_text(spec_text(estimates({"order": "a > b > c"})))
    (folder / "plan.yaml").write_text(spec_text(estimates({"order": "a > b > c"}, covariance="covariance.csv")))
    assert cli("diff", "inline.yaml", "plan.yaml").code == 0
    assert cli("run", "plan.yaml", "--out", "result.json").code == 0
    (folder / "covariance.csv").unlink()
    assert cli("verify", "result.json").code == 0


@pytest.mark.parametrize(
    ("hypothesis", "keys", "words"),
    [
        (
            "a > b",
            {"covariance": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]},
            "not positive definite: no estimate can have the covariances of `b`",
        ),
        ("a > b", {"covariance": [[1], [0, 1], [0, 0, -1]]}, "the variance of `c` is -1"),
        ("a > b", {"covariance": [[1, 0.2, 0], [0.1, 1, 0], [0, 0, 1]]}, "not symmetric"),
        ("a > b", {"covariance": [[1, 0], [0, 1]]}, "does not fit 3 estimate(s)"),
        ("a > b", {"covariance": "nowhere.csv"}, "does not exist"),
        ("a > b > c", {"n": 2}, "`n` is too small"),
        ("-0.1 < a < 0.1", {}, "no one point meets this"),
        ("a * b > 0", {}, "not linear"),
        ("abs(a) < 0.1", {}, "not linear"),
        ("a > e", {}, "`e` is not among the `estimates`"),
    ],
)
def test_refusals_of_estimates(hypothesis, keys, words):
    assert words in refusal(estimates({"stated": hypothesis}, **keys))
