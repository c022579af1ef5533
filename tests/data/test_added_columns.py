"""`join`, `scales` and `compute`, against values worked out by hand or in plain Python."""

import json
import math
import statistics
from datetime import date

import numpy as np
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import agrees, cli, make, refusal, run, seen, spec_text

import sdspec
from sdspec.data.steps.assembling import Sources, assemble
from sdspec.maths.special import scalar

Y = [0.4, 1.3, -0.2, 2.2, 0.9, 1.7]


def computed(formula, keys=None, **table):
    """The new column, with None for a gap."""
    rows = len(next(iter(table.values())))
    spec = make(data={"compute": f"new = {formula}", **(keys or {})})
    column = assemble(spec, Sources({"y": list(range(rows)), **table}), ["new"]).columns["new"]
    if column.is_numeric():
        return [None if math.isnan(number) else number for number in column.numbers]
    return [column.levels.names[code] if code >= 0 else None for code in column.levels.codes]


IN_GROUPS = {"x": [1, 2, None, 4, 5, 6], "id": ["a", "b", "a", "b", None, "a"]}
ORDER = {"levels": {"x": ["low", "mid", "high"]}}


@pytest.mark.parametrize(
    ("formula", "table", "right"),
    [
        ("previous(x)", IN_GROUPS, [None, 1, 2, None, 4, 5]),
        ("previous(x, by=id, default=0)", IN_GROUPS, [0, 0, 1, 2, None, None]),
        ("next(x, 2, by=id)", IN_GROUPS, [6, None, None, None, None, None]),
        ("next(x, n=9, default=x)", IN_GROUPS, [1, 2, None, 4, 5, 6]),
        ('previous(id, default="start")', IN_GROUPS, ["start", "a", "b", "a", "b", None]),
        ("previous(id) == id", {"id": ["a", "a", "b", "B"]}, [None, 1, 0, 1]),
        ("first(x, by=id)", {"x": [None, "p", "q", None, None], "id": [1, 1, 1, 2, 1]}, ["p", "p", "p", None, "p"]),
        ("last(x, by=id)", IN_GROUPS, [6, 4, 6, 4, None, 6]),
        ("row_number(by=id)", IN_GROUPS, [1, 1, 2, 2, None, 3]),
        ("row_number()", {"x": [7, 7]}, [1, 2]),
        ('contains(x, "b.ue")', {"x": ["B.UE!", "blue", None]}, [1, 0, None]),
        ('contains(x, " a ")', {"x": ["is a cat", "banana"]}, [1, 0]),
        ('part(x, "_", 2)', {"x": ["s1_pre", "s2", "a__b", "s3_post_x"]}, ["pre", None, None, "post"]),
        ('part(x, "/", -1)', {"x": ["img/a/1.5", "7"]}, [1.5, 7]),
        ("number(x)", {"x": ["25 years", "item-3", "(-2.5)", "none", ".5 s", "1e3"]}, [25, 3, -2.5, None, 0.5, 1000]),
        ("number(x)", {"x": ["1,5 h", "2,25 h"]}, [1.5, 2.25]),
        ("round(x)", {"x": [0.5, 1.5, -2.6]}, [0, 2, -3]),
        ("round(x, digits=-1) + round(x, 1)", {"x": [123.46]}, [243.5]),
        ('days(x) - days("2024-02-28")', {"x": ["2024-03-01", "2024-02-28T18:00:00+06:00", None]}, [2, 0.5, None]),
        ('days(x) - days("2024-01-01")', {"x": ["02/01/2024", "31/01/2024"]}, [1, 30]),
        ('days(x) - days("2024-01-01")', {"x": ["02/01/2024", "1/31/2024 6:00 PM"]}, [31, 30.75]),
        (
            "days(x)",
            {"x": ["8.1.2024", "Jan 8, 2024", "8 January 2024"]},
            [(date(2024, 1, 8) - date(1970, 1, 1)).days] * 3,
        ),
    ],
)
def test_each_function(formula, table, right):
    assert computed(formula, **table) == right


