"""The search for noise on which a plan compiles."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sdspec.errors import NoRowsLeftError, SpecError
from sdspec.model.graph.evaluation import Program
from sdspec.model.laws.simulation import draw_priors
from sdspec.model.problem import Problem
from sdspec.spec.language.syntax import Node
from sdspec.spec.source import names_in
from sdspec.workflow.rehearsal.demands import Demand
from sdspec.workflow.rehearsal.lineage import Lineage, Slot
from sdspec.workflow.rehearsal.noise import ColumnNoise

Choice = dict[Slot, ColumnNoise]
_MOST_ATTEMPTS = 60
_DRAWS = 1000


@dataclass(frozen=True)
class NoiseSearch:
    options: Mapping[Slot, Sequence[ColumnNoise]]
    demands: Mapping[Slot, Demand]
    lineage: Lineage
    attempt: Callable[[Choice], Problem]
    rng: np.random.Generator

    def from_start(self, start: Choice) -> Choice:
        """If no attempt compiles, the refusal that was reached last is raised."""
        choice, problem = self._first_that_compiles(start)
        if predicted := self._predicted_by_priors(choice, problem):
            with suppress(SpecError):
                self.attempt(choice | predicted)
                return choice | predicted
        return choice

    def _first_that_compiles(self, start: Choice) -> tuple[Choice, Problem]:
        """After a refusal, a column that it names gets other noise. That stays if it leads on to a new refusal."""
        choice = trial = start
        causes: set[str] = set()
        for _ in range(_MOST_ATTEMPTS):
            try:
                return trial, self.attempt(trial)
            except SpecError as error:
                cause = re.sub(r"-?\b[\d.]+", "", error.cause)
                if not causes or (cause not in causes and not isinstance(error, NoRowsLeftError)):
                    choice, refusal = trial, error
                causes.add(cause)
            if not (suspects := self._named_in(refusal.cause) or list(self.options)):
                break
            slot = suspects[self.rng.integers(len(suspects))]
            trial = choice | {slot: self.options[slot][int(self.rng.integers(len(self.options[slot])))]}
        raise refusal

    def _named_in(self, cause: str) -> list[Slot]:
        names = [name for text in re.findall("`([^`]*)`", cause) for name in (text, *names_in(text))]
        return [slot for name in names for slot in self.lineage.inputs(Node("name", name)) if slot in self.options]

    def _predicted_by_priors(self, choice: Choice, problem: Problem) -> Choice:
        """Measurements follow the likelihood at the medians of proper priors. Far from it, a run can take hours."""
        model = problem.main.declared
        if not all(factor.law.proper for factor in model.factors):
            return {}
        predicted: Choice = {}
        draws = draw_priors(model, self.rng, _DRAWS)
        medians = {name: np.median(values, axis=1, keepdims=True) for name, values in draws.items()}
        for observed in model.observed:
            slots = [slot for slot in self.lineage.carriers(observed.targets[0]) if self._is_free(slot, choice)]
            if slots and observed.draw and len(observed.targets) == 1:
                shape = (observed.rows, max(1, _DRAWS // observed.rows))
                with np.errstate(all="ignore"):
                    arguments = [np.broadcast_to(argument, shape) for argument in Program(observed.arguments)(medians)]
                    values = observed.draw(self.rng, *arguments)[0].ravel()[:_DRAWS]
                noise = ColumnNoise(tuple(f"{value:.6g}" for value in values))
                predicted |= dict.fromkeys(slots, noise) if np.isfinite(values).all() else {}
        return predicted

    def _is_free(self, slot: Slot, choice: Choice) -> bool:
        """Whether it is a measurement that no rule compares with a number."""
        return slot in choice and not (choice[slot].words or choice[slot].whole or self.demands[slot].marks)
