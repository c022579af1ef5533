"""Figures 2 to 4 of Morey, Rouder, Pratte and Speckman (2011)."""

from typing import Any

import numpy as np
from scipy import stats
from shared import Fields, chosen, example, figure, jzs, log_bfs, save, with_moments


def one_way(f: float, n: int, **changes: Any) -> Fields:
    """Three groups of n whose F statistic is f, under the multivariate Cauchy prior."""
    scores = np.concatenate([with_moments(n, step * (f / n) ** 0.5) for step in (-1, 0, 1)])
    data = {"values": {"weight": scores, "group": np.repeat(list("abc"), n)}}
    return example(
        "anova",
        data=data,
        focal="effect[group] ~ MvCauchy(1)",
        hypotheses={"H0": "effect = 0", "H1": "unconstrained"},
        **changes,
    )


def errors(name: str, model: Any, statistics: np.ndarray, sizes: tuple[int, int], methods: tuple[str, ...]) -> None:
    made, axes = figure(2, len(methods), sharex=True, sharey=True)
    print("| Method | Draws | " + " | ".join(f"Median and worst factor of error, N = {n}" for n in sizes) + " |")
    exact = {n: log_bfs([(model(s, n), None, None) for s in statistics]) for n in sizes}
    for (row, column), panel in np.ndenumerate(axes):
        draws, method, cells = (100, 10_000)[row], methods[column], []
        for n, style in zip(sizes, ({"marker": "^", "color": "0.6"}, {"marker": "o", "color": "black"}), strict=True):
            tasks = [
                (model(s, n, estimator=method, sampling={"chains": 1, "draws": draws}), None, i)
                for i, s in enumerate(statistics)
            ]
            off = exact[n] - log_bfs(tasks)
            panel.scatter(np.exp(-exact[n]), np.exp(np.clip(off, -9, 9)), s=10, label=f"N = {n}", **style)
            cells.append(f"{np.exp(np.nanmedian(np.abs(off))):.3g}, {np.exp(np.nanmax(np.abs(off))):.3g}")
        panel.axhline(1, color="0.8", zorder=0)
        panel.set(
            xscale="log",
            yscale="log",
            title=f"{method}, {draws:,} draws",
            xlabel="BF01 by quadrature",
            ylabel="Estimate over truth",
        )
        print(f"| `{method}` | {draws:,} | {' | '.join(cells)} |", flush=True)
    axes[0, 0].legend()
    save(made, name)


def figure_2() -> None:
    errors("morey-2", jzs, np.linspace(0, 6, 60), (16, 256), ("logspline", "normal_posterior", "cmde"))


def figure_3() -> None:
    errors("morey-3", one_way, np.linspace(0.01, 20, 60), (16, 128), ("normal_posterior", "cmde"))


def figure_4() -> None:
    made, axes = figure(1, 1)
    made.set_size_inches(6, 4.5)
    sizes = np.array([4, 8, 16, 32, 64, 128, 256, 512])
    for share in (0.001, 0.01, 0.02, 0.05, 0.1, 0.2):
        f = share / (1 - share) * (3 * sizes - 3) / 2
        factors = np.exp(-log_bfs([(one_way(value, n), None, None) for value, n in zip(f, sizes, strict=True)]))
        significant = stats.f.sf(f, 2, 3 * sizes - 3) < 0.05
        (line,) = axes[0, 0].plot(sizes, factors, label=f"η² = {share}")
        for marker, shown in (("s", significant), ("o", ~significant)):
            axes[0, 0].plot(sizes[shown], factors[shown], marker, color=line.get_color())
        print(
            f"η² = {share}: significant, yet the Bayes factor favours the null, at N = "
            f"{sizes[significant & (factors > 1)].tolist()}"
        )
    axes[0, 0].axhline(1, color="0.8", zorder=0)
    axes[0, 0].set(
        xscale="log",
        yscale="log",
        ylim=(1e-4, 1e4),
        xlabel="N in each group",
        ylabel="BF01",
        title="Squares have p < 0.05",
    )
    made.legend(loc="outside right upper")
    save(made, "morey-4")


if __name__ == "__main__":
    chosen({work.__name__: work for work in (figure_2, figure_3, figure_4)})
