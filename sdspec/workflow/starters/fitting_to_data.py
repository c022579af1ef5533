"""A plan that fits the user's table: what its columns hold decides which are factors, and what counts as an event."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sdspec.errors import SpecError, listing
from sdspec.spec.data_keys import Data
from sdspec.spec.language.formulas import Formula, Term, read_formula
from sdspec.spec.language.spelling import find
from sdspec.spec.loading import Spec
from sdspec.spec.short.draft import literal, name
from sdspec.spec.short.kinds import categories, events, linear, means, meta_analysis, mixed, replication
from sdspec.spec.short.kinds.of_formula import OfFormula
from sdspec.workflow.starters.contents import ColumnContents, in_natural_order, read_contents
from sdspec.workflow.starters.options import Choices

_STAND_IN_LEVELS = ("A", "B")
_EXAMPLE_OF_MIXED = "y ~ condition + (1 + condition | id) + (1 | item)"
_MOST_INDICATORS = 20


@dataclass
class Suggestion:
    choices: Choices
    table: Path | None
    """None before the data exist."""
    settings: Data
    """How to read it, and the levels that a plan declares already."""
    data: dict[str, Any] = field(default_factory=dict)
    """The keys of `data` that the test needs."""
    remarks: list[str] = field(default_factory=list)
    """What was decided for the user."""
    plan: Spec | None = None
    """That to which the test is added, if the table is its own. Its steps may add columns."""
    _contents: dict[str, ColumnContents] = field(default_factory=dict)

    @property
    def analysis(self) -> dict[str, Any]:
        """In the order of the kind's keys, but with what is tested last."""
        keys = self.choices.keys
        order = sorted(self.choices.kind.model_fields, key=lambda key: key in ("test", "scale"))
        return {"kind": self.choices.kind.name} | {key: keys[key] for key in order if keys.get(key)}

    def fit(self) -> None:
        keys = self.choices.keys
        if issubclass(self.choices.kind, OfFormula):
            self._fit_formula()
        elif self._is(meta_analysis.MetaAnalysis):
            self._fit_moderators()
        elif self._is(replication.Replication):
            self._fit_replication()
        else:
            self._look_at([*filter(None, map(keys.get, ("outcome", "group", "status"))), *keys.get("pair", ())])
            self._fit_levels()
        if self._is(means.Equivalence) and "margin" not in keys:
            self.remarks.append("The margin is JASP's 0.05 sds. Set your own with --values margin=0.1.")
        if self._is(categories.Contingency) and "fixed" not in keys:
            self.remarks.append("The total is taken as fixed. If the design fixed something else, give --fixed.")
        if "status" in keys:
            self._fit_event(keys["status"], may_guess=False)
        elif self._is(events.Proportions, events.AB) and "outcome" in keys and "trials" not in keys:
            self._fit_event(keys["outcome"])

    def _is(self, *kinds: type) -> bool:
        return issubclass(self.choices.kind, kinds)

    def _look_at(self, columns: Sequence[str], person: str | None = None) -> None:
        if self.table and columns:
            self._contents = read_contents(self.table, self.settings, columns, person, self.plan)

    def _declare(self, column: str, levels: Sequence[str] = ()) -> None:
        """By default, the levels that the plan or the data have."""
        if levels or column not in self.settings.levels:
            known = self._contents[column].levels if column in self._contents else _STAND_IN_LEVELS
            self.data.setdefault("levels", {})[column] = list(levels or known)

    def _keep_only(self, column: str, levels: Sequence[str]) -> None:
        self._declare(column, levels)
        contents = self._contents.get(column)
        for level in levels if contents else ():
            self._contents[column].check_level(level)
        if levels and (contents is None or len(contents.levels) > len(levels)):
            self.data["keep"] = f"{name(column)} in [{', '.join(map(literal, levels))}]"

    def _fit_levels(self) -> None:
        keys = self.choices.keys
        levels = self.choices.levels
        if self._is(categories.Multinomial):
            is_known = keys["outcome"] in self._contents
            self._declare(keys["outcome"], levels or ([] if is_known else list(keys.get("shares", "ABC"))))
        elif self._is(categories.Contingency):
            for column in keys["pair"]:
                self._declare(column)
        elif "group" in keys:
            self._keep_only(keys["group"], levels)
            count = len(self.data.get("levels", {}).get(keys["group"], _STAND_IN_LEVELS))
            if count > 2 and not self._is(events.Proportions):
                cause = f"this design compares two levels, not {listing(self.data['levels'][keys['group']])}"
                raise SpecError(cause, mend="Name two with --levels, or use `anova`.")
        elif levels:
            raise SpecError("--levels names the levels of --group", mend="For an outcome that counts, give --event.")

    def _fit_moderators(self) -> None:
        """Those that hold words are factors."""
        self._look_at(self.choices.keys.get("moderators", ()))
        for column, contents in self._contents.items():
            if not contents.numbers:
                self._declare(column)

    def _fit_replication(self) -> None:
        if isinstance(group := self.choices.keys["replication"].get("group"), str):
            self._look_at([group])
            self._declare(group)
            self.remarks.append(
                f"The effect is the first level of `{group}` less the second. The original's must be too."
            )

    def _fit_event(self, column: str, *, may_guess: bool = True) -> None:
        keys = self.choices.keys
        if (contents := self._contents.get(column)) is None:
            return
        if "event" in keys:
            contents.check_level(keys["event"])
        elif (event := contents.event(may_guess=may_guess)) is not None:
            keys["event"] = event
            self.remarks.append(f"In `{column}`, `{event}` counts as the event. For another level, give --event.")

    def _fit_formula(self) -> None:
        keys = self.choices.keys
        groups = keys.get("group", [])
        numbers = keys.get("covariates", [])
        is_typed = "formula" in keys
        self._gather()
        formula = self._formula()
        person = formula.blocks[0].group[0] if formula.blocks else None
        gathered = [keys.get("outcome", formula.outcome), *keys["within"], "row"] if "gather" in self.data else []
        self._look_at([column for column in formula.columns if column not in gathered], person)
        predictors = [column for column in formula.predictors if column not in gathered]
        if self._is(linear.Anova):
            self._fit_anova(
                formula, [column for column in predictors if column not in numbers], groups, is_typed=is_typed
            )
            return
        slopes = [column for block in formula.blocks for term in block.terms for column in term]
        for column in dict.fromkeys([*predictors, *slopes]):
            if column in groups or self._is_factor(column, is_named_as_number=column in numbers):
                self._declare(column)
        for block in (block for block in formula.blocks if len(block.group) == 1):
            if (contents := self._contents.get(block.group[0])) and len(contents.levels) < 2:
                cause = f"`{contents.name}` has only one level, so it cannot have random effects"
                raise SpecError(cause, mend="Leave it out.")
        if self._is(linear.Logistic) or keys.get("family") == "bernoulli":
            self._fit_event(formula.outcome)
        if self._is(mixed.Ordinal):
            self._fit_ratings(formula.outcome, groups)

    def _formula(self) -> Formula:
        """It takes the place of the keys that it is made from, but for repeated measures, which go by their roles."""
        keys = self.choices.keys
        if "formula" in keys and "outcome" in keys:
            raise SpecError("beside --formula, this design has no use for `--outcome`", mend="Leave out one.")
        if "within" in keys and "formula" not in keys:
            outcome = keys.setdefault("outcome", "y")
            person = keys.get("id", "row") if "gather" in self.data else keys.setdefault("id", "id")
            columns = [*keys.get("group", ()), *keys["within"], *keys.get("covariates", ())]
            return read_formula(f"{name(outcome)} ~ {' + '.join(map(name, columns))} + (1 | {name(person)})")
        groups = keys.get("group", [])
        added = keys.pop("covariates", [])
        if self._is(mixed.Mixed) and not keys.keys() & {"formula", "outcome"}:
            keys["formula"] = _EXAMPLE_OF_MIXED
        if "formula" not in keys:
            if self._is(linear.Regression) and not groups:
                added = added or ["x1", "x2"]
            elif self._is(linear.Anova) or not added:
                groups = groups or ["condition" if self._is(linear.RepeatedMeasures) else "group"]
            terms = [*([" * ".join(map(name, groups))] if groups else []), *map(name, added)]
            keys["formula"] = f"{name(keys.pop('outcome', 'y'))} ~ {' + '.join(terms)}"
        formula = read_formula(keys["formula"])
        if absent := [group for group in groups if group not in formula.predictors]:
            raise SpecError(f"--group names `{absent[0]}`, which the formula lacks")
        parts = [keys["formula"], *(name(column) for column in added if column not in formula.predictors)]
        person = keys.pop("id", None)
        if self._is(linear.RepeatedMeasures) and not (person or formula.blocks):
            person = "row" if "gather" in self.data else "id"
        parts += [f"(1 | {name(person)})"] if person and (person,) not in formula.random else []
        keys["formula"] = " + ".join(parts)
        if "within" not in keys:
            keys.pop("group", None)
        return read_formula(keys["formula"])

    def _is_factor(self, column: str, *, is_named_as_number: bool) -> bool:
        contents = self._contents.get(column)
        if self._is(linear.Regression):
            if contents and not contents.numbers and not 1 < len(contents.levels) <= _MOST_INDICATORS:
                cause = f"`{column}` is not all numbers, and has {len(contents.levels)} different entries"
                raise SpecError(cause, mend=f"Correct any mistyped cell. It holds {listing(contents.levels[::-1], 5)}.")
            return bool(contents and not contents.numbers)
        if is_named_as_number or not contents or len(contents.numbers) <= 2:
            return not is_named_as_number
        if not contents.measured:
            self.remarks.append(f"`{column}` holds numbers, so it gets one slope. To make it a factor, give --group.")
        return False

    def _are_points(self, levels: Sequence[str], outcome: str, groups: Sequence[str]) -> bool:
        """`--levels` gives the groups, but may stand for `--points` where it cannot mean those."""
        if self.choices.points or not levels:
            return False
        if len(groups) != 1:
            return True
        if ratings := self._contents.get(outcome):
            return all(find(rating, levels) for rating in ratings.levels)
        return len(levels) > 2 and all(level.lstrip("-").isdecimal() for level in levels)

    def _fit_ratings(self, outcome: str, groups: Sequence[str]) -> None:
        contents = self._contents.get(outcome)
        points = self.choices.points
        if self._are_points(levels := self.choices.levels, outcome, groups):
            points = levels
            self.remarks.append(f"--levels is taken as the points of `{outcome}`, as --points would be.")
        elif levels and len(groups) != 1:
            raise SpecError("--levels needs one factor that they belong to", mend="Name it with --group.")
        elif levels:
            self._keep_only(groups[0], levels)
            if not points and not contents:
                self.remarks.append(f"--levels is taken as the groups of `{groups[0]}`. For the scale, give --points.")
        if points:
            self._declare(outcome, points)
        elif contents and not contents.numbers and outcome not in self.settings.levels:
            cause = f"the ratings are words, and have no order: {listing(contents.levels)}"
            raise SpecError(cause, mend="List them from lowest to highest with --points.")

    def _fit_anova(self, formula: Formula, candidates: list[str], groups: list[str], *, is_typed: bool) -> None:
        keys = self.choices.keys
        seen = [self._contents[column] for column in candidates if column in self._contents]
        measured = [column.name for column in seen if column.measured and is_typed and column.name not in groups]
        self.remarks += [
            f"`{m}` has many values, so it is a covariate. To make it a factor, give --group." for m in measured
        ]
        factors = [column for column in candidates if column not in measured]
        for column in factors:
            is_coded = any(
                column in term and not set(term) <= {*factors, *keys.get("within", ())} for term in formula.fixed
            )
            if column in self._contents and column not in self.settings.levels:
                self._declare(column, in_natural_order(self._contents[column].levels))
            elif is_coded:
                self._declare(column)
        if self.choices.levels:
            if len(owners := groups or [factor for factor in factors if factor not in keys.get("within", ())]) != 1:
                raise SpecError("--levels needs one factor that they belong to", mend="Name it with --group.")
            self._keep_only(owners[0], self.choices.levels)
        between = [*groups, *(column.name for column in seen if column.between)] if formula.blocks else []
        if "formula" in keys:
            keys["formula"] = _with_first(between, keys["formula"])
        if "within" not in keys and (is_typed or not self._contents):
            keys["group"] = [factor for factor in factors if factor in between]
        with_roles = (
            *keys.get("group", ()),
            *keys.get("within", ()),
            *self.data.get("levels", ()),
            *self.settings.levels,
        )
        keys["factors"] = [factor for factor in factors if factor not in with_roles]

    def _gather(self) -> None:
        """A wide table has a row for each participant, and a column for each condition."""
        keys = self.choices.keys
        if not (columns := self.choices.wide_columns):
            return
        if len(columns) < 2:
            raise SpecError(
                "--within needs the columns of its levels", mend="Such as --columns pre,post --within time."
            )
        within = keys.setdefault("within", ["condition"])
        outcome = read_formula(keys["formula"]).outcome if "formula" in keys else keys.get("outcome")
        if outcome is None:
            outcome = keys["outcome"] = "score_" if "score" in (*columns, *keys.get("group", ())) else "score"
        cells = {column: levels_in_name(column, within) for column in columns} if within[1:] else columns
        self.data["gather"] = {"into": outcome, "by": within, "columns": cells}


def levels_in_name(column: str, factors: Sequence[str]) -> list[str]:
    """Its last parts, as in `rt_round_color`."""
    parts = re.split(r"[ _.:/-]+", column.strip())
    if len(parts) < len(factors):
        cause = f"the name `{column}` does not show its levels of {listing(factors)}"
        raise SpecError(cause, mend="Name the columns like `round_color`, or give one factor and edit `gather`.")
    return parts[-len(factors) :]


def _with_first(between: Sequence[str], text: str) -> str:
    """The formula in the order of JASP's table, which starts with what varies between participants."""
    formula = read_formula(text)
    terms = [tuple(sorted(term, key=lambda column: column not in between)) for term in formula.fixed]
    terms.sort(key=lambda term: (len(term), term[0] not in between))
    if terms == list(formula.fixed):
        return text

    def spelled(term: Term) -> str:
        return ":".join(map(name, term)) or "1"

    parts = list(map(spelled, terms))
    for block in formula.blocks:
        varying = [*([] if () in block.terms else ["0"]), *map(spelled, block.terms)]
        parts.append(f"({' + '.join(varying)} | {spelled(block.group)})")
    return f"{name(formula.outcome)} ~ {' + '.join(parts)}"
