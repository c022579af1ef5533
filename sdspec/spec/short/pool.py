"""What a meta-analysis declares of its formulas, for its estimates, its figures and its words."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sdspec.maths.arrays import Array

EFFECT, HETEROGENEITY, BIAS = "effect", "heterogeneity", "bias"
"""The names of its effects under `models`."""


@dataclass(frozen=True)
class EffectMeasure:
    """Studies are fitted on a scale on which they are nearly normal. The parameters have units near the measure's."""

    noun: str
    unit: str
    """Of the parameters."""
    per_d: float
    """So many of those units make a d of 1. The default priors are stated for d."""
    divisor: int = 1
    """A parameter over this is on the fitted scale."""
    from_fitted: Callable[[Array], Array] = np.asarray
    is_transformed: bool = False
    """Whether it is fitted as Fisher's z."""


def _d_from_z(z: Array) -> Array:
    return 2 * np.sinh(z)


_Z = "Fisher’s z"
MEASURES = {
    "d": EffectMeasure("Cohen’s d", "Cohen’s d", 1, 2, _d_from_z, is_transformed=True),
    "r": EffectMeasure("correlation r", _Z, 0.5, 1, np.tanh, is_transformed=True),
    "z": EffectMeasure(_Z, _Z, 0.5),
    "log-odds": EffectMeasure("log odds ratio", "log odds", math.pi / math.sqrt(3)),
    "other": EffectMeasure("effect size", "the units of the effect size", 1),
}


@dataclass(frozen=True)
class StudyColumns:
    """The names, in the formulas, of what is known of each study."""

    fitted: str
    se: str
    size: str | None
    """The sample size that p values go by, if they rest on a t statistic."""
    origin: str
    """How the effects and their errors came from the columns, as a sentence of a paper. It may be empty."""
    next_size: str = "n"
    """That size, for a new study of n participants."""


@dataclass(frozen=True)
class Moderator:
    column: str
    levels: tuple[str, ...]
    """Empty for a number."""
    codes: Mapping[str, str]
    """What each of its parameters multiplies."""
    scale: str
    """The constant of their default prior."""


@dataclass(frozen=True)
class StudyPool:
    measure: EffectMeasure
    columns: StudyColumns
    mu: str
    tau: str
    cluster: str | None
    moderators: Mapping[str, Moderator]
    """By the names of their effects."""
    chances: str | None
    """The list of each bin's chance of appearing, from the largest p. None if bias is not allowed for."""
    expects_negative: bool

    def noun(self, effect: str, named: Callable[[str], str] = str) -> str:
        """Of one of its effects under `models`. `named` gives the words for a column."""
        if moderator := self.moderators.get(effect):
            return f"moderation by {named(moderator.column)}"
        return {EFFECT: "overall effect", BIAS: "publication bias"}.get(effect, effect)

    def presence(self, effect: str, named: Callable[[str], str] = str) -> str:
        """What there can be evidence for."""
        return ("an " if effect == EFFECT else "") + self.noun(effect, named)
