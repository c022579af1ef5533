import codecs
import json
import math
import os
import signal
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import references
from scipy import optimize, stats
from support import ANOVA, DATA, SLEEP, T_TEST, cli, finished, make, process, run, spec_text, table_of

import sdspec
from sdspec.workflow.studies import cluster, workers
from sdspec.workflow.studies.design import plan_design, run_design
from sdspec.workflow.studies.simulating import Simulator
from sdspec.workflow.studies.workers import Workers

RULE = {"comparison": "H1 vs H0", "above": 6, "below": "1/3"}
PLAN = {**T_TEST, "data": "none.csv", "constants": {"r": 0.707}, "focal": "delta ~ Cauchy(0, r)", "decision": RULE}
TRUTH = {"delta": 0.4, "sigma": 1}
SLOW = {"define": "z = y / sd(y)", "likelihood": "z ~ Normal(delta * sigma, sigma)"}
"""The same test, but the aggregate makes each replicate a full run."""


@pytest.fixture
def study(folder):
    def go(command, *options, base=PLAN, code=0, **changes):
        (folder / "plan.yaml").write_text(spec_text(base, **changes))
        done = cli(command, "plan.yaml", "--json", *options)
        assert done.code == code, done.err
        return done.json() if done.out else done.err

    return go


def test_a_grid_agrees_with_single_runs(study):
    grid = {"r": {"from": 0.1, "to": 1.5, "steps": 8}, "m": [0, 0.5]}
    plan = {
        "data": T_TEST["data"],
        "constants": {"r": 0.7, "m": 0},
        "focal": "delta ~ Cauchy(m, r)",
        "decision": RULE | {"above": 2.5},
    }
    found = study("sensitivity", "--out", "grid.json", sensitivity=grid, **plan)
    assert len(found["sensitivity"]) == 16
    for point in found["sensitivity"]:
        assert point["comparisons"][0]["log_bf"] == run(PLAN, **plan | {"constants": point["constants"]})[0].log_bf
    stands = [r for r in np.arange(1, 16, 2) / 10 if references.jzs(references.t_of(SLEEP), 10, 9, r) > math.log(2.5)]
    assert found["decision_stands"]["ranges"]["r"] == pytest.approx([min(stands), max(stands)])
    assert cli("verify", "grid.json").code == 0


def test_a_grid_can_vary_an_exclusion_and_marks_what_fails(study):
    data = {"values": {"y": SLEEP}, "keep": "y < top"}
    first, last = study("sensitivity", data=data, constants={"r": 1, "top": 9}, sensitivity={"top": [-5, 3]})[
        "sensitivity"
    ]
    assert "no rows" in first["failed"]
    assert last["comparisons"][0]["log_bf"] == pytest.approx(
        references.jzs(references.t_of([y for y in SLEEP if y < 3]), 8, 7, 1)
    )


def test_a_constant_that_nothing_uses_is_refused(study):
    assert "nothing uses" in study(
        "sensitivity", code=2, data=T_TEST["data"], constants={"r": 1, "s": 1}, sensitivity={"s": [1, 2]}
    )


def test_a_trajectory_agrees_with_single_runs(study):
    values = [2, 2, 2, *SLEEP]
    found = study("sequential", data={"values": {"y": values}}, sequential={"start": 2})
    assert [bool(step["failed"]) for step in found["sequential"]] == [True] * 2 + [False] * 10
    rights = {n: references.jzs(references.t_of(values[:n]), n, n - 1, 0.707) for n in range(4, 14)}
    assert [step["comparisons"][0]["log_bf"] for step in found["sequential"][2:]] == pytest.approx(
        list(rights.values()), abs=1e-6
    )
    assert found["stopped_at"] == next(n for n, value in rights.items() if value > math.log(6))


def test_an_empty_group_is_marked_and_not_left_out(study):
    steps = study("sequential", base=ANOVA, sequential={"start": 15, "step": 5})["sequential"]
    assert [step["failed"] for step in steps] == ["a group of `group` is still empty"] * 2 + [None] * 2


