"""A stored result, be it one's own or a colleague's: what it states, and its check."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sdspec.data.read.locating import data_files
from sdspec.errors import SpecError
from sdspec.reports.text import wording
from sdspec.reports.text.tables import TextTable
from sdspec.spec.documents import tests_of
from sdspec.ui.app.folder import Folder
from sdspec.ui.app.processes import Job
from sdspec.workflow.registration.locks import read_record
from sdspec.workflow.registration.verifying import places_to_read


def result_view(folder: Folder, name: str) -> dict[str, Any]:
    """As the file states it. None of this is checked yet."""
    record, document = read_record(folder.path(name, (".json",)))
    try:
        rows = [
            [str(row.get("test") or ""), f"{row['numerator']} vs {row['denominator']}", _factor(row)]
            for row in record["comparisons"]
        ]
        claim = record["registration"]
        standing = "It names no lock."
        if claim:
            relation = "is as registered in" if claim["as_registered"] else "deviates from"
            standing = f"It states that it {relation} `{claim['lock']}`."
    except (KeyError, TypeError, ValueError, AttributeError):
        raise SpecError(f"`{name}` is no result of sdspec, or is damaged") from None
    first = 0 if any(row[0] for row in rows) else 1
    table = TextTable(["Test", "Comparison", "Bayes factor"][first:], [row[first:] for row in rows], [2 - first])
    joined = dict.fromkeys(table for spec in tests_of(document) for table in spec.settings.data.join)
    return {
        "title": str(record.get("title") or name),
        "comparisons": asdict(table),
        "standing": standing,
        "joined": list(joined),
    }


def _factor(row: Mapping[str, Any]) -> str:
    return wording.factor(float(row["log_bf"])) + ("" if row["trusted"] else " (not to be trusted)")


class Verification(Job):
    def __init__(self, folder: Folder, name: str, data: Mapping[str, str]) -> None:
        """`data` says where a table is now, by its name if it is joined, and under "" if not."""
        super().__init__(folder, "verify", name)
        path = folder.path(name, (".json",))

        def options(place: Callable[[str], Path]) -> list[str]:
            return [f"{table}={place(file)}" if table else str(place(file)) for table, file in data.items() if file]

        given = options(folder.data)
        for places in places_to_read(path, given):
            # The process works in the app's folder.
            if found := next((place for place in places if data_files(folder.root / place)), None):
                folder.confined(folder.root / found)
        self.start(
            ["verify", str(path), *(f"--data={text}" for text in given)],
            ["verify", name, *(f"--data={text}" for text in options(Path))],
        )

    def status(self) -> dict[str, Any]:
        return super().status() | {"output": self.output}
