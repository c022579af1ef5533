"""Hypotheses and their Bayes factors in the study's words."""

from __future__ import annotations

import math
from collections.abc import Sequence

from sdspec.meaning.claims import clause, contrast, effect_name, overlapping, symbol
from sdspec.meaning.glossary import Glossary
from sdspec.meaning.priors import capitalised
from sdspec.reports import model_tables, tables, wording
from sdspec.reports.tables import Table
from sdspec.results import Analysis, Comparison


def _sides(comparison: Comparison) -> tuple[str, str]:
    """The one that the data favour first."""
    pair = (comparison.numerator, comparison.denominator)
    return pair if comparison.log_bf > 0 else (pair[1], pair[0])


def _is_even(comparison: Comparison) -> bool:
    return abs(comparison.log_bf) <= max(2 * comparison.error, 0.005)


def evidence(glossary: Glossary, comparison: Comparison) -> str:
    if not comparison.trusted:
        return f"{wording.label(comparison)} cannot be trusted. Do not report it."
    (winner, loser), size = _sides(comparison), abs(comparison.log_bf)
    if math.isinf(size):
        return f"The data are impossible under {loser}, which rules it out in favour of {winner}."
    if _is_even(comparison):
        return f"No evidence either way: the data are about as likely under {winner} as under {loser}."
    return (
        f"{wording.band(size).capitalize()} evidence that {contrast(glossary, winner, loser)}. The data are "
        f"{'roughly ' * comparison.approximate}{wording.factor(size)} times as likely under {winner} as under {loser}."
    )


def for_a_paper(glossary: Glossary, comparison: Comparison) -> str:
    if not comparison.trusted or math.isinf(comparison.log_bf) or _is_even(comparison):
        return evidence(glossary, comparison)
    (winner, loser), size = _sides(comparison), abs(comparison.log_bf)
    sign, error = symbol(glossary, winner, loser), wording.percent_error(comparison)
    figures = f"{sign} {'≈' if comparison.approximate else '='} {wording.journal_factor(size)}"
    figures += f" for {winner} over {loser}" * (sign == "BF") + f", error {error}" * (comparison.estimator != "exact")
    return f"There was {wording.band(size)} evidence that {contrast(glossary, winner, loser)} ({figures})."


def lead(analysis: Analysis, glossary: Glossary) -> str:
    if analysis.models and analysis.spec.space:
        return model_tables.lead(
            analysis, {name: effect_name(glossary, name) for name in analysis.spec.space.effects}, glossary.including()
        )
    return evidence(glossary, analysis.decisive)


def comparisons(glossary: Glossary, found: Sequence[Comparison]) -> Table:
    def shown(numerator: str, denominator: str, log_bf: float) -> str:
        sign = symbol(glossary, numerator, denominator)
        return f"{sign} = " * (sign != "BF") + wording.factor(log_bf)

    rows = [
        [
            wording.label(c),
            shown(c.numerator, c.denominator, c.log_bf),
            shown(c.denominator, c.numerator, -c.log_bf),
            wording.percent_error(c)
            + ", plus an approximation's bias" * c.approximate
            + " UNTRUSTED" * (not c.trusted),
        ]
        for c in found
    ]
    return Table(["Comparison", "Bayes factor", "Inverse", "Error"], rows, (1, 2, 3))


def hypothesis_rows(glossary: Glossary) -> list[list[str]]:
    """The formula stands beside the words, since a label is outside the lock."""
    stated = tables.statements(glossary.problem)
    return [[name, capitalised(clause(glossary, name).text), text] for name, (text, _) in stated.items()]


def hypotheses(analysis: Analysis, glossary: Glossary) -> Table:
    """Probabilities across hypotheses that overlap would count some effects twice."""
    header, rows, odds = (
        ["Hypothesis", "Says", "In the spec"],
        hypothesis_rows(glossary),
        analysis.spec.settings.prior_odds,
    )
    if (chances := analysis.probabilities) is None or not (odds or not overlapping(analysis.problem)):
        return Table(header, rows)
    header.append(f"Probability ({'stated' if odds else 'equal'} prior odds)")
    return Table(header, [[*row, wording.probability(chances[row[0]])] for row in rows], (3,))


def routes(analysis: Analysis) -> Table:
    rows = [
        [
            wording.label(c),
            wording.log_with_error(c),
            wording.estimator(c),
            f"{c.reason} {wording.diagnostics(c)}".strip(),
        ]
        for c in analysis.comparisons
    ]
    return Table(["Comparison", "log BF ± error", "Estimator", "Why, and checks"], rows, (1,))