def test_position_goes_by_the_declared_order():
    assert computed("position(x)", ORDER, x=["HIGH", None, "low"]) == [3, None, 1]


@pytest.mark.parametrize(
    ("formula", "cells", "words"),
    [
        ("number(x)", ["20", "18-24"], "`18-24` in row 2 of the data, which has more than one number"),
        ("days(x)", ["01/02/2024", "03/04/2024"], "no date shows whether the day or the month is first"),
        ("days(x)", ["13/02/2024", "02/13/2024"], "`02/13/2024` in row 2 of the data with the month first"),
        ("days(x)", ["2024-01-01", "2024-02-30"], "`2024-02-30` in row 2 of the data, which is not a date"),
        ("days(x)", [45300, 45301], "which is not a date"),
        ("position(x)", ["a", "b"], "needs the levels of `x`"),
        ("previous(x, 0)", [1, 2], "one whole number, 1 or more"),
        ("previous(x, lag=1)", [1, 2], "`n=`, `default=` and `by=group`"),
        ('part("x", "_", 1)', [1, 2], "works on a column"),
        ("contains(x, blue)", [1, 2], "text in quotes"),
        ("previous(log(x))", [1, 0], "not a finite number in row 2"),
        ("xx + 1", [1, 2], "no column `xx`"),
    ],
)
def test_what_a_function_cannot_tell_is_refused(formula, cells, words):
    with pytest.raises(sdspec.SpecError) as caught:
        computed(formula, x=cells)
    assert words in str(caught.value)


@given(st.lists(st.tuples(st.sampled_from("abc"), st.none() | st.integers(0, 9)), min_size=1), st.integers(1, 4))
def test_row_order_agrees_with_a_loop(rows, n):
    ids, xs = map(list, zip(*rows, strict=True))
    before = [[x for other, x in rows[:i] if other == id] for i, id in enumerate(ids)]
    after = [[x for other, x in rows[i + 1 :] if other == id] for i, id in enumerate(ids)]
    assert computed(f"previous(x, {n}, by=id, default=-1)", x=xs, id=ids) == [([-1] * n + b)[-n] for b in before]
    assert computed(f"next(x, {n}, by=id)", x=xs, id=ids) == [(a + [None] * n)[n - 1] for a in after]
    assert computed("row_number(by=id)", id=ids) == [len(b) + 1 for b in before]


def test_compute_sees_every_row_and_define_those_that_are_left():
    data = {"values": {"x": [1, 2, 3, 10]}, "compute": "all = mean(x)", "keep": "x < 5"}
    assert seen(data=data, define="y = x + all").columns["all"] == [4, 4, 4]
    late = seen(data=data | {"exclude": {"jumps": "x - previous(x, default=0) > 5"}}, define="y = x")
    assert "sees only the rows that the steps before it leave" in late.warnings
    assert "`compute`" in refusal(data=data, define="y = x - previous(x)")


def test_a_line_may_change_a_column_and_a_computed_number_is_no_code_for_a_gap():
    data = {
        "values": {"y": [1, 2, 9, 3]},
        "compute": ["y = 3 * y", "y = y + 0"],
        "missing_codes": [9],
        "missing": "drop",
    }
    assert seen(data=data).columns["y"] == [3, 6, 9]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"compute": ["y = z", "z = 2 * x"]}, "`z` is used here before it is made"),
        ({"compute": "y = x * sigma"}, "`sigma` is a parameter"),
        ({"compute": "delta = x"}, "`delta` is a parameter already"),
        ({"compute": "y ~ Normal(0, 1)"}, "name = formula"),
        ({"compute": "id = number(code)", "join": {"p": {"by": "id"}}}, "`join` comes first"),
        ({"join": {"file": "p.csv", "by": "id"}}, "give each table a name"),
        ({"scales": {"items": ["a", "b"]}}, "give each scale a name"),
        ({"scales": {"y": {"items": ["a", "b"], "reversed": "c", "points": [1, 2]}}}, "not among its `items`"),
        ({"scales": {"y": {"items": ["a", "b"], "reversed": "b"}}}, "needs `points`"),
        ({"scales": {"y": {"items": ["a", "A"]}}}, "twice under `items`"),
        ({"scales": {"y": {"items": ["a", "b"], "points": [5, 3, 1]}}}, "from the lowest"),
        ({"scales": {"y": {"items": ["a", "b"], "least": 3}}}, "has 2 items"),
        ({"header": "false"}, "write `none`"),
    ],
)
def test_a_step_that_cannot_be_meant_is_refused_unread(data, words):
    with pytest.raises(sdspec.SpecError, match=words):
        make(data=data)


