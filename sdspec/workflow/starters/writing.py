"""From the options of `new`, as they were typed, to the text of a spec."""

from __future__ import annotations

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sdspec.errors import SpecError, listing, suggest
from sdspec.files import relative_path, write_atomically
from sdspec.spec.language.numbers import read_number
from sdspec.workflow.starters.designs import DESIGNS
from sdspec.workflow.starters.drafts import Choices
from sdspec.workflow.starters.fitting_to_data import spec_text

LISTS = ("levels", "columns", "within")


def _items(text: str | None) -> list[str]:
    return [item.strip() for item in next(csv.reader([text], skipinitialspace=True))] if text else []


def write_spec(
    design: str, out: Path, data: Path | None, sheet: str | None, scale: float | None, options: Mapping[str, Any]
) -> list[str]:
    """What its reader should be told. It never overwrites a file."""
    if design not in DESIGNS:
        raise SpecError(f"there is no design `{design}`", mend=suggest(design, DESIGNS, "designs"))
    reads = DESIGNS[design].reads
    given = {key: value for key, value in options.items() if value}
    given |= {key: _items(given[key]) for key in LISTS if key in given}
    try:
        pairs = (item.partition("=") for item in _items(given.get("values")))
        given |= {"values": {key.strip(): read_number(value) for key, _, value in pairs}} if "values" in given else {}
    except ValueError as error:
        raise SpecError(f"in --values, each value {error}", mend="Write it as --values t=2.3,n=23.") from None
    if ignored := [f"--{key}" for key in given if key not in reads]:
        mend = f"It takes {listing(f'--{key}' for key in reads)}."
        raise SpecError(f"`{design}` has no use for {listing(ignored)}", mend=mend)
    if scale is not None and not 0 < scale < math.inf:
        raise SpecError("--scale must be a positive number")
    if (data or sheet) and not DESIGNS[design].has_file:
        raise SpecError(f"`{design}` has no use for a data file", mend="Give its numbers with --values.")
    if out.exists():
        raise SpecError(
            f"`{out}` exists already, and `new` never overwrites a file", mend="Choose another name with --out."
        )
    given |= {"file": relative_path(data, out.parent)} if data else {}
    text, remarks = spec_text(DESIGNS[design].draft, Choices(scale=scale, sheet=sheet, **given), data)
    write_atomically(out, text, replace=False)
    return remarks
