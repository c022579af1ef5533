"""Exit codes, and what goes to standard error: messages and progress."""

from __future__ import annotations

import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import cycle

from sdspec.errors import printable
from sdspec.progress import Milestone, Notice
from sdspec.ui.messages import MessageKind, written

REFUSED = 2
MISMATCH = 3
UNTRUSTED = 4
INTERRUPTED = 130
_SECONDS_TO_FIRST_LINE = 2.0
_SECONDS_BETWEEN_LOG_LINES = 5.0
_SECONDS_BETWEEN_TURNS = 0.2


def tell(message: str, kind: MessageKind = "note") -> None:
    print(written(printable(message), kind), file=sys.stderr, flush=True)


def tell_failure(message: str) -> None:
    tell(message, "failure")


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A spinner in a terminal; elsewhere a line now and then. A thread writes it, so that a long step shows too."""
    latest = ["Reading"]
    finished = threading.Event()
    in_terminal = sys.stderr.isatty()

    def spin() -> None:
        marks = cycle("|/-\\")
        width = 0
        while not finished.wait(_SECONDS_BETWEEN_TURNS):
            line = f"{next(marks)} {printable(latest[0])}"[: shutil.get_terminal_size().columns - 1]
            width = max(width, len(line))
            print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
        print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)

    def repeat() -> None:
        wait = _SECONDS_TO_FIRST_LINE
        while not finished.wait(wait):
            tell(latest[0], "progress")
            wait = _SECONDS_BETWEEN_LOG_LINES

    def log(message: str) -> None:
        latest[0] = message
        if isinstance(message, Notice) and in_terminal:
            print(f"\r{'':{shutil.get_terminal_size().columns - 1}}\r", end="", file=sys.stderr)
        if isinstance(message, Notice if in_terminal else Milestone):
            tell(message, "progress")

    (thread := threading.Thread(target=spin if in_terminal else repeat, daemon=True)).start()
    try:
        yield log
    finally:
        finished.set()
        thread.join()
