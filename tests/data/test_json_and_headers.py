"""JSON, files with no header or with two, and the marks that a copied table brings along."""

import json

import openpyxl
import pytest
from support import cli, refusal, seen, spec_text

from sdspec import limits

RECORDS = [{"y": 1.5, "ok": True}, {"y": "2"}, {"ok": False, "y": -3, "tags": ["a", {"b": 1}]}, {"y": None}]
FORMS = {
    "list": json.dumps(RECORDS),
    "indented": json.dumps(RECORDS, indent=2, separators=(",", " : ")),
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "lists": json.dumps(RECORDS[:1]) + json.dumps([]) + "\n" + json.dumps(RECORDS[1:]),
    "wrapped": json.dumps({"trials": RECORDS}),
    "list of lists": json.dumps([RECORDS[:2], RECORDS[2:]]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("name", "encoding"), [("t.json", "utf-8"), ("t.txt", "utf-16"), ("t.csv", "utf-8-sig")])
def test_json_is_told_by_its_content(folder, form, name, encoding):
    (folder / name).write_text(FORMS[form], encoding=encoding)
    found = seen(data={"file": name, "missing": "drop"})
    assert found.columns["y"] == [1.5, 2, -3] and found.dataset.account.read == 4


def test_nested_keys_lists_and_long_ids(folder):
    records = [
        {"response": {"Q0": 4}, "old": '{"Q0":"2"}', "id": 2**53 + 1, "tags": ["Blue", "x\ud83d"]},
        {"response": {"Q0": 5}, "old": '{"Q0":"1"}', "id": 2**53, "tags": ["blue"]},
        {"response": "f", "id": 1, "tags": []},
    ]
    (folder / "t.json").write_text(json.dumps(records))
    data = {"file": "t.json", "keep": 'contains(tags, "blue")', "id": "id"}
    found = seen(data=data, define="y = response.Q0 - old.Q0")
    assert found.columns == {"response.Q0": [4, 5], "old.Q0": [2, 1]}
    assert found.dataset.ledger.participants_used == 2


def test_the_lists_of_one_file_are_numbered(folder):
    (folder / "jatos.txt").write_text('[{"y":1},{"y":3}]\n[{"y":10}]')
    assert seen(data={"file": "jatos.txt", "average": {"column": "y", "by": "json_list"}}).columns["y"] == [2, 10]


def test_files_may_lack_a_key_or_all_records(folder):
    (folder / "raw").mkdir()
    files = [
        '[{"y":1,"ok":true},{"y":2,"ok":false}]',
        '[{"y":3}]',
        "[]",
        '[{"y":4,"ok":null,"z":1}]',
        '[{"ok":true,"y":5}]',
    ]
    for i, text in enumerate(files):
        (folder / "raw" / f"p{i}.json").write_text(text)
    found = seen(data={"file": "raw", "keep": 'ok == "TRUE"', "missing": "drop"})
    assert found.columns["y"] == [1, 5]
    assert "No record of `p1.json` has `ok`" in found.warnings and "`p2.json` has no rows" in found.warnings
    assert "`ok` is missing in row 1 of `p1.json`" in refusal(data={"file": "raw/*.json", "keep": "ok"})


def test_a_folder_of_tables_still_passes_over_json(folder):
    (folder / "raw").mkdir()
    (folder / "raw" / "p1.csv").write_text("y\n1\n2\n4\n")
    (folder / "plan.yaml").write_text(spec_text(data="raw"))
    assert cli("run", "plan.yaml", "--out", "raw/result.json").code == 0
    assert cli("verify", "raw/result.json").code == 0
    (folder / "raw" / "p1.csv").unlink()
    assert "would be one of the data files" in cli("run", "plan.yaml", "--out", "raw/other.json").err


def nested(depth):
    return '[{"y":1},{"y":' + "[" * depth + "]" * depth + "}]"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[{"y":1},{"y":2},{"y":', "`t.json` is broken JSON: it ends in row 3"),
        ('[{"y":1},{"y":"a', "it ends in row 2"),
        ('[{"y":1}]\n[{"y":2},{y:3}]', "broken JSON in row 3 (line 2, character 11)"),
        ('[{"y":1},{"y":\x002}]', "in row 2 (line 1, character 15): a NUL character"),
        ('```json\n[{"y":1}]\n```', "a code fence"),
        ('[{"y":1},{"y":2,"y":3}]', "the key `y` repeats in row 2 of `t.json`"),
        ('{"y":1}\n{"y":2,"a":{"b":1,"b":2}}', "the key `b` repeats in row 2"),
        ('[{"y":1,"a.b":1,"a":{"b":2}}]', "has `a.b` twice"),
        ('[{"y":1},7]', "row 2 of `t.json` is a single value"),
        ('{"x":[1,2],"y":[3,4]}', "a list under each key"),
        ('[{"y":1},{"y":1e999}]', "infinite in row 2"),
        ('[{"y":1},{"y":[1,2]}]', "holds `[1, 2]` in row 2"),
        ("[]", "has no records"),
        pytest.param('[{"y":' + "9" * 5000 + "}]", "thousands of digits", id="long"),
        pytest.param(nested(limits.JSON_DEPTH), "row 2 of `t.json` is nested past the limit", id="deep"),
        pytest.param(nested(100_000), "row 2 of `t.json` is nested past the limit", id="deepest"),
    ],
)
def test_bad_json_is_refused_with_its_row(folder, text, words):
    (folder / "t.json").write_text(text)
    assert words in refusal(data="t.json")


def test_the_limits_on_size(folder, monkeypatch):
    (folder / "t.json").write_text(FORMS["list"])
    monkeypatch.setattr(limits, "JSON_KEYS", 2)
    assert "3 different keys" in refusal(data="t.json")
    monkeypatch.setattr(limits, "JSON_BYTES", 20)
    assert "over the limit of 20 bytes" in refusal(data="t.json")


def test_a_table_whose_names_have_brackets_is_no_json(folder):
    (folder / "t.json").write_text("id,y\n1,2\n")
    (folder / "t.csv").write_text("[id],{x},y\n1,1,2\n")
    assert seen(data="t.json").columns == seen(data="t.csv").columns == {"y": [2]}


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n3,4.5\n",
        "1,5;2\n3;4,5\n",
        "  1.5   2\n  3   4.5\n",
        "1,5 2\n3 4,5\n",
        "1.5, 2\n3, 4.5\n",
        "1.5\t2\n\n3\t4.5",
    ],
)
def test_a_file_with_no_header(folder, text):
    (folder / "t.txt").write_text(text)
    assert seen(data={"file": "t.txt", "header": "none"}, define="y = c1 + c2").columns == {
        "c1": [1.5, 3],
        "c2": [2, 4.5],
    }


