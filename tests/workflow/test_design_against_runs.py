"""A design analysis says what whole runs on such data would do."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats
from support import T_TEST, cli, make, spec_text

import sdspec
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.results import comparison_of
from sdspec.workflow.studies import study

TWO_GROUPS = {
    "data": "study.csv",
    "likelihood": 'y ~ Normal(mu + delta * sigma * ((g == "a") - 0.5), sigma)',
    "nuisance": ["mu ~ Flat()", "sigma ~ Jeffreys()"],
    "decision": {"above": 3, "below": "1/3"},
    "design": {"truth": {"delta": 0.9, "mu": 0, "sigma": 1}, "groups": {"g": ["a", "b"]}, "replicates": 4000},
}
RUNS = 120


def last_rates(spec):
    return sdspec.design(spec).to_dict()["design"][-1]


def within_error(rate, right, *counts):
    return abs(rate - right) <= 4 * math.sqrt(right * (1 - right) * sum(1 / count for count in counts))


@pytest.mark.slow
@pytest.mark.parametrize(("per", "rows"), [(None, 25), ("none", 25), ("g", 50)])
def test_its_power_is_that_of_runs_on_simulated_files(folder, per, rows):
    """The last look is off the grid, and the files go on past it."""
    rule = {"start": 8, "step": 10, "stop": 25} | ({"per": per} if per else {})
    spec, rng, stops = make(**TWO_GROUPS, sequential=rule), np.random.default_rng(0), []
    for _ in range(RUNS):
        outcomes = rng.normal(size=rows + 6) + np.resize([0.9, 0], rows + 6)
        (folder / "study.csv").write_text("g,y\n" + "".join(f"{'ab'[i % 2]},{y}\n" for i, y in enumerate(outcomes)))
        decision = sdspec.run(spec).to_dict()["decision"]
        stops.append((decision["verdict"] == "above", decision["stop"]["n"]))
    rates, (crossed, sizes) = last_rates(spec), np.array(stops).T
    assert within_error(crossed.mean(), rates["above"], RUNS, 4000)
    assert set(sizes) == set(rates["stopping"]["n"]) == {8, 18, 25}
    assert abs(sizes.mean() - rates["stopping"]["mean"]) <= 4 * sizes.std() / math.sqrt(RUNS)


@pytest.mark.parametrize("command", ["check", "lock", "design"])
def test_a_rule_that_can_be_read_in_two_ways_gets_a_warning(folder, command):
    for per, warned in (({}, True), ({"per": "none"}, False), ({"per": "g"}, False)):
        (folder / f"{per.get('per')}.yaml").write_text(
            spec_text(**TWO_GROUPS, sequential={"stop": 8, "start": 6} | per)
        )
        done = cli(command, f"{per.get('per')}.yaml")
        assert done.code == 0 and ("`per: none`" in done.out + done.err) == warned


@pytest.mark.slow
def test_each_replicate_is_judged_by_the_truth_that_made_it():
    """With p uniform, each count of n + 1 is as likely, and the posterior is Beta(k + 1, n - k + 1)."""
    n, replicates = 30, 600
    spec = make(
        data={"values": {"k": 10, "n": 20}},
        likelihood="k ~ Binomial(n, p)",
        focal="p ~ Beta(1, 1)",
        nuisance=None,
        hypotheses={"down": "p < 0.5", "up": "p > 0.5"},
        decision={"above": 4, "below": "1/4"},
        design={"truth": {"p": "Beta(1, 1)"}, "n": n, "replicates": replicates},
    )
    up = stats.beta.sf(0.5, np.arange(n + 1) + 1, n - np.arange(n + 1) + 1)
    decided, wrong = abs(special.logit(up)) >= math.log(4), np.minimum(up, 1 - up)
    rates = last_rates(spec)
    assert within_error(rates["misleading"], (decided * wrong).mean(), replicates)
    assert within_error(rates["compelling"], (decided * (1 - wrong)).mean(), replicates)


def test_under_a_crossover_a_model_needs_both_factors():
    spec = make(
        T_TEST,
        data="none.csv",
        likelihood="y ~ Normal(mu + sigma * (A[a] + B[b] + AB[a, b]), sigma)",
        focal=["A[a] ~ Contrasts(0.5)", "B[b] ~ Contrasts(0.5)", "AB[a, b] ~ Contrasts(0.5)"],
        nuisance=TWO_GROUPS["nuisance"],
        hypotheses=None,
        models={"effects": {"a": "A", "b": "B", "a:b": "AB"}},
        decision={"comparison": "with a vs without a", "above": 6, "below": "1/6"},
        design={
            "truth": {"A": 0, "B": 0, "AB": [2, -2, -2, 2], "mu": 0, "sigma": 1},
            "groups": {"a": ["p", "q"], "b": ["u", "v"]},
            "n": 10,
            "replicates": 4,
        },
    )
    rates = last_rates(spec)
    assert (rates["compelling"], rates["misleading"]) == (1, 0)


@pytest.mark.parametrize(
    ("log_bf", "precisions"), [(3.0, [0.05]), (1.7, [0.05, 0.05 / 3]), (1.79, [0.05, 0.05 / 3, 0.05 / 9, 0.005])]
)
def test_a_replicate_takes_only_the_precision_that_settles_its_verdict(monkeypatch, log_bf, precisions):
    asked = []

    def analysed(spec, _):
        asked.append(precision := spec.settings.sampling.precision)
        return SimpleNamespace(comparisons=[comparison_of(spec.decided, Estimate(log_bf, precision, "importance"))])

    monkeypatch.setattr(study, "analyse", analysed)
    spec = make(decision={"above": 6, "below": 1 / 6})
    study.Step.settling(spec, lambda: None, spec.settings.decision)
    assert asked == pytest.approx(precisions)
