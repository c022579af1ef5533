"""Locks and results written by released versions. These files stay as they are: later releases must read them."""

import pytest
from support import ROOT, cli

STORED = ROOT / "tests" / "fixtures" / "format-1"
PLANS = sorted(path for path in STORED.rglob("*.yaml"))
RESULTS = sorted(STORED.rglob("*result.json"))


@pytest.mark.parametrize("plan", PLANS, ids=lambda path: path.stem)
def test_each_lock_still_matches_its_plan(plan):
    lock = plan.with_suffix(".lock.json")
    assert "as registered" in cli("check", plan).out
    assert cli("diff", lock, plan).code == 0


@pytest.mark.parametrize("result", RESULTS, ids=lambda path: path.name.removesuffix(".result.json"))
def test_each_result_still_verifies(result):

    done = cli("verify", result)
    assert done.code == 0, done.err


def test_a_stored_lock_and_its_result_hold_one_plan():
    assert "as registered" in cli("run", STORED / "plan.yaml").out
    assert cli("diff", STORED / "plan.lock.json", STORED / "result.json").code == 0


def test_a_stored_result_that_ran_past_its_stop_is_told_so():
    assert "n = 20, where the decision is for H1" in cli("verify", STORED / "went-on" / "went-on.result.json").out
