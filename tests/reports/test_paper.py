"""A report as a paper: its sentences, and how they point to its tables and figures."""

import re

import docx
import numpy as np
import pytest
from support import ANOVA, SPECS, make, problem

import sdspec
from sdspec.reports.formats.markup import runs
from sdspec.reports.meaning.claims import clause, contrast, in_a_list
from sdspec.reports.meaning.english import FactorLevels
from sdspec.reports.meaning.formulas import condition_in_words, value_in_words
from sdspec.reports.meaning.priors import model_in_words, priors_in_words
from sdspec.reports.meaning.symbols import for_a_paper
from sdspec.spec.language.parsing import parse_expression


def paper(spec, folder, data=None):
    sdspec.run(spec, data).report(folder / "paper.docx")
    lines = [own.text for own in docx.Document(folder / "paper.docx").paragraphs]
    return lines[: lines.index("References")]


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("row_mean([q1, 6 - q2])", "the average of q1 and 6 − q2"),
        ("a - (b - c)", "a − (b − c)"),
        ("(a + b) / 2", "(a + b) / 2"),
        ("a / (b * c)", "a / (b × c)"),
        ("(x - mean(x, by=id)) / sd(x, by=id)", "the z score of x for each id"),
        ("(x - mean(x, by=id)) / sd(x)", None),
        ("(x - mean(y)) / sd(y)", None),
        ("log(x + 1)", "the natural logarithm of (x + 1)"),
        ("quantile(x, 0.9)", None),
    ],
)
def test_a_formula_is_said_rightly_or_not_at_all(formula, words):
    assert value_in_words(parse_expression(formula), str) == words


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ('phase != "test" or rt <= 200', "phase is not “test” or rt is at most 200"),
        ("mean(ok, by=[id, day]) < 0.8", "the mean of ok for each id and day is below 0.8"),
        ("id not in [1, 2]", "id is not 1 or 2"),
        ("abs(rt - median(rt, by=id)) > 3 * mad(rt, by=id)", "rt is over 3 MAD from its median for each id"),
        ("abs(rt - mean(rt, by=id)) < 3 * sd(rt, by=id)", None),
        ("a > 1 and (b > 1 or c > 1)", None),
        ("not a > 1", None),
        ("1 < a < 2", None),
    ],
)
def test_a_condition_is_said_rightly_or_not_at_all(condition, words):
    assert condition_in_words(parse_expression(condition), str) == words


@pytest.mark.parametrize(
    ("name", "levels", "words"),
    [
        ("wool", "A B", "for wool A"),
        ("group", "1 2", "in group 1"),
        ("priming condition", "related unrelated", "in the related priming condition"),
        ("group", "yes no", "when group is “yes”"),
        ("smoker", "never daily", "when smoker is “never”"),
        ("群", "対照 実験", "when 群 is “対照”"),
    ],
)
def test_a_level_in_a_sentence(name, levels, words):
    assert FactorLevels(name, levels.split()).at(levels.split()[:1]) == words


def test_it_stands_only_for_the_subject_just_named():
    """The mean is higher than 0 just if delta is; but it is delta, and not the mean, that is above 0.2."""
    claims = {"none": "delta = 0", "up": "delta > 0", "large": "delta > 0.2", "huge": "delta > 1"}
    glossary = for_a_paper(problem(hypotheses=claims))
    assert in_a_list(glossary) == (
        "that the mean of y is equal to 0 (“none”), that it is higher than 0 (“up”), that the standardised effect is "
        "above 0.2 (“large”) and that it is above 1 (“huge”)"
    )
    assert contrast(glossary, "large", "none").endswith("above 0.2, rather than that the mean of y is equal to 0")


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("e[ctrl] < e[trt1] < e[trt2]", "weight rises over the group levels “ctrl”, “trt1” and “trt2”, in that order"),
        ("e[trt1] > e[ctrl] > e[trt2]", "weight falls over the group levels “trt1”, “ctrl” and “trt2”, in that order"),
        ("e[trt1] > e[ctrl] < e[trt2]", "it is “ctrl”, and is lower when group is “ctrl” than when it is “trt2”"),
        ("-1 < e[ctrl] < 2", "e[ctrl] is above −1 and below 2"),
        ("not -1 < e[ctrl] < 2", "e[ctrl] is below −1 or above 2"),
    ],
)
def test_a_chain(where, words):
    assert clause(for_a_paper(problem(ANOVA, hypotheses={"H0": "e = 0", "H1": where})), "H1").text.endswith(words)


