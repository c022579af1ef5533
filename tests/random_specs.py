"""Small random specs over every law, kind of prior and type of hypothesis, each with its value by brute force.

A parameter's coordinate t is itself, its log or its logit. Priors are written here as densities of t, so that a
vague one keeps all its mass.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import brute_force
import numpy as np
from scipy import integrate, interpolate, special, stats
from support import spec_text

import sdspec

INF = np.inf
USABLE = 0.05
"""The largest error of a reference that is checked against."""
TO_VALUE = {
    "real": lambda t: t,
    "positive": lambda t: np.exp(np.clip(t, -300, 300)),
    "unit": lambda t: special.expit(np.clip(t, -300, 300)),
    "correlation": lambda t: np.tanh(np.clip(t, -36, 36) / 2),
}
TO_COORDINATE = {
    "real": lambda x: x,
    "positive": np.log,
    "unit": special.logit,
    "correlation": lambda x: 2 * np.arctanh(x),
}
LOG_SLOPE = {
    "real": lambda t: 0 * t,
    "positive": lambda t: t,
    "unit": lambda t: special.log_expit(t) + special.log_expit(-t),
    "correlation": lambda t: special.log_expit(t) + special.log_expit(-t) + np.log(2),
}


def bivariate(y, s1, rho):
    z = y[..., 0] / s1
    return stats.norm.logpdf(y[..., 0], 0, s1) + stats.norm.logpdf(y[..., 1], rho * z, np.sqrt((1 - rho) * (1 + rho)))


def negative_binomial(mean, size):
    size = np.minimum(size, 1e8)
    return stats.nbinom(size, size / (size + mean))


class SampleCorrelation:
    """Hotelling's form of the density."""

    def __init__(self, n, rho):
        self.n, self.rho = n, rho

    def logpdf(self, r):
        n, rho = self.n, self.rho
        front = np.log(n - 2) + special.gammaln(n - 1) - special.gammaln(n - 0.5) - np.log(2 * np.pi) / 2
        powers = (n - 1) / 2 * np.log1p(-(rho**2)) + (n - 4) / 2 * np.log1p(-(r**2)) - (n - 1.5) * np.log1p(-rho * r)
        return front + powers + np.log(special.hyp2f1(0.5, 0.5, n - 0.5, (1 + rho * r) / 2))

    def rvs(self, size, random_state):
        pairs = random_state.multivariate_normal([0, 0], [[1, self.rho], [self.rho, 1]], (size, self.n))
        return np.array([np.corrcoef(own.T)[0, 1] for own in pairs])


def ex_gaussian(mu, sigma, tau):
    # Past these ratios scipy's density is only rounding, while the law no longer changes.
    sigma, tau = np.maximum(sigma, tau * 1e-8), np.maximum(tau, sigma * 1e-4)
    return stats.exponnorm(tau / sigma, mu, sigma)


# Each law's arguments by kind, which of them a predictor goes into, and the same law in scipy.
LAWS = {
    "Normal": (["real", "positive"], 0, stats.norm),
    "StudentT": (["positive", "real", "positive"], 1, lambda df, m, s: stats.t(np.minimum(df, 1e12), m, s)),
    "Cauchy": (["real", "positive"], 0, stats.cauchy),
    "Laplace": (["real", "positive"], 0, stats.laplace),
    "Logistic": (["real", "positive"], 0, stats.logistic),
    "NoncentralT": (["fixed", "real"], 1, lambda df, ncp: stats.nct(df, np.where(np.abs(ncp) < 36, ncp, np.nan))),
    "HalfNormal": (["positive"], 0, lambda s: stats.halfnorm(0, s)),
    "HalfCauchy": (["positive"], 0, lambda s: stats.halfcauchy(0, s)),
    "Exponential": (["positive"], 0, lambda rate: stats.expon(0, 1 / rate)),
    "Gamma": (["positive", "positive"], 1, lambda a, rate: stats.gamma(a, 0, 1 / rate)),
    "InvGamma": (["positive", "positive"], 1, lambda a, s: stats.invgamma(a, 0, s)),
    "LogNormal": (["real", "positive"], 0, lambda m, s: stats.lognorm(s, 0, np.exp(m))),
    "Weibull": (["positive", "positive"], 1, lambda k, s: stats.weibull_min(k, 0, s)),
    "ExGaussian": (["real", "positive", "positive"], 0, ex_gaussian),
    "F": (["fixed", "fixed", "positive"], 2, lambda df1, df2, scale: stats.f(df1, df2, 0, scale)),
    "Uniform": (["zero", "positive"], 1, lambda low, high: stats.uniform(low, high - low)),
    "Beta": (["positive", "positive"], 0, stats.beta),
    "StretchedBeta": (["positive"], 0, lambda kappa: stats.beta(1 / kappa, 1 / kappa, -1, 2)),
    "Bernoulli": (["unit"], 0, stats.bernoulli),
    "Binomial": (["trials", "unit"], 1, stats.binom),
    "Poisson": (["positive"], 0, stats.poisson),
    "NegBinomial": (["positive", "positive"], 0, negative_binomial),
}
DISCRETE = ("Bernoulli", "Binomial", "Poisson", "NegBinomial")
OTHER_LAWS = {"Flat", "Jeffreys", "MvCauchy", "Contrasts", "GPrior", "ZellnerSiow"}
OTHER_LAWS |= {"Mixture", "Point", "OrderedLogistic", "OrderedProbit", "Cutpoints", "Categorical", "SampleCorrelation"}
OTHER_LAWS |= {"RankSum", "SignedRank", "FixedMargins", "EffectGivenT", "CorrelationGivenR"}
OTHER_LAWS |= {"BivariateNormal", "MvNormal", "LKJ", "Dirichlet", "Multinomial"}
FUNCTIONS = {"exp": np.exp, "logistic": special.expit, "Phi": special.ndtr, "sqrt": np.sqrt}


