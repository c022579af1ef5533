"""Where a spec's data are: one file, or the files of a folder or a pattern."""

from __future__ import annotations

import glob
import os
import re
from pathlib import Path

from sdspec.data.read.json_records import JSON_ENDINGS
from sdspec.data.table.columns import natural
from sdspec.spec.loading import Spec

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".tab")
ENDINGS: tuple[str, ...] = (*TEXT_ENDINGS, ".xlsx", ".xls", ".ods", ".sav", ".zsav", ".dta", ".parquet", ".sas7bdat")
ENDINGS += (".jasp", ".omv", ".rds", ".rda", ".rdata", *JSON_ENDINGS)
LABELLED_ENDINGS = (".sav", ".zsav", ".dta", ".jasp", ".omv", ".rds", ".rda", ".rdata")
"""The formats in which a column can be both numbers and their labels."""
LOCK_ENDING = re.compile(r"\.lock(\.[-\w]+)?\.json$")
_NO_DATA = re.compile(rf"~\$|\.|readme|.*{LOCK_ENDING.pattern}", re.I)
"""The names of Excel's locks, hidden files, notes, and our own locks."""


def data_path(spec: Spec, joined: str | None = None) -> Path | None:
    """That of the data, or of the joined table of this name."""
    data = spec.settings.data
    file = data.file if joined is None else data.join[joined].file
    if file is None:
        return None
    # Messages show the shorter, relative path, where it still leads to the same place.
    folder = spec.path.parent if spec.path and spec.path.absolute().parent == spec.folder else spec.folder
    return folder / os.path.expanduser(file.replace("\\", "/"))


def data_paths(spec: Spec) -> list[Path]:
    """All that the spec names."""
    return [path for table in (None, *spec.settings.data.join) if (path := data_path(spec, table))]


def is_several(path: Path) -> bool:
    return os.path.isdir(path) or (not os.path.exists(path) and bool(re.search(r"[*?[]", _split(path)[1])))


def data_files(path: Path) -> list[Path]:
    """Those that exist, in the order of their names. A pattern ignores letter case, on every system."""
    if not is_several(path):
        return [path] if os.path.exists(path) else []
    root, pattern = (path, "*") if os.path.isdir(path) else _split(path)
    caseless = re.sub(r"\[.*?\]|[A-Za-z]", lambda m: m[0] if len(m[0]) > 1 else f"[{m[0]}{m[0].swapcase()}]", pattern)
    names = [
        name
        for name in dict.fromkeys(glob.glob(caseless, root_dir=root, recursive=True))
        if not _NO_DATA.match(os.path.basename(name)) and os.path.isfile(os.path.join(root, name))
        if not pattern.endswith("*") or name.lower().endswith(ENDINGS)
    ]
    if pattern.endswith("*"):
        # Beside tables of other formats, JSON files are mostly notes on those, or results.
        names = [name for name in names if not _is_named_json(name)] or names
    return [root / name for name in sorted(names, key=lambda name: (natural(name.casefold()), name))]


def would_include(path: Path, target: Path) -> bool:
    """Whether a file written at `target` would be read as data from then on."""
    if not is_several(path):
        return False
    root, pattern = (path, "*") if os.path.isdir(path) else _split(path)
    place = target.resolve()
    depth = len(Path(pattern).parts)
    inside = root.resolve() in (place.parents if "**" in pattern else place.parents[depth - 1 : depth])
    named = Path(place.name.lower()).match(Path(pattern).name.lower())
    is_passed_over = _is_named_json(place.name) and not all(_is_named_json(file.name) for file in data_files(path))
    return inside and named and (not pattern.endswith("*") or (place.suffix.lower() in ENDINGS and not is_passed_over))


def _is_named_json(name: str) -> bool:
    return name.lower().endswith(JSON_ENDINGS)


def _split(path: Path) -> tuple[Path, str]:
    """The last folder that exists, and the rest. Brackets in a real folder's name are no pattern."""
    root = next((parent for parent in path.parents if os.path.isdir(parent)), Path(path.anchor))
    return root, path.relative_to(root).as_posix()
