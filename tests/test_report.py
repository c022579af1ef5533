import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from scipy import integrate
from support import ANOVA, DATA, SPECS, cli, make, spec_text

from sdspec.analysis import analyse
from sdspec.data.preparing import prepare
from sdspec.numerics import numerics
from sdspec.reports import wording
from sdspec.reports.posterior_plots import prior_density

TITLE, LEVEL = "<script>document.write('run')</script> & $x^$ [red]", "<img src=x onerror=alert(1)>"
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def hostile(folder):
    (folder / "data.csv").write_text((DATA / "plants.csv").read_text().replace("trt1", LEVEL))
    claims = {"H0": "e = 0", "=<b>H1</b>": "unconstrained"}
    study = {"constants": {"r": 0.5}, "focal": "e[group] ~ Contrasts(r)", "sensitivity": {"r": [0.5, 1]}}
    (folder / "plan.yaml").write_text(spec_text(ANOVA, title=TITLE, data="data.csv", hypotheses=claims, **study))
    return folder


@pytest.mark.skipif(BROWSER is None and not os.environ.get("CI"), reason="needs Chromium")
def test_the_report_in_a_browser(hostile):
    assert cli("run", "plan.yaml", "--report", "report.html").code == 0
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)

    def browse(action):
        command = [
            BROWSER,
            *flags,
            f"--user-data-dir={hostile / 'profile'}",
            action,
            (hostile / "report.html").as_uri(),
        ]
        return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout

    page = Page(browse("--dump-dom"))
    assert all(
        text in page.text
        for text in (
            TITLE,
            f"e[{LEVEL}]",
            "Moderate evidence for =<b>H1</b>",
            "Methods",
            "Sensitivity analysis",
            "Provenance",
        )
    )
    assert not {"script", "b", "link"} & {tag for tag, _ in page.tags}
    assert [attributes["src"][:19] for tag, attributes in page.tags if tag == "img"] == ["data:image/svg+xml;"] * 2
    browse("--print-to-pdf=report.pdf")
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", (hostile / "report.pdf").read_bytes())) <= 5


def test_users_text_stays_text_in_the_terminal_and_in_csv(hostile):
    assert TITLE in cli("run", "plan.yaml").out
    assert cli("sensitivity", "plan.yaml", "--csv", "grid.csv").code == 0
    assert (hostile / "grid.csv").read_text().splitlines()[1].startswith("0.5,'=<b>H1</b>,H0,1.360")
    assert "\\<script\\>" in cli("prereg", "plan.yaml").out


@pytest.mark.parametrize(("kind", "start"), [("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_plots_in_each_format(folder, kind, start):
    assert cli("run", SPECS / "regression.yaml", "--plots", "figures", "--plot-format", kind).code == 0
    files = sorted((folder / "figures").iterdir())
    assert [file.stem for file in files] == ["effects", "posterior-1", "posterior-2", "posterior-3"]
    assert all(file.read_bytes().startswith(start) for file in files)


@pytest.mark.parametrize("changes", [{}, {"estimator": "cmde"}])
def test_the_two_ordinates_give_the_bayes_factor(changes):
    spec, grid = make(**changes), np.linspace(-2, 4, 601)
    analysis = analyse(spec, prepare(spec))
    with numerics():
        after, before = (
            analysis.posterior.density("delta", grid),
            prior_density(analysis.problem.main.declared, "delta", grid),
        )
    assert integrate.trapezoid(after, grid) == pytest.approx(1, abs=1e-3)
    # The sampled curve averages some 2,000 conditional densities whose relative sd is near 1.
    assert before[200] / after[200] == pytest.approx(analysis.comparisons[0].bf, rel=0.12 if changes else 1e-6)


@pytest.mark.parametrize(
    ("bf", "shown", "band"),
    [
        (2.479, "2.48", "anecdotal"),
        (0.2, "0.200", "moderate"),
        (29.9, "29.9", "strong"),
        (1 / 31, "0.0323", "very strong"),
        (1234.5, "1,234", "extreme"),
        (9.999e9, "1.00e+10", "extreme"),
    ],
)
def test_wording(bf, shown, band):
    assert (wording.factor(np.log(bf) - 1e-12), wording.band(np.log(bf))) == (shown, band)


def test_a_users_own_matplotlib_settings_do_no_harm(folder):
    (folder / "plan.yaml").write_text(spec_text())
    with matplotlib.rc_context({"text.usetex": True, "axes.formatter.use_mathtext": True}):
        assert cli("run", "plan.yaml", "--plots", "figures").code == 0
    assert "mathdefault" not in (folder / "figures" / "posterior-1.svg").read_text()