def test_a_constant_in_compute_varies_in_a_sensitivity_analysis():
    fields = {"data": {"values": {"x": Y}, "compute": "y = x - shift"}, "constants": {"shift": 0}}
    steps = sdspec.sensitivity(make(**fields, sensitivity={"shift": [0, 1]})).to_dict()["sensitivity"]
    shifted = run(data={"values": {"y": [y - 1 for y in Y]}})[0]
    assert steps[1]["comparisons"][0]["log_bf"] == pytest.approx(shifted.log_bf)


@given(st.floats(1e-300, 1 - 1e-16))
def test_the_kernels_probit(p):
    assert scalar.probit(p) == pytest.approx(special.ndtri(p), rel=1e-12, abs=1e-14)


def test_probit_of_a_parameter():
    """With p uniform, probit(p) is a standard normal, so the Bayes factor is a ratio of normal densities."""
    fields = {"data": {"values": {"y": Y}}, "likelihood": "y ~ Normal(probit(p), 1)", "focal": "p ~ Beta(1, 1)"}
    (found,) = run(**fields, nuisance=None, hypotheses={"H0": "p = 0.5", "H1": "unconstrained"})
    agrees(found, np.diff(stats.norm.logpdf(np.mean(Y), 0, np.sqrt([1 / 6, 1 + 1 / 6])))[0])


def test_spread_by_several_factors():
    table = {"id": [1] * 4 + [2] * 4, "a": list("xxyy") * 2, "old": [True, False] * 4, "v": [1, 2, 4, 8, 3, 5, 9, 20]}
    data = {"spread": {"column": "v", "by": ["a", "old"], "id": "id"}}
    for names in (("x_1", "y_0"), ("x_TRUE", "y_false")):
        columns = seen(table=table, data=data, define="y = {} - {}".format(*names)).columns
        assert [columns[name] for name in names] == [[1, 3], [8, 20]]
    clash = {"id": [1, 1], "a": ["p_q", "p"], "old": ["r", "q_r"], "v": [1, 2]}
    assert "would make `p_q_r` twice" in refusal(table=clash, data=data, define="y = p_q_r")


# Scales

POINTS = ["Never", "1-2", "Often", "None of these"]
ANSWERS = {
    "a": ["Never", "often ", "1-2", None, "None of these", None],
    "b": ["Often", "Never", "Often", "1-2", "Never", None],
    "c": ["Never", "Often", "1-2", "Often", "Often", "Often"],
}


def scored(table=ANSWERS, **keys):
    scale = {"items": ["a", "b", "c"], "reversed": ["b"], "points": POINTS} | keys
    return seen(table=table, data={"scales": {"y": scale}, "missing": "drop"})


def test_a_scale_scores_words_by_their_place():
    assert scored().columns["y"] == pytest.approx([4 / 3, 10 / 3, 2, 11 / 3])
    assert scored(least=2, using="sum").columns["y"] == [4, 10, 6, 9, 11]


def test_numbers_score_as_they_are():
    table = {"a": ["-2", "02", "0.0"], "b": [2, -2, 0], "c": [-2, 0, 2]}
    assert scored(table, points=[-2, 0, 2], using="sum").columns["y"] == [-6, 4, 2]


