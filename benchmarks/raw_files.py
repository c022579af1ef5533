"""One file for each participant, as CSV and as JSON: sdspec's steps beside the same steps written in polars."""

import statistics
import subprocess
import sys
import tempfile
import time
from itertools import product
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
JOINED_SPEC = """
sdspec: 1
data:
  file: raw/*.json
  join:
    people: {file: people.csv, by: {id: 'part(file, "_", 1)'}}
    items: {file: items.csv, by: item}
  compute: after_error = previous(correct, by=file, default=1) == 0
  exclude: {minors: age < 18, errors: correct == 0, after errors: after_error}
  average: {column: rt, by: [id, cond]}
  spread: {column: rt, by: cond, id: id}
analysis: {kind: paired, pair: [hard, easy]}
"""
FILES, PRACTICE, ITEMS, REPEATS = 2000, 4, 500, 3


def write_csv_study(folder, trials):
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


def csv_by_polars(folder):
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


def write_json_study(folder, trials):
    """With the keys that jsPsych writes for every trial, and nested answers in the last."""
    rng = np.random.default_rng(0)
    (folder / "plan.yaml").write_text(JOINED_SPEC)
    (folder / "raw").mkdir()
    people = [f"p{person:04}" for person in range(FILES)]
    items = [f"word{item}" for item in range(ITEMS)]
    pl.DataFrame({"id": people, "age": rng.integers(16, 70, FILES)}).write_csv(folder / "people.csv")
    pl.DataFrame({"item": items, "cond": np.resize(["easy", "hard"], ITEMS)}).write_csv(folder / "items.csv")
    for person in people:
        rt = rng.lognormal(6.2, 0.3, trials).round(1)
        records = pl.DataFrame(
            {
                "rt": rt,
                "item": rng.permutation(np.resize(items, trials)),
                "response": rng.choice(["f", "j"], trials),
                "correct": rng.random(trials) < 0.9,
                "trial_type": ["html-keyboard-response"] * trials,
                "trial_index": np.arange(trials),
                "time_elapsed": rt.cumsum().astype(int),
            }
        ).write_json()
        with_survey = records.removesuffix("}]") + ',"survey":{"Q0":3,"Q1":"no"}}]'
        (folder / "raw" / f"{person}_task.json").write_text(with_survey)


def json_by_polars(folder, schema=None):
    def read(path):
        records = pl.read_json(path, schema=schema, infer_schema_length=None)
        return records.select("rt", "item", "correct", id=pl.lit(path.stem.split("_")[0]))

    wide = (
        pl.concat(map(read, sorted((folder / "raw").iterdir())))
        .lazy()
        .with_columns(after_error=~pl.col("correct").shift(fill_value=True).over("id"))
        .join(pl.scan_csv(folder / "people.csv"), on="id", how="left")
        .join(pl.scan_csv(folder / "items.csv"), on="item", how="left")
        .filter(pl.col("age") >= 18, pl.col("correct"), ~pl.col("after_error"))
        .group_by("id", "cond")
        .agg(pl.col("rt").mean())
        .collect()
        .pivot("cond", index="id")
    )
    return (wide["hard"] - wide["easy"]).mean()


def json_by_typed_polars(folder):
    """Told the three columns' types, it need not look at the rest."""
    return json_by_polars(folder, {"rt": pl.Float64, "item": pl.String, "correct": pl.Boolean})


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
    works = [(write_csv_study, ["csv_by_polars"]), (write_json_study, ["json_by_polars", "json_by_typed_polars"])]
    for (write, peers), trials in product(works, (500, 5000)):
        with tempfile.TemporaryDirectory() as name:
            write(Path(name), trials)
            seconds, megabytes, answer = measure("by_sdspec", name)
            print(f"{FILES} files of {trials}: sdspec {seconds:.2f} s, {megabytes:.0f} MB", flush=True)
            for peer in peers:
                theirs = measure(peer, name)
                assert abs(answer - theirs[2]) < 1e-10
                print(f"  {peer} {theirs[0]:.2f} s, {theirs[1]:.0f} MB; ratio {seconds / theirs[0]:.1f}", flush=True)


if __name__ == "__main__" and len(sys.argv) == 1:
    main()
elif __name__ == "__main__":
    import resource

    seconds = []
    for _ in range(1 + REPEATS):
        start, answer = time.perf_counter(), globals()[sys.argv[1]](Path(sys.argv[2]))
        seconds.append(time.perf_counter() - start)
    print(statistics.median(seconds[1:]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, answer)
