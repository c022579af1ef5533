import json
import shutil

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, ROOT, cli, spec_text

import sdspec
from sdspec.registration.canonical import digest, plan_of, spec_of
from sdspec.registration.differences import differences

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
    assert cli("new", "one-sample", "--outcome", "gain", "--out", spec).code == 0
    edit(spec, "# decision:", "decision:")
    checked = cli("check", spec)
    assert (
        checked.code == 0
        and "No data yet" in checked.out
        and "[-0.707, 0.707]" in checked.out
        and "exact" in checked.out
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


@pytest.mark.parametrize(
    "change",
    [
        lambda r: r["comparisons"][0].update(bf=99),
        lambda r: r["comparisons"][0].update(log_bf=5, error=9),
        lambda r: r["comparisons"][0].update(estimator="bic"),
        lambda r: r["comparisons"].pop(),
        lambda r: r["decision"].update(verdict="above"),
        lambda r: r["hypotheses"][0].update(probability=0.9),
        lambda r: r["posterior"][0].update(median=2),
        lambda r: r["plan"]["constants"].update(r=1),
        lambda r: r["registration"].update(sha256="0"),
        lambda r: r.pop("data"),
    ],
)
def test_each_edit_of_a_result_is_caught(registered, change):
    record = cli("run", "plan.yaml", "--json").json()
    change(record)
    (registered / "result.json").write_text(json.dumps(record))
    assert cli("verify", "result.json").code == 3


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
