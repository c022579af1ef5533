"""From statements and data to a model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from sdspec.data.dataset import Dataset, Summarised
from sdspec.data.operations import check_lengths
from sdspec.errors import SpecError, listing
from sdspec.language.printing import show
from sdspec.language.syntax import Definition, Draw, Node, Statement
from sdspec.maths.arrays import Array
from sdspec.model.arguments import check_range, read_arguments
from sdspec.model.calls import match_arguments, signature
from sdspec.model.expressions import ONE, ZERO, Constant, Expr, Role, Variable
from sdspec.model.graph import Factor, Model, Observed, Quantity
from sdspec.model.grouping import grouping_warnings
from sdspec.model.indexing import Cells, Pairs, cells_of
from sdspec.model.joint_laws import JOINT_LAWS, JointLaw, Site
from sdspec.model.laws import BINARY, CENSORED, LAWS, NORMAL, POTENTIAL, Domain, Law, log_mass
from sdspec.model.scope import Scope
from sdspec.model.simulation import draw_from
from sdspec.spec.loading import Spec


def build(spec: Spec, dataset: Dataset, own_priors: Sequence[Statement] = ()) -> tuple[Model, Scope]:
    """The model under the spec's priors, with a hypothesis's own put in their place."""
    builder = _Builder(spec, dataset, own_priors)
    return builder.model(), builder.scope


def _by_name(statements: Iterable[Statement], taken: Iterable[str]) -> dict[str, Statement]:
    named: dict[str, Statement] = {}
    for statement in statements:
        for target in statement.targets:
            if target.kind not in ("name", "index"):
                raise SpecError("a prior needs a parameter's name on its left", target.span)
            if target.text in named or target.text in taken:
                where = "is given twice" if target.text in named else "is already a constant or data in the spec"
                raise SpecError(f"`{target.text}` {where}", target.span, "Keep one, or rename one.")
            named[target.text] = statement
    return named


class _Builder:
    def __init__(self, spec: Spec, dataset: Dataset, own_priors: Sequence[Statement]) -> None:
        self.spec, self.invented = spec, dataset.invented
        taken = {*spec.settings.constants, *spec.settings.data.values, *spec.settings.data.summary}
        named = _by_name([*spec.definitions, *spec.focal, *spec.nuisance], taken)
        self.own = _by_name(own_priors, taken)
        for name, statement in self.own.items():
            if name in named and (rest := [t.text for t in named[name].targets if t.text not in self.own]):
                cause = f"`{name}` has a joint prior with {listing(rest)}"
                raise SpecError(cause, statement.targets[0].span, "Replace the priors of all of them.")
        named |= self.own
        self.focal = {target.text for draw in spec.focal for target in draw.targets}
        definitions = {name: s for name, s in named.items() if isinstance(s, Definition)}
        priors = {name: s for name, s in named.items() if isinstance(s, Draw)}
        self.scope = Scope(dataset, spec.settings.constants, definitions, priors, self._declare)
        self.factors: list[Factor] = []
        self.observed: list[Observed] = []
        self.sample_size = 0

    def model(self) -> Model:
        for draw in self.spec.likelihood:
            self._observe(draw)
        elsewhere = {name.text for c in self.spec.claims.values() for s in c.priors for name in s.value.names()}
        used = set(self.scope.quantities)
        for name, draw in self.scope.priors.items():
            target = next(target for target in draw.targets if target.text == name)
            self.scope.parameter(target)
            if name not in used and (name in self.own or not (self.own or name in elsewhere)):
                raise SpecError(
                    f"`{name}` has a prior, but the likelihood does not depend on it",
                    target.span,
                    "Use it, or remove it.",
                )
        quantities = {name: self.scope.quantities[name] for name in self.scope.priors}
        factors = sorted(self.factors, key=lambda factor: factor.owner is None)
        model = Model(tuple(factors), quantities, tuple(self.observed), self.sample_size)
        targets = {target.text: target for draw in self.scope.priors.values() for target in draw.targets}
        indexed = {n: (", ".join(map(show, targets[n].children)), own) for n, own in self.scope.cells.items()}
        self.scope.warnings += [] if self.invented else grouping_warnings(model, indexed)
        return model

    def _check(self, expression: Expr, domain: Domain, node: Node, subject: str) -> None:
        check_range(self.scope, expression, domain, node, subject)

    def _correlated_by(self, matrix: Node) -> tuple[str, ...]:
        """The names on the left of the `MvNormal` that takes this matrix."""
        draws = dict.fromkeys([*self.spec.likelihood, *self.scope.priors.values()])
        users = [
            tuple(target.text if target.kind == "index" else show(target).strip("`") for target in draw.targets)
            for draw in draws
            if draw.value.text == "MvNormal"
            if self.scope.resolved(match_arguments(draw.value)[0]["R"]) == Node("name", matrix.text)
        ]
        if len(set(map(len, users))) > 1:
            cause = f"`{matrix.text}` serves `MvNormal` laws of different sizes"
            raise SpecError(cause, matrix.span, "Give each its own correlation matrix.")
        return users[0] if users else ("1", "2")

    def _declare(self, draw: Draw) -> None:
        call = draw.value
        signature(call)
        joint = JOINT_LAWS.get(call.text)
        if (joint and not joint.as_prior) or (not joint and LAWS[call.text].support.whole):
            raise SpecError(f"`{call.text}` is discrete, and a parameter needs a continuous prior", call.span)
        indexed = {t.text: cells_of(t, self.scope.formulas) for t in draw.targets if t.kind == "index"}
        free = self._free_index(draw)
        if joint and joint.full_grid and (first := draw.targets[0]).text in indexed:
            indexed[first.text] = indexed[first.text].whole_grid(first, free)
            if free is None and (empty := indexed[first.text].empty()) and not self.invented:
                self.scope.warnings.append(
                    f"The data have no rows for {listing(empty)}. The model still has a value for each empty cell, so "
                    "the main effects and the interaction rest partly on the prior."
                )
        sizes = tuple(len(indexed[t.text].keys) if t.text in indexed else None for t in draw.targets)
        role: Role = "focal" if any(target.text in self.focal for target in draw.targets) else "nuisance"
        first = draw.targets[0]
        cells = indexed.get(first.text)
        if joint and joint.as_prior:
            shape = cells.shape if cells and len(sizes) == 1 else ()
            _check_members(draw, joint)
            members = self._correlated_by(first) if call.text == "LKJ" else tuple(t.text for t in draw.targets)
            site = Site(", ".join(t.text for t in draw.targets), role, first.span, sizes, shape, free, members)
            if joint.members[0] > 1 and len({target.children for target in draw.targets}) > 1:
                raise SpecError(f"{listing(members)} are jointly normal, so they need the same index", first.span)
            size = sizes[0] or (1 if joint.members[0] > 1 else site.size)
            arguments = read_arguments(self.scope, call, ("free",) * joint.full_grid, len(sizes), cells, size).values
            factors, expressions = joint.as_prior(site, *arguments)
            if call.text == "LKJ":
                self.scope.matrices[first.text] = Pairs(first.text, members)
            self.factors += factors
            exchangeable = [joint.exchangeable and len(shape) <= 1 and all(a.rows is None for a in arguments)] * len(
                sizes
            )
        else:
            priors = [
                self._single(t, call, role, indexed.get(t.text), n) for t, n in zip(draw.targets, sizes, strict=True)
            ]
            expressions = [prior.value for prior in priors]
            exchangeable = [all(argument.rows is None for argument in prior.arguments) for prior in priors]
        self.scope.cells |= indexed
        for target, expression, symmetric in zip(draw.targets, expressions, exchangeable, strict=True):
            elements = indexed.get(target.text) or self.scope.matrices.get(target.text)
            labels = elements.labels() if elements else (target.text,)
            self.scope.quantities[target.text] = Quantity(expression, labels, target.text in self.focal, symmetric)

    def _free_index(self, draw: Draw) -> int | None:
        if (node := match_arguments(draw.value)[1].get("free")) is None or draw.value.text != "Contrasts":
            return None
        indices = draw.targets[0].children
        if len(draw.targets) > 1 or len(indices) < 2 or node not in indices:
            cause = "`free` should name one of the parameter's two or more indices"
            raise SpecError(cause, node.span, "Such as `u[id, time] ~ Contrasts(1, free=id)`.")
        return indices.index(node)

    def _single(self, target: Node, call: Node, role: Role, cells: Cells | None, rows: int | None) -> Factor:
        law = LAWS[call.text]
        truncates = law.log_below is not None or not law.proper
        given = read_arguments(self.scope, call, ("lower", "upper") if truncates else (), 1, cells, rows or 1)
        arguments, options = given.values, given.options
        _name_numbers(law, arguments, target.text)
        natural = {"lower": law.support.lower, "upper": law.support.upper}
        if law.name == "Uniform":
            for side, argument, extreme in zip(natural, arguments, (np.min, np.max), strict=False):
                natural[side] = float(extreme(argument.value)) if isinstance(argument, Constant) else natural[side]
        stated = {side: self._bound(node) for side, node in options.items()}
        lower = max(natural["lower"], stated.get("lower", -math.inf))
        upper = min(natural["upper"], stated.get("upper", math.inf))
        if lower >= upper:
            raise SpecError(f"`lower` and `upper` leave no values for `{target.text}`", call.span)
        variable = Variable(target.text, rows, role, lower, upper, span=target.span)
        prior = Factor(law, variable, tuple(arguments), variable.size, target.text, target.text, call.span)
        self.factors.append(prior)
        ends = (Constant(end) if end != natural[side] else None for side, end in (("lower", lower), ("upper", upper)))
        mass = log_mass(law, arguments, *ends)
        if mass is not ZERO:
            self.factors.append(Factor(POTENTIAL, -mass, (), variable.size, target.text, target.text, call.span))
        return prior

    def _bound(self, node: Node) -> float:
        if (value := self.scope.formulas.numbers(node)).ndim:
            raise SpecError("a bound should be a single number", node.span)
        return float(value)

    def _observe(self, draw: Draw) -> None:
        call = draw.value
        signature(call)
        for target in draw.targets:
            if self.scope.is_random(target) or not target.names():
                mend = "A prior goes under `focal` or `nuisance`."
                raise SpecError(
                    f"the left side of a likelihood must be data, but `{show(target)}` is not", target.span, mend
                )
            if any(target in earlier.targets for earlier in self.observed) or draw.targets.count(target) > 1:
                raise SpecError(f"`{show(target)}` has two likelihoods, so it would count twice", target.span)
        joint, law = JOINT_LAWS.get(call.text), LAWS.get(call.text)
        if (joint and not joint.as_likelihood) or (law and not law.proper):
            raise SpecError(f"`{call.text}` can be a prior, but not a likelihood", call.span)
        for target in draw.targets:
            self.scope.formulas.value(target)
        if joint:
            _check_members(draw, joint)
        read = read_arguments(self.scope, call, ("censored",) if call.text in CENSORED else (), len(draw.targets))
        arguments, options = read.values, read.options
        if law:
            for target in draw.targets:
                self._observe_single(target, call, law, tuple(arguments), options.get("censored"))
            return
        assert joint and joint.as_likelihood
        values = [self.scope.lower(target) for target in draw.targets]
        try:
            parts = joint.as_likelihood(values, *arguments)
        except SpecError as error:
            raise error.at(call.span) from None
        rows = check_lengths((part.rows for _, value, given in parts for part in (value, *given)), call) or 1
        for i, (part_law, value, given) in enumerate(parts):
            target = draw.targets[min(i, len(draw.targets) - 1)]
            self._check(value, part_law.support, target, f"`{show(target)}`, under `{call.text}`,")
            self.factors.append(
                Factor(part_law, value, given, 1 if part_law is POTENTIAL else rows, show(target), span=call.span)
            )
        self.sample_size += int(parts[0][1].value.sum()) if parts[0][0].support.whole else rows  # type: ignore[attr-defined]
        self.observed.append(Observed(draw.targets, tuple(arguments), read.domains, rows, joint.draw))

    def _observe_single(
        self, target: Node, call: Node, law: Law, arguments: tuple[Expr, ...], censored: Node | None
    ) -> None:
        label, found, weight = show(target), self.scope.formulas.value(target), ONE
        if isinstance(found, Summarised):
            if law is not NORMAL or censored or any(argument.rows is not None for argument in arguments):
                raise SpecError(
                    f"`{label}` is known only by its summary, which needs a plain `Normal` likelihood", call.span
                )
            # Two points, each with half the weight, have the same sufficient statistics.
            gap = found.sd * math.sqrt((found.n - 1) / found.n)
            value, weight = Constant([found.mean - gap, found.mean + gap]), Constant([found.n / 2] * 2)
        else:
            value = self.scope.constant(target)
        self._check(value, law.support, target, f"`{label}`, under `{law.name}`,")
        _name_numbers(law, arguments, label)
        rows = check_lengths((part.rows for part in (value, *arguments)), call) or 1
        if value.rows is None and rows > 1:
            raise SpecError(f"`{label}` is one number, but its law has {rows} rows", target.span)
        size = found.n if isinstance(found, Summarised) else rows
        if law.name == "Binomial":
            if not isinstance(arguments[0], Constant):
                raise SpecError("the `n` of `Binomial` must be data, not a parameter", call.span)
            self._check(arguments[0] - value, law.support, target, f"`n` minus `{label}`")
            size = int(np.broadcast_to(arguments[0].value, rows).sum())
        factor = Factor(law, value, arguments, rows, label, None, call.span, weight)
        self.factors += [factor] if censored is None else self._split_censored(factor, censored)
        self.sample_size += size
        self.observed.append(Observed((target,), arguments, [*law.arguments.items()], rows, partial(_draw_column, law)))

    def _split_censored(self, factor: Factor, node: Node) -> list[Factor]:
        flags = Constant(self.scope.formulas.numbers(node))
        self._check(flags, BINARY, node, "`censored`")
        check_lengths([flags.rows, factor.rows], node)
        cut = np.broadcast_to(flags.value, factor.rows) == 1
        tail = factor.on_rows(np.flatnonzero(cut))
        return [
            factor.on_rows(np.flatnonzero(~cut)),
            Factor(CENSORED[factor.law.name], tail.value, tail.arguments, tail.rows, factor.label, span=factor.span),
        ]


def _check_members(draw: Draw, joint: JointLaw) -> None:
    least, most = joint.members
    if not least <= len(draw.targets) <= most:
        count = "two names" if most == 2 else f"from {least} to {most} names"
        raise SpecError(f"`{draw.value.text}` needs {count} on its left", draw.value.span)


def _name_numbers(law: Law, arguments: Sequence[Expr], owner: str) -> None:
    """The 4 of `y ~ StudentT(4, ...)` is `y_df` in a kernel."""
    for name, argument in zip(law.arguments, arguments, strict=True):
        if isinstance(argument, Constant) and not argument.label.isidentifier():
            argument.label, argument.origin = f"{owner}_{name}", None


def _draw_column(law: Law, rng: np.random.Generator, *arguments: Array) -> list[Array]:
    return [draw_from(law, rng, arguments[0].shape, arguments)]
