"""From statements and data to a model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sdspec.data.table.columns import Levels
from sdspec.data.table.dataset import Dataset
from sdspec.errors import SpecError, listing
from sdspec.model.build.arguments import read_arguments
from sdspec.model.build.grouping import constant_predictor_warnings, grouping_warnings
from sdspec.model.build.law_options import is_scalar, name_numbers, read_law
from sdspec.model.build.observing import check_members, observe, outcome_levels
from sdspec.model.build.scope import Scope
from sdspec.model.graph.expressions import ZERO, Constant, Role, Variable
from sdspec.model.graph.factors import Factor, Model, Observed, Quantity
from sdspec.model.graph.indexing import Cells, Pairs, cells_of
from sdspec.model.graph.law import log_normaliser
from sdspec.model.laws.calls import match_arguments, signature
from sdspec.model.laws.joint_laws import JOINT_LAWS, PriorTargets
from sdspec.model.laws.single_laws import POTENTIAL
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Definition, Draw, Node, Statement
from sdspec.spec.loading import Spec


def build(spec: Spec, dataset: Dataset, own_priors: Sequence[Statement] = ()) -> tuple[Model, Scope]:
    """The model under the spec's priors, with a hypothesis's own put in their place."""
    builder = _ModelBuilder(spec, dataset, own_priors)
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


class _ModelBuilder:
    def __init__(self, spec: Spec, dataset: Dataset, own_priors: Sequence[Statement]) -> None:
        self.spec = spec
        self.invented = dataset.invented
        taken = {*spec.settings.constants, *spec.settings.data.values, *spec.settings.data.summary}
        named = _by_name([*spec.definitions, *spec.focal, *spec.nuisance], taken)
        self.replaced = _by_name(own_priors, taken)
        for name, statement in self.replaced.items():
            if name in named and (rest := [t.text for t in named[name].targets if t.text not in self.replaced]):
                cause = f"`{name}` has a joint prior with {listing(rest)}"
                raise SpecError(cause, statement.targets[0].span, "Replace the priors of all of them.")
        named |= self.replaced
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
        elsewhere = {name.text for statement in self.spec.replacements for name in statement.value.names()}
        used = set(self.scope.quantities)
        for name, draw in self.scope.priors.items():
            target = next(target for target in draw.targets if target.text == name)
            self.scope.parameter(target)
            if name not in used and (name in self.replaced or not (self.replaced or name in elsewhere)):
                raise SpecError(
                    f"`{name}` has a prior, but the likelihood does not depend on it",
                    target.span,
                    "Use it, or remove it.",
                )
        quantities = {name: self.scope.quantities[name] for name in self.scope.priors}
        factors = sorted(self.factors, key=lambda factor: factor.owner is None)
        model = Model(tuple(factors), quantities, tuple(self.observed), self.sample_size)
        targets = {target.text: target for draw in self.scope.priors.values() for target in draw.targets}
        indexed = {n: (", ".join(map(show, targets[n].children)), of_name) for n, of_name in self.scope.cells.items()}
        if not self.invented:
            self.scope.warnings += [*grouping_warnings(model, indexed), *constant_predictor_warnings(model)]
        return model

    def _users(self, parameter: Node, argument: str, *laws: str) -> list[Draw]:
        """The statements of these laws that take the parameter, whole, as this argument."""
        draws = (
            statement
            for statement in dict.fromkeys([*self.spec.likelihood, *self.scope.priors.values()])
            if statement.value.text in laws
        )
        taken = ((draw, self.scope.resolved(match_arguments(draw.value)[0][argument])) for draw in draws)
        return [taker for taker, node in taken if node in (parameter, Node("name", parameter.text))]

    def _cut_levels(self, cuts: Node) -> tuple[str, ...]:
        users = self._users(cuts, "cuts", "OrderedLogistic", "OrderedProbit")
        level_names = [outcome_levels(self.scope, draw.targets[0], ordered=True).names for draw in users]
        if len(set(map(len, level_names))) != 1:
            cause = f"`{cuts.text}` should be the `cuts` of an ordered law, for outcomes with one number of levels"
            raise SpecError(cause, cuts.span, "Such as `rating ~ OrderedLogistic(b * x, cuts)`.")
        return level_names[0] if len(level_names[0]) > 1 else (*level_names[0], "")

    def _cells(self, target: Node) -> Cells:
        """The shares of a `Categorical` outcome cover all its levels and cells, chosen or not."""
        if not any(draw.targets == target.children for draw in self._users(target, "p", "Categorical")):
            return cells_of(target, self.scope.formulas)
        levels = [outcome_levels(self.scope, index, ordered=False) for index in target.children]
        return cells_of(target, self.scope.formulas, levels).whole_grid(target, None)

    def _correlated_by(self, matrix: Node) -> tuple[str, ...]:
        """The names on the left of the `MvNormal` that takes this matrix."""
        users = [
            tuple(target.text if target.kind == "index" else show(target).strip("`") for target in draw.targets)
            for draw in self._users(matrix, "R", "MvNormal")
        ]
        if len(set(map(len, users))) > 1:
            cause = f"`{matrix.text}` serves `MvNormal` laws of different sizes"
            raise SpecError(cause, matrix.span, "Give each its own correlation matrix.")
        return users[0] if users else ("1", "2")

    def _declare(self, draw: Draw) -> None:
        call = draw.value
        signature(call)
        joint = JOINT_LAWS.get(call.text)
        if not (joint.as_prior if joint else is_scalar(call)):
            raise _discrete(call)
        indexed = {t.text: self._cells(t) for t in draw.targets if t.kind == "index"}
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
            check_members(draw, *joint.members)
            sized = {"LKJ": self._correlated_by, "Cutpoints": self._cut_levels}.get(call.text)
            members = sized(first) if sized else tuple(target.text for target in draw.targets)
            site = PriorTargets(", ".join(t.text for t in draw.targets), role, first.span, sizes, shape, free, members)
            if joint.members[0] > 1 and len({target.children for target in draw.targets}) > 1:
                raise SpecError(f"{listing(members)} are jointly normal, so they need the same index", first.span)
            size = sizes[0] or (1 if joint.members[0] > 1 else site.size)
            arguments = read_arguments(
                self.scope, call, ("free",) if joint.full_grid else (), len(sizes), cells, size
            ).values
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
            if call.text == "Cutpoints":
                places = np.arange(len(members) - 1)
                names = Levels(tuple(str(i + 1) for i in places), places, ordered=True)
                self.scope.cells[target.text] = Cells(target.text, (names,), places, places, places)
                labels = self.scope.cells[target.text].labels()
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
        law, arguments, options = read_law(self.scope, call, ("lower", "upper"), cells, rows or 1)
        if law.support.whole:
            raise _discrete(call)
        name_numbers(law, arguments, target.text)
        natural = {"lower": law.support.lower, "upper": law.support.upper}
        if law.is_uniform:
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
        mass = log_normaliser(law, arguments, *ends)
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
        for observed_part in observe(self.scope, draw):
            self.factors += observed_part.factors
            self.observed.append(observed_part.observed)
            self.sample_size += observed_part.size


def _discrete(call: Node) -> SpecError:
    return SpecError(f"`{call.text}` is discrete, and a parameter needs a continuous prior", call.span)
