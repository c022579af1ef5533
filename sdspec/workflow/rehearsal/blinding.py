"""Real rows with their outcomes hidden, so that no number computed from them gives the result away.

Shuffling breaks an outcome's ties with the predictors, but keeps its mean. So where a hypothesis could be about more
than those ties, as that of a paired test is, the outcome's values are invented instead.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from sdspec.data.formulas import usage
from sdspec.data.formulas.operations import reachable
from sdspec.data.read.frames import column_of
from sdspec.data.steps.expectations import source_columns
from sdspec.data.steps.preparing import prepare
from sdspec.data.table.dataset import Dataset, Ledger
from sdspec.data.table.groups import Groups
from sdspec.errors import SpecError
from sdspec.model.laws.calls import match_arguments
from sdspec.model.laws.levelled_laws import LEVELLED_LAWS
from sdspec.model.problem import compile_problem
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Draw, Node
from sdspec.spec.loading import Spec
from sdspec.workflow.rehearsal.demands import read_demands
from sdspec.workflow.rehearsal.lineage import Lineage, Slot
from sdspec.workflow.rehearsal.noise import noises_for
from sdspec.workflow.rehearsal.searching import Choice, NoiseSearch

_LEAST_ROWS = 12
"""A shuffle of fewer leaves too much as it was."""
_MOST_TERMS = 10_000
_LINKS = ("exp", "logistic", "Phi")
_OF_COUNTS = ("Binomial", "Multinomial")
_OF_ASSOCIATION = ("rho", "R")
_OF_THE_OUTCOME = ("censored", "up_to", "count")
_WITHHELD = (
    "This test's rules or groups rest on another test's outcome. So its counts of rows are withheld, and unless it "
    "averages or spreads its rows, its groups are thinned to one size."
)


@dataclass(frozen=True)
class Hiding:
    shuffled: tuple[tuple[str, ...], ...]
    """The columns of each group stay together."""
    invented: tuple[str, ...]


@dataclass(frozen=True)
class Disguise:
    may_shuffle: bool = True
    """Not if another test is about the same outcome's mean, which a shuffle would show."""
    hides_counts: bool = False
    """Whether the numbers of rows would show another test's outcome."""

    def __call__(self, spec: Spec, dataset: Dataset) -> Dataset:
        rng = np.random.default_rng(spec.settings.sampling.seed)
        computed = tuple(replace(column, values="") for column in dataset.additions.computed)
        dataset = replace(dataset, additions=replace(dataset.additions, computed=computed))
        if self.hides_counts:
            dataset = _without_counts(spec, dataset, rng)
        hiding = self.hiding(spec, dataset)
        columns = dict(dataset.columns)
        for together in hiding.shuffled:
            order = rng.permutation(len(columns[together[0]]))
            columns |= {name: columns[name].take(order) for name in together}
        dataset = replace(dataset, columns=columns)
        return _with_invented(spec, dataset, hiding.invented, rng) if hiding.invented else dataset

    def hiding(self, spec: Spec, dataset: Dataset) -> Hiding:
        reader = _LikelihoodReader(spec, dataset)
        if self.may_shuffle and reader.shuffling_hides():
            return Hiding(tuple(group for draw in spec.likelihood for group in reader.shuffled_together(draw)), ())
        return Hiding((), tuple(dict.fromkeys(name for draw in spec.likelihood for name in reader.outcomes(draw))))


def disguises_for(tests: Sequence[Spec]) -> dict[str | None, Disguise]:
    """For all of a plan's tests, since the output of one must not give away the result of another."""
    outcomes = {spec.test: _outcome_columns(spec) for spec in tests}
    of_means = {spec.test for spec in tests if tests[1:] and not _shuffling_hides(spec)}

    def disguise(spec: Spec) -> Disguise:
        own = outcomes[spec.test]
        of_others = set().union(*outcomes.values()) - own
        told_by_means = set().union(*(outcomes[test] for test in of_means - {spec.test}))
        in_rules = _columns_behind(spec, spec.conditions()) & of_others
        in_groups = _columns_behind(spec, [draw.value for draw in spec.likelihood]) & (told_by_means - own)
        return Disguise(may_shuffle=not own & told_by_means, hides_counts=bool(in_rules or in_groups))

    return {spec.test: disguise(spec) for spec in tests}


