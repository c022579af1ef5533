"""What the operators and calls of a formula mean, and which names a formula reaches."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from sdspec.errors import SpecError, listing, suggest
from sdspec.maths.functions import AGGREGATES, FUNCTIONS, GROUPED, OF_TWO, OPERATIONS
from sdspec.spec.language.syntax import Definition, Node


def reachable(roots: Iterable[Node], definitions: Iterable[Definition]) -> list[Node]:
    """The names that `roots` mention, directly or through definitions."""
    bodies = _bodies(definitions)
    reached = [name for root in roots for name in root.names()]
    for name in reached:
        reached.extend(inner for body in bodies.pop(name.text, []) for inner in body.names())
    return reached


def parts_behind(roots: Iterable[Node], definitions: Collection[Definition]) -> Iterator[Node]:
    """Every part of `roots`, and of the definitions that they use."""
    roots = list(roots)
    bodies = _bodies(definitions)
    used = [body for name in reachable(roots, definitions) for body in bodies.get(name.text, ())]
    return (part for root in (*roots, *used) for part in root.walk())


def _bodies(definitions: Iterable[Definition]) -> dict[str, list[Node]]:
    bodies: dict[str, list[Node]] = {}
    for definition in definitions:
        bodies.setdefault(definition.name.text, []).append(definition.value)
    return bodies


def operation_of(node: Node) -> tuple[str, tuple[Node, ...]]:
    """What an operator or a call means, of data or of parameters: its key in OPERATIONS, and its operands."""
    if node.kind == "comparison" and len(node.children) > 2:
        first, rest = node.text.split(maxsplit=1)
        return "*", (
            replace(node, text=first, children=node.children[:2]),
            replace(node, text=rest, children=node.children[1:]),
        )
    if node.kind == "binary" and node.text in ("in", "not in"):
        return _membership(node)
    if node.kind == "call":
        if node.text not in FUNCTIONS:
            mend = suggest(node.text, FUNCTIONS, "functions")
            mend = "A law follows `~`, not `=`." if node.text[0].isupper() and not mend.startswith("Did") else mend
            raise SpecError(f"unknown function `{node.text}`", node.span, mend)
        if node.text in OF_TWO and not is_aggregate(node):
            others = node.children[1:]
            return OF_TWO[node.text], (node.children[0], replace(node, children=others) if others[1:] else others[0])
        return node.text, _arguments(node)
    signs = {"-": "negative", "+": "positive"} if node.kind == "unary" else {}
    return signs.get(node.text, node.text), node.children


def is_aggregate(node: Node) -> bool:
    several = len(node.children) > 1 and all(child.kind != "keyword" for child in node.children)
    return node.calls(AGGREGATES) and not (several and node.text in OF_TWO)


def _membership(node: Node) -> tuple[str, tuple[Node, ...]]:
    """`x in [a, b]` is `x == a or x == b`. Halving the list keeps a long one shallow."""
    subject, options = node.children
    if options.kind != "group":
        raise SpecError(f"`{node.text}` needs a list", options.span, 'Such as `id in [3, 7]` or `site in ["a", "b"]`.')
    if node.text == "not in":
        return "not", (replace(node, text="in"),)
    if (half := len(items := options.children) // 2) == 0:
        return "==", (subject, items[0])
    parts = (replace(options, children=half_items) for half_items in (items[:half], items[half:]))
    return "or", tuple(replace(node, children=(subject, part)) for part in parts)


def _arguments(call: Node) -> tuple[Node, ...]:
    given = named_arguments(call)
    is_listed = any(name.startswith("[") for name in given)
    return next(iter(given.values())).children if is_listed else tuple(given.values())


def named_arguments(call: Node) -> dict[str, Node]:
    """Those of a function that are given, in the order of its signature. `by=` is left out."""
    operation = OPERATIONS[call.text]
    names = (*operation.arguments, *operation.optional)
    by_position = [child for child in call.children if child.kind != "keyword"]
    by_name = {child.text: child.children[0] for child in call.children if child.kind == "keyword"}
    nameable = {*names[max(1, len(by_position)) :], *(["by"] if operation.grouped else [])}
    given = dict(zip(names, by_position, strict=False)) | by_name
    is_listed = bool(names) and names[0].startswith("[")
    if (
        len(given) != len(call.children)
        or not by_name.keys() <= nameable
        or not given.keys() >= set(operation.arguments)
        or (is_listed and by_position[0].kind != "group")
    ):
        raise _misuse(call, is_listed=is_listed)
    return {name: given[name] for name in names if name in given}


def _misuse(call: Node, *, is_listed: bool) -> SpecError:
    operation = OPERATIONS[call.text]
    least = len(operation.arguments)
    count = "one list" if is_listed else {0: "no argument", 1: "one argument"}.get(least, f"{least} arguments")
    extras = [*(f"{name}=" for name in operation.optional), *(["by=group"] if operation.grouped else [])]
    written = f"`{call.text}({', '.join(operation.arguments)})`"
    written += f", with {listing(extras)} if need be" if extras else ""
    return SpecError(f"`{call.text}` takes {count}", call.span, f"It is written {written}.")


def grouping_keys(call: Node) -> tuple[Node, ...]:
    """What follows `by=`."""
    stated = [c.children[0] for c in call.children if c.kind == "keyword" and c.text == "by" and call.calls(GROUPED)]
    return stated[0].children if stated and stated[0].kind == "group" else tuple(stated)


def check_lengths(lengths: Iterable[int | None], node: Node) -> int | None:
    distinct = sorted({length for length in lengths if length is not None})
    if len(distinct) > 1:
        raise SpecError(f"this joins columns of different lengths: {listing(distinct, quote='')}", node.span)
    return distinct[0] if distinct else None
