"""Following a page of the manual as its reader would."""

import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

import yaml
from support import ROOT, SPECS, cli, spec_text

import sdspec
from sdspec.data.formulas.usage import awaits_table
from sdspec.spec import documents

GUIDE = sorted((ROOT / "docs" / "guide").glob("*.md"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *GUIDE]


def awaits_data(path):
    return any(map(awaits_table, documents.tests_of(sdspec.load(path))))


def follow(page):
    """In the working directory. In the guide and the README, a block of text is output of the command above it."""
    shutil.copytree(SPECS, Path.cwd(), dirs_exist_ok=True)
    shown = None
    for kind, body in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M):
        if kind == "yaml":
            _try_plan(body)
        elif kind == "python":
            exec(body, {})
        elif kind == "r" and (shutil.which("Rscript") or os.environ.get("CI")):
            Path("example.R").write_text(body, encoding="utf-8")
            path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
            subprocess.run(["Rscript", "example.R"], env=os.environ | {"PATH": path}, check=True)
        elif kind == "sh":
            shown = _run_commands(body)
        elif kind == "text" and shown and (page in GUIDE or page.stem == "README"):
            absent = [line for line in body.splitlines() if " ".join(line.split()) not in shown]
            assert not absent, f"{absent} is not in: {shown}"


def _try_plan(body):
    """One that starts with its file's name is saved under it, for the page's commands to run."""
    if named := re.match(r"# (\S+\.yaml)\n", body):
        Path(named[1]).write_text(body, encoding="utf-8")
        return
    whole = body if body.startswith("sdspec:") else spec_text(**yaml.safe_load(body))
    Path("example.yaml").write_text(whole, encoding="utf-8")
    studies = re.findall(r"^(sensitivity|sequential|design):", whole, re.M)
    for command in ("check" if awaits_data("example.yaml") else "run", *studies):
        done = cli(command, "example.yaml")
        assert done.code == 0, done.err


def _run_commands(body):
    """Gives the last one's output."""
    lines = body.replace("uv run sdspec run specs/", "sdspec run ").splitlines()
    runs = [cli(*shlex.split(line.split(" > ")[0], comments=True)[1:]) for line in lines if line.startswith("sdspec ")]
    assert all(done.code == 0 for done in runs), [done.err for done in runs]
    return " ".join(runs[-1].out.split()) if runs else None
