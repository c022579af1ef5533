"""Figure 3 of Bartoš and Wagenmakers (2023), and their Figure 2 on the public colon data."""

from typing import Any

import numpy as np
from shared import Fields, chosen, command, example, figure, save

STYLES = {"bridge": "k-", "normal_likelihood": "b--", "laplace": "r--"}


def draw(panel: Any, study: str, fields: Fields, which: int, title: str) -> None:
    curves = {}
    for name, style in STYLES.items():
        steps = [step for step in command(study, fields | {"estimator": name})[2][study] if step["comparisons"]]
        curves[name] = {
            step.get("n") or next(iter(step["constants"].values())): step["comparisons"][which]["log_bf"]
            for step in steps
        }
        panel.plot(list(curves[name]), np.exp(list(curves[name].values())), style, label=name)
        if name != "bridge":
            gaps = np.abs([value - curves["bridge"][x] for x, value in curves[name].items()])
            print(
                (
                    f"{title}: `{name}` is off by a factor of {np.exp(np.median(gaps)):.3g} at the median, "
                    f"{np.exp(gaps.max()):.3g} at worst"
                ),
                flush=True,
            )
    panel.set(
        yscale="log", ylabel="BF10", title=title, xlabel="n" if study == "sequential" else "Scale of the Cauchy prior"
    )
    panel.legend()


def figure_2() -> None:
    made, axes = figure(1, 2)
    for panel, side in zip(axes.flat, ("vague", "informed"), strict=True):
        fields = example(
            "survival", compare=f"{side} vs H0", sequential={"start": 29, "step": 10}, sampling={"precision": 0.02}
        )
        draw(panel, "sequential", fields, 0, f"{side} prior")
    save(made, "bartos-2")


def figure_3() -> None:
    made, axes = figure(1, 2)
    for which, (constant, title) in enumerate({"r_alpha": "overall effect", "r_beta": "moderation"}.items()):
        fields = example("meta-regression", sensitivity={constant: {"from": 0.05, "to": 2, "steps": 40}})
        draw(axes[0, which], "sensitivity", fields, which, title)
    save(made, "bartos-3")


if __name__ == "__main__":
    chosen({"figure_2": figure_2, "figure_3": figure_3})
