"""A design under `next`: the data as they are, and one more row whose outcome is simulated."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sdspec.data.formulas.evaluation import Formulas
from sdspec.data.formulas.usage import data_names, factor_names
from sdspec.data.steps.screening import formulas_over
from sdspec.data.table.columns import Column
from sdspec.data.table.dataset import Dataset
from sdspec.errors import listing, suggest
from sdspec.maths.arrays import Array
from sdspec.model.graph.evaluation import Values
from sdspec.model.graph.factors import Model
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.spelling import find
from sdspec.spec.language.syntax import Node
from sdspec.workflow.studies.layout import factor_column, simulated_column
from sdspec.workflow.studies.simulating import Simulator


@dataclass(frozen=True)
class NextStudy(Simulator):
    so_far: Dataset = field(kw_only=True, repr=False)

    @cached_property
    def summarised(self) -> bool:
        """n is a number in the added row, and not a count of rows."""
        return True

    @cached_property
    def unit(self) -> str:
        return "participants in the next study"

    @cached_property
    def _columns_so_far(self) -> dict[str, Column]:
        """What the model takes as it stands: columns, and the definitions that the added row states or simulates."""
        stated = self.design.next or {}
        formulas = formulas_over(self.original, self.so_far)
        written = {self.outcomes[simulated]: self._simulated_part(target) for target, simulated in self._targets}
        names = [name for name in data_names(self.spec) if name not in self.so_far.scalars]
        if strays := [name for name in stated if name not in names or name in written]:
            mend = suggest(strays[0], set(names) - written.keys(), "columns")
            raise self.refusal(f"the model has no use for a stated `{strays[0]}`", "next", mend=mend)
        if absent := [name for name in names if name not in stated and name not in written]:
            mend = f"Give each a level, or a formula of n, as in `next: {{{absent[0]}: ...}}`."
            raise self.refusal(f"the design does not say what {listing(absent)} the next study has", mend=mend)
        return {name: formulas.column(written.get(name, Node("name", name))) for name in names}

    @property
    def _targets(self) -> list[tuple[Node, Node]]:
        """Each outcome as it was written, and as it is simulated."""
        sides = ([target for draw in spec.likelihood for target in draw.targets] for spec in (self.original, self.spec))
        return list(zip(*sides, strict=True))

    def layout(self, n: int, rng: np.random.Generator) -> Dataset:
        """The added row's outcome is a stand-in."""
        stated = self.design.next or {}
        columns = {}
        for name, column in self._columns_so_far.items():
            if name not in stated:
                columns[name] = simulated_column(name, np.append(column.numbers, column.numbers[-1]))
            elif name in factor_names(self.original):
                columns[name] = self._with_level(name, column, stated[name])
            else:
                columns[name] = simulated_column(name, np.append(column.numbers, self._number(name, stated[name], n)))
        return Dataset(columns, self.so_far.scalars, invented=True)

    def _with_level(self, name: str, column: Column, level: str) -> Column:
        levels = column.declared or column.levels.names
        is_index = any(Node("name", name) in target.children for draw in self.spec.nuisance for target in draw.targets)
        # A new level of a random effect is drawn from its population. Any other would have no effect of its own.
        if not is_index and not self.so_far.invented and not find(level, levels):
            raise self.refusal(f"`{name}` has no level `{level}`", "next", name, mend=suggest(level, levels, "levels"))
        levels = levels if find(level, levels) else (*levels, level)
        places = np.array([levels.index(present) for present in column.levels.names])
        return factor_column(name, levels, np.append(places[column.levels.codes], find(level, levels)[0]))

    def _number(self, name: str, text: str, n: int) -> Array:
        formula = parse_expression(text, self.original.source.locator(("design", "next", name), text))
        value = Formulas(Dataset({}), {}, self.original.settings.constants | {"n": n}).numbers(formula)
        if value.ndim:
            raise self.refusal(f"`{name}` should be one number, or a formula of n", "next", name)
        return value

    def draw_outcomes(
        self, model: Model, stage: list[Node], values: Values, rng: np.random.Generator, n: int, count: int
    ) -> dict[str, Array]:
        drawn = super().draw_outcomes(model, stage, values, rng, n, count)
        return {
            name: np.vstack([np.tile(self._columns_so_far[name].numbers[:, None], count), rows[-1:]])
            for name, rows in drawn.items()
        }
