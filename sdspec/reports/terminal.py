"""Results in a terminal. Users' text is always passed as text, never as markup."""

from __future__ import annotations

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from sdspec.errors import printable
from sdspec.registration.records import Outcome
from sdspec.reports import tables, wording
from sdspec.reports.tables import Table
from sdspec.results import Analysis

_MOST_PARAMETERS = 30


class Screen:
    def __init__(self) -> None:
        self.console = Console(highlight=False)
        if not self.console.is_terminal:
            self.console.width = 200
        self._after_gap = True

    def say(self, text: str = "", style: str = "") -> None:
        self._after_gap = False
        self.console.print(Text(printable(text), style), soft_wrap=not self.console.is_terminal)

    def table(self, table: Table) -> None:
        drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for i, title in enumerate(table.header):
            drawn.add_column(Text(printable(title)), justify="right" if i in table.numeric else "left", overflow="fold")
        for row in table.rows:
            drawn.add_row(*(Text(printable(cell)) for cell in row))
        if not self._after_gap:
            self.console.print()
        self.console.print(drawn)
        self.console.print()
        self._after_gap = True


def show_outcome(outcome: Outcome, only_studies: bool = False) -> None:
    screen, analysis = Screen(), outcome.analysis
    if outcome.spec.settings.title:
        screen.say(outcome.spec.settings.title, "bold")
    if outcome.standing:
        screen.say(wording.registration(outcome.standing), "yellow" if outcome.standing.deviations else "green")
        if outcome.standing.deviations:
            screen.table(tables.deviations(outcome.standing.deviations))
    if analysis:
        dataset = analysis.problem.dataset
        if dataset.account:
            screen.say(f"Data: {dataset.account}.")
        if dataset.notes:
            screen.say(f"Inferred: {'; '.join(dataset.notes)}.")
        if not only_studies:
            _show_analysis(screen, analysis)
    if outcome.checks:
        screen.table(tables.cross_check(outcome.checks))
        disagree = any(check.disagrees for check in outcome.checks)
        screen.say(
            "Estimators that should agree do not." if disagree else "All estimators that should agree do.",
            "bold red" if disagree else "",
        )
    for study in outcome.studies:
        from sdspec.reports.study_tables import view_of

        view = view_of(study)
        screen.say(f"\n{view.title}", "bold")
        screen.table(view.table)
        for sentence in view.sentences:
            screen.say(sentence)


def _show_analysis(screen: Screen, analysis: Analysis) -> None:
    screen.table(tables.hypotheses(analysis))
    if summary := tables.posterior(analysis):
        more = len(summary.rows) - _MOST_PARAMETERS
        rest = [[f"{more} more in --json", "", ""]] if more > 0 else []
        screen.table(Table(summary.header, [*summary.rows[:_MOST_PARAMETERS], *rest], summary.numeric))
    else:
        screen.say("The unconstrained posterior could not be summarised reliably.\n")
    reasons = {(wording.estimator(c), c.reason): c for c in reversed(analysis.comparisons)}
    for (name, reason), comparison in reversed(reasons.items()):
        checked = wording.diagnostics(comparison)
        screen.say(
            f"Estimator: {name}. {reason}"
            + (f" Diagnostics for {wording.label(comparison)}: {checked}." if checked else ""),
            "dim",
        )
    screen.table(tables.comparisons(analysis))
    for comparison in analysis.comparisons:
        screen.say(wording.evidence(comparison), "" if comparison.trusted else "bold red")
    for warning in dict.fromkeys(warning for comparison in analysis.comparisons for warning in comparison.warnings):
        screen.say(f"Warning: {warning}", "yellow")
    if verdict := wording.decision(analysis):
        screen.say(verdict, "bold")
