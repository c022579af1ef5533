"""Slips that leave a spec valid and change its result. Each gives a warning or a note, never a refusal."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from sdspec.data.formulas.operations import grouping_keys, parts_behind
from sdspec.data.formulas.usage import all_nodes, factor_names, model_roots, participant_names, shaped_names
from sdspec.data.table.columns import Column
from sdspec.data.table.dataset import Dataset
from sdspec.errors import SpecError, listing
from sdspec.maths.arrays import distinct, first_seen
from sdspec.maths.functions import IN_ROW_ORDER
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec

ID_NAME = re.compile(
    r"(?!response$)(subj(ect)?|sub|participant|pp?n?|person|patient|resp(ondent|onse)|vp)?"
    r"[ _.]?(id|nr|no|number|code)?",
    re.I,
)
BETWEEN_NAME = re.compile(
    r"(.*[ _.])?(group|grp|gruppe|groep|arm|sex|gender|cohort|site|school|class|diagnosis)s?", re.I
)
_SENTINELS = (-99, -999, -9999, 99, 999, 9999)
_MOST_CODES = 4
_LEAST_ROWS_OF_A_CODE = 3
_MOST_GROUPS = 50


def column_notes(columns: Mapping[str, Column]) -> Iterator[str]:
    for name, column in columns.items():
        if not column.is_numeric():
            if not (words := column.words):
                continue  # It holds an infinity, which the model will refuse.
            with suppress(SpecError):
                if len({words[code] for code in distinct(column.cells[~column.missing])[0]}) > len(column.levels.names):
                    yield f"spellings in `{name}` merged into {listing(column.levels.names)}"
        elif len(numbers := column.numbers[~column.missing]):
            for code in {numbers.min(), numbers.max()}.intersection(_SENTINELS):
                others = numbers[numbers != code]
                nearest = np.clip(code, others.min(), others.max()) if len(others) > 3 else code
                if len(others) and not math.isclose(code, nearest, abs_tol=2 * np.ptp(others)):
                    yield f"`{name}` holds {code:g}, taken as a value: if it marks a gap, give `missing_codes`"


def absent_levels(closest_matches: Mapping[str, str | None]) -> tuple[list[str], list[str]]:
    """Of the levels that a condition names and the data lack: a note on each, and a warning where it may be a typo."""
    typos = [f"{absent}. Did you mean `{match}`?" for absent, match in closest_matches.items() if match]
    return list(closest_matches), typos


def twin_levels(dataset: Dataset, factors: Iterable[str]) -> Iterator[str]:
    """`ctrl.` or a full-width `ｃｔｒｌ` beside `ctrl`. They may be meant, so they are not merged."""
    for column in (dataset.columns[name] for name in sorted(factors) if name in dataset.columns):
        seen: dict[str, str] = {}
        for level in column.levels.names if column.words and not (column.declared or column.missing.all()) else ():
            if (other := seen.setdefault(unicodedata.normalize("NFKC", level).rstrip(".,;:"), level)) != level:
                yield (
                    f"`{column.name}` holds both `{other}` and `{level}`, which count as two levels. If they are one, "
                    "correct the data; if not, declare them under `levels`."
                )
                break


def odd_conditions(spec: Spec) -> Iterator[str]:
    """`id != 3 and 7`, `id != 3 or id != 7`, and a formula that takes rows for neighbours that were none."""
    yield from _row_order_after_removals(spec)
    for node in all_nodes(spec):
        if node.kind != "binary" or node.text not in ("and", "or"):
            continue
        mend = "For several values, write `x in [3, 7]` or `x not in [3, 7]`; for a range, `3 < x < 7`."
        if bare := [side for side in node.children if all(node.kind in ("number", "unary") for node in side.walk())]:
            yield f"In `{show(node)}`, {show(bare[0])} stands alone and is compared with nothing. {mend}"
        left, right = node.children
        sign = "==" if node.text == "and" else "!="
        if all(side.kind == "comparison" and side.text == sign for side in node.children):
            first, one = left.children
            second, other = right.children
            if first == second and one != other and not one.names() and not other.names():
                yield f"`{show(node)}` is {'false' if sign == '==' else 'true'} for every row. {mend}"


def _row_order_after_removals(spec: Spec) -> Iterator[str]:
    """`previous(correct)` means another trial once the errors are gone."""
    conditions = spec.conditions()
    may_remove = bool(conditions) or spec.settings.data.missing == "drop"
    roots = [*conditions[1:], *(model_roots(spec) if may_remove else ())]
    for call in dict.fromkeys(node for node in parts_behind(roots, spec.definitions) if node.calls(IN_ROW_ORDER)):
        yield (
            f"`{show(call)}` sees only the rows that the steps before it leave. For it to see every row of the files, "
            "make it a column under `compute` in `data`."
        )


def restarting_ids(spec: Spec, dataset: Dataset) -> Iterator[str]:
    """Two people with one id look like one person measured twice, so only a further sign can tell."""
    nodes = all_nodes(spec)
    columns = dataset.columns
    groupings = [[key.text for key in grouping_keys(node)] for node in nodes]
    groupings += [shaped_names(spec)[1]]
    stated = [name for name in participant_names(spec) if name in columns]
    # The other random factors are items, which do occur in every group.
    stated = [name for name in stated if ID_NAME.fullmatch(name) or name == spec.settings.data.id] or stated[:1]
    together = [[index.text for index in node.children] for node in nodes if node.kind == "index"]
    factors = [name for name in sorted(factor_names(spec)) if name in columns]
    for name in dict.fromkeys([*stated, *(key for keys in groupings for key in keys if ID_NAME.fullmatch(key))]):
        if name not in columns:
            continue
        if spec.settings.data.gather and (place := _second_wide_row(columns[name], columns["row"])):
            if not any(name in keys and len(keys) > 1 for keys in together):
                yield (
                    f"One `{name}` has a second wide row in {place}, and both count as one. "
                    "If the ids restart in each group, use the column `row` in their place."
                )
            continue
        for group in (factor for factor in factors if factor != name and not ID_NAME.fullmatch(factor)):
            uses = [keys for keys in (*together, *groupings) if name in keys]
            told_apart = bool(uses) and all(group in keys for keys in uses)
            within = any({name, group} <= set(keys) for keys in together)
            if not (told_apart or within) and _restarts(columns[name], columns[group]):
                yield (
                    f"The same `{name}` occurs in several levels of `{group}`, and counts as one. "
                    f"If the ids restart in each group, these are not the same: group them by `[{group}, {name}]`."
                )


def _second_wide_row(ids: Column, wide_rows: Column) -> str | None:
    _, first, codes = distinct(ids.levels.codes)
    again = (wide_rows.cells != wide_rows.cells[first][codes]) & ~ids.missing
    return ids.place(int(again.argmax())) if again.any() else None


def _restarts(ids: Column, groups: Column) -> bool:
    """Each group counts its ids from the first; and the groups differ in size, or have the name of separate ones."""
    named_so = bool(BETWEEN_NAME.fullmatch(groups.name))
    cells = groups.cells[~groups.missing]
    if not named_so and np.count_nonzero(cells[1:] != cells[:-1]) > _MOST_GROUPS:
        return False
    known = ~ids.missing & ~groups.missing
    if not 1 < len(groups.levels.names) <= _MOST_GROUPS or not known.any():
        return False
    people = ids.levels.codes[known]
    group = groups.levels.codes[known]
    first = first_seen([group, people])[1]
    sizes = np.bincount(group[first])
    last = np.zeros(group.max() + 1, int)
    np.maximum.at(last, group[first], people[first] + 1)
    if len(first) == len(ids.levels.names):
        return False
    in_blocks = np.count_nonzero(np.diff(group)) == len(sizes) - 1
    repeated = len(people) >= 2 * len(first)

    return bool(((sizes == last).all() and np.ptp(sizes) and (in_blocks or named_so)) or (named_so and repeated))


def paired_with_codes(spec: Spec, dataset: Dataset) -> Iterator[str]:
    """A difference, or a bivariate outcome, of a measure and a column that only says which group a row is in."""
    bodies = {definition.name.text: definition.value for definition in spec.definitions}
    pairs: list[tuple[Node, ...]] = [
        d.targets for d in spec.likelihood if d.value.text in ("BivariateNormal", "MvNormal")
    ]
    targets = [bodies.get(target.text, target) for draw in spec.likelihood for target in draw.targets]
    pairs += [node.children for node in targets if node.kind == "binary" and node.text == "-"]
    for pair in pairs:
        columns = [
            dataset.columns[member.text] for member in pair if member.kind == "name" and member.text in dataset.columns
        ]
        if len(columns) != 2 or not all(column.is_numeric() for column in columns):
            continue
        for codes, measure in (columns, columns[::-1]):
            values, counts = np.unique(codes.numbers, return_counts=True)
            coded = 1 < len(values) <= _MOST_CODES and counts.min() >= _LEAST_ROWS_OF_A_CODE
            if coded and (values % 1 == 0).all() and len(np.unique(measure.numbers)) > 2 * len(values) + 1:
                yield (
                    f"`{measure.name}` is paired with `{codes.name}`, which holds only "
                    f"{listing((f'{value:g}' for value in values), quote='')} and looks like group codes. "
                    "To compare groups, use a two-sample test, or `spread` for the same participants."
                )
