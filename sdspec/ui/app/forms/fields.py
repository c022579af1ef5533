"""The pydantic models of a plan as a tree of fields, from which the page draws its forms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from sdspec.spec.key_types import AS_NUMBER, AS_RANGE, AlsoWritten, Holds, OneOf, OrWord, Section
from sdspec.spec.schema import Settings
from sdspec.spec.short.kind import Kind
from sdspec.ui.app.forms.titles import HINTS, RARE, title_of

Shape = Literal["text", "number", "flag", "choice", "values", "range", "matrix", "list", "map", "section"]
"""`values` is one value or a list. `range` is a list of numbers, or its ends and steps."""
_AFTER_THE_COLUMNS = {"formula": 1, "test": 2, "scale": 3, "priors": 4}
"""The keys of `analysis` that can be chosen only once its columns are."""


@dataclass(frozen=True)
class FormField:
    shape: Shape
    key: str = ""
    title: str = ""
    hint: str = ""
    default: str = ""
    is_optional_part: bool = False
    """A section that does something by being there, even with no keys."""
    is_rare: bool = False
    holds: Holds | None = None
    choices: tuple[str, ...] = ()
    item: FormField | None = None
    """Of a list or a map."""
    fields: tuple[FormField, ...] = ()
    expansions: tuple[Callable[[Any], object], ...] = field(default=(), repr=False)
    """They turn the shorter ways to write it into its shape."""

    def child(self, key: str | int) -> FormField | None:
        return self.item or next((child for child in self.fields if child.key == key), None)

    def along(self, path: Sequence[str | int]) -> list[FormField]:
        """The fields that the path leads through, as far as there are any."""
        if not path or (child := self.child(path[0])) is None:
            return []
        return [child, *child.along(path[1:])]

    def as_json(self) -> dict[str, Any]:
        plain = {name: value for name, value in vars(self).items() if value and name != "expansions"}
        return plain | {"item": self.item and self.item.as_json(), "fields": [f.as_json() for f in self.fields]}


@cache
def plan_form(kind: type[Kind] | None) -> FormField:
    """Of a plan or one of its tests, with the keys of this kind under `analysis`."""
    settings = _fields_of(Settings)
    of_kind = _fields_of(kind) if kind else (_named(FormField("text"), "Kind", "kind"),)
    of_kind = tuple(sorted(of_kind, key=lambda child: _AFTER_THE_COLUMNS.get(child.key, 0)))
    analysis = _named(FormField("section", fields=of_kind), "Settings", "analysis")
    place = [setting.key for setting in settings].index("define")
    exploratory = _named(FormField("flag"), "Settings", "exploratory")
    tests = _named(FormField("map", item=FormField("values")), "Settings", "tests")
    return FormField("section", fields=(*settings[:place], analysis, *settings[place:], exploratory, tests))


def _named(form_field: FormField, model: str, key: str, description: str | None = None) -> FormField:
    hint = HINTS.get(f"{model}.{key}", description or "").strip()
    title = title_of(model, key)
    if hint.casefold() == f"the {title}".casefold():
        hint = ""
    is_rare = bool({key, f"{model}.{key}"} & RARE)
    sentence = hint if hint.endswith(".") or not hint else f"{hint}."
    return replace(form_field, key=key, title=title, hint=sentence, is_rare=is_rare)


def _fields_of(model: type[Section]) -> tuple[FormField, ...]:
    return tuple(_of_key(model.__name__, key, info) for key, info in model.model_fields.items())


def _of_key(model: str, key: str, info: FieldInfo) -> FormField:
    form_field = _of_type(info.annotation, info.metadata)
    return replace(
        _named(form_field, model, key, info.description),
        default=_as_written(info.default),
        is_optional_part=form_field.shape == "section" and info.default is None,
    )


def _as_written(default: object) -> str:
    if isinstance(default, bool):
        return str(default).lower()
    if isinstance(default, float):
        return f"{default:.3g}"
    return str(default) if isinstance(default, int | str) else ""


def _of_type(annotation: Any, marks: Iterable[Any] = ()) -> FormField:
    origin, arguments = get_origin(annotation), get_args(annotation)
    marks = list(marks)
    if origin is Annotated:
        return _of_type(arguments[0], [*arguments[1:], *marks])
    if origin in (Union, UnionType):
        options = [option for option in arguments if option is not NoneType]
        return _of_type(options[0], marks) if len(options) == 1 else FormField("text")
    holds = next((mark for mark in marks if isinstance(mark, Holds)), None)
    if holds is Holds.STATEMENTS:
        return FormField("text", holds=holds)
    if AS_RANGE in marks:
        return FormField("range", choices=tuple(mark.word for mark in marks if isinstance(mark, OrWord)))
    choices = next((mark.options for mark in marks if isinstance(mark, OneOf)), ())
    if choices or origin is Literal:
        return FormField("choice", choices=choices or arguments)
    expansions = tuple(mark.expand for mark in marks if isinstance(mark, AlsoWritten) and mark is not AS_NUMBER)
    if origin is list and _of_type(arguments[0]).shape == "list":
        return FormField("matrix")
    if origin in (list, dict):
        item = _of_type(arguments[-1])
        return FormField("list" if origin is list else "map", holds=holds, item=item, expansions=expansions)
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return FormField("section", fields=_fields_of(annotation), expansions=expansions)
    shapes: dict[Any, Shape] = {bool: "flag", int: "number", float: "number", Any: "values"}
    return FormField(shapes.get(annotation, "text"), holds=holds)
