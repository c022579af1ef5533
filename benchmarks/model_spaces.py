"""Tables of effects: the time of whole commands, and the coverage of the errors over many seeds.

usage: python benchmarks/model_spaces.py [WORK ...]
"""

import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import yaml
from shared import MOST_SEEDS, Fields, chosen, command, coverage_over_seeds, run_all


def written(folder: str, table: dict[str, np.ndarray], *options: str) -> Fields:
    """What `sdspec new` writes for the table."""
    pl.DataFrame(table).write_csv(data := Path(folder) / "data.csv")
    (spec := Path(folder) / "plan.yaml").unlink(missing_ok=True)
    words = [sys.executable, "-m", "sdspec", "new", *options, "--data", str(data), "--out", str(spec)]
    subprocess.run(words, check=True, capture_output=True)
    fields = yaml.load(spec.read_text(encoding="utf-8"), yaml.BaseLoader)
    return fields | {"data": fields["data"] | {"file": str(data)}}


def repeated(folder: str, people: int, within: str, *, groups: bool = False, missing: float = 0) -> Fields:
    rng = np.random.default_rng(0)
    person, *cells = np.array(list(product(range(people), *[(0, 1)] * len(within)))).T
    slopes = sum(rng.normal(0.1 * (i == 0), 0.4, people)[person] * (own - 0.5) for i, own in enumerate(cells))
    y = rng.normal(size=people)[person] + slopes + rng.normal(size=len(person))
    table = {"id": person, "group": person % 2, "y": y, **dict(zip(within, cells, strict=True))}
    kept = rng.random(len(y)) >= missing
    options = ["--outcome", "y", "--within", ",".join(within), *["--group", "group"] * groups]
    return written(folder, {name: own[kept] for name, own in table.items()}, "repeated-measures", *options)


def regression(folder: str, count: int, design: str = "regression") -> Fields:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(count, 200)) + 0.5 * rng.normal(size=200)
    y = 0.3 * x[0] + 0.2 * x[1] + rng.normal(size=200)
    columns = {f"x{i}": own for i, own in enumerate(x)}
    table = {"y": (y > 0) * 1 if design == "logistic" else y, **columns}
    return written(folder, table, design, "--outcome", "y", "--columns", ",".join(columns))


def speed() -> None:
    works = {
        "Three within factors, 240 participants": lambda folder: repeated(folder, 240, "ABC"),
        "The same, 2,400 participants": lambda folder: repeated(folder, 2400, "ABC"),
        "The same, 240 with 2% of cells missing": lambda folder: repeated(folder, 240, "ABC", missing=0.02),
        "Four within factors and two groups, 60 participants": lambda folder: repeated(folder, 60, "ABCD", groups=True),
        "Regression, 20 predictors, n = 200": lambda folder: regression(folder, 20),
        "Logistic regression, 6 predictors, n = 200": lambda folder: regression(folder, 6, "logistic"),
    }
    for work, make in works.items():
        with tempfile.TemporaryDirectory() as folder:
            seconds, memory, result = command("run", make(folder))
        error = max(own["error"] for own in result["comparisons"])
        print(f"| {work} | {result['model_count']:,} | {error:.1g} | {seconds:.1f} s | {memory:,.0f} MB |", flush=True)


def design() -> None:
    truth = {"b_group": [0, 0], "b_A": [-0.1, 0.1], "b_group_A": [0.1, -0.1, -0.1, 0.1], "u_id": "Normal(0, 1)"}
    fields = {
        "sdspec": 1,
        "data": {"levels": {"group": ["a", "b"], "A": ["x", "y"]}},
        "analysis": {"kind": "repeated-measures", "outcome": "y", "group": "group", "within": "A", "id": "id"},
        "models": "none",
        "hypotheses": {"additive": "b_group_A = 0", "full": "unconstrained"},
        "compare": "full vs additive",
        "decision": {"above": 3, "below": 1 / 3},
        "design": {"truth": truth, "n": 40, "replicates": 200},
    }
    print(f"2 by 2 mixed design: {command('design', fields, SDSPEC_THREADS='1')[0] / 200:.3f} s a replicate")


def coverage() -> None:
    """The true value is the same route's at a twentieth of the error; the tests check that route against quadrature."""
    works = {
        "Three within factors, 30 participants": lambda folder: repeated(folder, 30, "ABC"),
        "Mixed 2 by 2, 5% of cells missing": lambda folder: repeated(folder, 20, "A", groups=True, missing=0.05),
        "Two within factors, 5% of cells missing": lambda folder: repeated(folder, 12, "AB", missing=0.05),
        "Logistic regression, 2 predictors": lambda folder: regression(folder, 2, "logistic"),
    }
    for work, make in works.items():
        with tempfile.TemporaryDirectory() as folder:
            fields = make(folder)
            precise = fields | {"sampling": {"draws": 100_000, "seed": MOST_SEEDS}}
            (true,) = run_all([(precise, None, None)])
            print(f"| {work} | {coverage_over_seeds(fields, None, partial(covers, true))} |", flush=True)


def covers(true: list[Any], runs: list[Any]) -> np.ndarray:
    """For the inclusion Bayes factors, which follow the first comparison."""
    scores = np.array([[(c.log_bf - t.log_bf) / c.error for c, t in zip(run, true, strict=True)] for run in runs])
    return np.abs(scores[:, 1:]) < 1.96


if __name__ == "__main__":
    chosen({"speed": speed, "design": design, "coverage": coverage})
