"""The forms of a plan, their changes to its text, and their messages."""

import json
import re
import shutil
from contextlib import suppress
from unittest import mock

import numpy as np
import pandas
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import Field
from scipy import stats
from support import DATA, ROOT, SPECS, cli

from sdspec.data.read import readers
from sdspec.errors import SpecError
from sdspec.spec.json_schema import json_schema
from sdspec.spec.short.catalogue import KINDS
from sdspec.spec.source import read_yaml
from sdspec.spec.writing import in_one_line
from sdspec.ui.app.actions import Actions
from sdspec.ui.app.folder import Folder
from sdspec.ui.app.forms.fields import plan_form
from sdspec.ui.app.forms.pages import pages_of
from sdspec.ui.app.forms.problems import Explained, without_commands


class Editing:
    """A plan's text, changed as the page changes it."""

    def __init__(self, folder, text):
        self.actions = Actions(Folder(folder), None)
        self.text = text

    def change(self, op, path, value=None, test=None):
        changes = [{"op": op, "path": path.split("."), "value": value}]
        self.text = self.actions.edit("plan.yaml", self.text, changes, test)["text"]
        return self.tree

    def take(self, offer):
        changes = [change.model_dump() for change in offer.changes]
        self.text = self.actions.edit("plan.yaml", self.text, changes, offer.test)["text"]

    @property
    def tree(self):
        return read_yaml(self.text, "")[0]

    def forms(self, test=None):
        return self.actions.forms("plan.yaml", self.text, test)

    def view(self):
        return self.actions.view("plan.yaml", self.text)

    def problem(self):
        with pytest.raises(Explained) as caught:
            self.view()
        return caught.value


def t_test(folder, data="file: d.csv", levels="a, b"):
    analysis = "analysis: {kind: two-sample, outcome: y, group: g}\n"
    return Editing(folder, f"sdspec: 1\ndata:\n  {data}\n  levels: {{g: [{levels}]}}\n{analysis}")


@pytest.fixture
def wool(folder):
    shutil.copy(DATA / "warpbreaks.csv", folder / "d.csv")
    return Editing(folder, "sdspec: 1\ndata: d.csv  # from the mill\nanalysis:\n  kind: anova\n  outcome: breaks\n")


def test_every_key_is_on_one_page():
    schema = json_schema()
    of_data = {("data", key) for key in schema["$defs"]["Data"]["properties"]}
    at_top = {
        (key,) for key in schema["properties"] if key not in ("sdspec", "tests", "data", "analysis", "likelihood")
    }
    for kind in KINDS.values():
        paths = [path for page in pages_of(plan_form(kind), has_formulas=False, is_test=True) for path in page.paths]
        assert sorted(paths) == sorted(at_top | of_data | {("analysis", key) for key in kind.model_fields})


def test_a_new_key_gets_a_field_from_its_model_alone():
    class Trimmed(KINDS["one-sample"]):
        trim_shares: list[float] = Field(default=[], description="Of each tail")

    field = plan_form(Trimmed).along(["analysis", "trim_shares"])[-1]
    assert (field.title, field.hint, field.shape, field.item.shape) == (
        "Trim shares",
        "Of each tail.",
        "list",
        "number",
    )
    assert ("analysis", "trim_shares") in pages_of(plan_form(Trimmed), has_formulas=False, is_test=False)[0].paths


@pytest.mark.parametrize("design", KINDS)
def test_each_design_starts_by_naming_an_empty_field_and_has_a_view_before_its_data(folder, design):
    plan = Editing(folder, "")
    plan.text = plan.actions.open(plan.actions.new(design, "fresh")["name"])["text"]
    problem = plan.problem()
    assert problem.cause == f"“{problem.place.title}” is still empty" and problem.place.page == "Analysis"
    assert cli("new", design, "--out", "filled.yaml").code == 0
    plan.text = (folder / "filled.yaml").read_text(encoding="utf-8")
    (view,) = plan.view()["tests"]
    assert view["comparisons"] and any(curve["follows_scale"] for curve in view["curves"])
    assert plan.forms()["vocabulary"]["scale"] > 0


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_change_and_its_reverse_leave_any_plan_as_it_was(folder, path):
    plan = Editing(folder, text := path.read_text(encoding="utf-8"))
    test = next(iter(plan.forms()["tests"]), None)
    shown = {tuple(path) for page in plan.forms(test)["pages"] for path in page["paths"]}
    assert (("likelihood",) in shown) == ("likelihood" in text) != (("analysis", "kind") in shown)
    plan.change("set", "sampling.warmup", "77", test)
    assert "warmup: 77" in plan.text
    plan.change("remove", "sampling.warmup", test=test)
    assert plan.text == text


