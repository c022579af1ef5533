"""Whole studies through the app's page, in Chromium."""

import json
import zipfile

import docx
import numpy as np
import pandas
import pyreadstat
import pytest
import yaml
from driving import serving, visiting
from playwright.sync_api import expect
from support import DATA, browser_page, cli, needs_browser, spec_text

import sdspec

pytestmark = needs_browser
ANSWERS = ["Never", "Rarely", "Often", "Always"]


@pytest.fixture
def app(tmp_path):
    with serving(tmp_path / "study") as running:
        yield running


def run_and_verify(user, app, name):
    """Gives the result, and the text of its Word report."""
    page = user.page
    user.step("Run")
    user.press("Run")
    expect(page.frame_locator("iframe").locator("body")).to_contain_text("as registered")
    user.press("Save the report and its result")
    user.audit()
    user.press("Verify it")
    user.press("Verify", page.locator(".card"))
    expect(page.locator(".good")).to_contain_text(f"It is as registered in {name}.lock.json")
    user.audit()
    result = json.loads((app.root / f"{name}-result.json").read_text())
    assert result["registration"]["as_registered"] and result["registration"]["deviations"] == []
    return result, " ".join(p.text for p in docx.Document(app.root / f"{name}-result.docx").paragraphs)


def log_bfs(comparisons):
    return {f"{row['numerator']} vs {row['denominator']}": row["log_bf"] for row in comparisons}


@pytest.mark.slow
def test_a_mixed_anova_from_a_wide_spss_file(app, tmp_path):
    rng = np.random.default_rng(1)
    arm = np.repeat([1, 2], 15)
    person = rng.normal(50, 5, 30)
    wide = {f"mood_{time}": person + rng.normal(i * 3 * (arm == 1), 2) for i, time in enumerate(["pre", "post"])}
    table = pandas.DataFrame({"id": range(30), "arm": arm, "age": [16, 17, *range(20, 48)], **wide})
    pyreadstat.write_sav(table, tmp_path / "trial.sav", variable_value_labels={"arm": {1: "therapy", 2: "waiting"}})
    with visiting(app) as user:
        page = user.page
        user.drop(tmp_path / "trial.sav")
        expect(page.get_by_role("cell", name="therapy").first).to_be_visible()
        user.audit()
        user.press("Next: the design")
        user.audit()
        user.start_plan("Repeated-measures ANOVA", "trial")
        expect(user.field("analysis", "outcome")).to_contain_text("“Outcome” is still empty")
        user.audit()

        user.press("Add: Wide table")
        user.enter("Add to Repeated factors", "time")
        user.enter("Name of the measure", "mood")
        user.enter("Add to Cells", "mood_pre")
        user.drag("mood_post", user.field("data", "gather", "columns"))
        user.enter("time of mood_pre", "pre")
        user.enter("time of mood_post", "post")
        user.audit()
        user.enter("Add to Factors between participants", "arm")
        expect(page.locator(".problem")).to_have_count(0)
        user.enter("Add to Effects under test", "arm:time")

        user.turn_to("Exclusions")
        user.enter("Name of a new rule", "minors")
        rule = user.field("data", "exclude", "minors")
        for label, value in {"Column": "age", "Condition": "is below", "Value": "18"}.items():
            user.enter(label, value, within=rule)
        user.press("Apply", rule)
        expect(rule).to_contain_text(
            "A row is left out if age is below 18. It removes 4 of the 60 rows, with all those of 2"
        )
        user.audit()

        user.turn_to("Priors")
        plot = user.field("analysis", "scale").locator("svg").first
        before = plot.inner_html()
        page.get_by_label("Move the scale").press("ArrowRight")
        user.wait()
        assert plot.inner_html() != before and "scale: 0.56" in page.locator("#text").input_value()
        user.audit()
        user.press("Undo")

        user.turn_to("Hypotheses")
        for name, sign in {"same": "equals", "better": "is greater than"}.items():
            user.state_hypothesis(name, "mood for therapy, post", sign, "mood for waiting, post")
        expect(user.field("hypotheses", "better").locator(".echo")).to_contain_text("higher")
        user.audit()
        for title in ("Columns", "Scales", "Reshaping", "Decision", "Sample size", "File", "Computing"):
            user.turn_to(title)
            user.audit()

        user.step("Lock")
        user.press("Lock the plan")
        expect(page.locator("#prereg")).not_to_be_empty()
        user.audit()
        result, words = run_and_verify(user, app, "trial")
    assert "therapy" in words and "minors" in words
    by_hand = f"""
        sdspec: 1
        data:
          file: {app.root / "trial.sav"}
          gather: {{columns: {{mood_pre: [pre], mood_post: [post]}}, into: mood, by: time}}
          exclude: {{minors: age < 18}}
          levels: {{arm: [therapy, waiting]}}
        analysis: {{kind: repeated-measures, outcome: mood, group: arm, test: ["arm:time"]}}
        hypotheses:
          same: mood[therapy, post] = mood[waiting, post]
          better: mood[therapy, post] > mood[waiting, post]
    """
    assert log_bfs(result["comparisons"]) == log_bfs(sdspec.run(sdspec.loads(by_hand)).to_dict()["comparisons"])


