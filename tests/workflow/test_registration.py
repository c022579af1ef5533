import json
import math
import re
import shutil

import mpmath
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ANOVA, DATA, ROOT, cli, spec_text

import sdspec
from sdspec.workflow.registration.canonical import digest, plan_of, spec_of
from sdspec.workflow.registration.differences import differences

PLAN = {
    "data": {"file": "data.csv", "keep": "patient > 0", "levels": {"arm": ["a", "b"]}},
    "constants": {"r": 0.707},
    "define": ["z = gain / 2"],
    "likelihood": "z ~ Normal(delta * sigma, sigma)",
    "focal": "delta ~ Cauchy(0, r)",
    "nuisance": "sigma ~ Jeffreys()",
    "hypotheses": {
        "H0": "delta = 0",
        "H1": "unconstrained",
        "up": {"where": "delta > 0", "priors": "delta ~ Normal(0.5, 1)"},
    },
    "compare": ["H1 vs H0", "up vs H0"],
    "decision": {"comparison": "H1 vs H0", "above": 6, "below": "1/4"},
    "sensitivity": {"r": [0.5, 1]},
    "sequential": {"start": 5},
    "design": {"truth": {"delta": "Normal(0.4, 0.1)", "sigma": 1}, "n": [20]},
}
RESPELLINGS = [
    {"title": "Another title"},
    {"focal": ["delta~Cauchy( scale = r, loc = 0.0 )  # a comment"]},
    {"define": None, "likelihood": "z ~ Normal((delta * sigma),\n sigma)\n\n`z` = gain/2e0\n"},
    {"constants": {"r": "7.07e-1"}},
    {"estimator": "auto", "sampling": {"seed": 1, "precision": "0.0050"}},
    {"decision": {"below": 0.25, "above": "6.0", "comparison": "H1  vs  H0"}},
    {
        "hypotheses": {
            "up": {"priors": ["delta ~ Normal(.5, sd=1)"], "where": "delta>0"},
            "H0": {"where": "delta == 0"},
            "H1": {},
        }
    },
    {"sensitivity": {"r": {"from": 0.5, "to": 1, "steps": 2}}},
    {"design": {"n": 20, "truth": {"sigma": "1.0", "delta": "Normal(.4,sd=.1)"}}},
]
NUMBERS = st.integers(1, 10**9).map(lambda step: 1 + step * 1e-12)
CHANGES = {
    "focal prior of `delta`": lambda x: {"focal": f"delta ~ Cauchy(0, {x} * r)"},
    "nuisance prior": lambda x: {"nuisance": f"sigma ~ Jeffreys(upper={x})"},
    "constant `r`": lambda x: {"constants": {"r": 0.707 * x}},
    "definition of `z`": lambda x: {"define": f"z = gain / {2 * x}"},
    "likelihood": lambda x: {"likelihood": f"z ~ StudentT({x}, delta * sigma, sigma)"},
    "hypothesis `H0`": lambda x: {"hypotheses": PLAN["hypotheses"] | {"H0": f"delta = {x - 1}"}},
    "under `up`": lambda x: {
        "hypotheses": PLAN["hypotheses"] | {"up": {"where": "delta > 0", "priors": f"delta ~ Normal(0.5, {x})"}}
    },
    "exclusion": lambda x: {"data": PLAN["data"] | {"keep": f"patient > {x - 1}"}},
    "last row": lambda x: {"data": PLAN["data"] | {"last_row": 9}},
    "missing": lambda x: {"data": PLAN["data"] | {"missing": "drop"}},
    "levels": lambda x: {"data": PLAN["data"] | {"levels": {"arm": ["a", "b", x]}}},
    "data file": lambda x: {"data": PLAN["data"] | {"file": f"{x}.csv"}},
    "upper decision threshold": lambda x: {"decision": PLAN["decision"] | {"above": 6 * x}},
    "seed": lambda x: {"sampling": {"seed": 2**60 + int(x * 1e12)}},
    "estimator": lambda x: {"estimator": "bridge"},
    "comparisons": lambda x: {"compare": ["H1 vs H0", "H0 vs up"]},
    "prior weight": lambda x: {"prior_odds": {"H0": x, "H1": 1, "up": 1}},
    "sensitivity": lambda x: {"sensitivity": {"r": [0.5, x]}},
    "sequential": lambda x: {"sequential": {"start": 6}},
    "truth": lambda x: {"design": {"truth": {"delta": "Normal(0.4, 0.1)", "sigma": x}, "n": [20]}},
}


