"""A replication, tested against what the original study leads one to expect (Verhagen & Wagenmakers, 2014)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from sdspec.errors import listing
from sdspec.spec.key_types import AS_NUMBER, Number, OptionalColumn, Positive, Section
from sdspec.spec.short.draft import Draft, Line, labelled
from sdspec.spec.short.kind import ColumnPair, Kind
from sdspec.spec.short.kinds import means, relations, reported
from sdspec.spec.short.kinds.reported import AtLeastTwo

_STATISTICS: dict[frozenset[str], type[Kind]] = {
    frozenset({"t", "n"}): reported.ReportedT,
    frozenset({"t", "n1", "n2"}): reported.ReportedT,
    frozenset({"r", "n"}): reported.ReportedR,
    frozenset({"estimate", "se"}): reported.ReportedEstimate,
}
_OF_MEANS: dict[frozenset[str], type[Kind]] = {
    frozenset({"outcome", "group"}): means.TwoSample,
    frozenset({"outcome", "group", "id"}): means.Paired,
    frozenset({"pair"}): means.Paired,
    frozenset({"outcome"}): means.OneSample,
    frozenset({"outcome", "test_value"}): means.OneSample,
}
_AS_STATISTICS = "`t` with `n`, or with `n1` and `n2`; `r` with `n`; or `estimate` with `se`"
_LEAST_FOR_R = 4


class Finding(Section):
    t: Number | None = None
    r: Annotated[float, Field(gt=-1, lt=1), AS_NUMBER] | None = None
    estimate: Number | None = None
    se: Positive | None = None
    n: AtLeastTwo | None = Field(default=None, description="The size of one sample, or the number of pairs")
    n1: AtLeastTwo | None = None
    n2: AtLeastTwo | None = None

    @property
    def stated(self) -> dict[str, Any]:
        return {key: value for key, value in self if key in self.model_fields_set}

    @property
    def statistic(self) -> str | None:
        return next((key for key in ("t", "r", "estimate") if key in self.model_fields_set), None)

    def _check_statistics(self, more: str = "") -> None:
        if frozenset(self.model_fields_set) not in _STATISTICS:
            raise ValueError(f"should hold {_AS_STATISTICS}{more}")
        if self.r is not None and (self.n or 0) < _LEAST_FOR_R:
            raise ValueError(f"should have an `n` of at least {_LEAST_FOR_R} for a correlation")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_statistics()
        return self


class FindingOrColumns(Finding):
    outcome: OptionalColumn = None
    group: OptionalColumn = None
    id: OptionalColumn = None
    pair: ColumnPair = []
    test_value: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if frozenset(self.model_fields_set) not in _OF_MEANS:
            self._check_statistics(". For raw data, give `outcome` with `group`, `outcome` alone, or `pair`")
        return self


class Replication(Kind):
    name = "replication"
    about = "Does a replication bear out the original?"
    title = "Replication Bayes factor"
    question = "Is the effect as the original study suggests, or absent? The original's posterior is the prior."
    has_file = False

    original: Finding = Field(
        description="The original study, as t=2.8,n1=16,n2=16 or t=2.8,n=16 or r=0.4,n=50 or estimate=1.2,se=0.5",
        examples=[{"t": "2.5", "n1": "20", "n2": "20"}],
    )
    replication: FindingOrColumns = Field(
        description="The replication, in the same terms; or its columns, as outcome=y,group=arm",
        examples=[{"t": "1.5", "n1": "50", "n2": "50"}],
    )

    @classmethod
    def reads_a_file(cls, keys: Mapping[str, Any]) -> bool:
        return not {"outcome", "pair"}.isdisjoint(keys["replication"])

    def columns(self) -> dict[str, str]:
        stated = self.replication
        return dict.fromkeys(filter(None, [stated.outcome, stated.group, stated.id, *stated.pair]), "replication")

    def lower(self, draft: Draft) -> None:
        law = self._posterior(draft)
        test = self._test(draft, law)
        test.lower(draft)
        (usual,) = draft.focal
        effect = usual.statement.partition(" ~ ")[0]
        draft.focal = [Line(f"{effect} ~ {law}", "the original's posterior, under a flat prior")]
        draft.hypotheses = {
            "H0": labelled("there is no effect", where=f"{effect} = 0"),
            "original": labelled("the effect is as the original study suggests", where="unconstrained"),
        }
        draft.compare = ["original vs H0"]
        if self.original.statistic != "estimate":
            words = "there is an effect, with the default prior"
            draft.hypotheses["default"] = labelled(words, where="unconstrained", priors=[usual.statement])
            draft.compare.append("default vs H0")

    def _posterior(self, draft: Draft) -> str:
        """The original's, as a law. Its numbers are constants, so that a design leaves them as they are."""
        stated = self.original.stated.items()
        of = {key: draft.constant(f"original_{key}", value, "", value, "original") for key, value in stated}
        if "r" in of:
            return f"CorrelationGivenR({of['r']}, {of['n']})"
        if "estimate" in of:
            return f"Normal({of['estimate']}, {of['se']})"
        if "n" in of:
            return f"EffectGivenT({of['t']}, {of['n']} - 1, {of['n']})"
        everyone = f"{of['n1']} + {of['n2']}"
        return f"EffectGivenT({of['t']}, {everyone} - 2, {of['n1']} * {of['n2']} / ({everyone}))"

    def _test(self, draft: Draft, law: str) -> Kind:
        """The analysis that the replication would get on its own."""
        original = self.original
        stated = self.replication.stated
        keys = frozenset(stated)
        if keys in _STATISTICS:
            kind = _STATISTICS[keys]
            is_alike = self.replication.statistic == original.statistic
        elif original.statistic == "r":
            kind = relations.Correlation
            is_alike = keys == {"pair"}
        else:
            kind = _OF_MEANS[keys]
            is_alike = True
        if not is_alike:
            cause = f"the original gives `{original.statistic}`, and the replication {listing(stated)}"
            mend = "State both in the same terms. A correlation's raw data go under `pair`."
            raise draft.refusal(cause, "replication", mend=mend)
        has_two_groups = "n1" in keys or kind is means.TwoSample
        if original.statistic == "t" and has_two_groups != (original.n1 is not None):
            cause = "one study has two groups and the other has not, so their standardised effects are not alike"
            mend = "Two groups take `n1` and `n2`; `n` is for one sample or pairs. Or give each `estimate` and `se`."
            raise draft.refusal(cause, "replication", mend=mend)
        if original.statistic == "estimate" and issubclass(kind, means.OfOneEffect):
            stated["priors"] = {stated.get("group") or stated.get("outcome") or means.PAIR: law}
        return kind.model_construct(kind=kind.name, scale=self.scale, **stated)
