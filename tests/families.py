"""One model of each family, with its Bayes factor from scipy's densities and quadrature."""

import functools

import numpy as np
from references import log_quad, on_grid
from scipy import integrate, special, stats

_rng = np.random.default_rng(5)
X = _rng.normal(size=30)
TABLE = {
    "x": X,
    "binary": (_rng.random(30) < special.expit(X)) * 1.0,
    "count": _rng.poisson(np.exp(1 + 0.3 * X)) * 1.0,
    "y": 0.4 * X + _rng.standard_t(4, 30),
    "time": np.exp(0.4 * X + _rng.normal(size=30)),
    "cut": (_rng.random(30) < 0.3) * 1.0,
    "se": _rng.uniform(0.5, 1.5, 30),
    "spread": _rng.poisson(np.exp(1 + 0.3 * X) * _rng.exponential(size=30)) * 1.0,
}
T = {name: column[:, None] for name, column in TABLE.items()}


def _censored(law):
    return np.where(T["cut"], law.logsf(T["time"]), law.logpdf(T["time"]))


LIKELIHOODS = {
    "probit": ("binary ~ Bernoulli(Phi(eta))", lambda eta, s: stats.norm.logcdf((2 * T["binary"] - 1) * eta)),
    "logistic": (
        "binary ~ Bernoulli(logistic(eta))",
        lambda eta, s: stats.bernoulli.logpmf(T["binary"], special.expit(eta)),
    ),
    "poisson": ("count ~ Poisson(exp(eta))", lambda eta, s: stats.poisson.logpmf(T["count"], np.exp(eta))),
    "negative binomial": (
        "spread ~ NegBinomial(exp(eta), s)",
        lambda eta, s: stats.nbinom.logpmf(T["spread"], s, s / (s + np.exp(eta))),
    ),
    "student": ("y ~ StudentT(4, eta, s)", lambda eta, s: stats.t.logpdf(T["y"], 4, eta, s)),
    "log-normal": (
        "time ~ LogNormal(eta, s, censored=cut)",
        lambda eta, s: _censored(stats.lognorm(s, 0, np.exp(eta))),
    ),
    "weibull": (
        "time ~ Weibull(s, exp(eta), censored=cut)",
        lambda eta, s: _censored(stats.weibull_min(s, 0, np.exp(eta))),
    ),
    "exponential": (
        "time ~ Exponential(exp(-eta), censored=cut)",
        lambda eta, s: _censored(stats.expon(0, np.exp(eta))),
    ),
    "fixed meta-regression": ("y ~ Normal(eta, se)", lambda eta, s: stats.norm.logpdf(T["y"], eta, T["se"])),
    "random meta-regression": (
        "y ~ Normal(eta, sqrt(se^2 + s^2))",
        lambda eta, s: stats.norm.logpdf(T["y"], eta, np.hypot(T["se"], s)),
    ),
}


def _correlation():
    """The exact likelihood of rho under these priors is a hypergeometric function of r."""
    r = np.corrcoef(X, TABLE["y"])[0, 1]

    def log_f(rho):
        ratio = special.hyp2f1(0.5, 0.5, 29.5, (1 + rho * r) / 2) / special.hyp2f1(0.5, 0.5, 29.5, 0.5)
        return 14.5 * np.log1p(-(rho**2)) - 28.5 * np.log1p(-rho * r) + np.log(ratio)

    return log_quad(log_f, -1, 1) - np.log(2)


def _order(first, second):
    """Twice the probability that the first of two independent posteriors is the larger."""
    return np.log(2 * integrate.quad(lambda p: first.pdf(p) * second.cdf(p), 0, 1, epsabs=1e-12)[0])


_COUNTS = {"data": {"values": {"k": [9, 4], "rest": [9, 4, 7], "g": ["a", "b"], "kind": ["a", "b", "c"]}}}
_ORDER = {"H0": "unconstrained", "H1": "p[a] > p[b]"}
OTHERS = {
    "correlation": (
        {
            "likelihood": "x, y ~ BivariateNormal(m1, m2, s1, s2, rho)",
            "focal": "rho ~ StretchedBeta(1)",
            "nuisance": ["m1, m2 ~ Flat()", "s1, s2 ~ Jeffreys()"],
            "hypotheses": {"H0": "rho = 0", "H1": "unconstrained"},
        },
        _correlation,
    ),
    "rates in order": (
        {**_COUNTS, "likelihood": "k ~ Binomial(15, p[g])", "focal": "p[g] ~ Beta(1, 1)", "hypotheses": _ORDER},
        lambda: _order(stats.beta(10, 7), stats.beta(5, 12)),
    ),
    "multinomial order": (
        {
            **_COUNTS,
            "likelihood": "rest ~ Multinomial(p[kind])",
            "focal": "p[kind] ~ Dirichlet(1)",
            "hypotheses": _ORDER,
        },
        lambda: np.log(2 * stats.beta.sf(0.5, 10, 5)),
    ),
}
MODELS = [*LIKELIHOODS, *OTHERS]


def table_for(name):
    return None if "data" in spec_of(name) else TABLE


def _has_scale(name):
    return any(part in LIKELIHOODS[name][0] for part in (" s)", " s,", "(s,", " s^"))


def spec_of(name):
    if name in OTHERS:
        return OTHERS[name][0]
    return {
        "likelihood": ["eta = alpha + beta * x", LIKELIHOODS[name][0]],
        "focal": "beta ~ Normal(0, 1)",
        "nuisance": ["alpha ~ Normal(0, 2)", *["s ~ LogNormal(0, 0.5)"] * _has_scale(name)],
        "hypotheses": {"H0": "beta = 0", "H1": "unconstrained"},
    }


@functools.cache
def right(name):
    if name in OTHERS:
        return OTHERS[name][1]()

    def joint(alpha, log_s, beta=None):
        slope, prior = (0, 0) if beta is None else (beta, stats.norm.logpdf(beta))
        rows = LIKELIHOODS[name][1](alpha + slope * T["x"], np.exp(log_s))
        return rows.sum(axis=0) + stats.norm.logpdf(alpha, 0, 2) + stats.norm.logpdf(log_s, 0, 0.5) + prior

    return on_grid(joint, np.zeros(3), 33, 11) - on_grid(joint, np.zeros(2), 33, 11)
