"""The `models` section: named effects, their forms, which of them each needs, and the prior over their subsets."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sdspec import limits
from sdspec.errors import SpecError, suggest
from sdspec.maths.arrays import Array
from sdspec.spec.language.numbers import read_number
from sdspec.spec.language.parsing import parse_expression
from sdspec.spec.language.printing import show, show_number
from sdspec.spec.language.syntax import Statement
from sdspec.spec.schema import Models
from sdspec.spec.source import Source
from sdspec.spec.statements import read_statements

Effect = TypeVar("Effect")
_PRIORS = {"uniform": (), "BetaBinomial": ("a", "b"), "Bernoulli": ("p",)}


@dataclass(frozen=True)
class EffectForm:
    """One way in which a model can hold an effect."""

    name: str
    share: float
    """Of the prior weight of the models with the effect."""
    statements: tuple[Statement, ...]


@dataclass(frozen=True)
class Space:
    effects: Mapping[str, tuple[str, ...]]
    """The parameters that are 0 without each effect."""
    needs: Mapping[str, tuple[str, ...]]
    family: str
    numbers: tuple[float, ...]
    matched: bool
    forms: Mapping[str, tuple[EffectForm, ...]]
    """Of the effects that have any."""

    @property
    def form_statements(self) -> list[Statement]:
        return [statement for forms in self.forms.values() for form in forms for statement in form.statements]

    @property
    def prior(self) -> str:
        return f"{self.family}({', '.join(map(show_number, self.numbers))})" if self.numbers else self.family

    @property
    def parameters(self) -> set[str]:
        return {name for effect in self.effects.values() for name in effect}

    @property
    def sides(self) -> dict[str, tuple[str, bool]]:
        """The names in the inclusion comparisons, each with its effect and whether the models hold it."""
        return {f"{word} {name}": (name, word == "with") for name in self.effects for word in ("with", "without")}

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return [(f"with {name}", f"without {name}") for name in self.effects]


def effect_name(columns: Iterable[str]) -> str:
    """A colon in a column's name would make it an interaction."""
    return ":".join(re.sub(r"\s*:\s*", " ", column) for column in columns)


def admitted_masks(needs: Mapping[Effect, Collection[Effect]], most: int) -> Array | None:
    """Each model as a number whose bits are the effects, in their order. None once there are more than `most`."""
    bits = {name: 1 << i for i, name in enumerate(needs)}
    masks = np.zeros(1, np.int64)
    for name in sorted(needs, key=lambda name: len(needs[name])):
        needed = sum(bits[other] for other in needs[name])
        masks = np.concatenate([masks, masks[masks & needed == needed] | bits[name]])
        if len(masks) > most:
            return None
    return masks


def read_space(written: Models, focal: Collection[str], source: Source) -> Space:
    named = {name: written.effects.get(name, []) for name in (*written.effects, *written.forms)}
    if not named:
        raise SpecError("the key `effects` is missing", source.span("models", key=True))
    if len(named) > limits.EFFECTS:
        raise SpecError(f"`effects` is over the limit of {limits.EFFECTS}", source.span("models", "effects", key=True))
    effects: dict[str, tuple[str, ...]] = {}
    parts: dict[frozenset[str], str] = {}
    for name, texts in named.items():
        span = source.span("models", "effects" if texts else "forms", name)
        members = frozenset(part.strip() for part in name.split(":"))
        if not all(members) or parts.setdefault(members, name) != name:
            cause = (
                f"`{name}` and `{parts[members]}` name one effect"
                if all(members)
                else f"`{name}` cannot name an effect"
            )
            raise SpecError(cause, span)
        parameters = [word.strip().strip("`") for text in texts for word in text.split(",")]
        for parameter in parameters:
            if parameter not in focal:
                mend = suggest(parameter, focal, "focal parameters")
                raise SpecError(f"the effect `{name}` names `{parameter}`, which is no focal parameter", span, mend)
            if other := next((key for key, taken in effects.items() if parameter in taken), None):
                raise SpecError(f"`{parameter}` belongs to both `{other}` and `{name}`", span)
        effects[name] = tuple(dict.fromkeys(parameters))
    needs = {name: tuple(other for fewer, other in parts.items() if fewer < members) for members, name in parts.items()}
    return Space(effects, needs, *_read_prior(written.prior, source), written.matched, _read_forms(written, source))


def _read_forms(written: Models, source: Source) -> dict[str, tuple[EffectForm, ...]]:
    """A model can hold two effects at once, so their forms must not set one name."""
    forms = {}
    setters: dict[str, str] = {}
    for effect, stated in written.forms.items():
        whole = sum(form.weight for form in stated.values())
        of_effect = []
        for name, form in stated.items():
            path = ("models", "forms", effect, name)
            statements = read_statements(source, (*path, "priors"), form.priors)
            if not name.strip() or not statements:
                raise SpecError("a form needs a name, and a prior or a definition", source.span(*path, key=True))
            for target in (target for statement in statements for target in statement.targets):
                if (other := setters.setdefault(target.text, effect)) != effect:
                    raise SpecError(f"forms of both `{other}` and `{effect}` set `{target.text}`", target.span)
            of_effect.append(EffectForm(name, form.weight / whole, statements))
        forms[effect] = tuple(of_effect)
    return forms


def _read_prior(text: str, source: Source) -> tuple[str, tuple[float, ...]]:
    if text.strip().lower() == "uniform":
        return "uniform", ()
    call = parse_expression(text, source.locator(("models", "prior"), text))
    try:
        numbers = tuple(read_number(show(child)) for child in call.children)
    except ValueError:
        numbers = ()
    if call.kind != "call" or not numbers or len(numbers) != len(_PRIORS.get(call.text, ())) or min(numbers) <= 0:
        mend = "Write `uniform`, `BetaBinomial(1, 1)` or `Bernoulli(0.5)`, with positive numbers."
        raise SpecError(f"`{text}` is no prior over models", source.span("models", "prior"), mend)
    if call.text == "Bernoulli" and numbers[0] >= 1:
        raise SpecError("an effect's prior probability must be below 1", source.span("models", "prior"))
    return call.text, numbers