@dataclass
class Prior:
    text: str
    kind: str
    log_density: Callable
    """Of the coordinate, up to a constant."""
    centre: tuple[float, float] = (0.0, 1.0)
    lower: float = -INF
    upper: float = INF
    proper: bool = True
    vague: bool = False
    tie: Callable | None = None
    """The log density of two such parameters that are set equal, where it is not the product of their own."""


def pick(rng, *options):
    return options[rng.integers(len(options))]


def short(value):
    return float(f"{value:.3g}")


def typical(rng, kind):
    if kind in ("fixed", "trials", "zero"):
        return {"fixed": 12, "trials": pick(rng, 5, 20, 150), "zero": 0}[kind]
    return short(TO_VALUE[kind](rng.normal(0.5 * (kind == "positive"), 1.5 if kind == "unit" else 0.7)))


def from_scipy(text, kind, law, **more):
    def log_density(t):
        inside = np.abs(t) < 300 if kind != "real" else True
        return np.where(inside, law.logpdf(TO_VALUE[kind](t)) + LOG_SLOPE[kind](t), -INF)

    with np.errstate(all="ignore"):
        low, high = TO_COORDINATE[kind](law.ppf([0.25, 0.75]))
    return Prior(text, kind, log_density, ((low + high) / 2, (high - low) / 2), **more)


def any_prior(rng, kind, truth, *, may_be_improper=False):
    """Ordinary, vague, or narrow and at odds with the truth; sometimes truncated."""
    style = pick(rng, "ordinary", "ordinary", "vague", "conflict")
    shape = pick(rng, 0.001, 0.01, 0.1) if style == "vague" else pick(rng, 0.5, 1, 2, 5)
    if may_be_improper and kind in ("real", "positive") and rng.random() < 0.25:
        return Prior("Flat()" if kind == "real" else "Jeffreys()", kind, lambda t: 0 * t, proper=False)
    if kind == "real":
        scale = {"ordinary": pick(rng, 0.5, 1, 2), "vague": pick(rng, 30, 1000), "conflict": pick(rng, 0.05, 0.2)}[
            style
        ]
        centre, df = short(truth + pick(rng, -30, -6, 3, 12)) if style == "conflict" else 0, pick(rng, 3, 8, 30)
        name = pick(rng, "Normal", "Cauchy", "StudentT", "StudentT", "Laplace", "Logistic", "Uniform")
        numbers = {"StudentT": (df, centre, scale), "Uniform": (centre - 3 * scale, centre + 3 * scale)}
        numbers = numbers.get(name, (centre, scale))
    elif kind == "positive":
        size = pick(rng, 0.02, 40) if style == "conflict" else pick(rng, 0.5, 1, 3)
        name = pick(
            rng,
            "Gamma",
            "InvGamma",
            "LogNormal",
            *["HalfNormal", "HalfCauchy", "Exponential", "Weibull"] * (style != "vague"),
        )
        if name in ("Gamma", "InvGamma"):
            shape, sign = (shape * 6 if style == "conflict" else shape), 1 if name == "Gamma" else -1
            rate = shape if style == "vague" else short(shape / size**sign)
            centre = (sign * np.log(shape / rate), min(2.0, shape**-0.5))
            prior = Prior(
                f"{name}({shape}, {rate})", kind, lambda t: shape * sign * t - rate * np.exp(sign * t), centre
            )
            return truncated(rng, replace(prior, vague=shape <= 0.5), truth)
        if name == "LogNormal":
            mean, sd = short(np.log(size)), {"ordinary": 1, "vague": pick(rng, 10, 300), "conflict": 0.3}[style]
            prior = Prior(f"LogNormal({mean}, {sd})", kind, stats.norm(mean, sd).logpdf, (mean, sd), vague=sd > 1)
            return truncated(rng, prior, truth)
        numbers = (2, size) if name == "Weibull" else (size,)
    else:
        a, b = (pick(rng, (2, 40), (40, 2))) if style == "conflict" and kind == "unit" else (shape, shape)
        text = f"Beta({a}, {b})" if kind == "unit" else f"StretchedBeta({1 / a})"
        prior = Prior(text, kind, lambda t: a * special.log_expit(t) + b * special.log_expit(-t), (np.log(a / b), 1))
        return truncated(rng, replace(prior, vague=a <= 0.5), truth)
    prior = from_scipy(f"{name}({', '.join(map(str, numbers))})", kind, LAWS[name][2](*numbers))
    if name in ("Cauchy", "StudentT"):
        # Given their hidden scales the precisions add, and two gammas add up to one of twice the shape.
        prior = replace(prior, tie=stats.t(2 * df if name == "StudentT" else 2, centre, scale / 2**0.5).logpdf)
    return replace(prior, lower=numbers[0], upper=numbers[1]) if name == "Uniform" else truncated(rng, prior, truth)


