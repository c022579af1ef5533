"""Many files as one table, odd headers, and the files of JASP, jamovi and R."""

import gzip
import json
import sqlite3
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, cli, refusal, seen, spec_text

import sdspec

BY_FILE = {
    "likelihood": "y ~ Normal(delta + u[file] + v[g], sigma)",
    "nuisance": ["u[file], v[g] ~ Normal(0, 1)", "sigma ~ Jeffreys()"],
}
BY_GROUP = {"likelihood": "y ~ Normal(delta + v[g], sigma)", "nuisance": ["v[g] ~ Normal(0, 1)", "sigma ~ Jeffreys()"]}
styles = st.tuples(
    st.permutations(["y", "g", "extra"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16"]),
    st.sampled_from(["", "", "A title\n\n"]),
)


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(1, 4)), min_size=1, max_size=11),
    st.tuples(styles, styles, styles),
)
def test_files_stack_in_name_order_however_each_is_written(tmp_path_factory, files, kinds):
    folder, expected = tmp_path_factory.mktemp("raw [1]"), {"y": [], "file": [], "g": []}
    for i, (kind, count) in enumerate(files):
        order, (separator, decimal), encoding, title = kinds[kind]
        frame = pd.DataFrame({"y": i + np.arange(count) + 0.25, "g": "café", "extra": "x"})[order]
        text = title + frame.to_csv(index=False, sep=separator, decimal=decimal, lineterminator="\r\n")
        (folder / f"p{i}.{'CSV' if i % 3 else 'csv'}").write_bytes(text.encode(encoding))
        for name, cells in (("y", frame.y), ("file", [f"p{i}"] * count), ("g", frame.g)):
            expected[name] += list(cells)
    (folder / "._p1.csv").write_bytes(b"\0\5")
    assert seen(data=str(folder / "*.csv"), **BY_FILE).columns == expected == seen(data=str(folder), **BY_FILE).columns


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ("y,g\n1,a\n\n2x,a\n", "`2x` in row 4 of `p2.csv`"),
        ("g,y\na,1\na,\n", "missing in row 3 of `p2.csv`"),
        ("g,z\na,1\n", "`p2.csv` has no column `y`"),
        ("y,g\n1,a,9\n", "row 2 of `p2.csv` has 3 cells"),
        ('y,g\n1,"a\n2,b\n', "of `p2.csv` do not match"),
        ("y,g\n1,a\n2,a\nMean,\n", "row 4 of `p2.csv` is labelled `Mean`"),
    ],
)
def test_an_error_names_the_file_and_the_row(folder, second, words):
    for name, text in (("p1", "y,g\n1,a\n2,b\n"), ("p2", second), ("p3", "y,g\n4,a\n5,b\n")):
        (folder / f"{name}.csv").write_text(text)
    assert words in refusal(data="*.csv", **BY_FILE)


def test_copies_empty_files_and_outputs_among_the_data(folder):
    for name in ("a", "a copy"):
        (folder / f"{name}.csv").write_text("y\n" + "\n".join(map(str, range(20))))
    (folder / "b.csv").write_text("y\n")
    warnings = seen(data="*.csv").warnings
    assert "is a copy of" in warnings and "`b.csv` has no rows" in warnings
    (folder / "plan.yaml").write_text(spec_text(data="*.csv"))
    assert "one of the data files" in cli("data", "plan.yaml", "--csv", "table.csv").err
    assert "no data file matches" in refusal(data="raw/*.csv")


def test_a_column_named_file_is_the_datas_own(folder):
    (folder / "p1.csv").write_text("y,g,file\n1,a,mine\n")
    assert seen(data="*.csv", **BY_FILE).columns["file"] == ["mine"]


def test_a_header_repeated_in_a_joined_file_is_skipped(folder):
    (folder / "d.csv").write_text("\ufeffy,g\n1,a\n\ufeffy,g\n2,g\ny,g\n3,b\n", encoding="utf-8")
    assert seen(data="d.csv", **BY_GROUP).columns == {"y": [1, 2, 3], "g": ["a", "g", "b"]}


