"""What `join`, `scales` and `compute` did: in short for the account of the data, and in sentences for the methods."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sdspec.data.formulas.usage import steps_in_use
from sdspec.data.table.dataset import Dataset, JoinAccount, ScaleAccount
from sdspec.errors import listing, plural_s
from sdspec.reports.meaning.english import joined, quoted, spelled
from sdspec.reports.meaning.formulas import Namer, column_in_words
from sdspec.spec.data_keys import Scale
from sdspec.spec.language.printing import show, show_number, show_statement
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec

_KEYS_SHOWN = 4
_ITEMS_SHOWN = 12
_LONGEST_FORMULA = 60


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _keys(keys: Sequence[str]) -> str:
    return _counted(len(keys), "key") + (f" ({listing(keys, _KEYS_SHOWN)})" if keys else "")


def account_lines(spec: Spec, dataset: Dataset) -> Iterator[str]:
    additions = dataset.additions
    steps = steps_in_use(spec)
    for join in additions.joins:
        columns = f", for {listing(join.columns)}" if join.columns else ""
        matched = f"{join.rows_matched:,} of {additions.rows:,} rows matched"
        parts = [f"Joined `{join.name}` by {listing(steps.keys[join.name])}{columns}: {matched}."]
        if join.keys_unmatched or join.keys_unused:
            ours, theirs = _keys(join.keys_unmatched), _keys(join.keys_unused)
            parts.append(f"Without a match: {ours} of the data, and {theirs} of `{join.name}`.")
        if join.rows_without_key:
            parts.append(f"With a gap in the key: {_counted(join.rows_without_key, 'row')}.")
        yield " ".join(parts)
    for account in additions.scales:
        scale = steps.scales[account.name]
        turned = f", with {listing(scale.reversed)} reversed" if scale.reversed else ""
        alpha = f" Cronbach’s α = {_alpha(account)}, from {_counted(account.complete, 'row')} with every answer."
        yield (
            f"Scored `{account.name}`, the {scale.using} of {_counted(len(scale.items), 'item')}{turned}: "
            f"{_counted(additions.rows - account.gaps, 'score')} and {_counted(account.gaps, 'gap')}."
            + ("" if account.alpha is None else alpha)
        )
    for line, column in zip(steps.computations, additions.computed, strict=False):
        gaps = _counted(column.gaps, "gap") if column.gaps else ""
        values = "; ".join(filter(None, [column.values, gaps]))
        yield f"Computed {show_statement(line)}{f': {values}' if values else ''}."


def _alpha(account: ScaleAccount) -> str:
    """It cannot pass 1, so it goes without a leading zero."""
    return f"{account.alpha:.2f}".replace("0.", ".", abs(account.alpha or 0) < 1).replace("-", "−")


def methods_sentences(spec: Spec, dataset: Dataset, named: Namer) -> list[str]:
    steps = steps_in_use(spec)
    additions = dataset.additions
    sentences = [_joining(spec, join, additions.rows, named) for join in additions.joins]
    sentences += [_scoring(steps.scales[account.name], account, named) for account in additions.scales]
    if computed := [f"{named(line.name.text)} as {_value(line.value, named)}" for line in steps.computations]:
        sentences.append(f"Before any row was removed, we computed {'; and '.join(computed)}.")
    return sentences


def _value(formula: Node, named: Namer) -> str:
    code = f"`{text}`" if len(text := show(formula)) <= _LONGEST_FORMULA and "`" not in text else "the appendix shows"
    return column_in_words(formula, named) or code


def _joining(spec: Spec, join: JoinAccount, rows: int, named: Namer) -> str:
    keys = (
        named(key) if formula == Node("name", key) else f"{named(key)} ({_value(formula, named)})"
        for key, formula in spec.column_steps.keys[join.name].items()
    )
    added = f"took {joined(map(named, join.columns))} from" if join.columns else "joined"
    matched = "every row" if join.rows_matched == rows else f"{join.rows_matched:,} of {rows:,} rows"
    unused = f", and {len(join.keys_unused):,} of that table’s rows had none" if join.keys_unused else ""
    return f"We {added} the table {quoted(join.name)}, matched by {joined(keys)}; {matched} had a match{unused}."


def _scoring(scale: Scale, account: ScaleAccount, named: Namer) -> str:
    count = len(scale.items)
    items = f"{spelled(count)} item{plural_s(count)}"
    items += f" ({joined(map(named, scale.items))})" if count <= _ITEMS_SHOWN else ""
    sentence = f"We scored {named(account.name)} as the {scale.using} of {items}"
    sentence += f", each from {_range_in_words(scale)}" if scale.points else ""
    sentence += f", with {joined(map(named, scale.reversed))} reversed." if scale.reversed else "."
    if count > 1:
        sentence += f" A score needed {needed_in_words(scale)}."
    if account.alpha is not None:
        complete = _counted(account.complete, "complete response")
        sentence += f" Cronbach’s α was {_alpha(account)} ({complete}, before any exclusion)."
    return sentence


def _range_in_words(scale: Scale) -> str:
    """Such as: 1 (“Never”) to 4 (“Always”)."""
    assert scale.points
    ends = [
        show_number(scale.scores[end]) + ("" if scale.numeric_points else f" ({quoted(scale.points[end])})")
        for end in (0, -1)
    ]
    return " to ".join(ends)


def needed_in_words(scale: Scale) -> str:
    if scale.needed_answers == len(scale.items):
        return "an answer to every item"
    prorated = ", with the mean of the rest in place of each missing one" if scale.using == "sum" else ""
    return f"at least {spelled(scale.needed_answers)} answer{plural_s(scale.needed_answers)}{prorated}"


def formula_lines(spec: Spec) -> Iterator[str]:
    """For the appendix."""
    steps = steps_in_use(spec)
    for name, keys in steps.keys.items():
        yield f"join {name}: {', '.join(f'{key} = {show(formula)}' for key, formula in keys.items())}"
    for name, scale in steps.scales.items():
        items = (f"{item} (reversed)" if item in scale.reversed else item for item in scale.items)
        points = f"; points: {', '.join(scale.points)}" if scale.points else ""
        yield f"scale {name}: {scale.using} of {', '.join(items)}; least: {scale.needed_answers}{points}"
    yield from (f"compute: {show_statement(line)}" for line in steps.computations)
