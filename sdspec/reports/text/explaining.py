"""What a plan implies and how it would be computed, for `check`, `explain` and `prereg`."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sdspec.data.formulas.operations import reachable
from sdspec.errors import listing
from sdspec.inference.conjugacy.collapsing import Collapse
from sdspec.inference.conjugacy.sweeps import plan_sweep
from sdspec.inference.integrate.estimate import Estimate
from sdspec.inference.integrate.evidence import collapse, prior_mass
from sdspec.inference.model_sets.roster import in_form
from sdspec.inference.routing.rules import choose
from sdspec.inference.session import Session
from sdspec.maths.arrays import Array
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import ZERO, Expr, Linear, Variable
from sdspec.model.graph.factors import Model
from sdspec.model.hypotheses.binding import BoundHypothesis
from sdspec.model.laws.calls import match_arguments
from sdspec.model.laws.joint_laws import JOINT_LAWS
from sdspec.model.laws.simulation import draw_priors, prior_quantile
from sdspec.model.laws.single_laws import NORMAL_SUMS
from sdspec.model.problem import Encompassing, Problem
from sdspec.reports.meaning.claims import clause
from sdspec.reports.meaning.english import capitalised
from sdspec.reports.meaning.glossary import Glossary
from sdspec.reports.text import wording
from sdspec.reports.text.tables import TextTable, as_written
from sdspec.spec.language.printing import show, show_statement
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Definition, Node, Statement
from sdspec.spec.loading import Spec

_SHARES = np.array([0.025, 0.25, 0.75, 0.975])
_PRIOR_DRAWS = 40_000
_ERROR_OF_THREE_DIGITS = 3e-4
_LOG_OF_A_PLAIN_SHARE = -7
"""A smaller one is written with an exponent."""


def prior_quantiles(model: Model, name: str, shares: Array) -> tuple[Array, bool] | None:
    """Of the parameter's first element, and whether they are simulated. None for an improper prior."""
    expression = model.quantities[name].expression
    priors = model.having(model.priors_above(variable.name for variable in expression.variables))
    if not all(factor.law.proper for factor in priors.factors):
        return None
    prior = model.prior(expression) if isinstance(expression, Variable) else None
    if prior and prior.law.quantile and len(priors.variables) == 1:
        return prior_quantile(prior, shares[None], {})[0], False
    if (shared := _scaled_normal(priors, expression)) is not None:
        return np.quantile(shared, shares), True
    count = int(np.clip(4e6 / sum(variable.size for variable in priors.variables), 2000, _PRIOR_DRAWS))
    return np.quantile(evaluate(expression, draw_priors(priors, np.random.default_rng(0), count))[0], shares), True


def _scaled_normal(priors: Model, expression: Expr) -> Array | None:
    """Draws of the first element of a linear map of normals that share one sd: one normal serves for them all."""
    if not isinstance(expression, Linear) or not (prior := priors.prior(expression.variable)) or not prior.is_normal:
        return None
    if prior.arguments[0] is not ZERO or prior.arguments[1].rows or expression.variable.bounded:
        return None
    rng = np.random.default_rng(0)
    first = np.atleast_1d(expression.pick)[0]
    parents = draw_priors(priors.having(factor for factor in priors.factors if factor is not prior), rng, _PRIOR_DRAWS)
    sd = np.linalg.norm(expression.weight[first]) * evaluate(prior.arguments[1], parents)[0]
    return np.asarray(expression.offset[first] + sd * rng.standard_normal(_PRIOR_DRAWS))


def uses_stand_ins(session: Session, base: Encompassing, roots: list[Node]) -> bool:
    """Whether these formulas rest on made-up values, directly or through definitions and priors."""
    dataset = session.problem.dataset
    scope = base.scope
    stated = session.problem.spec.settings.data
    declared = {fold(name) for name in stated.levels}
    priors = [Definition(Node("name", name), draw.value) for name, draw in scope.priors.items()]
    names = reachable(roots, [*scope.definitions.values(), *priors])
    indices = [index for name in names for index in name.children]
    # A joint prior, or a constraint on a whole vector, depends on the number of levels.
    vectors = [name.text for root in roots if root.kind != "name" for name in root.names() if name.kind == "name"]
    counted = [
        index.text
        for name in {name.text for name in names} & set(scope.cells)
        if name in vectors or scope.priors[name].value.text in JOINT_LAWS
        for target in scope.priors[name].targets
        for index in target.children
    ]
    if any(name.text in scope.priors and scope.priors[name.text].value.text == "Cutpoints" for name in names):
        counted += [name.text for draw in session.problem.spec.likelihood for name in draw.targets]
    valued = [name.text for name in names if not any(name is index for index in indices)]
    made_up = set(dataset.columns) - set(stated.values) - set(scope.priors) if dataset.invented else set()
    return bool(made_up & {*valued, *(name for name in counted if fold(name) not in declared)})


