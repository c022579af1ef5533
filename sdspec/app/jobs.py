"""A run of the command line in another process, so that a crash or a cancel leaves the page alive."""

from __future__ import annotations

import os
import secrets
import shlex
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import Any

from sdspec.app.folder import SPEC_ENDINGS, Folder
from sdspec.errors import SpecError

_ENDINGS = (".json", ".html", ".docx")
_WROTE_A_RESULT = (0, 4)


def command_line(*words: str) -> str:
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["sdspec", *words])


def _arguments(command: str, spec: str, outputs: Sequence[str], reason: str) -> list[str]:
    result, *reports = outputs
    words = [command, spec, "--out", result, *(word for own in reports for word in ("--report", own))]
    return words + [f"--deviate={reason}"] * bool(reason)


class Job:
    """Its files are hidden beside the spec until they are saved, so the paths inside the result stay right."""

    def __init__(self, folder: Folder, command: str, name: str, reason: str) -> None:
        self.folder, self.name, self.cancelled, self.lines = folder, name, False, list[str]()
        spec, mark = folder.path(name, SPEC_ENDINGS), secrets.token_hex(6)
        self.stem = spec.with_name(f"{spec.stem}-{'result' if command == 'run' else command}")
        self.files = [spec.with_name(f".sdspec-{mark}{ending}") for ending in _ENDINGS]
        self.saved: list[str] = []
        shown = [folder.name_of(own) for own in folder.unused(self.stem, _ENDINGS)]
        self.command = command_line(*_arguments(command, name, shown, reason))
        words = _arguments(command, str(spec), list(map(str, self.files)), reason)
        # With -P, no file in the folder can pass for a module.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sdspec", *words], cwd=folder.root, stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, encoding="utf-8", errors="replace",
        )  # fmt: skip
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self.process.stderr
        with self.process.stderr as lines:
            for line in (own for own in lines if not own.startswith("Wrote ")):
                self.lines.append(self.folder.shortened(line.rstrip()))
        self.process.wait()

    @property
    def state(self) -> str:
        if self._reader.is_alive():
            return "running"
        return "cancelled" if self.cancelled else "done" if self.process.returncode in _WROTE_A_RESULT else "failed"

    def status(self) -> dict[str, Any]:
        state, code = self.state, self.process.returncode
        first = next((i for i, line in enumerate(self.lines) if "error: " in line or "differs from" in line), None)
        failure = (
            f"The run ended unexpectedly, with the code {code}." if first is None else "\n".join(self.lines[first:])
        )
        message = failure if state == "failed" else self.lines[-1] if self.lines and state == "running" else ""
        return {"state": state, "message": message, "trusted": code == 0, "command": self.command, "name": self.name,
                "saved": self.saved, "verify": command_line("verify", *self.saved[:1])}  # fmt: skip

    def report(self) -> bytes:
        if self.state != "done":
            raise SpecError("there is no report yet")
        return self.folder.path(str(self.files[1])).read_bytes()

    def save(self) -> None:
        """Under names that are still free."""
        if self.state != "done":
            raise SpecError("there is no result to save")
        if not self.saved:
            targets = self.folder.unused(self.stem, _ENDINGS)
            self.files = [source.rename(target) for source, target in zip(self.files, targets, strict=True)]
            self.saved = list(map(self.folder.name_of, targets))

    def cancel(self) -> None:
        if self.state == "running":
            self.cancelled = True
            self.process.kill()
            self._reader.join(10)

    def discard(self) -> None:
        self.cancel()
        for path in () if self.saved else self.files:
            path.unlink(missing_ok=True)
