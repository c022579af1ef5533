"""How long a user waits: short commands beside Rscript with BayesFactor, and the app's live view beside `check`.

usage: python benchmarks/responsiveness.py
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
from pathlib import Path

from shared import SPECS, timed

SDSPEC, REPEATS, ROUNDS = [sys.executable, "-m", "sdspec"], 5, 21
COMMANDS = {
    "`run`, t test": "run two-sample.yaml",
    "`check`, t test": "check two-sample.yaml",
    "`run`, one-way ANOVA": "run one-way.yaml",
    "`run`, t test with an informed prior": "run informed-t.yaml",
}
IN_R = (
    "suppressMessages(library(BayesFactor)); ttestBF(formula = breaks ~ wool, data = read.csv('data/warpbreaks.csv'))"
)


def median_seconds(work: Callable[[], object]) -> float:
    work()
    return statistics.median(timed(work)[0] for _ in range(REPEATS))


def main(folder: Path) -> None:
    def call(*words: str) -> None:
        subprocess.run(words, cwd=folder, check=True, capture_output=True)

    shutil.copytree(SPECS, folder, dirs_exist_ok=True)
    call(*SDSPEC, "new", "two-sample", "--data", "data/warpbreaks.csv", "--outcome", "breaks", "--group", "wool")
    call(
        *SDSPEC,
        "new",
        "anova",
        "--data",
        "data/plants.csv",
        "--outcome",
        "weight",
        "--group",
        "group",
        "-o",
        "one-way.yaml",
    )
    works = {"peer": partial(call, "Rscript", "-e", IN_R)}
    works |= {work: partial(call, *SDSPEC, *words.split()) for work, words in COMMANDS.items()}
    # In turns, so that a busy moment of the machine falls on all alike. The first round fills the caches.
    rounds = [{work: timed(run)[0] for work, run in works.items()} for _ in range(1 + ROUNDS)][1:]
    peer, *times = (statistics.median(own[work] for own in rounds) for work in works)
    print("| Work | Time | Peer | Share of its time |\n| --- | --- | --- | --- |")
    for work, ours in zip(COMMANDS, times, strict=True):
        print(f"| {work} | {ours:.2f} s | Rscript with BayesFactor, {peer:.2f} s | {ours / peer:.2f} |")
    with subprocess.Popen([*SDSPEC, "app", str(folder), "--no-browser"], stdout=subprocess.PIPE, text=True) as app:
        address = app.stdout.readline().split()[-1].replace("/?", "/do/view?")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            for name in ("two-sample.yaml", "effects.yaml", "flanker.yaml", "course-trial.yaml"):
                body = json.dumps({"name": name, "text": (folder / name).read_text()}).encode()
                ours = median_seconds(lambda body=body: opener.open(address, body).read())
                check = median_seconds(lambda name=name: call(*SDSPEC, "check", name))
                print(f"| Live view, {name} | {ours:.3f} s | `check`, {check:.2f} s | {ours / check:.2f} |")
        finally:
            app.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