def plan(**changes):
    return plan_of(sdspec.loads(spec_text(PLAN, **changes)))


@given(
    st.lists(st.sampled_from(RESPELLINGS)),
    st.randoms(),
    st.integers(2, 6),
    st.booleans(),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_formatting_leaves_the_hash(respellings, random, indent, flow, line_end):
    fields = list(
        yaml.safe_load(
            spec_text(PLAN, **{key: value for change in respellings for key, value in change.items()})
        ).items()
    )
    random.shuffle(fields)
    text = "# A comment\n\n" + yaml.safe_dump(
        dict(fields), sort_keys=False, indent=indent, default_flow_style=flow, width=500
    )
    assert digest(plan_of(sdspec.loads(text.replace("\n", line_end)))) == digest(plan())


@pytest.mark.parametrize("subject", CHANGES)
@given(NUMBERS)
def test_every_change_of_meaning_changes_the_hash_and_is_named(subject, x):
    changed = plan(**CHANGES[subject](x))
    assert digest(changed) != digest(plan())
    assert subject in str(differences(plan(), changed)[0])


def test_a_plan_is_a_spec_with_the_same_plan(tmp_path):
    for path in (ROOT / "specs").glob("*.yaml"):
        found = plan_of(sdspec.load(path))
        assert plan_of(spec_of(found, "plan", tmp_path)) == found


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_the_whole_story(folder):
    spec, data, result = folder / "plan.yaml", folder / "data.csv", folder / "results" / "result.json"
    assert cli("new", "one-sample", "--outcome", "gain", "--formulas", "--out", spec).code == 0
    edit(spec, "# decision:", "decision:")
    checked = cli("check", spec)
    assert (
        checked.code == 0
        and "No data yet" in checked.out
        and "[-0.707, 0.707]" in checked.out
        and "The mean of gain is higher than 0" in checked.out
    )
    locked = cli("lock", spec)
    digest = json.loads((folder / "plan.lock.json").read_text())["sha256"]
    assert digest in locked.out and digest in cli("prereg", spec).out

    shutil.copy(DATA / "sleep.csv", data)
    done = cli("run", spec, "--out", result, "--report", "report.html")
    assert done.code == 0 and "as registered" in done.out and "Decision: undecided" in done.out
    assert digest in (folder / "report.html").read_text()
    assert cli("verify", result).code == 0
    data.write_bytes(data.read_bytes().replace(b"\n", b"\r\n"))
    assert cli("verify", result).code == 0

    edit(spec, "Cauchy(0, r)", "Cauchy(0.2, r)")
    for command in (
        ("run", spec),
        ("check", spec),
        ("lock", spec),
        ("sensitivity", spec),
        ("diff", "plan.lock.json", spec),
    ):
        caught = cli(*command)
        assert (
            caught.code == 3
            and "prior of `delta` changed from delta ~ Cauchy(0, r) to delta ~ Cauchy(0.2, r)"
            in caught.err + caught.out
        )
    deviated = cli("run", spec, "--deviate", "a reviewer asked", "--json", "--report", "report.html").json()[
        "registration"
    ]
    assert (deviated["as_registered"], deviated["reason"], len(deviated["deviations"])) == (
        False,
        "a reviewer asked",
        1,
    )
    assert "Deviations from the registered plan" in (folder / "report.html").read_text()

    edit(data, "3.4", "3.5")
    assert (caught := cli("verify", result)).code == 3 and "the data differ" in caught.err
    edit(data, "3.5", "3.4")
    edit(result, '"log_bf": 0.9', '"log_bf": 1.9')
    assert (caught := cli("verify", result)).code == 3 and "log BF of H1 vs H0" in caught.err


@pytest.fixture
def registered(folder):
    shutil.copy(DATA / "sleep.csv", "data.csv")
    (folder / "plan.yaml").write_text(spec_text(PLAN, data="data.csv", sensitivity=None, sequential=None, design=None))
    assert cli("lock", "plan.yaml").code == 0
    return folder


@pytest.mark.parametrize(
    "override", [("--seed", 2), ("--estimator", "bridge"), ("--set", "r=1"), ("--data", DATA / "sleep.csv")]
)
def test_overrides_count(registered, override):
    assert cli("run", "plan.yaml", *override).code == 3
    assert cli("run", "plan.yaml", *override, "--deviate", "why not", "--out", "result.json").code == 0
    assert cli("verify", "result.json").code == 0


def test_an_override_that_changes_nothing_does_not_count(registered):
    assert cli("run", "plan.yaml", "--seed", 1, "--set", "r=0.707", "--data", registered / "data.csv").code == 0


def test_a_lock_is_never_lost_or_taken_on_trust(registered):
    lock, before = registered / "plan.lock.json", (registered / "plan.lock.json").read_bytes()
    assert "already" in cli("lock", "plan.yaml").out
    edit(registered / "plan.yaml", "0.707", "1")
    assert cli("lock", "plan.yaml").code == 3 and lock.read_bytes() == before
    assert cli("lock", "plan.yaml", "--replace").code == 0
    assert [path.read_bytes() for path in registered.glob("plan.lock.*.json")] == [before]
    edit(lock, '"seed": 1', '"seed": 2')
    assert "was edited" in cli("run", "plan.yaml", "--seed", 2).err
    lock.write_text("{")
    assert cli("run", "plan.yaml").code == 2


def test_a_result_verifies_within_its_error_elsewhere(registered):
    here, there = (
        cli("run", "plan.yaml", "--json", "--estimator", "importance", "--deviate", "x", "--seed", seed).json()
        for seed in (1, 2)
    )
    assert here["comparisons"] != there["comparisons"]
    (registered / "moved").mkdir()
    (registered / "moved" / "result.json").write_text(json.dumps(here | {"comparisons": there["comparisons"]}))
    shutil.move("data.csv", "renamed.csv")
    assert "--data" in cli("verify", "moved/result.json").err
    assert cli("verify", "moved/result.json", "--data", "renamed.csv").code == 0


def test_no_output_lands_on_an_input(registered):
    for target in ("plan.yaml", "data.csv", "plan.lock.json"):
        before = (registered / target).read_bytes()
        assert cli("run", "plan.yaml", "--out", target).code == 2 and (registered / target).read_bytes() == before


def test_check_goes_through_every_file(registered):
    (registered / "bad.yaml").write_text(spec_text(focal="delta ~ Couchy(0, 1)"))
    done = cli("check", "bad.yaml", "plan.yaml")
    assert done.code == 2 and "bad.yaml:" in done.err and "plan.yaml is valid" in done.out
    assert yaml.safe_load((ROOT / ".pre-commit-hooks.yaml").read_text())[0]["entry"] == "sdspec check --quiet"
    assert cli("check", "--quiet", "plan.yaml").out == ""


INLINE = {
    "data": {"values": {"y": ["1.5", "2", "4", "5.5", "3", "3.25"], "v": ["1.10", "1.10", "1.2", "1.2", "2", "2"]}},
    "constants": {"r": "0.5"},
    "likelihood": "y ~ Normal(mu + sigma * e[v], sigma)",
    "focal": "e[v] ~ Contrasts(r)",
    "nuisance": ["mu ~ Flat()", "sigma ~ Jeffreys()"],
    "hypotheses": {"none": "e = 0", "some": "unconstrained", "up": 'e["2"] > 0'},
    "compare": ["some vs none", "up vs none"],
}


def findings_of(text):
    """What a reader would take from a run: the headline, every Bayes factor, and the parameters' names."""
    try:
        analysis = sdspec.run(spec := sdspec.loads(text))._analysis
    except sdspec.SpecError:
        return None
    numbers = {(c.numerator, c.denominator): round(c.log_bf, 6) for c in analysis.comparisons}
    return (spec.decided, numbers, analysis.problem.main.declared.quantities["e"].labels), digest(plan_of(spec))


@settings(max_examples=60)
@given(st.data())
def test_any_edit_that_changes_the_result_changes_the_hash(data):
    text = spec_text(INLINE)
    pieces = re.split(r"(\w+ vs \w+|\d[\d.]*)", text)
    first, second = (data.draw(st.sampled_from(range(1, len(pieces), 2))) for _ in range(2))
    edits = {
        "swap": pieces[second],
        "pad": pieces[first] + "0",
        "trim": pieces[first][:-1],
        "lead": "0" + pieces[first],
    }
    how = data.draw(st.sampled_from(sorted(edits)))
    pieces[first], pieces[second] = edits[how], pieces[first] if how == "swap" else pieces[second]
    before, after = findings_of(text), findings_of("".join(pieces))
    assert after is None or after[0] == before[0] or after[1] != before[1]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("'1.10'", "'1.1'", "spelling of `v`"), ("some vs none, up vs none", "up vs none, some vs none", "headline")],
)
def test_spellings_and_the_headline_are_locked(folder, old, new, words):
    (spec := folder / "plan.yaml").write_text(spec_text(INLINE))
    assert (
        cli("lock", spec).code
        == cli("run", spec, "--out", "result.json").code
        == cli("verify", "result.json").code
        == 0
    )
    edit(spec, "'1.5'", "'1.50'")
    assert cli("run", spec).code == 0
    edit(spec, old, new)
    assert (done := cli("run", spec)).code == 3 and words in done.err