def truncated(rng, prior, truth):
    if rng.random() > 0.2:
        return prior
    side, sign = pick(rng, ("lower", -1), ("upper", 1))
    bound = short(TO_VALUE[prior.kind](TO_COORDINATE[prior.kind](truth) + sign * rng.uniform(-0.3, 1.5)))
    return replace(
        prior, text=f"{prior.text[:-1]}, {side}={bound})", tie=None, **{side: TO_COORDINATE[prior.kind](bound)}
    )


def slope_prior(rng, truth, x):
    """The joint priors, each of which is a Cauchy or a normal for one slope."""
    name, r = pick(rng, *[None] * 8, "MvCauchy", "Contrasts", "GPrior", "ZellnerSiow"), 0.5
    if name is None:
        return any_prior(rng, "real", truth)
    scales = {"MvCauchy": r, "Contrasts": r / 2**0.5, "GPrior": (r / (x @ x)) ** 0.5, "ZellnerSiow": r / x.std()}
    text = f"{name}({r}, [x])" if name in ("GPrior", "ZellnerSiow") else f"{name}({r})"
    return from_scipy(text, "real", (stats.norm if name == "GPrior" else stats.cauchy)(0, scales[name]))


@dataclass
class Model:
    """Its first parameter, b, is focal. The second, a, is focal too if the two are `alike`."""

    likelihood: list[str]
    values: dict
    priors: dict[str, Prior]
    truth: dict[str, float]
    log_likelihood: Callable
    alike: bool = False
    cuts: dict = field(default_factory=dict)
    more: list[str] = field(default_factory=list)
    at_an_edge: bool = False
    narrow: bool = False
    """Whether the reference holds only near the truth."""


def formulas(rng, name, x):
    """A law's arguments as text, and the parameters in them with their true values and priors."""
    kinds, main, _ = LAWS[name]
    arguments, kind = [str(typical(rng, kind)) for kind in kinds], kinds[main]
    others = [i for i, own in enumerate(kinds) if i != main and own in TO_VALUE]
    forms = ["alone", "groups", "trend", "year", "step", *["two"] * 3 * bool(others)]
    form = pick(rng, *forms, *["scaled"] * 2 * (kind == "real" and bool(others)), *["edge"] * 2 * (kind != "real"))
    link = {"real": "{}", "positive": "exp({})", "unit": pick(rng, "logistic({})", "Phi({})")}[kind]
    wanted = {"b": kind, "a": kind}
    if form == "alone":
        arguments[main], wanted = "b", {"b": kind}
    elif form == "two":
        other = pick(rng, *others)
        first, second = pick(rng, (main, other), (other, main))
        arguments[first], arguments[second], wanted = "b", "a", {"b": kinds[first], "a": kinds[second]}
    elif form == "scaled":
        arguments[main], arguments[-1], wanted = "b * a", "a", {"b": "real", "a": "positive"}
        arguments[main] = "b" if name == "NoncentralT" else arguments[main]
    elif form in ("trend", "year"):
        arguments[main], wanted = link.format("a + b * x"), {"b": "real", "a": "real"}
    elif form == "step":
        arguments[main], wanted = link.format("0.3 + b * (x > a)"), {"b": "real", "a": "real"}
    elif form == "edge":
        arguments[main], wanted = "b", {"b": "real"}
    else:
        arguments[main] = "b"
    truth = {key: typical(rng, own) for key, own in wanted.items()}
    priors = {
        key: any_prior(rng, own, truth[key], may_be_improper=key == "a" and form != "groups")
        for key, own in wanted.items()
    }
    if form == "trend":
        priors["b"] = slope_prior(rng, truth["b"], x)
    elif form == "year":
        priors["a"] = Prior("Flat()", "real", lambda t: 0 * t, proper=False)
    elif form == "step":
        priors["a"] = replace(from_scipy("Uniform(-2, 2)", "real", stats.uniform(-2, 4)), lower=-2, upper=2)
    elif form == "groups" and rng.random() < 0.7:
        priors["a"] = priors["b"]
    elif form == "edge":
        truth["b"], (mean, sd) = pick(rng, 0.003, 0.05, 0.3), pick(rng, (0.2, 0.05), (0.4, 0.1))
        priors["b"] = from_scipy(f"Normal({mean}, {sd})", "real", stats.norm(mean, sd))
    return form, arguments, truth, priors


