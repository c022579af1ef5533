"""A spec as it applies to simulated data: which columns are drawn, and in which order."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sdspec.data.formulas.operations import is_aggregate, parts_behind, reachable
from sdspec.data.formulas.usage import data_names
from sdspec.errors import SpecError, listing
from sdspec.maths.arrays import Array
from sdspec.model.laws.levelled_laws import LEVELLED_LAWS
from sdspec.spec.column_steps import ColumnSteps
from sdspec.spec.language.numbers import read_number
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.printing import show
from sdspec.spec.language.syntax import Definition, Draw, Node
from sdspec.spec.loading import Spec
from sdspec.spec.schema import Design

CENSORED = "censored by the design"


@dataclass(frozen=True)
class SimulatedSpec:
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

        forms = {
            effect: tuple(replace(form, statements=draws(form.statements)) for form in of_effect)
            for effect, of_effect in spec.forms.items()
        }
        return replace(
            spec,
            definitions=draws(definition for definition in spec.definitions if definition.name.text not in direct),
            likelihood=tuple(Draw(tuple(map(rewritten, d.targets)), rewritten(d.value)) for d in spec.likelihood),
            focal=draws(spec.focal),
            nuisance=draws(spec.nuisance),
            claims={name: replace(claim, priors=draws(claim.priors)) for name, claim in spec.claims.items()},
            space=spec.space and replace(spec.space, forms=forms),
            column_steps=ColumnSteps(),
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
        parts = list(parts_behind([node], self.original.definitions))
        if statistic := next((part for part in parts if part.calls(["kendall"])), None):
            mend = "Put it in `values` as a number, beside `n`."
            raise SpecError(
                f"`{show(statistic)}` is one number from all rows, so it cannot be simulated", statistic.span, mend
            )
        return any(map(is_aggregate, parts))

    @cached_property
    def uses_aggregates(self) -> bool:
        roots = [node for statement in self.spec.statements() for node in (*statement.targets, statement.value)]
        return any(map(self._aggregates, [*roots, *(claim.where for claim in self.spec.claims.values())]))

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

    def read_stated(self, text: object, *path: str) -> Array | Node:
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

    @cached_property
    def truth(self) -> dict[str, Array | Node]:
        return {name: self.read_stated(text, "truth", name) for name, text in self.design.truth.items()}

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
