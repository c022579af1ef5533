"""Estimated means and effects against classical fits, and a design's truth against the data that it makes."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import cli, make, spec_text

import sdspec
from sdspec.model.graph.evaluation import evaluate
from sdspec.spec.short.population import moments_of
from sdspec.workflow.studies.simulating import Simulator

LEVELS = {"g": ["a", "b"], "h": ["p", "q", "r"]}
RULE = {"above": 6, "below": "1/6"}
N = 3000


def study(seed=0):
    """Unbalanced, with a covariate that is far from 0 and tied to a factor."""
    rng = np.random.default_rng(seed)
    g = rng.random(N) < 0.3
    h = rng.choice(3, N, p=[0.2, 0.3, 0.5])
    x = 50 + 4 * g + 8 * rng.standard_normal(N)
    signal = 0.6 * g + np.array([0, 0.3, -0.4])[h] + (x - 50) * (0.03 + 0.04 * g)
    return rng, {"g": np.where(g, "a", "b"), "h": np.array(LEVELS["h"])[h], "x": x}, signal


def design_row(g, h, x):
    """Treatment coding of y ~ g * x + h, which no kind uses."""
    is_a, h, x = np.broadcast_arrays(np.asarray(g) == "a", h, x)
    return np.stack([np.ones(x.shape), is_a, h == "q", h == "r", x - 50, is_a * (x - 50)], axis=-1)


def estimate(result, kind, effect, scale, **at):
    (row,) = (
        row
        for row in result.estimates
        if (row["kind"], row["effect"], row["scale"], row["at"]) == (kind, effect, scale, at)
    )
    return row


def assert_like(row, centre, error, transform=float):
    """With 3,000 rows the prior moves a quantile by a small part of a standard error, and so do the draws."""
    for key, z in (("median", 0), ("lower", -1.96), ("upper", 1.96)):
        assert transform(row[key]) == pytest.approx(centre + z * error, abs=0.35 * error), row


@pytest.mark.parametrize(
    ("kind", "models"), [("anova", {}), ("anova", "none"), ("regression", {}), ("logistic", "none")], ids=str
)
def test_means_differences_and_slopes_are_those_of_a_classical_fit(kind, models):
    rng, table, signal = study()
    design = design_row(**table)
    if kind == "logistic":
        y = 1.0 * (rng.random(N) < special.expit(signal))
        fit = optimize.root(lambda b: design.T @ (y - special.expit(design @ b)), np.zeros(6)).x
        chance = special.expit(design @ fit)
        covariance = np.linalg.inv(design.T * (chance * (1 - chance)) @ design)
    else:
        y = 20 + 3 * (signal + rng.standard_normal(N))
        fit, (squares,) = np.linalg.lstsq(design, y)[:2]
        covariance = squares / (N - 6) * np.linalg.inv(design.T @ design)
    plan = make({"data": {"levels": LEVELS}, "analysis": {"kind": kind, "formula": "y ~ g * x + h"}, "models": models})
    result = sdspec.run(plan, table | {"y": y})

    def mean(g, x):
        return design_row(g, LEVELS["h"], x).mean(axis=0)

    def check(row, weights, transform):
        assert_like(row, weights @ fit, np.sqrt(weights @ covariance @ weights), transform)

    centre = table["x"].mean()
    above = centre + table["x"].std(ddof=1)
    scale, of_effect, of_mean = ("ratio", np.log, special.logit) if kind == "logistic" else ("outcome", float, float)
    check(estimate(result, "mean", "g", "outcome", g="a"), mean("a", centre), of_mean)
    check(estimate(result, "difference", "g", scale), mean("a", centre) - mean("b", centre), of_effect)
    check(estimate(result, "difference", "g", scale, x=1.0), mean("a", above) - mean("b", above), of_effect)
    slopes = [mean(g, 1) - mean(g, 0) for g in "ab"]
    check(estimate(result, "slope", "x", scale, g="b"), slopes[1], of_effect)
    check(estimate(result, "slope", "x", scale), (slopes[0] + slopes[1]) / 2, of_effect)
    check(estimate(result, "interaction", "g:x", scale), slopes[0] - slopes[1], of_effect)
    if kind != "logistic":
        per_sd = table["x"].std(ddof=1) / np.sqrt(squares / (N - 6))
        assert estimate(result, "slope", "x", "standardised", g="b")["median"] == pytest.approx(
            estimate(result, "slope", "x", "outcome", g="b")["median"] * per_sd, rel=0.01
        )
    assert result.to_dict()["estimates"] == result.estimates


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_the_means_of_repeated_measures_count_the_participants_variation(gaps):
    """Against generalised least squares at the true variances, which 600 participants settle to a few percent."""
    rng = np.random.default_rng(2)
    person, time = np.divmod(np.flatnonzero(rng.random(1200) >= gaps), 2)
    g = person % 3 == 0
    y = 100 + 2 * g + 1.5 * time + g * time + rng.normal(0, 3, 600)[person] + rng.normal(0, 2, len(person))
    table = {"id": person, "g": np.where(g, "a", "b"), "time": np.where(time, "post", "pre"), "y": y}
    analysis = {"kind": "repeated-measures", "outcome": "y", "group": "g", "within": "time", "id": "id"}
    result = sdspec.run(make({"analysis": analysis}), table)
    cells = np.eye(4)[2 * g + time]
    weighted = np.linalg.solve(9 * (person[:, None] == person) + 4 * np.eye(len(y)), cells)
    covariance = np.linalg.inv(cells.T @ weighted)
    fit = covariance @ weighted.T @ y
    assert_like(estimate(result, "mean", "g:time", "outcome", g="b", time="pre"), fit[0], covariance[0, 0] ** 0.5)
    halves = np.array([0, 0.5, 0, 0.5])
    assert_like(
        estimate(result, "mean", "time", "outcome", time="post"), halves @ fit, (halves @ covariance @ halves) ** 0.5
    )


def test_ratings_have_a_mean_position_and_an_odds_ratio():
    rng, table, _ = study()
    y = 1 + np.digitize(0.8 * (table["g"] == "a") + rng.logistic(size=N), [-1, 0.5, 2])
    plan = make({"data": {"levels": {"g": LEVELS["g"]}}, "analysis": {"kind": "ordinal", "formula": "y ~ g"}})
    result = sdspec.run(plan, {"g": table["g"], "y": y})
    first = y[table["g"] == "a"]
    assert_like(estimate(result, "mean", "g", "outcome", g="a"), first.mean(), stats.sem(first))
    ratio = estimate(result, "difference", "g", "ratio")
    assert ratio["lower"] < np.exp(0.8) < ratio["upper"]


def test_a_pair_has_its_difference_and_no_means():
    rng = np.random.default_rng(1)
    table = {"post": rng.normal(1, 3, N), "pre": rng.normal(0, 3, N)}
    result = sdspec.run(make({"analysis": {"kind": "paired", "pair": ["post", "pre"]}}), table)
    gains = table["post"] - table["pre"]
    assert {row["kind"] for row in result.estimates} == {"difference"}
    assert_like(estimate(result, "difference", "pair", "outcome"), gains.mean(), stats.sem(gains))


def true_means(plan, n):
    """The simulated table, and each row's mean as the model's own graph gives it."""
    spec = make(plan, decision=RULE)
    simulator = Simulator(spec, spec.settings.design)
    simulated = simulator.simulate(n, np.random.default_rng(0))
    model, _, _ = simulator.true_model(simulated.dataset)
    columns = simulated.dataset.columns
    table = {name: np.array(c.levels.names)[c.levels.codes] if c.declared else c.numbers for name, c in columns.items()}
    return table, evaluate(model.observed[0].arguments[0], simulated.truth)[:, 0]


@pytest.mark.parametrize("kind", ["anova", "regression", "counts"])
def test_a_truth_in_cell_means_gives_those_means(kind):
    cells = {("a", "p"): 4.4, ("a", "q"): 2.4, ("a", "r"): 2.5, ("b", "p"): 2.8, ("b", "q"): 2.9, ("b", "r"): 1.9}
    truth = {f"y[{g}, {h}]": f"log({mean})" if kind == "counts" else mean for (g, h), mean in cells.items()}
    truth |= {"size": 5} if kind == "counts" else {"sd": 2}
    plan = {"data": {"levels": LEVELS}, "analysis": {"kind": kind, "formula": "y ~ g * h"}, "design": {"truth": truth}}
    table, means = true_means(plan, 3)
    assert means == pytest.approx([cells[cell] for cell in zip(table["g"], table["h"], strict=True)])


@pytest.mark.parametrize("kind", ["anova", "regression"])
def test_a_standardised_truth_does_not_depend_on_the_covariates_units(kind):
    truth = {"standardised(x)": 0.2, "standardised(g)": 0.5, "slope(x, a) - slope(x, b)": 0.1, "sd": 3}
    design = {"truth": truth, "covariates": {"x": "Normal(40, 8)"}}
    plan = {
        "data": {"levels": {"g": LEVELS["g"]}},
        "analysis": {"kind": kind, "formula": "y ~ g * x"},
        "design": design,
    }
    table, means = true_means(plan, 20_000)
    fits = [stats.linregress(table["x"][table["g"] == g] - 40, means[table["g"] == g]) for g in "ab"]
    # The sample's sd, which scales the codes, is within 1.5% of 8 at four standard errors.
    assert [fit.slope for fit in fits] == pytest.approx([0.2 * 3 / 8 + 0.05, 0.2 * 3 / 8 - 0.05], abs=0.001)
    assert fits[0].intercept - fits[1].intercept == pytest.approx(0.5 * 3, abs=0.02)


def test_the_output_states_the_assumed_effect_raw_and_standardised(folder):
    design = {"covariates": {"hours": "Normal(40, 8)"}, "n": 30, "replicates": 2}
    analysis = {"kind": "regression", "formula": "y ~ hours"}
    plan = folder / "p.yaml"
    plan.write_text(
        spec_text({}, analysis=analysis, decision=RULE, design=design | {"truth": {"b_hours": 0.2, "sd": 2}})
    )
    assert "is 0.4; standardised, it is 1.6 residual SDs for one SD of hours" in cli("design", plan).out
    assert cli("design", plan, "--out", "r.json").code == 0 and cli("verify", "r.json").code == 0
    (assumed,) = cli("design", plan, "--json").json()["assumed"]
    assert (assumed["raw"], assumed["standardised"]) == pytest.approx((0.4, 1.6))
    plan.write_text(cli("expand", plan).out)
    assert "by 0.4 for one unit of hours; standardised, by 1.6" in cli("design", plan).out


def test_the_layout_of_a_design_comes_from_the_plan():
    data = {"levels": {"g": LEVELS["g"]}, "gather": {"columns": ["pre", "post"], "into": "y", "by": "time"}}
    analysis = {"kind": "repeated-measures", "outcome": "y", "group": "g", "within": "time"}
    design = make({"data": data, "analysis": analysis}, design={"truth": {"standardised(time:g)": 0.8}}).settings.design
    assert (design.within, design.id) == ({"time": ["pre", "post"]}, "row")
    assert design.truth["b_g_time"] == ["0.2", "-0.2", "-0.2", "0.2"]


@pytest.mark.parametrize(
    ("kind", "formula", "truth", "words"),
    [
        ("anova", "y ~ g", {"g": 0.5}, "standardised(effect)"),
        ("anova", "y ~ g + (1 | id)", {"sd_id": 0.5}, "`u_id`"),
        ("anova", "y ~ g", {"y[a]": 1, "y[b]": 2}, "need the residual `sd`"),
        ("anova", "y ~ h", {"y[p]": 1, "y[q]": 2, "sd": 1}, "does not settle all of the effect `h`"),
        ("anova", "y ~ h", {"standardised(h)": 1}, "no one standardised size"),
        ("anova", "y ~ g + h", {"y[a, p] - y[b, p]": 1, "y[a, q] - y[b, q]": 2, "sd": 1}, "contradicts"),
        ("regression", "y ~ x", {"slope(x)": 0.2, "sd": 1}, "how much it varies"),
        ("regression", "y ~ x", {"b_x": 0.2}, "how much it varies"),
        ("logistic", "y ~ x", {"standardised(x)": 0.2}, "overall level"),
        ("mixed", "y ~ g + (1 | id)", {"standardised(g)": 0.2}, "within or between"),
    ],
)
def test_a_truth_that_leaves_its_meaning_open_is_refused(kind, formula, truth, words):
    with pytest.raises(sdspec.SpecError) as caught:
        make({"data": {"levels": LEVELS}, "analysis": {"kind": kind, "formula": formula}, "design": {"truth": truth}})
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        ("Normal(50, 10)", stats.norm(50, 10)),
        ("Uniform(2, 8)", stats.uniform(2, 6)),
        ("Bernoulli(0.2)", stats.bernoulli(0.2)),
        ("Poisson(3)", stats.poisson(3)),
        ("Exponential(4)", stats.expon(scale=1 / 4)),
        ("Gamma(3, 2)", stats.gamma(3, scale=1 / 2)),
    ],
)
def test_the_moments_of_a_covariates_law(law, reference):
    assert moments_of(law, {}) == pytest.approx((reference.mean(), reference.std()))