def one_law(rng, name):
    count = pick(rng, 1, 4, 10, 16) if name in DISCRETE else pick(rng, 4, 10, 16)
    x = np.round(rng.normal(size=max(count := 3 if name == "NoncentralT" else count, 3)), 2)
    form, arguments, truth, priors = formulas(rng, name, x)
    x = x if form in ("trend", "year", "step") else x[:count]
    outcomes = {"y": "b", "z": "a"} if form == "groups" else {"y": "b"}

    def law(outcome, **values):
        names = {**FUNCTIONS, "x": x, **values, "b": values[outcomes[outcome]]}
        return LAWS[name][2](*(eval(argument, names) for argument in arguments))

    data = {own: np.array([short(v) for v in law(own, **truth).rvs(len(x), random_state=rng)]) for own in outcomes}
    if name in ("Beta", "StretchedBeta"):
        data = {own: np.clip(column, 0.001 if name == "Beta" else -0.999, 0.999) for own, column in data.items()}
    censored = rng.random(len(x)) < (0.4 if name not in (*DISCRETE, "NoncentralT") and rng.random() < 0.3 else 0)

    def log_likelihood(**values):
        total = 0
        for outcome, column in data.items():
            own = law(outcome, **{key: np.asarray(value)[..., None] for key, value in values.items()})
            rows = own.logpmf(column) if name in DISCRETE else own.logpdf(column)
            if censored.any():
                # Where scipy has no formula for it, its logsf looks for the median first, which takes minutes.
                tails = own.logsf(column) if "_logsf" in vars(type(own.dist)) else np.log(own.sf(column))
                rows = np.where(censored, tails, rows)
            total = total + rows.sum(axis=-1)
        return total

    call = f"{name}({', '.join(arguments)}{', censored=c' * censored.any().item()})"
    likelihood = [f"y ~ {call}", *[f"z ~ {call.replace('(b', '(a').replace(' b', ' a')}"] * (form == "groups")]
    if priors["b"].text.startswith("Contrasts"):
        likelihood = [likelihood[0].replace("b * x", "(b - b2) / 2 * x")]
    # A flat intercept absorbs any shift of the predictor, so the reference need not know of it.
    values = {**data, "x": x + 2017 * (form == "year"), "c": censored * 1}
    cuts = {"a": x} if form == "step" else {"b": [0]} if form == "edge" else {}
    if name == "Uniform" and form in ("alone", "groups", "edge"):
        cuts = {key: TO_COORDINATE[priors[key].kind](np.hstack([*data.values()])) for key in priors}
    return Model(likelihood, values, priors, truth, log_likelihood, form == "groups", cuts, at_an_edge=form == "edge")


def correlation(rng):
    truth = {"b": typical(rng, "correlation"), "a": typical(rng, "positive")}
    z = rng.normal(size=(pick(rng, 3, 15), 2))
    pairs = np.round(np.column_stack([truth["a"] * z[:, 0], z @ [truth["b"], (1 - truth["b"] ** 2) ** 0.5]]), 3)
    priors = {
        "b": any_prior(rng, "correlation", truth["b"]),
        "a": any_prior(rng, "positive", truth["a"], may_be_improper=True),
    }
    call = pick(rng, "BivariateNormal(0, 0, a, 1, b)", "MvNormal(0, [a, 1], b)")
    if rng.random() < 0.3:
        eta = pick(rng, 0.5, 1, 4)
        priors["b"] = from_scipy(f"LKJ({eta})", "correlation", stats.beta(eta, eta, -1, 2))
    return Model(
        [f"y, z ~ {call}"],
        {"y": pairs[:, 0], "z": pairs[:, 1]},
        priors,
        truth,
        lambda b, a: bivariate(pairs, np.asarray(a)[..., None], np.asarray(b)[..., None]).sum(axis=-1),
    )


