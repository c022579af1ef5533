"""Mixed models: whole commands beside lme4 and clmm, growth with the participants, a design, and calibration.

usage: python benchmarks/mixed_models.py [speed | growth | design | calibration | coverage]
"""

import subprocess
import tempfile
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
import polars as pl
from mixed_studies import Study
from scipy.special import expit
from shared import ROOT, Fields, chosen, command, run_all, timed

X, ALL = ("x",), ("x", "z", "xz")
STUDIES = {
    "Normal, 40 by 48, 2 by 2 with every slope": Study("gaussian", 40, 48, 46, {"x": 0.1, "z": 0.5, "xz": 0}, ALL, ALL),
    "Ratings, 48 by 24, a slope on each": Study("ordinal", 48, 24, 24, {"x": 0.25}, X, X),
    "Binary, 40 by 32, a slope on each": Study("binomial", 40, 32, 32, {"x": 0.25}, X, X),
    "Counts, 1,260 nested in 630": Study("poisson", 1260, 630, 0),
    "Normal, 45 by 600, a slope": Study("gaussian", 45, 600, 160, slopes=X, correlated=False),
    "Binary, 316 by 24": Study("binomial", 316, 24, 24),
    "Normal, 2,972 by 1,128": Study("gaussian", 2972, 1128, 25),
    "Does everyone show it? 253": Study("gaussian", 253, 140, 140, {"x": 0.8}, X, correlated=False, everyone=True),
}
GROWN = 4
"""The first so many are also run with ten times the participants."""
XZ = ("x", "z")
MAXIMAL = {
    family: Study(family, 24, 16, 16, {"x": 1.2, "z": 0.15}, XZ, XZ, points=4, prior_sds={"x": 2, "z": 0.3})
    for family in ("gaussian", "ordinal")
}
"""The evidence about x is strong, and that about z is weak."""
CALIBRATED = {
    "gaussian": (MAXIMAL["gaussian"], 300),
    # The wider priors can put all ratings of a condition at one end, and such a data set is very slow.
    "ordinal": (replace(MAXIMAL["ordinal"], spread=0.5, prior_sds={"x": 1.2, "z": 0.3}), 180),
}
"""Each with its number of data sets."""
SEEDS, REPLICATES = 200, 100


def written(study: Study, folder: str) -> Fields:
    pl.DataFrame(study.table(np.random.default_rng(0))).write_csv(data := Path(folder) / "data.csv")
    fields = study.spec()
    return fields | {"data": fields["data"] | {"file": str(data)}}


def seconds_in_r(study: Study, *files: str) -> float:
    """Of one Rscript that fits the study's models to each file."""
    words = ["Rscript", str(ROOT / "benchmarks" / "peers" / "mixed.R"), study.family, ";".join(study.formulas())]
    return timed(lambda: subprocess.run([*words, *files], check=True, capture_output=True))[0]


def warm(fields: Fields) -> tuple[float, float, float]:
    """Seconds, peak memory and the largest error."""
    command("run", fields | {"sampling": {"precision": 1}})
    seconds, memory, found = command("run", fields)
    return seconds, memory, max(comparison["error"] for comparison in found["comparisons"])


def speed() -> None:
    print("| Study | Error | Time | Peak memory | In R | Ratio |\n| --- | --- | --- | --- | --- | --- |")
    for name, study in STUDIES.items():
        with tempfile.TemporaryDirectory() as folder:
            seconds, memory, error = warm(fields := written(study, folder))
            peer = seconds_in_r(study, fields["data"]["file"])
        cells = f"{error:.1g} | {seconds:.1f} s | {memory:.0f} MB | {peer:.1f} s | {seconds / peer:.2f}"
        print(f"| {name} | {cells} |", flush=True)


def growth() -> None:
    print("| Ten times the participants of | Time | Peak memory |\n| --- | --- | --- |")
    for name, study in [*STUDIES.items()][:GROWN]:
        larger = replace(study, people=10 * study.people, items=study.items * (1 if study.met else 10))
        with tempfile.TemporaryDirectory() as folder:
            small = warm(written(study, folder))
            large = command("run", written(larger, folder))
        print(f"| {name} | {large[0] / small[0]:.1f} times | {large[1] / small[1]:.1f} times |", flush=True)


