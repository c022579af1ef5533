"""What the outputs say about a study. A wrong direction in words is as bad as a wrong number."""

import math
import re

import numpy as np
import pytest
from support import ANOVA, DATA, SLEEP, SPECS, T_TEST, cli, make, problem, refusal, spec_text, table_of

import sdspec
from sdspec.inference.analysis import analyse
from sdspec.maths.numerics import numerics
from sdspec.reports.meaning.claims import clause, overlapping
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.symbols import symbol
from sdspec.reports.text import describing, predictive
from sdspec.reports.text.estimates import estimates
from sdspec.workflow.registration.canonical import digest, plan_of

TABLE = {"y": SLEEP, "z": SLEEP[::-1], "g": ["drug", "placebo"] * 5, "k": list("abcabcabca"), "x": list(range(10))}
DRUG = "is higher when g is “drug” than when it is “placebo”"
PLACEBO = "is higher when g is “placebo” than when it is “drug”"


def said(location, where="delta > 0", outcome="y", **changes):
    others = [f"{name} ~ Normal(0, 1)" for name in ("mu", "b") if re.search(rf"\b{name}\b", location)]
    fields = {
        "data": None, "likelihood": f"{outcome} ~ Normal({location}, sigma)",
        "nuisance": [*others, "sigma ~ Jeffreys()"],
        "hypotheses": {"H0": "delta = 0", "H": where},
    }  # fmt: skip
    return clause(Glossary(problem(T_TEST, TABLE, **fields | changes)), "H").text


@pytest.mark.parametrize(
    ("location", "words"),
    [
        ('mu + delta * sigma * (g == "drug")', DRUG),
        ('mu - delta * sigma * (g == "drug")', PLACEBO),
        ('mu + sigma * delta * (0.5 - (g == "drug"))', PLACEBO),
        ('mu - (b * x - delta * (g != "drug") / -2)', f"{DRUG}, other things being equal"),
        ('mu + delta * (g == "drug") + b * x * (g == "drug")', f"{DRUG}, apart from its interactions"),
        ('mu + delta * (k != "c")', "is higher when k is “a” or “b” than when it is “c”"),
        ("mu + delta * (x - mean(x)) / sd(x)", "rises with x"),
        ("mu + delta * (3 - x)", "falls with x"),
        ("mu + delta * (x - 4)^2", "rises with `(x - 4)^2`"),
        ("delta * sigma", "is higher than 0"),
    ],
)
def test_the_direction_is_read_from_the_model(location, words):
    assert said(location) == said(location, "0 < delta") == said(location, "not delta < 0") == f"the mean of y {words}"


@pytest.mark.parametrize(
    "location",
    [
        "-delta * sigma", "1 + delta", "mu + delta * b * x", "mu + delta * x + delta * (x > 3)", "mu + delta^2 * x",
        "mu + delta * x + b * x^2", "mu + delta * x + x", "mu + delta * x - exp(b * x)",
        'mu + delta * (k == "b") + b * (k == "c")', 'mu + delta * x * (g == "drug")', "mu + x / exp(delta)",
    ],
)  # fmt: skip
def test_where_the_model_leaves_doubt_no_direction_is_claimed(location):
    assert said(location).endswith(" is above 0") and "mean of y" not in said(location)


def test_differences_levels_and_other_laws():
    assert said("delta * sigma", outcome="z - y") == "the mean of z is higher than the mean of y"
    assert said("delta * sigma", "delta < 0", "y - 3") == "the mean of y is lower than 3"
    rate = {"likelihood": 'x + 1 ~ Exponential(exp(delta * (g == "drug")))', "nuisance": None}
    assert said("", **rate) == "delta is above 0"
    claims = {"H0": "e = 0", "up": "e[ctrl] < e[trt2]", "same": "e[ctrl] = e[trt1] = e[trt2]"}
    glossary = Glossary(problem(ANOVA, hypotheses=claims))
    assert [clause(glossary, name).text for name in claims] == [
        "there is no effect of group on weight",
        "the mean of weight is lower when group is “ctrl” than when it is “trt2”",
        "the mean of weight is the same for the group levels “ctrl”, “trt1” and “trt2”",
    ]


def test_evidence_for_a_null_names_a_one_sided_rival(folder):
    (folder / "plan.yaml").write_text(spec_text(hypotheses={"H0": "delta = 0", "less": "delta < 0"}))
    out = cli("run", "plan.yaml").out
    assert "evidence that the mean of y is equal to 0, rather than lower." in out and "exact" not in out
    assert "exact" in cli("run", "plan.yaml", "--verbose").out


