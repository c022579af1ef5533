"""The covariance matrix of some estimates: from a file into the plan, and its checks.

Like the estimates, its numbers are part of the plan. So a file is read with the spec, and a lock holds what it said.
"""

from __future__ import annotations

import csv
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sdspec import limits
from sdspec.errors import SpecError, suggest
from sdspec.files import decode, read_bytes
from sdspec.maths.arrays import Array
from sdspec.spec.language.printing import show_number
from sdspec.spec.source import Source

Guard = Callable[[Path], None]
"""Refuses a file that must not be read."""
_ASYMMETRY = 1e-6
_LEAST_PIVOT = 1e-10
"""The share of an estimate's variance that those before it must leave."""
_HOW_TO_SAVE = 'Save it as text, as R does with `write.csv(vcov(fit), "covariance.csv")`.'


def with_covariance_read(tree: Any, source: Source, folder: Path, guard: Guard | None = None) -> Any:
    """The spec's keys, with the rows of its estimates in place of a file's name."""
    analysis = tree.get("analysis") if isinstance(tree, dict) else None
    if not isinstance(analysis, dict) or analysis.get("kind") != "estimates":
        return tree
    file = analysis.get("covariance")
    if not isinstance(file, str) or not isinstance(analysis.get("estimates"), dict) or _is_number(file):
        return tree
    try:
        if guard:
            guard(folder / file)
        rows = rows_in_file(folder / file, list(analysis["estimates"]))
    except SpecError as error:
        raise error.at(source.span("analysis", "covariance")) from None
    return tree | {"analysis": analysis | {"covariance": rows}}


def _is_number(cell: str) -> bool:
    try:
        return math.isfinite(float(cell.replace(",", ".")))
    except ValueError:
        return False


def _cells(path: Path) -> list[list[str]]:
    raw = read_bytes(path, limits.COVARIANCE_BYTES + 1)
    if len(raw) > limits.COVARIANCE_BYTES:
        raise SpecError(f"`{path.name}` is over the limit of {limits.COVARIANCE_BYTES:,} bytes")
    lines = [line for line in decode(raw, path.name)[0].split("\n") if line.strip(" \t,;")]
    if not lines or not all(line.replace("\t", "").isprintable() for line in lines):
        raise SpecError(f"`{path.name}` holds no table as text", mend=_HOW_TO_SAVE)
    separator = next((sign for sign in "\t;," if sign in lines[-1]), " ")
    lines = [line.strip() for line in lines] if separator == " " else lines
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise SpecError(f"cannot read `{path.name}`: {error}", mend=_HOW_TO_SAVE) from None
    cells = [[cell.strip() for cell in row] for row in rows]
    ends_in_separator = all(len(row) > 1 and not row[-1] for row in cells)
    return [row[:-1] for row in cells] if ends_in_separator else cells


def rows_in_file(path: Path, names: Sequence[str]) -> list[list[str]]:
    """Of these estimates: by the names in its first row, if it has one. Its first column may repeat them."""
    file = path.name
    cells = _cells(path)
    has_header = not all(map(_is_number, cells[0]))
    body = cells[has_header:]
    size = len(body)
    widths = {len(row) for row in body}
    if widths not in ({size}, {size + 1}) or len(cells[0]) not in (size, size + 1):
        raise SpecError(f"`{file}` holds no square table", mend=_HOW_TO_SAVE)
    if not has_header and size != len(names):
        raise SpecError(
            f"`{file}` has {size} rows and no names, but there are {len(names)} estimates", mend=_HOW_TO_SAVE
        )
    header = cells[0][-size:] if has_header else list(names)
    labels = [row[0] for row in body] if widths == {size + 1} else header
    row_names = labels if set(labels) == set(header) else header
    for name in (name for name in names if header.count(name) != 1):
        cause = f"`{file}` has {'two columns' if name in header else 'no column'} `{name}`"
        raise SpecError(cause, mend=suggest(name, header, "columns"))

    def number(row: str, column: str) -> str:
        if not _is_number(cell := body[row_names.index(row)][-size:][header.index(column)]):
            raise SpecError(f"in `{file}`, the covariance of `{row}` and `{column}` is `{cell}`, which is no number")
        return show_number(float(cell.replace(",", ".")))

    return [[number(row, column) for column in names] for row in names]


def checked_matrix(rows: Sequence[Sequence[float]], names: Sequence[str]) -> Array:
    """From whole rows, or from the lower triangle."""
    size = len(names)
    widths = list(map(len, rows))
    if widths not in ([size] * size, list(range(1, size + 1))):
        mend = "Give a row for each, in their order: whole, or up to the diagonal."
        raise SpecError(f"the covariance does not fit {size} estimate(s)", mend=mend)
    matrix = np.array([[rows[i][j] if j < len(rows[i]) else rows[j][i] for j in range(size)] for i in range(size)])
    for name, variance in zip(names, matrix.diagonal(), strict=True):
        if variance <= 0:
            raise SpecError(f"the covariance is not positive definite: the variance of `{name}` is {variance:g}")
    sds = np.sqrt(matrix.diagonal())
    with np.errstate(over="ignore", invalid="ignore"):
        left = matrix / sds / sds[:, None]
        for i, j in np.argwhere(np.abs(left - left.T) > _ASYMMETRY)[:1]:
            cause = f"it is {matrix[i, j]:g} for `{names[i]}` with `{names[j]}`, and {matrix[j, i]:g} the other way"
            raise SpecError(f"the covariance is not symmetric: {cause}")
        # Cholesky's elimination: each pivot is the share of a variance that the earlier estimates leave.
        for i, name in enumerate(names):
            if not left[i, i] > _LEAST_PIVOT:
                cause = f"no estimate can have the covariances of `{name}` with those before it"
                mend = "Check its row. If it follows from the others, or was rounded, leave it out or give more digits."
                raise SpecError(f"the covariance is not positive definite: {cause}", mend=mend)
            left = left - np.outer(left[i], left[i]) / left[i, i]
    return matrix
