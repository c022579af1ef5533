"""Each study's effect and standard error, from the columns that a meta-analysis has.

two groups:  d = t sqrt(1 / n1 + 1 / n2),    se^2 = 1 / n1 + 1 / n2 + d^2 / (2 (n1 + n2))
one sample:  d = t / sqrt(n),                se^2 = 1 / n + d^2 / (2 n)
Fisher's z:  asinh(d / 2) or atanh(r),       se^2 = 1 / (size - 3),   where for d, size = (d^2 + 8) / (2 se^2)
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from sdspec.errors import listing
from sdspec.spec.short.draft import Draft, name
from sdspec.spec.short.pool import StudyColumns
from sdspec.spec.short.requirements import Requirement

_MEANS = ("mean1", "sd1", "n1", "mean2", "sd2", "n2")
_COUNTS = ("y1", "n1", "y2", "n2")
_WITH_ERROR: list[tuple[str, ...]] = [("effect", "se"), ("effect", "variance")]
WAYS: dict[str, list[tuple[str, ...]]] = {
    "d": [*_WITH_ERROR, ("effect", "n1", "n2"), ("effect", "n"), ("t", "n1", "n2"), ("t", "n"), _MEANS],
    "r": [("effect", "n"), ("t", "n")],
    "z": [*_WITH_ERROR, ("effect", "n")],
    "log-odds": [*_WITH_ERROR, _COUNTS],
    "other": _WITH_ERROR,
}
"""For each measure, the sets of keys that can give the studies. The first that is complete counts."""
STUDY_KEYS = tuple(dict.fromkeys(key for ways in WAYS.values() for way in ways for key in way))
_SIZES = {"n", "n1", "n2"}
_USUAL = dict.fromkeys(_SIZES, (20, 60)) | dict.fromkeys(("y1", "y2"), (2, 18))
_NAME_OF_A_VARIANCE = re.compile(r"v|vi|v[ _.]?[dgrz]|(.*[ _.])?var(iance)?([ _.].*)?", re.IGNORECASE)
_NOT_POSITIVE = "the standard error is {value} for {study}, but must be positive"
_NAMED_AS_VARIANCE = "by its name the column under `se` holds variances, such as {value} for {study}"
_HUGE_STUDY = 2000
"""Participants. A variance that is taken for the se of a study of 90 makes it seem so large."""
_LOOKS_LIKE = 0.05
"""A value is taken for the variance if it is within this share of it."""


@dataclass(frozen=True)
class StudyReader:
    draft: Draft
    measure: str
    columns: Mapping[str, str]
    """By the keys that name them."""
    samples: str | None

    def __getitem__(self, key: str) -> str:
        return name(self.columns[key])

    def read(self) -> StudyColumns:
        way = self._way()
        for key in sorted(_SIZES.intersection(way)):
            self._check_size(key)
        if self.measure == "d":
            return self._of_d(way)
        if self.measure == "r":
            return self._of_r(way)
        if way == _COUNTS:
            return self._of_counts()
        se = self.draft.defined("se", f"1 / sqrt({self['n']} - 3)") if "n" in way else self._stated_error()
        return StudyColumns(self["effect"], se, None, "")

    def check_without_measure(self) -> None:
        """Locked plans of this form must go on running, so only impossible data are refused."""
        self._require("se", f"{self['se']} < 0", _NOT_POSITIVE)
        if _NAME_OF_A_VARIANCE.fullmatch(self.columns["se"]):
            mend = "If so, take their root under `define`."
            self._require("se", f"{self['se']} > 0", _NAMED_AS_VARIANCE.capitalize(), mend, refuses=False)

    def _way(self) -> tuple[str, ...]:
        """Sizes may stand beside an error, which they then check."""
        ways = WAYS[self.measure]
        way = next((way for way in ways if set(way) <= self.columns.keys()), None)
        choices = f"Give {'; or '.join(listing(way) for way in ways)}."
        if way is None:
            raise self.draft.refusal(f"these keys do not give the studies' `{self.measure}`", "measure", mend=choices)
        spare = self.columns.keys() - set(way)
        may_check = way in _WITH_ERROR and self.measure in ("d", "z") and spare in ({"n"}, {"n1", "n2"})
        for key in () if may_check else sorted(spare):
            raise self.draft.refusal(f"beside {listing(way)}, there is no use for `{key}`", key, mend=choices)
        if self.samples and (self.measure != "d" or "n" not in self.columns):
            raise self.draft.refusal("`samples` tells how a d arose from `n` participants", "samples")
        return way

    def _require(self, key: str, fault: str, cause: str, mend: str = "", *, refuses: bool = True) -> None:
        span = self.draft.source.span("analysis", key)
        self.draft.requirements.append(Requirement(fault, cause, mend, self[key], span, refuses, _USUAL.get(key)))

    def _check_size(self, key: str) -> None:
        least = {"d": 4 if key == "n" else 2, "log-odds": 1}.get(self.measure, 4)
        cause = f"the sample size is {{value}} for {{study}}, but must be at least {least}"
        self._require(key, f"{self[key]} < {least}", cause)

    def _stated_error(self) -> str:
        if "variance" in self.columns:
            cause = "the variance is {value} for {study}, but must be positive"
            self._require("variance", f"{self['variance']} <= 0", cause)
            return self.draft.defined("se", f"sqrt({self['variance']})")
        se = self["se"]
        self._require("se", f"{se} <= 0", _NOT_POSITIVE)
        mend = "Name it under `variance` in place of `se`."
        if _NAME_OF_A_VARIANCE.fullmatch(self.columns["se"]):
            self._require("se", f"{se} > 0", _NAMED_AS_VARIANCE, f"{mend} If it does hold standard errors, rename it.")
        for variance in self._variances_by_size():
            cause = "the standard error is {value} for {study}, which is the variance that its sample size gives"
            fault = f"abs({se} / ({variance}) - 1) < {_LOOKS_LIKE} and {se} < 0.5"
            self._require("se", fault, cause, f"{mend} If it is right as it stands, leave out the sample sizes.")
        if self.measure in ("d", "z") and not _SIZES & self.columns.keys():
            cause = (
                f"Most standard errors, such as {{value}} for {{study}}, would take over {_HUGE_STUDY:,} participants"
            )
            limit = f"{2 if self.measure == 'd' else 1} / sqrt({_HUGE_STUDY})"
            fault = f"median({se}) < {limit} and {se} < {limit}"
            self._require("se", fault, cause, "If they are variances, name them under `variance`.", refuses=False)
        return se

    def _variances_by_size(self) -> list[str]:
        """Those that the sizes beside a standard error could mean."""
        if self.measure == "z":
            return [f"1 / ({self['n']} - 3)"] if "n" in self.columns else []
        if "n1" in self.columns:
            return [self._variance_of_d(self["effect"], None)]
        choices = [self.samples] if self.samples else ["one", "two"]
        return [self._variance_of_d(self["effect"], samples) for samples in choices if "n" in self.columns]

    def _per_t(self, samples: str | None) -> str:
        """The square of d over t."""
        if "n1" in self.columns:
            return f"1 / {self['n1']} + 1 / {self['n2']}"
        return f"{1 if samples == 'one' else 4} / {self['n']}"

    def _variance_of_d(self, d: str, samples: str | None) -> str:
        everyone = f"({self['n1']} + {self['n2']})" if "n1" in self.columns else self["n"]
        return f"{self._per_t(samples)} + {d}^2 / (2 * {everyone})"

    def _of_d(self, way: tuple[str, ...]) -> StudyColumns:
        draft = self.draft
        d, made_of = self._cohens_d(way)
        origin = ""
        if way in _WITH_ERROR:
            se = self._stated_error()
        else:
            se = draft.defined("se", f"sqrt({self._variance_of_d(d, self.samples)})")
            design = "one sample or pairs" if self.samples == "one" else "two equal groups"
            sizes = f"its sample size, as for {design}" if "n" in way else "its group sizes"
            computed = f"each study’s d from {made_of}, and its" if made_of else "each study’s"
            origin = f"We computed {computed} standard error from {sizes}."
        if "n" in way and not self.samples:
            cause = "Each sample size, such as {value} for {study}, is taken as the total of two equal groups"
            mend = "To confirm that, write `samples: two`; for one sample or pairs, `samples: one`."
            self._require("n", f"{self['n']} > 0", cause, mend, refuses=False)
        z = draft.defined("z", f"asinh({d} / 2)", "Fisher's z")
        size = draft.defined("size", f"({d}^2 + 8) / (2 * {se}^2)", "two equal groups of this total give that se")
        cause = "the standard error is {value} for {study}, as large as that of a d from 3 participants or fewer"
        span = draft.source.span("analysis", way[-1])
        draft.requirements.append(Requirement(f"{size} <= 3", cause, "Is it a standard deviation?", se, span))
        se_z = draft.defined("se_z", f"1 / sqrt({size} - 3)")
        return StudyColumns(z, se_z, size, origin, "4 * n" if self.samples == "one" else "n")

    def _cohens_d(self, way: tuple[str, ...]) -> tuple[str, str]:
        """With what it was made of, in words."""
        if "t" in way:
            return self.draft.defined("d", f"{self['t']} * sqrt({self._per_t(self.samples)})"), "its t statistic"
        if way != _MEANS:
            return self["effect"], ""
        for key in ("sd1", "sd2"):
            self._require(key, f"{self[key]} <= 0", "a standard deviation is {value} for {study}, but must be positive")
        mean1, sd1, n1, mean2, sd2, n2 = (self[key] for key in _MEANS)
        pooled = self.draft.defined(
            "pooled", f"sqrt((({n1} - 1) * {sd1}^2 + ({n2} - 1) * {sd2}^2) / ({n1} + {n2} - 2))"
        )
        return self.draft.defined("d", f"({mean1} - {mean2}) / {pooled}"), "its means and their pooled SD"

    def _of_r(self, way: tuple[str, ...]) -> StudyColumns:
        n = self["n"]
        origin = ""
        if "t" in way:
            r = self.draft.defined("correlation", f"{self['t']} / sqrt({self['t']}^2 + {n} - 2)")
            origin = "We computed each study’s correlation from its t statistic and its sample size."
        else:
            r = self["effect"]
            cause = "the correlation is {value} for {study}, but must lie strictly between -1 and 1"
            self._require("effect", f"abs({r}) >= 1", cause)
        z = self.draft.defined("z", f"atanh({r})", "Fisher's z")
        return StudyColumns(z, self.draft.defined("se_z", f"1 / sqrt({n} - 3)"), n, origin)

    def _of_counts(self) -> StudyColumns:
        """log odds ratio = log(a d / (b c)), and its variance is 1 / a + 1 / b + 1 / c + 1 / d."""
        for events, size in (("y1", "n1"), ("y2", "n2")):
            fault = f"{self[events]} < 0 or {self[events]} > {self[size]} or {self[events]} != round({self[events]})"
            cause = "the count of events is {value} for {study}, but must be a whole number from 0 to its group's size"
            self._require(events, fault, cause)
        y1, n1, y2, n2 = (self[key] for key in _COUNTS)
        is_empty = f"{y1} * ({n1} - {y1}) * {y2} * ({n2} - {y2}) == 0"
        added = self.draft.defined("added", f"0.5 * ({is_empty})", "to each cell of a table with an empty one")
        a, b, c, d = (f"({cell} + {added})" for cell in (y1, f"{n1} - {y1}", y2, f"{n2} - {y2}"))
        effect = self.draft.defined("log_odds", f"log({a} * {d} / ({b} * {c}))")
        se = self.draft.defined("se", f"sqrt(1 / {a} + 1 / {b} + 1 / {c} + 1 / {d})")
        origin = (
            "We computed each study’s log odds ratio and its standard error from its counts, and added 0.5 to each "
            "cell of any table with an empty one."
        )
        return StudyColumns(effect, se, None, origin)