def test_alpha_is_that_of_the_mean_covariance():
    items = [[1, 3, 2, 4], [2, 4, 2, 4], [1, 3, 2, 3]]
    covariance = statistics.mean(statistics.covariance(items[i], items[j]) for i, j in [(0, 1), (0, 2), (1, 2)])
    variance = statistics.mean(map(statistics.variance, items))
    (account,) = (found := scored(least=2)).dataset.additions.scales
    assert (account.complete, account.gaps, found.warnings) == (4, 1, "")
    assert account.alpha == pytest.approx(3 * covariance / (variance + 2 * covariance))


def test_an_item_against_the_rest_gets_a_warning():
    assert "`b` correlates negatively with the other items" in scored(reversed=[]).warnings


def test_an_answer_off_the_scale_is_refused_with_its_row(folder):
    (folder / "t.csv").write_text("a,b\nNever,Often\nOften,Oftn\n")
    said = refusal(data={"file": "t.csv", "scales": {"y": {"items": ["a", "b"], "points": POINTS}}})
    assert "`b` holds `Oftn` in row 3 of `t.csv`, which is not on the scale `y`" in said and "mean `Often`" in said


@pytest.mark.parametrize("points", [["no", "maybe", "yes"], [1, 2, 3]])
def test_labelled_items_go_by_their_labels_or_their_codes(folder, points):
    import pandas

    labels = dict.fromkeys("ab", {1: "no", 2: "maybe", 3: "yes"})
    pyreadstat.write_sav(pandas.DataFrame({"a": [1.0, 3], "b": [2.0, 3]}), "t.sav", variable_value_labels=labels)
    assert seen(data={"file": "t.sav", "scales": {"y": {"items": ["a", "b"], "points": points}}}).columns["y"] == [
        1.5,
        3,
    ]


def test_each_test_needs_only_its_own_scales_and_lines(folder):
    (folder / "t.csv").write_text("a,b\n1,2\n3,5\n4,4\n")
    data = {"file": "t.csv", "scales": {"y": {"items": ["a", "b"]}, "z": {"items": "absent"}}, "compute": "w = a + z"}
    tests = {"one": {}, "two": {"data": {"compute": "y = y - 1"}}}
    first, second = sdspec.run(make(data=data, tests=tests)).comparisons
    assert first.log_bf == run(data={"values": {"y": [1.5, 4, 4]}})[0].log_bf
    assert second.log_bf == run(data={"values": {"y": [0.5, 3, 3]}})[0].log_bf


# Joins

TRIALS = "id,x\nP1,1\np2 ,2\nP1,3\nP9,4\n,5\nP3,6\n"
PEOPLE = "id;y;age\nP3;0,5;30\nP2;1,5;17\nP1;2,5;40\nP7;3,5;50\n;9;9\n;9;9\n"
JOINED = {"file": "trials.csv", "join": {"people": {"file": "people.csv", "by": "id"}}, "missing": "drop"}


@pytest.fixture
def tables(folder):
    (folder / "trials.csv").write_text(TRIALS)
    (folder / "people.csv").write_text(PEOPLE)
    return folder


def test_a_join_keeps_every_row_and_counts_both_sides(tables):
    found = seen(data=JOINED)
    (account,) = found.dataset.additions.joins
    assert found.columns["y"] == [2.5, 1.5, 2.5, 0.5] and found.dataset.account.read == 6
    assert (account.rows_matched, account.rows_unmatched, account.rows_without_key) == (4, 1, 1)
    assert (account.keys_unmatched, account.keys_unused) == (("P9",), ("P7",))
    assert "has no row for `P9`" in found.warnings


