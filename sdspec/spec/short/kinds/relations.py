"""The relation of two measures: as it is, by ranks, given others, or through a third."""

from __future__ import annotations

from itertools import product

from pydantic import Field

from sdspec.spec.key_types import ColumnName, ColumnNames
from sdspec.spec.short.draft import Draft, Line, labelled, name, word_for
from sdspec.spec.short.kind import ColumnPair, Kind

WIDTHS = "the prior's width: JASP has 1, BayesFactor 1/3"
_AS_IN_JASP = "the prior's width, as in JASP"


def focal_correlation(draft: Draft, scale: float | None, widths: str, note: str = "") -> str:
    """Its parameter, whose prior and hypotheses are added to the draft."""
    rho = draft.fresh("rho")
    kappa = draft.constant("kappa", 1, widths, scale, "scale")
    draft.focal.append(Line(f"{rho} ~ StretchedBeta({kappa})", note))
    draft.directions(rho)
    return rho


class _OfTwoMeasures(Kind):
    pair: ColumnPair = Field(description="The two measures", examples=[["x", "y"]])


class Correlation(_OfTwoMeasures):
    name = "correlation"
    about = "Two measures (Pearson)"
    title = "Correlation"
    question = "Are two measures correlated?"

    def lower(self, draft: Draft) -> None:
        rho = focal_correlation(draft, self.scale, WIDTHS)
        m1, m2, s1, s2 = draft.fresh_names("m1", "m2", "s1", "s2")
        measures = ", ".join(map(name, self.pair))
        draft.likelihood.append(Line(f"{measures} ~ BivariateNormal({m1}, {m2}, {s1}, {s2}, {rho})"))
        draft.location_and_scale(m1, s1)
        draft.location_and_scale(m2, s2)


class Kendall(_OfTwoMeasures):
    name = "kendall"
    about = "Two measures, by ranks"
    title = "Kendall's tau"
    question = "Do two measures rise together? The test statistic is taken to be normal (van Doorn et al., 2018)."

    def lower(self, draft: Draft) -> None:
        first, second = map(name, self.pair)
        rho = focal_correlation(draft, self.scale, _AS_IN_JASP, "the correlation of normal measures that have this tau")
        n = draft.defined("n", f"count({first})")
        concordance = f"kendall({first}, {second}) * {n} * ({n} - 1) / 2"
        z = draft.defined("z", f"{concordance} / sqrt({n} * ({n} - 1) * (2 * {n} + 5) / 18)")
        tau = draft.defined("tau", f"2 / pi * asin({rho})", "Kendall's tau in the population")
        draft.likelihood.append(Line(f"{z} ~ Normal(1.5 * {tau} * sqrt({n}), 1)"))
        claims = {
            "H0": (f"{rho} = 0", "uncorrelated"),
            "H1": ("unconstrained", "correlated"),
            "greater": (f"{tau} > 0", "positively correlated"),
            "less": (f"{tau} < 0", "negatively correlated"),
        }
        measures = " and ".join(self.pair)
        draft.hypotheses = {
            key: labelled(f"{measures} are {words} in rank", where=where) for key, (where, words) in claims.items()
        }
        draft.labels = {
            tau: "Kendall’s tau",
            rho: "the latent correlation",
            z: "the test statistic of van Doorn et al. (2018)",
        }


class PartialCorrelation(_OfTwoMeasures):
    name = "partial-correlation"
    about = "Two measures, given others"
    title = "Partial correlation"
    question = "Are two measures correlated once the others are held fixed?"

    covariates: ColumnNames = Field(min_length=1, description="The measures that are held fixed", examples=[["z"]])

    def lower(self, draft: Draft) -> None:
        rho = focal_correlation(draft, self.scale, _AS_IN_JASP, "the partial correlation")
        m1, m2, s1, s2 = draft.fresh_names("m1", "m2", "s1", "s2")
        means = [m1, m2]
        slopes = []
        draft.labels = {mean: f"the intercept for {measure}" for mean, measure in zip(means, self.pair, strict=True)}
        for side, covariate in product((0, 1), self.covariates):
            slopes.append(slope := draft.fresh(f"b{side + 1}_{word_for([covariate])}"))
            means[side] += f" + {slope} * {name(covariate)}"
            draft.labels[slope] = f"the coefficient of {covariate} (for {self.pair[side]})"
        measures = ", ".join(map(name, self.pair))
        draft.likelihood.append(Line(f"{measures} ~ BivariateNormal({', '.join(means)}, {s1}, {s2}, {rho})"))
        draft.location_and_scale(", ".join([m1, m2, *slopes]), f"{s1}, {s2}")


class Mediation(Kind):
    name = "mediation"
    about = "An effect through a third measure"
    title = "Mediation"
    question = (
        "Does the cause act through the mediator? That needs both paths, so `none` is any of the three ways to lack "
        "one. No test can show that the arrows point this way."
    )

    outcome: ColumnName = Field(description="What was measured", examples=["y"])
    cause: ColumnName = Field(description="The cause", examples=["x"])
    mediator: ColumnName = Field(description="The mediator", examples=["m"])

    def lower(self, draft: Draft) -> None:
        x = draft.standardised("cause", name(self.cause))
        m = draft.standardised("mediator", name(self.mediator))
        y = draft.standardised("result", name(self.outcome))
        a, b, direct, i1, i2, s1, s2 = draft.fresh_names("a", "b", "direct", "i1", "i2", "s1", "s2")
        indirect = draft.defined("indirect", f"{a} * {b}", "the indirect effect")
        r = draft.constant("r", 0.5, "the prior sd of a standardised path", self.scale, "scale")
        draft.likelihood = [
            Line(f"{m} ~ Normal({i1} + {a} * {x}, {s1})"),
            Line(f"{y} ~ Normal({i2} + {b} * {m} + {direct} * {x}, {s2})"),
        ]
        draft.focal = [
            Line(f"{a} ~ Normal(0, {r})", "from the cause to the mediator"),
            Line(f"{b} ~ Normal(0, {r})", "from the mediator to the result"),
        ]
        draft.location_and_scale(f"{i1}, {i2}, {direct}", f"{s1}, {s2}")
        ways_to_lack = dict.fromkeys(["no_first_path", "no_second_path", "neither"], "1")
        draft.hypotheses = {
            "mediated": labelled("both paths of the indirect effect exist", where="unconstrained"),
            "no_first_path": labelled("the path to the mediator is absent", where=f"{a} = 0"),
            "no_second_path": labelled("the path from the mediator is absent", where=f"{b} = 0"),
            "neither": labelled("both paths are absent", where=f"{a} = 0 & {b} = 0"),
            "none": labelled("at least one path is absent", mix=ways_to_lack),
            "positive": f"{indirect} > 0",
        }
        draft.compare = [
            "mediated vs none",
            "mediated vs no_first_path",
            "mediated vs no_second_path",
            "positive vs none",
        ]
        draft.labels = {
            indirect: "the indirect effect",
            a: "the path to the mediator",
            b: "the path from the mediator",
            direct: "the direct path",
            m: f"standardised {self.mediator}",
            y: f"standardised {self.outcome}",
        }