def test_participants_accrue_by_a_named_column(study):
    plan = {
        **ANOVA,
        "data": str(DATA / "puzzles.csv"),
        "likelihood": "RT ~ Normal(mu + sigma * e[shape], sigma)",
        "focal": "e[shape] ~ Contrasts(0.5)",
    }
    (step,) = study("sequential", base=plan, sequential={"start": 5, "stop": 5, "by": "ID"})["sequential"]
    table = table_of("puzzles.csv")
    first = {name: table[name][table["ID"] <= 5] for name in ("RT", "shape")}
    assert step["comparisons"][0]["log_bf"] == pytest.approx(run(plan, first)[0].log_bf)


def test_rows_accrue_in_a_stated_order(study):
    data = {"values": {"y": SLEEP, "day": list(range(10, 0, -1))}}
    (step,) = study("sequential", data=data, sequential={"start": 4, "stop": 4, "order": "day"})["sequential"]
    assert step["comparisons"][0]["log_bf"] == pytest.approx(references.jzs(references.t_of(SLEEP[-4:]), 4, 3, 0.707))


def rates(size, df, effect=0.4):
    """From the noncentral t distribution."""
    high, low = (
        optimize.brentq(lambda t, bf=bf: references.jzs(t, size, df, 0.707) - math.log(bf), 0, 9) for bf in (6, 1 / 3)
    )
    law = stats.nct(df, effect * math.sqrt(size))
    return law.sf(high) + law.cdf(-high), law.cdf(low) - law.cdf(-low)


def assert_rates(row, rights):
    for key, right in zip(("above", "below"), rights, strict=True):
        assert abs(row[key] - right) < 4 * math.sqrt(right * (1 - right) / row["replicates"])
        assert row["errors"][key] == pytest.approx(math.sqrt(row[key] * (1 - row[key]) / row["replicates"]), rel=0.2)
    assert row["above"] + row["below"] + row["undecided"] == pytest.approx(1)


def test_the_one_sample_design(study):
    assert rates(40, 39) == pytest.approx((0.3753, 0.0929), abs=1e-4)
    found = study("design", design={"truth": TRUTH, "n": [40, 80, 120], "replicates": 40_000})
    for row in found["design"]:
        assert_rates(row, rates(row["n"], row["n"] - 1))
        assert (row["compelling"], row["misleading"]) == (row["above"], row["below"])
    assert (found["smallest_n"], found["n_counts"]) == (120, "observations in all")


TWO = {
    "define": 'x = (arm == "a") - 0.5',
    "likelihood": "y ~ Normal(mu + delta * sigma * x, sigma)",
    "nuisance": ["mu ~ Flat()", "sigma ~ Jeffreys()"],
}


def test_two_groups_under_the_null(study):
    design = {
        "truth": {"delta": 0, "mu": 100, "sigma": 15},
        "n": 60,
        "groups": {"arm": ["a", "b"]},
        "replicates": 20_000,
    }
    found = study("design", **TWO, design=design)
    assert_rates(row := found["design"][0], rates(30, 118, 0))
    assert row["misleading"] == row["above"] and found["n_counts"] == "observations per group"


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        SLOW,
        {
            "data": {"values": {"t": 1, "n": 5}},
            "likelihood": "t ~ NoncentralT(n - 1, delta * sqrt(n))",
            "nuisance": None,
        },
    ],
)
def test_any_spec_can_be_simulated(study, changes):
    truth = {"delta": 0.4} if "nuisance" in changes else TRUTH
    assert_rates(
        study("design", design={"truth": truth, "n": 40, "replicates": 200}, **changes)["design"][0], rates(40, 39)
    )


@pytest.mark.parametrize(
    "claim", ["unconstrained", "delta > 0", "abs(delta) > 0.3", {"priors": "delta ~ StudentT(3, 0.35, 0.1, lower=0)"}]
)
def test_the_batch_of_t_tests_equals_single_runs(claim):
    from sdspec.inference.integrate.t_statistic import TEvidence
    from sdspec.inference.session import Session
    from sdspec.maths.numerics import numerics

    hypotheses, t = {"H0": "delta = 0", "H1": claim}, np.linspace(-6, 12, 400)
    with numerics():
        job = plan_design(make(PLAN, hypotheses=hypotheses, design={"truth": TRUTH, "n": 25}))
        found = TEvidence(Session(job.problem), ("H1", "H0"), job.t_design.effect)(t, 24, 5.0)
    for i in (0, 123, 250, 399):
        single = run(PLAN, hypotheses=hypotheses, data={"summary": {"y": {"n": 25, "mean": t[i] / 5, "sd": 1}}})
        assert found[i] == pytest.approx(single[0].log_bf, abs=1e-5)


