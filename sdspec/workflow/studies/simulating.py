"""Data sets simulated from a spec's own likelihood, under the design's truth and layout."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sdspec.data.formulas.evaluation import Formulas
from sdspec.data.formulas.operations import is_aggregate, reachable
from sdspec.data.formulas.usage import data_names
from sdspec.data.steps.preparing import inline_data
from sdspec.data.table.dataset import Dataset
from sdspec.errors import SpecError, listing, suggest
from sdspec.maths.arrays import Array
from sdspec.model.build.building import build
from sdspec.model.build.scope import Scope
from sdspec.model.graph.evaluation import Program, Values, evaluate
from sdspec.model.graph.expressions import variables_of
from sdspec.model.graph.factors import Model, Observed
from sdspec.model.laws.calls import match_arguments
from sdspec.model.laws.derived_laws import draw_from
from sdspec.model.laws.levelled_laws import LEVELLED_LAWS
from sdspec.model.laws.simulation import draw_priors
from sdspec.model.laws.single_laws import LAWS, LIMIT
from sdspec.spec.language.numbers import read_number
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Definition, Draw, Node
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Design
from sdspec.workflow.studies.layout import StudyLayout, factor_column, lay_out, shape_of, simulated_column

CENSORED = "censored by the design"
_SIZE_NAMES = ("n", "n1", "n2")
_MOST_ROWS = 10_000_000


@dataclass(frozen=True)
class Simulated:
    dataset: Dataset
    scope: Scope
    truth: Values
    """The values of the parameters that made the data."""


@dataclass(frozen=True)
class Simulator:
    original: Spec
    design: Design

    def refusal(self, cause: str, *path: str, mend: str = "") -> SpecError:
        return SpecError(cause, self.original.source.span("design", *path, key=True), mend)

    @cached_property
    def spec(self) -> Spec:
        """The analysis of a simulated table. Each formula that is simulated as it stands becomes a column."""
        spec = self.original
        simulated = {self._simulated_part(target) for draw in spec.likelihood for target in draw.targets}
        direct = {*(part.text for part in simulated), *self.design.column_names}

        def rewritten(node: Node) -> Node:
            if node.kind == "keyword" and node.text == "up_to":
                raise SpecError(
                    "a design cannot know how values are put into intervals", node.span, "Leave out `up_to`."
                )
            if node.kind == "keyword" and node.text == "censored":
                return replace(node, children=(Node("name", CENSORED),))
            if node in simulated and node.kind != "name":
                return Node("name", show(node), span=node.span)
            return replace(node, children=tuple(map(rewritten, node.children)))

        def draws(statements: Iterable[Any]) -> tuple[Any, ...]:
            return tuple(replace(statement, value=rewritten(statement.value)) for statement in statements)

        return replace(
            spec,
            definitions=draws(definition for definition in spec.definitions if definition.name.text not in direct),
            likelihood=tuple(Draw(tuple(map(rewritten, d.targets)), rewritten(d.value)) for d in spec.likelihood),
            focal=draws(spec.focal),
            nuisance=draws(spec.nuisance),
            claims={name: replace(claim, priors=draws(claim.priors)) for name, claim in spec.claims.items()},
            keep=None,
            rules={},
        )

    def _simulated_part(self, node: Node) -> Node:
        """The outcome itself; or, if it is standardised, the first formula in it that works row by row."""
        if not self._aggregates(node):
            return node
        bodies = {definition.name.text: definition.value for definition in self.original.definitions}
        parts = [bodies[node.text]] if node.kind == "name" else node.children
        with_data = [part for part in parts if data_names(self.original, [part])]
        return self._simulated_part(min(with_data, key=is_aggregate))

    def _aggregates(self, node: Node) -> bool:
        bodies = {definition.name.text: definition.value for definition in self.original.definitions}
        roots = [
            node,
            *(bodies[name.text] for name in reachable([node], self.original.definitions) if name.text in bodies),
        ]
        parts = [part for root in roots for part in root.walk()]
        if statistic := next((part for part in parts if part.calls(["kendall"])), None):
            mend = "Put it in `values` as a number, beside `n`."
            raise SpecError(
                f"`{show(statistic)}` is one number from all rows, so it cannot be simulated", statistic.span, mend
            )
        return any(map(is_aggregate, parts))

    @cached_property
    def uses_aggregates(self) -> bool:
        return any(self._aggregates(node) for s in self.spec.statements() for node in (*s.targets, s.value))

    @cached_property
    def outcomes(self) -> dict[Node, str]:
        """The column that each outcome goes into: for a standardised one, the first that its formula names."""
        names = {target: data_names(self.spec, [target]) for draw in self.spec.likelihood for target in draw.targets}
        for target, columns in names.items():
            if not columns:
                raise SpecError(
                    f"`{show(target)}` is a constant, so it cannot be simulated",
                    target.span,
                    "Move it to `values` in `data`.",
                )
        return {target: columns[0] for target, columns in names.items()}

    @cached_property
    def outcome_levels(self) -> dict[str, list[str]]:
        """Of the outcomes that are ratings or categories."""
        levelled = [
            d for d in self.spec.likelihood if d.value.text in LEVELLED_LAWS and not LEVELLED_LAWS[d.value.text].ranks
        ]
        names = [self.outcomes[target] for draw in levelled for target in draw.targets]
        declared = self.original.settings.data.levels
        if absent := [name for name in names if name not in declared]:
            raise self.refusal(
                f"the design needs the levels of {listing(absent)}", mend="Give them under `levels` in `data`."
            )
        return {name: declared[name] for name in names}

    def outcomes_behind(self, roots: Iterable[Node]) -> set[str]:
        """The simulated columns that these formulas use: directly, or through definitions and the priors drawn from."""
        priors = [
            Definition(target, self.truth.get(target.text, draw.value))  # type: ignore[arg-type]
            for draw in (*self.spec.focal, *self.spec.nuisance)
            for target in draw.targets
            if not isinstance(self.truth.get(target.text), np.ndarray)
        ]
        used = {name.text for name in reachable(roots, [*self.spec.definitions, *priors])}
        return used & set(self.outcomes.values())

    @cached_property
    def stages(self) -> list[list[Node]]:
        """The outcomes in the order of the graph: each stage's laws use only what earlier stages have drawn."""
        needs = {t: self.outcomes_behind([draw.value]) for draw in self.spec.likelihood for t in draw.targets}
        stages: list[list[Node]] = []
        while needs:
            waiting = {self.outcomes[target] for target in needs}
            if not (ready := [target for target, used in needs.items() if not used & waiting]):
                target, used = next(iter(needs.items()))
                raise SpecError(
                    f"`{show(target)}` cannot be simulated: its law, or a prior that it is drawn from, uses "
                    f"{listing(sorted(used & waiting))}, which would have to exist first",
                    target.span,
                    "Give such a parameter a value under `truth`, or write the law without the outcome.",
                )
            stages.append(ready)
            needs = {target: used for target, used in needs.items() if target not in ready}
        return stages

    @cached_property
    def size_names(self) -> list[str]:
        """For reported statistics and counts, n is a number in the model and not a count of rows."""
        values = self.original.settings.data.values
        return [
            name
            for name in _SIZE_NAMES
            if name in values and name in data_names(self.spec) and name not in self.design.covariates
        ]

    @cached_property
    def summarised(self) -> bool:
        return bool(self.size_names) or any(draw.value.text == "Multinomial" for draw in self.spec.likelihood)

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """As stated, and otherwise from the `levels` of the factors in use."""
        stated = {*self.design.column_names, *self.outcomes.values()} - set(self.design.groups)
        declared = self.original.settings.data.levels
        return {
            **{name: declared[name] for name in data_names(self.spec) if name in declared and name not in stated},
            **self.design.groups,
        }

    @cached_property
    def unit(self) -> str:
        if self.summarised:
            return f"the value of {listing(self.size_names)}" if self.size_names else "the total count"
        # Outcomes that depend on each other are measured on the same rows; others may each be a group.
        outcomes = sum(len(d.targets) if d.value.text in LAWS else 1 for d in self.spec.likelihood)
        several = bool(self.groups) or (outcomes > 1 and len(self.stages) == 1)
        return ("participants" if self.design.within or self.design.items else "observations") + (
            " per group" if several else " in all"
        )

    def layout(self, n: int, rng: np.random.Generator) -> Dataset:
        """The table with stand-in outcomes."""
        inline, scalars = inline_data(self.original)
        outcomes = set(self.outcomes.values())
        if self.summarised:
            rows = next(iter(map(len, inline.values())), 1) if inline else math.prod(map(len, self.groups.values()))
            columns = inline or self.laid_out(1).columns
            units = np.zeros(rows, dtype=int)
            columns = {name: column for name, column in columns.items() if name not in self.size_names}
            scalars |= dict.fromkeys(self.size_names, float(n))
            rows_of = StudyLayout(
                columns, units, np.arange(rows) // math.prod(map(len, self.design.within.values())), units
            )
        else:
            if single := [name for name in outcomes if isinstance(scalars.get(name), float)]:
                raise self.refusal(
                    f"{listing(single)} is one number, and nothing in its law is called n, n1 or n2",
                    mend="Put the sample size in `values` as `n`.",
                )
            rows_of = self.laid_out(n)
            columns = rows_of.columns
            units = rows_of.units
        scalars = {
            name: value
            for name, value in scalars.items()
            if name not in outcomes and name not in self.design.covariates
        }
        for name, text in self.design.covariates.items():
            drawn = self._draw(text, rng, rows_of.people.max() + 1, "covariates", name)
            columns[name] = simulated_column(name, drawn[rows_of.people])
        for name, text in self.design.items.covariates.items() if self.design.items else ():
            drawn = self._draw(text, rng, rows_of.items.max() + 1, "items", "covariates", name)
            columns[name] = simulated_column(name, drawn[rows_of.items])
        for draw in self.spec.likelihood:
            # A count may index a parameter, so its stand-ins must be few and whole.
            whole = any(node.text in LAWS and LAWS[node.text].support.whole for node in draw.value.walk())
            for name in (self.outcomes[target] for target in draw.targets):
                stand_ins = rng.uniform(0.1, 0.9, len(units))
                columns[name] = simulated_column(name, np.arange(len(units)) % 2.0 if whole else stand_ins)
        for name, levels in self.outcome_levels.items():
            columns[name] = factor_column(name, levels, np.arange(len(units)) % len(levels))
        columns[CENSORED] = simulated_column(CENSORED, np.zeros(len(units)))
        if absent := [name for name in data_names(self.spec) if name not in columns and name not in scalars]:
            mend = (
                "Give factors under `groups` or `within`, the participant column as `id`, items under `items`, and "
                "others under "
                "`covariates`."
            )
            raise self.refusal(f"the design does not say how {listing(absent)} arises", mend=mend)
        return Dataset(columns, scalars, invented=True)

    def laid_out(self, n: int) -> StudyLayout:
        if math.prod(shape_of(self.design, self.groups, n)) > _MOST_ROWS:
            raise self.refusal(f"a simulated table would be over the limit of {_MOST_ROWS:,} rows", "n")
        return lay_out(self.design, self.groups, n)

    def _parsed(self, text: Any, *path: str) -> Array | Node:
        """A number, a list of numbers, or a call of a law."""
        try:
            return np.array([read_number(item) for item in text] if isinstance(text, list) else read_number(text))
        except ValueError:
            node = (
                parse_expression(text, self.original.source.locator(("design", *path), text))
                if isinstance(text, str)
                else None
            )
        if node and node.kind == "name" and node.text in self.original.settings.constants:
            return np.array(self.original.settings.constants[node.text])
        if node is None or node.kind != "call":
            raise self.refusal(
                f"`{path[-1]}` should be a number, a list of numbers, or a law such as `Normal(0, 1)`", *path
            )
        return node

    def _draw(self, text: Any, rng: np.random.Generator, count: int, *path: str) -> Array:
        if not isinstance(call := self._parsed(text, *path), Node):
            return np.resize(call, count)
        arguments, options = match_arguments(call)
        law = LAWS.get(call.text)
        formulas = Formulas(Dataset({}), {}, self.original.settings.constants)
        numbers = [formulas.numbers(argument) for argument in arguments.values()]
        if (
            law is None
            or not law.proper
            or options
            or not all(d.holds(x).all() for d, x in zip(law.arguments.values(), numbers, strict=True))
        ):
            raise self.refusal(
                f"`{path[-1]}` needs a proper law for one number, with valid arguments and no bounds", *path
            )
        return draw_from(law, rng, (count,), numbers)

    @cached_property
    def truth(self) -> dict[str, Array | Node]:
        return {name: self._parsed(text, "truth", name) for name, text in self.design.truth.items()}

    def true_model(self, dataset: Dataset) -> tuple[Model, Scope, dict[str, Array]]:
        """The model with the truth for its priors, and the values that the truth fixes."""
        targets = {target.text: target for draw in (*self.spec.focal, *self.spec.nuisance) for target in draw.targets}
        for name in self.truth:
            if name not in targets:
                raise self.refusal(
                    f"`{name}` is not a parameter", "truth", name, mend=suggest(name, targets, "parameters")
                )
        flat = Node("call", "Flat")
        # A correlation matrix and cutpoints take their size from their prior, so that stays.
        matrices = {
            d.targets[0].text for d in (*self.spec.focal, *self.spec.nuisance) if d.value.text in ("LKJ", "Cutpoints")
        }
        stated = {name: value for name, value in self.truth.items() if isinstance(value, Node) or name not in matrices}
        priors = [Draw((targets[name],), value if isinstance(value, Node) else flat) for name, value in stated.items()]
        model, scope = build(self.spec, dataset, priors)
        given = {}
        for name, quantity in model.quantities.items():
            value = self.truth.get(name)
            size = len(quantity.labels)
            above = model.priors_above(variable.name for variable in quantity.expression.variables)
            if isinstance(value, np.ndarray):
                if value.ndim and len(value) != size:
                    raise self.refusal(f"`{name}` needs {size} values, for {listing(quantity.labels)}", "truth", name)
                given[name] = np.broadcast_to(value, size)[:, None]
            elif (value is None and quantity.focal) or any(not p.law.proper and p.owner == name for p in above):
                raise self.refusal(f"`truth` needs a value, or a proper law, for `{name}`", "truth")
        for limit in (f for f in model.factors if f.law is LIMIT and f.owner in given):
            if not (evaluate(limit.value, given) > 0).all():
                cause = f"`{limit.label}` cannot have these values: cutpoints must rise, and correlations fit together"
                raise self.refusal(cause, "truth", limit.label)
        return model, scope, given

    def draw_outcomes(
        self, model: Model, stage: list[Node], values: Values, rng: np.random.Generator, n: int, count: int
    ) -> dict[str, Array]:
        """Each outcome of the stage as (row, replicate)."""
        drawn: dict[str, Array] = {}
        for observed in _observed_in(model, stage):
            arguments = [np.broadcast_to(a, (observed.rows, count)) for a in Program(observed.arguments)(values)]
            for (name, domain), argument in zip(observed.domains, arguments, strict=True):
                if not domain.holds(argument).all():
                    raise self.refusal(
                        f"under this truth the `{name}` of `{show(observed.targets[0])}` is not {domain.words}", "truth"
                    )
            if observed.draw is None:
                if np.abs(arguments[0].sum(axis=0) - 1).max() > 1e-6:
                    raise self.refusal("the true probabilities should sum to 1", "truth")
                counts = rng.multinomial(n, (arguments[0] / arguments[0].sum(axis=0)).T).T * 1.0
                columns = [counts] if len(observed.targets) == 1 else list(counts[:, None])
            else:
                columns = observed.draw(rng, *arguments)
            drawn |= {self.outcomes[target]: column for target, column in zip(observed.targets, columns, strict=True)}
        return drawn

    def simulate(self, n: int, rng: np.random.Generator, truth: Values | None = None) -> Simulated:
        """`truth` holds values that were drawn already, for the same study at another size."""
        dataset = self.layout(n, rng)
        if self.summarised and dataset.length == 1:
            dataset = replace(
                dataset, scalars={**dataset.scalars, **dict.fromkeys(self.outcomes.values(), 0.0)}, columns={}
            )
        values = dict(truth or {})
        for stage in self.stages:
            model, scope, given = self.true_model(dataset)
            # A parameter is drawn only once the outcomes that its prior may use are real.
            used = [
                variable.name
                for observed in _observed_in(model, stage)
                for variable in variables_of(observed.arguments)
            ]
            values = draw_priors(model.having(model.priors_above(used)), rng, 1, given | values)
            self._check_levels(model, values)
            drawn = {name: rows[:, 0] for name, rows in self.draw_outcomes(model, stage, values, rng, n, 1).items()}
            dataset = _holding(dataset, drawn | self._censored(drawn, rng))
        if self.outcomes_behind(claim.where for claim in self.spec.claims.values()):
            model, scope, _ = self.true_model(dataset)
        values = draw_priors(model, rng, 1, values)
        return Simulated(replace(dataset, invented=False), scope, values)

    def _check_levels(self, model: Model, values: Values) -> None:
        for variable in model.variables:
            if variable.name in values and len(values[variable.name]) != variable.size:
                raise self.refusal(f"the levels of `{variable}` change with a simulated outcome", "truth")

    def _censored(self, drawn: dict[str, Array], rng: np.random.Generator) -> dict[str, Array]:
        """The censored outcome as it is recorded, and its flags, if it is among those just drawn."""
        if self.design.censor is None:
            return {}
        censorable = [
            self.outcomes[draw.targets[0]]
            for draw in self.spec.likelihood
            if any(argument.text == "censored" for argument in draw.value.children)
        ]
        if len(censorable) != 1:
            raise self.refusal("`censor` needs one likelihood with `censored=`", "censor")
        if (times := drawn.get(censorable[0])) is None:
            return {}
        ends = self._draw(self.design.censor, rng, len(times), "censor")
        return {CENSORED: (times >= ends) * 1.0, censorable[0]: np.minimum(times, ends)}


def _observed_in(model: Model, stage: list[Node]) -> list[Observed]:
    return [observed for observed in model.observed if observed.targets[0] in stage]


def _holding(dataset: Dataset, drawn: dict[str, Array]) -> Dataset:
    """With these outcomes in place of their stand-ins."""
    columns = dict(dataset.columns)
    for name in drawn.keys() & columns.keys():
        levels = columns[name].declared
        columns[name] = factor_column(name, levels, drawn[name]) if levels else simulated_column(name, drawn[name])
    scalars = {name: float(drawn[name][0]) if name in drawn else scalar for name, scalar in dataset.scalars.items()}
    return replace(dataset, columns=columns, scalars=scalars)