def prior_table(session: Session) -> TextTable:
    problem = session.problem
    rows = []
    owners = [(problem.main, "", list(problem.main.declared.quantities))]
    owners += [
        (problem.bases[n], f" under {n}", [t.text for s in c.priors for t in s.targets])
        for n, c in problem.spec.claims.items()
    ]
    owners += [
        (problem.under(form.statements), f" in {form.name}", [t.text for s in form.statements for t in s.targets])
        for forms in problem.spec.forms.values()
        for form in forms
    ]
    for base, suffix, names in owners:
        for name in (name for name in names if name in base.declared.quantities):
            call = base.scope.priors[name].value
            if uses_stand_ins(session, base, [Node("name", name)]):
                cells = ["depends on the data"] * 2
            elif (quantiles := prior_quantiles(base.declared, name, _SHARES)) is None:
                cells = ["improper"] * 2
            else:
                ends = [wording.number(value, 2 if quantiles[1] else 3) for value in quantiles[0]]
                cells = [f"{'about ' if quantiles[1] else ''}[{low}, {high}]" for low, high in (ends[1:3], ends[::3])]
            rows.append([name + suffix, show(call), *cells])
    return TextTable(["Parameter", "Prior", "Central 50%", "Central 95%"], rows, (2, 3))


def _constraints(session: Session, where: Node) -> list[Node]:
    """A hypothesis's text, and that of the hypotheses that it names."""
    claims = session.problem.spec.claims
    named = reachable([where], [Definition(Node("name", name), claim.where) for name, claim in claims.items()])
    return [where, *(claims[name.text].where for name in named if name.text in claims)]


def _mass_in_words(log_mass: Estimate) -> str:
    if log_mass.error > _ERROR_OF_THREE_DIGITS and log_mass.value > _LOG_OF_A_PLAIN_SHARE:
        return f"about {wording.number(math.exp(log_mass.value), 2)}"
    return wording.factor(log_mass.value)


def hypothesis_table(session: Session, glossary: Glossary | None = None) -> TextTable:
    glossary = glossary or Glossary(session.problem)
    rows = []
    for name, side in session.problem.hypotheses.items():
        if not side.cut:
            mass = "a point" if side.equalities.rank else "1"
        elif uses_stand_ins(session, session.problem.bases[name], _constraints(session, side.claim.where)):
            mass = "depends on the data"
        else:
            unlimited = replace(side, pieces=(side.conditioned.support,), curve=None)
            mass = _mass_in_words(prior_mass(session, side) - prior_mass(session, unlimited))
            if side.equalities.rank:
                mass += " given the equalities"
        rows.append(
            [name, capitalised(clause(glossary, name).text), as_written(session.problem.spec, side.claim), mass]
        )
    return TextTable(["Hypothesis", "Says", "In the spec", "Prior mass"], rows, (3,))


def formula_lines(spec: Spec) -> list[str]:
    """The model in the long form, without its hypotheses."""
    lines = [f"{name} = {wording.plain(value)}" for name, value in spec.settings.constants.items()]
    statements: list[Statement] = [*spec.definitions, *spec.likelihood, *spec.focal, *spec.nuisance]
    lines += map(show_statement, statements)
    for effect, forms in spec.forms.items():
        for form in forms:
            lines += [f"# {in_form(effect, form.name)}, with the weight {wording.threshold(form.share)}"]
            lines += (f"  {show_statement(statement)}" for statement in form.statements)
    return lines


def form_table(spec: Spec) -> TextTable:
    rows = [
        [effect, form.name, wording.threshold(form.share), "; ".join(map(show_statement, form.statements))]
        for effect, forms in spec.forms.items()
        for form in forms
    ]
    return TextTable(["Effect", "Form", "Share of its weight", "Replaces or adds"], rows, (2,))


def selections(problem: Problem) -> list[str]:
    sentences = []
    for draw in problem.spec.likelihood:
        options = match_arguments(draw.value)[1]
        if "chances" in options:
            edges, chances = (show(options[key]) for key in ("edges", "chances"))
            sentences.append(
                f"{listing(map(show, draw.targets))} falls into bins at `{edges}`, and is recorded with the chances "
                f"`{chances}`, from the lowest bin. A row's likelihood is its density times its bin's chance, over the "
                "sum of each bin's chance times its probability. Neighbouring bins with one chance count as one."
            )
    return sentences


def route_table(session: Session) -> TextTable:
    routes = {pair: choose(session, pair).estimator for pair in session.problem.spec.pairs}
    return TextTable(
        ["Comparison", "Estimator", "That is"],
        [
            [" vs ".join(pair), e.name + (" (approximation)" if e.approximate else ""), e.summary]
            for pair, e in routes.items()
        ],
    )