def test_a_sequential_design_against_a_plain_simulation(study):
    sizes, count = np.arange(10, 51, 10), 20_000
    y = np.random.default_rng(0).normal(np.random.default_rng(1).normal(0.4, 0.1, (count, 1)), 1, (count, 50))
    stops, sides = np.full(count, 50), np.zeros(count)
    for n in sizes[::-1]:
        grid = np.linspace(0, 4, 21)  # Past its end, every look has crossed.
        logs = np.interp(
            np.abs(stats.ttest_1samp(y[:, :n], 0, axis=1).statistic),
            grid,
            [references.jzs(t, n, n - 1, 0.707) for t in grid],
        )
        side = (logs > math.log(6)) * 1 - (logs < math.log(1 / 3))
        stops, sides = np.where(side, n, stops), np.where(side, side, sides)
    design = {"truth": {"delta": "Normal(0.4, 0.1)", "sigma": 1}, "replicates": count}
    (row,) = study("design", design=design, sequential={"start": 10, "step": 10, "stop": 50})["design"]
    assert abs(row["above"] - (sides > 0).mean()) < 4 * 2**0.5 * row["errors"]["above"]
    assert abs(row["stopping"]["mean"] - stops.mean()) < 4 * 2**0.5 * stops.std() / count**0.5
    assert sum(row["stopping"]["counts"]) == count


def test_groups_covariates_and_censoring():
    model = {
        "likelihood": "time ~ Exponential(exp(a + delta * (arm == 'b') + 0.1 * age), censored=status == 0)",
        "nuisance": "a ~ Normal(0, 1)",
    }
    design = {
        "truth": {"delta": 0.7, "a": 0},
        "n": 4000,
        "groups": {"arm": ["a", "b"]},
        "covariates": {"age": "Normal(0, 0.01)"},
        "censor": 1,
    }
    columns = (
        plan_design(make(PLAN, **model, design=design))
        .simulator.simulate(4000, np.random.default_rng(0))
        .dataset.columns
    )
    cut, second = columns["censored by the design"].numbers, columns["arm"].levels.codes == 1
    assert columns["time"].numbers.max() == 1 and columns["age"].numbers.std() == pytest.approx(0.01, rel=0.05)
    assert [cut[~second].mean(), cut[second].mean()] == pytest.approx(
        np.exp([-1, -math.exp(0.7)]), abs=4 * 0.5 / 4000**0.5
    )


def test_within_participant_factors_and_a_truth_for_each_level(study):
    model = {
        "likelihood": "weight ~ Normal(mu + sigma * (e[group] + u[id]), sigma)",
        "nuisance": [*ANOVA["nuisance"], "u[id] ~ Normal(0, 1)"],
    }
    design = {
        "truth": {"e": [-1, 0, 1], "mu": 0, "sigma": 1},
        "n": 20,
        "within": {"group": list("abc")},
        "id": "id",
        "replicates": 5,
    }
    found = study("design", base=ANOVA, **model, decision=RULE, design=design)
    assert (found["design"][0]["compelling"], found["n_counts"]) == (1, "participants in all")


def test_failed_replicates_are_counted(study):
    model = {
        "likelihood": "y ~ Bernoulli(logistic(a + delta * x))",
        "nuisance": "a ~ Normal(0, 1)",
        "estimator": "normal_likelihood",
    }
    found = study(
        "design",
        **model,
        design={"truth": {"delta": 1, "a": 0}, "n": 6, "covariates": {"x": "Normal(0, 1)"}, "replicates": 30},
    )
    (row,) = found["design"]
    assert 0 < row["failed"] == sum(found["failures"].values()) < 30 and row["undecided"] >= row["failed"] / 30


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"design": {"truth": {"delta": 0.4}, "n": 9}}, "for `sigma`"),
        ({"design": {"truth": TRUTH | {"detla": 1}, "n": 9}}, "Did you mean `delta`"),
        ({"design": {"truth": TRUTH | {"sigma": -1}, "n": 9}}, "not positive"),
        ({"design": {"truth": TRUTH}}, "needs `n`"),
        ({"design": {"truth": TRUTH, "n": {"from": 1, "to": 100_000, "steps": 100_000}}}, "limit of 1,000 sample"),
        ({"design": {"truth": TRUTH, "n": 9}, "decision": None}, "needs the key `decision`"),
        ({"design": {"truth": TRUTH | {"mu": 0}, "n": 9}, **TWO}, "how `arm` arises"),
    ],
)
def test_an_incomplete_design_is_refused(study, changes, words):
    assert words in study("design", code=2, **changes)


