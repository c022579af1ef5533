"""The arguments of a law as expressions, each checked against its range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdspec.data.formulas.operations import check_lengths
from sdspec.errors import SpecError
from sdspec.maths.linalg.correlations import pairs_of
from sdspec.model.build.scope import Scope
from sdspec.model.graph.expressions import Constant, Expr, Linear, Variable, in_order, take
from sdspec.model.graph.indexing import Cells
from sdspec.model.graph.law import Domain
from sdspec.model.laws.calls import LAWS_LIST, OPTIONS, match_arguments, signature
from sdspec.model.laws.joint_laws import COLUMNS, PredictorColumns
from sdspec.model.laws.levelled_laws import VECTOR
from sdspec.model.laws.multinormal import least_pivot
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Node


@dataclass(frozen=True)
class Arguments:
    values: list[Any]
    domains: list[tuple[str, Domain]]
    """The name and the range of each value. An argument with a value for each member has several."""
    options: dict[str, Node]


def read_arguments(
    scope: Scope,
    call: Node,
    allowed: Sequence[str],
    members: int = 1,
    cells: Cells | None = None,
    size: int | None = None,
) -> Arguments:
    """`allowed` lists the options. A prior gives the `cells` and the `size` of its parameter."""
    nodes, options = match_arguments(call)
    for option, node in options.items():
        if option not in allowed:
            raise SpecError(f"`{option}` cannot be used with this `{call.text}`", node.span, OPTIONS[option])
    read = Arguments([], [], options)
    for (name, whole), domain in zip(nodes.items(), signature(call).values(), strict=True):
        subject = f"the `{name}` of `{call.text}`"
        if domain is COLUMNS:
            values: list[Any] = [_predictors(scope, whole)]
        elif domain is LAWS_LIST:
            values = [scope.resolved(whole)]
        elif domain is VECTOR:
            values = [_vector(scope, whole)]
        elif domain.per == "pair":
            values = _correlations(scope, whole, members, domain, subject)
        else:
            values = []
            for node in _for_each(scope, whole, members, subject) if domain.per else [whole]:
                check_range(scope, value := scope.lower(node), domain, node, subject)
                values.append(value if size is None else _per_element(scope, value, node, cells, size))
        read.values.extend(values)
        read.domains.extend([(name, domain)] * len(values))
    width = read.values[1] - read.values[0] if call.text == "Uniform" else None
    if isinstance(width, Constant) and (width.value <= 0).any():
        raise SpecError("`Uniform` needs `lower` below `upper`", call.span)
    return read


def check_range(scope: Scope, expression: Expr, domain: Domain, node: Node, subject: str) -> None:
    if isinstance(expression, Constant) and not (inside := domain.holds(expression.value)).all():
        position = int(inside.argmin())
        place = scope.formulas.place(node, position)
        if not (scope.formulas.dataset.invented and place):
            offending = f"{expression.value.flat[position]:g}{place if expression.rows else ''}"
            raise SpecError(f"{subject} must be {domain.words}, but is {offending}", node.span)


def _for_each(scope: Scope, written: Node, count: int, subject: str) -> Sequence[Node]:
    """The items of a list, or one formula that serves them all."""
    if (node := scope.resolved(written)).kind != "group":
        return [written] * count
    if len(node.children) != count:
        raise SpecError(f"{subject} needs one value or a list of {count}, but has {len(node.children)}", node.span)
    return node.children


def _vector(scope: Scope, written: Node) -> list[Expr] | Expr:
    """A list, whose items may differ from row to row; or one whole vector."""
    if (node := scope.resolved(written)).kind == "group":
        items = [scope.lower(item) for item in node.children]
        return items if any(item.rows for item in items) else scope.lower(node)
    whole = node.kind == "index" and node.text in scope.priors
    whole = whole and any(target == node for target in scope.priors[node.text].targets)
    return scope.lower(Node("name", node.text, span=node.span) if whole else node, whole_vectors=True)


def _correlations(scope: Scope, node: Node, members: int, domain: Domain, subject: str) -> list[Expr]:
    count = len(pairs_of(members))
    items = _for_each(scope, node, count, subject)
    values = [scope.lower(item) for item in items]
    if isinstance(matrix := values[0], Variable) and matrix.correlations:
        return [take([matrix], i)[0] for i in range(count)]
    for value, item in zip(values, items, strict=True):
        check_range(scope, value, domain, item, subject)
    if members > 2 and any(value.variables or value.rows for value in values):
        cause = f"for {members} names, {subject} should be a parameter with an `LKJ` prior, or numbers"
        raise SpecError(cause, node.span, "Such as `R ~ LKJ(2)`.")
    if isinstance(pivot := least_pivot(values, members), Constant) and not (pivot.value > 0).all():
        raise SpecError(f"no {members} variables can have these correlations", node.span)
    return values


def _predictors(scope: Scope, node: Node) -> PredictorColumns:
    items = node.children if node.kind == "group" else (node,)
    columns = [np.atleast_1d(scope.formulas.numbers(item)) for item in items]
    check_lengths(map(len, columns), node)
    return PredictorColumns(tuple(map(show, items)), np.column_stack(columns))


def _has_stated_levels(scope: Scope, cells: Cells) -> bool:
    stand_ins = scope.formulas.dataset.stand_in_levels
    return all(levels.ordered and stand_ins.isdisjoint(levels.names) for levels in cells.factors)


def _per_element(scope: Scope, argument: Expr, node: Node, cells: Cells | None, size: int) -> Expr:
    """A prior's argument for each element of its parameter, from a list or from the rows of the data."""
    if argument.rows is None:
        return argument
    if node.kind == "group" and cells and not _has_stated_levels(scope, cells):
        raise SpecError("a list needs the levels in a stated order", node.span, "Give `levels` in `data`.")
    if node.kind == "group" and argument.rows == size:
        return argument
    if cells is None or argument.rows != len(cells.of_row) or node.kind == "group":
        mend = "An indexed parameter, such as `u[id]`, can have a prior for each level."
        raise SpecError(f"this has {argument.rows} values, but the parameter has {size}", node.span, mend)
    for leaf in in_order([argument]):
        of_row = leaf.pick if isinstance(leaf, Linear) else leaf.value if isinstance(leaf, Constant) else None
        varies = leaf.rows and of_row is not None and (of_row != of_row[cells.first_rows][cells.of_row]).any()
        if varies and not scope.formulas.dataset.invented:
            raise SpecError(f"this varies within one level of `{cells.name}`", node.span, "Each level has one prior.")
    return take([argument], cells.first_rows)[0]
