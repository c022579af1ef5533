"""One or two means, by t tests and by ranks."""

from __future__ import annotations

from typing import ClassVar

from pydantic import Field

from sdspec.spec.key_types import ColumnName, Number, OptionalColumn, Positive
from sdspec.spec.short.coding import half_coded
from sdspec.spec.short.draft import Draft, Line, literal, name
from sdspec.spec.short.kind import EFFECT_SCALE, MEDIUM, ColumnPair, KindWithEffects
from sdspec.spec.short.predictor import IDENTITY, RANKS

PAIR = "pair"
"""The factor whose levels are the two columns of a pair, and so the name of their effect."""
_JASPS_MARGIN = 0.05


class OfOneEffect(KindWithEffects):
    """The kinds that test a single difference."""

    by_ranks: ClassVar[bool] = False

    def effect(self, draft: Draft, column: str, wish: str, law: str, scale: tuple[float, str], note: str) -> str:
        """Its parameter. `law` has a place for the scale, which is given with its meaning."""
        self.settle_priors(draft, [(column,)])
        r = draft.constant("r", *scale, self.scale, "scale")
        if own_law := draft.own_priors.get(frozenset([column])):
            parameter = draft.fresh("b")
            draft.focal.append(Line(f"{parameter} ~ {own_law}", "in the outcome's units"))
        else:
            parameter = draft.fresh(wish)
            draft.focal.append(Line(f"{parameter} ~ {law.format(r)}", note))
        draft.directions(parameter)
        return parameter

    def _standardised(self, draft: Draft, column: str, sd: str, note: str) -> tuple[str, str]:
        """The parameter, and the difference that it makes."""
        delta = self.effect(draft, column, "delta", "Cauchy(0, {})", (MEDIUM, EFFECT_SCALE), note)
        return delta, delta if draft.own_priors or self.by_ranks else f"{delta} * {sd}"

    def group_contrast(self, draft: Draft, group: str) -> str:
        first, second = draft.two_levels(group)
        draft.between = (group,)
        return draft.defined("x", half_coded(group, first), f"+0.5 for {first}, -0.5 for {second}")

    def _of_differences(self, draft: Draft, difference: str, column: str) -> tuple[str, str, str | None]:
        """The parameter, the mean of the differences, and their sd."""
        tested = draft.defined("difference", difference)
        sigma = None if self.by_ranks else draft.fresh("sigma")
        delta, shift = self._standardised(draft, column, str(sigma), "the standardised effect")
        if sigma:
            draft.likelihood.append(Line(f"{tested} ~ Normal({shift}, {sigma})"))
            draft.location_and_scale(None, sigma)
        else:
            draft.likelihood.append(Line(f"{tested} ~ SignedRank({delta})"))
        return delta, shift, sigma

    def one_sample(self, draft: Draft, outcome: str, test_value: float | None) -> None:
        null = draft.constant("test_value", 0, "the mean under H0", test_value, "test_value")
        delta, shift, sigma = self._of_differences(draft, f"{name(outcome)} - {null}", outcome)
        link = RANKS if self.by_ranks else IDENTITY
        draft.predicts(outcome, link, [null, shift], effects={(outcome,): (delta,)}, unit=sigma)

    def paired(self, draft: Draft, outcome: str, factor: str, levels: tuple[str, ...]) -> None:
        """`levels` are the two columns, as the file has them or as `spread` makes them."""
        draft.taken |= set(levels)
        delta, shift, sigma = self._of_differences(draft, " - ".join(map(name, levels)), factor)
        middle = draft.fresh("middle")
        draft.within = (factor,)
        draft.predicts(
            outcome,
            RANKS if self.by_ranks else IDENTITY,
            [middle, f"{shift} * ({half_coded(factor, levels[0])})"],
            effects={(factor,): (delta,)},
            factors={factor: levels},
            intercept=middle,
            levels_are_columns=True,
            unit=sigma,
        )

    def two_samples(self, draft: Draft, outcome: str, group: str, *, unequal: bool = False) -> None:
        x = self.group_contrast(draft, group)
        levels = draft.two_levels(group)
        mu, sigma = draft.fresh_names("mu", "sigma")
        spread = f"{sigma}[{name(group)}]" if unequal else sigma
        unit = sigma
        if unequal and not self.priors:
            unit = _pooled_sd(draft, x, [f"{sigma}[{literal(level)}]" for level in levels])
        delta, shift = self._standardised(draft, group, unit, "the standardised difference")
        if self.by_ranks:
            draft.likelihood.append(Line(f"{name(outcome)} ~ RankSum({delta}, {x} > 0)"))
        else:
            draft.likelihood.append(Line(f"{name(outcome)} ~ Normal({mu} + {shift} * {x}, {spread})"))
            draft.location_and_scale(mu, spread)
        if unequal:
            draft.labels[sigma] = "each group's SD"
        if unit != sigma:
            draft.labels |= {delta: "the standardised difference", unit: "the pooled SD"}
        draft.predicts(
            outcome,
            RANKS if self.by_ranks else IDENTITY,
            [mu, f"{shift} * {x}"],
            effects={(group,): (delta,)},
            factors={group: levels},
            intercept=mu,
            unit=None if self.by_ranks or (unequal and self.priors) else unit,
        )
        draft.coded_by([x])


