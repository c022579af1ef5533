"""One file for each participant: sdspec's steps beside the same steps written in polars. Run it with Python."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

SPEC = """
sdspec: 1
data:
  file: raw/*.csv
  exclude:
    practice: phase == "practice"
    inaccurate participants: mean(correct, by=file) < 0.8
    errors: correct == 0
    outliers: abs(rt - mean(rt, by=[file, cond])) > 2.5 * sd(rt, by=[file, cond])
  average: {column: log_rt, by: [file, cond]}
  spread: {column: log_rt, by: cond, id: file}
define: log_rt = log(rt)
likelihood: hard - easy ~ Normal(delta * sigma, sigma)
focal: delta ~ Cauchy(0, 0.707)
nuisance: sigma ~ Jeffreys()
hypotheses: {H0: delta = 0, H1: unconstrained}
"""
FILES, PRACTICE, REPEATS = 2000, 4, 3


def write_study(folder, trials):
    rng, practice = np.random.default_rng(0), np.arange(trials) < PRACTICE
    (folder / "plan.yaml").write_text(SPEC)
    (folder / "raw").mkdir()
    for person in range(FILES):
        correct = rng.random(trials) < rng.uniform(0.75, 1)
        pl.DataFrame(
            {
                "phase": np.where(practice, "practice", "test"),
                "cond": np.resize(["easy", "hard"], trials),
                "correct": correct * 1,
                "rt": pl.Series(rng.lognormal(6.2, 0.3, trials).astype(int)).scatter(
                    np.flatnonzero(~correct)[::2], None
                ),
            }
        ).write_csv(folder / "raw" / f"p{person:04}.csv")


def by_polars(folder):
    rt, cell = pl.col("rt"), ["file", "cond"]
    wide = (
        pl.scan_csv(folder / "raw" / "*.csv", include_file_paths="file")
        .filter(pl.col("phase") != "practice")
        .filter(pl.col("correct").mean().over("file") >= 0.8)
        .filter(pl.col("correct") == 1)
        .filter((rt - rt.mean().over(cell)).abs() <= 2.5 * rt.std().over(cell))
        .group_by(cell)
        .agg(rt.log().mean())
        .collect()
        .pivot("cond", index="file")
    )
    return (wide["hard"] - wide["easy"]).mean()


def by_sdspec(folder):
    import sdspec
    from sdspec.data.steps.preparing import prepare

    columns = prepare(sdspec.load(folder / "plan.yaml")).columns
    return (columns["hard"].numbers - columns["easy"].numbers).mean()


def measure(way, folder):
    """In a process of its own, after one run that pays for the imports: seconds, megabytes and the answer."""
    done = subprocess.run([sys.executable, __file__, way, folder], capture_output=True, text=True, check=True)
    return [float(word) for word in done.stdout.split()]


def main():
    for trials in (500, 5000):
        with tempfile.TemporaryDirectory() as name:
            write_study(Path(name), trials)
            ours, theirs = measure("by_sdspec", name), measure("by_polars", name)
        assert abs(ours[2] - theirs[2]) < 1e-12
        print(
            f"{FILES} files of {trials}: sdspec {ours[0]:.2f} s, {ours[1]:.0f} MB; "
            f"polars {theirs[0]:.2f} s, {theirs[1]:.0f} MB; ratio {ours[0] / theirs[0]:.1f}"
        )


if __name__ == "__main__" and len(sys.argv) == 1:
    main()
elif __name__ == "__main__":
    import resource

    seconds = []
    for _ in range(1 + REPEATS):
        start, answer = time.perf_counter(), globals()[sys.argv[1]](Path(sys.argv[2]))
        seconds.append(time.perf_counter() - start)
    print(statistics.median(seconds[1:]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, answer)
