"""Right answers, computed without sdspec."""

import numpy as np
from scipy import integrate, optimize, special, stats


def log_quad(log_f, low, high, points=None):
    grid = np.linspace(max(low, -60), min(high, 60), 2001)[1:-1]
    top = np.nanmax([log_f(x) for x in grid[::10]])
    return (
        np.log(
            integrate.quad(
                lambda x: np.exp(log_f(x) - top), low, high, points=points, epsabs=0, epsrel=1e-10, limit=400
            )[0]
        )
        + top
    )


def jzs(t, n, df, r):
    """log BF10 by Rouder et al. (2009), equation 1, integrated over log g."""

    def log_f(u):
        spread = 1 + n * np.exp(u)
        return (
            -0.5 * np.log(spread)
            - (df + 1) / 2 * np.log1p(t * t / spread / df)
            + stats.invgamma.logpdf(np.exp(u), 0.5, scale=r * r / 2)
            + u
        )

    return log_quad(log_f, -30, 60, [-5, 0, 5, 15]) + (df + 1) / 2 * np.log1p(t * t / df)


def t_of(values):
    return stats.ttest_1samp(values, 0).statistic


def linear_evidence(y, design, r):
    """log BF against the intercept alone, for effects ~ N(0, g I) and g ~ InvGamma(1/2, r^2 / 2), by dense algebra."""
    return log_quad(
        lambda u: given_scales(y, [design], [np.exp(u)]) + stats.invgamma.logpdf(np.exp(u), 0.5, scale=r * r / 2) + u,
        -14,
        24,
        [-3, 0, 5],
    )


def given_scales(y, designs, scales):
    basis = np.linalg.svd(np.ones((1, len(y))))[2][1:]
    covariance = np.eye(len(basis)) + sum(g * (basis @ x) @ (basis @ x).T for x, g in zip(designs, scales, strict=True))
    z = basis @ y
    return -0.5 * np.linalg.slogdet(covariance)[1] - len(z) / 2 * np.log(z @ np.linalg.solve(covariance, z) / (z @ z))


def indicators(column):
    return (np.asarray(column)[:, None] == np.unique(column)).astype(float)


def on_grid(log_joint, start, nodes=41, reach=7):
    """The log integral by the trapezoid rule on a whitened grid. `log_joint` takes one array for each coordinate."""
    fit = optimize.minimize(
        lambda x: -log_joint(*x[:, None])[0],
        start,
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-8, "maxiter": 5000},
    )
    size, steps = len(start), 1e-3 * np.eye(len(start))

    def at(x):
        return log_joint(*x[:, None])[0]

    hessian = np.array(
        [
            [(at(fit.x + a + b) - at(fit.x + a - b) - at(fit.x - a + b) + at(fit.x - a - b)) / 4e-6 for a in steps]
            for b in steps
        ]
    )
    root = np.linalg.cholesky(np.linalg.inv(-hessian))
    line = np.linspace(-reach, reach, nodes)
    points = fit.x[:, None] + root @ np.array(np.meshgrid(*[line] * size)).reshape(size, -1)
    logs = np.concatenate([log_joint(*part) for part in np.array_split(points, 20, axis=1)])
    return special.logsumexp(logs) + size * np.log(line[1] - line[0]) + np.log(np.diag(root)).sum()


def mean_likelihood(logs):
    """The log of a mean over prior draws, and its standard error."""
    weights = np.exp(logs - logs.max())
    return np.log(weights.mean()) + logs.max(), weights.std() / weights.mean() / np.sqrt(len(weights))


def one_sample_grid(n, mean, sd, log_effect_prior, log_sigma_prior, low=-np.inf, high=np.inf):
    """log BF against delta = 0 for y ~ Normal(delta * sigma, sigma), with the prior cut to (low, high)."""
    sigma = sd * np.exp(np.linspace(-3, 6, 3001))

    def given(delta):
        squares = (n - 1) * sd**2 + n * (mean - delta * sigma) ** 2
        return special.logsumexp(-(n - 1) * np.log(sigma) - squares / (2 * sigma**2) + log_sigma_prior(sigma))

    ends = max(low, -15), min(high, 15)
    mass = integrate.quad(lambda d: np.exp(log_effect_prior(d)), low, high)[0]
    return (
        log_quad(lambda d: given(d) + log_effect_prior(d), *ends, [np.clip(mean / sd, *ends)])
        - np.log(mass)
        - given(0.0)
    )


def within_two_by_two(cells):
    """Log evidence by (A, B, A:B) present, for (participant, A, B) data with JASP's random slopes, by plain sums.

    Each orthonormal contrast of a participant's four cells is normal, with a variance of its own given sigma.
    """
    count, log_sigma = len(cells), np.linspace(-4, 3, 141)[:, None, None] + np.log(cells.std())
    fixed, random = np.arange(-8, 22, 0.3), np.arange(-7, 14, 0.15)[:, None]

    def prior(t, r, step):
        return stats.invgamma.logpdf(np.exp(t), 0.5, scale=r * r / 2) + t + np.log(step)

    def stratum(signs, size, present):
        scores = cells.reshape(count, 4) @ np.array(signs) / 2
        own, weights = (1 + size * np.exp(random), prior(random, 1, 0.15)) if size > 1 else (np.ones((1, 1)), 0)
        logs = weights - (count - 1) / 2 * np.log(own) - count * scores.var() / own * np.exp(-2 * log_sigma) / 2
        if size < 4:
            mean = own + count * size * np.exp(fixed) if present else own
            logs = logs - np.log(mean) / 2 - count * scores.mean() ** 2 / mean * np.exp(-2 * log_sigma) / 2
            logs = logs + (prior(fixed, 0.5, 0.3) if present else 0)
        return special.logsumexp(logs, axis=(1, 2))

    rest = stratum([1, 1, 1, 1], 4, present=False) - (4 * count - 1) * log_sigma.ravel()
    terms = ([1, 1, -1, -1], 2), ([1, -1, 1, -1], 2), ([1, -1, -1, 1], 1)
    parts = [[stratum(*term, present) for present in (0, 1)] for term in terms]
    models = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0), (1, 1, 1)]
    return {own: special.logsumexp(rest + sum(p[i] for p, i in zip(parts, own, strict=True))) for own in models}