def model_of(rng, likelihood, values, kinds, log_rows, **more):
    truth = {key: typical(rng, kind) for key, kind in kinds.items()}
    priors = {key: any_prior(rng, kind, truth[key]) for key, kind in kinds.items()}
    return Model(
        [likelihood],
        values,
        priors,
        truth,
        lambda **at: log_rows(**{key: np.asarray(own)[..., None] for key, own in at.items()}).sum(axis=-1),
        **more,
    )


def recorded(rng):
    """A law whose values are truncated, censored, known only by an interval, or shifted."""
    name = pick(
        rng, "Normal", "Logistic", "Exponential", "Weibull", "LogNormal", "Gamma", "Poisson", "Binomial", "NegBinomial"
    )
    (kinds, main, law), step = LAWS[name], 1 * (name in DISCRETE)
    arguments = [typical(rng, kind) for kind in kinds]
    y = np.sort([short(own) for own in law(*arguments).rvs(8, random_state=rng)])
    gap = max(short(np.ptp(y) / 3), 0.1) if not step else 1
    option = pick(rng, "lower", "upper", "up_to", "censored", *["shift"] * (name in ("Weibull", "LogNormal", "Gamma")))
    lowest, highest = y[0] - gap * (1 - step) / 2, y[-1] + gap
    lowest = max(lowest, y[0] / 2) if kinds[main] == "positive" or name == "LogNormal" else lowest
    text = {"lower": lowest, "upper": highest, "up_to": f"y + {gap}", "censored": f"y > {y[4]}", "shift": y[0] / 2}[
        option
    ]

    def log_rows(b):
        own = law(*arguments[:main], b, *arguments[main + 1 :])
        exact = own.logpmf(y) if step else own.logpdf(y - (option == "shift") * y[0] / 2)
        if option in ("lower", "upper"):
            mass = own.sf(lowest - step) if option == "lower" else own.cdf(highest)
            return np.where(mass > 1e-290, exact - np.log(mass), np.nan)
        between = np.maximum(own.cdf(y + gap) - own.cdf(y - step), own.sf(y - step) - own.sf(y + gap))
        return {"up_to": np.log(between), "censored": np.where(y > y[4], np.log(own.sf(y - step)), exact)}.get(
            option, exact
        )

    call = ", ".join(map(str, [*arguments[:main], "b", *arguments[main + 1 :], f"{option}={text}"]))
    model = model_of(rng, f"y ~ {name}({call})", {"y": y}, {"b": kinds[main]}, log_rows)
    if option in ("lower", "upper"):
        # A truncated likelihood levels off where scipy's tails underflow, so the prior must keep it from there.
        centre, kind = TO_COORDINATE[kinds[main]](arguments[main]), kinds[main]
        low, high = (short(TO_VALUE[kind](centre + side)) for side in (-1.5, 1.5))
        prior = from_scipy(f"Uniform({low}, {high})", kind, stats.uniform(low, high - low))
        model.priors["b"] = replace(prior, lower=TO_COORDINATE[kind](low), upper=TO_COORDINATE[kind](high))
        model.truth["b"], model.narrow = arguments[main], True
    return model


def mixture(rng):
    if rng.random() < 0.5:
        y = rng.poisson(3, 12) * (rng.random(12) < 0.7)
        return model_of(
            rng,
            "y ~ Mixture([b, 1 - b], [Point(0), Poisson(a)])",
            {"y": y},
            {"b": "unit", "a": "positive"},
            lambda b, a: np.log(b * (y == 0) + (1 - b) * stats.poisson.pmf(y, a)),
        )
    y = np.round(rng.normal(2 * rng.choice([-1, 1], 12)), 2)
    return model_of(
        rng,
        "y ~ Mixture([0.4, 0.6], [Normal(b, 1), Laplace(a, 1)])",
        {"y": y},
        {"b": "real", "a": "real"},
        lambda b, a: np.logaddexp(np.log(0.4) + stats.norm.logpdf(y, b), np.log(0.6) + stats.laplace.logpdf(y, a)),
    )