def test_the_symbols_are_jasps():
    claims = {
        "none": "delta = 0",
        "any": "unconstrained",
        "up": "delta > 0",
        "down": "0 > delta",
        "wide": "abs(delta) > 1",
        "turned": "-delta < 0",
        "far": "delta > 1",
    }
    glossary = Glossary(problem(hypotheses=claims))
    pairs = [("any", "none"), ("none", "any"), ("up", "none"), ("none", "down"), ("wide", "none"), ("up", "any")]
    assert [symbol(glossary, *pair) for pair in pairs] == ["BF₁₀", "BF₀₁", "BF₊₀", "BF₀₋", "BF", "BF"]
    assert symbol(glossary, "turned", "none") == symbol(glossary, "far", "none") == "BF"


@pytest.mark.parametrize(
    ("claims", "overlap"),
    [
        (["delta = 0", "unconstrained"], False),
        (["delta = 0", "delta > 0", "delta < 0"], False),
        (["delta = 0", "delta = 1", "abs(delta) < 1", "abs(delta) >= 1"], False),
        (["delta = 0", "unconstrained", "delta > 0"], True),
        (["delta > 0", "delta < 0.1"], True),
        (["delta = 0", "2 * delta = 0"], True),
    ],
)
def test_probabilities_show_only_across_hypotheses_that_do_not_overlap(folder, claims, overlap):
    hypotheses = {f"H{i}": own for i, own in enumerate(claims)}
    assert overlapping(problem(hypotheses=hypotheses)) == overlap
    for odds in (None, dict.fromkeys(hypotheses, 1)):
        (folder / "plan.yaml").write_text(spec_text(hypotheses=hypotheses, prior_odds=odds))
        assert ("Probability" in cli("run", "plan.yaml").out) == (bool(odds) or not overlap)


def test_labels_are_shown_and_stay_outside_the_hash(folder):
    claims = {"H0": {"where": "delta = 0", "label": "the drug does nothing"}, "H1": "unconstrained"}
    labelled = {"hypotheses": claims, "labels": {"y": "hours gained", "delta": "the benefit"}, "label": "Does it work?"}
    assert digest(plan_of(make(**labelled))) == digest(plan_of(make()))
    (folder / "plan.yaml").write_text(spec_text(tests={"sleep": labelled}))
    for command in ("run", "prereg"):
        out = cli(command, "plan.yaml").out.lower()
        assert all(
            own in out for own in ("the drug does nothing", "mean of hours gained", "the benefit", "does it work?")
        )
    assert "Did you mean `delta`" in refusal(labels={"detla": "a slip"})


def test_descriptives_and_effects_in_the_outcomes_units():
    wool = table_of("warpbreaks.csv")
    a, b = (wool["breaks"][np.char.strip(wool["wool"], '"') == level] for level in "AB")
    found = analyse(
        make(
            data=str(DATA / "warpbreaks.csv"), focal="delta ~ Normal(0, 1000)", nuisance=ANOVA["nuisance"],
            likelihood='breaks ~ Normal(mu - 2 * delta * sigma * (wool == "A"), sigma)',
        )
    )  # fmt: skip
    with numerics():
        glossary = Glossary(found.problem)
        (table,), raw = (
            describing.descriptives(glossary, describing.observed_outcomes(glossary)),
            estimates(found, glossary)[1],
        )
    assert table.rows[0] == ["breaks", "A", "27", f"{a.mean():.1f}", f"{a.std(ddof=1):.1f}", f"{np.median(a):.1f}"]
    # Under so wide a prior the posterior is centred on the sample's difference. It is shown to one decimal.
    assert raw.noun == "the difference in breaks (wool B − wool A)"
    assert float(raw.median) == pytest.approx(b.mean() - a.mean(), abs=0.05 + 4 * 1.25 * 3.6 / 16_384**0.5)


def misfits(values, **changes):
    found = analyse(make(ANOVA, data={"values": values}, **changes))
    with numerics():
        (own,) = predictive.predictions(found, describing.observed_outcomes(Glossary(found.problem)))
    return {feature.name for feature in own.features if feature.stands_out}


def test_the_predictive_check_finds_misfit_and_is_otherwise_quiet():
    rng, group = np.random.default_rng(0), ["a", "b"] * 40
    assert "skewness" in misfits({"weight": rng.lognormal(size=80), "group": group})
    assert "equality of variances" in misfits({"weight": rng.normal(size=80) * ([1, 4] * 40), "group": group})
    # Five features at 1% each: at most 5% of sound data sets stand out.
    alarms = sum(bool(misfits({"weight": rng.normal(size=80), "group": group})) for _ in range(20))
    assert alarms <= 20 * 0.05 + 3 * math.sqrt(20 * 0.05 * 0.95)


