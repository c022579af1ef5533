"""`join`, `scales` and `compute`, parsed: the steps that add columns, in the order in which they are made."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from sdspec.errors import SpecError
from sdspec.spec.data_keys import Data, Scale
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.syntax import Definition, Node
from sdspec.spec.source import Source
from sdspec.spec.statements import read_statements


@dataclass(frozen=True)
class MadeColumn:
    """A scale, or a line of `compute`."""

    name: Node
    inputs: tuple[Node, ...]
    """The names that it reads."""
    recipe: Scale | Node


@dataclass(frozen=True)
class ColumnSteps:
    keys: Mapping[str, Mapping[str, Node]] = field(default_factory=dict)
    """For each joined table, its key columns, each with the formula of the data that it must equal."""
    made: tuple[MadeColumn, ...] = ()

    @property
    def computations(self) -> list[Definition]:
        return [Definition(column.name, column.recipe) for column in self.made if isinstance(column.recipe, Node)]

    @property
    def scales(self) -> dict[str, Scale]:
        return {column.name.text: column.recipe for column in self.made if isinstance(column.recipe, Scale)}

    @property
    def key_formulas(self) -> list[Node]:
        return [formula for keys in self.keys.values() for formula in keys.values()]

    @property
    def formulas(self) -> list[Node]:
        return [*self.key_formulas, *(line.value for line in self.computations)]

    @property
    def names(self) -> set[str]:
        """All that they read or make."""
        nodes = [name for formula in self.key_formulas for name in formula.names()]
        nodes += [name for column in self.made for name in (column.name, *column.inputs)]
        return {name.text for name in nodes}.union(*self.keys.values())

    def leading_to(self, names: Iterable[str]) -> ColumnSteps:
        """Without the scales and the lines that none of these columns needs."""
        needed = set(names)
        kept = []
        for column in reversed(self.made):
            if column.name.text in needed:
                needed = (needed - {column.name.text}) | {name.text for name in column.inputs}
                kept.append(column)
        return replace(self, made=tuple(reversed(kept)))

    def sources_of(self, names: Iterable[str]) -> list[str]:
        """The names that must come from the files, for the steps to run and these columns to exist after them."""
        sources = [name.text for formula in self.key_formulas for name in formula.names()]
        made = set()
        for column in self.made:
            sources += [name.text for name in column.inputs if name.text not in made]
            made.add(column.name.text)
        return list(dict.fromkeys([*sources, *(name for name in names if name not in made)]))


def read_column_steps(
    data: Data, source: Source, definitions: Collection[str], parameters: Collection[str], constants: Collection[str]
) -> ColumnSteps:
    """The other arguments are the names that the rest of the spec gives a meaning."""
    keys = {
        table: {key: _key_formula(source, table, key, text) for key, text in join.by.items()}
        for table, join in data.join.items()
    }
    steps = ColumnSteps(keys, (*_scales(data, source), *_computed(data, source)))
    gathered = [data.gather.into, *data.gather.by] if data.gather else []
    meanings = dict.fromkeys(definitions, "a definition") | dict.fromkeys(parameters, "a parameter")
    meanings |= dict.fromkeys(gathered, "made by `gather`")
    numbers = [*constants, *data.summary, *(name for name, value in data.values.items() if isinstance(value, str))]
    for name in (column.name for column in steps.made):
        if meaning := meanings.get(name.text) or (name.text in numbers and "a number in the spec"):
            raise SpecError(f"`{name.text}` is {meaning} already", name.span, "Give the new column another name.")
    _check_order(steps, meanings)
    return steps


def _key_formula(source: Source, table: str, key: str, text: str) -> Node:
    formula = parse_expression(text, source.locator(("data", "join", table, "by", key), text))
    if not formula.names() and not any(part.calls(["row_number"]) for part in formula.walk()):
        cause = f"the key `{key}` of `{table}` should be matched with a column of the data, or a formula of one"
        raise SpecError(cause, formula.span, "A column's name goes in `backticks`, and text in quotes.")
    return formula


def _scales(data: Data, source: Source) -> Iterable[MadeColumn]:
    for name, scale in data.scales.items():
        path = ("data", "scales", name)
        items = [Node("name", item, span=source.span(*path, "items", i)) for i, item in enumerate(scale.items)]
        if nested := [item for item in items if item.text in data.scales]:
            mend = "Give the scale another name. To combine scales, use `compute`."
            raise SpecError(f"`{nested[0].text}` is both a scale and an item", nested[0].span, mend)
        yield MadeColumn(Node("name", name, span=source.span(*path, key=True)), tuple(items), scale)


def _computed(data: Data, source: Source) -> Iterable[MadeColumn]:
    for line in read_statements(source, ("data", "compute"), data.compute):
        if not isinstance(line, Definition):
            raise SpecError("`compute` holds lines of the form `name = formula`", line.value.span)
        yield MadeColumn(line.name, tuple(line.value.names()), line.value)


def _check_order(steps: ColumnSteps, meanings: Mapping[str, str]) -> None:
    """No step may read what is made only after it. A line that reads its own name changes a column of the file."""
    first_made = {column.name.text: column for column in reversed(steps.made)}
    to_come = {name for name, column in first_made.items() if column.name not in column.inputs}

    def check(name: Node, mend: str) -> None:
        if name.text in meanings:
            cause = f"`{name.text}` is {meanings[name.text]}, and `join`, `scales` and `compute` come before that"
            raise SpecError(cause, name.span, "They can use columns, constants and the earlier lines of `compute`.")
        if name.text in to_come:
            raise SpecError(f"`{name.text}` is used here before it is made", name.span, mend)

    for name in (name for formula in steps.key_formulas for name in formula.names()):
        check(name, """`join` comes first. Give it the formula itself, as in `by: {id: 'part(file, "_", 1)'}`.""")
    for column in steps.made:
        for name in column.inputs:
            check(name, "The order is `join`, `scales`, and then the lines of `compute` from the top.")
        to_come.discard(column.name.text)
