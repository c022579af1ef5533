"""A plan that is locked before its data runs on them, as registered; and its rehearsal gives nothing away."""

import csv
import html
import json
import re
import shutil
import tempfile
from pathlib import Path

import docx
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SPECS, browser_page, cli, needs_browser, spec_text

import sdspec
from sdspec.data.steps.assembling import Sources
from sdspec.data.steps.preparing import prepare
from sdspec.model.problem import compile_problem
from sdspec.spec.documents import tests_of as specs_of
from sdspec.spec.short.catalogue import KINDS
from sdspec.workflow.rehearsal.blinding import disguises_for
from sdspec.workflow.rehearsal.inventing import invented_sources

CALM_DATA = ["--data", "data/calm-export.csv", "--data", "allocation=data/calm-allocation.csv"]
ARMS = {"levels": {"arm": ["a", "b"]}}
TWO_GROUPS = {"kind": "two-sample", "outcome": "y", "group": "arm"}


@pytest.fixture
def study(folder):
    shutil.copytree(SPECS, folder, dirs_exist_ok=True)
    return folder


def write_plan(path, **fields):
    Path(path).write_text(spec_text({}, **fields))
    return path


def write_table(path, columns):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    with open(path, "w", newline="") as file:
        if Path(path).suffix == ".json":
            json.dump(rows, file, default=lambda value: value.item())
        else:
            csv.writer(file).writerows([list(columns), *(row.values() for row in rows)])


def edit(path, old, new):
    assert old in (text := Path(path).read_text())
    Path(path).write_text(text.replace(old, new))


# Open file names


def test_files_that_the_lock_leaves_open_are_as_registered(study):
    assert cli("lock", "calm.yaml").err == ""
    assert "names no data file" in cli("run", "calm.yaml").err
    assert "--data allocation=FILE" in cli("run", "calm.yaml", *CALM_DATA[:2]).err
    assert "names no file" in cli("run", "calm.yaml", "--data", "allocation=").err
    assert "Did you mean `allocation`" in cli("run", "calm.yaml", "--data", "alocation=x.csv").err
    result = cli("run", "calm.yaml", *CALM_DATA, "--json").json()
    assert result["registration"]["as_registered"] and result["data"]["joins"][0]["keys_unused"] == 4
    edit("calm.yaml", "{by: code}", "{by: code, file: data/calm-allocation.csv}")
    edit("calm.yaml", "data:\n", "data:\n  file: data/calm-export.csv\n")
    assert sdspec.run("calm.yaml").registration["as_registered"]
    assert cli("diff", "calm.lock.json", "calm.yaml").code == 0


def test_a_result_finds_its_joined_table_and_notices_a_change(study):
    cli("lock", "calm.yaml")
    cli("run", "calm.yaml", *CALM_DATA, "--seed", 2, "--deviate", "another seed", "--out", "r.json")
    assert len(json.loads(Path("r.json").read_text())["registration"]["deviations"]) == 1
    assert cli("verify", "r.json").code == 0
    Path("data/calm-allocation.csv").rename("moved.csv")
    assert "--data allocation=FILE" in cli("verify", "r.json").err
    assert cli("verify", "r.json", "--data", "allocation=moved.csv").code == 0
    edit("moved.csv", "P01,control", "P01,app")
    assert cli("verify", "r.json", "--data", "allocation=moved.csv").code == 3


def test_data_that_the_plan_holds_or_names_stay_fixed(folder):
    write_table("t.csv", {"y": [1, 2, 4]})
    for name, data in {"held.yaml": {"values": {"y": [3, 1, 2]}}, "named.yaml": "other.csv"}.items():
        Path(name).write_text(spec_text(data=data))
        cli("lock", name)
        assert cli("run", name, "--data", "t.csv").code == 3