def levelled(rng):
    y, x, kind = np.append([0, 1, 2], rng.integers(3, size=7)), np.round(rng.normal(size=10), 2), rng.integers(4)
    if kind == 0:
        text, r = "y ~ SampleCorrelation(12, b)", np.round(SampleCorrelation(12, 0.4).rvs(3, rng), 3)
        return model_of(rng, text, {"y": r}, {"b": "correlation"}, lambda b: SampleCorrelation(12, b).logpdf(r))
    if kind == 1:
        text = "y ~ Categorical([b * a, b * (1 - a), 1 - b])"
        return model_of(
            rng,
            text,
            {"y": y},
            {"b": "unit", "a": "unit"},
            lambda b, a: np.log(np.where(y == 2, 1 - b, b * np.where(y == 0, a, 1 - a))),
        )
    name, law = pick(rng, ("OrderedLogistic", stats.logistic), ("OrderedProbit", stats.norm))
    if kind == 2:
        low, high = np.array([-INF, -0.5, 1, INF])[[y, y + 1]]
        text = f"y ~ {name}(b * x, [-0.5, 1])"
        return model_of(
            rng,
            text,
            {"y": y, "x": x},
            {"b": "real"},
            lambda b: np.log(
                # From the nearer tail: a difference of areas near 1 is only rounding.
                np.where(
                    low > b * x,
                    law.sf(low - b * x) - law.sf(high - b * x),
                    law.cdf(high - b * x) - law.cdf(low - b * x),
                )
            ),
        )
    model = model_of(
        rng,
        f"y ~ {name}(b * x, a)",
        {"y": y % 2, "x": x},
        {"b": "real", "a": "real"},
        lambda b, a: law.logcdf((1 - y % 2 * 2) * (a - b * x)),
    )
    model.priors["a"] = from_scipy("Cutpoints(0.5, 2)", "real", stats.norm(0.5, 2))
    return model


