"""Reports of progress, from a computation to whoever shows them."""

from __future__ import annotations

from collections.abc import Callable

Announce = Callable[[str], None]


class Milestone(str):
    """A report of progress that a log shows at once, since it explains a long wait."""


def quiet(message: str) -> None:
    pass
