"""Simulated studies with participants and items: their data, their specs and their formulas in R."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit
from shared import Fields

Table = dict[str, np.ndarray]
LAWS = {
    "gaussian": "Normal(a + {}, sigma)",
    "binomial": "Bernoulli(logistic(a + {}))",
    "poisson": "Poisson(exp(a + {}))",
    "ordinal": "OrderedProbit({}, cuts)",
}
LKJ_ETA = 2


@dataclass(frozen=True)
class Study:
    family: str
    people: int
    items: int
    met: int
    """The items that a participant meets. With 0, participants are nested in the items, and have four rows each."""
    effects: dict[str, float] = field(default_factory=lambda: {"x": 0.1})
    """The true effect of each predictor: x, z or xz. Each is tested."""
    slopes: tuple[str, ...] = ()
    """The predictors with random slopes over participants."""
    item_slopes: tuple[str, ...] = ()
    correlated: bool = True
    everyone: bool = False
    points: int = 7
    """Of a rating scale."""
    prior_sds: dict[str, float] = field(default_factory=dict)
    """Of the effects, where not 0.5."""
    spread: float = 1
    """The scale of the sds' priors, and half that of the cutpoints'."""

    @property
    def factors(self) -> dict[str, tuple[str, ...]]:
        """Each factor's random effects, by their predictors."""
        return {"id": ("one", *self.slopes)} | ({} if self.everyone else {"item": ("one", *self.item_slopes)})

    def table(self, rng: np.random.Generator, *, from_priors: bool = False) -> Table:
        """The conditions go round a Latin square. `from_priors` draws all but the effects from the spec's priors."""
        person = np.repeat(np.arange(self.people), self.met or 4)
        places = np.argsort(rng.random((self.people, self.items if self.met else 1)), axis=1)
        item = places[:, : self.met].ravel() if self.met else person % self.items
        cell = person + item if self.met else np.arange(len(person))
        table = {"id": person, "item": item, "one": np.ones(len(cell)), "x": cell % 2 - 0.5, "z": cell // 2 % 2 - 0.5}
        table["xz"] = table["x"] * table["z"]
        eta = sum(effect * table[name] for name, effect in self.effects.items())
        for factor, names in self.factors.items():
            size = len(names)
            sds = np.abs(rng.normal(0, self.spread, size)) if from_priors else np.array([0.6, 0.3, 0.2, 0.3])[:size]
            # Unit rows of this length have LKJ correlations.
            rows = rng.normal(size=(size, size + 2 * LKJ_ETA - 1))
            mixing = rows / np.linalg.norm(rows, axis=1, keepdims=True) if self.correlated else np.eye(size)
            by_level = sds[:, None] * mixing @ rng.normal(size=(mixing.shape[1], table[factor].max() + 1))
            eta = eta + sum(own[table[factor]] * table[name] for name, own in zip(names, by_level, strict=True))
        return table | {"y": self._outcome(rng, eta, from_priors=from_priors)}

    def _outcome(self, rng: np.random.Generator, eta: np.ndarray, *, from_priors: bool) -> np.ndarray:
        if self.family == "ordinal":
            count = self.points - 1
            cuts = np.sort(rng.normal(0, 2 * self.spread, count)) if from_priors else np.linspace(-1.6, 1.6, count)
            return 1 + np.searchsorted(cuts, rng.normal(eta))
        eta = eta + (rng.normal(0, 2) if from_priors else 0.8)
        if self.family == "gaussian":
            return rng.normal(eta, abs(rng.normal()) if from_priors else 1)
        return rng.binomial(1, expit(eta)) if self.family == "binomial" else rng.poisson(np.exp(eta))

    def spec(self) -> Fields:
        terms = [f"b_{name} * {name}" for name in self.effects]
        focal = [f"b_{name} ~ Normal(0, {self.prior_sds.get(name, 0.5)})" for name in self.effects]
        nuisance = [f"cuts ~ Cutpoints(0, {2 * self.spread})" if self.family == "ordinal" else "a ~ Normal(0, 2)"]
        nuisance += ["sigma ~ HalfNormal(1)"] if self.family == "gaussian" else []
        for factor, names in self.factors.items():
            members = [f"{factor}_{name}[{factor}]" for name in names]
            sds = [f"sd_{factor}_{name}" for name in names]
            terms += [members[0], *(f"{member} * {name}" for member, name in zip(members[1:], names[1:], strict=True))]
            priors = [f"{member} ~ Normal(0, {sd})" for member, sd in zip(members, sds, strict=True)]
            if self.correlated and len(names) > 1:
                joint = f"{', '.join(members)} ~ MvNormal(0, [{', '.join(sds)}], R_{factor})"
                priors = [joint, f"R_{factor} ~ LKJ({LKJ_ETA})"]
            focal += [priors.pop()] if self.everyone else []
            nuisance += [*priors, f"{', '.join(sds)} ~ HalfNormal({self.spread})"]
        others = {"everyone": "b_x + id_x > 0"} if self.everyone else {f"no_{n}": f"b_{n} = 0" for n in self.effects}
        return {
            "sdspec": 1,
            "data": {"levels": {"y": [*range(1, self.points + 1)]}} if self.family == "ordinal" else {},
            "likelihood": f"y ~ {LAWS[self.family].format(' + '.join(terms))}",
            "focal": focal,
            "nuisance": nuisance,
            "hypotheses": {"full": "unconstrained", **others},
            "compare": [f"full vs {name}" for name in others],
        }

    def formulas(self) -> list[str]:
        """The full model, and one without each effect."""
        random = [
            f"({' + '.join(['1', *names[1:]])} {'|' if self.correlated or len(names) == 1 else '||'} {factor})"
            for factor, names in self.factors.items()
        ]
        kept = [[name for name in self.effects if name != left_out] for left_out in ("", *self.effects)]
        return [f"y ~ {' + '.join([*fixed, *random])}" for fixed in kept]
