"""Dates as days from 1 January 1970. A time of day is a fraction, in UTC if it names its zone."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from sdspec.data.formulas.texts import distinct_words
from sdspec.data.table.columns import Column
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_DATE_AND_TIME = re.compile(r"(.+?),?(?: (\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?)?", re.I)
_PLAIN = ("%Y/%m/%d", "%Y-%m-%d", "%d.%m.%Y", "%d %B %Y", "%d %b %Y", "%d-%b-%Y", "%B %d, %Y", "%b %d, %Y")
_DAY_FIRST = (*_PLAIN, "%d/%m/%Y", "%d-%m-%Y")
_MONTH_FIRST = (*_PLAIN, "%m/%d/%Y", "%m-%d-%Y")
_MEND = "Write dates as 2024-01-31, or with a time as 2024-01-31 09:30."


def days(column: Column, that_count: Callable[[Array], Array]) -> Array:
    """Whether the day or the month comes first must show in some cell, such as 31/01/2024."""
    words, codes = distinct_words(column)
    readings = [np.array([_days(word, forms) for word in words])[codes] for forms in (_DAY_FIRST, _MONTH_FIRST)]
    unread = [that_count(np.isnan(reading) & ~column.missing) for reading in readings]

    def holds(rows: Array) -> str:
        row = int(rows.argmax())
        return f"`{column.name}` holds `{words[codes[row]]}` in {column.place(row)}"

    if all(rows.any() for rows in unread):
        if (no_date := unread[0] & unread[1]).any():
            raise SpecError(f"{holds(no_date)}, which is not a date", mend=_MEND)
        raise SpecError(f"{holds(unread[0])} with the month first, but {holds(unread[1])}", mend=_MEND)
    if not any(rows.any() for rows in unread) and (differing := that_count(abs(readings[0] - readings[1]) > 0)).any():
        raise SpecError(f"{holds(differing)}, and no date shows whether the day or the month is first", mend=_MEND)
    return readings[1] if unread[0].any() else readings[0]


def days_of_text(text: str) -> float:
    if math.isnan(value := _days(text.strip(), _PLAIN)):
        raise SpecError(f"`{text}` is not a date that can be read in only one way", mend=_MEND)
    return value


def _days(word: str, forms: tuple[str, ...]) -> float:
    """NaN for a word that is no date."""
    if (moment := _moment(word, forms)) is None:
        return math.nan
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / timedelta(days=1)


def _moment(word: str, forms: tuple[str, ...]) -> datetime | None:
    if _ISO.match(word):
        with suppress(ValueError):
            return datetime.fromisoformat(word)
    if not (parts := _DATE_AND_TIME.fullmatch(word)):
        return None
    date, hours, minutes, seconds, half = parts.groups(default="")
    hour = int(hours or 0)
    if hour > (12 if half else 23) or int(minutes or 0) > 59:
        return None
    if half:
        hour = hour % 12 + (12 if half.lower() == "pm" else 0)
    time = timedelta(hours=hour, minutes=int(minutes or 0), seconds=float(seconds or 0))
    for form in forms:
        with suppress(ValueError):
            return datetime.strptime(date, form) + time
    return None
