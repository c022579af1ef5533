"""Figures 2, 4 and 5 and Table 2 of Wetzels, Raaijmakers, Jakab and Wagenmakers (2009)."""

from collections.abc import Callable

import numpy as np
from scipy import special, stats
from shared import Fields, chosen, example, figure, jzs, log_bfs, save, spec_of, with_moments

import sdspec

TWO_SIDED = {"hypotheses": {"H0": "delta = 0", "H1": "unconstrained"}, "compare": "H0 vs H1"}
THEIR_METHOD = {"estimator": "logspline", "sampling": {"chains": 1, "draws": 5000}}


def one_sample(t: float, n: int) -> tuple[Fields, Fields]:
    return jzs(t, n, **TWO_SIDED), jzs(t, n, nuisance="sigma ~ HalfCauchy(1)", **TWO_SIDED, **THEIR_METHOD)


def two_sample(t: float, n: int) -> tuple[Fields, Fields]:
    data = {"values": {"raw": with_moments(n, t * (2 / n) ** 0.5), "roasted": with_moments(n, 0)}}
    improper = ["mu ~ Flat()", "sigma ~ Jeffreys()"]
    return example("peanuts", data=data, nuisance=improper, **TWO_SIDED), example(
        "peanuts", data=data, **TWO_SIDED, **THEIR_METHOD
    )


def against_jzs(name: str, pair: Callable[[float, int], tuple[Fields, Fields]]) -> None:
    made, axes = figure(2, 2, sharex=True, sharey=True)
    t = np.linspace(-5, 5, 100)
    for n, panel in zip((20, 40, 80, 160), axes.flat, strict=True):
        found = log_bfs([(fields, None, i) for i, value in enumerate(t) for fields in pair(value, n)])
        exact, sampled = special.expit(found.reshape(-1, 2).T)
        panel.plot(t, exact, color="0.5", label="JZS")
        panel.plot(t, sampled, "k.", markersize=3, label="Savage-Dickey")
        panel.set(title=f"N = {n}", xlabel="t", ylabel="P(H0 | data)")
        print(f"{name}, N = {n}: P(H0 | data) differs by at most {np.abs(exact - sampled).max():.3f}", flush=True)
    axes[0, 0].legend()
    save(made, name)


def figure_5() -> None:
    result = sdspec.run(spec_of(example("seasons")))
    draws, grid = result.to_arviz().posterior["delta"].values.ravel(), np.linspace(-1, 1, 401)
    made, axes = figure(3, 1, sharex=True)
    regions = ((-np.inf, np.inf), (-np.inf, 0), (0, np.inf))
    for panel, comparison, (low, high), printed in zip(
        axes.flat, result.comparisons, regions, (6.08, 13.75, 3.91), strict=True
    ):
        inside = (low <= grid) & (grid <= high)
        prior = stats.cauchy.pdf(grid) / (stats.cauchy.cdf(high) - stats.cauchy.cdf(low))
        posterior = stats.gaussian_kde(draws)(grid) / ((low < draws) & (draws < high)).mean()
        panel.plot(grid[inside], prior[inside], "k-", grid[inside], posterior[inside], "k--")
        panel.plot([0, 0], [prior[200], prior[200] * comparison.bf], "ko")
        panel.set(title=f"H0 vs {comparison.denominator}: {comparison.bf:.2f}", xlabel="delta", ylabel="Density")
        print(f"H0 vs {comparison.denominator}: {comparison.bf:.2f} (printed: {printed})")
    save(made, "wetzels-5")


def table_2() -> None:
    printed = {0: (3.93, 3.36), 2.2: (2.08, 2.16), 4.22: (0.45, 0.81), 5: (0.21, 0.51), 10: ("< 0.02", "< 0.02")}
    shared = {
        "likelihood": ["first ~ Normal(mu + delta * sx / 2, sx)", "second ~ Normal(mu - delta * sx / 2, sx)"],
        "nuisance": ["mu ~ Cauchy(0, 1)", "sx ~ HalfCauchy(1)"],
    }
    tasks = [
        (example("unequal-variances", constants={"difference": gap}, **model), None, None)
        for gap in printed
        for model in (shared, {})
    ]
    print("| Difference | Shared variance (printed) | Separate variances (printed) |")
    for (gap, theirs), ours in zip(printed.items(), np.exp(log_bfs(tasks)).reshape(-1, 2), strict=True):
        print(f"| {gap} | {ours[0]:.3g} ({theirs[0]}) | {ours[1]:.3g} ({theirs[1]}) |")


if __name__ == "__main__":
    chosen({
        "figure_2": lambda: against_jzs("wetzels-2", one_sample),
        "figure_4": lambda: against_jzs("wetzels-4", two_sample),
        "figure_5": figure_5,
        "table_2": table_2,
    })  # fmt: skip