def test_a_picked_factor_gets_its_levels_and_gives_them_up_again(wool):
    assert wool.change("append", "analysis.group", ["wool"])["data"] == {
        "file": "d.csv",
        "levels": {"wool": ["A", "B"]},
    }
    assert "# from the mill" in wool.text and wool.view()["has_data"]
    assert wool.change("set", "analysis.kind", "two-sample")["analysis"]["group"] == "wool"
    assert list(wool.change("set", "analysis.group", "tension")["data"]["levels"]) == ["tension"]


def test_short_spellings_are_kept_until_they_no_longer_do(wool):
    wool.change("add", "hypotheses.same", {})
    assert wool.change("set", "hypotheses.same.where", " mu = 0 ")["hypotheses"] == {"same": "mu = 0"}
    assert wool.change("set", "hypotheses.same.label", "a: b")["hypotheses"]["same"] == {
        "where": "mu = 0",
        "label": "a: b",
    }
    assert wool.change("add", "data.join.people.by.id", "id")["data"]["join"] == {"people": {"by": "id"}}
    with pytest.raises(SpecError, match="there is a `same` already"):
        wool.change("add", "hypotheses.same", {})


def test_the_cells_of_two_factors_are_guessed_from_their_names(folder):
    plan = Editing(folder, "sdspec: 1\nanalysis: {kind: repeated-measures}\n")
    plan.change("set", "data.gather", {"into": "rt", "by": ["shape", "colour"]})
    plan.change("add", "data.gather.columns.rt_round_red", [])
    tree = plan.change("add", "data.gather.columns.other", [])
    assert tree["data"]["gather"]["columns"] == {"rt_round_red": ["round", "red"], "other": ["other", ""]}
    assert tree["analysis"]["outcome"] == "rt"


def test_the_levels_of_the_cells_move_with_their_factor(folder):
    gather = "{into: rt, by: [shape, colour, side], columns: {a: [round, red, left], b: [square, blue, right]}}"
    plan = Editing(folder, f"sdspec: 1\ndata: {{gather: {gather}}}\nanalysis: {{kind: repeated-measures}}\n")
    move = {"op": "move", "path": ["data", "gather", "by", 2], "value": -2}
    plan.text = plan.actions.edit("plan.yaml", plan.text, [move])["text"]
    assert plan.tree["data"]["gather"]["by"] == ["side", "shape", "colour"]
    cells = {"a": ["left", "round", "red"], "b": ["right", "square", "blue"]}
    assert plan.tree["data"]["gather"]["columns"] == cells
    assert plan.change("set", "data.gather.by", ["hand", "shape", "colour"])["data"]["gather"]["columns"] == cells


def test_a_wide_table_that_is_left_over_from_another_design_gets_a_warning(folder):
    data = "data: {gather: {columns: [pre, post], into: y, by: time}, levels: {g: [a, b]}}"
    plan = Editing(folder, f"sdspec: 1\n{data}\nanalysis: {{kind: repeated-measures, outcome: y, group: g}}\n")
    for path, value, is_warned in [
        ("title", "Mood", False),
        ("analysis.kind", "two-sample", True),
        ("analysis.outcome", "post", True),
        ("data.keep", 'time == "post"', False),
    ]:
        plan.change("set", path, value)
        assert any("counts 2 times" in warning for warning in plan.view()["tests"][0]["warnings"]) == is_warned


def test_a_placeholder_goes_once_its_word_is_replaced(folder):
    cli("new", "two-sample", "--out", "plan.yaml")
    plan = Editing(folder, (folder / "plan.yaml").read_text())
    marks = plan.text.count("# placeholder")
    plan.change("set", "analysis.outcome", "mood")
    assert "  outcome: mood\n" in plan.text and plan.text.count("# placeholder") == marks - 1