def design() -> None:
    """A Latin square with a slope on each factor, beside as many pairs of fits."""
    study = Study("gaussian", 32, 24, 24, {"x": 0.3}, X, X)
    sds = {"sd_id_one": 0.6, "sd_id_x": 0.3, "sd_item_one": 0.6, "sd_item_x": 0.3}
    fields = study.spec() | {"decision": {"above": 6, "below": "1/6"}}
    fields["likelihood"] = ['x = (cond == "a") - 0.5', fields["likelihood"]]
    fields["design"] = {
        "truth": sds | {"b_x": 0.3, "a": 0.8, "sigma": 1, "R_id": 0.3, "R_item": 0},
        "id": "id",
        "items": {"id": "item", "n": study.items, "rotated": {"cond": ["a", "b"]}},
        "n": study.people,
        "replicates": REPLICATES,
    }
    seconds = command("design", fields)[0]
    with tempfile.TemporaryDirectory() as folder:
        files = [str(Path(folder) / f"{seed}.csv") for seed in range(REPLICATES)]
        for seed, file in enumerate(files):
            pl.DataFrame(study.table(np.random.default_rng(seed))).write_csv(file)
        peer = seconds_in_r(study, *files)
    print(f"{REPLICATES} replicates: {seconds:.0f} s; in R {peer:.0f} s; ratio {seconds / peer:.2f}", flush=True)


def trusted_log_bfs(runs: list, is_wanted: np.ndarray, effect: str) -> np.ndarray:
    comparisons = [comparison for run in compress(runs, is_wanted) for comparison in run or ()]
    return np.array([c.log_bf for c in comparisons if c.denominator == f"no_{effect}" and c.trusted])


def calibration() -> None:
    """Schad et al.'s check: with half the data sets drawn under each hypothesis, the mean P(H1) is 1/2."""
    for name, (study, count) in CALIBRATED.items():
        rng = np.random.default_rng(1)
        left_out = np.resize(["", *study.effects], count)
        tasks = []
        for absent in left_out:
            effects = {own: 0.0 if own == absent else rng.normal(0, sd) for own, sd in study.prior_sds.items()}
            table = replace(study, effects=effects).table(rng, from_priors=True)
            compared = [f"full vs no_{own}" for own in effects if absent in ("", own)]
            tasks.append((study.spec() | {"compare": compared, "sampling": {"precision": 0.05}}, table, 1))
        runs = run_all(tasks)
        for effect in study.effects:
            sides = [trusted_log_bfs(runs, left_out == absent, effect) for absent in ("", effect)]
            mean = np.mean([expit(side).mean() for side in sides])
            error = np.sqrt(sum(expit(side).var() / len(side) for side in sides)) / 2
            counts = f"{sum(map(len, sides))} of {2 * count // 3} data sets"
            typical = f"median log BF {np.median(sides[0]):.1f} with the effect"
            print(f"{name}, {effect}: mean P(H1) = {mean:.3f} ± {error:.3f}, over {counts}; {typical}", flush=True)


def coverage() -> None:
    """Against the mean over all seeds, whose own error is a fourteenth of a run's."""
    for name, study in MAXIMAL.items():
        table = study.table(np.random.default_rng(2))
        runs = run_all([(study.spec() | {"sampling": {"precision": 0.01}}, table, seed) for seed in range(SEEDS)])
        for effect, comparisons in zip(study.effects, zip(*runs, strict=True), strict=True):
            values, errors = np.array([(c.log_bf, c.error) for c in comparisons if c.trusted]).T
            scores = (values - values.mean()) / errors
            shares = f"{np.mean(np.abs(scores) < 1.96):.1%} ({len(values)}), largest miss {np.abs(scores).max():.1f}"
            print(f"{name}, {effect}: log BF {values.mean():.3f}, covered {shares}", flush=True)


if __name__ == "__main__":
    chosen({"speed": speed, "growth": growth, "design": design, "calibration": calibration, "coverage": coverage})
