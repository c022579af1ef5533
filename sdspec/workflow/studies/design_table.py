"""The table of a simulated study before its outcomes are drawn: its rows, its factors and its covariates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdspec.data.formulas.evaluation import Formulas
from sdspec.data.formulas.usage import data_names
from sdspec.data.steps.assembling import inline_data
from sdspec.data.table.dataset import Dataset
from sdspec.errors import listing
from sdspec.maths.arrays import Array
from sdspec.model.laws.calls import match_arguments
from sdspec.model.laws.derived_laws import draw_from
from sdspec.model.laws.single_laws import LAWS
from sdspec.spec.language.syntax import Node
from sdspec.workflow.studies.layout import StudyLayout, factor_column, lay_out, shape_of, simulated_column
from sdspec.workflow.studies.simulated_spec import CENSORED, SimulatedSpec

_SIZE_NAMES = ("n", "n1", "n2")
_MOST_ROWS = 10_000_000


@dataclass(frozen=True)
class DesignTable(SimulatedSpec):
    @cached_property
    def size_names(self) -> list[str]:
        """For reported statistics and counts, n is a number in the model and not a count of rows."""
        values = self.original.settings.data.values
        return [
            name
            for name in _SIZE_NAMES
            if name in values and name in data_names(self.spec) and name not in self.design.covariates
        ]

    @cached_property
    def summarised(self) -> bool:
        return bool(self.size_names) or any(draw.value.text == "Multinomial" for draw in self.spec.likelihood)

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """As stated, and otherwise from the `levels` of the factors in use."""
        stated = {*self.design.column_names, *self.outcomes.values()} - set(self.design.groups)
        declared = self.original.settings.data.levels
        return {
            **{name: declared[name] for name in data_names(self.spec) if name in declared and name not in stated},
            **self.design.groups,
        }

    @cached_property
    def unit(self) -> str:
        if self.summarised:
            return f"the value of {listing(self.size_names)}" if self.size_names else "the total count"
        # Outcomes that depend on each other are measured on the same rows; others may each be a group.
        outcomes = sum(len(d.targets) if d.value.text in LAWS else 1 for d in self.spec.likelihood)
        several = bool(self.groups) or (outcomes > 1 and len(self.stages) == 1)
        return ("participants" if self.design.within or self.design.items else "observations") + (
            " per group" if several else " in all"
        )

    def layout(self, n: int, rng: np.random.Generator) -> Dataset:
        """The table with stand-in outcomes."""
        inline, scalars = inline_data(self.original)
        outcomes = set(self.outcomes.values())
        if self.summarised:
            rows = next(iter(map(len, inline.values())), 1) if inline else math.prod(map(len, self.groups.values()))
            columns = inline or self.laid_out(1).columns
            units = np.zeros(rows, dtype=int)
            columns = {name: column for name, column in columns.items() if name not in self.size_names}
            scalars |= dict.fromkeys(self.size_names, float(n))
            rows_of = StudyLayout(
                columns, units, np.arange(rows) // math.prod(map(len, self.design.within.values())), units
            )
        else:
            if single := [name for name in outcomes if isinstance(scalars.get(name), float)]:
                raise self.refusal(
                    f"{listing(single)} is one number, and nothing in its law is called n, n1 or n2",
                    mend="Put the sample size in `values` as `n`.",
                )
            rows_of = self.laid_out(n)
            columns = rows_of.columns
            units = rows_of.units
        scalars = {
            name: value
            for name, value in scalars.items()
            if name not in outcomes and name not in self.design.covariates
        }
        for name, text in self.design.covariates.items():
            drawn = self.draw_stated(text, rng, rows_of.people.max() + 1, "covariates", name)
            columns[name] = simulated_column(name, drawn[rows_of.people])
        for name, text in self.design.items.covariates.items() if self.design.items else ():
            drawn = self.draw_stated(text, rng, rows_of.items.max() + 1, "items", "covariates", name)
            columns[name] = simulated_column(name, drawn[rows_of.items])
        for draw in self.spec.likelihood:
            # A count may index a parameter, so its stand-ins must be few and whole.
            whole = any(node.text in LAWS and LAWS[node.text].support.whole for node in draw.value.walk())
            for name in (self.outcomes[target] for target in draw.targets):
                stand_ins = rng.uniform(0.1, 0.9, len(units))
                columns[name] = simulated_column(name, np.arange(len(units)) % 2.0 if whole else stand_ins)
        for name, levels in self.outcome_levels.items():
            columns[name] = factor_column(name, levels, np.arange(len(units)) % len(levels))
        columns[CENSORED] = simulated_column(CENSORED, np.zeros(len(units)))
        if absent := [name for name in data_names(self.spec) if name not in columns and name not in scalars]:
            mend = (
                "Give factors under `groups` or `within`, the participant column as `id`, items under `items`, and "
                "others under `covariates`."
            )
            raise self.refusal(f"the design does not say how {listing(absent)} arises", mend=mend)
        return Dataset(columns, scalars, invented=True)

    def laid_out(self, n: int) -> StudyLayout:
        if math.prod(shape_of(self.design, self.groups, n)) > _MOST_ROWS:
            raise self.refusal(f"a simulated table would be over the limit of {_MOST_ROWS:,} rows", "n")
        return lay_out(self.design, self.groups, n)

    def draw_stated(self, text: object, rng: np.random.Generator, count: int, *path: str) -> Array:
        if not isinstance(call := self.read_stated(text, *path), Node):
            return np.resize(call, count)
        arguments, options = match_arguments(call)
        law = LAWS.get(call.text)
        formulas = Formulas(Dataset({}), {}, self.original.settings.constants)
        numbers = [formulas.numbers(argument) for argument in arguments.values()]
        if (
            law is None
            or not law.proper
            or options
            or not all(d.holds(x).all() for d, x in zip(law.arguments.values(), numbers, strict=True))
        ):
            raise self.refusal(
                f"`{path[-1]}` needs a proper law for one number, with valid arguments and no bounds", *path
            )
        return draw_from(law, rng, (count,), numbers)
