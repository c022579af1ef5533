"""Files as people save them give the clean file's result, or a refusal that names the cause."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import references
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import ANOVA, DATA, agrees, cli, make, refusal, run, spec_text

import sdspec
from sdspec import limits
from sdspec.data.read import delimited
from sdspec.data.steps.preparing import prepare

CLEAN = (DATA / "plants.csv").read_text()
FRAME = pd.read_csv(DATA / "plants.csv")
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "German Excel": ("Versuch März;\n;\n" + GERMAN + ";\n").replace("\n", "\r\n").encode("cp1252"),
    "a sep line": ("sep=;\n" + GERMAN).encode(),
    "quoted decimal commas": "\n".join('"{}",{}'.format(*line.split(";")) for line in GERMAN.splitlines()).encode(),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "blank rows": CLEAN.replace("\n", "\n\n").encode(),
    "an unnamed first column": FRAME.to_csv().encode(),
    "R's write.table": (
        '"weight" "group"\n' + "".join(f'"{i}" {w} "{g}"\n' for i, w, g in FRAME.itertuples())
    ).encode(),
    "a survey export": (
        f'{HEADER}\n"Weight, dry",Which?\n"{{""ImportId"":""Q1""}}","{{""ImportId"":""Q2""}}"\n{BODY}'
    ).encode(),
    "spaces and case": (
        "Weight , GROUP\n" + BODY.replace(",ctrl", ", CTRL\u00a0", 3).replace(",trt1", ",Trt1 ", 4)
    ).encode(),
}


def fingerprint(data, table=None):
    return prepare(make(ANOVA, data=data), table).fingerprint()


@pytest.fixture
def saved(folder):
    def save(content, name="data.csv"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return save


@pytest.mark.parametrize(("level", "warned"), [("ctrl.", True), ("ｃｔｒｌ", True), ("ctrl+", False), ("CTRL", False)])
def test_a_level_spelled_in_two_ways_gets_a_warning(saved, level, warned):
    warnings = prepare(make(ANOVA, data=saved(CLEAN.replace("ctrl", level, 1)))).warnings
    assert [level in own and "two levels" in own for own in warnings] == [True] * warned


CELLS = [
    "",
    " ",
    "a",
    "b",
    "1",
    " 2.5",
    '"1,5"',
    "+.5",
    "1.",
    "1e3",
    "1_0",
    "٣",
    "inf",
    "NA",
    "Total",
    '"x\ny"',
    '"q"" ,"',
    "é",
]


@settings(max_examples=150)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=2) | st.just(["a", "b"]), max_size=8),
    st.sampled_from(["a,b", "title\n\na,b", "a", "a,b,c"]),
    st.sampled_from(["", "\n", "\n1,2,3,4\n", '\n1, "2" \n']),
)
@example([["Total", "1"], ["a", "b"], ["a", "b"], ["a", "b"], ["3"]], "title\n\na,b", '\n1, "2" \n')
def test_cells_are_split_as_by_the_standard_library(rows, header, end):
    text = "\n".join([header, *map(",".join, rows)]) + end
    right = [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(text), skipinitialspace=True)]
    cells = delimited._cells(text, ",", "it")
    body = cells.scan(1, right[0], [0, 1])
    assert body.rows.tolist() == [number for number, row in enumerate(right, 1) if number > 1 and any(row)]
    for column in (0, 1):
        assert list(body.picked[column].words) == [[*right[number - 1], ""][column] for number in body.rows]
    assert body.overflows.tolist() == [any(right[number - 1][len(right[0]) :]) for number in body.rows]


@pytest.mark.parametrize("name", SAVED)
def test_text_files(saved, name):
    assert fingerprint(saved(SAVED[name])) == fingerprint(ANOVA["data"])


def test_what_was_inferred_is_shown(saved):
    saved(spec_text(ANOVA, data=saved(SAVED["German Excel"])), "plan.yaml")
    shown = cli("run", "plan.yaml").out
    assert "Inferred: cp1252 text; separated by semicolons; header in row 3; decimal commas." in shown
    assert "30 rows read, 0 excluded, 0 dropped, 30 used" in shown


@pytest.mark.parametrize("kind", ["xlsx", "ods", "parquet", "dta", "sav"])
def test_other_formats(folder, kind):
    coded = FRAME.assign(group=FRAME["group"].map({"ctrl": 1, "trt1": 2, "trt2": 3}))
    labels = {"variable_value_labels": {"group": {1: "ctrl", 2: "trt1", 3: "trt2", 4: "unused"}}}
    name = f"data.{kind}"
    if kind == "parquet":
        pl.DataFrame(FRAME.to_dict("list")).write_parquet(name)
    elif kind in ("dta", "sav"):
        getattr(pyreadstat, f"write_{kind}")(coded, name, **labels)
    else:
        with pd.ExcelWriter(name) as book:
            pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
            FRAME.to_excel(book, sheet_name="Plants", startrow=2, startcol=1)
    claims = {"hypotheses": {"H0": "e = 0", "up": "e[trt2] > e[ctrl]"}}
    agrees(run(ANOVA, data=name, **claims)[0], run(ANOVA, **claims)[0].log_bf)


def test_spss_declared_missing_values(folder):
    pyreadstat.write_sav(
        pd.concat([FRAME, pd.DataFrame({"weight": [-9], "group": ["ctrl"]})]),
        "data.sav",
        missing_ranges={"weight": [-9]},
    )
    assert "missing in row 31" in refusal(ANOVA, data="data.sav")
    assert fingerprint({"file": "data.sav", "missing": "drop"}) == fingerprint(ANOVA["data"])


def test_two_sheets_with_data_need_a_choice(folder):
    with pd.ExcelWriter("data.xlsx") as book:
        FRAME[:25].to_excel(book, sheet_name="Pilot")
        FRAME.to_excel(book, sheet_name="Main")
    assert "Give `sheet`" in refusal(ANOVA, data="data.xlsx")
    assert fingerprint({"file": "data.xlsx", "sheet": "main"}) == fingerprint(ANOVA["data"])


@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        FRAME.astype({"group": "category", "weight": "Float64"}),
        pl.DataFrame(FRAME.to_dict("list")),
        FRAME.to_dict("list"),
    ],
    ids=range(4),
)
def test_frames_and_dicts(table):
    assert fingerprint(None, table) == fingerprint(ANOVA["data"])


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_gaps_in_frames_are_not_numbers(gap):
    assert "missing in row 2" in refusal(data=None, table={"y": [1.0, gap, 3.0]})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("5.18", "5.l8"), "`5.l8` in row 4"),
        (CLEAN.replace("5.18", "inf"), "row 4"),
        (CLEAN.replace("5.18", ""), "`weight` is missing in row 4"),
        (CLEAN.replace("5.18", "5,18"), "row 4 of `data.csv` has 3 cells"),
        (CLEAN.replace("5.18", '"5.18'), "quotes in row 4"),
        (CLEAN.replace("\n", "\ngrams,name\n", 1), "first_row"),
        (CLEAN.replace("weight,group", "weight,group,weight"), "2 columns named"),
        ("weight;group\n1.234;a\n2.345;b\n3;a\n4;b\n", "decimal: point"),
        ("id,weight,group\n1,2,a\n2,4,b\n3,3,a\nTotal,9,a\n", "last_row"),
        ("", "empty"),
        (HEADER, "no rows"),
        (b"PK\x03\x04broken", "cannot read"),
    ],
    ids=range(12),
)
def test_what_is_wrong_or_ambiguous_is_refused(saved, content, words):
    assert words in refusal(ANOVA, data=saved(content))


@pytest.mark.parametrize(("decimal", "first"), [("point", 1.234), ("comma", 1234)])
def test_a_key_settles_the_decimal_mark(saved, decimal, first):
    spec = make(data={"file": saved("y;id\n1.234;a\n2.345;b\n"), "decimal": decimal})
    assert prepare(spec).columns["y"].numbers[0] == first


def test_a_list_of_answers_does_not_set_the_decimal_mark(saved):
    assert "ambiguous" in refusal(data=saved('y,picked\n1.234,"1,3"\n2.345,"2,4"\n'))
    assert prepare(make(data=saved('y,picked,z\n1.234,"1,3",0.5\n2.345,"2,4",1\n'))).columns["y"].numbers[0] == 1.234


def test_one_column_with_decimal_commas(saved):
    assert prepare(make(data=saved("y\n0,7\n-1,25\n3\n"))).columns["y"].numbers.tolist() == [0.7, -1.25, 3]


def test_every_row_is_accounted_for(saved):
    text = "y,age,notes\n1.5,20,\noops,16,\n,30,\n2.5,,\n0.5,41,\n-99,50,\n3,33,x\n"
    dataset = prepare(make(data={"file": saved(text), "keep": "age >= 18", "missing": "drop", "missing_codes": [-99]}))
    assert str(dataset.account) == "7 rows read, 1 excluded, 3 dropped, 3 used"
    assert dataset.columns["y"].numbers.tolist() == [1.5, 0.5, 3]


def test_a_likely_missing_code_is_pointed_out():
    assert "missing_codes" in prepare(make(data=None), {"y": [1, 2, 3, 4, 2, -999]}).notes[0]


def test_unused_levels_change_nothing_and_undeclared_ones_are_refused():
    declared = {"file": ANOVA["data"], "levels": {"group": ["trt2", "spare", "ctrl", "trt1"]}}
    agrees(run(ANOVA, data=declared)[0], run(ANOVA)[0].log_bf)
    agrees(
        run(ANOVA, data={**declared, "keep": 'group != "trt1"'})[0],
        run(ANOVA, FRAME[FRAME["group"] != "trt1"])[0].log_bf,
    )
    assert "`trt2` in row 22" in refusal(ANOVA, data={"file": ANOVA["data"], "levels": {"group": ["ctrl", "trt1"]}})


def test_declared_levels_may_differ_in_case_alone():
    table = {"weight": [1, 2, 3, 5, 4, 7], "group": ["AA", "Aa", "aa"] * 2}
    assert prepare(make(ANOVA, data={"levels": {"group": ["AA", "Aa", "aa"]}}), table).columns[
        "group"
    ].levels.names == ("AA", "Aa", "aa")


def test_pairs_are_matched_by_id():
    trials = pd.read_csv(DATA / "puzzles.csv").sample(frac=1, random_state=1)
    data = {"average": {"column": "RT", "by": ["ID", "shape"]}, "spread": {"column": "RT", "by": "shape", "id": "ID"}}
    wide = trials.pivot_table("RT", "ID", "shape")
    paired = {"define": "y = round - square", "data": data}
    agrees(run(table=trials, **paired)[0], references.jzs(references.t_of(wide["round"] - wide["square"]), 12, 11, 1))
    lone = trials[(trials["ID"] != 3) | (trials["shape"] == "round")]
    assert "`ID` 3 has no `RT` for `square`" in refusal(table=lone, **paired)
    account = prepare(make(define=paired["define"], data={**data, "missing": "drop"}), lone).account
    assert (account.read, account.dropped, account.used, account.analysed) == (46, 2, 44, 11)
    assert "Use `average`" in refusal(table=trials, define=paired["define"], data={"spread": data["spread"]})


def test_a_constant_never_stands_in_for_a_column():
    assert "both a number in the spec and a column" in refusal(
        table={"y": [1, 2, 4], "r": [1, 2, 3]}, data=None, constants={"r": 1}, likelihood="y ~ Normal(delta * r, sigma)"
    )


def test_results_in_a_notebook():
    result = sdspec.run(make(ANOVA, hypotheses={"<b>H0</b>": "e = 0", "H1": "unconstrained"}))
    assert "H1 vs &lt;b&gt;H0&lt;/b&gt;" in result._repr_html_() and "3.90" in repr(result)
    assert result.to_frame().loc[0, "log_bf"] == result.comparisons[0].log_bf
    effects = result.to_arviz().posterior["e"]
    assert effects["e_level"].values.tolist() == ["ctrl", "trt1", "trt2"]
    assert float(np.abs(effects.sum("e_level")).max()) < 1e-9 < float(effects.sel(e_level="trt2").mean())


@pytest.mark.parametrize("copies", [1, 40_000])
def test_levels_that_read_as_one_number_stay_apart_at_any_size(saved, copies):
    body = "".join(f"{weight},{group}\n" for weight in ("4.25", "5.5", "6") for group in ("1.1", "1.10", "2"))
    dataset = prepare(make(ANOVA, data=saved("weight,group\n" + body * copies)))
    assert dataset.columns["group"].levels.names == ("1.1", "1.10", "2")
    assert dataset.fingerprint() != fingerprint(saved("weight,group\n" + body.replace("1.10", "1.1") * copies))


def test_the_spelling_of_a_measurement_is_no_part_of_the_data(saved):
    assert fingerprint(saved(CLEAN.replace("4.17", "4.170"))) == fingerprint(ANOVA["data"])


def test_a_level_that_a_number_does_not_settle_needs_quotes():
    table = {"weight": [1, 2, 3, 5], "group": ["1.1", "1.10"] * 2}
    assert "in quotes" in refusal(ANOVA, table, likelihood="weight ~ Normal(mu + e[1.10] + e[group], sigma)")


@pytest.mark.parametrize(
    "row", ['5.18,ctrl,5 ft 11"', '5.18, "ctrl" ,"a, b"', '5.18,ctrl,"two\nlines, ""quoted"""', "5.18,ctrl,,,,"]
)
def test_odd_quotes_far_down_a_file(saved, row):
    filler = "4.5,trt1,\n" * 3000
    clean = fingerprint(saved(f"weight,group,note\n{filler}5.18,ctrl,\n1,trt2,\n"))
    assert fingerprint(saved(f"weight,group,note\n{filler}{row}\n1,trt2,\n")) == clean


