"""A plan as Markdown prose, under the usual headings of a preregistration."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

from sdspec.errors import SpecError, listing
from sdspec.inference.model_sets.weighing import roster_for
from sdspec.inference.session import Session
from sdspec.reports.document.forms import FORMS, under_headings
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.meaning.priors import model_in_words, priors_in_words
from sdspec.reports.meaning.units import design_unit, looks_in_words
from sdspec.reports.text import explaining, methods, model_tables, wording
from sdspec.reports.text.findings import hypothesis_rows
from sdspec.reports.text.tables import TextTable
from sdspec.spec.documents import Document, Suite
from sdspec.spec.language.printing import show, show_statement
from sdspec.spec.language.syntax import Statement
from sdspec.spec.loading import Spec
from sdspec.version import __version__
from sdspec.workflow.registration.canonical import digest
from sdspec.workflow.registration.locks import Standing, plan_as_run
from sdspec.workflow.studies.design_looks import plan_looks
from sdspec.workflow.studies.simulating import Simulator

Sections = dict[str, list[str]]
_ON_DATA = ("Sampling plan", "Variables", "Data exclusion", "Missing data")


def _text(text: object) -> str:
    return re.sub(r"([\\`*\[\]<>|&#~]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(str(text).split()))


def _code(text: object) -> str:
    flat = " ".join(str(text).split())
    fence = "`" * (1 + max(map(len, re.findall("`+", flat)), default=0))
    return f"{fence} {flat} {fence}" if len(fence) > 1 else f"`{flat}`"


def _prose(text: str) -> str:
    """Our sentences, in which backticks mark code."""
    return " ".join(_code(own) if i % 2 else _text(own) for i, own in enumerate(text.split("`"))).replace("` .", "`.")


def _codes(items: Iterable[object]) -> str:
    return listing(map(_code, items), most=1000, quote="")


def _bullets(statements: Iterable[Statement]) -> str:
    return "\n".join(f"- {_code(show_statement(statement))}" for statement in statements)


def _table(table: TextTable) -> str:
    rows = [map(_text, table.header), ["---"] * len(table.header), *(map(_text, row) for row in table.rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def preregistration(
    document: Document, sessions: Sequence[Session], standing: Standing | None, form: str | None = None
) -> str:
    """With several tests, a section on the data that is the same for all stands once, before them."""
    parts, each = [f"# {_text(document.title or 'Analysis plan')}"], list(map(_sections, sessions))
    specs = [session.problem.spec for session in sessions]
    if form:
        names = [spec.test and f"**{_text(wording.heading(spec))}**" for spec in specs]
        parts += _laid_out(under_headings(FORMS[form], list(zip(names, each, strict=True))), 2)
    elif isinstance(document, Suite):
        listed = [
            f"- **{_text(spec.test)}** ({wording.status(spec)}){about and f': {about}'}"
            for spec, about in zip(specs, (_text(wording.about(own)) for own in specs), strict=True)
        ]
        shared = {key: each[0][key] for key in _ON_DATA if all(own[key] == each[0][key] for own in each)}
        parts += _laid_out({"Tests": ["We will run and report each of these.", "\n".join(listed)], **shared}, 2)
        for spec, own in zip(specs, each, strict=True):
            rest = {key: paragraphs for key, paragraphs in own.items() if key not in shared}
            parts += [f"## {_text(wording.heading(spec))}", *_laid_out(rest, 3)]
    else:
        parts += _laid_out(each[0], 2)
    hashed = _code(digest(plan_as_run(document, standing)))
    registration = [
        f"This text describes the plan with the SHA-256 hash {hashed}, made with sdspec {__version__}.",
        _text(wording.registration(standing)).replace("This run", "It") if standing else "It has not been locked.",
    ]
    return "\n\n".join([*parts, *_laid_out({"Registration": registration}, 2)]) + "\n"


def _laid_out(sections: Sections, level: int) -> list[str]:
    return [part for key, own in sections.items() if own for part in (f"{'#' * level} {key}", *filter(None, own))]


def _sections(session: Session) -> Sections:
    spec, hypotheses = session.problem.spec, session.problem.hypotheses
    settings, sampling, glossary = spec.settings, spec.settings.sampling, Glossary(session.problem)
    odds = ", ".join(f"{_text(name)} {wording.plain(weight)}" for name, weight in settings.prior_odds.items())
    effort = (
        f"{sampling.draws:,} draws in each of"
        if sampling.draws
        else f"until each log Bayes factor has a standard error of at most {sampling.precision:g}, in"
    )
    return {
        "Hypotheses": [
            "\n".join(
                f"- **{_text(name)}**: {_prose(words)} ({_code(text)})."
                for name, words, text in hypothesis_rows(glossary)
            ),
            *_models(session),
            f"We will compare {listing((_text(' vs '.join(pair)) for pair in spec.pairs), 1000, '')}. "
            + (f"The main comparison is {_text(' vs '.join(spec.decided))}. " if len(spec.pairs) > 1 else "")
            + (
                f"The prior weights are {odds}." if odds else "All hypotheses have equal prior odds." * bool(hypotheses)
            ),
            *map(_text, model_tables.post_hoc_in_words(glossary)),
        ],
        "Sampling plan": _sampling_plan(spec),
        "Variables": _variables(spec),
        "Data exclusion": _exclusions(spec),
        "Missing data": [
            "We will drop rows with a missing value in a column that the analysis uses, and report their number."
            if settings.data.missing == "drop"
            else (
                "We expect no missing values: one would stop the analysis, and its handling would be reported as "
                "a deviation."
            ),
            f"The codes {_codes(settings.data.missing_codes)} mark missing values."
            if settings.data.missing_codes
            else "",
        ],
        "Statistical model": [
            _prose(model_in_words(glossary, "will model")),
            _prose(priors_in_words(glossary, "will have")),
            "In formulas, the model is:",
            _bullets(spec.likelihood),
            "The priors, with the intervals that they imply, are:",
            _table(explaining.prior_table(session)),
            f"The constants are {_code(methods.constants(spec))}." if settings.constants else "",
            "An equality conditions the focal prior and leaves the other priors as they are. "
            "An inequality cuts the prior to its region and renormalises it.",
            _table(explaining.hypothesis_table(session)) if hypotheses else "",
        ],
        "Inference criteria": [
            (
                f"We will decide {_text(wording.rule(settings.decision, spec.decided))}, and otherwise call the "
                "evidence undecided."
            )
            if settings.decision
            else "We will report the Bayes factors as graded evidence, with no threshold.",
            f"sdspec will compute the Bayes factors, with the estimator {_code(settings.estimator)}. "
            f"Any sampling uses the seed {sampling.seed} and runs {'for ' * bool(sampling.draws)}{effort} "
            f"{sampling.chains} chains. A result that fails its diagnostics will be reported as such.",
        ],
        "Sensitivity analysis": [
            f"We will repeat the analysis with {_code(name)} at {len(grid)} values from {min(grid):g} to {max(grid):g}."
            for name, grid in settings.sensitivity.items()
        ],
    }


def _models(session: Session) -> list[str]:
    if (space := session.problem.spec.space) is None:
        return []
    count, effects = len(roster_for(session).holds), space.effects.items()
    return [
        f"We will weigh {count:,} models. Each holds some of these effects, and sets the others' parameters to 0.",
        "\n".join(f"- **{_text(name)}**: {_codes(own)}" for name, own in effects),
        _text(model_tables.space_in_words(space)),
    ]


def _sampling_plan(spec: Spec) -> list[str]:
    schedule, design, found = spec.settings.sequential, spec.settings.design, []
    if schedule:
        order = f" The data count in the order of {_code(schedule.order)}." if schedule.order else ""
        ends = (["at the first crossing of a decision threshold"] if spec.settings.decision else []) + (
            [f"at n = {schedule.stop}"] if schedule.stop else []
        )
        stop = f" We will stop {' or '.join(ends)}." if ends else ""
        if spec.stopping_rule:
            stop += " Should collection go on, the decision is still the one at that stop."
        elif spec.settings.decision:
            stop = " These looks only describe the evidence: the decision rests on all the data."
        column = f" The column that is counted is {_code(schedule.by)}." if schedule.by else ""
        last = f", with a last look at {schedule.stop:,}" if schedule.stop else ""
        looks = _text(looks_in_words(spec, schedule))
        found.append(f"We will compute the Bayes factor {looks}{last}.{column}{order}{stop}")
    if design:
        truth = _codes(f"{name}: {value}" for name, value in design.truth.items())
        sizes = f" at n = {listing(design.n, 1000, '')}" if design.n else ""
        with suppress(SpecError):  # A design that cannot be laid out has no unit to state.
            sizes += f" ({_prose(design_unit(spec, plan_looks(Simulator(spec, design)).unit))})" if sizes else ""
        sizes += (
            f", each with {design.items.n:,} items{' in each group' * bool(design.items.groups)}"
            if design.items
            else ""
        )
        aim = f"We aim for compelling evidence at a rate of {design.target:g}."
        found.append(
            f"The design analysis simulates {design.replicates:,} studies{sizes}, with the truth {truth}. {aim}"
        )
    return found or ["The plan states no sample size or stopping rule."]


def _exclusions(spec: Spec) -> list[str]:
    data, found = spec.settings.data, []
    found += [f"We will take the column names from row {data.header} of the file."] if data.header else []
    found += [f"We will leave out the rows of the file before row {data.first_row}."] if data.first_row else []
    found += [f"We will leave out the rows of the file after row {data.last_row}."] if data.last_row else []
    found += [f"We will keep only the rows for which {_code(show(spec.keep))}."] if spec.keep else []
    if spec.rules:
        rules = (f"{i}. **{_text(name)}**: {_code(show(rule))}" for i, (name, rule) in enumerate(spec.rules.items(), 1))
        found += [
            "We will exclude rows by these rules. Each sees only the rows that the earlier ones left.",
            "\n".join(rules),
        ]
    return found or [f"We will exclude no rows{', but for those with missing values' * (data.missing == 'drop')}."]


def _variables(spec: Spec) -> list[str]:
    data = spec.settings.data
    found = (
        [f"The data are in {_code(data.file)}" + (f", on the sheet {_code(data.sheet)}." if data.sheet else ".")]
        if data.file
        else []
    )
    found += [f"The plan itself holds {_codes([*data.values, *data.summary])}."] if data.values or data.summary else []
    if gather := data.gather:
        wide = listing((f"{_code(name)} ({_text(', '.join(own))})" for name, own in gather.columns.items()), 1000, "")
        found.append(f"We will gather {wide} into {_code(gather.into)}, by {_codes(gather.by)}.")
    found += [f"{_code(name)} has the levels {_codes(levels)}." for name, levels in data.levels.items()]
    if average := data.average:
        found += [f"We will take the {average.using} of {_codes(average.column)} in each cell of {_codes(average.by)}."]
    if data.spread:
        found.append(
            f"We will match the values of {_code(data.spread.column)} across {_code(data.spread.by)} by "
            f"{_codes(data.spread.id)}."
        )
    return found + (["We will compute:", _bullets(spec.definitions)] if spec.definitions else []) or [
        "The data file is named when the plan is run."
    ]
