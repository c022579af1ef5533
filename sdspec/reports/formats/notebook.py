"""A result as Python shows it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

from sdspec.maths.numerics import numerics
from sdspec.reports.formats.screen import table_lines
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.text import findings, wording
from sdspec.reports.text.study_tables import view_of
from sdspec.reports.text.tables import TextTable, deviations
from sdspec.workflow.registration.records import CommandRun


def _parts(run: CommandRun) -> Iterator[tuple[str, TextTable | None, list[str]]]:
    """Each has a heading, a table and sentences."""
    if standing := run.standing:
        yield "", deviations(standing.deviations) if standing.deviations else None, [wording.registration(standing)]
    for own in run.outcomes:
        heading = wording.heading(own.spec) if own.spec.test else ""
        if analysis := own.analysis:
            with numerics():
                glossary = Glossary(analysis.problem)
                sentences = [findings.evidence(glossary, comparison) for comparison in analysis.comparisons]
                table = findings.comparisons(glossary, analysis.comparisons)
            sentences += [
                *(f"Warning: {text}" for text in analysis.warnings),
                *filter(None, [wording.decision(analysis)]),
            ]
            yield heading, table, sentences
        for view in map(view_of, own.studies):
            yield f"{heading} {view.title}".strip(), view.table, view.sentences


def as_text(run: CommandRun) -> str:
    found = []
    for heading, table, sentences in _parts(run):
        lines = chain(*table_lines(table)) if table else ()
        found.append("\n".join(filter(None, [heading, *lines, *sentences])))
    return "\n\n".join(found)


def as_html(run: CommandRun) -> str:
    from sdspec.reports.formats.page import notebook_html

    return "".join(notebook_html(*part) for part in _parts(run))
