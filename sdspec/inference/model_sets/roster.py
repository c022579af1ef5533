"""The models that a set of comparisons rests on, and each side as a weighted set of them.

A model is the spec's, with some focal parameters at 0, and with the statements of its effects' forms.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdspec import limits
from sdspec.errors import SpecError
from sdspec.maths.arrays import Array, log_sum, places_within
from sdspec.maths.special.scipy_special import betaln
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Claim, Spec
from sdspec.spec.spaces import EffectForm, Space, admitted_masks

NO_FORM = -1
_NARROWING = "Name fewer `effects`: a parameter that is in none stays in every model. One effect may list several."


@dataclass(frozen=True)
class Side:
    members: Array
    log_weights: Array
    """They sum to 1."""

    def log_evidence(self, logs: Array) -> float:
        return float(log_sum(logs[self.members] + self.log_weights))

    def shares(self, logs: Array) -> Array:
        """Each model's part in the side's evidence, which is also the slope of its log in the model's."""
        shares = np.zeros(len(logs))
        shares[self.members] = np.nan_to_num(np.exp(logs[self.members] + self.log_weights - self.log_evidence(logs)))
        return shares


Contrasts = Sequence[tuple[Side, Side]]


def admitted(space: Space, spec: Spec) -> tuple[Array, Array]:
    """Whether each model holds each effect, and in which form it holds those that have any. The null comes first."""
    masks = admitted_masks({name: space.needs[name] for name in space.effects}, limits.MODELS)
    if masks is None:
        raise too_many(spec, f"more than the limit of {limits.MODELS:,} models")
    holds = np.column_stack([masks & 1 << i > 0 for i in range(len(space.effects))])
    choices = np.zeros((len(holds), 0), int)
    for effect, forms in space.forms.items():
        is_held = holds[:, list(space.effects).index(effect)]
        copies = np.where(is_held, len(forms), 1)
        if copies.sum() > limits.MODELS:
            raise too_many(spec, f"more than the limit of {limits.MODELS:,} models")
        origins = np.repeat(np.arange(len(holds)), copies)
        chosen = np.where(is_held[origins], places_within(origins, np.arange(len(origins))), NO_FORM)
        holds = holds[origins]
        choices = np.column_stack([choices[origins], chosen])
    return holds, choices


def too_many(spec: Spec, count: str, more: str = "") -> SpecError:
    return SpecError(f"these effects give {count}", spec.source.span("models", key=True), f"{_NARROWING} {more}")


def zeroed(claim: Claim, parameters: Iterable[str]) -> frozenset[str] | None:
    """The parameters that a hypothesis sets to 0, if it says nothing else."""
    at_zero = set[str]()
    nodes = [claim.where]
    for node in nodes:
        if node.kind == "binary" and node.text == "and":
            nodes += node.children
        elif node != Node("name", "unconstrained"):
            sides = [
                member for side in node.compared() for member in (side.children if side.kind == "group" else [side])
            ]
            names = [side.text for side in sides if side.kind == "name"]
            others = [side for side in sides if side.kind != "name"]
            if set(node.text.split()) != {"=="} or not others or set(others) != {Node("number", "0")}:
                return None
            if Node("number", "0") not in node.children:
                return None
            at_zero.update(names)
    return frozenset(at_zero) if not claim.priors and at_zero <= set(parameters) else None


def focal_names(spec: Spec) -> tuple[str, ...]:
    return tuple(sorted(target.text for draw in spec.focal for target in draw.targets))