def ranks(rng):
    signs, signed = np.append([1, -1], rng.choice([-1, 1], 3))[rng.permutation(5)], rng.random() < 0.5
    t, grid = np.linspace(0 if signed else -18, 18, 3601), np.sinh(np.linspace(-3, 3, 301))
    running = np.ones((len(grid), len(t)))
    for sign in signs:
        terms = running * stats.norm.pdf(t, sign * grid[:, None])
        running = np.maximum(integrate.cumulative_simpson(terms, dx=t[1] - t[0], initial=0), 0)
    curve = interpolate.CubicSpline(grid, np.log(running[:, -1]))
    values = {"y": np.arange(1, 6) * (signs if signed else 1), "x": (signs + 1) // 2}
    model = model_of(
        rng,
        f"y ~ {'SignedRank(b)' if signed else 'RankSum(b, x)'}",
        values,
        {"b": "real"},
        lambda b: curve(np.clip(b / (2 - signed), -10, 10)),
    )
    # Far from the data the likelihood is not computed, and a prior that lay only there would be refused.
    model.priors["b"], model.narrow = from_scipy("Cauchy(0, 0.7)", "real", stats.cauchy(0, 0.7)), True
    return model


def fixed_margins(rng):
    counts = rng.integers(1, 6, 4)
    tables = counts + np.arange(-counts[[0, 3]].min(), counts[[1, 2]].min() + 1)[:, None] * [1, -1, -1, 1]

    def log_rows(b):
        rising = (
            np.cumsum(np.log1p(b * np.arange(11)), axis=-1)
            - np.log1p(b * np.arange(11))
            - special.gammaln(np.arange(1, 12))
        )
        return (rising[..., counts].sum(axis=-1) - special.logsumexp(rising[..., tables].sum(axis=-1), axis=-1))[
            ..., None
        ]

    values = {"r": [0, 0, 1, 1], "c": [0, 1, 0, 1], "n": counts}
    return model_of(rng, "r, c ~ FixedMargins(b, count=n)", values, {"b": "positive"}, log_rows)


def random_effects(rng):
    """Normal effects integrate out by hand, however the spec writes them."""
    truth, errors = {"b": typical(rng, "real"), "a": typical(rng, "positive") / 3}, np.round(rng.uniform(0.2, 1, 6), 2)
    y = np.round(rng.normal(truth["b"], np.hypot(errors, truth["a"])), 2)
    mean, more = pick(rng, ("u[id]", "b"), ("b + u[id]", "0"), ("b", None))
    return Model(
        [f"y ~ Normal({mean}, {'se' if more else 'sqrt(se^2 + a^2)'})"],
        {"y": y, "se": errors, "id": np.arange(6)},
        {"b": any_prior(rng, "real", truth["b"]), "a": any_prior(rng, "positive", truth["a"])},
        truth,
        lambda b, a: stats.norm.logpdf(y, np.asarray(b)[..., None], np.hypot(errors, np.asarray(a)[..., None])).sum(-1),
        more=[f"u[id] ~ Normal({more}, a)"] * bool(more),
    )


@dataclass
class Claim:
    where: str
    fixed: float | None = None
    pieces: tuple = ((-INF, INF),)
    """Of b's coordinate."""
    order: int = 0
    tied: bool = False
    prior: Prior | None = None


def any_claim(rng, model):
    prior = model.priors["b"]
    coordinate, value = TO_COORDINATE[prior.kind], TO_VALUE[prior.kind]
    centre, spread = coordinate(model.truth["b"]), 0.1 if model.at_an_edge else 0.7
    low, high = sorted(short(value(centre + step)) for step in spread * rng.normal(size=2))
    low, high = (abs(low), abs(low) + abs(high)) if spread == 0.1 else (low, high)
    start, end = coordinate(low), coordinate(high)
    claims = [
        Claim(f"b = {low}", fixed=low),
        Claim(f"b = {high}", fixed=high),
        Claim(f"b > {low}", pieces=((start, INF),)),
        Claim(f"b < {high}", pieces=((-INF, end),)),
        Claim(f"{low} < b < {high}", pieces=((start, end),)),
        Claim(f"b < {low} or b > {high}", pieces=((-INF, start), (end, INF))),
    ]
    claims.append(Claim(f"(b - {low}) * (b - {high}) < 0", pieces=((start, end),)))
    if "b2" not in model.likelihood[0] and spread != 0.1 and not model.narrow:
        claims.append(Claim("unconstrained", prior=any_prior(rng, prior.kind, model.truth["b"])))
    if model.alike:
        claims += [Claim("b < a", order=-1), Claim("b > a", order=1)] * 3
        claims += [Claim("b^3 < a^3", order=-1)] * (prior.kind == "real" and not prior.vague)
        claims += [Claim(f"a < b < {high}", pieces=((-INF, end),), order=1)]
        known = model.priors["a"] is prior or not (prior.tie or model.priors["a"].tie)
        if known and not any(own.vague for own in model.priors.values()):
            claims += [Claim("b = a", tied=True), Claim(f"b = a > {low}", pieces=((start, INF),), tied=True)] * 2
    return pick(rng, *claims)


def evidence(model, claim):
    """The log evidence, its error, and the integral over the last piece."""
    priors = {**model.priors, "b": claim.prior or model.priors["b"]}
    free = [key for key in priors if not (key == "b" and claim.fixed is not None or key == "a" and claim.tied)]

    def log_f(*coordinates, with_data=True, reach=INF):
        at = dict(zip(free, coordinates, strict=True))
        total = sum(priors[key].log_density(t) for key, t in at.items())
        if claim.tied:
            total = total + priors["a"].log_density(at["b"]) - LOG_SLOPE[priors["b"].kind](at["b"])
            total = priors["b"].tie(at["b"]) if priors["b"].tie else total
            at["a"] = at["b"]
        if claim.order:
            total = total + np.log((1 + claim.order * np.sign(at["b"] - at["a"])) / 2)
        for key, t in at.items():
            total = total + np.where((priors[key].lower < t) & (t < priors[key].upper), 0, -INF)
        if "b" in at:
            total = total + np.where(sum((low < at["b"]) & (at["b"] < high) for low, high in claim.pieces), 0, -INF)
        values = {"b": claim.fixed} | {
            key: TO_VALUE[priors[key].kind](t if priors[key].kind == "real" else np.clip(t, -reach, reach))
            for key, t in at.items()
        }
        return total + model.log_likelihood(**values) if with_data else total

    def edges(key):
        keys = list(priors) if claim.order or claim.tied else [key]
        centres = [c for k in keys for c in (priors[k].centre, (TO_COORDINATE[priors[k].kind](model.truth[k]), 0.4))]
        cuts = [cut for k in keys for cut in (priors[k].lower, priors[k].upper, *model.cuts.get(k, ()))]
        return brute_force.first_edges(centres, -INF, INF, [*cuts, *np.ravel(claim.pieces)])

    # The likelihood is taken as level past the range of doubles. Cutting it off sooner shows whether it is.
    sooner = partial(log_f, reach=100)
    whole = brute_force.integrate(log_f, list(map(edges, free)), same_edges=bool(claim.order), variant=sooner)
    # An improper prior is the same on both sides, so any constant serves for it.
    held = {key: 0.0 for key in free if not priors[key].proper}
    proper = [key for key in free if key not in held]
    mass = brute_force.integrate(
        lambda *t: log_f(*({**dict(zip(proper, t, strict=True)), **held}[key] for key in free), with_data=False),
        list(map(edges, proper)),
        same_edges=bool(claim.order),
    )
    return whole.log_value - mass.log_value, whole.error + mass.error, whole


@dataclass
class Case:
    fields: dict
    log_bf: float
    error: float
    below: Callable | None = None
    """The posterior probability below a value of b, without constraints."""


def shares(rng):
    """A Dirichlet prior is conjugate, so a region's Bayes factor is a ratio of two shares of draws, here in logs."""
    a, count = pick(rng, 0.01, 0.1, 1, 3), pick(rng, 3, 4, 5)
    seen, (i, j, k) = rng.multinomial(pick(rng, 3, 12), rng.dirichlet(np.ones(count))), rng.permutation(count)[:3]
    where, holds = pick(
        rng,
        (f"p[{i}] < p[{j}]", lambda p: p[i] < p[j]),
        (f"p[{i}] < p[{j}] < p[{k}]", lambda p: (p[i] < p[j]) & (p[j] < p[k])),
        (f"p[{i}] > 2 * p[{j}]", lambda p: p[i] > np.log(2) + p[j]),
        (f"p[{i}] < 0.2", lambda p: p[i] - special.logsumexp(p, axis=0) < np.log(0.2)),
    )
    draws, found = 400_000, []
    for shapes in (seen[:, None] + a, np.full((count, 1), a)):
        found.append(
            holds(
                np.log(rng.gamma(shapes + 1, size=(count, draws))) + np.log(rng.random((count, draws))) / shapes
            ).mean()
        )
    fields = {
        "data": {"values": {"seen": seen, "kind": np.arange(count)}},
        "likelihood": "seen ~ Multinomial(p[kind])",
        "focal": f"p[kind] ~ Dirichlet({a})",
        "hypotheses": {"B": "unconstrained", "A": where},
    }
    with np.errstate(all="ignore"):
        return Case(fields, np.log(found[0] / found[1]), np.sqrt(sum((1 - p) / p for p in found) / draws))


KINDS = [*LAWS, "Normal", "Normal", "Poisson", "Binomial", correlation, random_effects, random_effects, shares]
KINDS += [recorded, recorded, recorded, mixture, mixture, levelled, levelled, ranks, fixed_margins]


def case(seed):
    rng = np.random.default_rng(seed)
    name = KINDS[seed % len(KINDS)]
    if name is shares:
        return shares(rng)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = name(rng) if callable(name) else one_law(rng, name)
        claims = {"B": pick(rng, Claim("unconstrained"), Claim("unconstrained"), any_claim(rng, model))}
        claims["A"] = any_claim(rng, model)
        (below, first_error, whole), (above, second_error, _) = (evidence(model, claim) for claim in claims.values())
        log_bf = above - below
    prior = {
        key: f"{'b, b2' if own.text.startswith('Contrasts') else key} ~ {own.text}" for key, own in model.priors.items()
    }
    focal = list(prior) if model.alike else ["b"]
    fields = {
        "data": {"values": model.values},
        "likelihood": model.likelihood,
        "focal": [prior[key] for key in focal],
        "nuisance": [*(text for key, text in prior.items() if key not in focal), *model.more],
        "hypotheses": {
            key: {"where": claim.where, "priors": [f"b ~ {claim.prior.text}"] if claim.prior else []}
            for key, claim in claims.items()
        },
    }
    kind, summarised = model.priors["b"].kind, claims["B"] == Claim("unconstrained")
    share_below = (lambda value: whole.below(TO_COORDINATE[kind](value))) if summarised else None
    return Case(fields, log_bf, first_error + second_error, share_below)


def judge(seed):
    """The verdict, and what was seen.

    It is one of: agrees, flagged, refused, missed, crashed, unchecked (no usable reference) and void (the spec has no
    finite Bayes factor, by brute force too).
    """
    found = case(seed)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            result = sdspec.run(sdspec.loads(spec_text(found.fields)))
            posterior = result._analysis.posterior
    except sdspec.SpecError as error:
        return (
            "refused" if found.error < USABLE else "void",
            f"{error.cause} (brute force: {found.log_bf:.4f} ± {found.error:.1g})",
        )
    except Exception as error:
        return "crashed", repr(error)
    (own,) = result.comparisons
    seen = f"{own.log_bf:.5f} ± {own.error:.1g} by {own.estimator}; brute force: {found.log_bf:.5f} ± {found.error:.1g}"
    if not np.isfinite(found.log_bf) and (own.log_bf == found.log_bf or np.isnan(found.log_bf)):
        return "void", seen
    if not own.trusted:
        return "flagged", f"{seen}. {own.warnings[0]}"
    if not found.error < USABLE:
        return "unchecked", seen
    if not abs(own.log_bf - found.log_bf) <= 4.5 * np.hypot(own.error, found.error) + 1e-5:
        return "missed", seen
    median = posterior.intervals()[0].median if posterior and found.below else None
    # A median that has rounded onto a bound has no coordinate.
    if median is not None and abs(median) > 1e-100 and abs(1 - abs(median)) > 1e-12:
        with np.errstate(all="ignore"):
            if abs((share := found.below(median)) - 0.5) > 0.05:
                return "missed", f"{share:.2f} of the posterior lies below its stated median, {median:.4g}"
    return "agrees", seen
