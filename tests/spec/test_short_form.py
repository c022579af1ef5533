"""The short form against values worked out by hand, or with numpy and scipy."""

import json
import math

import numpy as np
import pytest
import references
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support import DATA, agrees, cli, make, problem, refusal, run, spec_text, table_of

import sdspec
from sdspec.model.laws.single_laws import LAWS
from sdspec.spec.language.printing import show_hypothesis
from sdspec.spec.short.priors import NEVER_NEGATIVE
from sdspec.spec.source import read_yaml
from sdspec.spec.writing import lines_of
from sdspec.workflow.registration.canonical import plan_of
from sdspec.workflow.registration.expansion import expansion_of

LOOMS = {"file": str(DATA / "warpbreaks.csv"), "levels": {"wool": ["A", "B"], "tension": ["L", "M", "H"]}}
WOOL = {"data": LOOMS, "analysis": {"kind": "two-sample", "outcome": "breaks", "group": "wool"}}
CROSSED = {"data": LOOMS, "analysis": {"kind": "anova", "formula": "breaks ~ wool * tension"}}
OFFICE = {
    "data": str(DATA / "attitude.csv"),
    "analysis": {"kind": "regression", "formula": "rating ~ learning * complaints"},
}
BREAKS = table_of("warpbreaks.csv")["breaks"]


def changed(base, **keys):
    return base | {"analysis": base["analysis"] | keys}


def lowered(base, where):
    return show_hypothesis(make(base, hypotheses={"any": "unconstrained", "it": where}).claims["it"].where)


@pytest.mark.parametrize(
    ("base", "written", "right"),
    [
        (WOOL, "breaks[A] > breaks[B]", "delta > 0"),
        (WOOL, "breaks[b] >= breaks[wool = a]", "delta <= 0"),
        (WOOL, "(breaks[B] - breaks[A]) / sigma > 0.2", "delta < -0.2"),
        (WOOL, "abs(breaks[A] - breaks[B]) < 0.1 * sigma", "abs(delta) < 0.1"),
        (changed(WOOL, priors={"wool": "Normal(0, 5)"}), "breaks[A] > breaks[B] + 2", "b > 2"),
        (CROSSED, "breaks[L] > breaks", "b_tension[L] > 0"),
        (CROSSED, "breaks[L] > (breaks[M], breaks[H])", "b_tension[L] > b_tension[M] and b_tension[L] > b_tension[H]"),
        (CROSSED, "not breaks[A] < breaks[B] or b_wool = 0", "not b_wool[A] < b_wool[B] or b_wool = 0"),
        (OFFICE, "slope(learning) = 0", "b_learning = 0"),
        (OFFICE, "slope(learning, complaints = 70) > slope(learning, complaints = 50)", "b_learning_complaints > 0"),
        (
            OFFICE,
            "slope(learning, complaints = 55) > 0",
            "b_learning + (55 - mean(complaints)) * b_learning_complaints > 0",
        ),
        ({"analysis": {"kind": "paired", "pair": ["post", "pre"]}}, "pre > post", "delta < 0"),
        ({"analysis": {"kind": "one-sample", "outcome": "iq", "test_value": 100}}, "iq > 100", "delta > 0"),
    ],
)
def test_means_and_slopes_become_constraints(base, written, right):
    assert lowered(base, written).replace("b_wool[B] > b_wool[A]", "b_wool[A] < b_wool[B]") == right


def test_a_hypothesis_may_have_the_name_of_a_mean():
    spec = make(
        {"analysis": {"kind": "paired", "pair": ["post", "pre"]}}, hypotheses={"pre": "pre > post", "b": "not pre"}
    )
    assert [show_hypothesis(claim.where) for claim in spec.claims.values()] == ["delta < 0", "not pre"]


def test_a_direction_on_the_means_is_the_one_sided_t_test():
    t = stats.ttest_ind(BREAKS[:27], BREAKS[27:]).statistic

    def weighed(delta):
        return stats.nct.pdf(t, 52, delta * math.sqrt(13.5)) * 2 * stats.cauchy.pdf(delta, 0, 0.5**0.5)

    right = math.log(integrate.quad(weighed, 0, 4)[0] / stats.t.pdf(t, 52))
    agrees(run(WOOL, hypotheses={"same": "breaks[A] = breaks[B]", "more": "breaks[A] > breaks[B]"})[0], right)


