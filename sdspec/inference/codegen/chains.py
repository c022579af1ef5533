"""Chains of one kernel, on threads, in batches. Each has its own generator, so threads change nothing."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from sdspec.errors import SpecError, listing
from sdspec.inference.codegen.generating import generate
from sdspec.inference.codegen.numba_cache import compiled_kernel
from sdspec.inference.conjugacy.sweeps import plan_sweep
from sdspec.maths.arrays import Array
from sdspec.model.graph.expressions import Variable, spans_of
from sdspec.model.graph.factors import Model
from sdspec.parallel import on_threads

Outcome = TypeVar("Outcome")
_SLICE_WIDTH = 4.0
_STEP_WIDTH = 2.0


class RanOff(SpecError):
    """A chain reached a value that is not finite."""


class Chains:
    def __init__(
        self,
        model: Model,
        starts: Mapping[str, Array],
        seeds: Sequence[np.random.SeedSequence],
        announce: Callable[[str], None],
    ) -> None:
        """`starts` holds rough posterior draws, more than there are chains: they also set the first step sizes."""
        self.sweep = plan_sweep(model)
        self.kernel = kernel = generate(self.sweep)
        self.generators = [np.random.default_rng(seed) for seed in seeds]
        rough = np.ones((kernel.state_size, max(len(seeds), *(value.shape[1] for value in starts.values()), 2)))
        for variable in model.variables:
            rough[kernel.places([variable])] = starts.get(variable.name, 1.0)
        self.states = [rough[:, chain].copy() for chain in range(len(seeds))]
        self._scratch = [
            (np.zeros(kernel.work_size), (*kernel.block[:-2], *(a.copy() for a in kernel.block[-2:]))) for _ in seeds
        ]
        self._tuned = [*self.sweep.sliced, *(update.variable for update in self.sweep.levelwise)]
        self._places = kernel.places(self.sweep.sliced)
        self._bounds = np.array(
            [(v.lower, v.upper) for v in self.sweep.sliced for _ in range(v.size)], dtype=float
        ).reshape(-1, 2)
        self._steps = np.ones(kernel.state_size)
        self._fit({variable.name: rough[kernel.places([variable])] for variable in self._tuned})
        self._run = compiled_kernel(kernel.source, self._arguments(0, np.zeros((2, 2)), self._places), announce)

    def _arguments(self, chain: int, draws: Array, kept: Array) -> tuple[object, ...]:
        tuning = (self._places, self._bounds, self._directions, np.zeros(len(self._places)), self._steps)
        inputs = (self.generators[chain], self.states[chain], *self.kernel.data, *self._scratch[chain])
        return (*inputs, *tuning, draws, kept)

    def advance(
        self, count: int, variables: Sequence[Variable], use: Callable[[dict[str, Array], np.random.Generator], Outcome]
    ) -> list[Outcome]:
        """Take `count` draws in each chain, and hand those of `variables` to `use` on the chain's own thread."""
        kept = self.kernel.places(variables)

        def work(chain: int) -> Outcome:
            draws = np.empty((len(kept), count))
            self._run(*self._arguments(chain, draws, kept))
            if not np.isfinite(self.states[chain]).all():
                raise self._ran_off(self.states[chain])
            named = {variable.name: draws[span] for variable, span in spans_of(variables).items()}
            with np.errstate(all="ignore"):
                return use(named, self.generators[chain])

        return on_threads(work, range(len(self.states)))

    def _ran_off(self, state: Array) -> RanOff:
        kernel = self.kernel
        lost = [variable for variable in kernel.starts if not np.isfinite(state[kernel.places([variable])]).all()]
        cause = f"the sampler ran off to infinity in {listing(lost)}: the posterior may be improper"
        return RanOff(cause, mend="Give proper priors.")

    def position(self) -> dict[str, Array]:
        """Where the first chain is now."""
        return {variable.name: self.states[0][self.kernel.places([variable]), None] for variable in self.kernel.starts}

    def warm_up(self, count: int, most_at_once: int) -> None:
        """Discard `count` draws, fitting the generic updates to the first quarter and then to the second and third."""
        stages = (count // 4, count // 2, count - count // 4 - count // 2) if self._tuned else (count,)
        for stage, length in enumerate(stages):
            sizes = [min(most_at_once, length - done) for done in range(0, length, most_at_once)]
            batches = [batch for size in sizes for batch in self.advance(size, self._tuned, lambda values, _: values)]
            if stage < 2 and length >= 20 and self._tuned:
                self._fit({v.name: np.hstack([batch[v.name] for batch in batches]) for v in self._tuned})

    def _fit(self, draws: Mapping[str, Array]) -> None:
        """Metropolis steps follow each element's sd. Slice directions are the principal axes of the draws."""
        for update in self.sweep.levelwise:
            spread = _on_step_scale(update.variable, draws).std(axis=1)
            self._steps[self.kernel.places([update.variable])] = _STEP_WIDTH * np.where(spread > 0, spread, 0.1)
        if not self.sweep.sliced:
            self._directions = np.zeros((0, 0))
            return
        points = np.vstack([_on_step_scale(variable, draws) for variable in self.sweep.sliced])
        quartiles = np.quantile(points, [0.25, 0.5, 0.75], axis=1, keepdims=True)
        spread = np.where(quartiles[2] > quartiles[0], quartiles[2] - quartiles[0], 0.1) / 1.35
        # Clipping keeps a heavy tail from setting the directions; the ridge keeps a short warm-up from losing one.
        scores = np.clip((points - quartiles[1]) / spread, -6, 6)
        ridge = (len(scores) / scores.shape[1]) ** 2 + 1e-12
        values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(scores)) + ridge * np.eye(len(scores)))
        directions = _SLICE_WIDTH * spread * vectors * np.sqrt(np.abs(values))
        for variable, span in spans_of(self.sweep.sliced).items():
            if variable.simplex:
                directions[span] -= directions[span].mean(axis=0)
        self._directions = np.ascontiguousarray(directions.T)


def _on_step_scale(variable: Variable, draws: Mapping[str, Array]) -> Array:
    """As `helpers.moved` steps: in logs from a single bound."""
    ends = [end for end in (variable.lower, variable.upper) if np.isfinite(end)]
    return np.log(np.abs(draws[variable.name] - ends[0]) + 1e-300) if len(ends) == 1 else draws[variable.name]
