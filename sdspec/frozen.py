"""A frozen dataclass that is quick to define.

`dataclass(frozen=True)` compiles six methods for each class, and a short command defines over a hundred classes. Here
only `__init__` is compiled, and it is mypy that forbids an assignment. Classes that users hold are plain dataclasses.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

Class = TypeVar("Class", bound=type)


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def unique(own: Class) -> Class:
    """Each instance equals only itself."""
    own.__doc__ = own.__doc__ or own.__name__  # Or `dataclass` would work out a signature to stand for it.
    dataclass(own, repr=False, eq=False)
    if "__repr__" not in vars(own):
        own.__repr__ = _shown  # type: ignore[method-assign, assignment]
    return own


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(own: Class) -> Class:
    """Instances with equal fields are equal."""
    # With the class, the key is always a tuple, in which an object equals itself without being compared.
    key = attrgetter("__class__", *(each.name for each in fields(unique(own)) if each.compare))
    own.__eq__ = lambda self, other: type(other) is type(self) and key(self) == key(other)  # type: ignore[method-assign, assignment, misc]
    own.__hash__ = lambda self: hash(key(self))  # type: ignore[method-assign, assignment, misc]
    return own


def _shown(self: Any) -> str:
    values = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__name__}({', '.join(values)})"
