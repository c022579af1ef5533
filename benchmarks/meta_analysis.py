"""Meta-analysis with publication bias: its speed, a race with JAGS, and the coverage of its errors.

usage: python benchmarks/meta_analysis.py [speed | race | coverage | coverage_selected | coverage_clusters]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from shared import ROOT, Fields, chosen, command, example, run_all, spec_of, timed

import sdspec

sys.path.append(str(ROOT / "tests"))
SEEDS = 200
RACES = 8


def published(count: int, clusters: int = 0) -> dict[str, list[float]]:
    """Studies of d = 0.2 with an sd of 0.15. Of those that are not significant, 40% appear."""
    rng = np.random.default_rng(count)
    sd_of_each_level = 0.15 / 2**0.5
    means = rng.normal(0.2, sd_of_each_level, clusters or count)
    rows: list[tuple[float, float, float]] = []
    while len(rows) < count:
        n = rng.integers(20, 300)
        lab = len(rows) % len(means)
        d = rng.normal(means[lab], np.sqrt(4 / n + sd_of_each_level**2))
        if d * np.sqrt(n) / 2 > 1.96 or rng.random() < 0.4:
            rows.append((d, np.sqrt((8 + d**2) / (2 * n)), lab))
    return dict(zip(("d", "se", "lab"), np.transpose(rows).tolist(), strict=True))


def with_bias(count: int, clusters: int = 0) -> Fields:
    analysis = {"kind": "meta-analysis", "measure": "d", "effect": "d", "se": "se", "bias": True}
    cluster = {"cluster": "lab"} if clusters else {}
    return {"sdspec": 1, "data": {"values": published(count, clusters)}, "analysis": analysis | cluster}


def speed() -> None:
    print("| Work | Largest error | Time | Peak memory |\n| --- | --- | --- | --- |")
    works = {"Bem's 9 studies": example("publication-bias")}
    works |= {f"{count:,} studies": with_bias(count) for count in (20, 200, 2000)}
    works["200 effects in 40 clusters"] = with_bias(200, 40)
    for name, fields in works.items():
        runs = [command("run", fields) for _ in range(3)]
        seconds, memory, result = sorted(runs, key=lambda run: run[0])[1]
        error = max(row["error"] for row in result["comparisons"])
        print(f"| {name} | {error:.1g} | {seconds:.1f} s | {memory:.0f} MB |", flush=True)


def race() -> None:
    """The effect against none, with heterogeneity and selection at a one-sided p of .05. Cost is seconds * error^2."""
    studies = published(20)
    fields = {
        "sdspec": 1,
        "data": {"values": {"y": studies["d"], "se": studies["se"]}},
        "likelihood": "y ~ Normal(mu, sqrt(se^2 + tau^2), edges=[probit(0.95) * se], chances=[chance, 1])",
        "focal": "mu ~ Normal(0, 1)",
        "nuisance": ["tau ~ InvGamma(1, 0.15)", "chance ~ Uniform(0, 1)"],
        "hypotheses": {"H0": "mu = 0", "H1": "unconstrained"},
    }
    truth = sdspec.run(spec_of(fields | {"sampling": {"precision": 2e-5}}), seed=999).comparisons[0].log_bf
    spec = spec_of(fields)
    ours = [timed(lambda seed=seed: sdspec.run(spec, seed=seed).comparisons[0].log_bf) for seed in range(RACES)]
    with tempfile.TemporaryDirectory() as folder:
        table = np.column_stack([studies["d"], studies["se"]])
        np.savetxt(path := Path(folder, "studies.csv"), table, delimiter=",", header="y,se", comments="")
        words = ["Rscript", str(Path(__file__).parent / "peers" / "selection.R"), str(path), str(RACES)]
        theirs = np.loadtxt(subprocess.run(words, capture_output=True, text=True, check=True).stdout.splitlines())
    costs = []
    for name, runs in (("sdspec", np.array(ours)), ("JAGS and bridgesampling", theirs)):
        error = np.sqrt(np.mean((runs[:, 1] - truth) ** 2))
        costs.append(runs[:, 0].mean() * error**2)
        print(f"{name}: {runs[:, 0].mean():.2g} s for an error of {error:.2g}, around {runs[:, 1].mean():.4f}")
    print(f"Their cost over ours: {costs[1] / costs[0]:,.0f}")


def covered(name: str, fields: Fields, truth: list[float] | None = None, seeds: int = SEEDS) -> None:
    """Without a known truth, against a run at a precision of 0.001, whose own error counts against ours."""
    runs = run_all([(fields, None, seed) for seed in range(seeds)])
    trusted = [run for run in runs if run and all(row.trusted for row in run)]
    values, errors = np.array([[(row.log_bf, row.error) for row in run] for run in trusted]).transpose(2, 0, 1)
    if truth is None:
        precise = sdspec.run(spec_of(fields | {"sampling": {"precision": 0.001}}), seed=seeds)
        truth = [row.log_bf for row in precise.comparisons]
    shares = ", ".join(f"{share:.1%}" for share in (np.abs(values - truth) <= 1.96 * errors).mean(axis=0))
    print(f"| {name} | {len(trusted)} of {seeds} | {shares} |", flush=True)
    print("Mean error, and the largest miss in errors:", errors.mean(axis=0), (np.abs(values - truth) / errors).max())


def coverage() -> None:
    from ensemble_reference import BEM

    covered("Bem's 9 studies", example("publication-bias"), list(BEM.values()))


if __name__ == "__main__":
    chosen(
        {
            "speed": speed,
            "race": race,
            "coverage": coverage,
            "coverage_selected": lambda: covered("60 selected studies", with_bias(60)),
            "coverage_clusters": lambda: covered("40 effects in 10 clusters", with_bias(40, 10), seeds=60),
        }
    )
