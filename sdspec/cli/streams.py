"""Exit codes, and what goes to standard error: messages and progress."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sdspec.errors import printable

REFUSED, MISMATCH, UNTRUSTED, INTERRUPTED = 2, 3, 4, 130
_SECONDS_TO_FIRST_LINE, _SECONDS_BETWEEN_LOG_LINES = 2.0, 5.0


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A spinner in a terminal; elsewhere a line now and then."""
    if not sys.stderr.isatty():
        with _logged() as log:
            yield log
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Reading") as status:
        yield lambda message: status.update(Text(printable(message)))


@contextmanager
def _logged() -> Iterator[Callable[[str], None]]:
    """A thread writes the latest message, so that a long step shows too."""
    latest, finished = ["Reading"], threading.Event()

    def repeat() -> None:
        wait = _SECONDS_TO_FIRST_LINE
        while not finished.wait(wait):
            tell(latest[0])
            wait = _SECONDS_BETWEEN_LOG_LINES

    def log(message: str) -> None:
        latest[0] = message
        if message.startswith("Compiling"):
            tell(message)

    (thread := threading.Thread(target=repeat, daemon=True)).start()
    try:
        yield log
    finally:
        finished.set()
        thread.join()
