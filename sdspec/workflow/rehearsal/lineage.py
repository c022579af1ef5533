"""Which columns of the files stand behind a formula, through the definitions and the data steps."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sdspec.data.formulas import usage
from sdspec.data.formulas.operations import grouping_keys, named_arguments
from sdspec.data.steps.expectations import passed_on, spread_columns
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec


@dataclass(frozen=True, order=True)
class Slot:
    """A column, or one piece of its cells that `part` takes."""

    column: str
    piece: int = 0
    separator: str = ""


class Lineage:
    """A formula is read at a stage: after so many scales and lines of `compute`. By default, after all."""

    def __init__(self, spec: Spec, columns: Iterable[str], *, through_steps: bool = True) -> None:
        """It leads back to these `columns`. Without the steps, they are those that the model sees."""
        self.columns = list(columns)
        self.made = usage.steps_in_use(spec).made if through_steps else ()
        self.last_stage = len(self.made) + 1
        computed = () if through_steps else usage.shaped_definitions(spec)
        definitions = (line for line in usage.all_definitions(spec) if line.name.text not in computed)
        self._later = {line.name.text: [line.value] for line in definitions}
        data = spec.settings.data
        if through_steps and data.gather:
            self._later[data.gather.into] = usage.as_nodes(data.gather.columns)
        if through_steps and data.spread:
            self._later |= dict.fromkeys(spread_columns(spec), usage.as_nodes([data.spread.column]))

    def _behind(self, name: str, stage: int) -> list[tuple[Node, int]] | None:
        """The formulas that a name stands for, each with its stage. None for a column of the files."""
        if stage == self.last_stage and name in self._later:
            return [(formula, stage) for formula in self._later[name]]
        for earlier in reversed(range(min(stage, len(self.made)))):
            if (made := self.made[earlier]).name.text == name:
                return [(made.recipe if isinstance(made.recipe, Node) else Node("group", "", made.inputs), earlier)]
        return None

    def carriers(self, formula: Node, stage: int | None = None) -> list[Slot]:
        """Where the formula's values stand as they are."""
        return self._slots(formula, stage, only_as_they_are=True)

    def inputs(self, formula: Node, stage: int | None = None) -> list[Slot]:
        """All that its values are made from. What only forms its groups is left out."""
        return self._slots(formula, stage, only_as_they_are=False)

    def _slots(self, formula: Node, stage: int | None, *, only_as_they_are: bool) -> list[Slot]:
        waiting = [(formula, self.last_stage if stage is None else stage)]
        seen = set(waiting)
        slots = []
        for node, at in waiting:
            following: Iterable[tuple[Node, int]] = ()
            if node.kind == "name" and (behind := self._behind(node.text, at)) is not None:
                following = behind
            elif node.kind == "name":
                slots += [Slot(node.text)] if node.text in self.columns else []
            elif node.calls(["part"]) and (pieces := list(self._pieces(node, at))):
                slots += pieces
            else:
                following = ((part, at) for part in _parts(node, only_as_they_are=only_as_they_are))
            waiting += [step for step in following if step not in seen]
            seen.update(waiting)
        return list(dict.fromkeys(slots))

    def _pieces(self, call: Node, stage: int) -> Iterator[Slot]:
        x, separator, n = named_arguments(call).values()
        if (piece := stated_number(n)) is not None and x.kind == "name" and self._behind(x.text, stage) is None:
            yield from [Slot(x.text, int(piece), separator.text)] if x.text in self.columns else []


def _parts(node: Node, *, only_as_they_are: bool) -> Iterable[Node]:
    if not only_as_they_are:
        return [child for child in node.children if not (child.text == "by" and grouping_keys(node))]
    # A cell with no separator is its own first and last piece.
    is_outer_piece = node.calls(["part"]) and stated_number(named_arguments(node)["n"]) in (1, -1)
    if node.calls(["number", "round"]) or is_outer_piece:
        return node.children[:1]
    return [part for part in passed_on(node) if part is not node]


def stated_number(node: Node) -> float | None:
    """That of a literal, with any minus sign."""
    if node.kind == "unary" and node.text == "-" and node.children[0].kind == "number":
        return -float(node.children[0].text)
    return float(node.text) if node.kind == "number" else None