def test_a_prior_in_the_outcomes_units():
    """With mu and sigma integrated out, the likelihood of a raw difference is a t density."""
    first, second = BREAKS[:27], BREAKS[27:]
    error = math.sqrt((first.var(ddof=1) + second.var(ddof=1)) / 27)
    likelihood = stats.t(52, first.mean() - second.mean(), error).pdf
    right = integrate.quad(lambda b: likelihood(b) * stats.halfnorm.pdf(b, 0, 5), 0, 60)[0] / likelihood(0)
    comparisons = run(changed(WOOL, priors={"wool": "HalfNormal(5)"}))
    assert [row.numerator for row in comparisons] == ["H1", "greater"]
    agrees(comparisons[0], math.log(right), 1e-6)


def test_a_slope_with_its_own_prior_is_for_one_unit():
    table = table_of("attitude.csv")
    fit = stats.linregress(table["learning"], table["rating"])
    likelihood = stats.t(28, fit.slope, fit.stderr).pdf
    right = integrate.quad(lambda b: likelihood(b) * stats.norm.pdf(b, 0, 0.4), -3, 3)[0] / likelihood(0)
    plan = changed(OFFICE, formula="rating ~ learning", priors={"learning": "Normal(0, 0.4)"}, test="learning")
    agrees(run(plan)[0], math.log(right), 1e-6)
    assert make(plan).settings.constants == {}


def test_test_keeps_the_other_effects_in_every_model():
    table = table_of("attitude.csv")
    design = np.column_stack([table["complaints"], table["learning"]])
    # Orthonormal columns of length sqrt(n) turn one shared g into the Zellner-Siow prior.
    design = np.linalg.qr(design - design.mean(axis=0))[0] * math.sqrt(len(design))
    full, reduced = (references.linear_evidence(table["rating"], x, 2**0.5 / 4) for x in (design, design[:, :1]))
    (comparison,) = run(changed(OFFICE, formula="rating ~ complaints + learning", test="learning"))
    assert (comparison.numerator, comparison.denominator) == ("with learning", "without learning")
    agrees(comparison, full - reduced, 1e-6)
    assert make(changed(CROSSED, test=["tension:wool", "wool"])).decided[0] == "with wool:tension"


def test_a_simple_effect_is_the_same_under_another_coding_of_the_same_prior():
    """In balanced data a product of centred indicators is that of the codes, and the two-level factors' signs flip."""
    hypotheses = {"same": "breaks[A, L] = breaks[B, L]", "more": "breaks[A, L] > breaks[B, L]"}
    plans = [
        changed(CROSSED, kind="regression") | {"data": LOOMS | {"levels": {"wool": wools, "tension": tensions}}}
        for wools, tensions in ((["A", "B"], ["L", "M", "H"]), (["B", "A"], ["H", "M", "L"]))
    ]
    first, second = (run(plan, hypotheses=hypotheses, models="none")[0] for plan in plans)
    agrees(first, second.log_bf, second.error)


def test_the_specs_own_priors_replace_those_that_they_name():
    plan = plan_of(make(OFFICE, focal="b_learning ~ Uniform(0, 1)", nuisance="sigma ~ HalfNormal(10)"))
    assert plan["nuisance"] == ["mu ~ Flat()", "sigma ~ HalfNormal(10)"]
    assert plan["focal"] == [
        "b_complaints, b_learning_complaints ~ ZellnerSiow(r, [complaints, x_learning_complaints])",
        "b_learning ~ Uniform(0, 1)",
    ]
    # Without sums to zero, the other factor's levels no longer average to nothing.
    free = CROSSED | {"focal": "b_wool_tension[wool, tension] ~ Normal(0, 1)"}
    assert "b_wool_tension[A, M]" in lowered(free, "breaks[A] > breaks[B]")


@pytest.mark.parametrize(
    ("law", "left"),
    [("Normal(0, 1)", 2), ("Uniform(-3, 0)", 1), ("Normal(1, 1, lower=least)", 1), ("Uniform(-1, 3)", 2)],
)
def test_a_direction_that_the_prior_rules_out_is_left_out(law, left):
    assert len(problem(WOOL, focal=f"delta ~ {law}", constants={"least": 0.5}).hypotheses) == 2 + left


