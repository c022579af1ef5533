"""Changes that would settle a refusal, each for one button."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sdspec.data.read.locating import TEXT_ENDINGS, data_files
from sdspec.errors import SheetError, SpecError, listing
from sdspec.files import detect_encoding, read_bytes
from sdspec.spec.data_keys import FileKeys
from sdspec.ui.app.forms.changes import Change
from sdspec.ui.app.forms.completing import declaring
from sdspec.ui.app.forms.open_plan import OpenPlan
from sdspec.ui.app.forms.titles import title_of
from sdspec.ui.app.surveys import TableSurvey

SETTING = re.compile(r'`(\w+): "?([^`"{\[]+)"?`')
"""Such as `missing: drop`, in a message."""
_ENCODINGS = {
    "utf-8": "Unicode", "cp1252": "Western European", "cp1250": "Central European", "cp1251": "Cyrillic",
    "cp1253": "Greek", "cp1254": "Turkish", "cp1257": "Baltic", "cp1255": "Hebrew", "cp1256": "Arabic",
    "mac_roman": "Mac", "cp850": "DOS", "shift_jis": "Japanese", "gb18030": "Chinese", "cp949": "Korean",
}  # fmt: skip
_BYTES_LOOKED_AT = 2_000_000


@dataclass(frozen=True)
class Offer:
    label: str
    changes: list[Change]
    test: str | None = None
    """That whose keys are changed."""


def _setting(label: str, joined: str | None, key: str, value: object, test: str | None = None) -> Offer:
    path: list[str | int] = ["data", key] if joined is None else ["data", "join", joined, key]
    return Offer(label, [Change(op="set", path=path, value=value)], test)


def named_settings(message: str, joined: str | None = None, test: str | None = None) -> Iterator[Offer]:
    for key, value in SETTING.findall(message):
        if key in FileKeys.model_fields or key == "missing":
            yield _setting(
                f"Set “{title_of('Data', key)}” to {value}", None if key == "missing" else joined, key, value, test
            )


def for_reading(error: SpecError, joined: str | None = None, test: str | None = None) -> Iterator[Offer]:
    for sheet in error.sheets if isinstance(error, SheetError) else ():
        yield _setting(f"Read the sheet “{sheet}”", joined, "sheet", sheet, test)
    yield from named_settings(error.mend, joined, test)


def for_header_rows(survey: TableSurvey, joined: str | None = None, test: str | None = None) -> Iterator[Offer]:
    if row := survey.first_row:
        yield _setting(f"Skip the units or questions: start at row {row}", joined, "first_row", row, test)
        yield _setting(f"The column names are in row {row - 1}", joined, "header", row - 1, test)


def for_plan(plan: OpenPlan, error: SpecError, joined: str | None) -> list[Offer]:
    """`plan` shows the test that was refused. A key about a file goes where that file is named."""
    owner = plan.test if "file" in plan.values.get("data", ()) else None
    offers = list(for_reading(error, joined, owner))
    for table, survey in plan.surveys.items():
        offers += for_header_rows(survey, table, owner)
    for table in (None, *plan.data["join"]) if not error.cause.isascii() else ():
        with suppress(SpecError):
            if file := plan.file_of(table):
                words = re.findall(r"\w*[^\W\x00-\x7f]\w*", plan.text)
                offers += _for_encoding(data_files(file)[0], words, plan.keys_of(table).get("encoding"), table, owner)
    if "levels" in f"{error.cause} {error.mend}" and not offers:
        for column, levels in plan.levels_in_files.items():
            if f"`{column}`" in error.cause and column not in plan.data["levels"]:
                label = f"Make “{column}” a factor, with the levels {listing(levels, 6, quote='')}"
                offers.append(Offer(label, [declaring(column, levels)], plan.test))
    return offers


def _for_encoding(
    file: Path, words: Sequence[str], stated: str | None, joined: str | None, test: str | None
) -> Iterator[Offer]:
    """The one in which the file has the most of the plan's accented words, if that is more than it has now."""
    if file.suffix.lower() not in TEXT_ENDINGS:
        return
    raw = read_bytes(file, _BYTES_LOOKED_AT)

    def matches(encoding: str) -> int:
        with suppress(LookupError):
            text = raw.decode(encoding, errors="replace").casefold()
            return sum(word.casefold() in text for word in set(words))
        return 0

    best = max(_ENCODINGS, key=matches)
    if matches(best) > matches(stated or detect_encoding(raw)):
        yield _setting(f"Read {file.name} as {_ENCODINGS[best]} text ({best})", joined, "encoding", best, test)
