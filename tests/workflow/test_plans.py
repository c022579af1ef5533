"""Several tests in one plan, and the stopping rule."""

import json
import math
import re

import jsonschema
import numpy as np
import pytest
import references
import yaml
from scipy import stats
from support import DATA, T_TEST, cli, run, spec_text

import sdspec

SHARED = {
    "title": "A trial",
    "data": {"file": str(DATA / "attitude.csv"), "exclude": {"low": "rating < least", "odd": "raises > 85"}},
    "constants": {"r": 1, "least": 41},
    "define": "gap = rating - complaints",
    "focal": "delta ~ Cauchy(0, r)",
    "nuisance": "sigma ~ Jeffreys()",
    "hypotheses": T_TEST["hypotheses"],
    "decision": {"above": 3, "below": "1/3"},
}
SECOND = {"likelihood": "half ~ StudentT(5, delta * sigma, sigma)", "exploratory": True, "decision": "none"}
SECOND |= {
    "define": "half = gap / 2",
    "constants": {"r": 0.5},
    "data": {"exclude": {"low": "false", "new": "advance > 70"}},
}
TESTS = {"z first": {"likelihood": "gap ~ Normal(delta * sigma, sigma)", "sensitivity": {"r": [0.5, 1]}}, "a/b": SECOND}


@pytest.fixture
def plan(folder):
    (folder / "plan.yaml").write_text(spec_text(SHARED, tests=TESTS))
    return folder / "plan.yaml"


def test_each_test_gives_what_it_gives_as_a_spec_of_its_own(plan):
    exclude = {"odd": "raises > 85", "new": "advance > 70"}
    alone = run(
        SHARED, likelihood=SECOND["likelihood"], define=[SHARED["define"], SECOND["define"]],
        constants={"r": 0.5}, data={**SHARED["data"], "exclude": exclude},
    )  # fmt: skip
    result = sdspec.run(plan)
    assert [c.test for c in result.comparisons] == list(TESTS) == list(result.to_frame()["test"])
    assert result.comparisons[1].log_bf == alone[0].log_bf == sdspec.run(plan, test="a/b").comparisons[0].log_bf
    assert result.tests["a/b"].probabilities["H0"] == pytest.approx(1 / (1 + alone[0].bf))
    jsonschema.validate(yaml.safe_load(plan.read_text()), json.loads(cli("schema").out))


def test_from_one_lock_to_one_verified_result(plan, folder):
    assert cli("lock", plan).code == 0
    assert "**a/b** (exploratory)" in (text := cli("prereg", plan).out) and "1. **low**" in text
    assert cli("run", plan, "--out", "result.json", "--report", "report.html", "--plots", "plots").code == 0
    assert "(exploratory): a/b" in (folder / "report.html").read_text(encoding="utf-8")
    assert (folder / "plots" / "z-first-sensitivity.svg").exists()
    record = json.loads((folder / "result.json").read_text())
    assert record["tests"]["a/b"]["decision"] is None and "as registered" in cli("verify", "result.json").out
    for edit in (
        lambda r: r["tests"]["a/b"].update(exploratory=False),
        lambda r: r["tests"]["z first"]["data"]["steps"]["removals"][0].update(rows=0),
        lambda r: r["comparisons"][0].update(log_bf=r["comparisons"][0]["log_bf"] + 0.01),
        lambda r: (r["tests"].pop("a/b"), r["comparisons"].pop(), r.update(not_run=["a/b"])),
    ):
        edit(edited := json.loads(json.dumps(record)))
        (folder / "edited.json").write_text(json.dumps(edited))
        assert cli("verify", "edited.json").code == 3
    assert "Not run here: a/b" in cli("sensitivity", plan, "--out", "grid.json").out
    assert cli("verify", "grid.json").code == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tests": {"z first": TESTS["z first"]}}, "list of tests"),
        ({"tests": {**TESTS, "a/b": {**SECOND, "exploratory": False}}}, "`a/b`, whether it is exploratory"),
        (
            {"data": {**SHARED["data"], "exclude": dict(reversed(SHARED["data"]["exclude"].items()))}},
            "order of the exclusion",
        ),
    ],
)
def test_the_lock_covers_every_test_even_when_one_is_run(plan, changes, words):
    cli("lock", plan)
    plan.write_text(spec_text({**SHARED, "tests": TESTS}, **changes))
    assert (done := cli("run", plan, "--test", "z first")).code == 3 and words in done.err


def test_an_error_points_at_the_line_of_its_test(plan):
    plan.write_text(text := spec_text(SHARED, tests={**TESTS, "a/b": {**SECOND, "define": "half = lgo(gap)"}}))
    line = next(i for i, own in enumerate(text.splitlines(), 1) if "lgo" in own)
    assert f"plan.yaml:{line}:" in (said := cli("check", plan).err) and "in the test `a/b`" in said
    assert "Did you mean `a/b`" in cli("run", plan, "--test", "a-b").err


EARLY = np.concatenate([np.random.default_rng(4).normal(1.2, 1, 20), np.random.default_rng(5).normal(-0.3, 1, 80)])


def log_bf(n):
    return references.jzs(stats.ttest_1samp(EARLY[:n], 0).statistic, n, n - 1, 1)


def stopped(folder, y=EARLY, above=6, **schedule):
    fields = {"decision": {"above": above, "below": "1/6"}, "sequential": {"start": 20, "step": 10, **schedule}}
    (folder / "plan.yaml").write_text(spec_text(data={"values": {"y": y}}, **fields))
    return cli("run", "plan.yaml", "--json", "--out", "result.json").json()


def test_the_verdict_is_the_one_at_the_registered_stop(folder):
    assert log_bf(20) > math.log(6) and log_bf(100) < -math.log(6)
    record = stopped(folder)
    stop = record["decision"]["stop"]
    assert (record["decision"]["verdict"], stop["n"], stop["went_on"]) == ("above", 20, True)
    assert stop["comparison"]["log_bf"] == pytest.approx(log_bf(20), abs=1e-6)
    assert record["comparisons"][0]["log_bf"] == pytest.approx(log_bf(100), abs=1e-6)
    outputs = [cli(command, "plan.yaml", "--report", "report.html").out for command in ("sequential", "run")]
    outputs += [(folder / "report.html").read_text(encoding="utf-8"), repr(sdspec.run("plan.yaml"))]
    assert all("Collection went on" in text and "Decision: for H1" in re.sub("</?sub>", "", text) for text in outputs)
    assert cli("verify", "result.json").code == 0


def test_a_largest_n_is_a_stop_too_and_a_rule_can_be_switched_off(folder):
    record = stopped(folder, above=1e9, stop=25)["decision"]
    assert (record["verdict"], record["stop"]["n"]) == ("undecided", 25)
    assert stopped(folder, stopping=False)["decision"]["verdict"] == "below"
    assert "We will stop" not in cli("prereg", "plan.yaml").out
    assert not stopped(folder, EARLY[:20])["comparisons"][0]["warnings"]