def survey_export(path, count=90):
    """Writes the answers as words, and gives the score and the predictors."""
    rng = np.random.default_rng(2)
    stress, support = rng.normal(0, 1, (2, count)).round(2)
    calm = -0.5 * stress + 0.6 * stress * support
    items = {
        item: np.digitize(sign * calm + rng.normal(0, 0.5, count), [-0.7, 0, 0.7]) + 1
        for item, sign in {"Q1": 1, "Q2": -1, "Q3": 1}.items()
    }
    answers = {item: np.take(ANSWERS, scores - 1) for item, scores in items.items()}
    pandas.DataFrame({"stress": stress, "support": support, **answers}).to_csv(path, index=False)
    return (items["Q1"] + 5 - items["Q2"] + items["Q3"]) / 3, stress, support


def jzs_log_bf(y, predictors):
    """Against the intercept alone (Liang et al., 2008), by quadrature over g. With r² = 1/8, its scale is n r² / 2."""
    from scipy import integrate, stats

    n, p = predictors.shape
    centred = predictors - predictors.mean(axis=0)
    unexplained = np.linalg.lstsq(centred, y - y.mean(), rcond=None)[1][0] / (n * y.var())

    def integrand(log_g):
        g = np.exp(log_g)
        log_factor = (n - 1 - p) / 2 * np.log1p(g) - (n - 1) / 2 * np.log1p(g * unexplained)
        return np.exp(log_factor + stats.invgamma.logpdf(g, 0.5, scale=n / 16) + log_g)

    return np.log(integrate.quad(integrand, -10, 30, points=[2, 5])[0])


@pytest.mark.slow
def test_a_survey_with_a_scale_and_a_moderation_planned_before_its_data(app, tmp_path):
    with visiting(app) as user:
        page = user.page
        user.audit()
        user.press("Plan without data")
        user.start_plan("Linear regression", "survey")
        user.turn_to("Scales")
        user.enter("Name of a new scale", "calm")
        user.enter("Add to Items", "Q1", "Q2", "Q3")
        user.enter("Add to Reversed items", "Q2")
        user.enter("Add to Answers, from the lowest", *ANSWERS)
        user.audit()
        user.turn_to("Analysis")
        user.enter("Outcome", "calm")
        user.enter("Add to Numeric predictors", "stress", "support")
        user.enter("Predictor", "stress")
        user.enter("Moderator", "support")
        user.press("Add the interaction")
        user.enter("Add to Effects under test", "stress:support")
        user.audit()
        user.turn_to("Exclusions")
        user.enter("Rows with a gap", "drop")
        user.turn_to("Decision")
        user.press("Add: Decision rule")
        user.enter("Upper threshold", "6")
        user.enter("Lower threshold", "1/6")
        user.audit()

        user.step("Rehearse")
        user.press("State the assumptions")
        user.press("Add: Sample size plan")
        user.enter("Add to Assumed truth", "standardised(stress:support)")
        user.enter("standardised(stress:support)", "0.5")
        user.enter("A value for Sample sizes", "30", "90")
        user.enter("Simulated studies", "20")
        expect(page.locator(".problem")).to_have_count(0)
        user.audit()
        user.step("Rehearse")
        user.press("Plan the sample size")
        expect(page.frame_locator("iframe").locator("figure").first).to_be_visible()
        user.audit()
        user.press("Rehearse", page.locator(".cards"))
        expect(page.frame_locator("iframe").locator("body")).to_contain_text("no number in it is a result")
        user.press("Save the template")
        assert (app.root / "survey-columns.xlsx").exists()

        user.step("Lock")
        expect(page.locator(".warning")).to_have_count(0)
        user.press("Lock the plan")
        user.step("Data")
        expect(page.get_by_role("row", name="Q2")).to_contain_text("one of “Never”")
        calm, stress, support = survey_export(tmp_path / "export 3.csv")
        user.drop(tmp_path / "export 3.csv")
        expect(page.locator(".good")).to_contain_text("90 rows read")
        expect(page.get_by_role("cell", name="✓ found")).to_have_count(5)
        user.audit()
        result, words = run_and_verify(user, app, "survey")

        user.step("Run")
        page.get_by_label("Include the data files").check()
        user.press("Save a zip for OSF")
    assert "Cronbach" in words
    predictors = np.column_stack([stress, support, (stress - stress.mean()) * (support - support.mean())])
    expected = jzs_log_bf(calm, predictors) - jzs_log_bf(calm, predictors[:, :2])
    assert log_bfs(result["comparisons"]) == {
        "with stress:support vs without stress:support": pytest.approx(expected, abs=1e-6)
    }

    assert set(zipfile.ZipFile(app.root / "survey-osf.zip").namelist()) == {
        "README.md", "survey.yaml", "survey.lock.json", "export 3.csv",
        *(f"survey-result{ending}" for ending in (".json", ".html", ".docx")),
    }  # fmt: skip
    with serving(tmp_path / "colleague") as other, visiting(other) as colleague:
        colleague.drop(app.root / "survey-osf.zip")
        expect(colleague.page.locator(".card")).to_contain_text("with stress:support vs without")
        colleague.press("Verify", colleague.page.locator(".card"))
        expect(colleague.page.locator(".good")).to_contain_text("verifies")