def test_a_file_goes_to_the_tests_that_await_one(folder):
    tests = {"ours": {"analysis": {"kind": "one-sample", "outcome": "y"}}}
    tests["theirs"] = {"analysis": {"kind": "reported-t", "t": 2, "n": 20}}
    cli("lock", write_plan("plan.yaml", tests=tests))
    write_table("t.csv", {"y": [1, 2, 4], "t": [9, 9, 9]})
    assert "as registered" in cli("run", "plan.yaml", "--data", "t.csv", "--out", "r.json").out
    assert cli("verify", "r.json").code == 0


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("reversed: [Q2]", "reversed: [Q3]", "The `reversed` of the scale `calm` changed from [Q2] to [Q3]"),
        ("least: 3", "least: 2", "The `least` of the scale `calm` changed from 3 to 2"),
        ("number(Q_age)", "number(Q_age) + 1", "The computed column `age` changed"),
        (
            "{by: code}",
            "{by: {code: pin}}",
            "The joined table `allocation` changed from by code = code to by code = pin",
        ),
        ("{by: code}", "{by: code, last_row: 9}", "The `last_row` of the joined table `allocation` was added: 9"),
        ("[Q1, Q2, Q3, Q4]", "[Q4, Q2, Q3, Q1]", "The two plans are the same"),
        ("{by: code}", "{by: [code]}", "The two plans are the same"),
    ],
)
def test_each_step_is_in_the_lock(study, old, new, words):
    cli("lock", "calm.yaml")
    edit("calm.yaml", old, new)
    assert words in cli("diff", "calm.lock.json", "calm.yaml").out


def test_each_step_is_told_in_words(study):
    planned = cli("prereg", "calm.yaml").out
    assert "a file that is named when the plan is run" in planned and "that has the same `code`" in planned
    assert "reverse `Q2`, as 6 minus the score" in planned and "the number in Q" in planned
    assert "4 keys (`P12`, `P47`, `P70` and `P83`) of `allocation`" in cli("data", "calm.yaml", *CALM_DATA).out
    cli("run", "calm.yaml", *CALM_DATA, "--report", "r.html")
    report = html.unescape(Path("r.html").read_text())
    assert "We took arm from the table “allocation”" in report and "Cronbach’s α was .89 (65 complete" in report
    edit("stroop.yaml", "compute: ", "compute: |\n    one = 1  # unused\n    ")
    Path("long.yaml").write_text(expanded := cli("expand", "stroop.yaml").out)
    assert "compute: |" in expanded
    assert cli("diff", "stroop.yaml", "long.yaml").code == 0


# What locks, runs

RULES = [
    "age < 18", "y > 90", 'site == "pilot"', 'not contains(note, "OK")', "abs(y - mean(y)) > 4 * sd(y)",
    'days(day) > days("2030-01-01")', "row_number(by=id) > 99", "score < 1", "lag > 90", 'kind == "third"',
    "pre > 90", 'score == "high"', "arm > 1", "position(site) == 9", "position(arm) == 9",
]  # fmt: skip
LINES = [
    "lag = previous(y, by=id, default=0)", 'kind = if(age > 30, "old", "young")', "y = round(y, 2)",
    "age = number(age)", "lag = next(kind)", "z = y - mean(y, by=id)", 'site = part(site, "-", 1)',
]  # fmt: skip
MODELS = [
    {"analysis": TWO_GROUPS},
    {"analysis": TWO_GROUPS | {"outcome": "score"}},
    {"analysis": TWO_GROUPS | {"outcome": "kind"}},
    {"analysis": {"kind": "paired", "outcome": "y", "group": "time", "id": "id"}},
    {"analysis": {"kind": "regression", "formula": "y ~ age + score"}},
    {"analysis": {"kind": "one-sample", "outcome": "z"}},
    {"analysis": TWO_GROUPS, "sequential": {"start": 4, "step": 50, "order": "age"}},
    {"analysis": {"kind": "paired", "pair": ["pre", "post"]}, "spread": {"column": "y", "by": "time", "id": "id"}},
]
HIGH_AND_LOW = ["low", "mid", "high"]


@st.composite
def plans(draw):
    """Many are faulty, as a real first draft is."""
    model = dict(draw(st.sampled_from(MODELS)))
    data = {"levels": {"arm": ["a", "b"], "time": ["pre", "post"]}, "missing": draw(st.sampled_from(["drop", "error"]))}
    data["exclude"] = {f"rule {i}": rule for i, rule in enumerate(draw(st.lists(st.sampled_from(RULES), max_size=2)))}
    data["compute"] = draw(st.lists(st.sampled_from(LINES), max_size=3, unique=True))
    data["scales"] = draw(st.sampled_from([{}, {"score": {"items": ["q1", "q2"], "points": HIGH_AND_LOW}}]))
    data["join"] = draw(st.sampled_from([{}, {"people": {"by": "id"}}]))
    if "spread" in model:
        data["spread"] = model.pop("spread")
    return model | {"data": data}


