"""The compiled loops behind one point of a mixed model's integrand, as text for a reader."""

from __future__ import annotations

import inspect

from sdspec.inference.codegen.row_sums import MANY_ROWS
from sdspec.inference.conjugacy.collapsing import Collapse
from sdspec.inference.integrand.fields.integral import FieldIntegral
from sdspec.inference.integrand.normal_integral import NormalIntegral
from sdspec.maths.linalg import block_kernel
from sdspec.maths.linalg.block_elimination import BlockElimination

_ROWS = f"""
# The likelihood, level by level. `centre` is a row's predictor with its level's own effects at their conditional mean,
# and they move it from node to node. With under {MANY_ROWS} rows, numpy computes the same formula."""


def kernel_listing(plan: Collapse) -> str:
    """Empty where nothing is compiled, as for nested factors with a normal likelihood."""
    field = FieldIntegral(plan.field) if plan.field else None
    forms = [part.form for part in (field, NormalIntegral(plan) if plan.block else None) if part]
    is_crossed = any(isinstance(form.elimination, BlockElimination) for form in forms)
    loops = [_ROWS + rows.sums.listing[1:] for rows in (field.rows if field else ())]
    return "\n".join([*loops, *([inspect.getsource(block_kernel)] if is_crossed else [])]).lstrip("\n")