@dataclass(frozen=True, eq=False)
class Roster:
    spec: Spec
    named: tuple[str, ...]
    """Hypotheses that are such models, and are wanted besides those of `models`."""

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return focal_names(self.spec)

    @cached_property
    def _admitted(self) -> tuple[Array, Array]:
        return admitted(self.spec.space, self.spec) if self.spec.space else (np.zeros((0, 0), bool),) * 2

    @property
    def holds(self) -> Array:
        """(model, effect), for the spec's `models`."""
        return self._admitted[0]

    @property
    def choices(self) -> Array:
        """(model, effect that has forms): the place of the form that the model holds, or `NO_FORM`."""
        return self._admitted[1]

    @cached_property
    def log_priors(self) -> Array:
        """With k of p effects: 1, or B(k + a, p - k + b), or q^k (1 - q)^(p - k); times its forms' shares."""
        assert self.spec.space
        family = self.spec.space.family
        numbers = self.spec.space.numbers
        size = self.holds.shape[1]
        k = np.arange(size + 1)
        if family == "BetaBinomial":
            by_count = betaln(k + numbers[0], size - k + numbers[1])
        else:
            by_count = k * np.log(numbers[0] / (1 - numbers[0])) if numbers else np.zeros(size + 1)
        logs = by_count[self.holds.sum(axis=1)]
        for chosen, forms in zip(self.choices.T, self.spec.forms.values(), strict=True):
            logs = logs + np.where(chosen == NO_FORM, 0.0, np.log([form.share for form in forms])[chosen])
        return np.asarray(logs - log_sum(logs))

    @cached_property
    def _listed(self) -> tuple[Array, dict[str | None, int]]:
        """What each model holds, as (model, parameter); and each hypothesis's row, the full model's under None."""
        present = np.ones((len(self.holds), len(self.parameters)), bool)
        for i, of_effect in enumerate(self.spec.space.effects.values() if self.spec.space else ()):
            present[:, [self.parameters.index(name) for name in of_effect]] = self.holds[:, i, None]
        with_a_form = np.flatnonzero((self.choices != NO_FORM).any(axis=1))
        places: dict[str | None, int] = {}
        for name in (*self.named, None):
            absent = zeroed(self.spec.claims[name], self.parameters) if name else None
            row = np.array([parameter not in (absent or ()) for parameter in self.parameters])
            same = np.setdiff1d(np.flatnonzero((present == row).all(axis=1)), with_a_form)
            places[name] = int(same[0]) if len(same) else len(present)
            present = present if len(same) else np.vstack([present, row])
        return present, places

    @property
    def present(self) -> Array:
        """(model, focal parameter): the spec's `models`, then any others that are named, and the full model."""
        return self._listed[0]

    @property
    def full(self) -> int:
        return self._listed[1][None]

    def side(self, name: str) -> Side:
        if name in self.named:
            return Side(np.array([self._listed[1][name]]), np.zeros(1))
        assert self.spec.space
        effect, held = self.spec.space.sides[name]
        return self.having(effect, held=held, matched=self.spec.space.matched)

    def having(self, effect: str, *, held: bool, matched: bool = False) -> Side:
        """Matched models hold all that the effect needs, and nothing that needs it."""
        space = self.spec.space
        assert space
        names = list(space.effects)
        chosen = self.holds[:, names.index(effect)] == held
        for i, other in enumerate(names if matched else ()):
            if other in space.needs[effect] or effect in space.needs[other]:
                chosen &= self.holds[:, i] == (other in space.needs[effect])
        logs = self.log_priors[members := np.flatnonzero(chosen)]
        return Side(members, logs - log_sum(logs))

    def label(self, model: int) -> str:
        assert self.spec.space
        forms = self.forms_of(model)
        return (
            " + ".join(in_form(name, forms[name].name if name in forms else None) for name in self.effects_of(model))
            or "null"
        )

    def forms_of(self, model: int) -> dict[str, EffectForm]:
        """By effect. A model that `models` does not list has none."""
        chosen = self.choices[model] if model < len(self.holds) else ()
        of_effects = zip(self.spec.forms.items(), chosen, strict=False)
        return {effect: forms[place] for (effect, forms), place in of_effects if place != NO_FORM}

    def effects_of(self, model: int) -> list[str]:
        names = self.spec.space.effects if self.spec.space else ()
        return [name for name, held in zip(names, self.holds[model], strict=True) if held]

    def claim(self, model: int) -> Claim:
        span = self.spec.source.span("models", key=True)
        absent = [name for name, is_present in zip(self.parameters, self.present[model], strict=True) if not is_present]
        name = self.label(model) if model < len(self.holds) else f"without {', '.join(absent) or 'constraints'}"
        statements = tuple(statement for form in self.forms_of(model).values() for statement in form.statements)
        return Claim(f"the model {name}", replace(absence(absent), span=span), statements, span)


def in_form(effect: str, form: str | None) -> str:
    return f"{effect} ({form})" if form else effect


def absence(parameters: Iterable[str]) -> Node:
    """The hypothesis that these are 0."""
    names = tuple(Node("name", name) for name in parameters)
    return (
        Node("comparison", "==", (Node("group", "", names), Node("number", "0")))
        if names
        else Node("name", "unconstrained")
    )
