"""A call of a law for one number, with its options, as a `Law` and its arguments."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.model.build.arguments import check_range, read_arguments
from sdspec.model.build.scope import Scope
from sdspec.model.graph.expressions import Constant, Expr, take, total
from sdspec.model.graph.indexing import Cells
from sdspec.model.graph.law import INF, PROBABILITY, Domain, Law
from sdspec.model.laws.calls import signature
from sdspec.model.laws.derived_laws import has_atoms, mixture, shifted, truncated
from sdspec.model.laws.single_laws import LAWS, POINT
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Node

WHOLE_BOUND = Domain("a whole number", closed=True, whole=True)
_ROUNDING = 1e-6


def is_scalar(call: Node) -> bool:
    return call.text in LAWS or call.text == "Mixture"


def read_law(
    scope: Scope, call: Node, more: Sequence[str] = (), cells: Cells | None = None, size: int | None = None
) -> tuple[Law, list[Expr], dict[str, Node]]:
    """With those of the options in `more` that are given, which it leaves to the caller."""
    plain = POINT if call.text == "Point" else LAWS.get(call.text)
    has_tails = plain is None or plain.log_below is not None
    positive = plain is not None and plain.proper and not plain.support.whole and plain.support[1:3] == (0, INF)
    allowed = [
        *(["lower", "upper", *more] if has_tails or not (plain is None or plain.proper) else []),
        *(["shift"] if positive and size is None else []),
    ]
    given = read_arguments(scope, call, allowed, 1, cells, size)
    law, arguments = (
        (plain, given.values) if plain else _mixed(scope, call, given.values[0], given.values[1], cells, size)
    )
    if not law.log_below and law.proper and given.options:
        raise SpecError(f"{listing(given.options)} cannot be used with this `{call.text}`", call.span)
    for name, argument in zip(law.arguments, arguments, strict=True):
        if name in law.of_data and not isinstance(argument, Constant):
            raise SpecError(f"the `{name}` of `{call.text}` must be data, not a parameter", call.span)
    if "shift" in given.options:
        law = shifted(law)
        arguments = [*arguments, scope.lower(given.options["shift"])]
    if stated := {
        side: node for side, node in given.options.items() if side in ("lower", "upper") and side not in more
    }:
        lower, upper = (
            bound(scope, law, stated[side]) if side in stated else Constant(end)
            for side, end in (("lower", -INF), ("upper", INF))
        )
        if lower.rows in (None, upper.rows or lower.rows) and (lower.value >= upper.value + law.support.whole).any():
            raise SpecError("`lower` should be below `upper`", call.span)
        law = truncated(law, has_lower="lower" in stated, has_upper="upper" in stated)
        arguments = [*arguments, lower, upper]
    return law, arguments, {name: node for name, node in given.options.items() if name in more}


def bound(scope: Scope, law: Law, node: Node) -> Constant:
    bound = Constant(scope.formulas.numbers(node), show(node))
    if law.support.whole:
        check_range(scope, bound, WHOLE_BOUND, node, f"for counts, `{show(node)}`")
    return bound


def _mixed(
    scope: Scope, call: Node, weights: list[Expr] | Expr, laws: Node, cells: Cells | None, size: int | None
) -> tuple[Law, list[Expr]]:
    example = "Such as `Mixture([w, 1 - w], [Normal(0, 1), Normal(mu, 1)])`."
    if laws.kind != "group" or len(laws.children) < 2:
        raise SpecError("`Mixture` needs a list of two or more laws", laws.span, example)
    for child in laws.children:
        signature(child)
        if child.text != "Point" and not (child.text in LAWS and LAWS[child.text].proper):
            raise SpecError(
                f"`{child.text}` cannot be part of a `Mixture`, which takes proper laws for one number", child.span
            )
    if isinstance(weights, Expr):
        weights = [take([weights], i)[0] for i in range(weights.rows or 1)]
    if len(weights) != len(laws.children):
        raise SpecError(f"`Mixture` has {len(laws.children)} laws, but {len(weights)} weight(s)", call.span, example)
    for weight in weights:
        check_range(scope, weight, PROBABILITY, call, "each weight of `Mixture`")
    if isinstance(whole := total(weights), Constant) and (gaps := np.abs(whole.value - 1)).max() > _ROUNDING:
        fraction = whole.value.flat[gaps.argmax()]
        raise SpecError(f"the weights of `Mixture` must sum to 1, but sum to {fraction:g}", call.span)
    parts = [read_law(scope, child, (), cells, size) for child in laws.children]
    components = tuple(law for law, *_ in parts)
    if len({law.support.whole for law in components if law is not POINT}) > 1:
        cause = "the laws of a `Mixture` must be all discrete or all continuous"
        raise SpecError(cause, laws.span, "Only `Point` can stand beside either kind.")
    if size is not None and has_atoms(components):
        mend = "Make the point a hypothesis of its own, and give the two their weights in a `mix`."
        raise SpecError("a prior cannot hold a `Point`", laws.span, mend)
    if size is not None and any(weight.rows for weight in weights):
        raise SpecError("in a prior, each weight of `Mixture` should be one number", call.span)
    return mixture(components), [*weights, *(argument for _, arguments, _ in parts for argument in arguments)]


def name_numbers(law: Law, arguments: Sequence[Expr], owner: str) -> None:
    """The 4 of `y ~ StudentT(4, ...)` is `y_df` in a kernel."""
    for name, argument in zip(law.arguments, arguments, strict=True):
        if isinstance(argument, Constant) and not argument.label.isidentifier() and argument.literal_value is None:
            argument.label = f"{owner}_{name}"
            argument.origin = None
