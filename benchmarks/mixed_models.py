"""Mixed models: whole commands beside lme4 and brms, growth with the participants, and calibration.

usage: python benchmarks/mixed_models.py [speed | growth | calibration | coverage | brms | brms-long]
"""

import subprocess
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit
from shared import ROOT, Fields, chosen, command, coverage_over_seeds, log_bfs, timed

DATA_SETS = 200
LAWS = {"gaussian": "Normal({}, sigma)", "binomial": "Bernoulli(logistic({}))", "poisson": "Poisson(exp({}))"}
Table = dict[str, np.ndarray]


@dataclass(frozen=True)
class Study:
    family: str
    people: int
    items: int
    met: int
    """The items that a participant meets. With 0, participants are nested in the items, and have three rows each."""
    slopes: str = ""
    """The predictors with random slopes over participants."""
    correlated: bool = False
    everyone: bool = False

    def table(self, rng: np.random.Generator, b: float = 0.1, *, from_priors: bool = False) -> Table:
        """The condition x goes round a Latin square."""
        person = np.repeat(np.arange(self.people), self.met or 3)
        places = np.argsort(rng.random((self.people, self.items)), axis=1)
        item = places[:, : self.met].ravel() if self.met else person % self.items
        x = (person + item if self.met else np.arange(len(person))) % 2 - 0.5
        table = {"id": person, "item": item, "x": x, "z": (item // 2) % 2 - 0.5}
        sds = np.abs(rng.normal(size=5)) if from_priors else np.array([0.7, 0.5, 1, 0.15, 0.3])
        eta = rng.normal(0, 2 * from_priors) + b * x + rng.normal(0, sds[0], self.people)[person]
        eta += rng.normal(0, sds[1], self.items)[item]
        for name, sd in zip(self.slopes, sds[3:], strict=False):
            eta += rng.normal(0, sd, self.people)[person] * table[name]
        if self.family == "gaussian":
            return table | {"y": rng.normal(eta, sds[2])}
        return table | {"y": rng.binomial(1, expit(eta)) if self.family == "binomial" else rng.poisson(np.exp(eta))}

    def spec(self) -> Fields:
        effects = [f"u{name}[id]" for name in ("", *self.slopes)]
        sds = [f"tau{name}" for name in ("", *self.slopes)]
        priors = [f"{effect} ~ Normal(0, {sd})" for effect, sd in zip(effects, sds, strict=True)]
        if self.correlated:
            priors = [f"{', '.join(effects)} ~ MvNormal(0, [{', '.join(sds)}], R)", "R ~ LKJ(1)"]
        terms = ["a", "b * x", "u[id]", *(f"u{name}[id] * {name}" for name in self.slopes)]
        terms += ["c * z"] * ("z" in self.slopes) + ["w[item]"] * (not self.everyone)
        sds += ["sigma"] * (self.family == "gaussian") + ["omega"] * (not self.everyone)
        rest = [f"{', '.join(sds)} ~ HalfNormal(1)", "a ~ Normal(0, 2)", *["c ~ Normal(0, 1)"] * ("z" in self.slopes)]
        return {
            "sdspec": 1,
            "likelihood": f"y ~ {LAWS[self.family].format(' + '.join(terms))}",
            "focal": ["b ~ Normal(0, 0.5)", *priors[1:] * self.everyone],
            "nuisance": [*rest, *(priors[:1] if self.everyone else [*priors, "w[item] ~ Normal(0, omega)"])],
            "hypotheses": {"H0": "b + ux > 0" if self.everyone else "b = 0", "H1": "unconstrained"},
        }

    def formulas(self) -> list[str]:
        random = f"({' + '.join(['1', *self.slopes])} {'|' if self.correlated or not self.slopes else '||'} id)"
        rest = " + ".join([random, *["(1 | item)"] * (not self.everyone), *["z"] * ("z" in self.slopes)])
        return [f"y ~ x + {rest}", f"y ~ {rest}"]


STUDIES = {
    "Normal, 45 by 600, a slope": Study("gaussian", 45, 600, 160, "x"),
    "The same, two correlated slopes": Study("gaussian", 45, 600, 160, "xz", correlated=True),
    "Binary, 316 by 24": Study("binomial", 316, 24, 24),
    "Counts, 126 nested in 63": Study("poisson", 126, 63, 0),
    "Normal, 2,972 by 1,128": Study("gaussian", 2972, 1128, 25),
    "Does everyone show it? 253": Study("gaussian", 253, 140, 140, "x", everyone=True),
}
LATIN_SQUARES = {family: Study(family, 16, 12, 12, "x") for family in ("gaussian", "binomial")}


def written(study: Study, folder: str) -> Fields:
    table = study.table(np.random.default_rng(0), 0.35 if study.everyone else 0.1)
    pl.DataFrame(table).write_csv(data := Path(folder) / "data.csv")
    return study.spec() | {"data": str(data)}


def in_r(peer: str, study: Study, data: str, *more: str) -> tuple[float, str]:
    words = [
        "Rscript",
        str(ROOT / "benchmarks" / "peers" / "mixed.R"),
        peer,
        data,
        study.family,
        *study.formulas(),
        *more,
    ]
    return timed(lambda: subprocess.run(words, check=True, capture_output=True, text=True).stdout)


def warm(fields: Fields) -> tuple[float, float, dict]:
    if fields["likelihood"].split()[2].startswith(("Bernoulli", "Poisson")):
        command("run", fields | {"sampling": {"precision": 1}})
    seconds, memory, found = command("run", fields)
    return seconds, memory, found["comparisons"][0]


def speed() -> None:
    print("| Study | Error | Time | Peak memory | lme4 | Ratio |\n| --- | --- | --- | --- | --- | --- |")
    for name, study in STUDIES.items():
        with tempfile.TemporaryDirectory() as folder:
            seconds, memory, found = warm(fields := written(study, folder))
            peer = in_r("lme4", study, fields["data"])[0]
        cells = f"{found['error']:.1g} | {seconds:.1f} s | {memory:.0f} MB | {peer:.1f} s | {seconds / peer:.1f}"
        print(f"| {name} | {cells} |", flush=True)


def growth() -> None:
    print("| Ten times the participants of | Time | Peak memory |\n| --- | --- | --- |")
    for name, study in STUDIES.items():
        if study.people < 1000 and not study.correlated:
            larger = replace(study, people=10 * study.people, items=study.items * (1 if study.met else 10))
            with tempfile.TemporaryDirectory() as folder:
                small, large = (warm(written(own, folder)) for own in (study, larger))
            print(f"| {name} | {large[0] / small[0]:.1f} times | {large[1] / small[1]:.1f} times |", flush=True)


def brms(draws: int = 1000) -> None:
    for name, study in LATIN_SQUARES.items():
        with tempfile.TemporaryDirectory() as folder:
            seconds, _, found = warm(fields := written(study, folder))
            peer, said = in_r("brms", study, fields["data"], "0.5", str(draws))
        print(
            f"{name}: {found['log_bf']:.3f} in {seconds:.1f} s; brms {float(said.split()[-1]):.3f} in {peer:.0f} s",
            flush=True,
        )


def calibration() -> None:
    """Schad et al.'s check: with half the data sets drawn under each hypothesis, the mean P(H1) is 1/2."""
    rng = np.random.default_rng(1)
    for name, study in LATIN_SQUARES.items():
        true = np.arange(DATA_SETS) % 2
        tables = [study.table(rng, rng.normal(0, 0.5) * own, from_priors=True) for own in true]
        found = expit(log_bfs([(study.spec() | {"sampling": {"precision": 0.02}}, table, 1) for table in tables]))
        gaps = (found - true)[np.isfinite(found)]
        error = np.sqrt(sum(np.nanvar(found[true == side]) for side in (0, 1)) / 2 / len(gaps))
        print(f"{name}: mean P(H1) = {0.5 + gaps.mean():.3f} ± {error:.3f}, over {len(gaps)} data sets", flush=True)


def coverage() -> None:
    """Against the mean over all seeds, whose own error is a twentieth of a run's at most."""

    def covers(runs: list[Any]) -> np.ndarray:
        values, errors = np.array([(first.log_bf, first.error) for first, *_ in runs]).T
        return (np.abs(values - values.mean()) < 1.96 * errors)[:, None]

    for name, study in LATIN_SQUARES.items():
        table, fields = study.table(np.random.default_rng(2), 0.5), study.spec() | {"sampling": {"precision": 0.01}}
        print(f"{name}: {coverage_over_seeds(fields, table, covers)}", flush=True)


if __name__ == "__main__":
    works = {"speed": speed, "growth": growth, "calibration": calibration, "coverage": coverage}
    chosen(works | {"brms": brms, "brms-long": lambda: brms(10_000)})
