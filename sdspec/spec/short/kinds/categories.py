"""Counts in categories."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from sdspec.errors import listing
from sdspec.spec.key_types import ColumnName, Holds, OneOf, OptionalColumn, Positive
from sdspec.spec.language.spelling import find
from sdspec.spec.short.draft import Draft, Line, labelled, literal, name
from sdspec.spec.short.kind import ColumnPair, Kind


class _OfCategories(Kind):
    count: OptionalColumn = Field(default=None, description="The count, if a row stands for several")

    def concentration(self, draft: Draft) -> str:
        return draft.constant(
            "a", 1, "the prior's concentration: 1 makes all shares equally likely", self.scale, "scale"
        )

    def counted(self) -> str:
        return f", count={name(self.count)}" if self.count else ""


class Contingency(_OfCategories):
    name = "contingency"
    about = "A table of two categorical variables"
    title = "Contingency table"
    question = "Are the rows and the columns associated? The priors are Gunel and Dickey's (1974)."

    pair: ColumnPair = Field(description="The rows and the columns", examples=[["row", "column"]])
    fixed: Annotated[Literal["nothing", "total", "rows", "both"], OneOf()] = Field(
        default="total", description="What the design fixed: nothing, total, rows or both"
    )

    def lower(self, draft: Draft) -> None:
        rows, columns = (len(draft.required_levels(column, "pair")) for column in self.pair)
        a = self.concentration(draft)
        null, alternative = (
            self._both_margins(draft, a) if self.fixed == "both" else self._shares(draft, a, rows, columns)
        )
        measures = " and ".join(self.pair)
        draft.hypotheses = {
            "H0": labelled(f"{measures} are independent", **null),
            "H1": labelled(f"{measures} are associated", where=alternative),
        }
        draft.compare = ["H1 vs H0"]

    def _cells(self) -> str:
        return ", ".join(map(name, self.pair))

    def _both_margins(self, draft: Draft, a: str) -> tuple[dict[str, object], str]:
        """The keys of the null, and the alternative's constraint."""
        dependence = draft.fresh("dependence")
        draft.likelihood.append(Line(f"{self._cells()} ~ FixedMargins({dependence}{self.counted()})"))
        meaning = "how far tables stray from independence; each hypothesis fixes it"
        draft.focal.append(Line(f"{dependence} ~ Exponential({a})", meaning))
        return {"where": f"{dependence} = 0"}, f"{dependence} = 1 / {a}"

    def _shares(self, draft: Draft, a: str, rows: int, columns: int) -> tuple[dict[str, object], str]:
        least = 1 - 1 / max(rows, columns)
        if (self.scale or 1) <= least:
            raise draft.refusal(f"for this table, `scale` must be over {least:.3g}", "scale")
        p = draft.fresh("p")
        shares = f"{p}[{self._cells()}]"
        draft.likelihood.append(Line(f"{self._cells()} ~ Categorical({p}{self.counted()})"))
        draft.focal.append(Line(f"{shares} ~ Dirichlet({a})", "each cell's share of the whole"))
        draft.labels[p] = "the cells’ shares"
        of_rows = f"{columns} * {a}" if self.fixed == "rows" else f"{columns} * {a} - {columns - 1}"
        null = [f"{shares} ~ Independent({of_rows}, {rows} * {a} - {rows - 1})"]
        if self.fixed == "nothing":
            n = draft.defined("n", f"sum({name(self.count)})" if self.count else f"count({name(self.pair[0])})")
            rate = draft.fresh("rate")
            shape = f"{rows * columns} * {a}"
            draft.likelihood.append(Line(f"{n} ~ Poisson({rate})"))
            draft.nuisance.append(Line(f"{rate} ~ Gamma({shape}, {shape} / {n})", "the expected total"))
            null.append(f"{rate} ~ Gamma({shape} - {(rows - 1) * (columns - 1)}, {shape} / {n})")
        return {"priors": null}, "unconstrained"


class Multinomial(_OfCategories):
    name = "multinomial"
    about = "Choices among categories"
    title = "Multinomial test"
    question = "Do the categories' shares differ from each other, or from stated ones?"

    outcome: ColumnName = Field(description="The category", examples=["answer"])
    shares: Annotated[dict[str, Positive], Holds.LEVEL] = Field(
        default={}, description="Each level's share under the null; equal by default"
    )

    def lower(self, draft: Draft) -> None:
        levels = draft.required_levels(self.outcome, "outcome")
        p = draft.fresh("p")
        draft.likelihood.append(Line(f"{name(self.outcome)} ~ Categorical({p}{self.counted()})"))
        draft.focal.append(Line(f"{p}[{name(self.outcome)}] ~ Dirichlet({self.concentration(draft)})"))
        draft.labels[p] = f"the shares of {self.outcome}"
        null = f"{p} = 1 / {len(levels)}"
        if self.shares:
            if sorted(find(category, levels) for category in self.shares) != [[i] for i in range(len(levels))]:
                raise draft.refusal(f"`shares` should give one share for each of {listing(levels)}", "shares")
            whole = sum(self.shares.values())
            # The last share is what the others leave.
            fixed = list(self.shares.items())[:-1]
            null = " & ".join(f"{p}[{literal(category)}] = {share / whole:.12g}" for category, share in fixed)
        draft.hypotheses = {"H0": null, "H1": "unconstrained"}
        draft.compare = ["H1 vs H0"]
