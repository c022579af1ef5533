"""Ratings, categories, tables, ranks and reported statistics, against formulas and simulation."""

import math

import numpy as np
import pandas as pd
import pytest
import references
from scipy import special, stats
from support import DATA, agrees, by_simulation, cli, problem, refusal, run, spec_text, table_of

from sdspec.maths.special.ranks import Order

NULL = {"H0": "b = 0", "H1": "unconstrained"}
WORDS = ["never", "rarely", "often", "always"]
RATINGS = {
    "data": {"values": {"y": [WORDS[i] for i in (0, 0, 2, 3, 2, 0, 3, 3)], "x": [0, 1] * 4}, "levels": {"y": WORDS}},
    "likelihood": "y ~ OrderedLogistic(b * x, cuts)",
    "focal": "b ~ Normal(0, 1)",
    "nuisance": "cuts ~ Cutpoints(0, 2)",
    "hypotheses": NULL,
}


def first_of(*words):
    assert (made := cli("new", *words, "--out", "made.yaml")).code == 0, made.err
    return cli("run", "made.yaml", "--json").json()["comparisons"]


@pytest.mark.parametrize(("name", "cdf"), [("OrderedLogistic", special.expit), ("OrderedProbit", special.ndtr)])
def test_ratings_with_a_point_that_nobody_chose(name, cdf):
    rng, y = np.random.default_rng(0), np.array([0, 0, 2, 3, 2, 0, 3, 3])
    cuts = np.pad(np.sort(rng.normal(0, 2, (300_000, 3))), [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    with np.errstate(divide="ignore"):
        etas = (rng.standard_normal((300_000, 1)) * np.tile([0, 1], 4), 0)
        logs = [np.log(cdf(cuts[:, y + 1] - eta) - cdf(cuts[:, y] - eta)).sum(axis=1) for eta in etas]
    agrees(run(RATINGS, likelihood=f"y ~ {name}(b * x, cuts)")[0], *by_simulation(*logs))


def test_a_count_stands_for_its_rows():
    data = {"values": {"y": [1, 2, 3, 1, 3], "x": [0, 0, 0, 1, 1], "n": [9, 4, 0, 3, 8]}}
    long = {name: np.repeat(column, data["values"]["n"]) for name, column in data["values"].items()}
    model = RATINGS | {"nuisance": None, "likelihood": "y ~ OrderedProbit(b * x, [0, 1])", "data": {"values": long}}
    (counted,) = run(model, data=data, likelihood="y ~ OrderedProbit(b * x, [0, 1], count=n)")
    assert counted.log_bf == pytest.approx(run(model)[0].log_bf)


def test_choices_whose_shares_follow_a_predictor():
    y, x = np.array([0, 1, 2, 2, 2, 0]), np.array([-1, 0, 1, 2, 0.5, -0.5])

    def log_f(b):
        return special.log_softmax(np.outer(b * x, [0, 1, 2]), axis=1)[np.arange(6), y].sum()

    model = {"data": {"values": {"y": y, "x": x}}, "focal": "b ~ Normal(0, 1)", "hypotheses": NULL}
    model["likelihood"] = ["e = exp(b * x)", "s = 1 + e + e^2", "y ~ Categorical([1 / s, e / s, e^2 / s])"]
    agrees(run(model)[0], references.log_quad(lambda b: log_f(b) + stats.norm.logpdf(b), -12, 12) - log_f(0))


def log_d(counts, a):
    counts = np.ravel(counts)
    return sum(
        sign * (special.gammaln(own).sum() - special.gammaln(own.sum()))
        for sign, own in ((1, counts + a), (-1, 0 * counts + a))
    )


@pytest.mark.parametrize("fixed", ["total", "rows", "nothing", "both"])
def test_contingency_tables_are_gunel_and_dickeys(folder, fixed):
    table, a = np.array([[7, 0, 3], [2, 5, 4]])[:, : 2 if fixed == "both" else 3], 1.5
    (rows, columns), n = table.shape, table.sum()
    pd.DataFrame([(f"r{i}", j) for (i, j), k in np.ndenumerate(table) for _ in range(k)], columns=["p", "a"]).to_csv(
        "t.csv", index=False
    )
    across = log_d(table.sum(axis=0), rows * a - rows + 1)
    total = log_d(table, a) - log_d(table.sum(axis=1), columns * a - columns + 1) - across

    def log_t(s, b=table.size * a / n):
        return math.lgamma(n + s) + s * math.log(b) - math.lgamma(s) - (n + s) * math.log1p(b)

    others = [table[:, :2] + move * np.array([[-1, 1], [1, -1]]) for move in range(6)]
    weights = [log_d(own, a) - special.gammaln(own + 1).sum() for own in others]
    right = {
        "total": total,
        "rows": sum(log_d(row, a) for row in table) - across,
        "nothing": total + log_t(table.size * a) - log_t(table.size * a - (rows - 1) * (columns - 1)),
        "both": special.log_softmax(weights)[0] - stats.hypergeom.logpmf(7, 14, 9, 7),
    }
    found = first_of("contingency", "--data", "t.csv", "--columns", "p,a", "--fixed", fixed, "--scale", a)[0]
    assert found["estimator"] == "exact" and found["log_bf"] == pytest.approx(right[fixed], abs=1e-6)


def test_a_multinomial_test_counts_a_category_that_nobody_chose(folder):
    (folder / "t.csv").write_text("pick\n" + "tea\n" * 6 + "milk\n" * 2)
    options = ["--outcome", "pick", "--levels", "tea,milk,beer", "--values", "tea=2,milk=1,beer=1"]
    right = log_d([6, 2, 0], 1) - 6 * math.log(0.5) - 2 * math.log(0.25)
    assert first_of("multinomial", "--data", "t.csv", *options)[0]["log_bf"] == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("zeros", [None, 0, 2])
def test_an_order_with_ties_against_simulation(zeros):
    counts, mean = np.array([[1, 1, 0, 1], [0, 1, 1, 0]]), 0.4
    signs, blocks = np.array([1, 1, -1, -1, 1]), np.array([0, 1, 1, 2, 3])
    rng = np.random.default_rng(0)
    values = rng.normal(signs * mean, size=(2_000_000, 5))
    lowest = -np.inf if zeros is None else np.abs(rng.normal(mean, size=(len(values), zeros))).max(axis=1, initial=0)
    holds = values[:, 0] > lowest
    for block in range(3):
        holds &= values[:, blocks == block].max(axis=1) < values[:, blocks == block + 1].min(axis=1)
    with np.errstate(all="ignore"):
        assert abs(Order(counts, zeros).log_probability(mean) - math.log(holds.mean())) < 4 / math.sqrt(holds.sum())


@pytest.mark.parametrize("digits", [9, 2, 1, 0])
@pytest.mark.parametrize("zeros", [None, 30])
def test_a_long_order_is_exact_where_all_orders_are_alike(digits, zeros):
    rng = np.random.default_rng(0)
    blocks = np.unique(np.round(rng.normal(size=1500), digits), return_inverse=True)[1]
    counts = np.zeros((2, blocks.max() + 1), int)
    np.add.at(counts, (rng.integers(2, size=1500), blocks), 1)
    sizes = np.append(counts.sum(axis=0), zeros or 0)
    right = special.gammaln(sizes + 1).sum() - math.lgamma(sizes.sum() + 1) - (zeros is not None) * 1500 * math.log(2)
    with np.errstate(all="ignore"):
        assert Order(counts, zeros).log_probability(0.0) == pytest.approx(right, abs=2e-6)


def test_two_large_tied_blocks_against_one_integral():
    def log_f(t):
        """The highest of the lower block lies at t."""
        below, above = special.log_ndtr(np.array([t - 0.3, t + 0.3])), special.log_ndtr(np.array([0.3 - t, -0.3 - t]))
        return (
            [20, 45] @ below
            + [50, 25] @ above
            + special.logsumexp(stats.norm.logpdf([t - 0.3, t + 0.3]) - below, b=[20, 45])
        )

    with np.errstate(all="ignore"):
        assert Order(np.array([[20, 50], [45, 25]])).log_probability(0.3) == pytest.approx(
            references.log_quad(log_f, -3, 3)
        )


def test_ranks_take_words_in_order_and_ignore_rounding():
    model = RATINGS | {"likelihood": "y ~ RankSum(b, x)", "nuisance": None}
    numbers = {"y": [0.1, 0.3 - 0.2, 5, 70, 5, 0.1, 70, 70], "x": [0, 1] * 4}
    assert run(model)[0].log_bf == pytest.approx(run(model, data={"values": numbers})[0].log_bf)
    assert "Gibbs kernel" in refusal(model, estimator="qcmde")


def test_wholly_separate_groups_have_a_finite_bayes_factor():
    def log_f(delta):
        t = np.linspace(-9, 9, 2001)
        return math.log(
            (4 * stats.norm.pdf(t) * special.ndtr(t) ** 3 * special.ndtr(delta - t) ** 5).sum() * 0.009 + 1e-300
        )

    right = references.log_quad(lambda u: log_f(math.tan(u)) - math.log(math.pi), -math.pi / 2, math.pi / 2) - log_f(0)
    model = {"likelihood": "y ~ RankSum(b, y > 3)", "focal": "b ~ Cauchy(0, 1)", "hypotheses": NULL}
    agrees(run(model, {"y": np.arange(9.0)})[0], right)


def test_kendall(folder):
    table = table_of("attitude.csv")
    z = stats.kendalltau(table["rating"], table["raises"]).statistic * 435 / math.sqrt(30 * 29 * 65 / 18)

    def log_f(tau):
        return stats.norm.logpdf(z, 1.5 * tau * math.sqrt(30)) + math.log(math.pi / 4 * math.cos(math.pi * tau / 2))

    null = stats.norm.logpdf(z)
    right = [
        references.log_quad(log_f, *ends) - null + math.log(k) for ends, k in (((-1, 1), 1), ((0, 1), 2), ((-1, 0), 2))
    ]
    found = first_of("kendall", "--data", DATA / "attitude.csv", "--columns", "rating,raises")
    assert [own["log_bf"] for own in found] == pytest.approx(right, abs=1e-6)


def test_a_reported_f_gives_what_its_data_give(folder):
    table = table_of("plants.csv")
    f = stats.f_oneway(*table["weight"].reshape(3, 10)).statistic
    right = references.linear_evidence(table["weight"], references.indicators(table["group"]), 0.5)
    assert first_of("reported-f", "--values", f"f={f},groups=3,n=10")[0]["log_bf"] == pytest.approx(right, abs=1e-6)


def test_a_partial_correlation_is_that_of_the_residuals_with_one_row_fewer(folder):
    table = table_of("attitude.csv")
    precision = np.linalg.inv(np.cov([table[name] for name in ("rating", "raises", "learning")]))
    r = -precision[0, 1] / math.sqrt(precision[0, 0] * precision[1, 1])
    right = first_of("reported-r", "--values", f"r={r},n=29")[0]["log_bf"]
    (folder / "made.yaml").unlink()
    found = first_of("partial-correlation", "--data", DATA / "attitude.csv", "--columns", "rating,raises,learning")[0]
    assert abs(found["log_bf"] - right) < 4 * found["error"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data": {"values": {"y": ["never", "oftn"], "x": [0, 1]}, "levels": {"y": WORDS}}}, "`oftn` in item 2"),
        ({"data": {"values": RATINGS["data"]["values"]}}, "are words, and have no order"),
        ({"nuisance": "cuts ~ Normal(0, 1)"}, "`Cutpoints` prior"),
        ({"likelihood": "y ~ OrderedProbit(b * x, [1, 0, 2])", "nuisance": None}, "3 rising numbers"),
        ({"likelihood": "y ~ OrderedProbit(b * x, cuts, count=x - 1)"}, "each count must be a whole number, 0 or more"),
        ({"likelihood": "y ~ Categorical([logistic(b), 0.1, 0.1, 0.1])", "nuisance": None}, "must sum to 1"),
        ({"likelihood": "y ~ Categorical([0.5, logistic(b)])", "nuisance": None}, "has 4 levels"),
        ({"likelihood": "x ~ Mixture([0.5, 0.6], [Normal(b, 1), Normal(0, 1)])", "nuisance": None}, "sum to 1.1"),
        (
            {"likelihood": "x ~ Mixture([w, w], [Normal(b, 1), Normal(0, 1)])", "nuisance": "w ~ Beta(1, 1)"},
            "must sum to 1",
        ),
        ({"likelihood": "x ~ Mixture([0.5, 0.5], [Poisson(1), Normal(b, 1)])", "nuisance": None}, "all discrete or"),
        ({"likelihood": "x ~ Mixture([0.5, 0.5], [Normal(b, 1), Normal(m, 1)])", "nuisance": "m ~ Flat()"}, "improper"),
        (
            {"likelihood": "x ~ Normal(b, 1, lower=0.5)", "nuisance": None},
            "is 0 in item 1 of `values`, which is outside its truncation",
        ),
        ({"likelihood": "x ~ Poisson(exp(b), upper=2.5)", "nuisance": None}, "whole number"),
        ({"likelihood": "x - 1 ~ Poisson(exp(b), up_to=3)", "nuisance": None}, "0 or more, but is -1"),
        ({"likelihood": "x ~ Normal(b, 1, up_to=0.5)", "nuisance": None}, "`up_to` is 0.5 in item 2"),
        ({"likelihood": "x ~ Normal(b, 1, shift=1)", "nuisance": None}, "positive values"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, words):
    assert words in refusal(RATINGS, **changes)


def test_a_gap_in_a_numbered_scale_is_pointed_out():
    assert (
        "jumps from 3 to 99" in problem(RATINGS, data={"values": {"y": [1, 2, 3, 99], "x": [0, 1, 0, 1]}}).warnings[0]
    )


@pytest.mark.parametrize(
    ("likelihood", "nuisance", "truth"),
    [
        ("y ~ OrderedLogistic(b * (g == 'a'), cuts)", "cuts ~ Cutpoints(0, 2)", {"cuts": [0, 1, 2]}),
        ("y ~ Categorical([logistic(b) / 2, logistic(b) / 2, logistic(-b) / 2, logistic(-b) / 2])", None, {}),
        ("z ~ RankSum(b, g == 'a')", None, {}),
        ("z ~ Mixture([0.2, 0.8], [Point(0), Poisson(exp(b), lower=1)])", None, {}),
        ("z ~ ExGaussian(b, 1, 1, upper=5)", None, {}),
    ],
)
def test_each_kind_of_law_serves_a_design(folder, likelihood, nuisance, truth):
    design = {"truth": {"b": 2.5, **truth}, "groups": {"g": ["a", "b"]}, "n": 30, "replicates": 2}
    data = {"levels": {"y": WORDS}} if likelihood[0] == "y" else None
    changes = {
        "likelihood": likelihood,
        "nuisance": nuisance,
        "design": design,
        "decision": {"above": 10, "below": 0.1},
    }
    (folder / "plan.yaml").write_text(spec_text(RATINGS, data=data, sampling={"precision": 0.05}, **changes))
    assert (done := cli("design", "plan.yaml", "--json")).code == 0, done.err
    assert done.json()["design"][0]["compelling"] == 1