def test_the_laws_that_are_never_negative_are_those_of_the_table():
    assert set(NEVER_NEGATIVE) == {
        name for name, law in LAWS.items() if law.support.lower == 0 and not law.support.whole
    }


def test_a_generated_name_never_stands_for_a_column():
    table = {"y": BREAKS + np.arange(54), "x": np.arange(54), "r": np.arange(54) % 5, "g": ["a"] * 27 + ["b"] * 27}
    (comparison, *_) = run(
        {"data": {"levels": {"g": ["a", "b"]}, "exclude": {"none": "r > 9"}}, "define": "delta = y - x"},
        table,
        analysis={"kind": "two-sample", "outcome": "delta", "group": "g"},
    )
    agrees(comparison, references.jzs(stats.ttest_ind(BREAKS[:27], BREAKS[27:]).statistic, 13.5, 52, 0.5**0.5))


@pytest.mark.parametrize(
    ("plan", "marked", "words"),
    [
        (changed(WOOL, outcome="braeks"), "braeks", "Did you mean `breaks`"),
        (changed(WOOL, kind="two-sampel"), "two-sampel", "Did you mean `two-sample`"),
        (changed(WOOL, group="tension"), "tension", "compares two levels"),
        (changed(WOOL, columns="a"), "columns", "unknown key"),
        (changed(WOOL, priors={"wool": "HalfNormal(-5)"}), "HalfNormal(-5)", "must be positive"),
        (changed(WOOL, priors={"wool": "Normal(0, 1)"}, scale=1), "1", "sets no prior"),
        (changed(WOOL, scale=1) | {"constants": {"r": 2}}, "1", "another value"),
        (WOOL | {"likelihood": "breaks ~ Normal(mu, 1)"}, "likelihood", "in place of"),
        (WOOL | {"data": LOOMS["file"]}, "wool", "which levels"),
        (CROSSED | {"data": LOOMS["file"]}, "wool", "levels: {wool: [A, B]}"),
        (changed(CROSSED, formula="breaks ~ wool + tensoin"), "tensoin", "Did you mean `tension`"),
        (changed(CROSSED, formula="log(breaks) ~ wool"), "(", "under `define`"),
        (changed(CROSSED, formula="breaks ~ wool + wool:tension"), "breaks ~ wool + wool:tension", "but not `tension`"),
        (changed(CROSSED, test="woll"), "woll", "Did you mean `wool`"),
        (changed(CROSSED, test="wool") | {"models": "none"}, "wool", "`models: none`"),
        (changed(CROSSED, kind="logistic", formula="wool ~ breaks"), "wool", "`event`"),
        (CROSSED | {"hypotheses": {"a": "breaks[A, Low] > breaks[B, L]"}}, "Low", "`tension` has `L`, `M` and `H`"),
        (CROSSED | {"hypotheses": {"a": "breaks[A] > 25"}}, "breaks[A] > 25", "overall level"),
        (CROSSED | {"hypotheses": {"a": "breaks[A] > breaks[B] + 5"}}, "breaks[A] > breaks[B] + 5", "/ sigma > 0.2"),
        (CROSSED | {"hypotheses": {"a": "slope(wool) > 0"}}, "wool", "compare its means"),
        (CROSSED | {"hypotheses": {"a": "breaks[A, B] > breaks[B]"}}, "breaks", "set twice"),
        (OFFICE | {"hypotheses": {"a": "slope(learning, complaints > 5) > 0"}}, "complaints > 5", "not expected"),
        (OFFICE | {"hypotheses": {"a": "slope(learning, complaints = high) > 0"}}, "high", "`levels`"),
    ],
)
def test_a_mistake_is_shown_at_its_place_in_the_short_form(plan, marked, words):
    message = refusal(plan)
    line, carets = message.split("\n")[1:3]
    assert line[carets.index("^") : carets.rindex("^") + 1] == marked and words in message, message


def test_a_level_of_two_factors_must_be_told_apart():
    plan = {
        "data": {"levels": {"dose": ["low", "high"], "load": ["low", "high"]}},
        "analysis": {"kind": "anova", "formula": "y ~ dose + load"},
    }
    assert lowered(plan, "y[load = low] > y[load = high]") == "b_load[low] > b_load[high]"
    with pytest.raises(sdspec.SpecError, match="`low` is a level of `dose` and `load`"):
        lowered(plan, "y[low] > y[high]")
    with pytest.raises(sdspec.SpecError, match="needs their interaction"):
        lowered(
            plan, "y[dose=low, load=low] - y[dose=high, load=low] > y[dose=low, load=high] - y[dose=high, load=high]"
        )