def test_a_repeated_name_goes_by_the_label_above_it(folder):
    (folder / "d.csv").write_text(",Pre,,Post,\nid,time,score,time,score\n1,9,2,8,5\n2,9,3,8,7\n")
    found = seen(data="d.csv", likelihood="`Post score` - Pre_score ~ Normal(delta, sigma)").columns
    assert found == {"Post score": [5, 7], "Pre_score": [2, 3]}
    assert "`Pre score`" in refusal(data="d.csv", likelihood="score + id ~ Normal(delta, sigma)")


def archive(path, **members):
    with zipfile.ZipFile(path, "w") as file:
        for name, content in members.items():
            file.writestr(name.replace("_", "."), content if isinstance(content, bytes) else json.dumps(content))
    return str(path)


def test_jamovi_with_its_filters_and_missing_values(folder):
    fields = [
        {"name": "on", "type": "integer", "columnType": "Filter", "active": True},
        {"name": "off", "type": "integer", "columnType": "Filter", "active": False},
        {"name": "y", "type": "integer", "dataType": "Integer", "missingValues": ["== 99", "< 0"]},
        {"name": "g", "type": "string", "dataType": "Text", "missingValues": ["== 'b'"]},
        {"name": "dose", "type": "integer", "dataType": "Text"},
    ]
    columns = [[1, 0, 1, 1, 1, 1, 1], [0] * 7, [1, 2, 99, -(2**31), 5, 6, 7], [0, 0, 0, 0, 4, 2, 0], [0] * 6 + [1]]
    path = archive(
        folder / "d.omv", metadata_json={"dataSet": {"rowCount": 7, "fields": fields}}, strings_bin=b"a\0b\0c\0",
        data_bin=np.array(columns, "<i4").tobytes(),
        xdata_json={"dose": {"labels": [[0, "0.5", "0.5"], [1, "2.0", "2.0"]]}},
    )  # fmt: skip
    found = seen(
        data={"file": path, "missing": "drop"}, **{**BY_GROUP, "likelihood": "y ~ Normal(delta * dose + v[g], sigma)"}
    )
    assert found.columns == {"y": [1, 5, 7], "dose": [0.5, 0.5, 2], "g": ["a", "c", "a"]}
    assert "leaves out 1 of 7 rows" in found.warnings


def test_jasps_first_layout(folder):
    fields = [{"name": "y", "type": "number"}, {"name": "g", "type": "integer", "measureType": "NominalText"}]
    members = {
        "metadata_json": {"dataSet": {"rowCount": 3, "fields": fields, "filterVector": [True, False, True]}},
        "xdata_json": {"g": {"labels": [[1, "f", True], [2, "m", True]]}},
        "data_bin": struct.pack("<3d3i", 0.5, 1.5, 2.5, 2, 1, 1),
    }
    assert seen(data=archive(folder / "d.jasp", **members), **BY_GROUP).columns == {"y": [0.5, 2.5], "g": ["m", "f"]}
    assert "layout that is not known" in refusal(data=archive(folder / "e.jasp", **members | {"data_bin": b"0" * 40}))
    assert "`other.db`" in refusal(data=archive(folder / "f.jasp", other_db=b""))


