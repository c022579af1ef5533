"""All subsets of a regression under one g. A model's evidence then depends only on its size k and its R^2:

    m = integral of (1 + g)^((df - k) / 2) (1 + g (1 - R^2))^(-df / 2) p(g) dg      (Liang et al., 2008).

Each R^2 comes from that of the model with one predictor fewer, by one step of elimination.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdspec import limits
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.model_sets.evidence import DRAWS
from sdspec.inference.model_sets.linear_form import LinearForm, PriorBlock
from sdspec.inference.model_sets.roster import Roster
from sdspec.maths.arrays import Array, log_sum
from sdspec.maths.sampling.weights import even_shares, resample
from sdspec.maths.special.interpolation import interpolate

_STEP, _BELOW, _ABOVE = 0.1, 5.0, 45.0
"""Of the trapezoid rule in log g, and its reach on each side of where the prior and the data put g."""
_DIRECT_MODELS = 1000
_DEGREES = (32, 128)
_SERIES_ERROR = 1e-7
_EPSILON = 1e-15
_MOST_CONDITION = 1e8
_LEAST_UNEXPLAINED = 1e-7


def _terms(prior: PriorBlock, df: int, size: Array | int, unexplained: Array) -> tuple[Array, Array]:
    """The nodes in log g, and the log of each one's term as (model, node)."""
    centre = np.log(prior.scale)
    reach = max(centre, np.log(df / unexplained.min())) + _ABOVE
    t = np.arange(min(centre, 0) - _BELOW, reach, _STEP) if prior.shape else np.array([centre])
    weights = prior.log_prior(t) + np.log(_STEP) if prior.shape else 0
    half_df_left = (df - np.asarray(size)[..., None]) / 2
    fit = half_df_left * np.logaddexp(0, t) - df / 2 * np.log1p(np.exp(t) * unexplained[:, None])
    return t, fit + weights


