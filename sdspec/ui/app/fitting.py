"""How the files fit a plan: which of the columns that it expects each table has."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sdspec.data.read.readers import read_table
from sdspec.errors import SpecError, closest
from sdspec.reports.text.expected_tables import ExpectedColumn, expected_tables
from sdspec.reports.text.tables import TextTable
from sdspec.spec.documents import tests_of
from sdspec.spec.language.spelling import find
from sdspec.ui.app.folder import Folder
from sdspec.ui.app.forms.offers import for_header_rows, for_reading
from sdspec.ui.app.forms.open_plan import Keys, OpenPlan, reading_settings
from sdspec.ui.app.surveys import survey_of

Reply = dict[str, Any]


def table_view(folder: Folder, source: Path, keys: Keys, joined: str | None = None, named: Sequence[str] = ()) -> Reply:
    """Its first rows, or why it cannot be read; and the keys that would settle its reading."""
    try:
        survey = survey_of(source, reading_settings(keys), named)
    except SpecError as error:
        mend = "" if (offers := list(for_reading(error, joined))) else error.mend
        return {"problem": {"cause": folder.shortened(error.cause), "mend": mend}, "offers": offers}
    return {"head": asdict(survey.head), "notes": survey.notes, "offers": list(for_header_rows(survey, joined))}


def fit_of(plan: OpenPlan) -> list[Reply]:
    """For the data and each joined table, as the keys at the plan's top name them."""
    expected: dict[str | None, list[ExpectedColumn]] = {}
    # An unfinished plan expects nothing yet. A test with a file of its own is no user of these.
    with suppress(SpecError):
        specs = tests_of(plan.folder.document(plan.name, plan.text))
        expected = expected_tables([spec for spec in specs if spec.settings.data.file == plan.data.get("file")])
    tables = (None, *plan.data["join"])
    names = [column.name for columns in expected.values() for column in columns]
    headers = {joined: header for joined in tables if (header := _header(plan, joined, names))}
    views = []
    for joined in tables:
        keys = plan.keys_of(joined)
        view: Reply = {"joined": joined, "file": keys.get("file"), "exists": False}
        if source := plan.file_of(joined):
            view |= {"exists": True} | table_view(plan.folder, source, keys, joined, names or plan.named_columns)
        if columns := expected.get(joined):
            rows = [[column.name, column.holds, _finding(column.name, joined, headers)] for column in columns]
            width = 3 if joined in headers else 2
            view["expected"] = asdict(
                TextTable(["Column", "Should hold", "In the file"][:width], [row[:width] for row in rows])
            )
        views.append(view)
    return views


def _header(plan: OpenPlan, joined: str | None, names: Sequence[str]) -> list[str]:
    """As a run would find it, by the names that the plan uses."""
    with suppress(SpecError):
        if source := plan.file_of(joined):
            table = read_table(source, names, reading_settings(plan.keys_of(joined)))
            return [*table.header, *table.columns]
    return []


def _finding(name: str, joined: str | None, headers: dict[str | None, list[str]]) -> str:
    if find(name, headers.get(joined, ())):
        return "✓ found"
    if any(find(name, header) for header in headers.values()):
        return "in another table"
    return f"✗ missing; the nearest is {near}" if (near := closest(name, headers.get(joined, ()))) else "✗ missing"
