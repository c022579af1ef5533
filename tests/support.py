"""Building specs, running them, and comparing with a tolerance that comes from the errors."""

import contextlib
import io
import json
import math
import os
import shutil
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import yaml

import sdspec
from sdspec.data.steps.preparing import prepare
from sdspec.model.problem import compile_problem
from sdspec.ui.cli import streams
from sdspec.ui.cli.main import main

ROOT = Path(__file__).parent.parent
SPECS, DATA = ROOT / "specs", ROOT / "specs" / "data"
SLEEP = [0.7, -1.1, -0.2, 1.2, 0.1, 3.4, 3.7, 0.8, 1.8, 2.0]
T_TEST = {
    "data": {"values": {"y": SLEEP}},
    "likelihood": "y ~ Normal(delta * sigma, sigma)",
    "focal": "delta ~ Cauchy(0, 1)",
    "nuisance": "sigma ~ Jeffreys()",
    "hypotheses": {"H0": "delta = 0", "H1": "unconstrained"},
}
ANOVA = {
    "data": str(DATA / "plants.csv"),
    "likelihood": "weight ~ Normal(mu + sigma * e[group], sigma)",
    "focal": "e[group] ~ Contrasts(0.5)",
    "nuisance": ["mu ~ Flat()", "sigma ~ Jeffreys()"],
    "hypotheses": {"H0": "e = 0", "H1": "unconstrained"},
}


def spec_text(base=T_TEST, **changes):
    fields = {"sdspec": 1, **base, **changes}
    plain = json.loads(json.dumps({k: v for k, v in fields.items() if v is not None}, default=lambda v: v.tolist()))
    return yaml.safe_dump(plain, sort_keys=False, allow_unicode=True, width=10**6, default_flow_style=None)


def make(base=T_TEST, **changes):
    return sdspec.loads(spec_text(base, **changes))


def run(base=T_TEST, table=None, seed=None, **changes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return sdspec.run(make(base, **changes), table, seed=seed).comparisons


def problem(base=T_TEST, table=None, **changes):
    spec = make(base, **changes)
    return compile_problem(spec, prepare(spec, table))


def refusal(base=T_TEST, table=None, **changes):
    with pytest.raises(sdspec.SpecError) as caught:
        run(base, table, **changes)
    return str(caught.value)


def agrees(comparison, right, error=1e-7):
    """Within four standard errors, counting the reference's own."""
    assert comparison.trusted, comparison.warnings
    assert comparison.error <= 0.01
    assert abs(comparison.log_bf - right) <= 4 * math.hypot(comparison.error, error), (comparison, right, error)


def table_of(name):
    return np.genfromtxt(DATA / name, delimiter=",", names=True, dtype=None, encoding="utf-8")


def cli(*arguments):
    """The command line, in this process."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch.object(sys, "argv", ["sdspec", *map(str, arguments)]),
        mock.patch.object(sys, "unraisablehook"),
        # Lines of progress would depend on the machine's speed.
        mock.patch.object(streams, "_SECONDS_TO_FIRST_LINE", threading.TIMEOUT_MAX),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue(), json=lambda: strict_json(out.getvalue()))


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def process(*arguments, prelude="", **environment):
    """`prelude` is code to run in the process first."""
    start = ["-c", f"{prelude}\nfrom sdspec.ui.cli.main import main\nmain()"] if prelude else ["-m", "sdspec"]
    command = [sys.executable, *start, *map(str, arguments)]
    return subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def finished(child):
    out, err = child.communicate(timeout=300)
    return SimpleNamespace(code=child.returncode, out=out, err=err, json=lambda: strict_json(out))


def seen(base=T_TEST, table=None, **changes):
    """The dataset in use, and its columns as lists."""
    dataset = prepare(make(base, **changes), table)
    columns = {
        name: own.numbers.tolist() if own.is_numeric() else [own.levels.names[code] for code in own.levels.codes]
        for name, own in dataset.columns.items()
    }
    return SimpleNamespace(dataset=dataset, columns=columns, warnings=" ".join(dataset.warnings))


def log_mean(logs):
    weights = np.exp(logs - logs.max())
    return logs.max() + math.log(weights.mean()), weights.std() / weights.mean() / math.sqrt(len(logs))


def by_simulation(above, below):
    (first, first_error), (second, second_error) = log_mean(above), log_mean(below)
    return first - second, math.hypot(first_error, second_error)


BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
needs_browser = pytest.mark.skipif(BROWSER is None and not os.environ.get("CI"), reason="needs Chromium")


@contextlib.contextmanager
def browser_page(width):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER)
        yield browser.new_page(viewport={"width": width, "height": 800})
        browser.close()
