"""`keep`, `exclude` and `missing`: the rows that each removes, and the account of them."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from sdspec.data.formulas.evaluation import Formulas
from sdspec.data.formulas.gaps import Gaps
from sdspec.data.formulas.usage import all_definitions, mentioned_names, model_nodes, parameter_names
from sdspec.data.steps.following import Follower
from sdspec.data.table.dataset import Dataset, Ledger, Removal
from sdspec.errors import GapError, NoRowsLeftError, SpecError
from sdspec.maths.arrays import Array
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec


def formulas_over(spec: Spec, dataset: Dataset, absent_levels: dict[str, str | None] | None = None) -> Formulas:
    definitions = {definition.name.text: definition for definition in reversed(all_definitions(spec))}
    return Formulas(dataset, definitions, spec.settings.constants, parameter_names(spec), absent_levels=absent_levels)


def check_model_names(spec: Spec, dataset: Dataset) -> None:
    """Refuse a name that the data lack, as compiling the model would."""
    formulas = formulas_over(spec, dataset)
    used = mentioned_names(spec, computed=dataset.computed)
    for node in model_nodes(spec):
        if node.kind == "name" and node.text in used:
            formulas.value(node)


class Sieve:
    """A table on its way through the steps. `people` numbers each row's participant, where a column names them."""

    def __init__(self, spec: Spec, dataset: Dataset, id: str | None = None, people: Array | None = None) -> None:
        self.spec = spec
        self.dataset = dataset
        self.id = id
        self.people = people
        self.drops = spec.settings.data.missing == "drop"
        self.weights: Array | None = None
        """How many of the rows read each row stands for, once the table is reshaped."""
        self.removals: list[Removal] = []
        self.warnings: list[str] = []
        self.absent_levels: dict[str, str | None] = {}
        self.followers: list[Follower] = []
        self.units: Array | None = None
        """What they count: `people`, or else the rows."""
        self._present = self._read = self._headcount()

    @property
    def ledger(self) -> Ledger:
        return Ledger(tuple(self.removals), self.id, self._read, self._present)

    def _headcount(self) -> int | None:
        return None if self.people is None else int(np.count_nonzero(np.bincount(self.people + 1)[1:]))

    def _formulas(self) -> Formulas:
        return formulas_over(self.spec, self.dataset, self.absent_levels)

    def follow_filter(self, unfiltered: Sieve) -> None:
        """Start the account from the table as it was before its file's filter."""
        self._read = unfiltered._read
        emptied = None if self._read is None or self._present is None else self._read - self._present
        self.removals.append(Removal("filter", None, unfiltered.dataset.length - self.dataset.length, emptied))

    def follow(self, factors: Collection[str]) -> None:
        """From here on, count the participants in each group of these."""
        if columns := [self.dataset.columns[name] for name in factors if name in self.dataset.columns]:
            self.units = units = np.arange(self.dataset.length) if self.people is None else self.people
            self.followers = [follower for column in columns if (follower := Follower.of(column, units))]

    def retain(self, names: Collection[str]) -> None:
        self.dataset = replace(self.dataset, columns={n: c for n, c in self.dataset.columns.items() if n in names})

    def remove(self, rows: Array, step: str, rule: str | None = None) -> None:
        before = self._present
        count = 0
        if rows.any():
            if rows.all():
                cause = {"exclude": f"the rule `{rule}`", "spread": "the incomplete pairs are dropped"}
                raise NoRowsLeftError(f"no rows are left after {cause.get(step, '`keep` and `missing`')}")
            count = int(rows.sum() if self.weights is None else self.weights[rows].sum())
            kept = np.flatnonzero(~rows)
            self.dataset = self.dataset.take(kept)
            self.people, self.weights, self.units = (
                by_row if by_row is None else by_row[kept] for by_row in (self.people, self.weights, self.units)
            )
            self._present = self._headcount()
        present = self._present or 0
        if count or step in ("keep", "exclude"):
            self.removals.append(
                Removal(step, rule, count, None if before is None or self.people is None else before - present)
            )
            for follower in self.followers if self.units is not None else ():
                follower.count(np.asarray(self.units))

    def verdicts(self, condition: Node, rule: str | None) -> Array:
        """1, 0 or a gap for each row."""
        computed = self._formulas().with_gaps(condition)
        count = self.dataset.length
        # A rule may rest on a constant alone, which is how a test or a sensitivity analysis switches it off.
        computed = np.broadcast_to(computed, count) if rule and not computed.ndim else computed
        valid = (computed == 0) | (computed == 1) | np.isnan(computed) | self.dataset.invented
        if computed.shape != (count,) or not valid.all():
            subject = f"the rule `{rule}`" if rule else "`keep`"
            raise SpecError(f"{subject} should be true or false for each row", condition.span, "Such as `age >= 18`.")
        return computed

    def keep(self, condition: Node) -> None:
        if self.drops and (gaps := Gaps(self._formulas(), [condition]).rows).any():
            # Stored plans rest on this order: the gaps go first, and the condition's aggregates see the rest.
            formulas = self._formulas()
            with formulas.counting(np.array(False)):
                met = int((formulas.with_gaps(condition) == 1)[gaps].sum())
            if met:
                self.warnings.append(
                    f"{met:,} row(s) that meet `keep` were dropped, for a gap in a column that it names. "
                    "Under `exclude`, a gap that changes no verdict removes no row."
                )
            self.remove(gaps, "missing", "keep")
        self._judge(condition, 0, None)

    def exclude(self, rule: str, condition: Node) -> None:
        self._judge(condition, 1, rule)

    def _judge(self, condition: Node, removing: int, rule: str | None) -> None:
        verdicts = self.verdicts(condition, rule)
        if (undecided := np.isnan(verdicts)).any() and not self.drops:
            subject = f"the rule `{rule}`" if rule else "`keep`"
            more = int(undecided.sum()) - 1
            cause = self._formulas().why_gap(condition, int(undecided.argmax())) + (
                f", and in {more} more" if more > 0 else ""
            )
            mend = "Remove such rows by an earlier rule, such as `missing(rt)`, or write `missing: drop` in `data`."
            raise GapError(f"{cause}, so {subject} cannot tell whether the row stays", condition.span, mend)
        self.remove(verdicts == removing, "exclude" if rule else "keep", rule)
        self.remove(undecided[verdicts != removing], "missing", rule or "keep")

    def gaps(self, roots: Iterable[Node]) -> Gaps:
        return Gaps(formulas_over(self.spec, self.dataset, {}), roots)

    def complete(self, roots: Iterable[Node]) -> None:
        gaps = self.gaps(roots)
        if not self.drops:
            gaps.refuse()
        self.remove(gaps.rows, "missing")