def test_an_older_lock_says_what_it_leaves_open_and_can_be_replaced(folder):
    for path in (ROOT / "tests" / "fixtures" / "format-1" / "examples").glob("edge-inline-levels.[yl]*"):
        shutil.copy(path, folder)
    done = cli("run", "edge-inline-levels.yaml", "--json", "--out", "result.json")
    assert (
        done.json()["sha256"] == done.json()["registration"]["sha256"] and "does not fix which comparison" in done.err
    )
    assert cli("verify", "result.json").code == 0
    assert "Locked" in cli("lock", "edge-inline-levels.yaml", "--replace").out
    assert "does not fix" not in cli("check", "edge-inline-levels.yaml").out
    assert "as registered in" in cli("verify", "result.json").out


NAMES = st.text("ab. `:vs", min_size=1, max_size=7) | st.sampled_from(["a vs b", "b vs a", "a", "vs"])


@given(st.lists(NAMES, min_size=3, max_size=3, unique=True))
def test_a_lock_can_be_read_whatever_the_hypotheses_are_called(tmp_path_factory, names):
    spec = tmp_path_factory.mktemp("names") / "plan.yaml"
    spec.write_text(spec_text(hypotheses=dict(zip(names, ["delta = 0", "delta > 0", "unconstrained"], strict=True))))
    if cli("lock", spec).code == 0:
        assert "as registered" in cli("check", spec).out
    else:
        assert not all(name.strip() and "`" not in name for name in names)


