import re
import unicodedata
from html.parser import HTMLParser
from pathlib import Path

import docx
import matplotlib
import numpy as np
import pytest
from scipy import integrate
from support import ANOVA, DATA, SLEEP, SPECS, browser_page, cli, make, needs_browser, spec_text

from sdspec.data.steps.preparing import prepare
from sdspec.inference.analysis import analyse
from sdspec.maths.numerics import numerics
from sdspec.reports.figures.prior_curves import prior_density
from sdspec.reports.formats.terminal import table_lines
from sdspec.reports.text import wording
from sdspec.reports.text.tables import TextTable

TITLE, LEVEL = "<script>document.write('run')</script> & $x^$ [red]", "<img src=x onerror=alert(1)>"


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


@needs_browser
def test_the_report_in_a_browser(hostile):
    options = ["--data", DATA / "warpbreaks.csv", "--outcome", "breaks", "--group", "wool"]
    assert cli("new", "two-sample", *options).code == 0
    for spec in ("plan.yaml", "two-sample.yaml", SPECS / "effects.yaml"):
        assert cli("run", spec, "--report", f"{Path(spec).stem}.html").code == 0
    with browser_page(390) as page:
        for name in ("effects", "two-sample", "plan"):
            page.goto((hostile / f"{name}.html").as_uri())
            pages = len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4")))
            assert 1 <= pages <= (3 if name == "two-sample" else 5)
            assert "`" not in page.inner_text("body") and "importance" not in page.inner_text("body")
            page.click("summary")
            assert page.evaluate("document.documentElement.scrollWidth") == 390
        text = page.inner_text("body")
        assert all(
            own in text for own in (TITLE, LEVEL, "=<b>H1</b>: unconstrained", "Sensitivity analysis", "Provenance")
        )
        assert page.locator("script, b, link").count() == 0
        assert page.locator("img").count() == page.locator("img[src^='data:image/svg+xml;']").count() == 3


def test_the_word_report_holds_the_same_text_in_real_tables(hostile):
    assert cli("run", "plan.yaml", "--report", "report.html", "--report", "report.DOCX").code == 0
    document, page = docx.Document(hostile / "report.DOCX"), Page((hostile / "report.html").read_text(encoding="utf-8"))
    tags = [tag for tag, _ in page.tags]
    assert (len(document.tables), len(document.inline_shapes)) == (tags.count("table"), tags.count("img"))
    assert document.paragraphs[0].text == TITLE and LEVEL in [row.cells[1].text for row in document.tables[0].rows]
    assert all(part.text.removeprefix("Note. ").replace("\u00a0", " ") in page.text for part in document.paragraphs)
    assert "holds a web page" in cli("run", "plan.yaml", "--report", "report.pdf").err


def test_labels_in_any_script_stay_text_in_a_figure(folder):
    data = {"values": {"y": SLEEP, "g": ["対照", "実験"] * 5}}
    (folder / "plan.yaml").write_text(
        spec_text(ANOVA, data=data, likelihood="y ~ Normal(mu + sigma * e[g], sigma)", focal="e[g] ~ Contrasts(1)"),
        "utf-8",
    )
    assert cli("run", "plan.yaml", "--plots", "figures").code == 0
    assert ">対照</text>" in (folder / "figures" / "data-1.svg").read_text(encoding="utf-8")


def test_users_text_stays_text_in_the_terminal_and_in_csv(hostile):
    assert TITLE in cli("run", "plan.yaml").out
    assert cli("sensitivity", "plan.yaml", "--csv", "grid.csv").code == 0
    assert (hostile / "grid.csv").read_text().splitlines()[1].startswith("0.5,'=<b>H1</b>,H0,1.360")
    assert "\\<script\\>" in cli("prereg", "plan.yaml").out


@pytest.mark.parametrize(("kind", "start"), [("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_plots_in_each_format(folder, kind, start):
    assert cli("run", SPECS / "regression.yaml", "--plots", "figures", "--plot-format", kind).code == 0
    files = sorted((folder / "figures").iterdir())
    assert [file.stem for file in files] == ["data-1", "effects", "posterior-1", "posterior-2", "posterior-3"]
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


@pytest.mark.parametrize("width", [30, 44, 200])
def test_a_table_fits_its_terminal_and_breaks_no_number(width):
    rows = [["実験群 の 平均 値", "the mean of breaks is higher", "[-1.25, 0.67]"], ["b", "x" * 50, "1"]]
    header, (rule, *body) = table_lines(TextTable(["Name", "Says", "Interval"], rows, (2,)), width)
    cells = [sum(1 + (unicodedata.east_asian_width(own) == "W") for own in line) for line in (*header, *body)]
    assert max(cells) == len(rule) == cells[len(header)] <= width and body[0].endswith("[-1.25, 0.67]")
    assert sorted("".join("".join(body).split())) == sorted("".join("".join(map("".join, rows)).split()))
