"""`scales`: the answers to a questionnaire's items as one score, and how well the items agree."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sdspec.data.formulas.texts import places_among, word_at
from sdspec.data.table.columns import Column
from sdspec.data.table.dataset import ScaleAccount
from sdspec.data.table.numerals import read_numerals
from sdspec.errors import SpecError, closest, listing
from sdspec.maths.arrays import Array, distinct
from sdspec.spec.data_keys import Scale

_LEAST_ROWS = 3


@dataclass(frozen=True)
class Scored:
    scores: Array
    account: ScaleAccount
    warnings: list[str]


def score(name: str, scale: Scale, columns: Mapping[str, Column]) -> Scored:
    """The mean of the answers, if there are enough; as a sum, that mean times the number of items."""
    # Sorted, so that the order of the items cannot change the last bit.
    items = sorted(scale.items)
    answers = np.column_stack([_item_scores(name, scale, item, columns[item]) for item in items])
    answered = (~np.isnan(answers)).sum(axis=1)
    totals = np.nansum(answers, axis=1) * (len(items) if scale.using == "sum" else 1)
    scores = np.where(answered >= scale.needed_answers, totals / np.maximum(answered, 1), np.nan)

    is_complete = answered == len(items)
    # A joined row of answers stands beside each of a participant's trials.
    once = distinct(columns[items[0]].rows[is_complete])[1]
    complete = answers[is_complete][once]
    account = ScaleAccount(name, int(np.isnan(scores).sum()), len(complete), cronbach_alpha(complete))
    warnings = [
        f"In the scale `{name}`, `{item}` correlates negatively with the other items (r = {r:.2f})"
        + (", after it was reversed. Check `reversed`." if item in scale.reversed else ". Should it be `reversed`?")
        for item, r in zip(items, item_rest_correlations(complete), strict=True)
        if r < 0
    ]
    return Scored(scores, account, warnings)


def cronbach_alpha(answers: Array) -> float | None:
    """k / (k - 1) * (1 - the sum of the items' variances / the variance of their sum), for k items."""
    rows, k = answers.shape
    if k < 2 or rows < _LEAST_ROWS or not _varies(totals := answers.sum(axis=1)):
        return None
    return float(k / (k - 1) * (1 - answers.var(axis=0).sum() / totals.var()))


def item_rest_correlations(answers: Array) -> list[float]:
    """Of each item with the sum of the others. NaN where either does not vary."""
    totals = answers.sum(axis=1)
    return [
        float(np.corrcoef(item, totals - item)[0, 1])
        if len(item) >= _LEAST_ROWS and _varies(item) and _varies(totals - item)
        else np.nan
        for item in answers.T
    ]


def _varies(values: Array) -> bool:
    """By more than rounding."""
    return bool(np.ptp(values) > 1e-12 * np.abs(values).max())


def _item_scores(name: str, scale: Scale, item: str, column: Column) -> Array:
    if not scale.points:
        return column.numbers
    places, strays = places_among(column, scale.points)
    if scale.numeric_points and strays.any():
        # 03 and 2,50 are other words than 3 and 2.5, but the same numbers.
        numbers = _numbers_or_gaps(column.take(strays))
        matches = numbers[:, None] == np.array(scale.numeric_points)
        places[strays] = np.where(matches.any(axis=1), matches.argmax(axis=1), -1)
        strays &= places < 0
    if strays.any():
        raise _off_the_scale(name, scale, column, int(strays.argmax()))
    scores = np.array([*scale.scores, np.nan])[places]
    return scale.scores[0] + scale.scores[-1] - scores if item in scale.reversed else scores


def _numbers_or_gaps(column: Column) -> Array:
    return column.cells if column.words is None else np.array(read_numerals(column.words, column.decimal))[column.cells]


def _off_the_scale(name: str, scale: Scale, column: Column, row: int) -> SpecError:
    word = word_at(column, row)
    points = scale.points or []
    match = None if scale.numeric_points else closest(word, points)
    mend = f"Did you mean `{match}`?" if match else f"Its `points` are {listing(points)}, and should list every answer."
    cause = f"`{column.name}` holds `{word}` in {column.place(row)}, which is not on the scale `{name}`"
    return SpecError(cause, mend=f"{mend} If it marks a gap, list it under `missing_codes` in `data`.")
