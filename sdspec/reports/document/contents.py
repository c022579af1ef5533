"""What a report holds, in the order of a paper."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from sdspec.errors import plural_s
from sdspec.maths.numerics import numerics
from sdspec.reports.document.blocks import Block, Contents, Numbering, paragraph
from sdspec.reports.document.sections import ReportSection
from sdspec.reports.meaning.english import spelled
from sdspec.reports.meaning.priors import model_in_words, priors_in_words
from sdspec.reports.text import added_columns, data_tables, findings, groups, methods, tables, wording
from sdspec.reports.text.tables import TextTable
from sdspec.spec.documents import tests_of
from sdspec.workflow.registration.canonical import digest
from sdspec.workflow.registration.locks import plan_as_run, versions
from sdspec.workflow.registration.records import CommandRun

_LONG_PARAGRAPH = 350
"""Letters."""


def sections_of(run: CommandRun) -> list[ReportSection]:
    names = {spec.test: f"Test {i}" for i, spec in enumerate(tests_of(run.document), 1) if spec.test}
    with numerics():
        return [
            ReportSection(outcome, names.get(outcome.spec.test or "", ""), is_rehearsal=bool(run.rehearsal))
            for outcome in run.outcomes
        ]


def contents_of(run: CommandRun, sections: Sequence[ReportSection]) -> Contents:
    numbering = Numbering()
    several = bool(run.outcomes[0].spec.test)
    body = [Block("alarm", wording.rehearsal(run.rehearsal))] if run.rehearsal else []
    body += [Block("alarm", "Part of this result cannot be trusted.")] if not run.trusted else []
    with numerics():
        body += (_several_tests if several else _one_test)(run, sections, numbering)
        details = [block for section in sections for block in section.details()]
    if references := _cited_in(" ".join(f"{block.text} {block.note}" for block in body)):
        body += [Block("h2", "References"), *references]
    body += [Block("h2", f"Appendix: the model{'s' if several else ''}"), *(section.model() for section in sections)]
    if run.standing and run.standing.deviations:
        table = numbering.table("Deviations from the registered plan", tables.deviations(run.standing.deviations), "")
        body += [Block("h2", "Appendix: the deviations"), table]
    details += [Block("table", "Provenance", _provenance(run))]
    details += _cited_in(" ".join(block.note for block in details))
    details += [Block("h3", "The spec as written"), Block("code", run.document.source.text)]
    title = run.document.title or "Bayes factor analysis"
    if run.rehearsal:
        return Contents(f"Rehearsal: {title}", body, details, wording.REHEARSAL)
    return Contents(title, body, details)


def _one_test(run: CommandRun, sections: Sequence[ReportSection], numbering: Numbering) -> Iterator[Block]:
    (section,) = sections
    yield from (*section.verdict(), *section.warnings(), *_standing(run))
    if section.analysis:
        yield Block("h2", "Methods")
        yield from _methods(section, numbering, {}, methods.in_common([section.analysis], run.standing))
        yield from (Block("h2", "Results"), *section.results(numbering))
    yield from section.studies(numbering, "h2")


def _several_tests(run: CommandRun, sections: Sequence[ReportSection], numbering: Numbering) -> Iterator[Block]:
    analysed = {section: section.analysis for section in sections if section.analysis}

    def heading(section: ReportSection) -> Block:
        spec = section.outcome.spec
        return Block("h3", f"{section.name} ({wording.status(spec)}): {wording.about(spec) or spec.test}")

    if analysed:
        table = findings.overview(
            [(section.name, analysis, section.glossary) for section, analysis in analysed.items()]
        )
        yield (overview := numbering.table("The tests and their findings", table, "the tests and their findings"))
    yield from paragraph([wording.not_run(run.not_run)] if run.not_run else [])
    yield from _standing(run)
    if analysed:
        count = len(analysed)
        said = dict[str, str]()
        yield Block("h2", "Methods")
        start = f"We report {spelled(count)} test{plural_s(count)} (Table {overview.number})."
        yield from paragraph([start, *methods.in_common([*analysed.values()], run.standing)])
        for section in analysed:
            yield from (heading(section), *_methods(section, numbering, said))
    yield Block("h2", "Results")
    for section in sections:
        yield from (
            heading(section),
            *section.warnings(),
            *section.results(numbering),
            *section.studies(numbering, "h3"),
        )


def _standing(run: CommandRun) -> Iterator[Block]:
    """The methods say it if all is as registered."""
    if (standing := run.standing) is None:
        return
    if standing.deviations:
        yield Block(
            "warning", f"{wording.registration(standing).removesuffix('.')}. The appendix lists the deviations."
        )
    elif standing.left_open or standing.relabelled or not run.outcomes[0].analysis:
        yield Block("warning" if standing.relabelled else "text", wording.registration(standing))


def _methods(
    section: ReportSection, numbering: Numbering, said: dict[str, str], ending: Sequence[str] = ()
) -> Iterator[Block]:
    """`said` holds what earlier tests have stated, each with the test that did."""
    glossary = section.glossary
    problem = section.glossary.problem
    test = section.name
    sample = methods.sample(glossary)
    priors = priors_in_words(glossary)
    removals = data_tables.removals(problem.spec, problem.dataset, glossary.named)
    shown = []
    # Equal counts would not show that the rows are the same ones, so this claims no more.
    if removals and (earlier := said.setdefault(repr((sample, removals)), test)) != test:
        sample = [f"The exclusions, and their numbers, were as in {earlier}."]
    elif removals:
        caption = f"Exclusions{f' in {test}' if test else ''}, in the order in which they were made"
        shown = [numbering.table(caption, removals, "the exclusions")]
    if (earlier := said.setdefault(priors, test)) != test:
        priors = f"The priors were as in {earlier}."
    for caption, table in groups.group_tables(glossary):
        shown.append(numbering.table(caption + (f" in {test}" if test else ""), table, "the groups"))
    added = added_columns.methods_sentences(problem.spec, problem.dataset, glossary.named)
    if added and (earlier := said.setdefault(repr(added), test)) != test:
        added = [f"The raw data were prepared as in {earlier}."]
    yield from paragraph(added)
    opening = [*sample, *groups.group_sizes(glossary), *methods.preparation(glossary, section.observed)]
    model = [model_in_words(glossary), priors]
    if shown:
        yield from (*paragraph(opening, shown), *paragraph(model))
    elif len(priors) > _LONG_PARAGRAPH:
        yield from (*paragraph([*opening, model[0]]), *paragraph([priors]))
    else:
        yield from paragraph([*opening, *model])
    yield from paragraph([*methods.question(glossary), *ending])


def _cited_in(text: str) -> list[Block]:
    references = json.loads(Path(__file__).with_name("references.json").read_text(encoding="utf-8"))
    cited = text.replace(" (", ", ").replace(" and ", " & ")
    return [
        Block("reference", reference)
        for reference in sorted((references[key] for key in references if key in cited), key=str.casefold)
    ]


def _provenance(run: CommandRun) -> TextTable:
    rows = [["Plan, SHA-256", digest(plan_as_run(run.document, run.standing))]]
    for outcome in run.outcomes:
        spec = outcome.spec
        facts = []
        if outcome.analysis:
            dataset = outcome.analysis.problem.dataset
            data = spec.settings.data
            tables_read = {"Data": data.file} | {f"Joined table “{name}”": data.join[name].file for name in data.join}
            for table, file in tables_read.items():
                place = Path(file).name if file else "in the spec, or given with the run"
                facts += [[table, "invented" if run.rehearsal and not run.rehearsal.has_real_rows else place]]
            facts += [["Data as used, SHA-256", dataset.fingerprint()]]
            facts += [["Rows", str(dataset.account)]] if dataset.account else []
            facts += [["Inferred on reading", "; ".join(dataset.notes)]] if dataset.notes else []
        facts += [["Seed", str(spec.settings.sampling.seed)]]
        rows += [[f"{spec.test}: {key}" if spec.test else key, value] for key, value in facts]
    if not run.rehearsal:
        standing = wording.registration(run.standing) if run.standing else "No lock stands beside the spec."
        rows.append(["Registration", standing])
    return TextTable([], [*rows, ["Software", ", ".join(map(" ".join, versions().items()))]])
