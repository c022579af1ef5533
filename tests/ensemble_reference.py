"""The models of publication bias by brute force, with none of sdspec: the mean likelihood over the priors' draws."""

import math
from itertools import product

import numpy as np
from scipy import special, stats

P_VALUES = np.array([0.025, 0.05, 0.5, 0.95, 0.975])
SELECTIONS = ["1aaaa1", "1abba1", "11aaaa", "1abbbb", "11abbb", "1abccc"]
BIASES = {"none": 1 / 2, **dict.fromkeys(SELECTIONS, 1 / 24), "PET": 1 / 8, "PEESE": 1 / 8}
REPLICATES = 8
BEM = {"effect": -0.7329133, "heterogeneity": -1.9427897, "bias": 2.7934099}
"""The log inclusion Bayes factors of Bem's experiments. Bartoš et al. (2023) give 0.479, 0.143 and 16.3."""


def fitted(measure, effect, spread):
    """The effects, their errors, the bins' edges from the smallest p, and the fitted scale's units for a d of 1."""
    effect, spread = np.asarray(effect, float), np.asarray(spread, float)
    if measure not in ("d", "r"):
        unit = {"z": 0.5, "log-odds": math.pi / math.sqrt(3), "other": 1}[measure]
        return effect, spread, stats.norm.isf(P_VALUES)[:, None] * spread, unit
    n = (effect**2 + 8) / (2 * spread**2) if measure == "d" else spread
    t = stats.t.isf(P_VALUES[:, None], n - 2)
    if measure == "d":
        return np.arcsinh(effect / 2), (n - 3) ** -0.5, np.arcsinh(t / np.sqrt(n)), 0.5
    return np.arctanh(effect), (n - 3) ** -0.5, np.arctanh(t / np.sqrt(n + t**2 - 2)), 0.5


def _likelihoods(studies, model, clusters, uniforms):
    """With each draw's mu."""
    y, se, edges, unit = studies
    has_effect, has_spread, bias = model
    mu = has_effect * unit * special.ndtri(uniforms[0])
    tau = has_spread * unit * 0.15 / -np.log(uniforms[1])
    mean = mu + np.zeros((len(y), 1))
    if clusters is not None:
        mean = mean + tau * np.sqrt(uniforms[5]) * special.ndtri(uniforms[6:])[clusters]
        tau = tau * np.sqrt(1 - uniforms[5])
    sd = np.hypot(se[:, None], tau)
    if bias in ("PET", "PEESE"):
        slope = np.tan(np.pi / 2 * uniforms[2])
        mean = mean + (slope * se[:, None] if bias == "PET" else slope * 5 / unit * se[:, None] ** 2)
    densities = np.exp(-0.5 * ((y[:, None] - mean) / sd) ** 2) / sd
    if bias in SELECTIONS:
        letters = sorted(set(bias) - {"1"})
        in_order = -np.sort(-uniforms[2 : 2 + len(letters)], axis=0)
        chances = np.array([in_order[letters.index(letter)] if letter != "1" else np.ones(len(mu)) for letter in bias])
        above = special.ndtr((mean - edges[:, :, None]) / sd)
        masses = np.diff(above, axis=0, prepend=0, append=1)
        densities = densities * chances[(y < edges).sum(axis=0)] / np.einsum("bsd,bd->sd", masses, chances)
    return densities.prod(axis=0), mu


def ensemble(studies, clusters=None, points=2**12):
    """Each effect's log inclusion Bayes factor, and the averaged mean on the fitted scale, each with its error."""
    models = list(product([0, 1], [0, 1], BIASES))
    holds = np.array([[effect, spread, bias != "none"] for effect, spread, bias in models], bool)
    priors = np.array([BIASES[bias] for *_, bias in models])
    values = []
    for seed in range(REPLICATES):
        sobol = stats.qmc.Sobol(6 + (0 if clusters is None else max(clusters) + 1), seed=seed)
        uniforms = sobol.random(points).T.clip(1e-12, 1 - 1e-12)
        draws = [_likelihoods(studies, model, clusters, uniforms) for model in models]
        joint = priors * [likelihood.mean() for likelihood, _ in draws]
        mean = priors @ [(likelihood * mu).mean() for likelihood, mu in draws] / joint.sum()
        values.append([*np.log(joint @ holds / (joint @ ~holds)), mean])
    # The sd of so few replicates is rough, so the errors are a quarter wider than the plain ones.
    errors = 1.25 * np.std(values, axis=0, ddof=1) / math.sqrt(REPLICATES)
    return dict(
        zip(["effect", "heterogeneity", "bias", "mean"], zip(np.mean(values, axis=0), errors, strict=True), strict=True)
    )