def fitting_tables(rng, people, has_gaps):
    """Made apart from the product's own invention. They have a column for every name that a plan may expect."""
    of_people = {
        "id": [f"p{i}" for i in range(people)],
        "arm": rng.permutation(np.resize(["a", "B"], people)),
        "age": rng.integers(19, 60, people),
        "site": rng.choice(["north-1", "south-2"], people),
        "note": ["all ok"] * people,
        "day": [f"2027-03-{day:02}" for day in rng.integers(1, 29, people)],
        **{item: rng.choice(HIGH_AND_LOW, people) for item in ("q1", "q2")},
        **{name: rng.uniform(2, 5, people) for name in ("score", "kind", "pre")},
    }
    trials = {"id": np.repeat(of_people["id"], 2), "time": np.resize(["pre", "post"], 2 * people)}
    trials |= {name: rng.normal(size=2 * people).tolist() for name in ("y", "z", "lag")}
    if has_gaps:
        trials["y"][3] = None
    return trials, of_people


def locks_and_runs(plan, seed, ending):
    with tempfile.TemporaryDirectory() as name:
        path = write_plan(f"{name}/plan.yaml", **plan)
        if (locking := cli("lock", path)).code:
            assert locking.code == 2
            return
        trials, people = fitting_tables(np.random.default_rng(seed), 12 + seed, plan["data"]["missing"] == "drop")
        expected = re.findall("`(.+?)`", re.search("It expects (.*)", cli("check", path).out)[1])
        people = {column: cells for column, cells in people.items() if column in ("id", *expected)}
        given = ["--data", f"{name}/any name{ending}"]
        if plan["data"]["join"]:
            write_table(f"{name}/who.csv", people)
            given += ["--data", f"people={name}/who.csv"]
        else:
            trials |= {column: np.repeat(cells, 2) for column, cells in people.items()}
        write_table(given[1], trials)
        done = cli("run", path, *given, "--json")
        assert done.code == 0 and done.json()["registration"]["as_registered"], done.err


FITTING = (plans(), st.integers(0, 20), st.sampled_from([".csv", ".json"]))


@given(*FITTING)
def test_what_locks_runs(plan, seed, ending):
    locks_and_runs(plan, seed, ending)


@pytest.mark.slow
@settings(max_examples=100)
@given(*FITTING)
def test_what_locks_runs_on_more_plans(plan, seed, ending):
    locks_and_runs(plan, seed, ending)


BY_LEVEL = {"analysis": {"kind": "anova", "formula": "y ~ arm", "factors": ["arm"]}}
SPREAD = {"spread": {"column": "y", "by": "time", "id": "id"}, "levels": {"time": ["pre", "post"]}}
PAIR = {"kind": "paired", "pair": ["pre", "post"]}


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (BY_LEVEL, "leaves open the levels of `arm`"),
        (BY_LEVEL, "does not say what to do with gaps"),
        (BY_LEVEL | {"data": "some.csv"}, "fixes the name `some.csv`"),
        ({"analysis": {"kind": "ordinal", "formula": "r ~ x + (1 | id)"}}, "leaves open the levels of `r`,"),
        ({"analysis": PAIR, "data": SPREAD}, "add `average`"),
        ({"analysis": PAIR | {"pair": ["a", "b"]}, "data": SPREAD}, "uses no column that `spread` makes"),
        ({"analysis": TWO_GROUPS, "data": ARMS | {"keep": "y > 1 and y < 0"}}, "ran on none of the tables"),
    ],
)
def test_lock_says_what_is_left_open(folder, fields, words):
    done = cli("lock", write_plan("plan.yaml", **fields))
    assert done.code == 0 and words in done.err


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (SPREAD | {"exclude": {"jumps": "post - pre > 9"}}, "`post` is made by `spread`, which is the last step"),
        ({"compute": "pre = 2 * x", "keep": 'pre == "high"'}, "`pre` is made of numbers"),
        ({"compute": 'pre = if(x > 1, "a", "b")'}, "used as a number"),
        ({"compute": "pre = previous(post)"}, "Give it a `default=`"),
        ({"compute": "pre = position(x)"}, "needs the levels of `x`"),
    ],
)
def test_lock_refuses_what_could_never_run(folder, data, words):
    done = cli("lock", write_plan("plan.yaml", analysis=PAIR, data=data))
    assert done.code == 2 and words in done.err


