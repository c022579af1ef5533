"""Figure 1 of Marin and Robert (2010): five estimators of one Bayes factor, over 100 replicates of 20,000 draws."""

import numpy as np
from shared import DATA, Fields, example, figure, log_bfs, save

METHODS = {"Bridge": "bridge", "MR": "marin_robert", "VW": "verdinelli_wasserman", "Chib": "chib", "IS": "importance"}


def two_models() -> Fields:
    """The g-prior as the tested slope and the others given it, so that the null has a prior of its own."""
    x = np.loadtxt(DATA / "pima.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    whole, given = (len(x) * np.linalg.inv(part.T @ part) for part in (x, x[:, :2]))
    slopes, sd = whole[:2, 2] / whole[2, 2], np.sqrt(np.diag(given))
    spread = f"{sd[0]}, {sd[1]}, {given[0, 1] / sd.prod()}"
    return {
        "focal": f"b_ped ~ Normal(0, {whole[2, 2] ** 0.5})",
        "nuisance": f"b_glu, b_bp ~ BivariateNormal({slopes[0]} * b_ped, {slopes[1]} * b_ped, {spread})",
        "hypotheses": {
            "H1": "unconstrained",
            "H0": {"where": "b_ped = 0", "priors": f"b_glu, b_bp ~ BivariateNormal(0, 0, {spread})"},
        },
    }


def main() -> None:
    found = {}
    for label, name in METHODS.items():
        fields = example("probit", estimator=name, sampling={"chains": 1, "draws": 20_000}, **two_models())
        found[label] = values = np.exp(log_bfs([(fields, None, seed) for seed in range(100)]))
        print(f"{label}: median BF01 {np.median(values):.4f}, sd {values.std(ddof=1):.2g}", flush=True)
    made, axes = figure(1, 1)
    made.set_size_inches(6, 4)
    axes[0, 0].boxplot(list(found.values()))
    axes[0, 0].set(xticklabels=list(found), ylabel="BF01")
    save(made, "marin-robert-1")


if __name__ == "__main__":
    main()
