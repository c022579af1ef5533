"""Draws the guide's pictures again, from its own examples. It needs Chromium.

usage: python docs/pictures/drawing.py
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
sys.path += [str(ROOT / "tests"), str(ROOT / "tests" / "ui")]
CALM_DATA = "--data data/calm-export.csv --data allocation=data/calm-allocation.csv"
PLOTS = {
    "first-study": ("run wool.yaml", {"wool": "posterior-1"}),
    "anova": ("run breaks.yaml", {"breaks": "interaction-1"}),
    "repeated-measures": ("run puzzles.yaml", {"puzzles": "interaction-1"}),
    "regression": ("run office.yaml", {"office": "interaction-1"}),
    "mixed-model": ("run trials.yaml", {"trials": "posterior-1"}),
    "ratings": ("run item.yaml", {"item": "data-1"}),
    "meta-analysis": ("run bem.yaml", {"bem": "forest"}),
    "survey": (f"run calm.yaml {CALM_DATA}", {"calm": "data-1"}),
    "raw-files": ("run stroop.yaml --data data/stroop", {"stroop": "data-1"}),
    "several-tests": ("run trial.yaml", {"trial": "wellbeing-data-1"}),
    "sample-size": ("design size.yaml", {"size": "design"}),
    "robustness": ("run gain.yaml", {"gain-region": "sensitivity-region", "gain-sequential": "sequential"}),
}
"""By page: the command, and each picture's name among its plots."""


def plots() -> None:
    from manual import follow
    from support import cli

    for page, (command, pictures) in PLOTS.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            follow(HERE.parent / "guide" / f"{page}.md")
            cli(*command.split(), "--plots", "plots")
            for picture, plot in pictures.items():
                shutil.copy(f"plots/{plot}.svg", HERE / f"{picture}.svg")


def report() -> None:
    from manual import follow
    from support import browser_page

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), browser_page(900) as page:
        follow(HERE.parent / "guide" / "sharing.md")
        page.goto(Path("mill.html").resolve().as_uri())
        page.screenshot(path=HERE / "report.png")


def app() -> None:
    from driving import serving, visiting

    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "specs" / "data", Path(folder, "specs", "data"))
        with serving(Path(folder, "specs")) as running, visiting(running) as user:
            user.enter("Data in the folder", "data/warpbreaks.csv")
            user.page.screenshot(path=HERE / "app-data.png")
            user.step("Design")
            user.start_plan("Two-sample t test", "wool")
            user.enter("Outcome", "breaks")
            user.enter("Grouping column", "wool")
            user.turn_to("Hypotheses")
            for name, relation in {"same": "equals", "more": "is greater than"}.items():
                user.state_hypothesis(name, "breaks for A", relation, "breaks for B")
            user.page.evaluate("document.activeElement.blur(); document.getElementById('form').scrollTop = 0")
            user.page.screenshot(path=HERE / "app-plan.png")
            user.step("Lock")
            user.press("Lock the plan")
            user.step("Run")
            user.press("Run")
            user.page.frame_locator("iframe").locator("h1").wait_for()
            user.page.screenshot(path=HERE / "app-run.png")


if __name__ == "__main__":
    plots()
    report()
    app()