def test_new_marks_what_it_made_up(folder):
    cli("new", "two-sample", "--outcome", "rt")
    marks = re.findall(r"(\w+): .* # placeholder: (.*)", Path("two-sample.yaml").read_text())
    assert dict(marks).keys() == {"file", "missing", "levels", "group"} and ("levels", "group, A, B") in marks
    assert "still marked `# placeholder`" in cli("lock", "two-sample.yaml").err


@pytest.mark.parametrize(
    ("options", "levels"),
    [
        ("--levels drug,sham", {"arm": ["drug", "sham"]}),
        ("--levels drug,sham --points bad,fair,good", {"arm": ["drug", "sham"], "r": ["bad", "fair", "good"]}),
        ("--levels 1,2,3,4", {"arm": ["A", "B"], "r": ["1", "2", "3", "4"]}),
    ],
)
def test_new_ordinal_gives_levels_to_the_groups(folder, options, levels):
    cli("new", "ordinal", "--outcome", "r", "--group", "arm", *options.split())
    assert sdspec.load("ordinal.yaml").settings.data.levels == levels


def test_a_test_is_added_on_columns_that_the_steps_make(study):
    edit(
        "calm.yaml",
        "  compute: age = number(Q_age)",
        """  compute: [age = number(Q_age), 'half = if(age > 35, "old", "young")']""",
    )
    assert cli("new", "one-sample", "--outcome", "calm", "--add", "level", "--out", "calm.yaml").code == 0
    assert "file" not in Path("calm.yaml").read_text()
    edit("calm.yaml", "{by: code}", "{by: code, file: data/calm-allocation.csv}")
    edit("calm.yaml", "\ndata:\n", "\ndata:\n  file: data/calm-export.csv\n")
    assert (
        cli("new", "two-sample", "--outcome", "calm", "--group", "half", "--add", "age", "--out", "calm.yaml").code == 0
    )
    assert sdspec.load("calm.yaml").tests["age"].settings.data.levels["half"] == ["old", "young"]


# Rehearsals


@pytest.mark.parametrize("kind", [name for name, kind in KINDS.items() if kind.has_file])
def test_rows_can_be_invented_for_every_kind(folder, kind):
    cli("new", kind)
    spec = sdspec.load(f"{kind}.yaml")
    assert compile_problem(spec, prepare(spec, invented_sources(spec))).dataset.length >= 3


def test_invented_rows_pass_demanding_rules(folder):
    rules = {
        "few trials": "count(rt, by=id) < 50",
        "inaccurate": "mean(ok, by=id) < 0.9",
        "out of range": "rt < 150 or rt > 3000",
        "late": 'days(day) > days("2021-05-01")',
        "withdrew": "not missing(reason)",
        "practice": 'part(block, ":", -1) != "test" or trial <= 10',
    }
    data = {"compute": ['id = part(file, "_", 1)', 'time = part(file, "_", 2)', "y = log(rt)"], "exclude": rules}
    data |= {"levels": SPREAD["levels"], "join": {"items": {"by": "item"}}, "keep": "frequency > 0"}
    spec = sdspec.loads(
        spec_text({}, data=data, analysis={"kind": "paired", "outcome": "y", "group": "time", "id": "id"})
    )
    account = prepare(spec, invented_sources(spec)).account
    assert account.used > account.read / 2 and account.analysed > 20


def test_a_key_that_is_a_piece_of_the_id_stays_with_its_participant():
    data = {"join": {"people": {"by": {"n": 'part(code, "_", 2)'}}}, "levels": SPREAD["levels"]}
    analysis = {"kind": "paired", "outcome": "y", "group": "time", "id": "code"}
    sources = invented_sources(sdspec.loads(spec_text({}, data=data, analysis=analysis)))
    assert len(set(sources.data["code"])) == len(sources.joined["people"]["n"]) == 40


