"""Reading text as people save it, and writing files atomically."""

from __future__ import annotations

import codecs
import os
import secrets
import shutil
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

from sdspec.errors import SpecError

Record = dict[str, Any]
"""An object of a JSON file: a lock, a result, or a part of one."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise SpecError(f"`{path}` is not a file")
        with path.open("rb") as file:
            return file.read(most)
    except FileNotFoundError:
        raise SpecError(f"the file `{path}` does not exist") from None
    except (OSError, ValueError) as error:
        raise SpecError(f"cannot read `{path}`: {getattr(error, 'strerror', error)}") from None


def detect_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4000]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        _ = raw.isascii() or codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:
        return _code_page(raw)
    return "utf-8"


def _code_page(raw: bytes) -> str:
    """Western text has its accents scattered, and is too short to detect; other scripts come in runs."""
    high = [byte > 127 for byte in raw[:100_000]]
    if sum(a and b and c for a, b, c in zip(high, high[1:], high[2:], strict=False)) * 4 < sum(high):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(raw[:100_000]).best()
    return best.encoding if best else "cp1252"


def decode(raw: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text with plain line ends, and the encoding that was used."""
    guessed = encoding is None
    encoding = encoding or detect_encoding(raw)
    try:
        text = raw.decode("latin-1" if guessed and encoding == "cp1252" and _not_cp1252(raw) else encoding)
    except (UnicodeError, LookupError):
        raise SpecError(f"`{name}` is not text in the encoding {encoding}", mend="Save it as UTF-8.") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, encoding


def _not_cp1252(raw: bytes) -> bool:
    return any(byte in raw for byte in b"\x81\x8d\x8f\x90\x9d")


def write_atomically(path: Path, content: str | bytes, *, replace: bool = True) -> None:
    """Readers see the old file or the whole new one, never a part. A file that is replaced keeps its permissions."""
    temporary = path.parent / f".{secrets.token_hex(8)}.part"
    try:
        if path.exists() and not (replace and path.is_file()):
            raise FileExistsError
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("xb") as file:
                with suppress(OSError):  # There is no old file, or the disk keeps no permissions.
                    shutil.copymode(path, temporary)
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if replace:
                os.replace(temporary, path)
            else:
                _put_where_nothing_is(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        cause = "it exists already" if isinstance(error, FileExistsError) else error.strerror
        raise SpecError(f"cannot write `{path}`: {cause}") from None


def _put_where_nothing_is(source: Path, target: Path) -> None:
    """Of two writers at once, one fails."""
    try:
        os.link(source, target)
    except FileExistsError:
        raise
    except OSError:  # The disk has no links, so the name is reserved first.
        target.touch(exist_ok=False)
        os.replace(source, target)


def relative_path(path: Path, folder: Path) -> str:
    """With forward slashes, so that it holds on any system."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # Another drive.
        return path.resolve().as_posix()


def is_same_file(first: Path, second: Path) -> bool:
    """Also where only a disk that ignores letter case, as on Windows and macOS, would take them for one."""
    names = {unicodedata.normalize("NFC", str(path.resolve())).casefold() for path in (first, second)}
    return len(names) == 1 or (os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second))


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("SDSPEC_CACHE") or user_cache_path("sdspec"))


def private(folder: Path) -> Path:
    """Create the folder. One that others can write is refused, because what is in it gets run."""
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError(f"{folder} is not private")
    return folder
