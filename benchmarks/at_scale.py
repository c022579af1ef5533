"""Time and peak memory of whole commands on large work, once compiled.

usage: python benchmarks/at_scale.py [WORK ...]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from shared import Fields, chosen, command, example, jzs, spec_of, timed

from sdspec.workflow.studies.sequential import run_sequential
from sdspec.workflow.studies.workers import Workers


def show(work: str, name: str, fields: Fields, *, warm_up: bool = False) -> None:
    if warm_up:
        command(name, fields)
    seconds, memory, result = command(name, fields)
    steps = result.get("sequential", [result])
    found = [comparison for step in steps for comparison in step["comparisons"]]
    routes = ", ".join(sorted({comparison["estimator"] for comparison in found})) or "exact"
    error = f", error {max(comparison['error'] for comparison in found):.1g}" if found else ""
    print(f"| {work} | {routes}{error} | {seconds:.1f} s | {memory:,.0f} MB |", flush=True)


def saved(folder: str, columns: dict[str, np.ndarray]) -> str:
    path = Path(folder) / "data.csv"
    np.savetxt(path, np.column_stack(list(columns.values())), "%.6g", ",", header=",".join(columns), comments="")
    return str(path)


def repeated_measures() -> None:
    for people in (200, 2000):
        rng, (person, shape, color) = np.random.default_rng(0), np.indices((people, 2, 4)).reshape(3, -1)
        times = rng.normal(size=people)[person] + 0.1 * shape + 0.03 * color + rng.normal(size=len(person))
        with tempfile.TemporaryDirectory() as folder:
            data = saved(folder, {"RT": times, "ID": person, "shape": shape, "color": color})
            show(
                f"Repeated measures, {people:,} participants by 8 cells",
                "run",
                example("repeated-measures", data=data),
                warm_up=people == 200,
            )


def logistic() -> None:
    model = {
        "likelihood": "y ~ Bernoulli(logistic(a + b1 * x1 + b2 * x2 + b3 * x3 + b4 * x4 + b5 * x5))",
        "focal": "b1 ~ Normal(0, 1)",
        "nuisance": ["b2, b3, b4, b5 ~ Normal(0, 1)", "a ~ Normal(0, 10)"],
        "hypotheses": {"H0": "b1 = 0", "H1": "unconstrained"},
    }
    for rows in (25_000, 100_000):
        rng = np.random.default_rng(0)
        x = rng.normal([0, 50, 1000, 0, 0], [1, 10, 100, 1, 1], (rows, 5))
        y = rng.logistic(size=rows) < x @ [0.02, 0.03, 0, 1, 0] - 1.5
        with tempfile.TemporaryDirectory() as folder:
            data = saved(folder, {"y": y, **{f"x{i + 1}": column for i, column in enumerate(x.T)}})
            show(
                f"Logistic regression, {rows:,} rows by 5 predictors",
                "run",
                example("logistic", data=data, **model),
            )


def large_csv() -> None:
    with tempfile.TemporaryDirectory() as folder:
        # Written by another process: a child's peak memory starts from its parent's.
        columns = "{'id': np.arange(10**7), 'change': np.random.default_rng(0).normal(0.001, 1, 10**7)}"
        code = f"import sys, numpy as np, polars; polars.DataFrame({columns}).write_csv(sys.argv[1])"
        subprocess.run([sys.executable, "-c", code, path := f"{folder}/data.csv"], check=True)
        show("t test, CSV of 10 million rows", "run", jzs(0, 2, data=path))


def sequential_design() -> None:
    keys = {
        "sequential": {"start": 10, "stop": 200},
        "design": {"truth": {"delta": 0.2, "sigma": 1}, "replicates": 10_000},
    }
    fields = jzs(0, 2, focal="delta ~ Cauchy(0, 0.707)", decision={"above": 10, "below": 0.1}, **keys)
    show("10,000 sequential t tests, every n from 10 to 200", "design", fields)


def trajectory() -> None:
    fields = example("survival", sequential={"start": 29, "step": 10}, sampling={"precision": 0.01})
    show("Survival, 60 steps at 1% error", "sequential", fields)
    show("Survival, 60 steps, approximate", "sequential", fields | {"estimator": "normal_likelihood"})
    spec = spec_of(fields | {"estimator": "normal_likelihood"})
    seconds = min(timed(lambda: run_sequential(spec, Workers()))[0] for _ in range(2))
    print(f"| The same, its 60 steps alone | normal_likelihood | {seconds:.1f} s | |", flush=True)


def memory() -> None:
    for draws in (10**6, 10**7):
        show(
            f"JZS t test, {4 * draws:,} draws",
            "run",
            jzs(3, 256, estimator="cmde", sampling={"draws": draws}),
            warm_up=draws == 10**6,
        )


if __name__ == "__main__":
    print("| Work | Estimator | Time | Peak memory |\n| --- | --- | --- | --- |")
    chosen(
        {
            work.__name__: work
            for work in (repeated_measures, logistic, large_csv, sequential_design, trajectory, memory)
        }
    )
