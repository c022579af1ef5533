"""The command line in another process, so that a crash or a cancel leaves the page alive."""

from __future__ import annotations

import os
import secrets
import shlex
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from typing import Any

from sdspec.ui.app.folder import Folder
from sdspec.ui.app.forms.problems import for_the_page
from sdspec.ui.messages import TAGGED_MESSAGES, MessageKind, read_back


def command_line(*words: str) -> str:
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["sdspec", *words])


class Job:
    def __init__(self, folder: Folder, task: str, name: str) -> None:
        """`name` is that of the file which it works on."""
        self.folder = folder
        self.task = task
        self.name = name
        self.id = secrets.token_hex(6)
        self.output = ""
        self.cancelled = False
        self._latest: dict[MessageKind, str] = {}

    def start(self, words: Sequence[str], shown: Sequence[str]) -> None:
        """`shown` are the words that would do the same in a terminal."""
        self.command = command_line(*shown)
        self._printed = tempfile.TemporaryFile()  # noqa: SIM115
        # With -P, no file in the folder can pass for a module.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sdspec", *words], cwd=self.folder.root, stdin=subprocess.DEVNULL,
            stdout=self._printed, stderr=subprocess.PIPE, encoding="utf-8", errors="replace",
            env=os.environ | {TAGGED_MESSAGES: "1", "PYTHONIOENCODING": "utf-8"},
        )  # fmt: skip
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self.process.stderr
        with self.process.stderr as lines:
            for kind, text in map(read_back, lines):
                self._latest[kind] = for_the_page(self.folder, text.rstrip())
        self.process.wait()
        with self._printed as printed:
            printed.seek(0)
            self.output = for_the_page(self.folder, printed.read().decode(errors="replace").rstrip())
        self.collect()

    def collect(self) -> None:
        """Called once the process has ended."""

    @property
    def has_succeeded(self) -> bool:
        return self.process.returncode == 0

    @property
    def state(self) -> str:
        if self._reader.is_alive():
            return "running"
        return "cancelled" if self.cancelled else "done" if self.has_succeeded else "failed"

    def status(self) -> dict[str, Any]:
        state = self.state
        message = ""
        if state == "failed":
            unexpected = f"The run ended unexpectedly, with the code {self.process.returncode}."
            message = self._latest.get("failure", unexpected)
        elif state == "running":
            message = self._latest.get("progress", "")
        return {
            "id": self.id, "task": self.task, "name": self.name, "state": state, "message": message,
            "command": self.command,
        }  # fmt: skip

    def cancel(self) -> None:
        if self.state == "running":
            self.cancelled = True
            self.process.kill()
            self._reader.join(10)
