"""Designs for counts in categories."""

from __future__ import annotations

from dataclasses import replace

from sdspec.data.table.columns import find
from sdspec.errors import SpecError, listing, suggest
from sdspec.spec.language.printing import quote_string
from sdspec.workflow.starters.drafts import Choices, Draft, labelled, listed, name, text
from sdspec.workflow.starters.outcomes import event_of
from sdspec.workflow.starters.parts import directions, group_contrast, inline_values, stated_values, two_columns

_FIXED = {
    "nothing": "Neither the total nor a margin was fixed in advance.",
    "total": "The total was fixed in advance.",
    "rows": "The size of each row was fixed in advance, as the groups of an experiment are.",
    "both": "Both margins were fixed in advance.",
}
_CONCENTRATION = "the prior's concentration: 1 makes all shares equally likely"


def _counted(choices: Choices) -> str:
    return f", count={name(choices.outcome)}" if choices.outcome else ""


def contingency(choices: Choices) -> Draft:
    if (fixed := choices.fixed or "total") not in _FIXED:
        raise SpecError(
            f"--fixed cannot be `{fixed}`", mend=suggest(fixed, _FIXED) + " For fixed columns, name them first."
        )
    cells = ", ".join(two_columns(choices, "row", "column"))
    columns = choices.columns or ("row", "column")
    levels = [choices.levels_of(column) for column in columns]
    rows, across = map(len, levels)
    p, a, n, rate, spread = choices.fresh("p", "a", "n", "rate", "dependence")
    if fixed != "both" and (choices.scale or 1) <= 1 - 1 / max(rows, across):
        raise SpecError(f"for this table, --scale must be over {1 - 1 / max(rows, across):.3g}")
    by_rows = f"{across} * {a}" + (f" - {across - 1}" if fixed != "rows" else "")
    null = [f"{p}[{cells}] ~ Independent({by_rows}, {rows} * {a} - {rows - 1})"]
    likelihood = [(f"{cells} ~ Categorical({p}{_counted(choices)})", "")]
    nuisance = []
    define = []
    if fixed == "nothing":
        shape = f"{rows * across} * {a}"
        total = f"sum({name(choices.outcome)})" if choices.outcome else f"count({name(columns[0])})"
        define = [(f"{n} = {total}", "")]
        likelihood = [*likelihood, (f"{n} ~ Poisson({rate})", "")]
        nuisance = [(f"{rate} ~ Gamma({shape}, {shape} / {n})", "the expected total")]
        null.append(f"{rate} ~ Gamma({shape} - {(rows - 1) * (across - 1)}, {shape} / {n})")
    declared = ", ".join(
        f"{text(column)}: {listed(column_levels)}" for column, column_levels in zip(columns, levels, strict=True)
    )
    independent, associated = (
        f"{' and '.join(columns)} are {hypothesis}" for hypothesis in ("independent", "associated")
    )
    draft = Draft(
        "Contingency table",
        f"Are the rows and the columns associated? {_FIXED[fixed]} The priors are Gunel and Dickey's (1974).",
        {a: (choices.scale or 1, _CONCENTRATION)},
        likelihood,
        [(f"{p}[{cells}] ~ Dirichlet({a})", "each cell's share of the whole")],
        nuisance,
        {"H0": labelled(f"priors: {listed(null)}", independent), "H1": labelled("where: unconstrained", associated)},
        ["H1 vs H0"],
        define=define,
        labels={p: "the cells’ shares"} if fixed != "both" else {},
        data=[f"levels: {{{declared}}}  # the priors count these"],
        remarks=["The total is taken as fixed. If the design fixed something else, give --fixed."]
        if not choices.fixed
        else [],
    )
    if fixed != "both":
        return draft
    return replace(
        draft,
        likelihood=[(f"{cells} ~ FixedMargins({spread}{_counted(choices)})", "")],
        focal=[(f"{spread} ~ Exponential({a})", "how far tables stray from independence; each hypothesis fixes it")],
        hypotheses={
            "H0": labelled(f"where: {spread} = 0", independent),
            "H1": labelled(f"where: {spread} = 1 / {a}", associated),
        },
    )


def multinomial(choices: Choices) -> Draft:
    if not choices.columns and choices.outcome:
        choices = replace(choices, columns=[choices.outcome], outcome=None)
    if len(columns := choices.columns or ["answer"]) != 1:
        raise SpecError("this design needs one column of categories", mend="For two, use `contingency`.")
    kind = columns[0]
    p, a = choices.fresh("p", "a")
    levels = choices.levels or (
        choices.levels_of(kind) if choices.contents else list(choices.values) or ["A", "B", "C"]
    )
    null = f"{p} = 1 / {len(levels)}"
    if shares := choices.values:
        if sorted(place for category in shares for place in find(category, levels)) != list(range(len(levels))) or len(
            shares
        ) != len(levels):
            raise SpecError(f"--values should give one share for each of {listing(levels)}")
        if min(shares.values()) <= 0:
            raise SpecError("each share under --values should be positive")
        whole = sum(shares.values())
        # The last share is what the others leave.
        null = " & ".join(
            f"{p}[{quote_string(category)}] = {share / whole:.12g}" for category, share in list(shares.items())[:-1]
        )
    return Draft(
        "Multinomial test",
        f"Do the categories' shares differ from {'the stated ones' if choices.values else 'each other'}?",
        {a: (choices.scale or 1, _CONCENTRATION)},
        [(f"{name(kind)} ~ Categorical({p}{_counted(choices)})", "")],
        [(f"{p}[{name(kind)}] ~ Dirichlet({a})", "")],
        [],
        {"H0": null, "H1": "unconstrained"},
        ["H1 vs H0"],
        labels={p: f"the shares of {kind}"},
        data=[f"levels: {{{text(kind)}: {listed(levels)}}}  # any that nobody chose belong here too"],
    )


def ab(choices: Choices) -> Draft:
    choices.refuse_both("values", "columns", "outcome", "group", "levels", "event")
    choices.refuse_both("columns", "outcome", "event")
    psi, beta, r, x, event = choices.fresh("psi", "beta", "r", "x", "event")
    draft = Draft(
        "A/B test",
        "Do two rates differ? The priors are those of JASP's A/B test (Kass and Vaidyanathan, 1992).",
        {r: (choices.scale or 1, "the prior sd of the log odds ratio")},
        [],
        [(f"{psi} ~ Normal(0, {r})", "the log odds ratio, positive if the first group's rate is higher")],
        [(f"{beta} ~ Normal(0, 1)", "the mean of the two log odds")],
        **directions(psi),
    )
    if choices.values:
        lines = [(f"y{i} ~ Binomial(n{i}, logistic({beta} {sign} {psi} / 2))", "") for i, sign in ((1, "+"), (2, "-"))]
        values = stated_values(choices, y1=8, n1=20, y2=5, n2=20)
        return replace(draft, likelihood=lines, data=inline_values(values, choices), has_file=False)
    parts = group_contrast(choices, x)
    rate = f"logistic({beta} + {psi} * {x})"
    if choices.columns:
        return replace(draft, likelihood=[("{} ~ Binomial({}, {})".format(*two_columns(choices), rate), "")], **parts)
    happened, remarks = event_of(choices, choices.outcome or "y", choices.event)
    parts["define"].append((f"{event} = {happened}", "1 for a success, 0 for none"))
    return replace(draft, likelihood=[(f"{event} ~ Bernoulli({rate})", "")], remarks=remarks, **parts)
