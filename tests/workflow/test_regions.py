"""Robustness regions, against the roots of Bayes factors in closed form."""

import json
import math

import pytest
from scipy import optimize, stats
from support import SLEEP, T_TEST, cli, make, run, spec_text

import sdspec

DIENES = {
    "data": {"values": {"y": 5.5, "se": 32.35}},
    "constants": {"r": 13.3},
    "likelihood": "y ~ Normal(b, se)",
    "focal": "b ~ HalfNormal(r)",
    "hypotheses": {"H0": "b = 0", "H1": "unconstrained"},
    "sensitivity": {"r": "region"},
}


def region(base=DIENES, **changes):
    found, *_ = sdspec.sensitivity(make(base, **changes)).to_dict()["regions"]
    return found["lower"], found["upper"]


def normal(y, **constants):
    data = {"values": {"y": y, "se": 1}}
    return DIENES | {"data": data, "focal": "b ~ Normal(m, r)", "constants": {"m": 0, "r": 1} | constants}


def root(y, threshold, low, high):
    log_bf = lambda r: stats.norm.logpdf(y, 0, math.hypot(1, r)) - stats.norm.logpdf(y)  # noqa: E731
    return optimize.brentq(lambda r: log_bf(r) - math.log(threshold), low, high)


def test_the_example_of_dienes(folder):
    (folder / "plan.yaml").write_text(spec_text(DIENES))
    assert cli("lock", "plan.yaml").code == 0
    done = cli("sensitivity", "plan.yaml", "--out", "result.json", "--csv", "ends.csv", "--report", "report.html")
    assert "RR(1/3 < BF < 3) = [0, 106.23]" in done.out and "Dienes, Z. (2019)" in (folder / "report.html").read_text()
    assert (folder / "ends.csv").read_text().splitlines()[1].startswith("r,0.0,limit,0.0,106.2")
    assert cli("verify", "result.json").code == 0
    record = json.loads((folder / "result.json").read_text())
    assert record["decision_stands"]["ranges"]["r"] == pytest.approx([0, 106.23], abs=0.005)
    record["regions"][0]["upper"]["value"] = 107
    (folder / "result.json").write_text(json.dumps(record))
    assert cli("verify", "result.json").code == 3


def test_both_ends_of_a_decision():
    lower, upper = region(normal(3.5, r=3), decision={"above": 10, "below": 0.1})
    assert [lower["value"], upper["value"]] == pytest.approx([root(3.5, 10, 0.1, 3), root(3.5, 10, 3, 500)], rel=1e-5)


def test_an_end_that_does_not_exist_is_open():
    lower, upper = region(normal(0.2, r=10))
    assert lower["value"] == pytest.approx(root(0.2, 1 / 3, 1, 10), rel=1e-5) and upper["kind"] == "open"


def test_a_narrow_crossing_between_two_steps_is_found():
    """The Bayes factor peaks just over 3, near r = 2.2; the search steps from 1.96 to 2.94."""
    y = optimize.brentq(lambda y: (y * y - 1) / 2 - math.log(y) - math.log(3.002), 1.5, 3)
    assert region(normal(y, r=0.98))[1]["value"] == pytest.approx(root(y, 3, 1, math.sqrt(y * y - 1)), rel=1e-5)


def test_a_location_can_pass_zero():
    """BF = 3 where (y - m)^2 / 4 = y^2 / 2 - log(3 sqrt 2)."""
    half_width = 2 * math.sqrt(4.5 - math.log(3 * math.sqrt(2)))
    lower, upper = region(normal(3, m=1), sensitivity={"m": "region"})
    assert [lower["value"], upper["value"]] == pytest.approx([3 - half_width, 3 + half_width], rel=1e-5)


def test_a_constant_that_runs_into_its_limit():
    keys = {"focal": "b ~ Normal(0, sqrt(2 - m))", "constants": {"m": 1}, "sensitivity": {"m": "region"}}
    _, upper = region(normal(1), **keys)
    assert upper["kind"] == "limit" and upper["value"] == pytest.approx(2)


def test_a_sampled_end_has_an_honest_error():
    base = T_TEST | {"constants": {"r": 1}, "focal": "delta ~ Cauchy(0, r)", "sensitivity": {"r": "region"}}
    base |= {"data": {"values": {"y": [*SLEEP, 2.5]}}}
    exact = region(base)
    for right, sampled in zip(exact, region(base, estimator="bridge", sampling={"precision": 0.02}), strict=True):
        assert 0 < sampled["error"] < 0.1 * right["value"]
        assert abs(sampled["value"] - right["value"]) < 4 * sampled["error"]
    assert run(base, constants={"r": exact[1]["value"]})[0].bf == pytest.approx(3, rel=1e-5)


def test_a_region_beside_a_grid():
    record = sdspec.sensitivity(make(normal(3), sensitivity={"m": [0, 1, 9], "r": "region"})).to_dict()
    assert [step["constants"] for step in record["sensitivity"]] == [{"m": m, "r": 1} for m in (0, 1, 9)]
    ends = [root(3, 3, 0.1, 1), root(3, 3, 3, 100)]
    assert record["decision_stands"]["ranges"] == {"m": [0, 1], "r": pytest.approx(ends, rel=1e-5)}