def test_a_second_test_leaves_the_first_as_it_was_and_takes_no_gathered_rows(folder):
    (folder / "d.csv").write_text("g,pre,post\n" + "".join(f"{'ab'[i % 2]},{i % 5},{i % 7}\n" for i in range(12)))
    plan = Editing(
        folder,
        "sdspec: 1\ndata: {file: d.csv, gather: {columns: [pre, post], into: y, by: time}}\n"
        "analysis: {kind: repeated-measures, outcome: y}  # the main one\n",
    )
    plan.text = plan.actions.add_test("plan.yaml", plan.text, "baseline", "two-sample")["text"]
    assert (plan.problem().place.test, plan.problem().place.path) == ("baseline", ("analysis", "outcome"))
    plan.change("set", "analysis.outcome", "pre", "baseline")
    plan.change("set", "analysis.group", "g", "baseline")
    assert [test["data"][0].split(",")[0] for test in plan.view()["tests"]] == [
        "Data: 24 rows read",
        "Data: 12 rows read",
    ]
    assert "# the main one" in plan.text and ("data", "gather") in plan.forms("baseline")["declinable"]


@pytest.mark.parametrize(
    ("op", "path", "value", "title"),
    [
        ("set", "decision", {"above": "6"}, "Decision rule › Lower threshold"),
        ("set", "analysis.scale", "-1", "Scale of the prior"),
        ("add", "data.exclude.late", "hour >", "Exclusion rules › late"),
        ("add", "data.exclude.late", "hour > 1", "Exclusion rules › late"),
        ("set", "hypotheses", {"a": "breaks[C] > 0", "b": "unconstrained"}, "Hypotheses › a"),
        ("set", "analysis.outcome", "braeks", "Outcome"),
        ("set", "data.scales", {"calm": {"items": ["Q1"], "least": "x"}}, "Scales › calm › Fewest answers for a score"),
        ("append", "post_hoc", [{}], "Post hoc tests › Factor"),
        ("set", "data.sheet", "main", "Data file"),
    ],
)
def test_a_message_names_its_field(wool, op, path, value, title):
    wool.change("append", "analysis.group", ["wool"])
    wool.change(op, path, value)
    assert wool.problem().place.title == title


def test_a_rule_that_was_just_added_is_said_to_be_empty(wool):
    wool.change("append", "analysis.group", ["wool"])
    wool.change("add", "data.exclude.late", "")
    assert wool.problem().cause == "“Exclusion rules › late” is still empty"


def test_a_cell_that_is_spelled_like_a_key_is_quoted_as_it_is(folder):
    (folder / "d.csv").write_text("g,y\n" + "".join(f"{'ab'[i % 2]},{i}\n" for i in range(50)) + "a,missing\n")
    problem = t_test(folder).problem()
    assert problem.cause == "`y` holds `missing` in row 52 of `d.csv`, not a finite number"
    assert problem.mend.endswith("list it under “Codes for gaps”.")


def test_no_message_that_the_app_can_meet_speaks_of_a_flag():
    """Those left out belong to options that the app never gives."""
    of_options = ("starters", "given_data", "cluster", "cli", "app", "api", "briefs", "expanding", "short/")
    files = [
        path for path in (ROOT / "sdspec").rglob("*.py") if not any(part in path.as_posix() for part in of_options)
    ]
    texts = [
        text for path in files for text in re.findall(r"""^[^#]*?f?(["'])(.*--[a-z].*)\1""", path.read_text(), re.M)
    ]
    messages = [text for _, text in texts if not text.startswith(("--data", "--deviate", '""'))]
    assert len(messages) > 5 and [text for text in messages if "--" in without_commands(text)] == []


ROWS = "".join(f"{'ab'[i % 2]},{i * i % 7}.5\n" for i in range(10))