def meaning(side: BoundHypothesis) -> str:
    """Which model the hypothesis stands for."""
    replaced = [target.text for statement in side.claim.priors for target in statement.targets]
    parts = [f"It has its own prior for {listing(replaced)}."] if replaced else []
    remaining = {variable.name: variable for variable in side.conditioned.model.variables}
    for variable in side.equalities.variables:
        prior = side.base.prior(variable)
        parents = [parent for argument in (prior.arguments if prior else ()) for parent in argument.variables]
        given = f", given {listing(parents)}" if parents else ""
        if variable.name not in remaining:
            parts.append(f"`{variable.name}` is set by the equalities and has no prior of its own.")
        else:
            left = remaining[variable.name].size - remaining[variable.name].simplex
            sizes = f"{left} of its {variable.size - variable.simplex} free dimensions remain"
            parts.append(f"The prior of `{variable.name}` is conditioned on the equalities{given}: {sizes}.")
    if side.equalities.rank:
        parts.append(
            "Every other prior stays as written, shared scales included, so this is the smaller model with "
            "the same priors."
        )
    if side.cut:
        pieces = f", in {len(side.pieces)} separate pieces," if len(side.pieces) > 1 else ""
        parts.append(f"The joint prior is cut to the region of {listing(side.cut)}{pieces} and renormalised.")
    return " ".join(parts) or "It is the model with all its priors as written."


def integration(session: Session, side: BoundHypothesis) -> str:
    plan = max((collapse(session, side.model, piece) for piece in side.pieces), key=lambda plan: plan.dimension)
    return _collapse_words(plan, counted=not session.problem.dataset.invented)


def _collapse_words(plan: Collapse, *, counted: bool) -> str:
    closed = [f"{listing(plan.block)} (normal)"] if plan.block else []
    closed += [f"`{plan.scale.variable.name}` (its scale)"] if plan.scale else []
    closed += [f"`{single.variable.name}` ({single.family.name})" for single in plan.singles]
    field = [f" Level by level: {listing(plan.field.local)}."] if plan.field else []
    if plan.field and (drawn := plan.field.variables[len(plan.field.local) :]):
        field.append(f" Drawn from a normal approximation, and weighed: {listing(drawn)}.")
    left = [
        *(f"`{variable.name}`" for variable in plan.outer),
        *(["the region"] if plan.rows_on(plan.block).rank > 1 else []),
    ]
    numeric = listing(left, quote="") if left else "nothing"
    if left and counted:
        numeric += f" ({plan.dimension} dimension{'s' if plan.dimension > 1 else ''})"
    return f"In closed form: {', '.join(closed) or 'nothing'}.{''.join(field)} Left to integrate: {numeric}."


def rewrites(base: Encompassing, *, invented: bool) -> list[str]:
    sentences = []
    for factor in base.summarised.likelihood:
        if factor.law is NORMAL_SUMS:
            size = (
                ""
                if invented
                else f": {math.ceil(evaluate(factor.count, {}).sum()):,} observations in {factor.rows:,} rows"
            )
            sentences.append(f"`{factor.label}` is reduced to sufficient statistics{size}.")
    for variable in base.augmented.variables:
        if variable not in base.summarised.variables:
            kind = (
                "the latent normal values of a probit model"
                if variable.name.startswith("latent")
                else "the scale that writes a Cauchy or t law as a mixture of normals"
            )
            sentences.append(f"`{variable.name}` is added: {kind}.")
    return sentences


def update_table(base: Encompassing) -> TextTable:
    sweep = plan_sweep(base.augmented)
    rows = (
        [
            [
                ", ".join(v.name for v in sweep.block),
                "one normal block",
                "every factor is normal, with a mean linear in them",
            ]
        ]
        if sweep.block
        else []
    )
    rows += [
        [c.variable.name, f"conjugate {c.family.name}", "its prior and every child fit that family"]
        for c in sweep.conjugate
    ]
    rows += [[u.variable.name, "Metropolis, level by level", sweep.reasons[u.variable.name]] for u in sweep.levelwise]
    rows += [[variable.name, "slice", sweep.reasons[variable.name]] for variable in sweep.sliced]
    return TextTable(["Variable", "Gibbs update", "Why"], rows)


def step_table(plan: Collapse) -> TextTable:
    """What happens at each point of a mixed model's importance sample, in order."""
    field = plan.field
    drawn_why = "they link the levels; the true density weighs each draw"
    steps = [
        (plan.outer, "importance sampling", "they have no closed form; the points are fitted to their posterior"),
        (plan.block, "integrated out exactly", "given the scales, they are jointly normal"),
        ([plan.scale.variable] if plan.scale else [], "integrated out exactly", "it stays conjugate without them"),
        ([single.variable for single in plan.singles], "integrated out exactly", "each is conjugate on its own"),
    ]
    if field:
        is_nested = bool(field.groups.any())
        shared_step = "a randomised rule for each group" if is_nested else "drawn from a normal approximation"
        steps += [
            (field.fixed, "drawn from a normal approximation", "they reach every group"),
            (field.shared, shared_step, "the factors are nested" if is_nested else drawn_why),
            (field.local, "a randomised rule for each level", "given the rest, the levels are independent"),
        ]
    rows = [[", ".join(v.name for v in variables), step, why] for variables, step, why in steps if variables]
    return TextTable(["Variable", "Step", "Why"], rows)
