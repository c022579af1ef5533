"""The samplers draw from the right posterior, and the cache survives what happens to caches."""

import ast
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from support import SPECS, finished, problem, process, refusal, run, spec_text

import sdspec
from sdspec.data.steps.preparing import prepare
from sdspec.inference.codegen import helpers
from sdspec.inference.codegen.chains import Chains
from sdspec.inference.codegen.generating import generate
from sdspec.inference.conjugacy.sweeps import plan_sweep
from sdspec.maths.arrays import log_sum
from sdspec.model.graph.evaluation import Program
from sdspec.model.laws.simulation import draw_priors
from sdspec.model.problem import compile_problem

FREE = {"A": "unconstrained", "B": "unconstrained"}
LAYOUT = {"g": ["u", "v", "w"] * 2, "x": [-1.0, -0.5, 0.0, 0.3, 0.8, 1.4], "kind": list("abcdef")}
MODELS = {
    "block, mixtures and a tilted scale": {
        "likelihood": "y ~ Normal(m + (e[g] + b * x) / sqrt(p), 1 / sqrt(p))",
        "focal": ["e[g] ~ Contrasts(0.5)", "b ~ StudentT(5, 0.3, 0.5)"],
        "nuisance": ["m ~ Normal(1, 1)", "p ~ Gamma(3, 3)"],
    },
    "probit and a truncated normal": {
        "likelihood": "y ~ Bernoulli(Phi(m + b * x))",
        "focal": "b ~ Normal(0, 1, lower=0.2, upper=2)",
        "nuisance": "m ~ Normal(0, 1)",
    },
    "slice and levelwise": {
        "likelihood": "y ~ Poisson(exp(u[g] + b * x) * q)",
        "focal": "b ~ Laplace(0, 0.5)",
        "nuisance": ["u[g] ~ Logistic(0, s)", "s ~ LogNormal(-1, 0.3)", "q ~ Beta(4, 2)"],
    },
    "beta and gamma": {
        "likelihood": ["y ~ Binomial(4, p[g])", "z ~ Poisson(r)"],
        "focal": "p[g] ~ Beta(2, 3)",
        "nuisance": "r ~ Gamma(2, 1)",
    },
    "Dirichlet, conjugate and sliced": {
        "likelihood": ["y ~ Multinomial(p[kind])", "z ~ Normal(3 * q[g], 1)"],
        "focal": "p[kind] ~ Dirichlet(2)",
        "nuisance": "q[g] ~ Dirichlet(1.5)",
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_simulation_based_calibration(name):
    """With data simulated from the prior, the truth's rank among posterior draws is uniform (Talts et al., 2018)."""
    rng, ranks = np.random.default_rng(2), []
    stand_in = {"y": [0, 1, 1, 0, 0, 1], "z": [0, 1, 1, 0, 2, 1]}
    declared = problem(MODELS[name], data={"values": LAYOUT | stand_in}, hypotheses=FREE).main.declared
    for _ in range(300):
        truth, values = draw_priors(declared, rng, 1), dict(LAYOUT)
        for observed in declared.observed:
            given = [np.broadcast_to(a, (6, 1))[:, 0] for a in Program(observed.arguments)(truth)]
            values[observed.targets[0].text] = (
                observed.draw(rng, *given)[0] if observed.draw else rng.multinomial(10, given[0])
            )
        model = problem(MODELS[name], data={"values": values}, hypotheses=FREE).main.augmented
        chains = Chains(
            model, draw_priors(declared, rng, 20), [np.random.SeedSequence(int(rng.integers(2**32)))], print
        )
        chains.warm_up(200, 200)
        (draws,) = chains.advance(19 * 30, model.variables, lambda found, _: found)
        ranks.append([(draws[key][0, ::30] < value[0, 0]).sum() for key, value in truth.items()])
    for column in np.array(ranks).T:
        assert stats.chisquare(np.bincount(column // 4, minlength=5)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("low", "high"),
    [(-np.inf, np.inf), (-1, np.inf), (0.3, np.inf), (8, np.inf), (-np.inf, -3), (-0.2, 0.3), (5, 5.1), (1, 3)],
)
def test_truncated_normal_draws(low, high):
    rng = np.random.default_rng(0)
    assert (
        stats.kstest(
            [helpers.draw_truncated_normal(rng, low, high) for _ in range(4000)], stats.truncnorm(low, high).cdf
        ).pvalue
        > 1e-4
    )


@pytest.mark.parametrize("mean", [-4, -0.7, 0, 1])
def test_positive_normal_draws(mean):
    draws = np.zeros(4000)
    helpers.draw_positive_normals(np.random.default_rng(0), draws, np.full(4000, mean), np.zeros(4000))
    assert stats.kstest(draws, stats.truncnorm(-mean, np.inf, mean).cdf).pvalue > 1e-4


@pytest.mark.parametrize(("power", "x"), [(1, 2), (1, 0), (2, -0.3), (10, 0), (10, -1), (10, -30), (0.5, 1), (500, 40)])
def test_power_normal_draws(power, x):
    rng = np.random.default_rng(0)
    draws = np.array([helpers.draw_power_normal(rng, power, x) for _ in range(4000)])
    grid = np.linspace(np.log(draws.min()) - 15, np.log(draws.max()) + 1, 400_000)
    logs = power * grid - (np.exp(grid) - x) ** 2 / 2
    assert (
        stats.kstest(np.log(draws), lambda u: np.interp(u, grid, np.cumsum(np.exp(logs - log_sum(logs))))).pvalue > 1e-4
    )


def kernel_of(**changes):
    return generate(plan_sweep(problem(**changes).main.augmented))


def test_numbers_names_and_sizes_do_not_reach_the_source():
    first = kernel_of()
    evil = "`x); import os #`"
    renamed = {
        "likelihood": f"y ~ Normal({evil} * sigma, sigma)",
        "focal": f"{evil} ~ Cauchy(0.3, 0.707)",
        "hypotheses": FREE,
    }
    second = kernel_of(data={"values": {"y": np.arange(5000.0)}}, **renamed)
    assert second.source == first.source
    assert second.work == first.work


def test_the_kernel_is_the_same_as_plain_python_and_compiled():
    model = problem().main.augmented

    def draws(*, plain):
        chains = Chains(model, {"sigma": np.ones((1, 2))}, [np.random.SeedSequence(1)], print)
        chains._run = chains._run.py_func if plain else chains._run
        return chains.advance(50, model.variables, lambda values, _: values["delta"])[0]

    np.testing.assert_allclose(draws(plain=True), draws(plain=False), rtol=1e-9)


@pytest.mark.parametrize("name", ["sleep", "robust", "probit", "repeated-measures", "multinomial", "counts"])
def test_the_listing_is_the_kernel_under_the_models_own_names(name):
    spec = sdspec.load(SPECS / f"{name}.yaml")
    kernel = generate(plan_sweep(compile_problem(spec, prepare(spec)).main.augmented))
    trees = [ast.parse(text) for text in (kernel.source.replace("{helpers}", "sdspec_helpers"), kernel.listing)]
    pairs = set()
    for first, second in zip(*map(ast.walk, trees), strict=True):
        assert type(first) is type(second) and (not isinstance(first, ast.Constant) or first.value == second.value)
        pairs |= {(first.id, second.id)} if isinstance(first, ast.Name) else set()
    assert len(pairs) == len(dict(pairs)) == len({shown for _, shown in pairs})
    assert not re.search(r"\b[a-z]\d+\b", kernel.listing) and " | rest" in kernel.listing


def test_a_listing_reads_like_a_sampler_whatever_the_names():
    assert (
        "delta = state[1] = weighted / precision + rng.standard_normal() / math.sqrt(precision)" in kernel_of().listing
    )
    for name, shown in (("`x); import os #`", "x_import_os"), ("lambda", "lambda_2"), ("rate", "rate_2"), ("δ", "δ")):
        renamed = {"likelihood": f"y ~ Normal({name} * sigma, sigma)", "focal": f"{name} ~ Cauchy(0, 1)"}
        listing = kernel_of(**renamed, hypotheses=FREE).listing
        assert f"# {shown} | rest ~ Normal(" in listing and ast.parse(listing)


def test_threads_change_nothing_and_seeds_do(monkeypatch):
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("SDSPEC_THREADS", threads)
        found.append(run(estimator="cmde")[0].log_bf)
    assert found[0] == found[1] != run(estimator="cmde", seed=2)[0].log_bf


def coin(folder, k=7, prior=1):
    values = {"data": {"values": {"k": k}}, "likelihood": "k ~ Binomial(20, p)", "focal": f"p ~ Beta({prior}, 1)"}
    (folder / "coin.yaml").write_text(
        spec_text(values, hypotheses={"H0": "p = 0.5", "H1": "unconstrained"}, estimator="cmde")
    )
    return "run", folder / "coin.yaml", "--json"


def test_the_cache_is_shared_reused_and_repaired(folder):
    cache = folder / "cache"
    with ThreadPoolExecutor() as pool:
        both = list(pool.map(finished, [process(*command, SDSPEC_CACHE=str(cache)) for command in [coin(folder)] * 2]))
    assert [done.code for done in both] == [0, 0]
    assert both[0].out == both[1].out
    assert sum("Compiling" in done.err for done in both) == 1
    stamps = {file: file.stat().st_mtime_ns for file in cache.rglob("*.nb*")}
    other = finished(process(*coin(folder, k=11, prior=2.5), SDSPEC_CACHE=str(cache)))
    assert other.code == 0 and "Compiling" not in other.err
    assert stamps and stamps == {file: file.stat().st_mtime_ns for file in cache.rglob("*.nb*")}
    for file in [*stamps, *cache.rglob("*.py")]:
        file.write_bytes(file.read_bytes()[:200] + b"damage")
    repaired = finished(process(*coin(folder), SDSPEC_CACHE=str(cache)))
    assert "Compiling" in repaired.err
    assert repaired.out == both[0].out


def test_a_cache_that_cannot_be_written_is_no_obstacle(folder):
    (folder / "file").write_text("")
    done = finished(process(*coin(folder), SDSPEC_CACHE=str(folder / "file" / "cache")))
    assert done.code == 0
    assert done.json()["comparisons"][0]["log_bf"] == pytest.approx(-np.log(21 * stats.binom.pmf(7, 20, 0.5)))


@pytest.mark.parametrize("moment", ["Compiling", "Sampling"])
def test_ctrl_c_ends_cleanly(folder, moment):
    text = (
        (SPECS / "sleep.yaml")
        .read_text()
        .replace("precision: 0.0003", "draws: 2.5e7")
        .replace("data/", f"{SPECS}/data/")
    )
    (folder / "long.yaml").write_text(text)
    # The signal follows the step's own announcement, and so comes during that step on a machine of any speed.
    prelude = f"""
import contextlib, os, signal, threading
from sdspec.ui.cli import streams

@contextlib.contextmanager
def progress():
    timer = threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGINT])
    yield lambda message: {moment!r} in message and timer.ident is None and timer.start()

streams.progress = progress
"""
    cache = {"SDSPEC_CACHE": str(folder / "cache")} if moment == "Compiling" else {}
    done = finished(process("run", "long.yaml", "--out", "result.json", prelude=prelude, **cache))
    assert (done.code, "Traceback" in done.err, (folder / "result.json").exists()) == (130, False, False)


def test_numbas_own_settings_change_nothing(folder):
    settings = {
        "SDSPEC_CACHE": str(folder / "cache"),
        "NUMBA_CACHE_DIR": str(folder / "numba"),
        "NUMBA_DISABLE_JIT": "1",
    }
    done = finished(process(*coin(folder), **settings))
    assert done.json()["comparisons"][0]["log_bf"] == pytest.approx(-np.log(21 * stats.binom.pmf(7, 20, 0.5)))
    assert not list((folder / "numba").rglob("*.nb*"))
    assert all(".nbc" in seal.read_text() for seal in (folder / "cache").rglob("seal.json"))


def test_without_the_compiler_auto_takes_another_route(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    assert run(nuisance="sigma ~ HalfCauchy(1)")[0].estimator == "importance"
    assert "NUMBA_DISABLE_JIT" in refusal(estimator="cmde")
