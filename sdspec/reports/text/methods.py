"""The sentences of a report's methods."""

from __future__ import annotations

from collections.abc import Sequence

from sdspec.errors import plural_s
from sdspec.inference.results import Analysis, is_exact
from sdspec.model.laws.calls import match_arguments
from sdspec.reports.meaning.claims import in_a_list
from sdspec.reports.meaning.english import joined, spelled
from sdspec.reports.meaning.formulas import value_in_words
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.reported import is_of_estimates
from sdspec.reports.meaning.units import looks_in_words, so_many, units
from sdspec.reports.text import data_tables, findings, model_tables, wording
from sdspec.reports.text.describing import ObservedOutcome
from sdspec.spec.language.printing import show
from sdspec.spec.loading import Spec
from sdspec.version import __version__
from sdspec.workflow.registration.locks import Standing

_LONGEST_FORMULA = 40
_LONGEST_CHANGE = 160
_MOST_CHANGES = 3


def constants(spec: Spec) -> str:
    return joined(f"{name} = {wording.plain(value)}" for name, value in spec.settings.constants.items())


def sample(glossary: Glossary) -> list[str]:
    dataset = glossary.problem.dataset
    spec = glossary.problem.spec
    parts = data_tables.removal_sentences(spec, dataset)
    sources = _sampled_units(glossary)
    if parts and sources:
        parts.append(f"They covered {joined(sources)}.")
    elif not parts and dataset.account:
        rows = dataset.account.used
        column, count = (dataset.ledger.id, dataset.ledger.participants_used)
        whom = joined([so_many(count, spec, column), *sources] if column and count else sources)
        noun = "rows" if _holds_counts(spec) else "effects" if spec.pool else "observations"
        used = f"the data of all {whom}" if rows == count else f"all {rows:,} {noun}{f', from {whom}' if whom else ''}"
        parts.append(f"We analysed {used}.")
    parts += data_tables.share_removed(dataset)
    if dataset.account and _holds_counts(spec) and len(spec.likelihood) == 1:
        parts.append(f"The rows counted {glossary.problem.main.declared.sample_size:,} observations.")
    if stated := [
        f"{name} = {wording.plain(scalar)}" for name, scalar in dataset.scalars.items() if isinstance(scalar, float)
    ]:
        parts.append(f"We used the values {joined(stated)}.")
    return parts


def _holds_counts(spec: Spec) -> bool:
    """Whether a row stands for several observations."""
    laws = [draw.value for draw in spec.likelihood]
    return any(law.text in ("Binomial", "Multinomial") or "count" in match_arguments(law)[1] for law in laws)


def _sampled_units(glossary: Glossary) -> list[str]:
    """Those besides the ones that the account of the data counts."""
    names = sorted(glossary.sampled_columns - {glossary.problem.dataset.ledger.id})
    return [so_many(len(glossary.variables.column(name).levels.names), glossary.problem.spec, name) for name in names]


def preparation(glossary: Glossary, outcomes: Sequence[ObservedOutcome]) -> list[str]:
    dataset = glossary.problem.dataset
    spec = glossary.problem.spec
    parts = []
    data = spec.settings.data
    named = {name.text for draw in spec.likelihood for target in draw.targets for name in target.names()}
    named |= set(glossary.variables.named_in(draw.value for draw in spec.likelihood))
    named |= set(data.average.column if data.average else ())
    if spec.short and (spec.pool or is_of_estimates(spec)):
        # Of what the kind defines, its own sentences tell.
        named = set(spec.short.kind.columns())
    for definition in spec.definitions:
        is_renamed = (
            definition.value.kind == "name" or glossary.subtracted(definition.name) or glossary.event(definition.name)
        )
        if definition.name.text in named and not is_renamed:
            code = f"`{text}`" if len(text := show(definition.value)) <= _LONGEST_FORMULA else "the appendix shows"
            value = value_in_words(definition.value, glossary.named) or code
            parts.append(f"We computed {glossary.named(definition.name.text)} as {value}.")
    parts += [spec.pool.columns.origin] if spec.pool and spec.pool.columns.origin else []
    if data.average and dataset.account and (data.spread or dataset.account.analysed < dataset.account.used):
        values, keys = (joined(map(glossary.named, names)) for names in (data.average.column, data.average.by))
        parts.append(f"We took the {data.average.using} of {values} for each {keys}.")
    if data.spread and dataset.account:
        factor = joined(map(glossary.named, data.spread.by))
        person = glossary.named(data.spread.id[-1])
        parts.append(f"We matched the levels of {factor} by {person} (N = {dataset.account.analysed:,}).")
    if outcomes and (within := outcomes[0].cells.within) and dataset.ledger.id:
        between = [factor for factor in outcomes[0].cells.factors if factor not in within]
        whom = units(spec, dataset.ledger.id)
        ways = {"within": within, "between": between}
        kinds = [f"{joined(factors)} varied {way} {whom}" for way, factors in ways.items() if factors]
        parts.append(f"In the design, {', and '.join(kinds)}.")
    return parts


