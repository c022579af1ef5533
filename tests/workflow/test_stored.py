"""Locks and results written by released versions. These files stay as they are: later releases must read them."""

from functools import cache

import pytest
from support import ROOT, cli

STORED = ROOT / "tests" / "fixtures" / "format-1"
PLANS = sorted(path for path in STORED.rglob("*.yaml"))
RESULTS = sorted(STORED.rglob("*result.json"))


@cache
def verified(result):
    return cli("verify", result)


@pytest.mark.parametrize("plan", PLANS, ids=lambda path: path.stem)
def test_each_lock_still_matches_its_plan(plan):
    lock = plan.with_suffix(".lock.json")
    assert "as registered" in cli("check", plan).out
    assert cli("diff", lock, plan).code == 0


@pytest.mark.slow
@pytest.mark.parametrize("result", RESULTS, ids=lambda path: path.name.removesuffix(".result.json"))
def test_each_result_still_verifies(result):
    done = verified(result)
    assert done.code == 0, done.err


def test_a_stored_lock_and_its_result_hold_one_plan():
    assert "as registered" in cli("run", STORED / "plan.yaml").out
    assert cli("diff", STORED / "plan.lock.json", STORED / "result.json").code == 0


def test_a_stored_result_that_ran_past_its_stop_is_told_so():
    assert "n = 20, where the decision is for H1" in cli("verify", STORED / "went-on" / "went-on.result.json").out


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("post-hoc-no-id", "pre against later has BF = 25.5"),
        ("log-effect", "are logs"),
        ("drawn-truth", "misjudged which hypothesis is true"),
        ("stopping-in-groups", "counts rows in all"),
        ("saved-filter", "left out 6 of 30 rows"),
    ],
)
def test_a_stored_result_with_a_fault_of_its_version_is_told_so(name, words):
    out = verified(STORED / "version-0.3.1" / f"{name}.result.json").out
    assert "but for a fault of its version" in out and words in out


@pytest.mark.parametrize("name", ["responses", "one-name"])
def test_a_stored_result_that_miscounted_its_participants_is_told_so(name):
    assert "Its counts of participants" in verified(STORED / "version-0.5" / f"{name}.result.json").out


@pytest.mark.slow
def test_a_stored_result_that_missed_a_mode_is_given_the_right_value():
    """Quadrature over the two sds gives 45.724. The stored value is 46.149."""
    assert "the log BF of full vs no0 is 45.72" in verified(STORED / "version-0.6" / "rivals.result.json").out
