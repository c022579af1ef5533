"""No sentence says more than the model does. The models' predictions are worked out here again, in plain numpy."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from support import ANOVA, T_TEST, cli, problem, spec_text

from sdspec.reports.meaning.claims import clause
from sdspec.reports.meaning.glossary import Glossary

rng = np.random.default_rng(0)
DRUG = np.arange(24) % 2
TABLE = {
    "g": np.where(DRUG, "drug", "placebo"),
    "x": rng.uniform(0.2, 1, 24),
    "years": np.where(DRUG, 1, 9) + rng.uniform(size=24),
    "k": rng.integers(0, 2, 24),
    "y": 3 + rng.lognormal(size=24),
}
CODINGS = {
    '(g == "drug")': lambda drug: drug,
    '(g != "drug")': lambda drug: 1 - drug,
    '((g == "drug") - 0.5)': lambda drug: drug - 0.5,
    '(1 - 2 * (g == "drug"))': lambda drug: 1 - 2 * drug,
}
EFFECTS = {
    "+ delta * {}": lambda code, v: v["delta"] * code,
    "- delta * {}": lambda code, v: -v["delta"] * code,
    "+ delta * s * {}": lambda code, v: v["delta"] * v["s"] * code,
    "+ delta * b * {}": lambda code, v: v["delta"] * v["b"] * code,
    "+ delta * {} * (x - 0.6)": lambda code, v: v["delta"] * code * (v["x"] - 0.6),
    "+ (delta - 1) * {}": lambda code, v: (v["delta"] - 1) * code,
}
OTHERS = {
    "": lambda v: 0,
    "+ b * x": lambda v: v["b"] * v["x"],
    "+ log(years)": lambda v: np.log(v["years"]),
    '- 2 * (g == "drug")': lambda v: -2 * v["drug"],
    '+ b^2 * (g == "drug")': lambda v: v["b"] ** 2 * v["drug"],
}
LAWS = {
    "y ~ Normal({}, s)": lambda eta, v: eta,
    "y ~ Normal(-({}), s)": lambda eta, v: -eta,
    "y ~ Normal(abs({}), s)": lambda eta, v: abs(eta),
    "y ~ Normal(exp({}), s)": lambda eta, v: np.exp(eta),
    "y ~ Normal(5 - exp({}), s)": lambda eta, v: 5 - np.exp(eta),
    "y ~ LogNormal({}, s)": lambda eta, v: np.exp(eta),
    "y ~ LogNormal({}, s, shift=2)": lambda eta, v: 2 + np.exp(eta),
    "y ~ Weibull(s, exp({}))": lambda eta, v: np.exp(eta) * np.log(2) ** (1 / v["s"]),
    "y ~ ExGaussian({}, s, t)": lambda eta, v: eta + v["t"],
    'y ~ ExGaussian({}, s, t * (1 + 5 * (g == "drug")))': lambda eta, v: eta + v["t"] * (1 + 5 * v["drug"]),
    "k ~ Poisson(exp({}))": lambda eta, v: np.exp(eta),
    "k ~ Poisson(years * exp({}))": lambda eta, v: v["years"] * np.exp(eta),
    'k ~ Poisson((2 - (g == "drug")) * exp({}))': lambda eta, v: (2 - v["drug"]) * np.exp(eta),
    "y ~ Normal((x - 0.6) * exp({}), s)": lambda eta, v: (v["x"] - 0.6) * np.exp(eta),
    "k ~ Bernoulli(logistic({}))": lambda eta, v: special.expit(eta),
    "k ~ Bernoulli(1 - Phi({}))": lambda eta, v: special.ndtr(-eta),
    "k ~ Bernoulli(0.25 + 0.5 * logistic({}))": lambda eta, v: 0.25 + 0.5 * special.expit(eta),
}
PRIORS = {"mu": "Normal(0, 1)", "b": "Normal(0, 1)", "s": "HalfNormal(1)", "t": "HalfNormal(1)"}
SIZES = {
    "the difference in": lambda high, low: high - low,
    "the ratio of the me": lambda high, low: high / low,
    "the rate ratio": lambda high, low: high / low,
    "the odds ratio": lambda high, low: high / (1 - high) / (low / (1 - low)),
}


def checked_claims(law, effect, coding, other):
    """How many claims of direction and of size the words make. Each is asserted."""
    likelihood = law.format(f"mu {effect.format(coding)} {other}")
    nuisance = [f"{name} ~ {prior}" for name, prior in PRIORS.items() if re.search(rf"\b{name}\b", likelihood)]
    fields = {"likelihood": likelihood, "nuisance": nuisance, "hypotheses": {"H0": "delta = 0", "H": "delta > 0"}}
    glossary = Glossary(problem(T_TEST, TABLE, data=None, **fields))
    draws = np.random.default_rng(1).normal(size=(5, 200, 1)) * 0.7
    values = {"mu": draws[0], "b": draws[1], "delta": abs(draws[2]), "s": np.exp(draws[3]), "t": np.exp(draws[4])}

    def predicted(drug):
        v = values | {"drug": drug, "x": TABLE["x"], "years": TABLE["years"]}
        eta = v["mu"] + EFFECTS[effect](CODINGS[coding](drug), v) + OTHERS[other](v)
        return np.broadcast_to(LAWS[law](eta, v), (200, 24))

    at = {"drug": predicted(1), "placebo": predicted(0)}
    text, reading = clause(glossary, "H").text, glossary.readings.get("delta")
    if direction := re.search(r"is higher when g is “(\w+)” than when it is “(\w+)”(.*)", text):
        assert (at[direction[1]] > at[direction[2]]).all(), (likelihood, text)
        if not direction[3]:
            groups = [predicted(DRUG)[:, TABLE["g"] == level].mean(axis=1) for level in direction.group(1, 2)]
            assert (groups[0] > groups[1]).all(), (likelihood, text)
    else:
        assert text.endswith("is above 0"), text
    if reading and reading.raw:
        first, second = re.search(r"\(g:? (\w+) [−/] (?:g )?(\w+)", reading.raw).groups()
        size = next(size for start, size in SIZES.items() if reading.raw.startswith(start))
        shown = reading.step * values["delta"] * (values["s"] if " s " in effect else 1)
        shown = shown if "difference" in reading.raw else np.exp(shown)
        assert np.allclose(size(at[first], at[second]), shown, rtol=1e-6), (likelihood, reading.raw)
    return bool(direction) + bool(reading and reading.raw)


@settings(max_examples=300)
@given(*(st.sampled_from(list(options)) for options in (LAWS, EFFECTS, CODINGS, OTHERS)))
def test_every_claim_of_direction_or_size_is_borne_out(law, effect, coding, other):
    assert checked_claims(law, effect, coding, other) <= 2


@pytest.mark.parametrize(
    ("law", "other", "claims"),
    [
        ("y ~ Normal({}, s)", "+ b * x", 2),
        ("y ~ LogNormal({}, s)", "", 2),
        ("k ~ Poisson(exp({}))", "+ log(years)", 2),
        ("k ~ Poisson(years * exp({}))", "", 2),
        ("k ~ Bernoulli(logistic({}))", "", 2),
        ("y ~ LogNormal({}, s, shift=2)", "", 1),
        ('y ~ ExGaussian({}, s, t * (1 + 5 * (g == "drug")))', "", 0),
    ],
)
def test_what_is_true_of_an_ordinary_model_is_said(law, other, claims):
    assert checked_claims(law, "+ delta * s * {}", '(g == "drug")', other) == claims


@pytest.fixture
def printed(folder):
    """All that a run shows, in the terminal and in its report."""

    def run(base=T_TEST, table=TABLE, **changes):
        (folder / "plan.yaml").write_text(spec_text(base, **{"data": {"values": table}} | changes))
        done = cli("run", "plan.yaml", "--report", "report.html")
        assert done.code == 0, done.err
        page = re.sub(r"<(style|svg).*?</\1>|<[^>]*>", " ", (folder / "report.html").read_text("utf-8"), flags=re.S)
        return re.sub(r"[ \t]+", " ", done.out + page)

    return run


TWO_GROUPS = {"nuisance": ["mu ~ Flat()", "sigma ~ Jeffreys()"]}
TWO_GROUPS["likelihood"] = 'y ~ Normal(mu + delta * sigma * (g == "drug"), sigma)'


def test_a_log_odds_is_no_probability(printed):
    text = printed(
        likelihood="k ~ Bernoulli(logistic(a[g]))",
        focal="a[g] ~ Normal(0, 1.5)",
        nuisance=None,
        hypotheses={"same": "a[drug] = a[placebo]", "any": "unconstrained"},
    )
    assert re.search(r"The log odds of k when g is “drug” a\[drug\]", text)
    assert not re.search(r"probability of k when g is “\w+” (a\[\w+\] )?[-−]?\d", text)


@pytest.mark.parametrize(
    "rate", ['exp(log(years) + mu + delta * (g == "drug"))', 'years * exp(mu + delta * (g == "drug"))']
)
def test_beside_an_exposure_it_is_the_rate_that_differs(printed, rate):
    text = printed(likelihood=f"k ~ Poisson({rate})", nuisance="mu ~ Normal(0, 2)")
    assert "the rate of k differs" in text and not re.search("mean of k (differs|does not)", text)


def test_an_averaged_effect_keeps_its_sign(printed):
    table = {"g": TABLE["g"], "y": 10.0 * DRUG + TABLE["x"]}
    fields = {"focal": "e[g] ~ Contrasts(0.5)", "hypotheses": None, "models": {"effects": {"g": "e"}}}
    added = printed(ANOVA, table, likelihood="y ~ Normal(mu + sigma * e[g], sigma)", **fields)
    subtracted = printed(ANOVA, table, likelihood="y ~ Normal(mu - sigma * e[g], sigma)", **fields)
    assert re.search(r"g: drug (e\[drug\] )?[45]\.\d", added)
    assert not re.search(r"g: drug (e\[drug\] )?[-−]", subtracted) and re.search(
        r"e\[drug\].* [-−][45]\.\d", subtracted
    )


def test_a_slope_for_each_sd_says_so(printed):
    slope = "y ~ Normal(mu + delta * (x - mean(x)) / sd(x), sigma)"
    assert re.search(r"coefficient of x,? .{0,12}SD", printed(**TWO_GROUPS | {"likelihood": slope}))


def test_schools_are_no_participants(printed):
    text = printed(
        table=TABLE | {"school": np.arange(24) // 4},
        likelihood='y ~ Normal(mu + delta * sigma * (g == "drug") + sigma * u[school], sigma)',
        nuisance=[*TWO_GROUPS["nuisance"], "u[school] ~ MvCauchy(1)"],
    )
    assert "6 schools" in text and "participant" not in text


def test_counted_answers_are_counted(printed):
    table = {"g": ["drug", "placebo"] * 3, "y": [1, 1, 2, 2, 3, 3], "n": [20, 40, 30, 35, 50, 25]}
    likelihood = 'y ~ OrderedProbit(delta * (g == "drug"), c, count=n)'
    text = printed(table=table, likelihood=likelihood, nuisance="c ~ Cutpoints(0, 2)")
    assert "200" in text and "6 observations" not in text


def test_a_scale_score_is_one_variable(printed):
    likelihood = "y ~ Normal(mu + delta * sigma * support, sigma)"
    text = printed(**TWO_GROUPS | {"likelihood": likelihood}, define="support = row_mean([x, years])")
    assert "changes with support" in text.lower() and "×" not in text


def test_a_null_that_beat_only_a_rise_shows_no_more(printed):
    table = {"g": TABLE["g"], "y": TABLE["x"] - 0.5 * DRUG}
    verdict = re.search(r"evidence that.*", printed(table=table, focal="delta ~ HalfNormal(1)", **TWO_GROUPS))[0]
    assert re.search("rather than.*higher", verdict)