def test_none_against_all_names_its_rival():
    """The null can beat the full model though one effect is certain, so it is no evidence against each."""
    table = {"y": np.sin(np.arange(8)), "a": [*"AB"] * 4, "b": [*"CCDD"] * 2}
    changes = {
        "data": None,
        "define": ['x = (a == "A") - 0.5', 'z = (b == "C") - 0.5'],
        "likelihood": "y ~ Normal(p * x + q * z + w * x * z, sigma)",
        "focal": "p, q, w ~ Normal(0, 1)",
        "hypotheses": {"null": "p = 0 & q = 0 & w = 0", "full": "unconstrained", "up": "p > 0"},
    }
    glossary = for_a_paper(problem(table=table, **changes))
    assert contrast(glossary, "null", "full").endswith("a, b or a × b on y, rather than that all of them are present")
    assert clause(glossary, "up").text == "the mean of y is higher for a A than for a B, averaged over b"
    dummy = for_a_paper(problem(table=table, **changes | {"define": ['x = (a == "A") - 0.5', 'z = b == "C"']}))
    assert clause(dummy, "up").text.endswith("apart from its interactions")


def test_an_effect_in_everyone():
    table = {"y": np.sin(np.arange(12)), "id": np.repeat(range(3), 4), "g": [*"AB"] * 6}
    changes = {"data": None, "focal": "b[id] ~ Normal(0, 1)", "hypotheses": {"all": "b > 0", "some": "not b > 0"}}
    glossary = for_a_paper(problem(table=table, likelihood='y ~ Normal(-b[id] * (g == "A"), sigma)', **changes))
    words = "for every participant, the mean of y is higher for g B than for g A"
    assert [clause(glossary, name).text for name in ("all", "some")] == [words, f"it is not true that {words}"]


@pytest.mark.parametrize(
    ("claims", "called"),
    [
        ({"full": "unconstrained", "no_effect": "delta = 0", "worse": "delta < 0"}, ["H₁", "H₀", "H₋"]),
        ({"H0": "delta = 0", "H1": "delta > 0"}, ["H₀", "H₁"]),
        ({"H0": "delta = 0", "at_one": "delta = 1"}, ["H₀", "“at one”"]),
        ({"a_b": "delta = 0", "a b": "delta = 1"}, ["a_b", "a b"]),
    ],
)
def test_no_two_hypotheses_share_a_name_in_a_paper(claims, called):
    assert list(map(for_a_paper(problem(hypotheses=claims)).called, claims)) == called


def test_a_mixed_model_in_few_words():
    table = {"y": np.sin(np.arange(24)), "id": np.repeat(range(6), 4), "item": [*"pqrs"] * 6, "g": [*"AB"] * 12}
    effects = ["u[id], v[id] ~ MvNormal(0, [s, t], R)", "R ~ LKJ(2)", "w[item] ~ Normal(0, q)", "s, q ~ HalfCauchy(1)"]
    changes = {
        "data": None,
        "define": 'x = (g == "A") - 0.5',
        "likelihood": "y ~ Normal(mu + delta * x + u[id] + v[id] * x + w[item], sigma)",
        "nuisance": [*effects, "t ~ HalfNormal(2)", *ANOVA["nuisance"]],
    }
    glossary = for_a_paper(problem(table=table, **changes))
    assert model_in_words(glossary) == (
        "We modelled y as normally distributed, with a fixed effect of g, random intercepts and slopes of g by "
        "participant, and random intercepts by item."
    )
    priors = priors_in_words(glossary)
    assert "of the random intercepts by participant and item each had a half-Cauchy prior with scale 1." in priors
    assert "of the random slopes of g by participant had a half-normal prior with scale 2." in priors


