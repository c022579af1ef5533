"""`meta-analysis` with a measure: its numbers against brute force, its ways of taking studies, and its studies."""

import json
import math
import re
import shutil

import numpy as np
import pytest
from ensemble_reference import BEM, ensemble, fitted
from scipy import stats
from support import DATA, SPECS, agrees, cli, make, problem, refusal, run, spec_text

import sdspec
from sdspec.spec.language.syntax import Node
from sdspec.workflow.studies.design import plan_design

D = [0.9, 0.75, 0.0, 1.1, 0.55, -0.3]
SE = [0.42, 0.36, 0.25, 0.5, 0.3, 0.33]
TABLE = {"study": ["Abe", "Bo", "Cy", "Di", "Eve", "Flo"], "d": D, "se": SE, "n": [24, 33, 64, 18, 46, 38]}


def plan(values=TABLE, **keys):
    analysis = {"kind": "meta-analysis", "measure": "d", "effect": "d", "se": "se"} | keys
    return {"data": {"values": values}, "analysis": {key: value for key, value in analysis.items() if value}}


def holds_to(reference, result, sign=1, from_measure=np.asarray):
    for comparison in result.comparisons:
        agrees(comparison, *reference[comparison.numerator.removeprefix("with ")])
    overall = result.estimates[0]
    mean, error = reference["mean"]
    # The mean of some 1,000 effective draws, in a measure that is all but linear in the fitted one.
    allowed = 4 * math.hypot(error, from_measure(overall["upper"] - overall["lower"]) / 4 / math.sqrt(1000)) + 0.003
    assert (overall["effect"], overall["models"]) == ("effect", "all")
    assert abs(sign * from_measure(overall["mean"]) - mean) < allowed


def test_bems_experiments_give_the_published_numbers(folder):
    done = cli(
        "run", SPECS / "publication-bias.yaml", "--out", "result.json", "--report", "report.html", "--plots", "."
    )
    record = json.loads((folder / "result.json").read_text())
    for row, right in zip(record["comparisons"], BEM.values(), strict=True):
        assert abs(row["log_bf"] - right) < 4 * row["error"] < 0.02 and not row["warnings"]
    assert record["model_count"] == 36
    assert record["estimates"][0]["mean"] == pytest.approx(0.037, abs=0.006)
    chances = [row["mean"] for row in record["estimates"] if row["kind"] == "chance"]
    assert chances == pytest.approx([1, 0.94, 0.78, 0.77, 0.79, 0.80], abs=0.02)
    assert "Strong evidence for publication bias. Moderate evidence against heterogeneity." in done.out
    page = (folder / "report.html").read_text()
    for words in ("Forest plot", "Funnel plot", "The weight function", "as for one sample"):
        assert words in page
    assert "Retroactive priming II" in (folder / "forest.svg").read_text()
    assert "unrestricted" not in page and "Prior and posterior of" not in page


@pytest.mark.slow
def test_selection_within_clusters_against_brute_force():
    labs = [0, 0, 1, 2, 2, 1]
    result = sdspec.run(make(plan(TABLE | {"lab": labs}, bias=True, cluster="lab")))
    holds_to(ensemble(fitted("d", D, SE), np.array(labs), 2**14), result, from_measure=lambda d: d / 2)


@pytest.mark.slow
def test_correlations_against_brute_force():
    r = [0.45, 0.38, 0.0, 0.5, 0.28, -0.15]
    result = sdspec.run(make(plan(TABLE | {"r": r}, measure="r", effect="r", se=None, n="n", bias=True)))
    holds_to(ensemble(fitted("r", r, TABLE["n"]), points=2**13), result)


@pytest.mark.slow
def test_log_odds_that_are_hoped_to_be_negative_against_brute_force():
    values = {"d": -1.8 * np.array(D), "se": 1.8 * np.array(SE)}
    result = sdspec.run(make(plan(values, measure="log-odds", bias=True, direction="negative")))
    holds_to(ensemble(fitted("log-odds", -values["d"], values["se"]), points=2**13), result, sign=-1)


