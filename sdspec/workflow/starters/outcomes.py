"""An outcome with two values, such as yes and no, as the event that a model counts."""

from __future__ import annotations

import re

from sdspec.data.table.columns import find, fold
from sdspec.errors import SpecError, listing, suggest
from sdspec.workflow.starters.drafts import Choices, literal, name

_EVENT = re.compile(
    r"y(es)?|ja|oui|s[ií]|t(rue)?|success|correct|hit|pass(ed)?|event|dead|died|death|relapsed?|positive"
)
_NO_EVENT = re.compile(r"no?|nee|nein|non|f(alse)?|incorrect|wrong|miss|fail|censored|alive|survived|negative|absent")


def event_of(choices: Choices, column: str, stated: str | None, *, may_guess: bool = True) -> tuple[str, list[str]]:
    """A formula that is 1 for an event and 0 otherwise, and a remark if the level was chosen here."""
    contents = choices.contents.get(column)
    if stated is not None:
        if contents and not find(stated, contents.levels):
            raise SpecError(f"`{column}` has no level `{stated}`", mend=suggest(stated, contents.levels, "levels"))
        return f"{name(column)} == {literal(stated)}", []
    if contents is None or (contents.numbers and set(contents.numbers) <= {0, 1}):
        return name(column), []
    levels = contents.levels
    known = [level for level in levels if _EVENT.fullmatch(fold(level))]
    known = known or [level for level in levels if not _NO_EVENT.fullmatch(fold(level))]
    if not 0 < len(levels) <= 2 or not known or (len(known) > 1 and not may_guess):
        cause = f"`{column}` holds {listing(levels, 6)}, and it is not clear which counts as the event"
        raise SpecError(cause, mend="Name it with --event.")
    remark = f"In `{column}`, `{known[-1]}` counts as the event. For another level, give --event."
    return f"{name(column)} == {literal(known[-1])}", [remark]
