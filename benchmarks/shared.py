"""What the benchmarks share."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import yaml

import sdspec

ROOT = Path(__file__).resolve().parent.parent
SPECS, DATA = ROOT / "specs", ROOT / "specs" / "data"
Outcome = TypeVar("Outcome")
Fields = dict[str, Any]


def example(name: str, **changes: Any) -> Fields:
    """One of the specs in specs/, with some keys replaced."""
    fields = yaml.load((SPECS / f"{name}.yaml").read_text(encoding="utf-8"), yaml.BaseLoader)
    if isinstance(fields["data"], str):
        fields["data"] = str(SPECS / fields["data"])
    return {key: value for key, value in (fields | changes).items() if value is not None}


def jzs(t: float, n: int, **changes: Any) -> Fields:
    """The one-sample JZS test with scale 1, H1 vs H0."""
    data = {"summary": {"change": {"n": n, "mean": t / n**0.5, "sd": 1}}}
    return example(
        "seasons",
        **{"data": data, "compare": "H1 vs H0", "hypotheses": {"H0": "delta = 0", "H1": "unconstrained"}, **changes},
    )


def as_text(fields: Fields) -> str:
    return json.dumps(fields, default=lambda value: np.asarray(value).tolist())


def spec_of(fields: Fields) -> Any:
    return sdspec.loads(as_text(fields))


def timed(work: Callable[[], Outcome]) -> tuple[float, Outcome]:
    started = time.perf_counter()
    outcome = work()
    return time.perf_counter() - started, outcome


def command(name: str, fields: Fields, *options: str, **environment: str) -> tuple[float, float, Any]:
    """A whole command: its seconds, its peak memory in MB, and its JSON."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as out:
        (path := Path(folder) / "plan.yaml").write_text(as_text(fields))
        started, words = time.perf_counter(), [sys.executable, "-m", "sdspec", name, str(path), "--json", *options]
        child = subprocess.Popen(words, stdout=out, stderr=subprocess.DEVNULL, env=os.environ | environment)
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        if child.returncode not in (0, 4):
            raise SystemExit(f"sdspec {name} exited with {child.returncode}")
        out.seek(0)
        return seconds, usage.ru_maxrss / 1024, json.load(out)


def chosen(works: dict[str, Callable[[], None]]) -> None:
    """Run the works named on the command line, or all of them."""
    if unknown := set(sys.argv[1:]) - set(works):
        raise SystemExit(f"unknown: {', '.join(unknown)}. The choices are: {', '.join(works)}")
    for name in sys.argv[1:] or works:
        works[name]()


def _first(task: tuple[Fields, Any, int | None]) -> Any:
    fields, data, seed = task
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            return sdspec.run(spec_of(fields), data, seed=seed).comparisons
        except sdspec.SpecError:
            return None


def run_all(tasks: list[tuple[Fields, Any, int | None]]) -> list[Any]:
    """The comparisons of each (spec, data, seed), on every core; None where a run is refused."""
    os.environ["SDSPEC_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(_first, tasks, chunksize=4))


def log_bfs(tasks: list[tuple[Fields, Any, int | None]], which: int = 0) -> np.ndarray:
    return np.array([np.nan if found is None else found[which].log_bf for found in run_all(tasks)])


def figure(rows: int, columns: int, **options: Any) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    made = Figure((3.6 * columns, 3 * rows), layout="constrained")
    return made, made.subplots(rows, columns, squeeze=False, **options)


def save(made: Any, name: str) -> None:
    (folder := ROOT / "benchmarks" / "output").mkdir(exist_ok=True)
    made.savefig(folder / f"{name}.png", dpi=130)
    print(f"Wrote benchmarks/output/{name}.png", flush=True)


def with_moments(n: int, mean: float) -> np.ndarray:
    """n values with exactly this mean and an sd of 1."""
    values = np.linspace(-1, 1, n)
    return mean + values / values.std(ddof=1)


LEAST_COVERAGE = 0.93
SEEDS_AT_ONCE, LEAST_SEEDS, MOST_SEEDS = 200, 400, 3000


def coverage_over_seeds(fields: Fields, data: Any, covers: Callable[[list[Any]], np.ndarray]) -> str:
    """The share of unflagged runs whose 95% interval covers the true value, with the number of those runs.

    `covers` takes all runs so far, and gives a row for each, with a column for each comparison. Seeds are added until
    every share is two standard errors clear of `LEAST_COVERAGE`, on either side.
    """
    runs: list[Any] = []
    for start in range(0, MOST_SEEDS, SEEDS_AT_ONCE):
        batch = run_all([(fields, data, seed) for seed in range(start, start + SEEDS_AT_ONCE)])
        runs += [run for run in batch if run and all(comparison.trusted for comparison in run)]
        if not runs:
            return "all flagged"
        shares = covers(runs).mean(axis=0)
        errors = np.sqrt(shares * (1 - shares) / len(runs))
        if len(runs) >= LEAST_SEEDS and (np.abs(shares - LEAST_COVERAGE) > 2 * errors).all():
            break
    span = f"{shares.min():.1%}" if len(shares) == 1 else f"{shares.min():.1%} to {shares.max():.1%}"
    flagged = start + SEEDS_AT_ONCE - len(runs)
    return f"{span} ({len(runs):,}; {flagged} flagged)" if flagged else f"{span} ({len(runs):,})"