def test_jasps_second_layout(folder):
    database = sqlite3.connect(":memory:")
    database.executescript("""
        CREATE TABLE DataSets (id, emptyValuesJson); INSERT INTO DataSets VALUES (1, '{"strings": ["-9", "?"]}');
        CREATE TABLE Columns (id, dataSet, name, colIdx); INSERT INTO Columns VALUES (4, 1, 'g', 1), (7, 1, 'y', 0);
        CREATE TABLE Labels (columnId, value, label, originalValueJson);
        INSERT INTO Labels VALUES (4, 0, '', '"a"'), (4, 1, 'renamed', '"b"'), (4, 2, '', '"?"');
        CREATE TABLE DataSet_1 (rowNumber, Filter_1, Column_4_DBL, Column_4_INT, Column_7_DBL, Column_7_INT);
        INSERT INTO DataSet_1 VALUES (2, 1, 'nan', 1, 2.5, -1), (1, 1, 'nan', 0, 1.5, -1), (3, 0, 'nan', 0, 3, -1),
            (4, 1, 'nan', 2, 4, -1), (5, 1, 'nan', 0, -9, -1), (6, 1, 'nan', 0, 'nan', -1), (7, 1, 'nan', -1, 7, -1);
    """)
    path = archive(folder / "d.jasp", internal_sqlite=database.serialize())
    assert seen(data={"file": path, "missing": "drop"}, **BY_GROUP).columns == {"y": [1.5, 2.5], "g": ["a", "renamed"]}


@pytest.mark.parametrize("kind", ["category", "string"])
def test_r_files(folder, kind):
    frame = pd.DataFrame({"y": pd.array([1, None, 3, 4], "Int32"), "g": pd.array(["é", "b", None, "b"], kind)})
    rdata.write_rds(folder / "d.rds", frame)
    rdata.write_rda(folder / "d.RData", {"n": np.arange(3.0), "other": frame[["y"]], "study": frame}, compression="xz")
    for file in ("d.rds", "d.RData"):
        assert seen(data={"file": file, "missing": "drop"}, **BY_GROUP).columns == {"y": [1, 4], "g": ["é", "b"]}
    assert "could be in `other` and `study`" in refusal(data="d.RData")
    (folder / "d.rds").write_text("y\n1\n")
    assert "cannot read `d.rds`" in refusal(data="d.rds")


def test_sas(folder):
    (folder / "d.sas7bdat").write_bytes(
        gzip.decompress((ROOT / "tests" / "fixtures" / "small.sas7bdat.gz").read_bytes())
    )
    assert seen(data={"file": "d.sas7bdat", "missing": "drop"}, **BY_GROUP).columns == {
        "y": [1.5, 4.25],
        "g": ["a", "b"],
    }


def test_jasps_third_layout(folder):
    database = sqlite3.connect(":memory:")
    database.executescript("""
        CREATE TABLE DataSets (id, emptyValuesJson); INSERT INTO DataSets VALUES (1, '{"strings": ["-9"]}');
        CREATE TABLE Columns (id, dataSet, name, colIdx, hasLabels);
        INSERT INTO Columns VALUES (4, 1, 'g', 1, 1), (7, 1, 'y', 0, 0), (8, 1, 'x', 2, 1);
        CREATE TABLE Labels (columnId, value, label, originalValueJson);
        INSERT INTO Labels VALUES (4, 1, '', '"a"'), (4, 2, 'renamed', '"b"'), (8, 1, 'often', '30'), (8, 2, '0', '0');
        CREATE TABLE DataSet_1 (rowNumber, Filter_1, Column_4, Column_7, Column_8);
        INSERT INTO DataSet_1 VALUES (2, 1, 2, 2.5, 2), (1, 1, 1, 1, 1), (3, 0, 1, 3, 1), (4, 1, -1, 4, 1),
            (5, 1, 1, -9, 1), (6, 1, 1, 'nan', 1), (7, 1, 1, NULL, 1);
    """)
    data = {"file": archive(folder / "d.jasp", internal_sqlite=database.serialize()), "missing": "drop"}
    found = seen(data=data, **BY_GROUP | {"likelihood": "y ~ Normal(delta * x + v[g], sigma)"})
    assert found.columns == {"y": [1, 2.5], "x": [30, 0], "g": ["a", "renamed"]}