def test_no_header_in_a_workbook_and_in_files_of_one_row(folder):
    (folder / "raw").mkdir()
    (folder / "raw" / "a.csv").write_text("a,1")
    book = openpyxl.Workbook()
    book.active.append(["b", 2])
    book.save(folder / "raw" / "b.xlsx")
    assert seen(data={"file": "raw", "header": "none"}, define="y = c2").columns["c2"] == [1, 2]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("1,5\n2,5\n", {"header": "none"}, "could be one number or two columns"),
        ("1;2\n3;4;5\n", {"header": "none"}, "row 2 of `t.csv` has 3 cells, but its first row has 2"),
        ("```csv\nc1,x\n1,2\n3,4\n```\n", {"missing": "drop"}, "a code fence around its table, in row 1 and row 5"),
        ('c1,x\n1,"a\nb"\n3\x00,4\n', {}, "row 3 of `t.csv` holds a NUL character"),
    ],
)
def test_bad_text_is_refused_with_its_row(folder, text, keys, words):
    (folder / "t.csv").write_text(text)
    assert words in refusal(data={"file": "t.csv"} | keys, define="y = c1")


def test_a_fence_in_a_cell_is_text(folder):
    (folder / "t.csv").write_text('code,y\n"```",1\n"a\n```\nb",2\n')
    assert seen(data="t.csv").columns["y"] == [1, 2]


@pytest.mark.parametrize("formula", ["group + Rating_first", "id + group + Done_second"])
def test_a_name_in_the_upper_header_row_alone(folder, formula):
    (folder / "t.csv").write_text("id,group,Done,,Rating,\n,,first,second,first,second\n1,0,2,3,4,5\n2,1,6,7,8,9\n")
    assert seen(data="t.csv", define=f"y = {formula}").columns["group"] == [0, 1]


def test_a_column_of_responses_is_not_the_participant(folder):
    (folder / "t.csv").write_text("response,subject,y\nf,1,1\nj,2,2\nf,3,4\n")
    assert seen(data={"file": "t.csv", "keep": "y > 0"}).dataset.ledger.participants_read == 3


def test_files_of_one_name_are_not_one_participant(folder):
    for person in range(3):
        (folder / f"run{person}").mkdir()
        (folder / f"run{person}" / "data.txt").write_text(json.dumps([{"pid": person, "y": person + 1}]))
    ledger = seen(data={"file": "**/data.txt", "keep": "y > 0"}).dataset.ledger
    assert (ledger.id, ledger.participants_read) == ("pid", 3)
