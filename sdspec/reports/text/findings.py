"""Hypotheses and their Bayes factors in the study's words."""

from __future__ import annotations

import math
from collections.abc import Sequence

from sdspec.inference.results import Analysis, Comparison
from sdspec.reports.meaning.claims import clause, effect_in_a_sentence, evidence_for, overlapping
from sdspec.reports.meaning.english import capitalised
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.symbols import symbol
from sdspec.reports.text import model_tables, tables, wording
from sdspec.reports.text.tables import TextTable


def sides(comparison: Comparison) -> tuple[str, str]:
    """The one that the data favour first."""
    pair = (comparison.numerator, comparison.denominator)
    return pair if comparison.log_bf > 0 else (pair[1], pair[0])


def is_even(comparison: Comparison) -> bool:
    return abs(comparison.log_bf) <= max(2 * comparison.error, 0.005)


def decided(glossary: Glossary) -> tuple[str, str]:
    return wording.deciding_sides(glossary.problem.spec, glossary.named, glossary.called)


def _label(glossary: Glossary, comparison: Comparison) -> str:
    return f"{glossary.called(comparison.numerator)} vs {glossary.called(comparison.denominator)}"


def factor_name(glossary: Glossary, numerator: str, denominator: str) -> str:
    if (sign := symbol(glossary, numerator, denominator)) != "BF":
        return sign
    if (space := glossary.problem.spec.space) and (numerator, denominator) in space.pairs:
        return f"the inclusion BF of {effect_in_a_sentence(glossary, space.sides[numerator][0])}"
    return f"the Bayes factor of {glossary.called(numerator)} over {glossary.called(denominator)}"


def _headline(glossary: Glossary, comparison: Comparison) -> str:
    if not comparison.trusted:
        return f"{_label(glossary, comparison)} cannot be trusted. Do not report it"
    winner, loser = map(glossary.called, sides(comparison))
    if math.isinf(comparison.log_bf):
        return f"The data are impossible under {loser}, which rules it out in favour of {winner}"
    if is_even(comparison):
        return f"No evidence either way: the data are about as likely under {winner} as under {loser}"
    return f"{wording.band(comparison.log_bf).capitalize()} {evidence_for(glossary, *sides(comparison))}"


def evidence(glossary: Glossary, comparison: Comparison) -> str:
    text = f"{_headline(glossary, comparison)}."
    size = abs(comparison.log_bf)
    if not comparison.trusted or math.isinf(size) or is_even(comparison):
        return text
    winner, loser = map(glossary.called, sides(comparison))
    times = f"{'roughly ' if comparison.approximate else ''}{wording.factor(size)}"
    space = glossary.problem.spec.space
    if space and sides(comparison) in space.pairs:
        return f"{text} The data are {times} times as likely with the effect as without it."
    if space and sides(comparison)[::-1] in space.pairs:
        return f"{text} The data are {times} times as likely without the effect as with it."
    return f"{text} The data are {times} times as likely under {winner} as under {loser}."


def overview(tests: Sequence[tuple[str, Analysis, Glossary]]) -> TextTable:
    """One row for each test, with its finding in words."""
    rows = []
    for number, analysis, glossary in tests:
        decisive = analysis.decisive
        spec = analysis.spec
        name = factor_name(glossary, decisive.numerator, decisive.denominator)
        figure = wording.factor(decisive.log_bf)
        says = _headline(glossary, decisive)
        if not name.startswith("BF"):
            says += f" ({name})"
        rows.append(
            [
                f"{number}: {wording.about(spec) or spec.test}" + (" (exploratory)" if spec.exploratory else ""),
                says,
                (f"{name} = " if name.startswith("BF") else "")
                + figure
                + (" UNTRUSTED" if not decisive.trusted else ""),
                wording.short_decision(analysis, decided(glossary)) or "–",
            ]
        )
    width = 4 if any(row[-1] != "–" for row in rows) else 3
    return TextTable(["Test", "Finding", "Bayes factor", "Decision"][:width], [row[:width] for row in rows], (2,))


def lead(analysis: Analysis, glossary: Glossary) -> str:
    """The finding on the hypotheses that a plan in the short form states itself comes before that on its effects."""
    spec = analysis.spec
    if not (analysis.models and spec.space):
        return evidence(glossary, analysis.decisive)
    is_stated = spec.short and "hypotheses" in spec.short.written and spec.decided not in spec.space.pairs
    return evidence(glossary, analysis.decisive) if is_stated else lead_on_effects(analysis, glossary)


def lead_on_effects(analysis: Analysis, glossary: Glossary) -> str:
    assert analysis.spec.space
    names = {name: effect_in_a_sentence(glossary, name) for name in analysis.spec.space.effects}
    return model_tables.lead(analysis, names, glossary.including())


def comparisons(glossary: Glossary, compared: Sequence[Comparison]) -> TextTable:
    def shown(numerator: str, denominator: str, log_bf: float) -> str:
        sign = symbol(glossary, numerator, denominator)
        return (f"{sign} = " if sign != "BF" else "") + wording.factor(log_bf)

    rows = [
        [
            _label(glossary, c),
            shown(c.numerator, c.denominator, c.log_bf),
            shown(c.denominator, c.numerator, -c.log_bf),
            wording.percent_error(c)
            + (", plus an approximation's bias" if c.approximate else "")
            + (" UNTRUSTED" if not c.trusted else ""),
        ]
        for c in compared
    ]
    return TextTable(["Comparison", "Bayes factor", "Inverse", "Error"], rows, (1, 2, 3))


def hypothesis_rows(glossary: Glossary) -> list[list[str]]:
    """The formula stands beside the words, since a label is outside the lock."""
    stated = tables.statements(glossary.problem)
    return [
        [glossary.called(name), capitalised(clause(glossary, name).text), text] for name, (text, _) in stated.items()
    ]


def hypotheses(analysis: Analysis, glossary: Glossary, *, with_formulas: bool = True) -> TextTable:
    """Probabilities across hypotheses that overlap would count some effects twice."""
    width = 3 if with_formulas else 2
    odds = analysis.spec.settings.prior_odds
    header = ["Hypothesis", "Says", "In the spec"][:width]
    rows = [row[:width] for row in hypothesis_rows(glossary)]
    if (chances := analysis.probabilities) is None or not (odds or not overlapping(analysis.problem)):
        return TextTable(header, rows)
    header.append(f"Probability ({'stated' if odds else 'equal'} prior odds)")
    named = zip(rows, tables.statements(analysis.problem), strict=True)
    return TextTable(header, [[*row, wording.probability(chances[name])] for row, name in named], (width,))


def routes(analysis: Analysis) -> TextTable:
    rows = [
        [
            wording.label(c),
            wording.log_with_error(c),
            wording.estimator(c),
            f"{c.reason} {wording.diagnostics(c)}".strip(),
        ]
        for c in analysis.comparisons
    ]
    return TextTable(["Comparison", "log BF ± error", "Estimator", "Why, and checks"], rows, (1,))
