"""A run of the command line in another process, so that a crash or a cancel leaves the page alive."""

from __future__ import annotations

import os
import secrets
import shlex
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from sdspec.errors import SpecError
from sdspec.ui.app.folder import SPEC_ENDINGS, Folder
from sdspec.ui.messages import TAGGED_MESSAGES, MessageKind, read_back

_ENDINGS = (".json", ".html", ".docx")
_WROTE_A_RESULT = (0, 4)


def command_line(*words: str) -> str:
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["sdspec", *words])


def _arguments(command: str, spec: str, outputs: Sequence[str], reason: str) -> list[str]:
    result, *reports = outputs
    words = [command, spec, "--out", result, *(word for report in reports for word in ("--report", report))]
    return words + ([f"--deviate={reason}"] if reason else [])


class BackgroundRun:
    """Its files are written beside the spec, so that the paths inside the result are right, and at once taken away."""

    def __init__(self, folder: Folder, command: str, name: str, reason: str) -> None:
        self.folder = folder
        self.name = name
        self.cancelled = False
        self._latest: dict[MessageKind, str] = {}
        self.id = secrets.token_hex(6)
        spec = folder.path(name, SPEC_ENDINGS)
        self.stem = spec.with_name(f"{spec.stem}-{'result' if command == 'run' else command}")
        self.files = [spec.with_name(f".sdspec-{self.id}{ending}") for ending in _ENDINGS]
        self._contents: dict[str, bytes] = {}
        self.saved: list[str] = []
        shown = [folder.name_of(path) for path in folder.unused(self.stem, _ENDINGS)]
        self.command = command_line(*_arguments(command, name, shown, reason))
        words = _arguments(command, str(spec), list(map(str, self.files)), reason)
        # With -P, no file in the folder can pass for a module.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sdspec", *words], cwd=folder.root, stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, encoding="utf-8", errors="replace",
            env=os.environ | {TAGGED_MESSAGES: "1"},
        )  # fmt: skip
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self.process.stderr
        with self.process.stderr as lines:
            for kind, text in map(read_back, lines):
                self._latest[kind] = self.folder.shortened(text.rstrip())
        self.process.wait()
        for path in self.files:
            with suppress(OSError):
                self._contents[path.suffix] = path.read_bytes()
                path.unlink()

    @property
    def state(self) -> str:
        if self._reader.is_alive():
            return "running"
        is_done = self.process.returncode in _WROTE_A_RESULT and len(self._contents) == len(self.files)
        return "cancelled" if self.cancelled else "done" if is_done else "failed"

    def status(self) -> dict[str, Any]:
        state = self.state
        code = self.process.returncode
        message = ""
        if state == "failed":
            message = self._latest.get("failure", f"The run ended unexpectedly, with the code {code}.")
        elif state == "running":
            message = self._latest.get("progress", "")
        return {
            "id": self.id,
            "name": self.name,
            "state": state,
            "message": message,
            "trusted": code == 0,
            "command": self.command,
            "saved": self.saved,
            "verify": command_line("verify", *self.saved[:1]),
        }

    def report(self) -> bytes:
        if self.state != "done":
            raise SpecError("there is no report yet")
        return self._contents[".html"]

    def save(self) -> None:
        """Under names that are still free."""
        if self.state != "done":
            raise SpecError("there is no result to save")
        self.saved = self.saved or self.folder.save_together(self.stem, self._contents)

    def cancel(self) -> None:
        if self.state == "running":
            self.cancelled = True
            self.process.kill()
            self._reader.join(10)