def test_a_constant_is_the_same_on_any_platform():
    with mpmath.workdps(50):
        right = {"r": float(mpmath.exp(0.3)), "s": float(mpmath.log(7)), "t": float(mpmath.power(3, 0.3))}
    found = plan(constants={"r": "exp(0.3)", "s": "log(7)", "t": "3 ^ 0.3"})
    assert found["constants"] == right
    elsewhere = found | {"constants": {name: math.nextafter(value, 9) for name, value in right.items()}}
    assert differences(elsewhere, found) == []


def test_the_preregistration_names_the_rows_that_are_cut(registered):
    (registered / "cut.yaml").write_text(spec_text(PLAN, data={"file": "data.csv", "first_row": 3, "last_row": 9}))
    text = cli("prereg", "cut.yaml").out
    assert "before row 3" in text and "after row 9" in text and "exclude no rows" not in text
    assert "1 row before `first_row` left out; 2 rows after `last_row` left out" in cli("run", "cut.yaml").out


@pytest.mark.parametrize(
    "changes",
    [
        {"define": "edge = 0.2 * sd(weight)", "hypotheses": {"H0": "e = 0", "big": "e[ctrl] > edge"}},
        {"hypotheses": {"H0": "e = 0", "up": "e[ctrl] > e[trt1]"}},
    ],
)
def test_no_stand_in_reaches_a_preregistration(folder, changes):
    (folder / "plan.yaml").write_text(spec_text(ANOVA, data="later.csv", **changes))
    rows = [
        line for line in cli("prereg", "plan.yaml").out.splitlines() if line.startswith(("| e |", "| big |", "| up |"))
    ]
    assert len(rows) == 2 and all("depends on the data" in row for row in rows)


def test_a_report_says_when_labels_have_changed_since_the_lock(folder):
    (folder / "plan.yaml").write_text(spec_text(labels={"y": "hours gained"}))
    cli("lock", "plan.yaml")
    assert "Labels" not in cli("run", "plan.yaml").out
    (folder / "plan.yaml").write_text(spec_text(labels={"y": "hours lost"}))
    done = cli("run", "plan.yaml", "--report", "report.html", "--out", "result.json")
    for text in (done.out, (folder / "report.html").read_text(encoding="utf-8")):
        assert "as registered" in text and "was “hours gained” and is “hours lost”" in text
    assert cli("verify", "result.json").code == 0
    assert "old lock" in cli("lock", "plan.yaml", "--replace").out and "Labels" not in cli("run", "plan.yaml").out
