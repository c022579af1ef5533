"""From a statement of the likelihood to its factors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sdspec.data.formulas.operations import check_lengths
from sdspec.data.table.columns import Column, Levels
from sdspec.data.table.dataset import Summarised
from sdspec.errors import SpecError, listing
from sdspec.maths.arrays import Array
from sdspec.model.build.arguments import check_range, read_arguments
from sdspec.model.build.law_options import bound, is_scalar, name_numbers, read_law
from sdspec.model.build.scope import Scope
from sdspec.model.build.selecting import SELECTION, under_selection
from sdspec.model.graph.expressions import ONE, Constant, Expr
from sdspec.model.graph.factors import Factor, Observed
from sdspec.model.graph.law import BINARY, COUNT, REAL, Law
from sdspec.model.laws.calls import match_arguments
from sdspec.model.laws.derived_laws import censored, components_of, draw_from, in_intervals
from sdspec.model.laws.joint_laws import JOINT_LAWS
from sdspec.model.laws.levelled_laws import LEVELLED_LAWS, Outcomes
from sdspec.model.laws.single_laws import LAWS, NORMAL, POINT, POTENTIAL
from sdspec.spec.language.printing import show, show_number
from sdspec.spec.language.syntax import Draw, Node

_MOST_LEVELS = 101
_STAND_IN_LEVELS = 5


@dataclass(frozen=True)
class Observation:
    factors: list[Factor]
    observed: Observed
    size: int


def observe(scope: Scope, draw: Draw) -> list[Observation]:
    call = draw.value
    joint = JOINT_LAWS.get(draw.value.text)
    if (joint and not joint.as_likelihood) or (call.text in LAWS and not LAWS[call.text].proper):
        raise SpecError(f"`{call.text}` can be a prior, but not a likelihood", call.span)
    if call.text == "Point":
        raise SpecError("`Point` stands only in a `Mixture`", call.span)
    for target in draw.targets:
        scope.formulas.value(target)
    if is_scalar(call):
        law, arguments, options = read_law(scope, call, ("censored", "up_to", *SELECTION))
        return [_single(scope, target, call, law, tuple(arguments), options) for target in draw.targets]
    return [_joint(scope, draw) if joint else _levelled(scope, draw)]


def check_members(draw: Draw, least: int, most: float) -> None:
    if not least <= len(draw.targets) <= most:
        count = {(1, 1): "one name", (1, 2): "one or two names", (2, 2): "two names"}.get((least, int(most)))
        raise SpecError(
            f"`{draw.value.text}` needs {count or f'from {least} to {most} names'} on its left", draw.value.span
        )


def _joint(scope: Scope, draw: Draw) -> Observation:
    call = draw.value
    joint = JOINT_LAWS[draw.value.text]
    assert joint.as_likelihood
    check_members(draw, *joint.members)
    read = read_arguments(scope, call, (), len(draw.targets))
    values = [scope.lower(target) for target in draw.targets]
    try:
        parts = joint.as_likelihood(values, *read.values)
    except SpecError as error:
        raise error.at(call.span) from None
    rows = check_lengths((part.rows for _, value, given in parts for part in (value, *given)), call) or 1
    factors = []
    for i, (law, value, given) in enumerate(parts):
        target = draw.targets[min(i, len(draw.targets) - 1)]
        check_range(scope, value, law.support, target, f"`{show(target)}`, under `{call.text}`,")
        factors.append(Factor(law, value, given, 1 if law is POTENTIAL else rows, show(target), span=call.span))
    size = int(parts[0][1].value.sum()) if parts[0][0].support.whole else rows  # type: ignore[attr-defined]
    return Observation(factors, Observed(draw.targets, tuple(read.values), read.domains, rows, joint.draw), size)


def outcome_levels(scope: Scope, target: Node, *, ordered: bool) -> Levels:
    """With the declared levels that nobody chose: a scale has its points whether or not they are used."""
    formulas = scope.formulas
    label = show(target)
    column = formulas.column(target)
    if column.declared:
        places = np.array([column.declared.index(name) for name in column.levels.names])
        return Levels(column.declared, places[column.levels.codes], ordered=True)
    if not ordered:
        return column.levels
    if formulas.dataset.invented and not column.inline:
        return Levels(
            tuple(map(str, range(1, _STAND_IN_LEVELS + 1))), np.arange(len(column)) % _STAND_IN_LEVELS, ordered=True
        )
    if not column.is_numeric():
        mend = f"List them from lowest to highest under `data`, as `levels: {{{label}: [...]}}`."
        raise SpecError(
            f"the levels of `{label}` are words, and have no order: {listing(column.levels.names)}", target.span, mend
        )
    values, codes = np.unique(column.numbers, return_inverse=True)
    if len(values) > _MOST_LEVELS:
        cause = f"`{label}` has {len(values):,} different values, too many for the points of a scale"
        raise SpecError(cause, target.span, "Use a continuous law, or a rank test.")
    if (values % 1 == 0).all() and len(values) > 2 and np.ptp(steps := np.diff(values)):
        low, high = map(show_number, values[steps.argmax() :][:2])
        scope.warnings.append(
            f"`{label}` jumps from {low} to {high}, and these count as neighbouring points of its scale. If there are "
            "points between them, or one is a code for a gap, state `levels` or `missing_codes` under `data`."
        )
    return Levels(tuple(map(show_number, values)), codes, ordered=True)


def _levelled(scope: Scope, draw: Draw) -> Observation:
    call = draw.value
    law = LEVELLED_LAWS[draw.value.text]
    label = ", ".join(map(show, draw.targets))
    check_members(draw, *law.outcomes)
    numeric = law.ranks and not (
        law.ordered
        and isinstance(outcome := scope.formulas.value(draw.targets[0]), Column)
        and not outcome.is_numeric()
    )
    levels = [] if numeric else [outcome_levels(scope, target, ordered=law.ordered) for target in draw.targets]
    numbers = (
        [np.atleast_1d(scope.constant(draw.targets[0]).value) if numeric else levels[0].codes] if law.ranks else []
    )
    for target, of_target in zip(draw.targets, levels, strict=False):
        if len(of_target.names) < 2:
            raise SpecError(
                f"`{show(target)}` has only one level", target.span, "Declare them all under `levels` in `data`."
            )
    read = read_arguments(scope, call, () if law.ranks else ("count",))
    listed = call.text == "Categorical" and scope.resolved(match_arguments(call)[0]["p"]).kind == "group"
    if listed and not all(
        of_target.ordered or scope.formulas.column(t).is_numeric()
        for of_target, t in zip(levels, draw.targets, strict=True)
    ):
        raise SpecError("a list needs the levels in a stated order", call.span, "Give `levels` in `data`.")
    count = scope.constant(read.options["count"]) if read.options else ONE
    check_range(scope, count, COUNT, read.options.get("count", call), "each count")
    rowwise = [
        argument
        for argument, (_, domain) in zip(read.values, read.domains, strict=True)
        if domain is REAL or domain is BINARY
    ]
    lengths = [*(len(level.codes) for level in levels), *map(len, numbers), *(part.rows for part in (count, *rowwise))]
    rows = check_lengths(lengths, call) or 1
    counts = np.broadcast_to(np.ceil(count.value), rows)
    try:
        seen = law.observe(Outcomes(levels, numbers, counts), *read.values)
    except SpecError as error:
        raise error.at(call.span) from None
    factors = [
        Factor(
            part_law,
            value,
            given,
            check_lengths((part.rows for part in (value, *given)), call) or 1,
            label,
            None,
            call.span,
            weight,
        )
        for part_law, value, given, weight in seen.parts
    ]
    draw_rows = seen.draw if seen.draw and not read.options else partial(_cannot_draw, call)
    return Observation(
        factors,
        Observed(draw.targets, seen.arguments, [("argument", REAL)] * len(seen.arguments), rows, draw_rows),
        int(counts.sum()),
    )


def _cannot_draw(call: Node, *_: object) -> list[Array]:
    mend = "Use `Categorical` or an ordered law with one row for each observation, and no `count`."
    raise SpecError(f"this `{call.text}` cannot be simulated", call.span, mend)


def _single(
    scope: Scope, target: Node, call: Node, law: Law, arguments: tuple[Expr, ...], options: dict[str, Node]
) -> Observation:
    label = show(target)
    outcome = scope.formulas.value(target)
    weight = ONE
    if isinstance(outcome, Summarised):
        if law is not NORMAL or options or any(argument.rows is not None for argument in arguments):
            raise SpecError(
                f"`{label}` is known only by its summary, which needs a plain `Normal` likelihood", call.span
            )
        # Two points, each with half the weight, have the same sufficient statistics.
        gap = outcome.sd * math.sqrt((outcome.n - 1) / outcome.n)
        value = Constant([outcome.mean - gap, outcome.mean + gap])
        weight = Constant([outcome.n / 2] * 2)
    else:
        value = scope.constant(target)
    name_numbers(law, arguments, label)
    rows = check_lengths((part.rows for part in (value, *arguments)), call) or 1
    if value.rows is None and rows > 1:
        raise SpecError(f"`{label}` is one number, but its law has {rows} rows", target.span)
    factor = Factor(law, value, arguments, rows, label, None, call.span, weight)
    ends = _ends(scope, factor, target, options)
    _check_values(scope, factor, target, call, ends)
    size = outcome.n if isinstance(outcome, Summarised) else rows
    if call.text == "Binomial":
        check_range(scope, arguments[0] - value, COUNT, target, f"`n` minus `{label}`")
        size = int(np.broadcast_to(arguments[0].value, rows).sum())  # type: ignore[attr-defined]
    if options.keys() & SELECTION:
        factor = under_selection(scope, factor, target, call, options)
    domains = [*factor.law.arguments.items()]
    observed = Observed((target,), factor.arguments, domains, rows, partial(_draw_column, factor.law))
    return Observation(_split(factor, ends, options) if options.keys() - SELECTION else [factor], observed, size)


def _ends(scope: Scope, factor: Factor, target: Node, options: dict[str, Node]) -> Array:
    """How large each true value can be."""
    assert isinstance(factor.value, Constant)
    ends = values = np.broadcast_to(factor.value.value, factor.rows)
    if node := options.get("up_to"):
        check_lengths([(stated := bound(scope, factor.law, node)).rows, factor.rows], node)
        ends = np.broadcast_to(stated.value, factor.rows)
    if node := options.get("censored"):
        check_range(scope, flags := Constant(scope.formulas.numbers(node)), BINARY, node, "`censored`")
        check_lengths([flags.rows, factor.rows], node)
        ends = np.where(flags.value == 1, np.inf, ends)
    if (low := ends < values).any() and not scope.formulas.dataset.invented:
        place = scope.formulas.place(target, row := int(low.argmax()))
        raise SpecError(
            f"`up_to` is {ends[row]:g}{place}, below the {values[row]:g} of `{factor.label}`", options["up_to"].span
        )
    return np.maximum(ends, values)


def _check_values(scope: Scope, factor: Factor, target: Node, call: Node, ends: Array) -> None:
    assert isinstance(factor.value, Constant)
    law = factor.law
    values = np.broadcast_to(factor.value.value, factor.rows)
    subject = f"`{factor.label}`, under `{call.text}`,"
    # An interval may start where the support does, as the time before a first visit does.
    opens = (values == law.support.lower) & (ends > values) & (ends < np.inf)
    typical = np.clip(0.5 + law.support.whole / 2, law.support.lower, law.support.upper)
    check_range(
        scope, Constant(np.where(opens, typical, values)) if opens.any() else factor.value, law.support, target, subject
    )
    if (outside := ~_possible(law, factor.arguments, values, ends)).any() and not scope.formulas.dataset.invented:
        place = scope.formulas.place(target, row := int(outside.argmax()))
        cause = f"`{factor.label}` is {values[row]:g}{place}, which is"
        if law.derivation != "truncated":
            raise SpecError(f"{cause} impossible under each law of its `Mixture`", target.span)
        mend = "With `lower` and `upper`, such values were never recorded. Correct it, or leave it out with `exclude`."
        raise SpecError(f"{cause} outside its truncation", target.span, mend)


def _possible(law: Law, arguments: tuple[Expr, ...], values: Array, ends: Array) -> Array:
    """Whether each value can occur under the law, as far as the data alone can show."""
    if law.is_mixture:
        return np.any(
            [_possible(component, tuple(given), values, ends) for _, component, given in components_of(law, arguments)],
            axis=0,
        )
    if law.derivation == "truncated":
        lower, upper = (argument.value for argument in arguments[-2:])  # type: ignore[attr-defined]
        return np.asarray((ends >= lower) & (values <= upper) & _possible(law.made_of[0], arguments[:-2], values, ends))
    fixed = arguments[0].value if law is POINT else None  # type: ignore[attr-defined]
    return np.asarray((law.support.holds(values) if fixed is None else values == fixed) | (ends > values))


def _split(factor: Factor, ends: Array, options: dict[str, Node]) -> list[Factor]:
    """The rows that are known exactly, those with only a lower bound, and those with an interval."""
    values = np.broadcast_to(factor.value.value, factor.rows)  # type: ignore[attr-defined]
    exact, open_, between = (
        np.flatnonzero(rows) for rows in (ends == values, ends == np.inf, (values < ends) & (ends < np.inf))
    )
    factors = [factor.on_rows(exact), replace(factor.on_rows(open_), law=censored(factor.law))]
    if "up_to" in options:
        part = factor.on_rows(between)
        factors.append(
            replace(part, law=in_intervals(factor.law), arguments=(*part.arguments, Constant(ends[between], "up_to")))
        )
        return [factor for factor in factors if factor.rows]
    return factors


def _draw_column(law: Law, rng: np.random.Generator, *arguments: Array) -> list[Array]:
    return [draw_from(law, rng, arguments[0].shape, arguments)]