def test_a_joined_cell_cites_its_own_file_or_the_missing_match(tables):
    said = refusal(data=JOINED | {"missing": "error"})
    assert "`y` is missing in row 5 of `trials.csv`, which has no match in `people.csv`" in said
    (tables / "people.csv").write_text(PEOPLE.replace("1,5", "oops"))
    assert "holds `oops` in row 3 of `people.csv`" in refusal(data=JOINED)
    assert "in row 3 of `people.csv`" in refusal(data=JOINED, likelihood="if(x > 9, x, y) ~ Normal(delta, sigma)")


@pytest.mark.parametrize(
    ("trials", "people", "words"),
    [
        (TRIALS, PEOPLE + "p1;0;0\n", "`P1` is in row 4 of `people.csv`, and again in row 8"),
        ("id\n007\n8\n", "id,y\n7,1\n8,2\n", "the key `007`, but `people.csv` has `7`"),
        ("id\na\nb\n", "id,y\n7,1\n8,2\n", "The data have `a` and `b`, and it has `7` and `8`"),
        ("id,y\n7,1\n", "id,Y\n7,1\n", "`y` is a column of `people.csv`, and of `trials.csv` too"),
        (TRIALS, "code,y\n7,1\n", "`people.csv` has no column `id`"),
        ("code,y\n7,1\n", PEOPLE, "the data have no column `id`"),
    ],
)
def test_a_join_that_could_mislead_is_refused(folder, trials, people, words):
    (folder / "trials.csv").write_text(trials)
    (folder / "people.csv").write_text(people)
    assert words in refusal(data=JOINED)


def test_keys_may_be_several_or_formulas_and_joins_may_chain(folder):
    (folder / "raw").mkdir()
    for name in ("007_a", "007_b", "8_a"):
        (folder / "raw" / f"{name}.csv").write_text("x,other\n1,0\n")
    (folder / "visits.csv").write_text("id,time,site\n7,b,N\n7,a,S\n8,a,N\n")
    (folder / "sites.json").write_text(json.dumps([{"site": "N", "y": 10}, {"site": "S", "y": 20}]))
    keys = {"id": 'number(part(file, "_", 1))', "time": 'part(file, "_", 2)'}
    join = {"visits": {"file": "visits.csv", "by": keys}, "sites": {"file": "sites.json", "by": ["site"]}}
    assert seen(data={"file": "raw", "join": join}).columns["y"] == [20, 10, 10]


def test_the_hash_covers_what_was_joined_and_not_its_order(tables):
    def hashed(people):
        (tables / "people.csv").write_text(people)
        return seen(data=JOINED | {"exclude": {"minors": "age < 18"}}).dataset.fingerprint()

    header, *rows = PEOPLE.splitlines()
    assert hashed(PEOPLE) == hashed("\n".join([header, *rows[::-1]])) == hashed(PEOPLE.replace("50", "51"))
    assert hashed(PEOPLE) != hashed(PEOPLE.replace("40", "41"))


def test_joined_answers_count_once_for_alpha(folder):
    (folder / "trials.csv").write_text("id\n" + "1\n" * 9 + "2\n3\n")
    (folder / "people.csv").write_text("id,a,b\n1,1,2\n2,2,2\n3,4,5\n")
    (account,) = seen(data=JOINED | {"scales": {"y": {"items": ["a", "b"]}}}).dataset.additions.scales
    assert account.complete == 3
    assert account.alpha == pytest.approx(2 * (1 - (7 / 3 + 3) / (31 / 3)))


def test_python_may_give_a_joined_table_as_arrays():
    spec = make(data={"join": {"people": {"by": "id"}}})
    result = sdspec.run(spec, {"id": range(6)[::-1]}, joined={"people": {"id": range(6), "y": Y}})
    assert result.comparisons[0].log_bf == pytest.approx(run(data={"values": {"y": Y}})[0].log_bf)


def test_no_output_may_land_on_a_joined_table(tables):
    (tables / "plan.yaml").write_text(spec_text(data=JOINED))
    assert "would overwrite" in cli("data", "plan.yaml", "--csv", "people.csv").err
    assert (tables / "people.csv").read_text() == PEOPLE
