"""Exit codes, and what goes to standard error: messages and progress."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sdspec.errors import printable

REFUSED, MISMATCH, UNTRUSTED, INTERRUPTED = 2, 3, 4, 130
_SECONDS_BETWEEN_LOG_LINES = 5.0


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A spinner in a terminal; elsewhere a line now and then."""
    last = time.monotonic()

    def log(message: str) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_LOG_LINES or message.startswith("Compiling"):
            last = time.monotonic()
            tell(message)

    if not sys.stderr.isatty():
        yield log
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Reading") as status:
        yield lambda message: status.update(Text(printable(message)))
