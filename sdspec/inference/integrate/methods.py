"""Which method suits an integrand. Its evidence, its posterior draws and its warnings all go by this one choice."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum

from sdspec.inference.conjugacy.collapsing import Collapse
from sdspec.model.build.identification import has_many_modes


class Method(Enum):
    CLOSED_FORM = "a closed form"
    QUADRATURE = "quadrature"
    TEMPERING = "tempering"
    IMPORTANCE = "importance sampling"

    @property
    def is_exact(self) -> bool:
        return self in (Method.CLOSED_FORM, Method.QUADRATURE)


_RULES: tuple[tuple[Callable[[Collapse], bool], Method], ...] = (
    # A field's estimate is random, and tempering it is too slow: its modes are searched for.
    (lambda plan: plan.field is not None, Method.IMPORTANCE),
    (lambda plan: plan.dimension == 0, Method.CLOSED_FORM),
    (lambda plan: plan.dimension == 1, Method.QUADRATURE),
    (lambda plan: has_many_modes(plan.model), Method.TEMPERING),
    (lambda plan: True, Method.IMPORTANCE),
)


def method_for(plan: Collapse) -> Method:
    return next(method for applies, method in _RULES if applies(plan))