@pytest.mark.parametrize(
    ("data", "analysis"),
    [
        (
            {"compute": 'time = if(previous(missing(drank), by=id, default=0), "pre", "post")'},
            {"kind": "paired", "outcome": "y", "group": "time", "id": "id"},
        ),
        (
            {
                "compute": ['time = part(part(model, "/", -1), "-", 1)', "y = number(text)"],
                "exclude": {"refusals": 'contains(text, "refuse")'},
            },
            TWO_GROUPS | {"group": "time"},
        ),
    ],
)
def test_rows_are_invented_for_factors_made_from_gaps_and_from_pieces_of_pieces(data, analysis):
    spec = sdspec.loads(spec_text({}, data=data | {"levels": SPREAD["levels"]}, analysis=analysis))
    assert prepare(spec, invented_sources(spec)).account.analysed > 20


def test_a_scale_that_is_answered_on_each_occasion_varies_within_participants():
    data = {"scales": {"y": {"items": ["q1", "q2"], "points": HIGH_AND_LOW}}, "levels": SPREAD["levels"]}
    analysis = {"kind": "paired", "outcome": "y", "group": "time", "id": "id"}
    spec = sdspec.loads(spec_text({}, data=data, analysis=analysis))
    columns = prepare(spec, invented_sources(spec)).columns
    assert np.ptp(columns["post"].numbers - columns["pre"].numbers) > 0


def test_invented_measurements_lie_where_the_priors_expect_them():
    fields = LONG_FORM | {"likelihood": "rt ~ Normal(mu + b * x, 10)", "nuisance": "mu ~ Normal(5000, 100)"}
    spec = sdspec.loads(spec_text({}, **fields))
    assert abs(invented_sources(spec).data["rt"].astype(float).mean() - 5000) < 100


def test_a_rehearsal_says_so_everywhere_and_writes_no_result(study):
    before = set(study.iterdir())
    lines = cli("rehearse", "calm.yaml").out.splitlines()
    assert "Rehearsal on noise" in lines[1] and "Rehearsal on noise" in lines[-1]
    assert set(study.iterdir()) - before == {study / "calm-rehearsal.html"}
    cli("lock", "calm.yaml")
    done = cli("rehearse", "calm.yaml", *CALM_DATA, "--report", "r.docx")
    assert "`calm` was shuffled" in done.out and "registered" not in done.out
    assert "Rehearsal on noise" in docx.Document("r.docx").sections[0].header.paragraphs[0].text


@needs_browser
@pytest.mark.slow
def test_the_banner_stays_in_view(study):
    cli("rehearse", "calm.yaml")
    with browser_page(900) as page:
        page.goto((study / "calm-rehearsal.html").as_uri())
        page.evaluate("window.scrollTo(0, 1500)")
        assert abs(page.locator("header p").bounding_box()["y"]) < 5


def disguised(fields, table):
    """What each test's model would see."""
    document = sdspec.loads(spec_text({}, **fields | {"data": fields.get("data", {}) | {"file": "t.csv"}}))
    write_table("t.csv", table)
    specs = specs_of(document)
    disguises = disguises_for(specs)
    return [prepare(spec, Sources(disguise=disguises[spec.test])) for spec in specs]


def real_table(effect):
    noise = np.random.default_rng(1).normal(size=(2, 200))
    arm = np.resize(["a", "b"], 200)
    y = effect * (1 + (arm == "a")) + noise[0]
    return {"arm": arm, "y": y, "pre": noise[1], "post": y, "hit": 1 * (y > 0), "se": np.full(200, 0.5)}


LONG_FORM = {"focal": "b ~ Normal(0, 1)", "hypotheses": {"H0": "b = 0", "H1": "unconstrained"}}
ONE_SAMPLE = {"kind": "one-sample", "outcome": "y"}


@pytest.mark.parametrize(
    "fields",
    [
        {"analysis": ONE_SAMPLE},
        {"analysis": PAIR},
        {"analysis": {"kind": "proportions", "outcome": "hit"}},
        {"analysis": {"kind": "meta-analysis", "effect": "y", "se": "se"}},
        {"data": ARMS, "tests": {"groups": {"analysis": TWO_GROUPS}, "level": {"analysis": ONE_SAMPLE}}},
        LONG_FORM | {"likelihood": 'y ~ Normal(b * (arm == "a"), 1)'},
        LONG_FORM | {"likelihood": "y ~ Normal(u[arm], 1)", "nuisance": "u[arm] ~ Normal(b, 1)"},
    ],
)
def test_where_a_shuffle_would_keep_the_result_nothing_of_the_outcome_is_left(folder, fields):
    without, strong = ([dataset.fingerprint() for dataset in disguised(fields, real_table(e))] for e in (0, 3))
    assert without == strong


