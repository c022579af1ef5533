"""The sentences of a report's results."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sdspec.inference.results import Analysis, Comparison, is_exact
from sdspec.reports.meaning.claims import clause, effect_in_a_sentence, effect_name, evidence_for
from sdspec.reports.meaning.english import Clause, FactorLevels, joined, spelled
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.reported import is_replication
from sdspec.reports.meaning.roles import constant_noun
from sdspec.reports.meaning.symbols import symbol
from sdspec.reports.text import findings, tables, wording
from sdspec.reports.text.describing import ObservedOutcome, mean_and_sd, parts_of, rounded
from sdspec.reports.text.estimates import NamedEstimate
from sdspec.workflow.studies.sensitivity import Sensitivity

_MOST_IN_A_SENTENCE = 4
_MOST_ESTIMATES = 3
_MOST_OUTCOMES = 2
_MOST_EFFECTS = 7


def described(glossary: Glossary, outcomes: Sequence[ObservedOutcome]) -> list[str]:
    """The means or the rates, if they are few. They tell which level was higher."""
    sentences: list[str] = []
    for part in (part for outcome in outcomes[:_MOST_OUTCOMES] for part in parts_of(glossary, outcome)):
        plain = part.kind == "rate" or (part.kind == "measure" and part.censored is None)
        standardised = not part.cells.factors and np.allclose([part.values.mean(), part.values.std(ddof=1)], [0, 1])
        if plain and not standardised:
            sentences += _margins(part) if len(part.cells.factors) > 1 else _by_level(part)
    return sentences


def _at_levels(subject: str, factor: str, figures: dict[str, str]) -> str:
    words = FactorLevels(factor, list(figures))
    phrases = (
        f"{text} {words.at([level], again=bool(i), verb='was')}" for i, (level, text) in enumerate(figures.items())
    )
    return f"{subject} was {joined(phrases)}."


def _by_level(outcome: ObservedOutcome) -> Iterator[str]:
    def figures(rows: np.ndarray) -> str:
        if outcome.kind == "rate":
            events = outcome.values[rows].sum()
            trials = outcome.weights[rows].sum()
            return f"{events / (trials or 1):.1%} ({events:,.0f} of {trials:,.0f})"
        mean, sd = mean_and_sd(outcome.values[rows], outcome.values)
        return f"{mean} (SD = {sd}, n = {rows.sum():,})"

    subject = f"The {'rate' if outcome.kind == 'rate' else 'mean'} of {outcome.name}"
    if not outcome.cells.factors:
        yield f"{subject} was {figures(outcome.cells.of_row == 0)}."
    elif len(outcome.cells.names) <= _MOST_IN_A_SENTENCE:
        yield _at_levels(subject, outcome.cells.factors[0], {cell[0]: figures(rows) for cell, rows in outcome.cells})


def _margins(outcome: ObservedOutcome) -> Iterator[str]:
    """Each cell counts equally, as it does in a main effect. With an empty cell there is no such mean."""
    levels = outcome.cells.levels
    if math.prod(map(len, levels)) > len(outcome.cells.names) or len(levels) > _MOST_ESTIMATES:
        return
    means = np.array([outcome.values[rows].sum() / (outcome.weights[rows].sum() or 1) for _, rows in outcome.cells])
    for i, factor in enumerate(outcome.cells.factors):
        by_level = {level: means[[cell[i] == level for cell in outcome.cells.names]].mean() for level in levels[i]}
        shown = {
            n: f"{mean:.1%}" if outcome.kind == "rate" else rounded(mean, outcome.values)
            for n, mean in by_level.items()
        }
        others = joined(other for other in outcome.cells.factors if other != factor)
        if len(shown) <= _MOST_IN_A_SENTENCE:
            subject = f"Averaged over {others}, the {'rate' if outcome.kind == 'rate' else 'mean'} of {outcome.name}"
            yield _at_levels(subject, factor, shown)


def evidence(analysis: Analysis, glossary: Glossary) -> list[str]:
    parts = _effects(analysis, glossary)
    earlier = None
    said = set()
    for comparison in tables.besides_effects(analysis):
        winner, loser = findings.sides(comparison)
        first, second = pair = (clause(glossary, winner, loser), clause(glossary, loser, winner))
        if (pair, wording.factor(comparison.log_bf)) in said:
            continue  # The spec has it twice, under other names.
        said.add((pair, wording.factor(comparison.log_bf)))
        is_ranked = comparison.trusted and math.isfinite(comparison.log_bf) and not findings.is_even(comparison)
        parts.append(
            f"There was {_finding(glossary, comparison, earlier)}." if is_ranked else _unranked(glossary, comparison)
        )
        # After a sentence with two subjects, "it" could be either.
        earlier = first if is_ranked and first.shares_subject(second) else None
    return [*parts, _decision(analysis, glossary)]


def _unranked(glossary: Glossary, comparison: Comparison) -> str:
    text = findings.evidence(glossary, comparison)
    name = findings.factor_name(glossary, comparison.numerator, comparison.denominator)
    shown = f"{name} was {wording.journal_factor(comparison.log_bf)}"
    return f"{text.removesuffix('.')} ({shown})." if comparison.trusted and math.isfinite(comparison.log_bf) else text


def _finding(glossary: Glossary, comparison: Comparison, earlier: Clause | None) -> str:
    winner, loser = findings.sides(comparison)
    size = abs(comparison.log_bf)
    sign = symbol(glossary, winner, loser)
    figures = f"{sign} {'≈' if comparison.approximate else '='} {wording.journal_factor(size)}"
    if sign == "BF":
        figures += f" for {glossary.called(winner)} over {glossary.called(loser)}"
    if not is_exact(comparison):
        figures += f", error {wording.percent_error(comparison)}"
    return f"{wording.band(size)} {evidence_for(glossary, winner, loser, earlier)} ({figures})"


def _effects(analysis: Analysis, glossary: Glossary) -> list[str]:
    """The effects that the data favour come first, each side from its strongest."""
    if not analysis.models or (space := analysis.spec.space) is None:
        return []
    shown = {(c.numerator, c.denominator): c.log_bf for c in analysis.comparisons}
    logs = {
        effect_in_a_sentence(glossary, name): shown[pair] for name, pair in zip(space.effects, space.pairs, strict=True)
    }
    parts: list[str] = []
    for side, sign in (("for", 1), ("against", -1)):
        names = sorted((name for name in logs if (logs[name] > 0) == (sign > 0)), key=lambda name: -sign * logs[name])
        bands: dict[str, list[str]] = {}
        for name in names[:_MOST_EFFECTS]:
            figure = f"{name} (inclusion BF = {wording.journal_factor(logs[name])})"
            bands.setdefault(wording.band(logs[name]), []).append(figure)
        nouns = {True: glossary.including(), False: glossary.including().replace("an effect", "effects")}
        phrases = [
            " ".join(filter(None, [f"{band} evidence {side}", nouns[len(in_band) == 1], joined(in_band)]))
            for band, in_band in bands.items()
        ]
        rest = len(names) - _MOST_EFFECTS
        if rest > 0:
            phrases.append(f"weaker evidence {side} {spelled(rest)} more")
        start = "There" if parts else f"Across the {spelled(analysis.models.count)} models, there"
        if phrases:
            parts.append(f"{start} was {joined(phrases)}.")
    return parts


def _decision(analysis: Analysis, glossary: Glossary) -> str:
    if not analysis.spec.settings.decision:
        return ""
    outcome = wording.outcome(analysis.verdict, findings.decided(glossary))
    close = " The Bayes factor lay within two computational errors of a threshold."
    subject = "test" if outcome == "undecided" else "decision"
    text = f"By the rule, the {subject} was {outcome}{wording.at_the_stop(analysis)}."
    return text + close if analysis.verdict and analysis.is_close_call else text


def for_a_sentence(named_estimates: Sequence[NamedEstimate]) -> Sequence[NamedEstimate]:
    """Many, and the members of a set, are left to a table."""
    single = [estimate for estimate in named_estimates if not estimate.is_member]
    return single if len(single) <= _MOST_ESTIMATES else []


def estimated(named_estimates: Sequence[NamedEstimate], model: str) -> str:
    if not named_estimates:
        return ""
    first, *others = named_estimates
    parts = [f"the posterior median of {first.noun} was {first.median}, 95% credible interval {first.interval}"]
    parts += [f"that of {estimate.noun} was {estimate.median} {estimate.interval}" for estimate in others]
    return f"Under {model}, {joined(parts)}."


def unconstrained_model(glossary: Glossary) -> str:
    if is_replication(glossary.problem.spec):
        return "the model that joins both studies"
    sides = glossary.problem.hypotheses.values()
    free = [glossary.called(side.name) for side in sides if side.is_unconstrained and not side.claim.priors]
    if free and free[0].startswith("H"):
        return free[0]
    left_out = joined((effect_name(glossary, effect) for effect in glossary.problem.spec.forms), "or")
    return f"the model without any form of {left_out}" if left_out else "the unrestricted model"


def robustness(study: Sensitivity, glossary: Glossary) -> str:
    decisive = [step.decisive(study.spec) for step in study.steps]
    logs = [
        comparison.log_bf
        for comparison in decisive
        if comparison and comparison.trusted and math.isfinite(comparison.log_bf)
    ]
    if not logs or not study.grids:
        return ""
    grids = (
        f"{constant_noun(glossary, name)} from {wording.plain(min(grid))} to {wording.plain(max(grid))}"
        for name, grid in study.grids.items()
    )
    lacking = (
        f" ({len(decisive) - len(logs)} of {len(decisive)} values gave no usable result)"
        if len(logs) < len(decisive)
        else ""
    )
    return (
        f"In a robustness check with {joined(grids)}, {findings.factor_name(glossary, *study.spec.decided)} ranged "
        f"from {wording.journal_factor(min(logs))} to {wording.journal_factor(max(logs))}{lacking}."
    )