def _pooled_sd(draft: Draft, x: str, sds: list[str]) -> str:
    n1 = draft.defined("n1", f"sum({x} > 0)")
    n2 = draft.defined("n2", f"sum({x} < 0)")
    pooled = draft.fresh("pooled")
    variance = f"(({n1} - 1) * {sds[0]}^2 + ({n2} - 1) * {sds[1]}^2) / ({n1} + {n2} - 2)"
    draft.likelihood.append(Line(f"{pooled} = sqrt({variance})"))
    return pooled


class _OfTwoGroups(OfOneEffect):
    outcome: ColumnName = Field(description="What was measured", examples=["y"])
    group: ColumnName = Field(description="The column that holds the two groups", examples=["group"])


class TwoSample(_OfTwoGroups):
    name = "two-sample"
    about = "Two groups (t test)"
    title = "Two-sample t test"
    question = "Do two independent groups differ in their means?"

    unequal: bool = Field(default=False, description="Each group has its own variance")

    def lower(self, draft: Draft) -> None:
        self.two_samples(draft, self.outcome, self.group, unequal=self.unequal)


class MannWhitney(_OfTwoGroups):
    name = "mann-whitney"
    about = "Two groups, by ranks"
    title = "Mann-Whitney test"
    question = "Do two independent groups differ? Only the order of the values counts (van Doorn et al., 2020)."
    by_ranks = True

    def lower(self, draft: Draft) -> None:
        self.two_samples(draft, self.outcome, self.group)


class OneSample(OfOneEffect):
    name = "one-sample"
    about = "One mean against a value (t test)"
    title = "One-sample t test"
    question = "Does the mean differ from a test value?"

    outcome: ColumnName = Field(description="What was measured", examples=["y"])
    test_value: Number | None = Field(default=None, description="The mean under the null; 0 by default")

    def lower(self, draft: Draft) -> None:
        self.one_sample(draft, self.outcome, self.test_value)


class Paired(OfOneEffect):
    name = "paired"
    about = "The same people twice (paired t test)"
    title = "Paired t test"
    question = "Do two measurements of the same participants differ?"

    pair: ColumnPair = Field(default=[], description="The two measurements, if each has a column")
    outcome: OptionalColumn = Field(default=None, description="Or else what was measured, in one column")
    group: OptionalColumn = Field(default=None, description="With it, the column that holds the conditions")
    id: OptionalColumn = Field(default=None, description="The participant")

    def lower(self, draft: Draft) -> None:
        if self.pair:
            self.refuse_both(draft, "pair", "outcome", "group")
            draft.steps |= {"id": self.id} if self.id else {}
            self.paired(draft, "", PAIR, tuple(self.pair))
            return
        mend = "Give `pair`, the two columns. For a long table, give `outcome`, `group` and `id`."
        outcome, group, person = (self.required(draft, key, mend) for key in ("outcome", "group", "id"))
        draft.steps["average"] = {"column": outcome, "by": [person, group]}
        draft.steps["spread"] = {"column": outcome, "by": group, "id": person}
        self.paired(draft, outcome, group, draft.two_levels(group))


class _OfDifferences(Paired):
    """Of pairs, or of one column and a value."""

    test_value: Number | None = Field(default=None, description="For one column, its value under the null")

    def lower(self, draft: Draft) -> None:
        if self.outcome and not (self.pair or self.group or self.id):
            self.one_sample(draft, self.outcome, self.test_value)
        elif self.test_value is not None:
            raise draft.refusal("`test_value` goes with one column under `outcome`", "test_value")
        else:
            super().lower(draft)


class SignedRank(_OfDifferences):
    name = "signed-rank"
    about = "Pairs or one sample, by ranks (Wilcoxon)"
    title = "Signed-rank test"
    question = "Is there a shift? Only the signs, and the order of the sizes, count (van Doorn et al., 2020)."
    by_ranks = True


class Equivalence(_OfDifferences):
    name = "equivalence"
    about = "Is the difference too small to matter?"
    title = "Equivalence test"
    question = "Is the effect too small to matter? Choose the margin for your field, before you see the data."

    margin: Positive | None = Field(
        default=None, description="The largest negligible effect: in sds, or under `priors` in the outcome's units"
    )

    def lower(self, draft: Draft) -> None:
        if self.outcome and self.group and not (self.id or self.pair) and self.test_value is None:
            self.two_samples(draft, self.outcome, self.group)
        else:
            super().lower(draft)
        if self.priors and self.margin is None:
            raise draft.refusal("a prior in the outcome's units needs a `margin` in them", "priors")
        assert draft.predictor
        ((delta,),) = draft.predictor.effects.values()
        meaning = "difference" if self.priors else "standardised effect"
        margin = draft.constant(
            "margin", _JASPS_MARGIN, f"the largest {meaning} that is negligible", self.margin, "margin"
        )
        draft.hypotheses = {
            "negligible": f"abs({delta}) < {margin}",
            "relevant": f"abs({delta}) > {margin}",
            "any": "unconstrained",
        }
        draft.compare = ["relevant vs negligible", "negligible vs any"]