@pytest.mark.parametrize(
    ("content", "levels", "words", "key", "value"),
    [
        (f"g,y\nWhich group?,ms\n{ROWS}".encode(), "a, b", "start at row 3", "first_row", "3"),
        (f"g,y\n{ROWS}".replace("a", "řeč").encode("cp1250"), "řeč, b", "Central European", "encoding", "cp1250"),
        (f"g,y\n{ROWS}a,\n".encode(), "a, b", "to drop", "missing", "drop"),
        (
            f"g,y\n{ROWS}".replace(",", ";").replace("0.", "1.").replace(".5", ".512").encode(),
            "a, b",
            "to point",
            "decimal",
            "point",
        ),
    ],
    ids=["units", "encoding", "gap", "decimal"],
)
def test_an_offer_settles_the_reading(folder, content, levels, words, key, value):
    (folder / "d.csv").write_bytes(content)
    plan = t_test(folder, levels=levels)
    offer = plan.problem().offers[0]
    assert "empty" not in plan.problem().cause
    plan.take(offer)
    assert words in offer.label and plan.tree["data"][key] == value and "10 used" in plan.view()["tests"][0]["data"][0]


def test_a_row_of_labels_above_the_names_can_be_settled_before_there_is_a_plan(folder):
    (folder / "d.csv").write_text(f"Details,\ng,y\n{ROWS}".replace(",\n", ",Values\n"))
    actions = Actions(Folder(folder), None)
    _, offer = actions.table("d.csv")["offers"]
    assert actions.table("d.csv", {"header": str(offer.changes[0].value)})["head"]["header"] == ["g", "y"]
    assert t_test(folder).forms()["vocabulary"]["levels"]["g"] == ["a", "b"]


def test_a_mistyped_first_cell_is_not_taken_for_a_row_of_units(folder):
    (folder / "d.csv").write_text(f"g,y\na,1O\n{ROWS}")
    problem = t_test(folder).problem()
    assert problem.offers == [] and "“Codes for gaps”" in problem.mend


def test_a_sheet_and_a_factor_s_levels_are_offered(folder):
    table = pandas.DataFrame({"g": ["a", "b"] * 4, "y": range(8)})
    with pandas.ExcelWriter(folder / "d.xlsx") as book:
        table[:4].to_excel(book, sheet_name="pilot", index=False)
        table.to_excel(book, sheet_name="main", index=False)
    plan = Editing(folder, "sdspec: 1\ndata: d.xlsx\nanalysis: {kind: regression, formula: y ~ g}\n")
    plan.take(plan.problem().offers[1])
    plan.take(*plan.problem().offers)
    assert plan.tree["data"] == {"file": "d.xlsx", "sheet": "main", "levels": {"g": ["a", "b"]}} and plan.view()


def test_the_fit_names_each_expected_column(folder):
    (folder / "d.csv").write_text("G,yy\na,1\n")
    plan = t_test(folder)
    (fit,) = plan.actions.fit("plan.yaml", plan.text)["tables"]
    assert {row[0]: row[2] for row in fit["expected"]["rows"]} == {"g": "✓ found", "y": "✗ missing; the nearest is yy"}


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_table_with_decimal_commas_shows_as_it_will_be_read(folder, separator):
    (folder / "d.csv").write_text("weight;group\n4,17;a\n5,5;b\n".replace(";", separator))
    assert Actions(Folder(folder), None).table("d.csv")["head"]["rows"] == [["4.17", "a"], ["5.5", "b"]]


def test_labels_show_in_place_of_codes_and_in_their_order(folder):
    labels = {"g": {1: "never", 2: "often", 3: "always"}}
    pyreadstat.write_sav(pandas.DataFrame({"g": [3, 1, 2]}), folder / "d.sav", variable_value_labels=labels)
    plan = t_test(folder, "file: d.sav", "never")
    assert plan.actions.table("d.sav")["head"]["rows"] == [["always"], ["never"], ["often"]]
    assert plan.forms()["vocabulary"]["levels"]["g"] == ["never", "often", "always"]


