"""A study as one zip: packed for OSF, and unpacked from a colleague."""

from __future__ import annotations

import io
import os
import shlex
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from sdspec import limits
from sdspec.errors import SpecError
from sdspec.ui.app.folder import UPLOAD_ENDINGS, Folder
from sdspec.version import __version__

_MOST_FILES = 10_000
_README = """\
This study was analysed with sdspec {version}.

{files}

{data}
To confirm the numbers, unpack this file, and in its folder run:

    {command}

Or start `sdspec app`, and open this zip at its last step.
"""


def packed(files: Mapping[Path, bytes], result: Path, *, has_data: bool) -> bytes:
    """Each file keeps its place beside the others, since the result finds its lock and its data by that."""
    top = Path(os.path.commonpath([path.parent for path in files]))
    names = {path: path.relative_to(top).as_posix() for path in files}
    data = "" if has_data else "The data are not included. Put them where the plan names them.\n"
    listed = "\n".join(f"- {name}" for name in names.values())
    readme = _README.format(
        version=__version__, files=listed, data=data, command=shlex.join(["sdspec", "verify", names[result]])
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.md", readme)
        for path, name in names.items():
            archive.writestr(name, files[path])
    return content.getvalue()


def unpack(folder: Folder, name: str, content: bytes) -> str:
    """Its plans, records and tables go into a new folder, whose name is returned. Nothing else is taken."""
    (place,) = folder.unused(folder.path(name, (".zip",)).with_suffix(""), [""])
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if _is_wanted(PurePosixPath(member.filename))]
            if len(members) > _MOST_FILES or sum(member.file_size for member in members) > limits.UNPACKED_BYTES:
                cause = f"`{name}` is over the limit of {_MOST_FILES:,} files or {limits.UNPACKED_BYTES:,} bytes"
                raise SpecError(cause, mend="Unpack it into the folder yourself.")
            files = {member.filename: archive.read(member) for member in members}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise SpecError(f"cannot unpack `{name}`: {error}") from None
    if not files:
        raise SpecError(f"`{name}` holds no plan, result or table")
    for member, file_content in files.items():
        folder.upload(f"{folder.name_of(place)}/{member}", file_content)
    return folder.name_of(place)


def _is_wanted(member: PurePosixPath) -> bool:
    """A part that starts with a dot is hidden, or leads out of the folder."""
    is_plain = not member.is_absolute() and not any(sign in str(member) for sign in "\\:")
    is_hidden = any(part.startswith((".", "__")) for part in member.parts)
    return is_plain and not is_hidden and member.suffix.lower() in UPLOAD_ENDINGS
