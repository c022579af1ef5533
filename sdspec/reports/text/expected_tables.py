"""The tables that a plan expects, column by column, in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sdspec.errors import listing
from sdspec.model.graph.law import REAL
from sdspec.reports.meaning.english import quoted
from sdspec.spec.language.printing import show
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec
from sdspec.workflow.rehearsal.blueprint import Blueprint, blueprint_of
from sdspec.workflow.rehearsal.lineage import Slot

_MOST_LEVELS = 1_000


@dataclass(frozen=True)
class ExpectedColumn:
    name: str
    holds: str
    levels: Sequence[str] = ()
    """If the plan allows no others."""


def expected_tables(specs: Sequence[Spec]) -> dict[str | None, list[ExpectedColumn]]:
    """The data, under None, and each joined table. Several tests share them."""
    tables: dict[str | None, dict[str, ExpectedColumn]] = {None: {}}
    placed = set()
    for spec in specs:
        blueprint = blueprint_of(spec)
        for table, columns in blueprint.tables().items():
            expected = tables.setdefault(table, {})
            for key, formula in spec.column_steps.keys[table].items() if table else ():
                source = f"the data’s {key}" if formula == Node("name", key) else show(formula)
                expected[fold(key)] = ExpectedColumn(key, f"the key, which no two rows share. It matches {source}")
            expected |= {fold(name): _column(name, blueprint) for name in columns if fold(name) not in placed}
            placed |= set(map(fold, columns))
    return {table: list(columns.values()) for table, columns in tables.items()}


def _column(name: str, blueprint: Blueprint) -> ExpectedColumn:
    demand = blueprint.demands[Slot(name)]
    pieces = sorted(slot for slot in blueprint.demands if slot.column == name and slot.piece)
    if pieces:
        each = (f"piece {slot.piece} is {_holds(slot, blueprint)}" for slot in pieces)
        return ExpectedColumn(name, f"pieces between {quoted(pieces[0].separator)}: {'; '.join(each)}")
    levels = (demand.scale.points if demand.scale else None) or demand.declared
    return ExpectedColumn(name, _holds(Slot(name), blueprint), levels)


def _holds(slot: Slot, blueprint: Blueprint) -> str:
    demand = blueprint.demands[slot]
    role = blueprint.roles[slot]
    if levels := (demand.scale.points if demand.scale else None) or demand.declared:
        return f"one of {_either(levels)}"
    if demand.is_date:
        return "a date, such as 2024-01-31"
    if role == "participant":
        is_a_file = slot == Slot("file")
        return "the participant. With a file for each, that file’s name fills it" if is_a_file else "the participant"
    if role in ("cluster", "item"):
        return "a name or a number"
    if mentioned := list(dict.fromkeys(demand.mentioned)):
        verb = "is searched for" if demand.is_searched else "is compared with"
        return f"a value that {verb} {_either(mentioned)}"
    if demand.is_grouping:
        return "a level. The plan does not say which there are"
    if demand.domain and demand.domain is not REAL:
        return f"a number: {demand.domain.words}"
    return "a number" if slot in blueprint.outcomes or demand.marks or demand.scale else "a value"


def _either(levels: Sequence[str]) -> str:
    return listing(map(quoted, levels), _MOST_LEVELS, "")