def _columns_behind(spec: Spec, formulas: Iterable[Node]) -> set[str]:
    lineage = Lineage(spec, source_columns(spec))
    return {fold(slot.column) for formula in formulas for slot in lineage.inputs(formula)}


def _outcome_columns(spec: Spec) -> set[str]:
    return _columns_behind(spec, [target for draw in spec.likelihood for target in draw.targets])


def _shuffling_hides(spec: Spec) -> bool:
    with suppress(SpecError):
        return _LikelihoodReader(spec, prepare(spec)).shuffling_hides()
    return False


class _LikelihoodReader:
    def __init__(self, spec: Spec, dataset: Dataset) -> None:
        self.spec = spec
        self.dataset = dataset
        self.definitions = [line for line in usage.all_definitions(spec) if line.name.text not in dataset.computed]
        self.bodies = {line.name.text: line.value for line in self.definitions}
        self.parameters = usage.parameter_names(spec)
        priors = (*spec.focal, *(prior for claim in spec.claims.values() for prior in claim.priors))
        self.tested = {target.text for prior in priors for target in prior.targets}

    def _names_in(self, formulas: Iterable[Node]) -> list[str]:
        return list(dict.fromkeys(name.text for name in reachable(formulas, self.definitions)))

    def columns_in(self, formulas: Iterable[Node]) -> list[str]:
        return [name for name in self._names_in(formulas) if name in self.dataset.columns]

    def outcomes(self, draw: Draw) -> list[str]:
        """The columns that were observed. In a table of counts, only those counts are."""
        arguments, options = match_arguments(draw.value)
        observed = self.columns_in(options[key] for key in _OF_THE_OUTCOME if key in options)
        if "count" in options and observed:
            return observed
        predictors = self.columns_in(arguments.values())
        targets = [self.columns_in([target]) for target in draw.targets]
        # A baseline that is subtracted may be a predictor too, and an outcome's own sd may set a scale.
        kept = [[name for name in columns if name not in predictors] or columns for columns in targets]
        return [*(name for columns in kept for name in columns), *observed]

    def shuffled_together(self, draw: Draw) -> list[tuple[str, ...]]:
        outcomes = self.outcomes(draw)
        if draw.targets[1:]:
            return [tuple(name for name in self.columns_in([target]) if name in outcomes) for target in draw.targets]
        # Such as an effect's standard error.
        arguments = match_arguments(draw.value)[0].values()
        random = [argument for argument in arguments if self.parameters & set(self._names_in([argument]))]
        known = [name for name in self.columns_in(arguments) if name not in self.columns_in(random)]
        return [tuple(dict.fromkeys([*outcomes, *known]))]

    def shuffling_hides(self) -> bool:
        """Whether every tested parameter is a correlation, or goes with a predictor beside a free intercept."""
        lengths = set(map(len, self.dataset.columns.values()))
        if len(lengths) != 1 or min(lengths) < _LEAST_ROWS:
            return False
        calls = [draw.value for draw in self.spec.likelihood]
        is_counted = any(call.text in _OF_COUNTS or "count" in match_arguments(call)[1] for call in calls)
        moved = [name for draw in self.spec.likelihood for group in self.shuffled_together(draw) for name in group]
        if is_counted or len(set(moved)) < len(moved) or not self.tested <= set(self._names_in(calls)):
            return False
        return all(
            self._tests_only_ties(draw, name, argument)
            for draw in self.spec.likelihood
            for arguments in match_arguments(draw.value)
            for name, argument in arguments.items()
            if self.tested & set(self._names_in([argument]))
        )

    def _tests_only_ties(self, draw: Draw, name: str, argument: Node) -> bool:
        if draw.targets[1:]:
            return name in _OF_ASSOCIATION
        moved = self.shuffled_together(draw)[0]
        terms = list(map(set, islice(self._terms(argument, is_whole=True), _MOST_TERMS)))
        predictors = self.dataset.columns.keys() - set(moved)
        law = LEVELLED_LAWS.get(draw.value.text)
        has_cutpoints = bool(law and law.ordered and not law.ranks)
        has_intercept = any(term and term <= self.parameters - self.tested for term in terms)
        are_tied = all(term & predictors for term in terms if term & self.tested)
        return are_tied and (has_intercept or has_cutpoints) and len(terms) < _MOST_TERMS

    def _terms(self, node: Node, *, is_whole: bool = False) -> Iterator[list[str]]:
        """The parameters and the columns in each summand, with products of parameters multiplied out."""
        names = [name for name in self._names_in([node]) if name in self.parameters or name in self.dataset.columns]
        if not self.parameters.intersection(names):
            yield names
        elif node.kind == "name" and node.text in self.bodies:
            yield from self._terms(self.bodies[node.text], is_whole=is_whole)
        elif (node.kind in ("binary", "unary") and node.text in "+-") or (is_whole and node.calls(_LINKS)):
            yield from (term for child in node.children for term in self._terms(child))
        elif node.kind == "binary" and node.text in "*/":
            yield from ([*left, *right] for left, right in product(*map(self._terms, node.children)))
        elif node.kind in ("name", "index"):
            yield names
        else:
            yield from ([name] for name in names if name in self.tested)  # Its form is not known, so nothing is tied.