def test_a_factorial_design_gives_its_layout_and_unweighted_margins(folder):
    group, time = np.repeat(["control", "training"], [6, 10]), np.tile(["T1", "T2"], 8)
    score = np.round(10 + 9 * (group == "training") + np.random.default_rng(0).normal(size=16), 1)
    changes = {
        "data": None,
        "likelihood": "score ~ Normal(mu + sigma * (e[group] + b[time] + u[id]), sigma)",
        "nuisance": ["b[time] ~ Contrasts(0.5)", "u[id] ~ MvCauchy(1)", *ANOVA["nuisance"]],
        "sampling": {"precision": 0.05},
    }
    table = {"score": score, "group": group, "time": time, "id": np.repeat(range(8), 2)}
    text = " ".join(paper(make(ANOVA, **changes), folder, table))
    first = np.mean([score[(time == "T1") & (group == own)].mean() for own in set(group)])
    assert abs(first - score[time == "T1"].mean()) > 0.5
    assert f"Averaged over group, the mean of score was {first:.1f} when time was “T1”" in text
    assert "time varied within participants, and group varied between participants" in text


def test_several_tests_say_each_thing_once_and_point_to_every_table_and_figure(folder):
    lines = paper(SPECS / "course-trial.yaml", folder)
    captions = [found.groups() for line in lines if (found := re.match(r"(Table|Figure) (\d+)\. ", line))]
    text = " ".join(line for line in lines if not re.match(r"(Table|Figure) \d+\. ", line))
    for kind in ("Table", "Figure"):
        numbers = [int(number) for own, number in captions if own == kind]
        assert numbers == list(range(1, len(numbers) + 1)) and len(numbers) > 5
        assert set(map(int, re.findall(rf"{kind} (\d+)", text))) == set(numbers)
    assert text.count("were computed with") == text.count("a Cauchy prior") == text.count("priors were as in") == 1
    assert "_" not in text and "better" not in text
    # 23 of 37 and 20 of 34 returned, so the posterior means are 24 / 39 and 21 / 36. The sd of their gap is 0.11.
    gap = re.search(r"returning \(course − waiting list\) was (\S+),", text)[1]
    assert float(gap.replace("−", "-")) == pytest.approx(21 / 36 - 24 / 39, abs=0.005 + 4 * 1.25 * 0.11 / 16_384**0.5)


def test_truncated_random_effects_are_stated_as_such():
    changes = {"data": None, "likelihood": "y ~ Normal(delta + u[id], 1)"}
    changes |= {"nuisance": ["u[id] ~ Normal(0, s, lower=0)", "s ~ HalfNormal(1)"]}
    glossary = for_a_paper(problem(table={"y": [1, 2, 4, 7], "id": [1, 1, 2, 2]}, **changes))
    assert "standard deviation `s`, truncated below at 0." in priors_in_words(glossary)


def test_unequal_variances_are_stated():
    assert "depends on" not in model_in_words(for_a_paper(problem()))
    changes = {"data": None, "likelihood": 'y ~ Normal(delta * (g == "A"), s[g])', "nuisance": "s[g] ~ HalfCauchy(1)"}
    words = model_in_words(for_a_paper(problem(table={"y": [1, 2, 4, 7], "g": [*"ABAB"]}, **changes)))
    assert words.endswith("a standard deviation that depends on g.")


def test_numbers_are_set_as_in_print():
    assert [own for own in runs("H₊ (n = 3, -2), BF₁₀ = 1.25e-09") if own[1]] == [
        ("+", "sub"), ("n", "i"), ("10", "sub"), ("1.25 × 10", "unbroken"), ("−9", "sup"),
    ]  # fmt: skip
    assert list(runs("5*3*2")) == [("5*3*2", "")] and ("Stat, 12", "i") in runs(
        "A. *Stat, 12*, e600.", is_reference=True
    )