PLAN = """sdspec: 1
data: {values: {y: [1, 3, 2, 5], g: [drug, placebo, drug, placebo]}}
constants: {r: 0.707}
likelihood: y ~ Normal(mu + delta * sigma * (g == "drug"), sigma)
focal: delta ~ Cauchy(0, r)
nuisance: [mu ~ Flat(), sigma ~ Jeffreys()]
hypotheses:
  H0: delta = 0
  H1: delta > 0
"""


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (PLAN.replace("H1: ", "H1:"), 9, "Write `H1: `"),
        (PLAN.replace("H0: ", "H0:").replace("H1: ", "H1:"), 8, "a space is missing"),
        (PLAN.replace("r: ", "r:"), 3, "Write `r: `"),
        (PLAN.replace("{r: 0.707}", "\n  r:0.707"), 4, "a space is missing"),
        (re.sub("data:.*", lambda _: r'data: "C:\Users\me\data.csv"', PLAN), 2, "with / in place"),
        (re.sub("data:.*", lambda _: r'data: "raw\new.csv"', PLAN), 2, "with / in place"),
        (PLAN.replace("focal", "prior"), 5, "Priors go under `focal`"),
        (PLAN.replace("delta > 0", "drug > placebo"), 9, "`drug` is a level of `g`, not a parameter"),
        (f"```yaml\n{PLAN}```\n", 1, "Markdown fence"),
        (f"{PLAN}```\n", 10, "Markdown fence"),
        (PLAN.replace("Cauchy", "Couchy") + 'title: "a:b, c:d"\n', 5, "unknown law"),
    ],
)
def test_a_slip_is_named_at_its_line(folder, text, line, words):
    (folder / "plan.yaml").write_text(text)
    done = cli("check", "plan.yaml")
    assert done.code == 2 and done.err.startswith(f"plan.yaml:{line}:") and words in done.err


def test_levels_in_a_hypothesis_are_shown_their_parameter():
    assert "Write `e[trt1] > e[ctrl]`" in refusal(ANOVA, hypotheses={"H0": "e = 0", "H1": "trt1 > ctrl"})


@pytest.mark.parametrize(
    ("form", "heading"), [("osf", "Analysis plan: Data exclusion"), ("aspredicted", "7. Sample size")]
)
def test_a_registrys_form_loses_nothing_of_the_plan(form, heading):
    plain, formed = (cli("prereg", SPECS / "course-trial.yaml", *more).out for more in ((), ("--form", form)))
    body = plain[plain.index("## Sampling plan") :]
    assert f"## {heading}" in formed and all(own in formed for own in body.splitlines() if not own.startswith("#"))
    assert "will model stress" in formed and "(exploratory)" in formed


def test_python_reaches_what_the_command_line_does(folder):
    (folder / "d.csv").write_text("y\n" + "\n".join(map(str, SLEEP)))
    study = {"sensitivity": {"r": [0.5, 1]}, "sequential": {"start": 8, "stopping": False}}
    study |= {"design": {"truth": {"delta": 1, "sigma": 1}, "n": [10], "replicates": 50}}
    study |= {"decision": {"above": 3, "below": 0.3}, "constants": {"r": 1}, "focal": "delta ~ Cauchy(0, r)"}
    (folder / "plan.yaml").write_text(spec_text(data="d.csv", **study))
    for name in ("run", "sensitivity", "sequential", "design"):
        found = getattr(sdspec, name)("plan.yaml", constants={"r": 0.5})
        assert found.to_dict() == cli(name, "plan.yaml", "--set", "r=0.5", "--json").json()
        assert found.registration is None and "\n" in repr(found) and "<table>" in found._repr_html_()
    doubled = {"y": SLEEP * 2}
    grid, whole = sdspec.sensitivity("plan.yaml", doubled).to_frame(), sdspec.run("plan.yaml", doubled)
    looks = sdspec.sequential("plan.yaml", doubled).to_frame()
    assert grid.log_bf[1] == whole.comparisons[0].log_bf == pytest.approx(looks.log_bf.iloc[-1]) and len(looks) == 13
    assert whole.posterior == whole.to_dict()["posterior"] and whole.to_dict()["data"]["file"] is None

    cli("lock", "plan.yaml")
    assert sdspec.run("plan.yaml").registration["as_registered"]
    assert "deviates" in repr(sdspec.run("plan.yaml", doubled))
    for reason in (None, "a reviewer asked"):
        changed = sdspec.run("plan.yaml", seed=2, deviate=reason)
        changed.save("result.json")
        assert changed.registration["reason"] == (reason or "none") and cli("verify", "result.json").code == 0
    changed.report("report.html")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(
        own in page
        for own in (
            "a reviewer asked",
            "In a robustness check with the prior scale r from 0.5 to 1",
            "observations in all",
        )
    )
    with pytest.raises(sdspec.SpecError, match="overwrite"):
        changed.report("d.csv")


def test_a_hypothesis_may_bring_parameters_of_its_own(folder):
    own = {"priors": ["width = 2 * w", "delta ~ Normal(0, width)", "w ~ Exponential(1)"]}
    (folder / "plan.yaml").write_text(spec_text(hypotheses={"H0": "delta = 0", "H1": own}))
    assert "Under H1, the standardised effect will have a normal prior" in cli("prereg", "plan.yaml").out
