"""The options `edges` and `chances` of a likelihood, as a factor under selection."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from sdspec.data.formulas.operations import check_lengths
from sdspec.errors import SpecError, listing
from sdspec.model.build.arguments import check_range
from sdspec.model.build.scope import Scope
from sdspec.model.graph.expressions import ZERO, Constant, Expr, apply
from sdspec.model.graph.factors import Factor
from sdspec.model.graph.law import NOT_NEGATIVE
from sdspec.model.laws.selection import chance_at, selected
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Node

SELECTION = ("edges", "chances")
_EXAMPLE = "Such as `edges=[1.96 * se], chances=[w, 1]`, with one more chance than edges."


def under_selection(scope: Scope, factor: Factor, target: Node, call: Node, options: Mapping[str, Node]) -> Factor:
    """Neighbouring bins with one chance are one bin, and a single bin selects nothing."""
    if factor.law.support.whole:
        raise SpecError("selection needs a continuous law", call.span)
    if others := [name for name in options if name not in SELECTION]:
        raise SpecError(f"{listing(others)} cannot be used beside selection", options[others[0]].span)
    edge_nodes, chance_nodes = (_items(scope, options, name, call) for name in SELECTION)
    if len(chance_nodes) != len(edge_nodes) + 1:
        cause = f"{len(edge_nodes)} edge(s) make {len(edge_nodes) + 1} bins, but there are {len(chance_nodes)} chances"
        raise SpecError(cause, options["chances"].span, _EXAMPLE)
    changes = [i for i, (below, above) in enumerate(pairwise(map(scope.resolved, chance_nodes))) if below != above]
    if not changes:
        return factor
    edge_nodes = [edge_nodes[i] for i in changes]
    chance_nodes = [chance_nodes[0], *(chance_nodes[i + 1] for i in changes)]

    edges = [scope.constant(node) for node in edge_nodes]
    chances = [scope.lower(node) for node in chance_nodes]
    check_lengths([factor.rows, *(part.rows for part in (*edges, *chances))], call)
    for chance, node in zip(chances, chance_nodes, strict=True):
        check_range(scope, chance, NOT_NEGATIVE, node, "each of the `chances`")
    for (lower, upper), node in zip(pairwise(edges), edge_nodes[1:], strict=True):
        _refuse_any(scope, apply("<=", upper, lower), node, f"the `edges` should rise, but `{show(node)}` does not")
    are_closed = [apply("==", chance, ZERO) if isinstance(chance, Constant) else ZERO for chance in chances]
    cause = f"`{factor.label}` lies in a bin whose chance is 0"
    _refuse_any(scope, chance_at(factor.value, edges, are_closed), target, cause)
    return replace(factor, law=selected(factor.law, len(chances)), arguments=(*factor.arguments, *edges, *chances))


def _items(scope: Scope, options: Mapping[str, Node], name: str, call: Node) -> Sequence[Node]:
    if name not in options:
        raise SpecError(f"selection needs `{name}` too", call.span, _EXAMPLE)
    if (node := scope.resolved(options[name])).kind != "group":
        raise SpecError(f"`{name}` should be a list in [ ]", options[name].span, _EXAMPLE)
    return node.children


def _refuse_any(scope: Scope, faults: Expr, node: Node, cause: str) -> None:
    """Name the first row with a fault, unless the data are stand-ins."""
    assert isinstance(faults, Constant)
    place = scope.formulas.place(node, int(faults.value.argmax()))
    if faults.value.any() and not (scope.formulas.dataset.invented and place):
        raise SpecError(cause + place, node.span)
