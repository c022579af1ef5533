"""The data in words and tables: what each step removed, and the table that the model sees."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sdspec.data.formulas.operations import reachable
from sdspec.data.formulas.usage import model_roots
from sdspec.data.steps.screening import formulas_over
from sdspec.data.table.columns import Column
from sdspec.data.table.dataset import Dataset, Removal
from sdspec.errors import SpecError, listing
from sdspec.reports.meaning.formulas import condition_in_words
from sdspec.reports.meaning.units import so_many, units
from sdspec.reports.text.tables import TextTable
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec

Cell = str | float | int | None


def _label(removal: Removal) -> str:
    if removal.step == "missing":
        return f"a gap that left `{removal.rule}` undecided" if removal.rule else "missing values"
    return {"keep": "not meeting `keep`", "spread": "an incomplete pair", "filter": "the file’s saved filter"}.get(
        removal.step, str(removal.rule)
    )


def removal_in_a_paper(removal: Removal) -> str:
    if removal.step == "missing" and removal.rule:
        return f"missing values that the rule “{removal.rule}” needed"
    return "not meeting the condition for inclusion" if removal.step == "keep" else _label(removal)


def removals(spec: Spec, dataset: Dataset, named: Callable[[str], str] | None = None) -> TextTable | None:
    """With `named`, a condition is in words where it can be."""
    ledger = dataset.ledger
    account = dataset.account
    if not ledger.removals or not account:
        return None

    rows: list[tuple[str, str, int, int | None]] = [
        ("In the data" if named else "Read", "", account.read, ledger.participants_read)
    ]
    for removal in ledger.removals:
        condition = (
            spec.rules[str(removal.rule)]
            if removal.step == "exclude"
            else spec.keep
            if removal.step == "keep"
            else None
        )
        words = condition and (
            (condition_in_words(condition, named) or f"`{show(condition)}`") if named else show(condition)
        )
        rows.append(
            (
                f"Removed: {removal_in_a_paper(removal) if named else _label(removal)}",
                words or "",
                removal.rows,
                removal.participants,
            )
        )
    rows.append(("Analysed" if named else "Used", "", account.used, ledger.participants_used))
    cells = [[step, text, f"{n:,}", "-" if people is None else f"{people:,}"] for step, text, n, people in rows]
    whom = units(spec, ledger.id) if ledger.id else ""
    title = whom[:1].upper() + whom[1:]
    if named and account.read == ledger.participants_read:
        return TextTable(["Step", "Condition", title], [row[:3] for row in cells], (2,))
    width = 4 if ledger.id else 3
    title = title if named else f"{title} ({ledger.id})"
    return TextTable(["Step", "Condition", "Rows", title][:width], [row[:width] for row in cells], (2, 3))


def removal_sentences(spec: Spec, dataset: Dataset) -> list[str]:
    account = dataset.account
    ledger = dataset.ledger
    if not account or account.used == account.read:
        return []

    def whom(count: int | None) -> str:
        return so_many(count, spec, ledger.id) if count and ledger.id else ""

    if account.read == ledger.participants_read:
        steps = listing((_in_words(removal, "") for removal in ledger.removals), 1000, "")
        return [f"Of {whom(account.read)}, we removed {steps}. That left {account.used:,}."]
    read, used = (f" from {whom(n)}" if n else "" for n in (ledger.participants_read, ledger.participants_used))
    told = (removal for removal in ledger.removals if removal.rows or removal.rule)
    steps = listing((_in_words(removal, whom(removal.participants)) for removal in told), 1000, "")
    return [f"Of {account.read:,} rows{read}, we removed {steps}. That left {account.used:,} rows{used}."]


def share_removed(dataset: Dataset) -> list[str]:
    """Where the rows are trials, and not participants."""
    account = dataset.account
    if not account or account.used == account.read or account.read == dataset.ledger.participants_read:
        return []
    share = 1 - account.used / account.read
    return [f"In all, {f'{share:.1%}' if share >= 0.001 else 'under 0.1%'} of the rows were removed."]


def _in_words(removal: Removal, emptied: str) -> str:
    """`emptied` names those that it left with no row."""
    why = f"by the rule “{removal.rule}”" if removal.step == "exclude" else f"for {removal_in_a_paper(removal)}"
    return f"{removal.rows:,} {why}" + (f" (all rows of {emptied})" if emptied else "")


def model_table(spec: Spec, dataset: Dataset) -> dict[str, list[Cell]]:
    """The columns in use, then the definitions and outcomes that are computed from them."""
    keys = [name for name in dataset.columns if name in dataset.factors]
    by_name = {
        name: cells_of(dataset.columns[name], as_levels=name in keys)
        for name in dict.fromkeys([*keys, *dataset.columns])
    }
    formulas = formulas_over(spec, dataset)
    lengths = set(map(len, by_name.values()))
    live = [definition for definition in spec.definitions if definition.name.text not in dataset.computed]
    used = [
        name for name in reachable(model_roots(spec), live) if name.kind == "name" and name.text in formulas.definitions
    ]
    for node in dict.fromkeys([*used, *(target for draw in spec.likelihood for target in draw.targets)]):
        # One that involves a parameter is no data.
        with suppress(SpecError), formulas.counting(np.array(False)):
            name = _title(node)
            value = formulas.value(node)
            if isinstance(value, np.ndarray) and value.ndim:
                value = Column(name, "", value, np.arange(len(value)))
            if isinstance(value, Column) and len(value) in lengths and name not in by_name:
                by_name[name] = cells_of(value, as_levels=False)
    longest = max(lengths, default=0)
    return {name: [*cells, *[None] * (longest - len(cells))] for name, cells in by_name.items()}


def _title(node: Node) -> str:
    return node.text if node.kind == "name" else show(node)


def cells_of(column: Column, *, as_levels: bool) -> list[Cell]:
    if column.is_numeric() and not as_levels:
        return [None if x != x else int(x) if x.is_integer() and abs(x) < 1e15 else x for x in column.numbers.tolist()]
    names: list[Cell] = [*column.levels.names, None]
    return [names[code] for code in column.levels.codes.tolist()]


def shown_cell(cell: Cell) -> str:
    return "" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else str(cell)
