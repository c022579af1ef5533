"""A table with one row for each participant, and a column for each condition."""

from __future__ import annotations

import re
from dataclasses import replace

from sdspec.errors import SpecError, listing
from sdspec.starters.drafts import Choices, listed, name, text
from sdspec.starters.r_notation import read_formula


def made_long(choices: Choices) -> tuple[Choices, list[str]]:
    """The same choices as they read once the table is gathered, and the lines under `data` that gather it."""
    if len(choices.columns) < 2:
        raise SpecError("--within needs the columns of its levels", mend="Such as --columns pre,post --within time.")
    into = read_formula(choices.formula).outcome if choices.formula else choices.outcome or choices.fresh("score")[0]
    factors = " * ".join(map(name, [*choices.groups, *choices.within]))
    if len(choices.within) == 1:
        columns = [f"  columns: {listed(choices.columns)}"]
    else:
        columns = ["  columns:", *(f"    {text(own)}: {listed(_levels(own, choices))}" for own in choices.columns)]
    lines = ["gather:  # one row for each participant and condition", f"  into: {text(into)}"]
    long = replace(
        choices, formula=choices.formula or f"{name(into)} ~ {factors}", outcome=None, columns=(),
        id=choices.id or (None if choices.formula and read_formula(choices.formula).random else "row"),
    )  # fmt: skip
    return long, [*lines, f"  by: {listed(choices.within)}", *columns]


def _levels(column: str, choices: Choices) -> list[str]:
    """The last parts of its name, as in `rt_round_color`."""
    parts = re.split(r"[ _.:/-]+", column.strip())
    if len(parts) < len(choices.within):
        cause = f"the name `{column}` does not show its levels of {listing(choices.within)}"
        raise SpecError(
            cause, mend="Name the columns like `round_color`, or give one factor and edit `gather` by hand."
        )
    return parts[-len(choices.within) :]
