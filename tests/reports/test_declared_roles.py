"""What a report says of a plan in the short form."""

import docx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from support import DATA, cli, problem, run, spec_text

from sdspec.reports.meaning.claims import clause
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.priors import model_in_words
from sdspec.reports.meaning.symbols import for_a_paper
from sdspec.reports.text.cautions import cautions
from sdspec.reports.text.findings import evidence
from sdspec.reports.text.tables import TextTable

LOOMS = {"file": str(DATA / "warpbreaks.csv"), "levels": {"wool": ["A", "B"], "tension": ["L", "M", "H"]}}
RULE = {"above": 6, "below": "1/6"}


def word_report(folder, *options):
    """Its paragraphs as one text, and its tables by caption."""
    assert (done := cli("run", "p.yaml", "--report", "p.docx", *options)).code == 0, done.err
    document = docx.Document(folder / "p.docx")
    captions = [part.text for part in document.paragraphs if part.style.name == "Caption" and "Figure" not in part.text]
    tables = [[[cell.text for cell in row.cells] for row in table.rows] for table in document.tables]
    named = {caption.split(". ", 1)[-1]: table for caption, table in zip(captions, tables, strict=True)}
    return "\n".join(part.text for part in document.paragraphs), named


@pytest.mark.parametrize(
    ("kind", "where", "words"),
    [
        ("anova", "breaks[B] < breaks[A]", "is lower for wool B than for wool A, averaged over tension"),
        ("anova", "breaks[B, L] > breaks[A, L]", "is higher for wool B than for wool A, for tension L"),
        (
            "counts",
            "breaks[M] < breaks[L]",
            "lower for tension M than for tension L, averaged over wool on the log scale",
        ),
        ("anova", "0 < breaks[A, H] - breaks[B, H]", "(wool A − wool B) for tension H is higher than 0"),
        ("counts", "breaks[L] > (breaks[M] + breaks[H]) / 2", "and that for tension H, on the log scale"),
        ("anova", "not (breaks[A] - breaks[B]) / sigma > 0.2", "in residual SDs, is lower than 0.2"),
    ],
)
def test_a_hypothesis_is_said_as_it_was_written(kind, where, words):
    analysis = {"kind": kind, "formula": "breaks ~ wool * tension"}
    compiled = problem({"data": LOOMS, "analysis": analysis}, hypotheses={"any": "unconstrained", "it": where})
    assert words in clause(Glossary(compiled), "it").text


def test_a_trial_has_its_adjusted_difference_and_its_groups(folder):
    rng = np.random.default_rng(0)
    arm = np.tile([1.0, 2.0], 200)
    baseline = rng.normal(6, 1, 400)
    sleep = baseline + 2 * (arm == 1) + rng.normal(0, 0.5, 400)
    sleep[[0, 2, 4, 1]] = np.nan
    pyreadstat.write_sav(
        pd.DataFrame({"id": np.arange(400.0), "arm": arm, "t0": baseline, "sleep": sleep}),
        folder / "trial.sav",
        column_labels={
            "t0": "baseline sleep",
            "sleep": "How many hours did you sleep, on average, in the last seven nights?",
        },
    )
    (folder / "p.yaml").write_text(
        spec_text(
            {"data": {"file": "trial.sav", "levels": {"arm": [1, 2]}, "missing": "drop"}, "decision": RULE},
            analysis={"kind": "anova", "formula": "sleep ~ arm + t0", "test": "arm"},
            labels={"arm[1]": "app", "arm[2]": "control"},
        )
    )
    text, tables = word_report(folder)
    kept = ~np.isnan(sleep)
    design = np.column_stack([np.ones(400), arm == 1, baseline])[kept]
    said = float(text.split("adjusted difference in sleep (arm: app − control) was estimated at ")[1].split(",")[0])
    assert said == pytest.approx(np.linalg.lstsq(design, sleep[kept])[0][1], abs=0.01)
    assert "Decision: for an effect of arm." in text and "Both held baseline sleep." in text
    groups = tables["Participants by arm"]
    assert groups[:4] == [
        ["arm", "app", "control"],
        ["In the data", "200", "200"],
        ["Removed: missing values", "3 (1.5%)", "1 (0.5%)"],
        ["Analysed", "197", "199"],
    ]
    assert float(groups[4][2].split()[0]) == pytest.approx(baseline[kept & (arm == 2)].mean(), abs=0.005)


def test_a_moderation_has_simple_slopes_a_plot_and_its_deviation_in_the_appendix(folder):
    analysis = {"kind": "regression", "formula": "rating ~ learning * complaints", "test": "learning:complaints"}
    plan = {"data": str(DATA / "attitude.csv"), "decision": RULE}
    (folder / "p.yaml").write_text(spec_text(plan, analysis=analysis | {"formula": f"{analysis['formula']} + raises"}))
    assert cli("lock", "p.yaml").code == 0
    (folder / "p.yaml").write_text(spec_text(plan, analysis=analysis))
    text, tables = word_report(folder, "--deviate", "raises was not measured", "--plots", "plots")
    assert "an effect of learning × complaints" in text and "for with" not in text
    assert (
        len(tables["Simple slopes under learning × complaints"]) == 7 and (folder / "plots/interaction-1.svg").exists()
    )
    assert "`formula` was rating ~ learning * complaints, not".replace("`", "") in text
    assert text.index("References") < text.index("Deviations from the registered plan")
    assert "[−0." in text and ", 0." not in text.split("95% credible interval [")[1][:20]


