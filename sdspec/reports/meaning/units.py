"""What the levels of a column are, where they are counted: participants, schools, items."""

from __future__ import annotations

import re

from sdspec.data.steps.slips import ID_NAME
from sdspec.reports.meaning.english import plural
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Sequential

_MADE_FOR_PEOPLE = ("file", "row")
"""The columns that number the files of a folder and the rows of a wide table."""


def unit_noun(spec: Spec, column: str) -> str:
    """Its label; a noun that its name shows, as `school_id` does; or "participant", if the name or the spec says so."""
    if label := spec.settings.labels.get(column):
        return label
    words = column.replace("_", " ").strip() or column
    if ID_NAME.fullmatch(column) or column in _MADE_FOR_PEOPLE:
        return "participant"
    if plural(stem := re.sub(r"[ .]?(id|nr|no|number|code)$", "", words, flags=re.I)):
        return stem
    return "participant" if column == spec.settings.data.id and not plural(words) else words


def units(spec: Spec, column: str) -> str:
    noun = unit_noun(spec, column)
    return plural(noun) or f"levels of {noun}"


def so_many(count: int, spec: Spec, column: str) -> str:
    if count != 1:
        return f"{count:,} {units(spec, column)}"
    noun = unit_noun(spec, column)
    return f"1 {noun}" if plural(noun) else f"1 level of {noun}"


def looks_in_words(spec: Spec, schedule: Sequential) -> str:
    """Such as "at 10 participants in each group of arm, and again after every 5 more"."""
    first = so_many(schedule.start, spec, schedule.by) if schedule.by else f"{schedule.start:,} rows"
    groups = " × ".join(spec.settings.labels.get(name, name) for name in schedule.per or ())
    where = f"in each group of {groups}" if groups else "in all"
    return f"at {first} {where}, and again after every {schedule.step:,} more"


def design_unit(spec: Spec, unit: str) -> str:
    """What a design's n counts. The JSON says "participants" for the levels of its `id`, whatever they are."""
    design = spec.settings.design
    rule = spec.stopping_rule
    column = (design and design.id) or (rule and rule.by)
    return unit.replace("participants", units(spec, column)) if column else unit
