"""Each kind of Gibbs update as lines of a kernel, under the formula of its conditional."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sdspec.inference.codegen.formulas import tidied
from sdspec.inference.codegen.quadratic import QuadraticForm
from sdspec.inference.codegen.writer import Writer
from sdspec.inference.conjugacy.families import BetaFamily, DirichletFamily, NormalFamily, PowerFamily
from sdspec.inference.conjugacy.pairs import Conditional, describe
from sdspec.inference.conjugacy.sweeps import Levelwise
from sdspec.maths.arrays import Array
from sdspec.model.graph.expressions import ONE, ZERO, Expr, Variable
from sdspec.model.graph.factors import Factor
from sdspec.model.laws.single_laws import NORMAL_SUMS

_STATISTICS = {
    NormalFamily: ("precision", "weighted"),
    BetaFamily: ("successes", "failures"),
    DirichletFamily: ("counts",),
}
_POWER_STATISTICS = ("exponent", "rate", "tilt")
LOCALS = {*_POWER_STATISTICS, *(name for statistics in _STATISTICS.values() for name in statistics)}
LOCALS |= {"shape", "mean", "root", "whole", "jacobian"}


def add_rows(
    out: Writer, factor: Factor, targets: Sequence[str], expressions: Sequence[Expr], unset: set[str] | None = None
) -> None:
    """Add each expression, over the factor's rows, to its target. A target may depend on the row `i`.

    A target in `unset` has no value yet.
    """
    unset = set() if unset is None else unset
    pairs = {
        target: expression for target, expression in zip(targets, expressions, strict=True) if expression is not ZERO
    }
    looped = {
        target: expression
        for target, expression in pairs.items()
        if expression.rows is not None or target.endswith("]")
    }
    alike = {target: expression for target, expression in pairs.items() if target not in looped}
    single = all(part.rows is None for part in factor.parts) and factor.rows == 1
    if pairs:
        summarised = ", as sufficient statistics" if factor.law is NORMAL_SUMS else ""
        described = describe(replace(factor, label=factor.owner) if factor.owner else factor).replace("`", "")
        out.line(f"# from {out.names.text(described)}{summarised}")
    for target, value in zip(alike, out.values(list(alike.values())), strict=True):
        value = value if single else tidied(f"{out.rows(factor.rows, factor, factor.label)} * ({value})")
        out.line(f"{target} {'=' if target in unset else '+='} {value}")
    out.line(*(f"{target} = 0.0" for target in looped if target in unset))
    unset.difference_update(pairs)
    if looped:
        with out.each_row(out.rows(factor.rows, factor, factor.label), list(looped.values())) as values:
            out.line(*(f"{target} += {value}" for target, value in zip(looped, values, strict=True)))


def write_conjugate(out: Writer, conditional: Conditional) -> None:
    variable = conditional.variable
    family = conditional.family
    if variable.role == "latent" and variable.rows is not None and isinstance(family, NormalFamily):
        _write_probit_latents(out, conditional)
        return
    names = _STATISTICS.get(type(family), _POWER_STATISTICS)
    needed = names[:2] if isinstance(family, PowerFamily) and not family.tilted else names
    out.begin(f"{out.element(variable)} | rest ~ {_formula(conditional)}")
    if variable.rows is None:
        unset = set(needed)
        for part in conditional.contributions:
            add_rows(out, part.factor, needed, part.statistics[: len(needed)], unset)
        out.line(*(f"{name} = 0.0" for name in needed if name in unset))
        _write_draw(out, conditional)
        return
    stem = out.names.shown(out.name_of(variable))
    size = out.rows(variable.size, variable, variable.name)
    sums = [out.scratch(variable.size, f"{stem}_{name}") for name in needed]
    out.line(*(f"{array}[:] = 0.0" for array in sums))
    for part in conditional.contributions:
        element = _element_of_row(out, part.factor, part.elements, variable)
        add_rows(out, part.factor, [f"{array}[{element}]" for array in sums], part.statistics[: len(needed)])
    if variable.simplex:
        out.line("whole = 0.0")
    with out.indented(f"for i in range({size}):"):
        out.line(f"{', '.join(needed)} = {', '.join(f'{array}[i]' for array in sums)}")
        _write_draw(out, conditional)
    if variable.simplex:
        with out.indented(f"for i in range({size}):"):
            out.line(f"{out.element(variable)} /= whole")


def _element_of_row(out: Writer, factor: Factor, elements: Array, variable: Variable) -> str:
    return "i" if factor.value is variable else f"{out.column(elements, f'{variable.name}_of_row')}[i]"


def _formula(conditional: Conditional) -> str:
    family = conditional.family
    if isinstance(family, PowerFamily):
        if not family.tilted and abs(family.power) == 1:
            return "Gamma(shape, rate)" if family.power == 1 else "InvGamma(shape, rate)"
        tilt = f" + tilt * x^{family.power / 2:g}" if family.tilted else ""
        return f"the density x^exponent * exp(-rate * x^{family.power:g}{tilt})"
    if isinstance(family, NormalFamily):
        return "Normal(weighted / precision, 1 / sqrt(precision))" + (
            ", cut to its range" if conditional.variable.bounded else ""
        )
    return (
        "Beta(successes + 1, failures + 1)"
        if isinstance(family, BetaFamily)
        else "Dirichlet(counts + 1), by gamma draws"
    )


def _write_draw(out: Writer, conditional: Conditional) -> None:
    """One element, from its statistics."""
    variable = conditional.variable
    family = conditional.family
    if isinstance(family, PowerFamily):
        out.line(f"shape = {_over('exponent + 1.0', family.power)}")
        if family.tilted:
            out.line("root = math.sqrt(2.0 * rate)")
            draw = _power("helpers.draw_power_normal(rng, 2.0 * shape, tilt / root) / root", 2 / family.power)
        else:
            draw = _power("helpers.draw_gamma(rng, shape) / rate", 1 / family.power)
    elif isinstance(family, BetaFamily):
        draw = "helpers.draw_beta(rng, successes + 1.0, failures + 1.0)"
    elif isinstance(family, DirichletFamily):
        draw = "helpers.draw_gamma(rng, counts + 1.0)"
    elif variable.bounded:
        out.line("mean, root = weighted / precision, math.sqrt(precision)")
        low, high = (f"({bound} - mean) * root" for bound in _bounds(out, conditional))
        draw = f"mean + helpers.draw_truncated_normal(rng, {low}, {high}) / root"
    else:
        draw = "weighted / precision + rng.standard_normal() / math.sqrt(precision)"
    out.store(variable, draw)
    if variable.simplex:
        out.line(f"whole += {out.element(variable)}")


def _bounds(out: Writer, update: Conditional | Levelwise) -> list[str]:
    variable = update.variable
    return [out.number(getattr(variable, side), f"{variable.name}_{side}") for side in ("lower", "upper")]


def _over(value: str, divisor: float) -> str:
    return {1.0: value, -1.0: f"-({value})"}.get(divisor, f"({value}) / {divisor}")


def _power(base: str, power: float) -> str:
    return {1.0: base, -1.0: f"1.0 / ({base})", -0.5: f"1.0 / math.sqrt({base})"}.get(power, f"({base}) ** {power}")


def _write_probit_latents(out: Writer, conditional: Conditional) -> None:
    """Each has one row, precision 1 and the lower bound 0."""
    variable = conditional.variable
    part = conditional.contributions[0]
    out.begin(f"{out.element(variable)} | rest ~ Normal(means[i], 1), cut at 0; each is signed by its outcome")
    means = out.scratch(variable.size, "means")
    waiting = out.scratch(variable.size, "waiting")
    with out.each_row(out.rows(variable.size, variable, variable.name), part.statistics[1:]) as (mean,):
        out.line(f"{means}[i] = {mean}")
    out.line(f"helpers.draw_positive_normals(rng, {out.name_of(variable)}, {means}, {waiting})")


def write_levelwise(out: Writer, update: Levelwise) -> None:
    variable = update.variable
    stem = out.names.shown(out.name_of(variable))
    target = out.element(variable)
    size = out.rows(variable.size, variable, variable.name)
    first = out.size(out.starts[variable], f"{stem}_first")
    old = out.scratch(variable.size, f"{stem}_old")
    ratio = out.scratch(variable.size, f"{stem}_log_ratio")
    factors = [(factor, _element_of_row(out, factor, elements, variable)) for factor, elements in update.factors]

    def add_density(sign: Expr) -> None:
        for factor, element in factors:
            add_rows(out, factor, [f"{ratio}[{element}]"], [sign * factor.log_density])

    out.begin(f"{target} | rest is not conjugate: a Metropolis step for each level, first less its old log density")
    with out.indented(f"for i in range({size}):"):
        out.line(f"{old}[i], {ratio}[i] = {target}, 0.0")
    add_density(-ONE)
    out.begin("then a move, plus its new log density")
    with out.indented(f"for i in range({size}):"):
        step = f"steps[{first} + i] * rng.standard_normal()"
        bounds = ", ".join(_bounds(out, update))
        out.line(f"{target}, jacobian = helpers.moved({target}, {step}, {bounds})", f"{ratio}[i] += jacobian")
    add_density(ONE)
    with out.indented(f"for i in range({size}):"), out.indented(f"if not {ratio}[i] > -rng.standard_exponential():"):
        out.line(f"{target} = {old}[i]")


def write_block(out: Writer, form: QuadraticForm) -> None:
    out.begin(
        f"{', '.join(map(out.name_of, form.block))} | rest ~ one multivariate normal. Its precision and its weighted",
        "mean are sums of these coefficients, each times cross-products of the data that were formed once",
    )
    singles = all(coefficient.rows is None for coefficient in form.slots)
    for coefficient, slot in form.slots.items():
        place = str(slot) if singles else out.size(slot, "slot")
        if coefficient.rows is None:
            out.line(f"work[{place}] = {out.values([coefficient])[0]}")
        else:
            with out.each_row(out.rows(coefficient.rows, coefficient, "rows"), [coefficient]) as (value,):
                out.line(f"work[{place} + i] = {value}")
    out.line("helpers.draw_normal_block(rng, state, work, block)")
    out.reload(form.block)