def test_studies_join_the_report_and_the_prereg(folder):
    keys = {
        "sensitivity": {"r": [0.5, 1]},
        "sequential": {"start": 5, "stop": 20},
        "design": {"truth": TRUTH, "replicates": 50},
    }
    (folder / "plan.yaml").write_text(spec_text(PLAN, data=T_TEST["data"], **keys))
    assert cli("run", "plan.yaml", "--report", "report.html", "--plots", "figures").code == 0
    assert {path.stem for path in (folder / "figures").iterdir()} == {"data-1", "posterior-1", *keys}
    assert all(f"{key.capitalize()} analysis" in (folder / "report.html").read_text() for key in keys)
    assert all(
        words in cli("prereg", "plan.yaml").out for words in ("at 2 values", "at n = 20", "simulates 50 studies")
    )
    for key in keys:
        assert f"{key.capitalize()} analysis" in cli(key, "plan.yaml", "--csv", "table.csv").out
        assert (
            len((folder / "table.csv").read_text().splitlines())
            == {"sensitivity": 3, "sequential": 7, "design": 2}[key]
        )


LONG = {**SLOW, "design": {"truth": TRUTH, "n": 30, "replicates": 150}}


@pytest.fixture(scope="module")
def alone():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SDSPEC_THREADS", "1")
        return json.loads(json.dumps(run_design(make(PLAN, **LONG), Workers()).record()["design"]))


@pytest.mark.slow
def test_processes_change_nothing(alone, monkeypatch):
    monkeypatch.setenv("SDSPEC_THREADS", "2")
    monkeypatch.setattr(workers, "_SECONDS_WORTH_A_POOL", 0)
    assert run_design(make(PLAN, **LONG), Workers()).record()["design"] == alone


def signalling(target, number):
    """Code that sends a signal once a study has finished 20 steps, however fast it goes."""
    return f"""
import os
from sdspec.workflow.studies.journal import Journal

def add(self, outcomes, add=Journal.add):
    before = len(self.done)
    add(self, outcomes)
    if before < 20 <= len(self.done):
        os.kill({target}, {int(number)})

Journal.add = add
"""


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_study_resumes(alone, folder, monkeypatch, stop):
    (folder / "plan.yaml").write_text(spec_text(PLAN, **LONG))
    monkeypatch.setenv("SDSPEC_CACHE", str(folder / "cache"))
    done = finished(process("design", "plan.yaml", prelude=signalling("os.getpid()", stop), SDSPEC_THREADS="1"))
    assert done.code != 0 and "Traceback" not in done.err
    with next((folder / "cache").rglob("*.jsonl")).open("ab") as journal:
        journal.write(b'\n0123 [149, {"tr')
    messages = []
    assert run_design(make(PLAN, **LONG), Workers(messages.append)).record()["design"] == alone
    assert "resumed" in messages[0] and len(messages) <= 150 - 20


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_result(alone, folder):
    from distributed import Client, LocalCluster

    (folder / "plan.yaml").write_text(spec_text(PLAN, **LONG))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 2, "threads_per_worker": 1}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        child = process(
            "design",
            "plan.yaml",
            "--json",
            "--scheduler",
            cluster.scheduler_address,
            prelude=signalling(victim, signal.SIGKILL),
            SDSPEC_CACHE=str(folder / "cache"),
        )
        done = finished(child)
    assert done.code == 0, done.err
    assert done.json()["design"] == alone


def test_a_cluster_without_usable_workers_is_refused(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 0)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=0, **options) as local:
        with pytest.raises(sdspec.SpecError, match="no workers"):
            run_design(make(PLAN, **LONG), Workers(scheduler=local.scheduler_address))
        local.scale(1)
        local.wait_for_workers(1)
        with pytest.raises(sdspec.SpecError, match="has no sdspec"), monkeypatch.context() as patch:
            patch.setitem(sys.modules, "sdspec", None)
            with cluster.cluster(local.scheduler_address, print):
                pass