def test_tests_share_an_analysis_and_its_levels():
    suite = make(
        CROSSED,
        tests={
            "a": {"analysis": {"test": "wool"}, "data": {"levels": {"wool": ["B", "A"]}}},
            "b": {"analysis": WOOL["analysis"], "exploratory": True},
            "c": {
                "likelihood": "breaks ~ Poisson(m)",
                "focal": "m ~ Gamma(2, 0.1)",
                "hypotheses": {"a": "m > 20", "b": "m < 20"},
            },
        },
    )
    assert suite.tests["a"].short.predictor.factors == {"wool": ("B", "A"), "tension": ("L", "M", "H")}
    assert plan_of(sdspec.loads(expansion_of(suite))) == plan_of(suite)


NAMES = st.sampled_from(["x", "r", "mu", "sigma", "a b", "né: #1", "event", "b_g", "z", "and", "no"])
WORDS = st.sampled_from(["a", "1", "0.50", "very high", "it's", "a, b", "x = y", "#1", "[z]", "- né:", "null"])


@st.composite
def plans(draw):
    """Any kind with a linear predictor, with awkward names and any of the keys that change its formulas."""
    outcome, factor, number = draw(st.lists(NAMES, min_size=3, max_size=3, unique=True))
    levels = draw(st.lists(WORDS, min_size=2, max_size=2, unique=True))
    kind = draw(
        st.sampled_from(["two-sample", "mann-whitney", "ab", "anova", "regression", "logistic", "counts", "mixed"])
    )
    analysis = {"kind": kind, "outcome": outcome, "group": factor}
    if kind not in ("two-sample", "mann-whitney", "ab"):
        random = f" + (1 + `{factor}` | id)" if kind == "mixed" else ""
        analysis = {
            "kind": kind,
            "formula": f"`{outcome}` ~ `{factor}` {draw(st.sampled_from('+*'))} `{number}`{random}",
        }
    analysis |= draw(st.sampled_from([{}, {"scale": 0.3}, {"test": [factor]}, {"priors": {factor: "HalfNormal(2)"}}]))
    first, second = (f"`{outcome}`[{json.dumps(level, ensure_ascii=False)}]" for level in levels)
    stated = {
        "hypotheses": {"same": f"{first} = {second}", "more": {"where": f"{first} > {second}", "label": "it's: more"}}
    }
    return {"data": {"levels": {factor: levels}}, "analysis": analysis} | draw(st.sampled_from([{}, stated]))


@settings(max_examples=120)
@given(plans())
def test_any_plan_and_its_expansion_have_one_hash(plan):
    short = make(plan)
    assert plan_of(expanded := sdspec.loads(expansion_of(short))) == plan_of(short) and not expanded.short


@given(
    st.recursive(WORDS | NAMES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3))
)
def test_what_is_written_reads_back(value):
    assert read_yaml("\n".join(lines_of({"key": value}, {})), "it")[0] == {"key": value}


def test_a_lock_holds_both_forms_and_an_expansion_is_no_deviation(folder):
    (plan := folder / "p.yaml").write_text(
        spec_text(WOOL, hypotheses={"a": "breaks[A] = breaks[B]", "b": "unconstrained"})
    )
    assert cli("lock", plan).code == 0
    lock = json.loads((folder / "p.lock.json").read_text())
    assert (
        lock["short_form"]["analysis"] == WOOL["analysis"] and lock["plan"]["hypotheses"]["a"]["where"] == "delta = 0"
    )
    assert cli("run", plan, "--out", "r.json").code == 0 and cli("verify", "r.json").code == 0

    short = plan.read_text()
    plan.write_text(short.replace("group: wool", "group: wool, scale: 1"))
    assert "`scale` was added: 1" in cli("run", plan).err
    plan.write_text(short)
    plan.write_text(cli("expand", plan).out)
    assert "is as registered" in cli("run", plan).out

    result = json.loads((folder / "r.json").read_text())
    result["short_form"]["data"]["levels"]["wool"].reverse()
    (folder / "r.json").write_text(json.dumps(result))
    assert (done := cli("verify", "r.json")).code == 3 and "short form gives another plan" in done.err
