"""Reports of progress, from a computation to whoever shows them."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextvars import ContextVar

Announce = Callable[[str], None]
_LEAST_SECONDS = 3
"""A shorter wait is not worth stating."""
_UNITS = ((5400, 3600, "h"), (90, 60, "min"), (0, 1, "s"))
"""From how many seconds each is used, its length and its sign."""


class Milestone(str):
    """A report of progress that a log shows at once, since it explains a long wait."""


def quiet(message: str) -> None:
    pass


listener: ContextVar[Announce] = ContextVar("listener", default=quiet)
"""For code that has no other way to explain a wait, as when a kernel is first called."""


class Notice(Milestone):
    """One that stays on a terminal too, since the user may want to act on it before the run ends."""


def about(subject: str, announce: Announce) -> Announce:
    """The same reports, each after its subject."""
    return lambda message: announce(type(message)(f"{subject}: {message}"))


def time_left(seconds: float, how: str = "about") -> str:
    """The end of a report, such as `; about 20 s left`."""
    if seconds < _LEAST_SECONDS:
        return ""
    length, sign = next((length, sign) for least, length, sign in _UNITS if seconds >= least)
    count = seconds / length
    return f"; {how} {round(count) if count < 15 else 5 * round(count / 5):,} {sign} left"


class Pace:
    """The time that the rest of some work will take, at its pace so far. No result depends on it."""

    def __init__(self, done: int = 0) -> None:
        self._done_at_start = done
        self._start = time.monotonic()

    def seconds_for(self, rest: int, done: int) -> float:
        timed = done - self._done_at_start
        return (time.monotonic() - self._start) / timed * rest if timed > 0 else 0.0

    def count(self, done: int, total: int, unit: str = "") -> str:
        """Such as `200 of 1,000 points; about 20 s left`."""
        return f"{done:,} of {total:,} {unit}".rstrip() + time_left(self.seconds_for(total - done, done))
