"""The sentences of a report's methods."""

from __future__ import annotations

from collections.abc import Sequence

from sdspec.language.printing import show
from sdspec.meaning.claims import in_a_list
from sdspec.meaning.english import joined, plural, spelled
from sdspec.meaning.formulas import value_in_words
from sdspec.meaning.glossary import Glossary
from sdspec.registration.locks import Standing
from sdspec.reports import data_tables, findings, model_tables, wording
from sdspec.reports.describing import Observed
from sdspec.results import Analysis
from sdspec.spec.loading import Spec
from sdspec.version import __version__

_LONGEST_FORMULA = 40


def constants(spec: Spec) -> str:
    return joined(f"{name} = {wording.plain(value)}" for name, value in spec.settings.constants.items())


def sample(glossary: Glossary) -> list[str]:
    dataset = glossary.problem.dataset
    parts, sources = data_tables.removal_sentences(dataset), _sampled_units(glossary)
    if parts and sources:
        parts.append(f"They covered {joined(sources)}.")
    elif not parts and dataset.account:
        rows, people = dataset.account.used, dataset.ledger.participants_used or 0
        whom = joined([*[f"{people:,} participants"] * bool(people), *sources])
        used = (
            f"the data of all {whom}" if rows == people else f"all {rows:,} observations{f', from {whom}' * bool(whom)}"
        )
        parts.append(f"We analysed {used}.")
    if stated := [f"{name} = {wording.plain(own)}" for name, own in dataset.scalars.items() if isinstance(own, float)]:
        parts.append(f"We used the values {joined(stated)}.")
    return parts


def _sampled_units(glossary: Glossary) -> list[str]:
    """Those besides the participants."""
    dataset = glossary.problem.dataset
    names = glossary.sampled_columns - {dataset.ledger.id}
    counts = {glossary.named(own): len(dataset.columns[own].levels.names) for own in sorted(names & {*dataset.columns})}
    return [f"{count:,} {plural(noun) or f'levels of {noun}'}" for noun, count in counts.items()]


def preparation(glossary: Glossary, outcomes: Sequence[Observed]) -> list[str]:
    dataset, spec, parts = glossary.problem.dataset, glossary.problem.spec, []
    data = spec.settings.data
    named = {name.text for draw in spec.likelihood for target in draw.targets for name in target.names()}
    named |= set(data.average.column if data.average else ())
    for own in spec.definitions:
        is_renamed = own.value.kind == "name" or glossary.subtracted(own.name) or glossary.event(own.name)
        if own.name.text in named and not is_renamed:
            code = f"`{text}`" if len(text := show(own.value)) <= _LONGEST_FORMULA else "the appendix shows"
            parts.append(
                f"We computed {glossary.named(own.name.text)} as {value_in_words(own.value, glossary.named) or code}."
            )
    if data.average and dataset.account and (data.spread or dataset.account.analysed < dataset.account.used):
        values, keys = (joined(map(glossary.named, own)) for own in (data.average.column, data.average.by))
        parts.append(f"We took the {data.average.using} of {values} for each {keys}.")
    if data.spread and dataset.account:
        factor, person = glossary.named(data.spread.by), glossary.named(data.spread.id[-1])
        parts.append(f"We matched the levels of {factor} by {person} (N = {dataset.account.analysed:,}).")
    if outcomes and (within := outcomes[0].cells.within):
        between = [own for own in outcomes[0].cells.factors if own not in within]
        kinds = [
            f"{joined(own)} varied {way} participants" for way, own in (("within", within), ("between", between)) if own
        ]
        parts.append(f"In the design, {', and '.join(kinds)}.")
    return parts


def question(glossary: Glossary) -> list[str]:
    spec, parts = glossary.problem.spec, []
    if spec.space:
        parts.append(model_tables.space_as_weighed(glossary, spec.space))
    if count := len(spec.settings.hypotheses):
        parts.append(f"We {'also ' * bool(parts)}compared {spelled(count)} hypotheses: {in_a_list(glossary)}.")
    return [*parts, *model_tables.post_hoc_in_words(spec, "were", glossary.named), *_rules(glossary)]


def _rules(glossary: Glossary) -> list[str]:
    spec, found = glossary.problem.spec, []
    if decision := spec.settings.decision:
        first, second = map(glossary.called, spec.decided)
        above, below = wording.threshold(decision.above), wording.threshold(decision.below)
        found.append(
            f"The rule was to decide for {first} if {findings.factor_name(glossary, *spec.decided)} was at least "
            f"{above}, and for {second} if it was at most {below}."
        )
    if rule := spec.stopping_rule:
        unit, limit = "participants" if rule.by else "observations", f", or at {rule.stop}" * bool(rule.stop)
        found.append(
            f"The stopping rule was to compute the Bayes factor at {rule.start} {unit} and after every {rule.step} "
            f"more, and to stop at the first crossing of a threshold{limit}."
        )
    return found


def in_common(analyses: Sequence[Analysis], standing: Standing | None) -> list[str]:
    """What holds for every test."""
    kinds = {side.kind for own in analyses for side in own.problem.hypotheses.values() if side.cut}
    cut = "Under a hypothesis with an inequality, the prior was restricted to the region that it allows."
    if kinds == {"directional"}:
        cut = "Under a directional hypothesis, the prior was restricted to that direction."
    return [*[cut] * bool(kinds), _computing(analyses), _plan(standing)]


def _computing(analyses: Sequence[Analysis]) -> str:
    found = [comparison for own in analyses for comparison in own.comparisons]
    if any(own.approximate for own in found):
        way = "by an approximation whose bias is not part of the stated error"
    elif all(own.estimator == "exact" for own in found):
        way = "by numerical integration"
    else:
        largest = wording.percent_error(max(found, key=lambda own: own.error))
        kinds = "numerical or Monte Carlo" if any(own.estimator == "exact" for own in found) else "Monte Carlo"
        way = f"by {kinds} integration (largest error {largest})"
    return (
        f"Bayes factors (BF) were computed with sdspec {__version__}, {way}. The words for their strength follow "
        "Jeffreys (1961), as adapted by Lee and Wagenmakers (2013)."
    )


def _plan(standing: Standing | None) -> str:
    """A lock proves content, not time, so this claims no preregistration."""
    if standing is None:
        return ""
    if not standing.deviations:
        return f"The analysis followed its locked plan (SHA-256 {standing.sha256[:12]})."
    changes = (
        f"{own.subject} was `{own.after or 'none'}`, not `{own.before or 'none'}`" for own in standing.deviations
    )
    reason = str(standing.reason).strip()
    return (
        f"The analysis deviated from its locked plan: {'; '.join(changes)}. The reason was: {reason.removesuffix('.')}."
    )