def test_every_offered_quantity_makes_a_hypothesis(folder):
    levels = {"a": ["x", "no, never"], "b": ["x", "2 mg"]}
    keys = {
        "sdspec": 1,
        "data": {"levels": levels},
        "analysis": {"kind": "regression", "formula": "`my y` ~ a * b + a * u + u * v"},
    }
    plan = Editing(folder, json.dumps(keys))
    quantities = list(plan.forms()["vocabulary"]["quantities"])
    means = [text for text in quantities if not text.startswith("slope")]
    claims = [f"{mean} > {means[0]}" for mean in means[1:]] + [
        f"{text} > 0" for text in quantities if text not in means
    ]
    plan.change("set", "hypotheses", {f"h{i}": claim for i, claim in enumerate(claims)})
    assert len(means) == 8 and len(plan.view()["tests"][0]["hypotheses"]["rows"]) == 15


def test_the_plot_of_a_factor_s_prior_is_that_of_its_t_test(wool):
    """A two-level Contrasts(0.5) is the t test with the scale 0.707."""
    wool.change("append", "analysis.group", ["wool"])
    (curve,) = (curve for curve in wool.view()["tests"][0]["curves"] if curve["follows_scale"])
    assert np.allclose(curve["y"], stats.cauchy.pdf(curve["x"], scale=0.5**0.5))


def test_the_view_reads_the_data_again_only_for_a_new_column_or_a_changed_file(folder):
    (folder / "d.csv").write_text(f"g,y,age\n{ROWS}".replace(".5\n", ".5,30\n"))
    plan = t_test(folder)
    plan.view()
    with mock.patch.object(readers, "_read_file", wraps=readers._read_file) as reading:
        plan.change("set", "analysis.scale", "1")
        plan.text += "# a comment\n"
        plan.view()
        before = reading.call_count
        for typed in ("a", "ag"):
            plan.change("set", "data.keep", typed)
            plan.problem()
        assert reading.call_count == before
        plan.change("set", "data.keep", "age > 1")
        plan.view()
        assert reading.call_count == before + 1
        (folder / "d.csv").write_text((folder / "d.csv").read_text() + "a,1,30\n")
        assert "11 rows read" in plan.view()["tests"][0]["data"][0]


def test_a_remembered_view_is_that_of_a_fresh_app(wool):
    wool.change("append", "analysis.group", ["wool"])
    for path, value in [
        ("constants.most", "50"),
        ("data.exclude.many", "breaks > most"),
        ("constants.most", "30"),
        ("analysis.scale", "1"),
        ("hypotheses", {"a": "breaks[A] = breaks[B]", "b": "breaks[A] > breaks[B]"}),
        ("data.levels.wool", ["B", "A"]),
        ("data.keep", 'tension != "H"'),
    ]:
        wool.view()
        wool.change("set", path, value)
        assert wool.view() == Editing(wool.actions.folder.root, wool.text).view()


PLACES = [
    "data", "data.file", "data.sheet", "data.levels", "data.levels.wool", "data.gather", "data.gather.by", "data.join",
    "data.gather.columns", "data.join.a", "data.join.a.by", "data.exclude", "data.scales", "data.compute", "data.keep",
    "analysis", "analysis.kind", "analysis.group", "analysis.formula", "define", "tests", "tests.a", "tests.a.data",
    "hypotheses", "sensitivity.r", "post_hoc", "design.truth",
]  # fmt: skip
WORDS = st.sampled_from(["", "none", "wool", "é`", "1"])
FLAT = WORDS | st.lists(WORDS, max_size=2) | st.dictionaries(WORDS, WORDS, max_size=2)
SHAPES = FLAT | st.lists(FLAT, max_size=2) | st.dictionaries(WORDS, FLAT, max_size=2)


@settings(max_examples=60)
@given(st.sampled_from(PLACES), SHAPES, st.sampled_from([None, "a"]))
def test_a_value_of_any_shape_gets_forms_and_a_plain_message(place, value, test):
    tree = keys = {
        "sdspec": "1",
        "data": {"file": "warpbreaks.csv"},
        "analysis": {"kind": "anova", "formula": "breaks ~ wool"},
    }
    *parents, key = place.split(".")
    for parent in parents:
        keys = keys.setdefault(parent, {})
    keys[key] = value
    plan = Editing(DATA, in_one_line(tree))
    assert plan.forms(test)["pages"]
    with suppress(Explained):
        plan.view()
    with suppress(SpecError):
        plan.actions.fit("plan.yaml", plan.text)
    assert plan.change("set", "data.gather.into", "y", test)
