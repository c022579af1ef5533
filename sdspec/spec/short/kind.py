"""What every kind of `analysis` has. Its schema, its options in `new` and its form follow from its fields."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, Field

from sdspec.errors import suggest
from sdspec.spec.key_types import Holds, Positive, Section, Texts
from sdspec.spec.language.formulas import Term
from sdspec.spec.short.draft import Draft, literal, name

MEDIUM = 2**0.5 / 2
EFFECT_SCALE = "the Cauchy's scale: medium 0.707, wide 1, ultrawide 1.414"


ModelFormula = Annotated[str | None, Holds.MODEL_FORMULA]


def _two(columns: list[str] | None) -> list[str] | None:
    if columns is not None and (len(columns) != 2 or columns[0] == columns[1]):
        raise ValueError("should name two columns, such as [after, before]")
    return columns


ColumnPair = Annotated[Texts, AfterValidator(_two), Holds.COLUMN]
Event = Annotated[
    str | None, Holds.LEVEL, Field(description="The outcome that counts as a success, if it is not coded 0 and 1")
]


class Kind(Section):
    name: ClassVar[str]
    about: ClassVar[str]
    """For a list of the kinds."""
    title: ClassVar[str]
    question: ClassVar[str]
    has_file: ClassVar[bool] = True
    """As it is mostly stated."""

    kind: str
    scale: Annotated[Positive | None, Holds.PRIOR_SCALE] = Field(
        default=None, description="The scale of the focal prior"
    )

    def lower(self, draft: Draft) -> None:
        """Write its formulas, its default hypotheses and its comparisons."""
        raise NotImplementedError

    @classmethod
    def reads_a_file(cls, keys: Mapping[str, Any]) -> bool:
        """When it is stated with these keys."""
        return cls.has_file

    def columns(self) -> dict[str, str]:
        """Each that it names, with the key that does."""
        named: dict[str, str] = {}
        for key, field in type(self).model_fields.items():
            if Holds.COLUMN in field.metadata and (stated := getattr(self, key)):
                named |= dict.fromkeys([stated] if isinstance(stated, str) else stated, key)
        return named

    def refuse_both(self, draft: Draft, first: str, *others: str) -> None:
        for other in others if getattr(self, first) else ():
            if other in self.model_fields_set:
                raise draft.refusal(f"beside `{first}`, this design has no use for `{other}`", other, mend="Keep one.")

    def required(self, draft: Draft, key: str, mend: str = "") -> str:
        """A key that this way of stating the design needs."""
        if not (stated := getattr(self, key)):
            raise draft.refusal(f"the key `{key}` is missing", mend=mend)
        return str(stated)


class KindWithEffects(Kind):
    """One that has a linear predictor."""

    test: Annotated[Texts, Holds.EFFECT] = Field(
        default=[], description="The effects under test. All others are in every model"
    )
    priors: Annotated[dict[str, Annotated[str, Holds.LAW]], Holds.EFFECT] = Field(
        default={}, description="An effect's own prior, in the outcome's units on the scale of the link"
    )

    def settle_priors(self, draft: Draft, effects: Sequence[Term]) -> None:
        for written, law in self.priors.items():
            if (term := frozenset(effect_named(draft, written, effects, "priors"))) in draft.own_priors:
                raise draft.refusal(f"`{written}` has two priors", "priors")
            draft.own_priors[term] = law


def effect_named(draft: Draft, written: str, effects: Sequence[Term], key: str) -> Term:
    """`a:b` and `b:a` are one effect."""
    for columns in ({written}, {part.strip().strip("`") for part in written.split(":")}):
        if term := next((term for term in effects if set(term) == columns), None):
            return term
    mend = suggest(written, map(":".join, effects), "effects")
    raise draft.refusal(f"the model has no effect `{written}`", key, mend=mend)


def event_formula(column: str, event: str | None) -> str:
    """1 for an event, and 0 for none."""
    return name(column) if event is None else f"{name(column)} == {literal(event)}"