def question(glossary: Glossary) -> list[str]:
    spec = glossary.problem.spec
    parts = []
    if spec.space:
        parts.append(model_tables.space_as_weighed(glossary, spec.space))
    if count := len(spec.settings.hypotheses):
        parts.append(f"We {'also ' if parts else ''}compared {spelled(count)} hypotheses: {in_a_list(glossary)}.")
    return [*parts, *model_tables.post_hoc_in_words(glossary, "were"), *_rules(glossary)]


def _rules(glossary: Glossary) -> list[str]:
    spec = glossary.problem.spec
    sentences = []
    if decision := spec.settings.decision:
        first, second = findings.decided(glossary)
        above = wording.threshold(decision.above)
        below = wording.threshold(decision.below)
        sentences.append(
            f"The rule was to decide for {first} if {findings.factor_name(glossary, *spec.decided)} was at least "
            f"{above}, and for {second} if it was at most {below}."
        )
    if rule := spec.stopping_rule:
        limit = f", or else at a maximum of {rule.stop:,}" if rule.stop else ""
        sentences.append(
            f"The stopping rule was to compute the Bayes factor {looks_in_words(spec, rule)}, and to stop at the first "
            f"crossing of a threshold{limit}."
        )
    if schedule := spec.settings.sequential:
        order = f"of {glossary.named(schedule.order)}" if schedule.order else "in which the table holds them"
        sentences.append(f"The looks took the data in the order {order}.")
    return sentences


def in_common(analyses: Sequence[Analysis], standing: Standing | None) -> list[str]:
    """What holds for every test."""
    kinds = {side.kind for analysis in analyses for side in analysis.problem.hypotheses.values() if side.cut}
    cut = "Under a hypothesis with an inequality, the prior was restricted to the region that it allows."
    if kinds == {"directional"}:
        cut = "Under a directional hypothesis, the prior was restricted to that direction."
    return [*([cut] if kinds else []), _computing(analyses), _plan(standing)]


def _computing(analyses: Sequence[Analysis]) -> str:
    comparisons = [comparison for analysis in analyses for comparison in analysis.comparisons]
    if any(comparison.approximate for comparison in comparisons):
        way = "by an approximation whose bias is not part of the stated error"
    elif all(is_exact(comparison) for comparison in comparisons):
        way = "by numerical integration"
    else:
        largest = wording.percent_error(max(comparisons, key=lambda comparison: comparison.error))
        kinds = "numerical or Monte Carlo" if any(is_exact(comparison) for comparison in comparisons) else "Monte Carlo"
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
        but = ", though some labels have changed since" if standing.relabelled else ""
        return f"The analysis followed its locked plan (SHA-256 {standing.sha256[:12]}){but}."
    candidates = standing.in_short or standing.deviations
    told = [change for change in candidates if len(str(change)) <= _LONGEST_CHANGE][:_MOST_CHANGES]
    changes = joined(
        f"{change.subject} was `{change.after or 'none'}`, not `{change.before or 'none'}`" for change in told
    )
    if told == list(standing.deviations):
        extent = f": {changes}"
    else:
        count = len(standing.deviations)
        extent = f" in {spelled(count)} point{plural_s(count)}, which the appendix lists"
        extent += f". In particular, {changes}" if told else ""
    reason = str(standing.reason).strip().removesuffix(".")
    return f"The analysis deviated from its locked plan{extent}. The reason was: {reason}."
