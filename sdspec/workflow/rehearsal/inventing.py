"""Invented files that fit a plan: its steps can be made on them, most rows pass its rules, and its model compiles."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from zlib import crc32

import numpy as np

from sdspec.data.formulas.evaluation import Formulas
from sdspec.data.formulas.operations import parts_behind
from sdspec.data.formulas.usage import as_nodes
from sdspec.data.read.frames import column_of
from sdspec.data.steps.assembling import Sources, assemble
from sdspec.data.steps.computing import formula_column
from sdspec.data.steps.preparing import prepare
from sdspec.data.steps.screening import Sieve
from sdspec.data.table.dataset import Dataset
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array, first_seen
from sdspec.model.problem import Problem, compile_problem
from sdspec.spec.data_keys import Scale
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec
from sdspec.workflow.rehearsal.blueprint import PER_PARTICIPANT, Blueprint, blueprint_of
from sdspec.workflow.rehearsal.demands import grouping_names
from sdspec.workflow.rehearsal.lineage import Slot
from sdspec.workflow.rehearsal.noise import HALF_GAPS, ColumnNoise, levels_for, noises_for
from sdspec.workflow.rehearsal.searching import Choice, NoiseSearch
from sdspec.workflow.studies.sequential import accrual_of

Frame = dict[str, Array]
_PARTICIPANTS = 40
_CLUSTERS = 6
_REPEATS = (8, 32, 128)
"""Trials of a participant in each cell. There are more only where a rule asks for them."""
_COUNTING = ("count", "sum", "row_number")
_MOST_CELLS = 500
_MOST_ROWS = 100_000
_STRAYS = 0.1
"""The share of cells that are drawn regardless of the rules, so that those have something to remove."""
_ENOUGH = 0.85
"""Of the rows, to pass a rule."""
_WORTH_A_CHANGE = 0.05
_SWEEPS = 3


def invented_sources(spec: Spec) -> Sources:
    """If none are found, the refusal that the last ones met is raised."""
    blueprint = blueprint_of(spec)
    options = {
        slot: noises_for(blueprint.demands[slot])
        for slot in blueprint.having("of participant", "of row")
        if not blueprint.demands[slot].scale
    }
    start = {slot: noises[0] for slot, noises in options.items()}
    # A factor that is made from a column's gaps needs rows with and without one.
    for factor in as_nodes(grouping_names(spec)):
        start |= {slot: HALF_GAPS for slot in blueprint.lineage.inputs(factor) if HALF_GAPS in options.get(slot, ())}
    passing = _passing_rules(_Recipe(blueprint, start), options)
    rng = np.random.default_rng(spec.settings.sampling.seed)
    search = NoiseSearch(
        options, blueprint.demands, blueprint.lineage, lambda choice: _compiled(replace(passing, choice=choice)), rng
    )
    recipe = replace(passing, choice=search.from_start(passing.choice))
    in_rules = {slot for rule in spec.conditions() for slot in blueprint.lineage.inputs(rule)} & options.keys()
    with_strays = replace(recipe, strays={slot: _wider(recipe.choice[slot], options[slot]) for slot in in_rules})
    with suppress(SpecError):
        _compiled(with_strays)
        return with_strays.sources()
    return recipe.sources()


def _wider(chosen: ColumnNoise, options: list[ColumnNoise]) -> ColumnNoise:
    """The likeliest noise that also holds what the chosen one does."""

    def holds(noise: ColumnNoise) -> bool:
        if chosen.words:
            return set(chosen.words) <= set(noise.words)
        return not noise.words and noise.low <= chosen.low < noise.high

    return next(filter(holds, options), chosen)


def _compiled(recipe: _Recipe) -> Problem:
    spec = recipe.blueprint.spec
    sources = recipe.sources()
    if schedule := spec.settings.sequential:
        accrual_of(spec, schedule, sources)
    return compile_problem(spec, prepare(spec, sources))


def _passing_rules(recipe: _Recipe, options: Mapping[Slot, list[ColumnNoise]]) -> _Recipe:
    """For each rule that too few rows pass, each of its columns in turn takes the noise that does best."""
    conditions = recipe.blueprint.spec.conditions()
    shares = _shares_passing(recipe) if conditions else []
    for _ in range(_SWEEPS):
        before = recipe
        for i, condition in enumerate(conditions):
            for change in _changes(recipe.blueprint, condition, options):
                if shares[i] >= _ENOUGH:
                    break
                if sum(rival_shares := _shares_passing(rival := change(recipe))) > sum(shares) + _WORTH_A_CHANGE:
                    recipe, shares = rival, rival_shares
        if recipe is before:
            break
    return recipe


def _changes(
    blueprint: Blueprint, condition: Node, options: Mapping[Slot, list[ColumnNoise]]
) -> Iterator[Callable[[_Recipe], _Recipe]]:
    """Those that could help rows to pass the condition. More trials are slow to try, and help only a count."""
    for slot in blueprint.lineage.inputs(condition):
        yield from (partial(_Recipe.with_noise, slot=slot, noise=noise) for noise in options.get(slot, ()))
    definitions = [*blueprint.spec.definitions, *blueprint.spec.column_steps.computations]
    if blueprint.has_trials and any(node.calls(_COUNTING) for node in parts_behind([condition], definitions)):
        yield from (partial(replace, repeats=repeats) for repeats in _REPEATS[1:])


def _shares_passing(recipe: _Recipe) -> list[float]:
    """For each rule by itself, up to what is enough; -1 where it cannot be judged."""
    spec = recipe.blueprint.spec
    rules = [*([(None, spec.keep)] if spec.keep else []), *spec.rules.items()]
    shares = [-1.0] * len(rules)
    with suppress(SpecError):
        sieve = Sieve(spec, assemble(spec, recipe.sources(), ()))
        for i, (rule, condition) in enumerate(rules):
            with suppress(SpecError):
                shares[i] = min(float(np.mean(sieve.verdicts(condition, rule) == (rule is None))), _ENOUGH)
    return shares


@dataclass(frozen=True)
class _Recipe:
    blueprint: Blueprint
    choice: Choice
    repeats: int = _REPEATS[0]
    strays: Mapping[Slot, ColumnNoise] = field(default_factory=dict)

    def with_noise(self, slot: Slot, noise: ColumnNoise) -> _Recipe:
        return replace(self, choice=self.choice | {slot: noise})

    def sources(self) -> Sources:
        rows = _Rows(self)
        cells = {slot: rows.cells(slot) for slot in self.blueprint.roles}
        whole = {column: _pieced(column, cells, self.blueprint) for column in self.blueprint.lineage.columns}
        tables = self.blueprint.tables()
        spec = self.blueprint.spec
        joined = {name: _joined_table(spec, name, whole, tables[name]) for name in spec.column_steps.keys}
        return Sources({column: whole[column] for column in tables[None]}, joined, is_invented=True)


class _Rows:
    """Participants in the cells of the factors between them; each with trials in the cells of those within."""

    def __init__(self, recipe: _Recipe) -> None:
        self.recipe = recipe
        self.blueprint = blueprint = recipe.blueprint
        self.spec = blueprint.spec
        between, within = (self._cell_count(blueprint.having(side)) for side in ("between", "within"))
        data = self.spec.settings.data
        is_repeated = blueprint.has_trials and not (data.spread and not data.average)
        repeats = recipe.repeats if is_repeated else 1
        self.people = between * self._in_each_group(between)
        trials = within * repeats if blueprint.has_trials else 1
        if self.people * trials > _MOST_ROWS:
            trials = within * max(2, _MOST_ROWS // (self.people * within))
        self.person, self.trial = np.divmod(np.arange(self.people * trials), trials)
        self.within = within

    def _cell_count(self, factors: list[Slot]) -> int:
        return min(math.prod(len(levels_for(self.blueprint.demands[slot])) for slot in factors), _MOST_CELLS)

    def _in_each_group(self, groups: int) -> int:
        spec = self.spec
        if any(draw.value.text == "Multinomial" and len(draw.targets) == 1 for draw in spec.likelihood):
            return 1  # A row is a category.
        first_look = spec.settings.sequential.start if spec.settings.sequential else 0
        least = max(_PARTICIPANTS, 3 * len(self.blueprint.having("of participant", "of row")))
        return max(3, math.ceil(least / groups), min(2 * first_look, _MOST_ROWS // groups))

    def _rng(self, name: object) -> np.random.Generator:
        """Each column has its own, so that a change to one leaves the others as they were."""
        return np.random.default_rng([self.spec.settings.sampling.seed, crc32(repr(name).encode())])

    def cells(self, slot: Slot) -> Array:
        role = self.blueprint.roles[slot]
        demand = self.blueprint.demands[slot]
        if role in ("between", "within"):
            factors = self.blueprint.having(role)
            stride = math.prod(len(levels_for(self.blueprint.demands[f])) for f in factors[: factors.index(slot)])
            levels = np.array(levels_for(demand), dtype=object)
            units = self.person if role == "between" else self.trial
            if stride * len(levels) > _MOST_CELLS:
                return levels[self._rng(slot).integers(len(levels), size=units.max() + 1)][units]
            return levels[units // stride % len(levels)]
        if role in ("participant", "pieces", "cluster", "item"):
            return self._names(slot)
        units = self.person if role in PER_PARTICIPANT else np.arange(len(self.person))
        if demand.scale:
            return self._answers(slot, demand.scale, units.max() + 1)[units]
        rng = self._rng(slot)
        values = self.recipe.choice[slot].draw(rng, units.max() + 1)
        if slot in self.recipe.strays:
            strays = self.recipe.strays[slot].draw(rng, len(values))
            values = np.where(rng.random(len(values)) < _STRAYS, strays, values)
        return (_as_dates(values) if demand.is_date else values)[units]

    def _names(self, slot: Slot) -> Array:
        role = self.blueprint.roles[slot]
        demand = self.blueprint.demands[slot]
        numbers = self.person
        if role == "cluster":
            numbers = self._rng(slot).permutation(self.people)[self.person] % _CLUSTERS
        elif role == "item":
            numbers = self.trial // self.within
        # Words that are sought in a name, such as a file's, stand in some.
        endings = [*(f" {word}" for word in demand.mentioned), ""] if demand.is_searched else [""]
        names = [f"{number + 1}{endings[number % len(endings)]}" for number in range(numbers.max() + 1)]
        if not demand.is_searched:
            mentioned = [name for name in dict.fromkeys(demand.mentioned) if name not in names][: len(names) // 4]
            names[: len(mentioned)] = mentioned
        return np.array(names, dtype=object)[numbers]

    def _answers(self, item: Slot, scale: Scale, count: int) -> Array:
        """The items of a scale agree, as real ones would."""
        points = np.array(scale.points or list("12345"), dtype=object)
        trait = self._rng(sorted(scale.items)).normal(size=count)
        leaning = (trait + self._rng(item).normal(size=count)) * (-1 if item.column in scale.reversed else 1)
        return points[leaning.argsort().argsort() * len(points) // count]


def _as_dates(days: Array) -> Array:
    return np.array(
        ["" if day == "" else str(date(1970, 1, 1) + timedelta(int(day))) for day in days.tolist()], dtype=object
    )


def _pieced(column: str, cells: Mapping[Slot, Array], blueprint: Blueprint) -> Array:
    """A column whose pieces are taken is put together from them."""
    pieces = {slot.piece: slot for slot in cells if slot.column == column and slot.piece}
    whole = cells[Slot(column)]
    if not pieces:
        return whole
    filler = np.full(len(whole), "x", dtype=object)
    parts = [cells[pieces[n]] if n in pieces else filler for n in range(1, max(pieces) + 1)]
    parts += [whole] if blueprint.roles[Slot(column)] == "participant" else []
    parts += [cells[pieces[n]] if n in pieces else filler for n in range(min(pieces), 0)]
    separator = next(iter(pieces.values())).separator
    return np.array([separator.join(map(str, row)) for row in zip(*parts, strict=True)], dtype=object)


def _joined_table(spec: Spec, name: str, whole: Frame, columns: list[str]) -> Frame:
    """It has a row for each key of the data."""
    formulas = spec.column_steps.keys[name]
    named = {column.text for formula in formulas.values() for column in formula.names()} & whole.keys()
    dataset = Dataset({column: column_of(column, "the data", whole[column]) for column in named or whole})
    evaluator = Formulas(dataset, {}, spec.settings.constants, absent_levels={})
    keys = {key: formula_column(formula, evaluator, dataset.length).levels for key, formula in formulas.items()}
    first = first_seen([levels.codes + 1 for levels in keys.values()])[1]
    table = {key: np.array([*levels.names, ""], dtype=object)[levels.codes[first]] for key, levels in keys.items()}
    return table | {column: whole[column][first] for column in columns}
