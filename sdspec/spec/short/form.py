"""What a spec keeps of its short form. Only messages, reports and records read it; the analysis reads the formulas."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sdspec.errors import Span, SpecError, UnknownNameError, WordsError, listing, suggest
from sdspec.spec.language.formulas import Term
from sdspec.spec.language.syntax import Node
from sdspec.spec.short.draft import DefaultConstant
from sdspec.spec.short.hypotheses import WrittenSides
from sdspec.spec.short.kind import Kind
from sdspec.spec.short.pool import StudyPool
from sdspec.spec.short.population import Population
from sdspec.spec.short.predictor import LinearPredictor
from sdspec.spec.short.requirements import Requirement


@dataclass(frozen=True)
class ShortForm:
    kind: Kind
    written: Mapping[str, Any]
    """The spec's keys as they were typed."""
    formulas: Mapping[str, Any]
    """The same plan in the long form."""
    notes: Mapping[str, str]
    """Comments on the constants and the statements of that."""
    constants: Mapping[str, DefaultConstant]
    predictor: LinearPredictor | None
    hypotheses: Mapping[str, Node]
    """Those on means and slopes, as they were written."""
    written_sides: Mapping[tuple[Node, Node], WrittenSides]
    population: Population | None
    """Under the design's truth."""
    remarks: tuple[str, ...]
    places: Mapping[str, Span]
    """Where each column is named."""
    pool: StudyPool | None
    requirements: tuple[Requirement, ...]
    row_names: tuple[str, ...]
    """The first of these columns that the data have names their rows."""

    @property
    def columns(self) -> list[str]:
        """All that the analysis names, the outcome first."""
        if (predictor := self.predictor) is None or not predictor.outcome:
            return list(self.kind.columns())
        named = [predictor.outcome, *predictor.factors, *predictor.numbers, *predictor.groupings]
        return list(dict.fromkeys([*named, *self.kind.columns()]))

    @property
    def scale_constant(self) -> str | None:
        """The one that `scale` sets, if a prior uses it."""
        in_use = (name for name in self.constants if name in self.formulas["constants"])
        return next((name for name in in_use if self.constants[name].is_scale), None)

    @property
    def has_default_priors(self) -> bool:
        """Of the effects of a linear predictor."""
        return self.predictor is not None and not self.written.get("focal") and not getattr(self.kind, "priors", None)

    @property
    def effect_beside_covariates(self) -> Term | None:
        """The first factor of a model that has numbers too. That is what such a study is mostly about."""
        if not (self.predictor and self.predictor.numbers and self.predictor.factors):
            return None
        return (next(iter(self.predictor.factors)),)

    def reworded(self, error: SpecError) -> SpecError:
        """A refusal of the formulas, in terms of what the user wrote."""
        numbers = [*self.predictor.numbers] if self.predictor else []
        numbers += [moderator.column for moderator in self.pool.moderators.values()] if self.pool else []
        columns = self.columns
        if isinstance(error, UnknownNameError) and error.name in columns:
            mend = suggest(error.name, error.columns, "columns") or "Name their file under `data`."
            return SpecError(f"the data have no column `{error.name}`", self.places.get(error.name), mend)
        if isinstance(error, WordsError) and error.column in numbers:
            cause = f"`{error.column}` holds words, but the plan does not declare its levels"
            example = f"levels: {{{error.column}: [{', '.join(error.words[:6])}]}}"
            return SpecError(
                cause,
                self.places.get(error.column),
                f"To make it a factor, give them in their order under `data`: `{example}`.",
            )
        if isinstance(error, WordsError) and error.column in columns:
            mend = "Name the one that counts with `event`." if hasattr(self.kind, "event") else ""
            return SpecError(
                f"`{error.column}` holds words, such as {listing(error.words[:3])}", self.places.get(error.column), mend
            )
        return error
