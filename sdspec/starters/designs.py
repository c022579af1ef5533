"""The designs of `sdspec new`. Default priors are those of JASP and BayesFactor, where they have one."""

from __future__ import annotations

from collections.abc import Callable

from sdspec.starters import general, linear, means, mixed
from sdspec.starters.drafts import Choices, Draft

DESIGNS: dict[str, tuple[Callable[[Choices], Draft], str]] = {
    "one-sample": (means.one_sample, "outcome values"),
    "paired": (means.paired, "columns outcome group levels id"),
    "two-sample": (means.two_sample, "outcome group levels unequal"),
    "reported-t": (means.reported_t, "values"),
    "estimate": (means.estimate, "values"),
    "anova": (linear.anova, "formula outcome group levels id columns"),
    "repeated-measures": (linear.repeated_measures, "formula outcome group levels id columns within"),
    "mixed": (mixed.mixed, "formula family group columns event"),
    "regression": (linear.regression, "formula outcome columns"),
    "correlation": (general.correlation, "columns"),
    "proportions": (general.proportions, "outcome columns group levels values event"),
    "logistic": (general.logistic, "formula outcome columns levels event"),
    "survival": (general.survival, "columns group levels event"),
    "meta-analysis": (general.meta_analysis, "columns"),
}
"""Each design's draft, and the choices that it reads."""
