"""sdspec beside its peers on the same work, in one run. For a sampler, cost is seconds times squared error.

usage: python benchmarks/against_peers.py [WORK ...]
"""

import os
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np
from shared import DATA, Fields, chosen, example, jzs, spec_of, timed

import sdspec
from sdspec.data.steps.preparing import prepare
from sdspec.inference.gibbs.nesting import sampler_for
from sdspec.inference.session import Session
from sdspec.maths.numerics import numerics
from sdspec.model.problem import compile_problem
from sdspec.workflow.studies.design import run_design
from sdspec.workflow.studies.workers import Workers

SEEDS = 40


def peer(work: str, repeats: int) -> tuple[float, np.ndarray]:
    words = ["Rscript", str(Path(__file__).parent / "peers" / "peers.R"), work, str(repeats), str(DATA)]
    rows = np.loadtxt(subprocess.run(words, capture_output=True, text=True, check=True).stdout.splitlines(), ndmin=2)
    return float(np.median(rows[:, 0])), rows[:, 1]


def report(work: str, theirs: str, their_figure: float, ours: Callable[[], tuple[str, float]]) -> None:
    cells = []
    for threads in ("1", ""):
        os.environ["SDSPEC_THREADS"] = threads
        words, figure = ours()
        cells.append(f"{words}: {float(f'{their_figure / figure:.3g}'):,g}x")
    print(f"| {work} | {theirs} | {' | '.join(cells)} |", flush=True)


def cost_race(work: str, name: str, key: str, repeats: int, fields: Fields, truth: float) -> None:
    def cost(seconds: float, values: np.ndarray) -> tuple[str, float]:
        error = np.sqrt(np.mean((values - truth) ** 2))
        return f"{seconds:.2g} s for {100 * error:.2g}%", seconds * error**2

    def ours() -> tuple[str, float]:
        sdspec.run(spec := spec_of(fields))
        runs = np.array(
            [timed(lambda seed=seed: sdspec.run(spec, seed=seed).comparisons[0].log_bf) for seed in range(SEEDS)]
        )
        return cost(runs[:, 0].mean(), runs[:, 1])

    words, figure = cost(*peer(key, repeats))
    report(work, f"{name}, {words}", figure, ours)


def draw_race(work: str, name: str, key: str, fields: Fields) -> None:
    def ours() -> tuple[str, float]:
        with numerics():
            problem = compile_problem(spec := spec_of(fields), prepare(spec))
            sampler = sampler_for(Session(problem), problem.main, "benchmark")
        batch = sampler.batch(0)
        seconds = np.median(
            [timed(lambda: sampler.chains.advance(batch, sampler.watched, lambda *_: None))[0] for _ in range(40)]
        )
        return f"{1e9 * seconds / (4 * batch):,.0f} ns", seconds / (4 * batch)

    seconds, counts = peer(key, 3)
    report(work, f"{name}, {1e9 * seconds / counts[0]:,.0f} ns a draw", seconds / counts[0], ours)


def cmde() -> None:
    truth = sdspec.run(spec_of(jzs(3, 256))).comparisons[0].log_bf
    cost_race("JZS t test by `cmde`", "JAGS", "jags_t", 20, jzs(3, 256, estimator="cmde"), truth)


def gibbs() -> None:
    draw_race("Gibbs draws for it", "BayesFactor", "gibbs_t", jzs(3, 256))


def batch() -> None:
    import pingouin

    design = {"truth": {"delta": 0.4, "sigma": 1}, "n": 40, "replicates": 10_000}
    spec = spec_of(jzs(0, 2, focal="delta ~ Cauchy(0, 0.707)", decision={"above": 6, "below": "1/3"}, design=design))
    values = np.random.default_rng(0).normal(2.5, 1, 10_000)
    each = timed(lambda: [pingouin.bayesfactor_ttest(t, 40, paired=True) for t in values.tolist()])[0] / len(values)
    seconds, counts = peer("exact_t", 3)

    def ours() -> tuple[str, float]:
        with numerics():
            own = np.median([timed(lambda: run_design(spec, Workers()))[0] for _ in range(7)]) / len(values)
        return f"{own * 1e6:.1f} µs", own

    theirs = f"pingouin, {each * 1e6:.0f} µs each; BayesFactor, {seconds / counts[0] * 1e6:,.0f} µs"
    report("10,000 `exact` t tests", theirs, min(each, seconds / counts[0]), ours)


def anova() -> None:
    # The true values here and below come from deterministic numerical integration.
    cost_race(
        "Repeated measures, additive vs full",
        "BayesFactor",
        "anova",
        40,
        example("repeated-measures", compare="additive vs full"),
        0.9857269,
    )


def survival() -> None:
    cost_race(
        "Survival, vague vs H0",
        "JAGS and bridgesampling",
        "survival",
        8,
        example("survival", compare="vague vs H0"),
        7.439878,
    )


def probit() -> None:
    draw_race("Probit Gibbs draws", "MCMCpack", "probit", example("probit"))


if __name__ == "__main__":
    print("| Work | Peer | One thread | All cores |\n| --- | --- | --- | --- |")
    chosen({work.__name__: work for work in (cmde, gibbs, batch, anova, survival, probit)})