def test_a_shuffle_keeps_the_values_and_breaks_the_ties(folder):
    table = real_table(3)
    (dataset,) = disguised({"data": ARMS, "analysis": TWO_GROUPS}, table)
    (pair,) = disguised({"analysis": {"kind": "correlation", "pair": ["y", "post"]}}, table)
    assert sorted(dataset.columns["y"].numbers) == sorted(table["y"])
    # Under a shuffle a correlation has the sd 1 / sqrt(n - 1).
    assert abs(np.corrcoef(dataset.columns["y"].numbers, table["arm"] == "a")[0, 1]) < 4 / 199**0.5
    assert abs(np.corrcoef(pair.columns["y"].numbers, pair.columns["post"].numbers)[0, 1]) < 4 / 199**0.5


def test_counts_do_not_show_another_tests_outcome(folder):
    tests = {"speed": {"data": {"keep": "hit == 1"}, "analysis": TWO_GROUPS | {"outcome": "pre"}}}
    tests["accuracy"] = {"analysis": {"kind": "proportions", "outcome": "hit", "group": "arm"}}
    speed, _ = disguised({"data": ARMS, "tests": tests}, real_table(0.5))
    assert speed.account is None and np.ptp(np.bincount(speed.columns["arm"].levels.codes)) == 0
    assert "withheld" in cli("rehearse", write_plan("p.yaml", data=ARMS | {"file": "t.csv"}, tests=tests)).out


def test_neither_a_report_nor_its_studies_show_the_real_numbers(folder):
    write_table("t.csv", {"raw": np.round(real_table(0)["y"] + 737.5, 3)})
    studies = {"sensitivity": {"r": [0.5, 1]}, "sequential": {"start": 100, "step": 50}}
    plan = write_plan("p.yaml", data={"compute": "y = raw + 0"}, analysis=ONE_SAMPLE, **studies)
    done = cli("rehearse", plan, "--data", "t.csv")
    shown = done.out + re.sub(r'src="[^"]*"|<style>.*</style>', "", Path("p-rehearsal.html").read_text(), flags=re.S)
    assert done.code == 0 and "Sequential" in shown and not re.search(r"\b7[34]\d\.\d|xtreme", shown)


def test_a_real_fault_in_the_outcome_still_shows(folder):
    write_table("t.csv", {"hit": [0, 1, 2] * 9})
    plan = write_plan("p.yaml", analysis={"kind": "proportions", "outcome": "hit"})
    assert "row 4 of `t.csv`" in cli("rehearse", plan, "--data", "t.csv").err


def test_numbers_in_the_spec_cannot_be_rehearsed(folder):
    done = cli("rehearse", write_plan("p.yaml", analysis={"kind": "reported-t", "t": 9, "n": 20}))
    assert done.code == 2 and "no rows to rehearse on" in done.err


def test_the_template_once_filled_in_is_the_data(study):
    edit("calm.yaml", "Always]", '"=1+1"]')
    assert cli("rehearse", "calm.yaml", "--template", "t.xlsx").code == 0
    book = openpyxl.load_workbook("t.xlsx")
    assert [cell.value for cell in book["allocation"][1]] == ["code", "arm"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row if cell.value} == {"s"}
    answers = ["Never", "Rarely", "Often"]
    for i in range(6):
        row = {"code": i, "Q_age": 30, "Finished": True, "check": "blue"}
        book["data"].append([row.get(cell.value, answers[i % 3]) for cell in book["data"][1]])
        book["allocation"].append([i, ["app", "control"][i > 1]])
    book.save("t.xlsx")
    assert "6 used" in cli("run", "calm.yaml", "--data", "t.xlsx", "--data", "allocation=t.xlsx").out
    assert "exists already" in cli("rehearse", "calm.yaml", "--template", "t.xlsx").err
