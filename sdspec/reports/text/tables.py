"""Every table of a result as plain text cells, for any medium to lay out."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sdspec.inference.results import Analysis, Comparison
from sdspec.model.problem import Problem
from sdspec.reports.text import wording
from sdspec.spec.language.printing import show_hypothesis, show_statement
from sdspec.spec.loading import Claim, Spec

if TYPE_CHECKING:
    from sdspec.inference.crosscheck import Check
    from sdspec.workflow.registration.differences import Difference

Sheet = Sequence[Sequence[object]]
"""A header and the rows under it."""
_PHONE_LETTERS = 46
_LETTERS_OF_A_CELL = 30
_MOST_LINES_TOGETHER = 20
_FORMULA = re.compile(r"\s*(?!-\d+\.?\d*\Z)[=+\-@]")


@dataclass(frozen=True)
class TextTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()
    """The columns to align on the right."""

    @property
    def is_short(self) -> bool:
        """Whether it can be kept on one page. A long one that was would leave the page before it blank."""
        return sum(1 + max(map(len, row)) // _LETTERS_OF_A_CELL for row in self.rows) <= _MOST_LINES_TOGETHER

    @property
    def is_wide(self) -> bool:
        """Too wide for a phone. Text wraps, but numbers and single words do not."""
        words = [
            [*title.split(), *(word for cell in cells for word in ([cell] if i in self.numeric else cell.split()))]
            for i, (title, *cells) in enumerate(zip(self.header, *self.rows, strict=False))
        ]
        return sum(1 + max(map(len, word), default=0) for word in words) > _PHONE_LETTERS


def as_written(spec: Spec, claim: Claim) -> str:
    """With its means and slopes, where it was written on them."""
    written = spec.short and spec.short.hypotheses.get(claim.name)
    return statement_of(replace(claim, where=written) if written else claim)


def statement_of(claim: Claim) -> str:
    return show_hypothesis(claim.where) + "".join(f"; {show_statement(statement)}" for statement in claim.priors)


def statements(problem: Problem) -> dict[str, tuple[str, str]]:
    """Each hypothesis with its own priors, and its type."""
    claims = problem.spec.claims
    return {
        name: (as_written(problem.spec, claims[name]) if name in claims else f"a mix of {text}", kind)
        for name, (text, kind) in problem.descriptions().items()
    }


def besides_effects(analysis: Analysis) -> list[Comparison]:
    """The comparisons that the table of effects does not show."""
    shown = analysis.spec.space.pairs if analysis.spec.space and analysis.models else []
    return [
        comparison for comparison in analysis.comparisons if (comparison.numerator, comparison.denominator) not in shown
    ]


def overview(analyses: Sequence[Analysis]) -> TextTable:
    """One row for each test."""
    rows = [
        [
            analysis.spec.settings.label or str(analysis.spec.test),
            wording.status(analysis.spec),
            wording.label(analysis.decisive),
            wording.factor(analysis.decisive.log_bf) + (" UNTRUSTED" if not analysis.decisive.trusted else ""),
            wording.short_decision(analysis),
        ]
        for analysis in analyses
    ]
    width = 5 if any(row[-1] for row in rows) else 4
    return TextTable(
        ["Test", "Status", "Comparison", "Bayes factor", "Decision"][:width], [r[:width] for r in rows], (3,)
    )


def deviations(changes: Sequence[Difference]) -> TextTable:
    return TextTable(
        ["Deviation", "Registered", "Used"], [[d.subject, d.before or "(none)", d.after or "(none)"] for d in changes]
    )


def cross_check(checks: Sequence[Check]) -> TextTable:
    rows = []
    for check in checks:
        c = check.comparison
        note = (
            "DISAGREES"
            if check.disagrees
            else "untrusted"
            if not c.trusted
            else ("approximation" if c.approximate else "")
        )
        rows.append([wording.label(c), c.estimator, wording.log_with_error(c), f"{check.seconds:.2f}", note])
    return TextTable(["Comparison", "Estimator", "log BF ± error", "Seconds", "Note"], rows, (2, 3))


def as_csv(header: Sequence[object], rows: Sequence[Sequence[object]]) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
        for row in (header, *rows)
    )
    # Excel reads UTF-8 only behind a byte-order mark. Plain ASCII goes without, which suits every other reader.
    return ("" if out.getvalue().isascii() else "\ufeff") + out.getvalue()


def joined_csv(sheets: Mapping[str | None, Sheet]) -> str:
    """The tests' sheets one under another, with columns matched by name and a first one that names the test."""
    if len(sheets) == 1:
        header, *rows = next(iter(sheets.values()))
        return as_csv(header, rows)
    header = list(dict.fromkeys(title for sheet in sheets.values() for title in sheet[0]))
    lines = [
        [test, *map(dict(zip(titles, row, strict=True)).get, header)]
        for test, (titles, *rows) in sheets.items()
        for row in rows
    ]
    return as_csv(["test", *header], lines)