@pytest.mark.slow
def test_a_joined_table_a_second_test_and_a_robustness_check(app):
    with visiting(app) as user:
        page = user.page
        user.drop(DATA / "calm-export.csv")
        user.step("Design")
        user.start_plan("Two-sample t test", "calm")
        user.turn_to("Columns")
        user.enter("Name of a new table", "allocation")
        user.enter("Add to Match rows by", "code")
        user.drop(DATA / "calm-allocation.csv")
        user.step("Plan")
        user.turn_to("Scales")
        page.get_by_label("Computed columns").fill("age = number(Q_age)")
        user.turn_to("Analysis")
        user.enter("Outcome", "age")
        user.enter("Grouping column", "arm")
        user.audit()
        user.press("Set “Rows with a gap” to drop")
        expect(page.locator(".problem")).to_have_count(0)
        user.turn_to("Decision")
        user.enter("Add to Robustness check", "r")
        user.enter("r", "Even steps")
        user.enter("From", "0.5")
        user.enter("To", "1.5")
        user.audit()

        user.press("Add a test")
        page.get_by_label("Name of the new test").fill("earlier study")
        user.enter("Its design", "estimates")
        user.audit()
        user.press("Add it")
        for name, value in {"a": "0.4", "b": "0.1"}.items():
            user.enter("Name of a new estimate", name)
            user.enter(name, value)
        page.get_by_label("Covariance").fill("0.01\n0.003 0.012")
        user.enter("n", "120")
        expect(page.locator(".problem")).to_have_count(0)
        user.audit()
        page.set_viewport_size({"width": 600, "height": 800})
        user.audit()
    tests = yaml.safe_load((app.root / "calm.yaml").read_text())["tests"]
    assert tests["two-sample"]["sensitivity"] == {"r": {"from": 0.5, "to": 1.5, "steps": 10}}
    assert tests["earlier study"]["analysis"]["covariance"] == [[0.01], [0.003, 0.012]]
    assert cli("run", app.root / "calm.yaml").code == 0