def test_the_stop_is_told_apart_from_the_maximum(folder):
    for gains, words in (
        ([2, 3, 2.5] * 4, "(n = 4), before the maximum of 12"),
        ([1, -1] * 6, "which was the maximum"),
    ):
        plan = {"data": {"values": {"y": gains, "day": list(range(12))}}, "decision": RULE}
        looks = {"start": 4, "step": 4, "stop": 12, "order": "day"}
        (folder / "p.yaml").write_text(
            spec_text(plan, analysis={"kind": "one-sample", "outcome": "y"}, sequential=looks)
        )
        text, _ = word_report(folder)
        assert words in text and "in the order of day" in text and "or else at a maximum of 12" in text


def test_a_plan_that_may_not_say_what_was_meant_is_warned_of():
    table = {"y": np.arange(24.0) % 7, "dose": [1, 2, 3] * 8, "g": ["a", "b"] * 12}
    plan = {"data": {"levels": {"g": ["a", "b", "c"]}}, "analysis": {"kind": "anova", "formula": "y ~ g + dose"}}
    decided, coded, absent = cautions(problem(plan, table, decision=RULE))
    assert "test: [g]" in decided and "only 3 values" in coded and "no rows at `c`" in absent
    plan["analysis"] |= {"test": "g", "covariates": "dose"}
    assert list(cautions(problem(plan, table, decision=RULE))) == [absent]


def test_only_a_table_that_fits_a_page_is_kept_on_one():
    assert TextTable(["a"], [["1"]] * 12).is_short and not TextTable(["a"], [["many words " * 20]] * 12).is_short


def test_a_main_effect_beside_its_interaction_is_not_called_the_whole_effect(folder):
    analysis = {"kind": "anova", "formula": "breaks ~ wool * tension", "test": "wool"}
    (folder / "p.yaml").write_text(spec_text({"data": LOOMS, "decision": RULE}, analysis=analysis))
    text, _ = word_report(folder)
    assert "for no main effect of wool" in text and "an effect of wool" not in text


def test_a_difference_of_slopes_is_named_by_its_levels_and_its_unit(folder):
    data = {"file": str(DATA / "pima.csv"), "levels": {"type": ["Yes", "No"]}}
    (folder / "p.yaml").write_text(
        spec_text({"data": data, "analysis": {"kind": "anova", "formula": "bp ~ glu * type"}})
    )
    assert "Yes − No, per unit of glu" in cli("run", "p.yaml").out


def test_censoring_by_a_worded_status_is_said_in_words():
    analysis = {"kind": "survival", "time": "days", "status": "status", "event": "relapse", "group": "arm"}
    table = {"days": [3, 5, 8, 9], "status": ["relapse", "well"] * 2, "arm": ["a", "a", "b", "b"]}
    compiled = problem({"data": {"levels": {"arm": ["a", "b"]}}, "analysis": analysis}, table)
    assert "censored where status is not “relapse”" in model_in_words(Glossary(compiled))


def test_the_model_without_an_interaction_is_named_by_it():
    analysis = {"kind": "mixed", "formula": "breaks ~ wool * tension + (1 | id)"}
    table = pd.read_csv(DATA / "warpbreaks.csv").assign(id=np.arange(54) % 9)
    compiled = problem({"data": {"levels": LOOMS["levels"]}, "analysis": analysis}, table)
    assert for_a_paper(compiled).called("without_wool_tension") == "“without wool × tension”"


@pytest.mark.parametrize(("effect", "words"), [("tension", "with the effect as"), ("wool", "without the effect as")])
def test_an_inclusion_bayes_factor_on_its_own_speaks_of_the_effect(effect, words):
    plan = {
        "data": LOOMS,
        "analysis": {"kind": "anova", "formula": "breaks ~ wool + tension", "test": effect, "scale": 1},
    }
    assert f"times as likely {words}" in evidence(Glossary(problem(plan)), run(plan)[0])


def test_an_unconstrained_model_with_rivals_on_other_effects_does_not_just_deny_its_null():
    plan = {"data": LOOMS, "analysis": {"kind": "anova", "formula": "breaks ~ wool + tension"}}
    hypotheses = {"any": "unconstrained", "same": "breaks[A] = breaks[B]", "falls": "breaks[L] > breaks[H]"}
    glossary = Glossary(problem(plan, hypotheses=hypotheses, compare=["same vs any", "falls vs any"]))
    assert clause(glossary, "any").text == "the parameters can take any value under the prior"
    assert "differs between wool A and wool B" in clause(glossary, "any", "same").text