def test_moderators_have_the_priors_of_robma():
    """Without heterogeneity all is normal, so each model's evidence is a density of the effects."""
    kinds = np.array([0, 1, 2, 0, 1, 2])
    year = np.array([1999, 2004, 2010, 2011, 2015, 2020])
    z, se, *_ = fitted("d", D, SE)
    scores = (year - year.mean()) / year.std(ddof=1)
    # Each level's distance from the mean of the three has the sd 0.25, and they sum to 0.
    by_level = 0.25**2 * np.where(kinds[:, None] == kinds, 1, -1 / 2)
    base = plan(TABLE | {"year": year, "kind": np.array(["a", "b", "c"])[kinds]}, moderators=["year", "kind"])
    base["data"]["levels"] = {"kind": ["a", "b", "c"]}
    record = sdspec.run(make(base)).to_dict()
    log_bfs = {" ".join(row["effects"]): row["log_bf"] for row in record["models"]}
    null = stats.norm.logpdf(z, 0, se).sum()
    for effect, covariance in {"effect": 1, "year": 0.25**2 * np.outer(scores, scores), "kind": by_level}.items():
        right = stats.multivariate_normal.logpdf(z, cov=np.diag(se**2) + covariance / 4) - null
        assert log_bfs[effect] == pytest.approx(right, abs=1e-6)
    places = [row["at"] for row in record["estimates"] if row["at"]]
    assert places == [{"year": -1}, {"year": 1}, {"kind": "a"}, {"kind": "b"}, {"kind": "c"}]


def test_other_units_change_nothing_once_the_scale_says_so():
    plans = (
        plan({"d": np.multiply(D, unit), "se": np.multiply(SE, unit)}, measure="other", scale=unit, moderators=["se"])
        for unit in (1, 1000)
    )
    for first, second in zip(*map(run, plans), strict=True):
        agrees(first, second.log_bf, second.error)


def test_a_large_effect_is_reported_in_the_measure_given():
    for measure, keys, right in (("d", {}, 1.6), ("r", {"se": None, "n": "n"}, 0.8)):
        values = {"d": [right] * 4, "se": [0.05] * 4, "n": [900] * 4}
        overall = sdspec.run(make(plan(values, measure=measure, **keys))).estimates[0]
        assert overall["median"] == pytest.approx(right, abs=0.01)


GROUPS = {"m1": [5.0, 7], "s1": [2.0, 1], "a": [10, 30], "m2": [4.0, 7.5], "s2": [3.0, 1], "b": [20, 30]}
COUNTS = {"y1": [4, 0], "a": [20, 10], "y2": [9, 3], "b": [21, 10]}
POOLED_D = np.array([1 / math.sqrt((9 * 4 + 19 * 9) / 28), -0.5])


def se_of(d, n1, n2):
    return np.sqrt((n1 + n2) / (n1 * n2) + d**2 / (2 * (n1 + n2)))


@pytest.mark.parametrize(
    ("values", "keys", "right"),
    [
        (
            GROUPS,
            {"mean1": "m1", "sd1": "s1", "n1": "a", "mean2": "m2", "sd2": "s2", "n2": "b"},
            ("d", POOLED_D, se_of(POOLED_D, np.array([10, 30]), np.array([20, 30]))),
        ),
        (
            {"t": [2.0], "a": [10], "b": [40]},
            {"t": "t", "n1": "a", "n2": "b"},
            ("d", 0.5**0.5, se_of(0.5**0.5, 10, 40)),
        ),
        ({"t": [2.0], "n": [100]}, {"t": "t", "n": "n", "samples": "two"}, ("d", 0.4, se_of(0.4, 50, 50))),
        ({"t": [2.0], "n": [100]}, {"t": "t", "n": "n", "samples": "one"}, ("d", 0.2, math.sqrt(0.0102))),
        ({"g": [0.3], "vi": [0.04]}, {"effect": "g", "variance": "vi"}, ("d", 0.3, 0.2)),
        ({"t": [3.0], "n": [18]}, {"measure": "r", "t": "t", "n": "n"}, ("r", 0.6, 18)),
        ({"x": [0.3], "n": [28]}, {"measure": "z", "effect": "x", "n": "n"}, ("z", 0.3, 0.2)),
        (
            COUNTS,
            {"measure": "log-odds", "y1": "y1", "n1": "a", "y2": "y2", "n2": "b"},
            (
                "log-odds",
                np.log([4 * 12 / (16 * 9), 0.5 * 7.5 / (10.5 * 3.5)]),
                np.sqrt([1 / 4 + 1 / 16 + 1 / 9 + 1 / 12, 2 + 1 / 10.5 + 1 / 3.5 + 1 / 7.5]),
            ),
        ),
    ],
)
def test_studies_as_people_have_them(values, keys, right):
    compiled = problem(plan(values, **{"effect": None, "se": None} | keys))
    columns = compiled.spec.pool.columns
    found = [compiled.main.scope.formulas.numbers(Node("name", name)) for name in (columns.fitted, columns.se)]
    np.testing.assert_allclose(np.ravel(found), np.ravel(fitted(*right)[:2]))
    assert compiled.warnings == ()


