"""Short formulas of data in words. Each function gives None for one that reads better as a formula."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from sdspec.data.formulas.operations import grouping_keys, named_arguments
from sdspec.reports.meaning.english import joined, quoted
from sdspec.spec.language.syntax import Node

Namer = Callable[[str], str]

_FUNCTIONS = {"log": "the natural logarithm", "sqrt": "the square root", "abs": "the absolute value"}
_FUNCTIONS |= {"probit": "the probit", "first": "the first value", "last": "the last value"}
_OF_CELLS = {
    "number": "the number in {x}", "position": "the place of {x} among its levels", "days": "{x} in days",
    "part": "piece {n} of {x} split at {separator}", "round": "{x} rounded to {digits} decimal places",
}  # fmt: skip
_AGGREGATES = {
    "mean": "the mean", "median": "the median", "sd": "the SD", "sum": "the sum", "count": "the count",
    "min": "the minimum", "max": "the maximum",
}  # fmt: skip
_SIGNS = {"+": "+", "-": "−", "*": "×", "/": "/"}
_VERBS = {"==": "is", "!=": "is not", "<": "is below", "<=": "is at most", ">": "is above", ">=": "is at least"}
_SPREADS = {("mean", "sd"): "SD", ("median", "mad"): "MAD"}
_MOST_NODES = 9


def value_in_words(node: Node, named: Namer) -> str | None:
    if node.kind == "string":
        return quoted(node.text)
    if node.kind != "call":
        return _z_score(node, named) or _arithmetic(node, named)
    if node.text == "row_mean" and len(node.children) == 1 and node.children[0].kind == "group":
        items = [_arithmetic(child, named) for child in node.children[0].children]
        return f"the average of {joined(items)}" if all(items) else None
    if node.text in ("previous", "next", "row_number", *_OF_CELLS):
        return _of_cells(node, named)
    noun = {**_FUNCTIONS, **_AGGREGATES}.get(node.text)
    inner = node.children and _arithmetic(node.children[0], named, node.text)
    groups = _groups(node, named)
    return f"{noun} of {inner}{groups}" if noun and inner and groups is not None else None


def column_in_words(node: Node, named: Namer) -> str | None:
    """A formula's value in each row, be it a condition or not."""
    if node.calls(("if",)):
        return _choice(node, named)
    is_condition = bool(node.compared()) or node.text in ("and", "or", "not") or node.calls(("contains", "missing"))
    if node.kind in ("name", "string") or not is_condition:
        return value_in_words(node, named)
    condition = condition_in_words(node, named)
    return f"1 if {condition}, and otherwise 0" if condition else None


def _of_cells(call: Node, named: Namer) -> str | None:
    arguments = named_arguments(call)
    said = {name: value_in_words(node, named) for name, node in arguments.items()}
    keys = grouping_keys(call)
    is_piece_of_piece = call.text == "part" and arguments["x"].calls(("part",))
    if not all(said.values()) or is_piece_of_piece or any(key.kind != "name" for key in keys):
        return None
    within = f" of the same {joined(named(key.text) for key in keys)}" if keys else ""
    if call.text == "row_number":
        return f"the row’s place among the rows{within}"
    if call.text in ("previous", "next"):
        side = "before" if call.text == "previous" else "after"
        row = f"the {call.text} row{within}" if said.get("n", "1") == "1" else f"the row{within} {said['n']} {side} it"
        default = f" ({said['default']} where there is none)" if "default" in said else ""
        return f"{said['x']} in {row}{default}"
    text = _OF_CELLS[call.text].format(**{"digits": "0"} | said)
    return text.removesuffix("s") if said.get("digits") == "1" else text


def _choice(call: Node, named: Namer) -> str | None:
    """Only a plain one: words have no brackets to nest it."""
    condition, *branches = named_arguments(call).values()
    if any(part.calls(("if",)) for child in call.children for part in child.walk()):
        return None
    test = condition_in_words(condition, named)
    first, second = (value_in_words(branch, named) for branch in branches)
    return f"{first} if {test}, and otherwise {second}" if test and first and second else None