def test_finished_steps_are_kept_until_the_outputs_are_saved(folder, monkeypatch):
    monkeypatch.setenv("SDSPEC_CACHE", str(folder / "cache"))
    (folder / "plan.yaml").write_text(spec_text(PLAN, data=T_TEST["data"], sensitivity={"r": [0.5, 1]}))
    with mock.patch("os.replace", side_effect=OSError(28, "No space left on device")):
        assert cli("sensitivity", "plan.yaml", "--out", "result.json").code == 2
    assert len(list((folder / "cache").rglob("*.jsonl"))) == 1
    assert cli("sensitivity", "plan.yaml", "--out", "result.json").code == 0
    assert not list((folder / "cache").rglob("*.jsonl"))


def test_a_table_suits_excel_and_never_lands_on_the_data(folder):
    (folder / "data.csv").write_text("y\n1\n2\n4\n")
    claims = {"hypotheses": {"H0": "delta = 0", "größer": "delta > 0"}, "decision": None, "compare": None}
    (folder / "plan.yaml").write_text(spec_text(PLAN, data="data.csv", sensitivity={"r": [0.5, 1]}, **claims), "utf-8")
    assert "letter case" in cli("sensitivity", "plan.yaml", "--csv", "Data.csv").err
    assert cli("sensitivity", "plan.yaml", "--csv", "table.csv").code == 0
    assert (folder / "table.csv").read_bytes().startswith(codecs.BOM_UTF8)


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    monkeypatch.setenv("SDSPEC_THREADS", "128")
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    with workers._processes() as (*_, slots):
        assert slots == 61


MEDIATION = {
    "data": None,
    "likelihood": ["y ~ Normal(b * m + c * x, 1)", "m ~ Normal(a * x, 1)"],
    "focal": "b ~ Normal(0, 0.5)",
    "nuisance": ["a, c ~ Normal(0, 1)"],
    "hypotheses": {"H0": "b = 0", "H1": "unconstrained"},
    "design": {"truth": {"a": 0.5, "b": 0.5, "c": 0}, "covariates": {"x": "Normal(0, 1)"}, "n": 100},
}


def simulated(**changes):
    spec = make(MEDIATION, **changes)
    columns = Simulator(spec, spec.settings.design).simulate(4000, np.random.default_rng(1)).dataset.columns
    return {name: column.numbers for name, column in columns.items()}


@pytest.mark.parametrize(
    ("changes", "mediator"),
    [
        ({}, "m"),
        ({"likelihood": ["y ~ Normal(b * log(m) + c * x, 1)", "log(m) ~ Normal(a * x, 1)"]}, "log(m)"),
        ({"likelihood": ["y ~ Normal(b * m + c * x, 1)", "m ~ Bernoulli(Phi(a * x))"]}, "m"),
    ],
)
def test_an_outcome_is_simulated_from_the_outcomes_before_it(changes, mediator):
    table = simulated(**changes)
    design = np.column_stack([table[mediator], table["x"]])
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    assert (np.abs(np.linalg.lstsq(design, table["y"])[0] - [0.5, 0]) < 4 * errors).all()
    assert np.corrcoef(table[mediator], table["x"])[0, 1] > 0.3


def test_a_standardised_difference_is_simulated_as_the_difference():
    truth = {"truth": {"b": 0.5}, "covariates": {"pre": "Normal(9, 5)"}, "n": 9}
    table = simulated(likelihood="(y - pre) / sd(y - pre) ~ Normal(b, 1)", nuisance=None, design=truth)
    assert table["y - pre"].mean() == pytest.approx(0.5, abs=4 / 4000**0.5)


@pytest.mark.parametrize(
    "changes",
    [
        {"likelihood": ["y ~ Normal(b * sd(y) + c * x, 1)", "m ~ Normal(a * x, 1)"]},
        {"likelihood": ["y ~ Normal(b * m + c * x, 1)", "m ~ Normal(a * y, 1)"]},
        {
            "likelihood": ["y ~ Normal(b + c * x + d, 1)", "m ~ Normal(a, 1)"],
            "nuisance": ["a, c ~ Flat()", "d ~ Normal(mean(y), 1)"],
        },
    ],
)
def test_an_outcome_that_needs_itself_is_not_simulated_from_stand_ins(changes):
    with pytest.raises(sdspec.SpecError, match="would have to exist first"):
        simulated(**changes)
