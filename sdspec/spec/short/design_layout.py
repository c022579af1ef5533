"""What a plan's roles imply for the table that its design simulates."""

from __future__ import annotations

from typing import Any

from sdspec.errors import SpecError
from sdspec.spec.schema import Design
from sdspec.spec.short.draft import Draft
from sdspec.spec.short.predictor import LinearPredictor


def layout_of(draft: Draft, predictor: LinearPredictor, design: Design) -> dict[str, Any]:
    """The keys that the plan implies for its design: the participant, and the factors that vary within each."""
    if not predictor.groupings:
        return {}
    unplaced = [factor for factor in predictor.factors if factor not in design.column_names]
    within = [factor for factor in unplaced if factor in draft.within]
    unknown = [factor for factor in unplaced if factor not in (*within, *draft.between)]
    if unknown:
        cause = f"the plan does not say whether `{unknown[0]}` varies within or between participants"
        mend = "In `design`, give it with its levels under `within` or `groups`."
        raise SpecError(cause, draft.source.span("design", key=True), mend)
    added = {factor: list(draft.levels_of(factor) or ()) for factor in within if draft.levels_of(factor)}
    people = [column for column in predictor.groupings if not design.items or column != design.items.id]
    return ({"within": added | design.within} if added else {}) | (
        {"id": people[0]} if people and not design.id else {}
    )