def log_bayes_factors(prior: PriorBlock, df: int, size: int, unexplained: Array) -> tuple[Array, float]:
    """Against the null, for models of one size; and a bound on the error, from the rule at twice the step."""

    def direct(some: Array) -> tuple[Array, float]:
        terms = _terms(prior, df, size, some)[1]
        logs = log_sum(terms, axis=1)
        coarse = log_sum(terms[:, ::2], axis=1) + (np.log(2) if prior.shape else 0)
        return logs, float(np.abs(logs - coarse).max() + 1e-9)

    x = np.log(unexplained)
    if len(x) > _DIRECT_MODELS and np.ptp(x) > 1e-6:
        # The log evidence is smooth in log(1 - R^2). The series is checked on models that it was not fitted to.
        series = interpolate(lambda at: direct(np.exp(at))[0], x.min(), x.max(), _SERIES_ERROR / 10, *_DEGREES)
        if series:
            others = np.linspace(x.min(), x.max(), 2 * len(series.coefficients))
            checked, error = direct(np.exp(others))
            miss = float(np.abs(series(others) - checked).max())
            if miss < _SERIES_ERROR:
                return series(x), error + 2 * miss
    parts = [direct(part) for part in np.array_split(unexplained, 1 + len(x) // _DIRECT_MODELS)]
    return np.concatenate([logs for logs, _ in parts]), max(error for _, error in parts)


def as_regression(form: LinearForm, parameters: Sequence[str]) -> tuple[PriorBlock, Array, Array] | None:
    """Where the form is a g-prior on the parameters: that prior, their W'W in units of 1, and those units."""
    if len(form.blocks) != 1 or form.blocks[0].local or 2 ** len(parameters) > limits.MODELS:
        return None
    block = form.blocks[0]
    columns = [*block.columns, -1]
    table = np.vstack([form.maps[name][1] for name in parameters])
    gram = form.gram[np.ix_(columns, columns)]
    if table.shape != (len(parameters), len(block.columns)) or len(table) != len(table.T) or not gram[0, 0] > 0:
        return None
    if np.abs(gram[:-1, :-1] / gram[0, 0] - np.eye(len(table))).max() > 1e-9:
        return None
    change = np.eye(len(gram))
    change[:-1, :-1] = np.linalg.inv(table)
    plain = change.T @ gram @ change
    units = np.sqrt(np.diag(plain))
    plain = plain / np.outer(units, units)
    if np.linalg.cond(plain[:-1, :-1]) > _MOST_CONDITION or np.linalg.eigvalsh(plain)[0] < _LEAST_UNEXPLAINED:
        return None
    return replace(block, scale=block.scale * gram[0, 0]), plain, units


class Subsets:
    def __init__(self, form: LinearForm, roster: Roster, prior: PriorBlock, gram: Array, units: Array) -> None:
        self.form = form
        self.roster = roster
        self.prior = prior
        self.gram = gram
        self.units = units
        masks = np.zeros(len(roster.present), np.int64)
        for i, column in enumerate(roster.present.T):
            masks |= column.astype(np.int64) << i
        self.unexplained = _unexplained(gram)[masks]
        self.sizes = roster.present.sum(axis=1)
        # Elimination loses digits in proportion to the condition number, and the exponent df / 2 multiplies the loss.
        rounding = _EPSILON * np.linalg.cond(gram) * form.df
        self.logs = np.zeros(len(masks))
        self.error = float(rounding)
        for size in np.unique(self.sizes[self.sizes > 0]):
            of_size = self.sizes == size
            self.logs[of_size], error = log_bayes_factors(prior, form.df, size, self.unexplained[of_size])
            self.error = max(self.error, error + rounding)

    def uncertainty(self, slopes: Array) -> Estimate:
        return Estimate(0.0, 2 * self.error)

    def errors_against(self, reference: int) -> Array:
        return 2 * self.error * (np.arange(len(self.logs)) != reference)

    def draw(self, shares: Array, names: Sequence[str], rng: np.random.Generator) -> dict[str, Array]:
        """With s = g / (1 + g): sigma^2 = (1 - s R^2) / chi^2, and the slopes are N(s estimate, s sigma^2 (X'X)^-1)."""
        models = resample(shares, even_shares(DRAWS, rng.random()))
        distinct, which = np.unique(models, return_inverse=True)
        t, terms = _terms(self.prior, self.form.df, self.sizes[distinct], self.unexplained[distinct])
        cumulative = np.cumsum(np.exp(terms - terms.max(axis=1, keepdims=True)), axis=1)[which]
        log_g = t[(cumulative < rng.random((DRAWS, 1)) * cumulative[:, -1:]).sum(axis=1)]
        shrinkage = 1 / (1 + np.exp(-log_g))
        sd = np.sqrt((1 - shrinkage * (1 - self.unexplained[distinct][which])) / rng.chisquare(self.form.df, DRAWS))
        held = self.roster.present[distinct]
        grams = np.where(held[:, :, None] & held[:, None], self.gram[:-1, :-1], np.eye(held.shape[1]))
        covariances = np.linalg.inv(grams)
        estimates = (covariances @ (held * self.gram[-1, :-1])[..., None])[which, :, 0]
        noise = (np.linalg.cholesky(covariances)[which] @ rng.standard_normal((DRAWS, held.shape[1], 1)))[..., 0]
        slopes = (
            held[which]
            * (estimates * (shrinkage / sd)[:, None] + np.sqrt(shrinkage)[:, None] * noise)
            / self.units[:-1]
        )
        drawn = {name: slopes[None, :, self.roster.parameters.index(name)] for name in names}
        return drawn | {self.form.sigma: sd[None] * self.units[-1]}


def _unexplained(gram: Array) -> Array:
    """1 - R^2 of every subset, at the position whose binary digits say which predictors it holds."""
    stack = gram[None]
    while stack.shape[1] > 1:
        without = stack[:, 1:, 1:]
        stack = np.concatenate([without, without - stack[:, 1:, :1] * stack[:, :1, 1:] / stack[:, :1, :1]])
    return stack[:, 0, 0]
