"""Rates of an event, and times to one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from sdspec.spec.key_types import AS_NUMBER, ColumnName, Holds, Number, OptionalColumn
from sdspec.spec.short.draft import Draft, Line, literal, name
from sdspec.spec.short.kind import Event, Kind, event_formula
from sdspec.spec.short.kinds.means import OfOneEffect
from sdspec.spec.short.kinds.reported import stated_values
from sdspec.spec.short.predictor import LOG_MEDIAN, LOGIT, RATE

Trials = Annotated[OptionalColumn, Field(description="If the outcome counts successes, the number of trials")]


class Proportions(Kind):
    name = "proportions"
    about = "One rate, or one for each group"
    title = "Proportions"
    question = "Does a rate differ from a test value, or between groups?"

    outcome: ColumnName = Field(description="What was observed", examples=["y"])
    event: Event = None
    trials: Trials = None
    group: OptionalColumn = Field(default=None, description="The groups")
    test_value: Annotated[float, Field(ge=0, le=1), AS_NUMBER] | None = Field(
        default=None, description="Without groups, the rate under the null; 0.5 by default"
    )

    def lower(self, draft: Draft) -> None:
        self.refuse_both(draft, "trials", "event")
        self.refuse_both(draft, "group", "test_value")
        p = draft.fresh("p")
        a = draft.constant("a", 1, "both shapes of the beta prior: 1 is uniform", self.scale, "scale")
        rate = f"{p}[{name(self.group)}]" if self.group else p
        outcome = name(self.outcome)
        if self.event is not None:
            outcome = draft.defined("event", event_formula(self.outcome, self.event))
        law = f"Binomial({name(self.trials)}, {rate})" if self.trials else f"Bernoulli({rate})"
        draft.likelihood.append(Line(f"{outcome} ~ {law}"))
        draft.focal.append(Line(f"{rate} ~ Beta({a}, {a})"))
        if not self.group:
            draft.directions(p, draft.constant("test_value", 0.5, "the rate under H0", self.test_value, "test_value"))
            draft.predicts(self.outcome, RATE, [rate], effects={})
            return
        levels = draft.required_levels(self.group, "group")
        rates = [f"{p}[{literal(level)}]" for level in levels]
        draft.hypotheses = {"equal": " = ".join(rates), "different": "unconstrained", "falling": " > ".join(rates)}
        draft.compare = ["different vs equal", "falling vs equal"]
        if len(levels) == 2:
            # The names that the other two-group designs use. Scripts may rely on either pair.
            draft.hypotheses |= {"H0": "equal", "H1": "different"}
            draft.compare.append("H1 vs H0")
        draft.between = (self.group,)
        draft.predicts(self.outcome, RATE, [rate], effects={(self.group,): (p,)}, factors={self.group: levels})


class AB(OfOneEffect):
    name = "ab"
    about = "Two rates, as a log odds ratio (A/B test)"
    title = "A/B test"
    question = "Do two rates differ? The priors are those of JASP's A/B test (Kass and Vaidyanathan, 1992)."

    outcome: OptionalColumn = Field(default=None, description="What was observed")
    event: Event = None
    trials: Trials = None
    group: OptionalColumn = Field(default=None, description="The column that holds the two groups")
    y1: Number | None = Field(default=None, description="Or else the first group's successes", examples=[8])
    n1: Number | None = Field(default=None, description="Its trials", examples=[20])
    y2: Number | None = Field(default=None, description="The second group's successes", examples=[5])
    n2: Number | None = Field(default=None, description="Its trials", examples=[20])

    @classmethod
    def reads_a_file(cls, keys: Mapping[str, Any]) -> bool:
        return "y1" not in keys

    def lower(self, draft: Draft) -> None:
        self.refuse_both(draft, "outcome", "y1", "n1", "y2", "n2")
        self.refuse_both(draft, "trials", "event")
        meaning = "the log odds ratio, positive if the first group's rate is higher"
        scale = (1, "the prior sd of the log odds ratio")
        psi = self.effect(draft, self.group or "group", "psi", "Normal(0, {})", scale, meaning)
        beta = draft.fresh("beta")
        draft.nuisance.append(Line(f"{beta} ~ Normal(0, 1)", "the mean of the two log odds"))
        if not (self.outcome or self.group or self.trials or self.event):
            stated_values(self, draft, "y1", "n1", "y2", "n2")
            draft.likelihood.append(Line(f"y1 ~ Binomial(n1, logistic({beta} + {psi} / 2))"))
            draft.likelihood.append(Line(f"y2 ~ Binomial(n2, logistic({beta} - {psi} / 2))"))
            return
        outcome, group = (self.required(draft, key) for key in ("outcome", "group"))
        x = self.group_contrast(draft, group)
        rate = f"logistic({beta} + {psi} * {x})"
        if self.trials:
            draft.likelihood.append(Line(f"{name(outcome)} ~ Binomial({name(self.trials)}, {rate})"))
        else:
            event = draft.defined("event", event_formula(outcome, self.event), "1 for a success, 0 for none")
            draft.likelihood.append(Line(f"{event} ~ Bernoulli({rate})"))
        factors = {group: draft.two_levels(group)}
        draft.predicts(
            outcome, LOGIT, [beta, f"{psi} * {x}"], effects={(group,): (psi,)}, factors=factors, intercept=beta
        )
        draft.coded_by([x])


class Survival(OfOneEffect):
    name = "survival"
    about = "Times to an event, some censored"
    title = "Survival in two groups"
    question = "Does one group last longer? The model of the time to an event is log-normal."

    time: ColumnName = Field(description="The time to the event, or to the end of follow-up", examples=["time"])
    status: ColumnName = Field(description="Whether the event happened", examples=["status"])
    event: Annotated[str | None, Holds.LEVEL] = Field(
        default=None, description="The status that is an event, if it is not coded 0 and 1"
    )
    group: ColumnName = Field(description="The column that holds the two groups", examples=["group"])

    def lower(self, draft: Draft) -> None:
        scale = (0.5, "the prior sd of the log ratio of the groups' times")
        beta = self.effect(
            draft, self.group, "beta", "Normal(0, {})", scale, "positive if the first group lasts longer"
        )
        alpha, sigma = draft.fresh_names("alpha", "sigma")
        x = self.group_contrast(draft, self.group)
        happened = event_formula(self.status, self.event)
        censored = f"1 - {happened}" if self.event is None else f"not {happened}"
        law = f"LogNormal({alpha} + {beta} * {x}, {sigma}, censored={censored})"
        draft.likelihood.append(Line(f"{name(self.time)} ~ {law}"))
        draft.nuisance.append(Line(f"{alpha} ~ Normal(0, 10)", "wide enough for any unit of time"))
        draft.nuisance.append(Line(f"{sigma} ~ LogNormal(0, 1)"))
        roles = {"effects": {(self.group,): (beta,)}, "factors": {self.group: draft.two_levels(self.group)}}
        draft.predicts(self.time, LOG_MEDIAN, [alpha, f"{beta} * {x}"], intercept=alpha, **roles)
        draft.coded_by([x])
