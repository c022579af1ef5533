"""The cells of an indexed parameter, and the cell that each row or level refers to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdspec import limits
from sdspec.data.formulas.evaluation import Formulas
from sdspec.data.formulas.operations import check_lengths
from sdspec.data.table.columns import Levels
from sdspec.errors import SpecError, listing, suggest
from sdspec.maths.arrays import Array
from sdspec.maths.linalg.correlations import pairs_of
from sdspec.spec.language.printing import show
from sdspec.spec.language.spelling import find, fold
from sdspec.spec.language.syntax import Node


@dataclass(frozen=True)
class Cells:
    name: str
    factors: tuple[Levels, ...]
    keys: Array
    """The place of each cell that has rows in the grid of all levels."""
    first_rows: Array
    of_row: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(levels.names) for levels in self.factors)

    def labels(self, keys: Array | None = None) -> tuple[str, ...]:
        places = zip(*np.unravel_index(self.keys if keys is None else keys, self.shape), strict=True)
        return tuple(
            f"{self.name}[{', '.join(f.names[i] for f, i in zip(self.factors, at, strict=True))}]" for at in places
        )

    def whole_grid(self, target: Node, free: int | None) -> Cells:
        """With the empty cells too. Contrasts give them a prior like any other."""
        size = math.prod(self.shape)
        if size // (1 if free is None else self.shape[free]) > limits.FOCAL_SIZE or size > limits.FREE_CELLS:
            raise SpecError(f"`{self.name}` has more cells than the limit of {limits.FOCAL_SIZE:,}", target.span)
        first_rows = np.zeros(size, int)
        first_rows[self.keys] = self.first_rows
        return Cells(self.name, self.factors, np.arange(size), first_rows, self.keys[self.of_row])

    def empty(self) -> tuple[str, ...]:
        return self.labels(np.setdiff1d(self.keys, self.keys[self.of_row]))

    def locate(self, use: Node, formulas: Formulas) -> Array:
        """The cell of each row; a single cell where every index is a level."""
        if len(use.children) != len(self.factors):
            raise SpecError(f"`{self.name}` takes {len(self.factors)} index(es), not {len(use.children)}", use.span)
        codes = [
            self._codes(index, factor_levels, formulas)
            for index, factor_levels in zip(use.children, self.factors, strict=True)
        ]
        check_lengths((len(code) if code.ndim else None for code in codes), use)
        keys = np.asarray(np.ravel_multi_index(np.broadcast_arrays(*codes), self.shape))
        cells = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        if (absent := self.keys[cells] != keys).any():
            raise SpecError(
                f"the cell `{self.labels(keys[absent])[0]}` is empty: the data have no rows for it", use.span
            )
        return np.asarray(cells)

    def _codes(self, index: Node, factor_levels: Levels, formulas: Formulas) -> Array:
        if index.kind in ("string", "number"):
            return np.array(self._position(index.text, factor_levels.names, index))
        used = formulas.column(index).levels
        if used.names == factor_levels.names:
            return used.codes
        return np.array([self._position(name, factor_levels.names, index) for name in used.names])[used.codes]

    def _position(self, level: str, names: Sequence[str], index: Node) -> int:
        alike = [i for i, name in enumerate(names) if _same_number(level, name)]
        if index.kind == "number" and len(alike) > 1:
            cause = f"{level} could be any of the levels {listing(names[i] for i in alike)} of `{self.name}`"
            raise SpecError(cause, index.span, "Put the level in quotes.")
        matches = find(level, names) or alike
        if len(matches) != 1:
            mend = f"{suggest(level, names, 'levels')} Only levels with rows in the data count."
            raise SpecError(f"`{self.name}` has no level `{level}`", index.span, mend)
        return matches[0]


@dataclass(frozen=True)
class Pairs:
    """The elements of a correlation matrix, each named by the two things that it correlates."""

    name: str
    members: tuple[str, ...]

    def labels(self) -> tuple[str, ...]:
        pairs = pairs_of(len(self.members))
        return (
            tuple(f"{self.name}[{self.members[j]}, {self.members[i]}]" for i, j in pairs) if pairs[1:] else (self.name,)
        )

    def locate(self, use: Node) -> int:
        example = f"Such as `{self.name}[{self.members[0]}, {self.members[1]}]`."
        for index in use.children:
            if index.text not in self.members:
                mend = suggest(index.text, self.members, "names")
                raise SpecError(f"`{self.name}` holds no correlation of `{index.text}`", index.span, mend)
        places = sorted({self.members.index(index.text) for index in use.children}, reverse=True)
        if len(places) != 2 or len(use.children) != 2:
            raise SpecError(f"a correlation in `{self.name}` takes two different names", use.span, example)
        return pairs_of(len(self.members)).index((places[0], places[1]))


def _same_number(first: str, second: str) -> bool:
    try:
        return float(fold(first)) == float(fold(second).replace(",", "."))
    except ValueError:
        return False


def cells_of(target: Node, formulas: Formulas, levels: Sequence[Levels] = ()) -> Cells:
    for index in target.children:
        if index.kind != "name":
            raise SpecError(f"the index `{show(index)}` should name a factor", index.span, "Such as `effect[group]`.")
    factors = tuple(levels) or tuple(formulas.column(index).levels for index in target.children)
    check_lengths((len(factor.codes) for factor in factors), target)
    grid = np.ravel_multi_index([factor.codes for factor in factors], [len(factor.names) for factor in factors])
    return Cells(target.text, factors, *np.unique(grid, return_index=True, return_inverse=True))
