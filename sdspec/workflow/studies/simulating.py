"""Data sets simulated from a spec's own likelihood, under the design's truth and layout."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sdspec.data.table.dataset import Dataset
from sdspec.errors import listing, suggest
from sdspec.maths.arrays import Array
from sdspec.model.build.building import build
from sdspec.model.build.scope import Scope
from sdspec.model.graph.evaluation import Program, Values, evaluate
from sdspec.model.graph.expressions import variables_of
from sdspec.model.graph.factors import Model, Observed
from sdspec.model.laws.simulation import draw_priors
from sdspec.model.laws.single_laws import LIMIT
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Draw, Node
from sdspec.workflow.studies.design_table import DesignTable
from sdspec.workflow.studies.layout import factor_column, simulated_column
from sdspec.workflow.studies.simulated_spec import CENSORED


@dataclass(frozen=True)
class Simulated:
    dataset: Dataset
    scope: Scope
    truth: Values
    """The values of the parameters that made the data."""


@dataclass(frozen=True)
class Simulator(DesignTable):
    """Draws the truth, and then the outcomes, into the design's table."""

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
                counts = rng.multinomial(n, (arguments[0] / arguments[0].sum(axis=0)).T).T.astype(float)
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
        ends = self.draw_stated(self.design.censor, rng, len(times), "censor")
        return {CENSORED: (times >= ends).astype(float), censorable[0]: np.minimum(times, ends)}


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
