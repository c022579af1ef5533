"""A table with one row for each participant, and a column for each condition."""

from __future__ import annotations

import re

from sdspec.errors import SpecError, listing
from sdspec.workflow.starters.drafts import Choices, listed, text


def gathering(choices: Choices, into: str) -> list[str]:
    """The lines under `data` that make it long."""
    if len(choices.columns) < 2:
        raise SpecError("--within needs the columns of its levels", mend="Such as --columns pre,post --within time.")
    if len(choices.within) == 1:
        columns = [f"  columns: {listed(choices.columns)}"]
    else:
        columns = [
            "  columns:",
            *(f"    {text(column)}: {listed(_levels(column, choices))}" for column in choices.columns),
        ]
    heading = "gather:  # one row for each participant and condition"
    return [heading, f"  into: {text(into)}", f"  by: {listed(choices.within)}", *columns]


def gathered_levels(choices: Choices) -> dict[str, list[str]]:
    """Of each factor within participants."""
    cells = [_levels(column, choices) if len(choices.within) > 1 else [column] for column in choices.columns]
    return {factor: list(dict.fromkeys(cell[i] for cell in cells)) for i, factor in enumerate(choices.within)}


def _levels(column: str, choices: Choices) -> list[str]:
    """The last parts of its name, as in `rt_round_color`."""
    parts = re.split(r"[ _.:/-]+", column.strip())
    if len(parts) < len(choices.within):
        cause = f"the name `{column}` does not show its levels of {listing(choices.within)}"
        raise SpecError(
            cause, mend="Name the columns like `round_color`, or give one factor and edit `gather` by hand."
        )
    return parts[-len(choices.within) :]
