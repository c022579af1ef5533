"""Zip archives, whose size on disk says little about their size once unpacked."""

from __future__ import annotations

import zipfile
from pathlib import Path

from sdspec import limits
from sdspec.errors import SpecError


def open_archive(path: Path) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(path)
    if (size := sum(member.file_size for member in archive.infolist())) > limits.UNPACKED_BYTES:
        archive.close()
        cause = f"`{path.name}` unpacks to {size:,} bytes, over the limit of {limits.UNPACKED_BYTES:,}"
        raise SpecError(cause, mend="Save the table as CSV or Parquet.")
    return archive