def test_typing_in_the_text_and_a_deviation(app, tmp_path):
    level = "<img src=x onerror=alert(1)>"
    table = pandas.read_csv(DATA / "warpbreaks.csv").replace("B", level)
    with pandas.ExcelWriter(tmp_path / "wool.xlsx") as book:
        table.to_excel(book, sheet_name="pilot", index=False)
        table.to_excel(book, sheet_name="main", index=False)
    with visiting(app) as user:
        page, box = user.page, user.page.locator("#text")
        user.drop(tmp_path / "wool.xlsx")
        user.press("Read the sheet “main”")
        expect(page.locator(".card")).to_contain_text("54 rows and 3 columns")
        user.press("Next: the design")
        user.start_plan("Two-sample t test", "wool")
        user.enter("Grouping column", "wool")
        box.press("Control+End")
        box.press_sequentially("  outc")
        expect(page.get_by_role("listbox").get_by_role("option")).to_have_text(["outcome: "])
        user.audit()
        box.press("Enter")
        box.press_sequentially("br")
        box.press("Tab")
        box.press("Enter")
        expect(page.get_by_label("Outcome", exact=True)).to_have_value("breaks")
        expect(page.locator("#live")).to_contain_text(level)
        expect(page.locator("#colours .key", has_text="outcome")).to_have_count(1)

        text, path = box.input_value(), app.root / "wool.yaml"
        box.fill(text.replace("kind: two-sample", "kind: two-sampel"))
        expect(user.field("analysis", "kind")).to_contain_text("Did you mean two-sample?")
        page.get_by_text("Go to line").press("Enter")
        assert "two-sampel" in box.evaluate("box => box.value.slice(box.selectionStart, box.selectionEnd)")

        # Text that has not reached the file outlives a reload, and then meets an edit from outside.
        page.route("**/do/save*", lambda route: route.abort())
        box.fill(text + "# mine\n")
        path.write_text(text + "# theirs\n")
        page.reload()
        expect(box).to_have_value(text + "# mine\n")
        page.unroute("**/do/save*")
        page.locator("#keep-both").press("Enter")
        expect(box).to_have_value(text + "# theirs\n")
        expect(page.locator(".problem")).to_have_count(0)
        assert (app.root / "wool-copy.yaml").read_text().endswith("# mine\n")

        user.step("Lock")
        user.press("Lock the plan")
        assert "is as registered" in page.locator("#prereg").input_value()
        user.step("Plan")
        user.turn_to("Priors")
        user.enter("Scale of the prior", "1")
        expect(page.locator("#live")).to_contain_text("Deviations from the lock")
        user.step("Run")
        assert "differs from its lock" in app.ask("run", name="wool.yaml").cause
        page.locator("#reason").fill("a reviewer asked")
        page.locator("#reason").press("Enter")
        expect(page.frame_locator("iframe").locator("body")).to_contain_text("a reviewer asked")
        user.press("Save the report and its result")
    assert cli("verify", app.root / "wool-result.json").code == 0
    assert "<img src=x" not in (app.root / "wool-result.html").read_text()


@pytest.mark.slow
def test_each_tab_keeps_its_own_result_and_its_own_draft(app):
    expect.set_options(timeout=120_000)
    for name in ("left", "right"):
        (app.root / f"{name}.yaml").write_text(spec_text(title=name))
    with browser_page(1280) as page:
        context = page.context.browser.new_context()
        left, right = context.new_page(), context.new_page()
        for tab, name in ((left, "left"), (right, "right")):
            # The answer on the last run, which the step asks for as it opens, arrives only after Run is pressed.
            held = []
            tab.route("**/do/status*", lambda route, _, held=held: held.append((route, route.fetch())), times=1)
            tab.goto(f"{app.address}#step=run&plan={name}.yaml")
            while not held:
                tab.wait_for_timeout(50)
            tab.locator("#go").click()
            tab.wait_for_timeout(200)
            ((route, stale),) = held
            route.fulfill(response=stale)
            expect(tab.frame_locator("iframe").locator("h1")).to_have_text(name)
        left.get_by_text("Save the report and its result").click()
        expect(left.locator(".good")).to_contain_text("left-result.json")
        assert json.loads((app.root / "left-result.json").read_text())["title"] == "left"
        assert not list(app.root.glob("right-result*"))

        right.locator("#specs").select_option("left.yaml")
        expect(right.locator("#text")).to_have_value(text := spec_text(title="left"))
        left.get_by_role("button", name="3 Plan").click()
        left.route("**/do/save*", lambda route: route.abort())
        left.locator("#text").fill(text + "# mine\n")
        right.locator("#text").fill(text + "# theirs\n")
        expect(right.locator("#saved")).to_contain_text("saved in")
        left.reload()
        expect(left.locator("#text")).to_have_value(text + "# mine\n")
