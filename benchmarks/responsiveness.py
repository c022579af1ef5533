"""How long a user waits: short commands beside Rscript with BayesFactor, and the app's live view beside `check`.

usage: python benchmarks/responsiveness.py [commands | live_view]
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import urllib.request
from collections.abc import Callable
from functools import partial
from itertools import count, product
from pathlib import Path

import numpy as np
import polars
from shared import SPECS, chosen, timed

SDSPEC, REPEATS, ROUNDS = [sys.executable, "-m", "sdspec"], 11, 21
COMMANDS = {
    "`run`, t test": "run two-sample.yaml",
    "`check`, t test": "check two-sample.yaml",
    "`run`, one-way ANOVA": "run one-way.yaml",
    "`run`, t test with an informed prior": "run informed-t.yaml",
}
STARTERS = (
    "two-sample --data data/warpbreaks.csv --outcome breaks --group wool",
    "anova --data data/plants.csv --outcome weight --group group -o one-way.yaml",
)
MANY_ROWS = 1_000_000
LARGE = {
    "large-t.yaml": "{kind: two-sample, outcome: rt, group: arm, scale: 0.5}",
    "large-ancova.yaml": "{kind: anova, formula: rt ~ arm + age, scale: 0.5}",
}
IN_R = (
    "suppressMessages(library(BayesFactor)); ttestBF(formula = breaks ~ wool, data = read.csv('data/warpbreaks.csv'))"
)


def median_seconds(work: Callable[[], object]) -> float:
    work()
    return statistics.median(timed(work)[0] for _ in range(REPEATS))


def call(folder: Path, *words: str) -> None:
    subprocess.run(words, cwd=folder, check=True, capture_output=True)


def in_a_study(work: Callable[[Path], None]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(SPECS, folder := Path(scratch), dirs_exist_ok=True)
        for words in STARTERS:
            call(folder, *SDSPEC, "new", *words.split())
        work(folder)


def commands(folder: Path) -> None:
    works = {"peer": partial(call, folder, "Rscript", "-e", IN_R)}
    works |= {work: partial(call, folder, *SDSPEC, *words.split()) for work, words in COMMANDS.items()}
    # In turns, so that a busy moment of the machine falls on all alike. The first round fills the caches.
    rounds = [{work: timed(run)[0] for work, run in works.items()} for _ in range(1 + ROUNDS)][1:]
    peer, *times = (statistics.median(own[work] for own in rounds) for work in works)
    print("| Work | Time | Peer | Share of its time |\n| --- | --- | --- | --- |")
    for work, ours in zip(COMMANDS, times, strict=True):
        print(f"| {work} | {ours:.2f} s | Rscript with BayesFactor, {peer:.2f} s | {ours / peer:.2f} |")


def write_large_study(folder: Path) -> None:
    rng = np.random.default_rng(0)
    columns = {
        "id": rng.integers(0, 2000, MANY_ROWS),
        "arm": rng.choice(["app", "control"], MANY_ROWS),
        "age": rng.integers(16, 80, MANY_ROWS),
        "rt": rng.lognormal(6, 0.3, MANY_ROWS).round(1),
    }
    polars.DataFrame(columns).write_csv(folder / "large.csv")
    for name, analysis in LARGE.items():
        data = "{file: large.csv, levels: {arm: [app, control]}, exclude: {minors: age < 17.5}}"
        (folder / name).write_text(f"sdspec: 1\ndata: {data}\nanalysis: {analysis}\n")


def live_view(folder: Path) -> None:
    """Each press adds digits to a number in the plan, and asks for the forms and for the view."""
    write_large_study(folder)
    presses = count(1)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen([*SDSPEC, "app", str(folder), "--no-browser"], stdout=subprocess.PIPE, text=True) as app:
        address = app.stdout.readline().split()[-1]

        def press(name: str, changed: str) -> None:
            text = (folder / name).read_text() + f"\nsampling: {{seed: {next(presses)}}}\n"
            text = text.replace(changed, f"{changed}{next(presses)}")
            for action in ("forms", "view"):
                body = json.dumps({"name": name, "text": text}).encode()
                opener.open(address.replace("/?", f"/do/{action}?"), body).read()

        try:
            small = [(name, "seed: ") for name in ("two-sample.yaml", "effects.yaml", "course-trial.yaml")]
            for name, changed in (*small, *product(LARGE, ("scale: 0.5", "age < 17.5"))):
                ours = median_seconds(partial(press, name, changed))
                check = median_seconds(partial(call, folder, *SDSPEC, "check", name))
                print(
                    f"| {name}, at `{changed}` | {ours:.3f} s | {check:.2f} s | {ours / check:.2f} |",
                    flush=True,
                )
        finally:
            app.terminate()


if __name__ == "__main__":
    chosen({"commands": partial(in_a_study, commands), "live_view": partial(in_a_study, live_view)})
