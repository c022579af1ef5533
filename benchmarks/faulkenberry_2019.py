"""The examples and the appendix study of Faulkenberry (2019)."""

import numpy as np
from scipy import stats
from shared import chosen, example, figure, log_bfs, run_all, save

TWO_SIDED = {"hypotheses": {"H0": "delta = 0", "H1": "unconstrained"}, "compare": "H0 vs H1"}


def examples() -> None:
    cases = {
        "sleep": (example("sleep"), (0.4, 65, 2.2)),
        "sleep, normal prior": (example("sleep", focal="delta ~ Normal(0, sqrt(0.3))", **TWO_SIDED), (0.25,)),
        "peanuts": (example("peanuts", **TWO_SIDED), (2.92,)),
    }
    for (name, (_, printed)), found in zip(
        cases.items(), run_all([(fields, None, None) for fields, _ in cases.values()]), strict=True
    ):
        for comparison, theirs in zip(found, printed, strict=True):
            print(
                f"{name}, {comparison.numerator} vs {comparison.denominator}: {comparison.bf:.3g} (printed: "
                f"about {theirs})"
            )


def appendix() -> None:
    rng, (made, axes) = np.random.default_rng(0), figure(3, 3)
    exact = example("sleep", nuisance="sigma ~ Jeffreys()", **TWO_SIDED)
    sampled = example("sleep", estimator="logspline", sampling={"chains": 1, "draws": 5000}, **TWO_SIDED)
    print("| g | N | Five-number summary of log BF01, JZS | The same, by sampling | Same choice |")
    for (row, column), panel in np.ndenumerate(axes):
        g, n = (0, 0.05, 0.2)[row], (20, 50, 80)[column]
        tables = [{"gain": rng.normal(rng.normal(0, g**0.5), 1, n)} for _ in range(200)]
        found = (
            log_bfs([(fields, table, i) for i, table in enumerate(tables) for fields in (exact, sampled)])
            .reshape(-1, 2)
            .T
        )
        grid = np.linspace(np.quantile(found, 0.01) - 1, 3.5, 300)
        for values, style, label in zip(found, ("k-", "k--"), ("JZS", "sampling"), strict=True):
            panel.plot(grid, stats.gaussian_kde(values)(grid), style, label=label)
        panel.set(title=f"g = {g}, N = {n}", xlabel="log BF01", ylabel="Density")
        summaries = " | ".join(
            ", ".join(f"{q:.2f}" for q in np.quantile(values, [0, 0.25, 0.5, 0.75, 1])) for values in found
        )
        print(f"| {g} | {n} | {summaries} | {np.mean((found[0] > 0) == (found[1] > 0)):.3f} |", flush=True)
    axes[0, 0].legend()
    save(made, "faulkenberry-a1")


if __name__ == "__main__":
    chosen({"examples": examples, "appendix": appendix})