def condition_in_words(node: Node, named: Namer) -> str | None:
    is_negated = (node.kind, node.text) == ("unary", "not")
    if (call := node.children[0] if is_negated else node).calls(("contains",)):
        text, sought = (value_in_words(part, named) for part in named_arguments(call).values())
        return text and f"{text} {'does not contain' if is_negated else 'contains'} {sought}"
    if node.kind == "name":
        return f"{named(node.text)} is not 0"
    parts = node.children
    if node.kind == "binary" and node.text == "-" and parts[0].text == "1" and parts[1].kind == "name":
        return f"{named(parts[1].text)} is not 1"
    if node.kind == "unary" and node.text == "not" and parts[0].kind == "comparison" and parts[0].text == "==":
        return condition_in_words(replace(parts[0], text="!="), named)
    if node.calls(("missing",)) and parts and parts[0].kind == "name":
        return f"{named(parts[0].text)} is missing"
    if is_negated and parts[0].calls(("missing",)):
        return (gap := condition_in_words(parts[0], named)) and f"{gap.removesuffix('missing')}not missing"
    if is_negated and not parts[0].compared():
        return (value := value_in_words(parts[0], named)) and f"{value} is 0"
    if node.kind == "binary" and node.text in ("and", "or"):
        # Words have no brackets to tell "and" within "or" from the reverse.
        mixed = any(part.kind == "binary" and part.text in {"and", "or"} - {node.text} for part in parts)
        first, second = (condition_in_words(part, named) for part in parts)
        return f"{first} {node.text} {second}" if first and second and not mixed else None
    sides = [value_in_words(side, named) for side in node.compared()]
    if node.kind == "binary" and sides[1:] and all(sides):
        return f"{sides[0]} is {'not ' if node.text == 'not in' else ''}{joined(sides[1:], 'or')}"
    if node.kind == "comparison" and node.text in _VERBS:
        return f"{sides[0]} {_VERBS[node.text]} {sides[1]}" if all(sides) else _outlier(node, named)
    return None


def _arithmetic(node: Node, named: Namer, within: str = "") -> str | None:
    if node.kind in ("name", "number"):
        return named(node.text) if node.kind == "name" else node.text
    if node.kind == "unary" and node.text == "-" and node.children[0].kind == "number":
        return f"−{node.children[0].text}"
    if node.kind != "binary" or node.text not in _SIGNS or sum(1 for _ in node.walk()) > _MOST_NODES:
        return None
    left = _arithmetic(node.children[0], named, "" if node.text in "+-" else node.text)
    right = _arithmetic(node.children[1], named, node.text)
    text = f"{left} {_SIGNS[node.text]} {right}"
    return None if not (left and right) else f"({text})" if within else text


def _groups(call: Node, named: Namer) -> str | None:
    """The words for a call's `by`; None if it has any other second argument."""
    if len(call.children) == 1:
        return ""
    if len(call.children) > 2 or (call.children[1].kind, call.children[1].text) != ("keyword", "by"):
        return None
    by = call.children[1].children[0]
    keys = by.children if by.kind == "group" else (by,)
    return f" for each {joined(named(key.text) for key in keys)}" if all(key.kind == "name" for key in keys) else None


def _deviation(node: Node, spread: Node, named: Namer) -> tuple[str, str, str, str] | None:
    """For x - centre(x) beside spread(x), over the same groups: x, the centre, the spread and the groups."""
    if (node.kind, node.text) != ("binary", "-") or spread.kind != "call":
        return None
    x, centre = node.children
    alike = centre.kind == "call" and centre.children == spread.children and centre.children[:1] == (x,)
    if not alike or x.kind != "name" or (centre.text, spread.text) not in _SPREADS:
        return None
    groups = _groups(centre, named)
    return None if groups is None else (named(x.text), centre.text, _SPREADS[centre.text, spread.text], groups)


def _z_score(node: Node, named: Namer) -> str | None:
    standardised = (node.kind, node.text) == ("binary", "/") and _deviation(node.children[0], node.children[1], named)
    return f"the z score of {standardised[0]}{standardised[3]}" if standardised and standardised[1] == "mean" else None


def _outlier(node: Node, named: Namer) -> str | None:
    """abs(x - mean(x)) > k * sd(x)."""
    size, limit = node.children
    if node.text != ">" or not size.calls(("abs",)) or (limit.kind, limit.text) != ("binary", "*"):
        return None
    times, spread = limit.children
    if times.kind != "number" or not (deviation := _deviation(size.children[0], spread, named)):
        return None
    return f"{deviation[0]} is over {times.text} {deviation[2]} from its {deviation[1]}{deviation[3]}"