def with_cell(column, value, row=2):
    return TABLE | {column: [value if i == row else cell for i, cell in enumerate(TABLE[column])]}


@pytest.mark.parametrize(
    ("values", "keys", "words"),
    [
        (with_cell("se", -0.2), {}, "the standard error is -0.2 for `Cy` in"),
        (with_cell("se", 4), {}, "is 4 for `Cy` in .* 3 participants or fewer"),
        (with_cell("se", 0.0625), {"n": "n"}, "0.0625 for `Cy` in .* the variance that its sample size gives"),
        (TABLE | {"vi": SE}, {"se": "vi"}, "holds variances, such as 0.42 for `Abe`"),
        (with_cell("se", 0), {"se": None, "variance": "se"}, "the variance is 0 for `Cy`"),
        (TABLE, {"measure": "r", "se": None, "n": "n"}, "the correlation is 1.1 for `Di`"),
        (with_cell("n", 3), {"se": None, "n": "n"}, "the sample size is 3 for `Cy` in .* at least 4"),
        (
            COUNTS | {"y1": [4, 11]},
            {"measure": "log-odds", "effect": None, "se": None, "y1": "y1", "n1": "a", "y2": "y2", "n2": "b"},
            "the count of events is 11 for the study in",
        ),
        (with_cell("se", -0.2), {"measure": None}, "the standard error is -0.2 for `Cy` in"),
        (TABLE, {"study": "autor"}, "no column `autor`"),
        (TABLE, {"measure": None, "bias": True}, "`bias` needs a `measure`"),
        (TABLE, {"measure": "r"}, "Give `effect` and `n`"),
        (TABLE, {"t": "d"}, "no use for `t`"),
        (TABLE, {"direction": "negative"}, "only with `bias: true`"),
        (TABLE, {"moderators": ["study"]}, "`study` holds words, but the plan does not declare its levels"),
        (TABLE | {"bias": D}, {"moderators": ["bias"]}, "two effects would be called `bias`"),
    ],
)
def test_bad_input_names_the_study(folder, values, keys, words):
    (folder / "plan.yaml").write_text(spec_text(plan(values, **keys)))
    done = cli("check", "plan.yaml")
    assert done.code == 2 and re.search(words, done.err), done.err


def test_the_named_study_is_the_right_one_after_exclusions():
    base = plan(with_cell("se", -1, 4))
    base["data"]["exclude"] = {"small": "n < 30"}
    assert "for `Eve`" in refusal(base)
    base["data"]["exclude"] = {"slip": "se < 0"}
    assert len(run(base)) == 2


def test_nothing_may_drop_the_bias_unnoticed():
    assert "without allowing for `bias`" in refusal(plan(bias=True), hypotheses={"a": "mu = 0", "b": "mu > 0"})
    assert "needs its own table" in refusal(plan(bias=True), models="none")


@pytest.mark.parametrize(
    ("values", "keys", "words"),
    [
        (TABLE, {"se": None, "n": "n"}, "two equal groups"),
        (TABLE | {"se": np.square(SE) / 5}, {}, "If they are variances"),
        (TABLE | {"d": np.multiply(D, 50)}, {"measure": "other"}, "far out in the prior"),
        (TABLE | {"vi": SE}, {"measure": None, "se": "vi"}, "holds variances"),
        (TABLE | {"d": np.negative(D)}, {"bias": True}, "`direction: negative`"),
    ],
)
def test_what_may_be_a_slip_gets_a_warning(values, keys, words):
    assert words in " ".join(problem(plan(values, **keys)).warnings)


def test_the_long_form_is_the_same_plan_on_the_same_data(folder):
    (folder / "short.yaml").write_text(spec_text(plan(bias=True, study="study", n="n")))
    (folder / "long.yaml").write_text(cli("expand", "short.yaml").out)
    assert cli("diff", "short.yaml", "long.yaml").code == 0
    first, second = (sdspec.data.steps.preparing.prepare(sdspec.load(f"{name}.yaml")) for name in ("short", "long"))
    assert first.fingerprint() == second.fingerprint()


