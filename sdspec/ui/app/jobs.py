"""A plan that is run, rehearsed or studied, and what it leaves to save."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sdspec.data.read.locating import data_files, data_paths
from sdspec.data.read.memory import stamp_of
from sdspec.errors import SpecError
from sdspec.files import read_bytes
from sdspec.spec.documents import tests_of
from sdspec.ui.app.archives import packed
from sdspec.ui.app.folder import SPEC_ENDINGS, Folder
from sdspec.ui.app.processes import Job
from sdspec.workflow.registration.locks import lock_path

_REPORTS = (".html", ".docx")
_STEMS = {"run": "result", "rehearse": "rehearsal"}
_WROTE_A_RESULT = (0, 4)


def _arguments(task: str, spec: str, outputs: Sequence[str], reason: str) -> list[str]:
    words = [word for file in outputs for word in ("--out" if file.endswith(".json") else "--report", file)]
    return [task, spec, *words, *([f"--deviate={reason}"] if reason else [])]


class BackgroundRun(Job):
    """Its files are written beside the spec, so that the paths inside the result are right, and at once taken away."""

    def __init__(self, folder: Folder, task: str, name: str, reason: str) -> None:
        super().__init__(folder, task, name)
        self.spec = spec = folder.path(name, SPEC_ENDINGS)
        self.stem = spec.with_name(f"{spec.stem}-{_STEMS.get(task, task)}")
        endings = _REPORTS if task == "rehearse" else (".json", *_REPORTS)
        self.files = [spec.with_name(f".sdspec-{self.id}{ending}") for ending in endings]
        self.saved: list[str] = []
        self.zipped = ""
        self._contents: dict[str, bytes] = {}
        self._note_inputs()
        shown = [folder.name_of(path) for path in folder.unused(self.stem, endings)]
        words = _arguments(task, str(spec), list(map(str, self.files)), reason)
        self.start(words, _arguments(task, name, shown, reason))

    def _note_inputs(self) -> None:
        """As they are now, since the plan may be edited before its result is packed."""
        parts = [self.spec, lock_path(self.spec)]
        document = self.folder.document(self.name, parts=parts)
        self._plan = {Path(os.path.normpath(path)): read_bytes(path) for path in parts if path.exists()}
        self._data = {path: stamp_of(path) for spec in tests_of(document) for path in data_paths(spec)}

    def collect(self) -> None:
        for path in self.files:
            with suppress(OSError):
                self._contents[path.suffix] = path.read_bytes()
                path.unlink()

    @property
    def has_succeeded(self) -> bool:
        return self.process.returncode in _WROTE_A_RESULT and len(self._contents) == len(self.files)

    def status(self) -> dict[str, Any]:
        return super().status() | {
            "trusted": self.process.returncode == 0, "saved": self.saved, "zipped": self.zipped,
            "is_outdated": self._is_outdated(),
        }  # fmt: skip

    def _is_outdated(self) -> bool:
        with suppress(SpecError, OSError):
            has_same_data = all(stamp_of(source) == stamp for source, stamp in self._data.items())
            return not has_same_data or read_bytes(self.spec) != self._plan[Path(os.path.normpath(self.spec))]
        return True

    def report(self) -> bytes:
        if self.state != "done":
            raise SpecError("there is no report yet")
        return self._contents[".html"]

    def save(self) -> None:
        """Under names that are still free."""
        if self.state != "done":
            raise SpecError("there is no result to save")
        self.saved = self.saved or self.folder.save_together(self.stem, self._contents)

    def save_zip(self, *, with_data: bool) -> None:
        if self.state != "done" or ".json" not in self._contents:
            raise SpecError("there is no result to save")
        files = self._plan | {Path(f"{self.stem}{ending}"): content for ending, content in self._contents.items()}
        for source, stamp in self._data.items() if with_data else ():
            if stamp_of(self.folder.confined(source)) != stamp:
                raise SpecError("the data have changed since this run", mend="Run the plan again.")
            files |= {Path(os.path.normpath(file)): read_bytes(file) for file in data_files(source)}
        content = packed(files, Path(f"{self.stem}.json"), has_data=with_data or not self._data)
        (self.zipped,) = self.folder.save_together(self.spec.with_name(f"{self.spec.stem}-osf"), {".zip": content})
