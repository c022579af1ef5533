"""Finished tasks on disk, so that a study resumes after Ctrl-C or a kill."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from sdspec.files import cache_folder, private


class Journal:
    """A line is appended as each task finishes. A torn line is ignored; an unwritable cache only loses resuming."""

    def __init__(self, identity: str) -> None:
        self.path: Path | None = None
        self.done: dict[int, Any] = {}
        with suppress(OSError):
            self.path = (
                private(cache_folder() / "studies") / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.jsonl"
            )
            for line in self.path.read_bytes().splitlines():
                check, _, entry = line.partition(b" ")
                if check == _checksum(entry):
                    task, outcome = json.loads(entry)
                    self.done[task] = outcome

    def add(self, outcomes: dict[int, Any]) -> None:
        entries = [json.dumps(item).encode() for item in outcomes.items()]
        # Through JSON either way, so that a resumed study equals an unbroken one.
        self.done.update(map(json.loads, entries))
        if self.path:
            with suppress(OSError), self.path.open("ab") as file:
                file.write(b"".join(b"\n" + _checksum(entry) + b" " + entry for entry in entries))

    def close(self) -> None:
        if self.path:
            with suppress(OSError):
                self.path.unlink()


def _checksum(entry: bytes) -> bytes:
    return hashlib.sha256(entry).hexdigest()[:16].encode()
