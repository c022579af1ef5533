"""The one folder that the app may read and write."""

from __future__ import annotations

import hashlib
import os
import threading
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path

from sdspec import limits
from sdspec.data.read.locating import ENDINGS, LOCK_ENDING, data_files, data_path
from sdspec.errors import SpecError, listing
from sdspec.files import decode, read_bytes, relative_path, write_atomically
from sdspec.spec.documents import Document, read_document, tests_of
from sdspec.workflow.registration.locks import lock_path

SPEC_ENDINGS = (".yaml", ".yml")
UPLOAD_ENDINGS = (*ENDINGS, *SPEC_ENDINGS)
_MOST_FOLDERS = 200
_MOST_LISTED = 50


class ChangedOutside(Exception):
    """The file is no longer the one that the page last saw."""


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self._saving = threading.Lock()

    def holds(self, path: Path) -> bool:
        return "\0" not in str(path) and Path(os.path.realpath(path)).is_relative_to(self.root)

    def path(self, name: str, endings: Collection[str] = ()) -> Path:
        if not self.holds(path := self.root / name):
            raise SpecError(f"`{name}` is outside the app's folder", mend="Copy it into the folder.")
        if endings and (path.suffix.lower() not in endings or path.name.startswith(".")):
            raise SpecError(f"`{name}` should end in one of {listing(endings, 30)}, and not start with a dot")
        return path

    def data(self, name: str) -> Path:
        return self.confined(self.path(name))

    def confined(self, source: Path) -> Path:
        if not self.holds(source) or not all(map(self.holds, data_files(source))):
            mend = "Copy them into the folder, or start the app in a folder that holds both the spec and the data."
            raise SpecError("the data are outside the app's folder", mend=mend)
        return source

    def document(self, name: str, text: str | None = None, parts: list[Path] | None = None) -> Document:
        """The spec of this name, or this text in its place, once all that it would read is known to be inside.

        `parts` gets the files that are read as a part of the plan.
        """

        def guard(file: Path) -> None:
            self.confined(file)
            if parts is not None:
                parts.append(file)

        path = self.path(name, SPEC_ENDINGS)
        self.path(os.path.relpath(lock_path(path), self.root))
        document = read_document(self.read(name)[0] if text is None else text, path, guard)
        for spec in tests_of(document):
            for table in (None, *spec.settings.data.join):
                try:
                    if source := data_path(spec, table):
                        self.confined(source)
                except SpecError as error:
                    keys = ("data", "file") if table is None else ("data", "join", table, "file")
                    raise error.at(spec.source.span(*keys)) from None
        return document

    def read(self, name: str) -> tuple[str, str]:
        """A spec's text, and its version."""
        raw = read_bytes(self.path(name, SPEC_ENDINGS), limits.SPEC_BYTES + 1)
        _check_size(raw)
        return decode(raw, name)[0] if raw else "", hashlib.sha256(raw).hexdigest()

    def save(self, name: str, text: str, version: str) -> str:
        path = self.path(name, SPEC_ENDINGS)
        raw = text.encode(errors="replace")
        _check_size(raw)
        with self._saving:
            if not path.exists() or self.read(name)[1] != version:
                raise ChangedOutside
            write_atomically(path, raw)
        return hashlib.sha256(raw).hexdigest()

    def save_copy(self, name: str, text: str) -> str:
        path = self.path(name, SPEC_ENDINGS)
        return self.save_together(path.with_name(f"{path.stem}-copy"), {path.suffix: text.encode(errors="replace")})[0]

    def unused(self, stem: Path, endings: Collection[str]) -> list[Path]:
        """Files of one name, numbered if need be so that none exists."""
        number = 1
        while True:
            paths = [Path(f"{stem}{f'-{number}' if number > 1 else ''}{ending}") for ending in endings]
            if not any(map(os.path.lexists, paths)):
                return paths
            number += 1

    def create(self, name: str, text: str) -> None:
        with self._saving:
            if os.path.lexists(path := self.path(name, SPEC_ENDINGS)):
                raise SpecError(f"there is a plan `{name}` already", mend="Choose another name.")
            write_atomically(path, text, replace=False)

    def upload(self, name: str, content: bytes) -> None:
        with self._saving:
            if not (path := self.path(name, UPLOAD_ENDINGS)).exists():
                write_atomically(path, content, replace=False)
            elif read_bytes(path) != content:
                raise SpecError(f"the folder has another file named `{name}`", mend="Rename one. Nothing was replaced.")

    def save_together(self, stem: Path, contents: Mapping[str, bytes]) -> list[str]:
        """A file for each ending, under a name that is still free."""
        with self._saving:
            paths = self.unused(stem, contents)
            for path, content in zip(paths, contents.values(), strict=True):
                write_atomically(path, content, replace=False)
        return list(map(self.name_of, paths))

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def contents(self) -> dict[str, list[str]]:
        """The specs, the results, and the data files and the folders of them."""
        specs = []
        results = []
        data = []
        for place, folders, files in islice(os.walk(self.root), _MOST_FOLDERS):
            folders[:] = sorted(folder for folder in folders if not folder.startswith((".", "__")))
            paths = [Path(place, file) for file in sorted(files) if not file.startswith((".", "~$"))]
            specs += [self.name_of(path) for path in paths if path.suffix.lower() in SPEC_ENDINGS and self.holds(path)]
            records = {path for path in paths if path.suffix == ".json" and self.holds(path) and _is_our_record(path)}
            results += [self.name_of(path) for path in paths if path in records and not LOCK_ENDING.search(path.name)]
            tables = [path for path in paths if path.suffix.lower() in ENDINGS and path not in records]
            data += [f"{self.name_of(Path(place))}/"] if len(tables) > 1 and Path(place) != self.root else []
            data += [self.name_of(table) for table in tables[:_MOST_LISTED] if self.holds(table)]
        return {"specs": specs, "data": data, "results": results}

    def data_beside(self, spec: str) -> list[str]:
        """The data, as this spec would name them."""
        return [relative_path(self.root / name, (self.root / spec).parent) for name in self.contents()["data"]]

    def shortened(self, text: object) -> str:
        return str(text).replace(f"{self.root}{os.sep}", "")


def _is_our_record(path: Path) -> bool:
    """A lock or a result."""
    with suppress(SpecError):
        return b'"sdspec":' in read_bytes(path, 20)
    return False


def _check_size(raw: bytes) -> None:
    if len(raw) > limits.SPEC_BYTES:
        raise SpecError(f"the spec is over the limit of {limits.SPEC_BYTES:,} bytes", mend="Keep data in a data file.")