def jamovi(path, columns, labels=None, **settings):
    fields = [{"name": name, "type": "integer", "dataType": "Text" if name == "g" else "Integer"} for name in columns]
    fields = [field | {"columnType": "Filter", "active": True} if field["name"] == "on" else field for field in fields]
    return archive(
        path,
        metadata_json={"dataSet": {"rowCount": len(columns["y"]), "fields": fields, **settings}},
        data_bin=np.array(list(columns.values()), "<i4").tobytes(),
        xdata_json={"g": {"labels": [[code, text, text] for code, text in enumerate(labels or ())]}},
    )


def test_jamovis_text_levels_stay_apart(folder):
    path = jamovi(folder / "d.omv", {"y": [1, 2, 3], "g": [0, 1, 0]}, ["1.1", "1.10"])
    assert seen(data=path, **BY_GROUP).dataset.columns["g"].levels.names == ("1.1", "1.10")
    assert seen(data={"file": path, "keep": 'g == "1.10"'}).columns["y"] == [2]


def test_jamovis_weights_count_rows(folder):
    path = jamovi(folder / "d.omv", {"y": [1, 2, 3], "w": [2, 0, 3]}, weights="w")
    assert (found := seen(data=path)).columns["y"] == [1, 1, 3, 3, 3] and "3 rows count as 5" in found.warnings
    assert seen(data={"file": path, "saved_weights": "ignore"}).columns["y"] == [1, 2, 3]
    assert seen(data=path, likelihood="y ~ Normal(delta * w, sigma)").columns["y"] == [1, 2, 3]
    assert "no count in row 2" in refusal(data=jamovi(folder / "e.omv", {"y": [1, 2], "w": [1, -1]}, weights="w"))


def test_a_filter_that_is_set_after_the_lock_is_a_removal_and_a_deviation(folder):
    table = {"y": [5, -4, 6, -5, 4, 7], "id": [1, 1, 2, 3, 4, 4], "on": [1] * 6}
    jamovi(folder / "d.omv", table)
    for name, asked in (("silent", {}), ("asks", {"saved_filter": "apply"}), ("declines", {"saved_filter": "ignore"})):
        (folder / f"{name}.yaml").write_text(spec_text(data={"file": "d.omv"} | asked))
        cli("lock", f"{name}.yaml")
    before = cli("run", "silent.yaml", "--json").json()
    jamovi(folder / "d.omv", table | {"on": [1, 0, 1, 0, 1, 1]})

    assert (done := cli("run", "silent.yaml")).code == 3 and "filter saved in the data file" in done.err
    assert not sdspec.run("silent.yaml").registration["as_registered"]
    after = cli("run", "silent.yaml", "--deviate", "why", "--json", "--out", "result.json").json()
    assert after["data"]["steps"]["removals"] == [{"step": "filter", "rule": None, "rows": 2, "participants": 1}]
    assert (after["data"]["rows"]["read"], after["data"]["rows"]["excluded"]) == (6, 2)
    assert "lists its deviations" in cli("verify", "result.json").out
    for name, like in (("asks", after), ("declines", before)):
        result = cli("run", f"{name}.yaml", "--json").json()
        assert result["registration"]["as_registered"] and result["comparisons"] == like["comparisons"]


@pytest.mark.parametrize(
    ("name", "rows", "change", "kept", "words"),
    [
        ("p1", 3, 0, 3, "`p1.xlsx` holds the same table as `p1.csv`"),
        ("export", 12, 0, 12, "holds the same table"),
        ("p1", 12, 1, 24, "differ, so both were read"),
        ("p2", 3, 0, 6, ""),
    ],
)
def test_a_table_in_two_formats_counts_once(folder, name, rows, change, kept, words):
    frame = pd.DataFrame({"y": np.arange(rows) / 7, "g": np.resize(["a", "b"], rows)})
    frame.to_csv(folder / "p1.csv", index=False, float_format="%.15g")
    frame.assign(y=frame.y + change).to_excel(folder / f"{name}.xlsx", index=False)
    found = seen(data=str(folder), **BY_GROUP)
    assert len(found.columns["y"]) == kept and words in found.warnings and bool(words) == bool(found.warnings)