def _with_invented(spec: Spec, dataset: Dataset, outcomes: Iterable[str], rng: np.random.Generator) -> Dataset:
    """Of the real values, only the names of the levels are used."""
    lineage = Lineage(spec, outcomes, through_steps=False)
    demands = read_demands(spec, lineage)
    options = {}
    for name in lineage.columns:
        column = dataset.columns[name]
        demand = demands[Slot(name)]
        is_worded = not column.is_numeric() or (column.labels and demand.mentioned)
        levels = column.declared or (column.levels.names if is_worded else ())
        options[Slot(name)] = noises_for(replace(demand, declared=list(levels)))
        if column.labels:
            options[Slot(name)] += noises_for(replace(demand, declared=[], mentioned=[]))
    seed = rng.integers(2**32)

    def holding(choice: Choice) -> Dataset:
        draws = np.random.default_rng(seed)
        columns = dict(dataset.columns)
        for slot, noise in choice.items():
            real = columns[slot.column]
            column = column_of(real.name, real.origin, noise.draw(draws, len(real)))
            declared = real.declared if set(noise.words) & set(real.declared or ()) else None
            columns[slot.column] = replace(column, declared=declared).placed_like(real)
        return replace(dataset, columns=columns)

    search = NoiseSearch(options, demands, lineage, lambda choice: compile_problem(spec, holding(choice)), rng)
    return holding(search.from_start({slot: noises[0] for slot, noises in options.items()}))


def _without_counts(spec: Spec, dataset: Dataset, rng: np.random.Generator) -> Dataset:
    reader = _LikelihoodReader(spec, dataset)
    indices = [node for draw in spec.focal for target in draw.targets for node in target.children]
    compared = [node for node in usage.model_nodes(spec) if node.compared()]
    outcomes = [name for draw in spec.likelihood for name in reader.outcomes(draw)]
    factors = [name for name in reader.columns_in([*indices, *compared]) if name not in outcomes]
    is_reshaped = bool(usage.shaped_names(spec)[0])
    if not is_reshaped:
        order = rng.permutation(dataset.length)
        columns = [dataset.columns[name].take(order) for name in factors]
        cells = Groups.of(columns) if columns else Groups.whole(dataset.length)
        size = max(2, int(np.bincount(cells.codes).min() * rng.uniform(0.6, 0.9)))
        dataset = dataset.take(np.sort(order[cells.places() < size]))
    ledger = Ledger(id=dataset.ledger.id)
    return replace(dataset, account=None, ledger=ledger, flows=(), warnings=(*dataset.warnings, _WITHHELD))