@pytest.mark.parametrize("kind", ["parquet", "dta", "pandas", "nullable"])
def test_single_precision_means_what_was_typed(folder, kind):
    frame = pd.DataFrame({"y": [1.5, 2.1, 0.7, 9], "g": [0.1, 0.3, 0.3, 0.31]}).astype("float32")
    if kind == "parquet":
        pl.DataFrame({name: frame[name].to_numpy() for name in frame}).write_parquet("data.parquet")
    elif kind == "dta":
        frame.to_stata("data.dta", write_index=False)
    table = {"pandas": frame, "nullable": frame.astype("Float32")}.get(kind, f"data.{kind}")
    assert prepare(make(data={"keep": "g <= 0.3"}), table).columns["y"].numbers.tolist() == [1.5, 2.1, 0.7]


def test_codes_with_equal_or_blank_labels_stay_apart(folder):
    frame = pd.DataFrame({"weight": np.arange(12.0), "group": [1, 2, 3, 4, 5, 6] * 2})
    labels = {1: "low", 2: " ", 3: " ", 4: "high", 5: "high", 6: "Low"}
    pyreadstat.write_sav(frame, "data.sav", variable_value_labels={"group": labels})
    names = prepare(make(ANOVA, data="data.sav")).columns["group"].levels.names
    assert set(names) == {"low", "2", "3", "high (4)", "high (5)", "Low"}


@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_merged_cells_hold_their_value_in_each_row(folder, kind):
    FRAME.assign(plant=range(30)).set_index(["group", "plant"]).to_excel(f"data.{kind}", merge_cells=True)
    dataset = prepare(make(ANOVA, data=f"data.{kind}"))
    assert dataset.fingerprint() == fingerprint(ANOVA["data"]) and "merged cells" in dataset.notes[0]


def test_data_past_the_limits_are_refused_unread(folder, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "weight", 1
    book.save("corner.xlsx")
    assert "column XFD and row 1,048,576" in refusal(ANOVA, data="corner.xlsx")
    for limit, file in (
        ("UNPACKED_BYTES", "corner.xlsx"),
        ("DATA_CELLS", ANOVA["data"]),
        ("DATA_BYTES", ANOVA["data"]),
    ):
        monkeypatch.setattr(limits, limit, 50)
        assert "over the limit of 50" in refusal(ANOVA, data=file)