def test_sequential_adds_the_studies_one_by_one():
    steps = sdspec.sequential(make(plan(), sequential={"start": 1})).to_dict()["sequential"]
    assert [step["n"] for step in steps] == [1, 2, 3, 4, 5, 6]
    alone = run(plan({name: cells[:3] for name, cells in TABLE.items()}))[0]
    assert steps[2]["comparisons"][0]["log_bf"] == pytest.approx(alone.log_bf, abs=1e-6)


DESIGN = {"decision": {"above": 3, "below": 1 / 3}, "design": {"truth": {"mu": 0.4, "tau": 0.2}, "n": [103]}}


def test_the_next_study_joins_the_others():
    base = plan(TABLE | {"lab": list("aabbcc")}, bias=True, cluster="lab")
    simulator = plan_design(make(base, **DESIGN)).simulator
    rng = np.random.default_rng(0)
    tables = [simulator.simulate(103, rng).dataset.columns for _ in range(150)]
    z, se, *_ = fitted("d", D, SE)
    np.testing.assert_allclose(tables[0]["z"].numbers[:-1], z)
    np.testing.assert_allclose(tables[0]["se_z"].numbers, [*se, 0.1])
    assert tables[0]["size"].numbers[-1] == 103 and tables[0]["lab"].levels.codes.tolist() == [0, 0, 1, 1, 2, 2, 3]
    # It is not selected: on the scale of z, it has the mean mu / 2 and the variance se^2 + (tau / 2)^2.
    assert stats.kstest([table["z"].numbers[-1] for table in tables], stats.norm(0.2, 0.02**0.5).cdf).pvalue > 1e-4


@pytest.mark.slow
def test_a_design_gives_the_chance_that_the_next_study_settles_it(folder):
    def log_bf(z):
        d = 2 * math.sinh(z)
        return run(plan({"d": [*D, d], "se": [*SE, math.sqrt((d * d + 8) / 206)]}))[0].log_bf

    grid = np.linspace(-0.05, 0.3, 8)
    right = stats.norm.sf(np.interp(math.log(3), list(map(log_bf, grid)), grid), 0.2, 0.02**0.5)
    (folder / "plan.yaml").write_text(spec_text(plan(), **DESIGN | {"design": DESIGN["design"] | {"replicates": 100}}))
    done = cli("design", "plan.yaml", "--out", "result.json")
    (row,) = json.loads((folder / "result.json").read_text())["design"]
    assert 0.2 < right < 0.9 and abs(row["above"] - right) < 4 * row["errors"]["above"]
    assert "participants in the next study" in done.out


def test_a_design_says_what_it_lacks():
    with pytest.raises(sdspec.SpecError, match="standard error of the next study"):
        make(plan(measure="other"), **DESIGN)
    with pytest.raises(sdspec.SpecError, match="what `n` the next study has"):
        sdspec.design(make(plan(moderators=["n"]), **DESIGN))


def test_new_writes_it_and_a_changed_estimate_does_not_verify(folder):
    shutil.copy(DATA / "bem.csv", folder)
    options = "--data bem.csv --measure d --effect d --n n --samples one --out plan.yaml"
    assert cli("new", "meta-analysis", *options.split()).code == 0
    assert cli("lock", "plan.yaml").code == cli("run", "plan.yaml", "--out", "result.json").code == 0
    assert cli("verify", "result.json").code == cli("prereg", "plan.yaml").code == 0
    record = json.loads((folder / "result.json").read_text())
    record["estimates"][0]["mean"] += 0.1
    (folder / "result.json").write_text(json.dumps(record))
    assert cli("verify", "result.json").code == 3


@pytest.mark.parametrize(
    "keys",
    [
        {"measure": "log-odds", "y1": "a", "n1": "b", "y2": "c", "n2": "e", "study": "who"},
        {"mean1": "m", "sd1": "s", "n1": "a", "mean2": "w", "sd2": "v", "n2": "b", "cluster": "lab"},
        {"measure": "r", "effect": "r", "n": "N"},
    ],
)
def test_it_can_be_rehearsed_before_the_data(folder, keys):
    (folder / "plan.yaml").write_text(spec_text(plan(**{"effect": None, "se": None} | keys), data=None))
    assert (done := cli("rehearse", "plan.yaml", "--report", "report.html")).code == 0, done.err
