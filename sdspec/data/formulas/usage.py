"""What a spec asks of its data: which names, and in which roles."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from sdspec.data.formulas.operations import grouping_keys, reachable
from sdspec.maths.functions import WORDS
from sdspec.spec.column_steps import ColumnSteps
from sdspec.spec.language.spelling import fold
from sdspec.spec.language.syntax import Definition, Draw, Node
from sdspec.spec.loading import Spec


def model_roots(spec: Spec) -> list[Node]:
    tested = [Node("name", name) for name in post_hoc_names(spec)]
    return [*(node for s in spec.statements() if isinstance(s, Draw) for node in (*s.targets, s.value)), *tested]


def post_hoc_names(spec: Spec) -> list[str]:
    return [name for plan in spec.settings.post_hoc for name in (plan.by, plan.id) if name]


def model_nodes(spec: Spec) -> list[Node]:
    return [node for s in spec.statements() for root in (*s.targets, s.value) for node in root.walk()]


def all_nodes(spec: Spec) -> list[Node]:
    return [*model_nodes(spec), *(node for root in step_formulas(spec) for node in root.walk())]


def step_formulas(spec: Spec) -> list[Node]:
    return [*spec.column_steps.formulas, *spec.conditions()]


def as_nodes(names: Iterable[str]) -> list[Node]:
    return [Node("name", name) for name in names]


def row_roots(spec: Spec, also: Iterable[str] = ()) -> list[Node]:
    """The formulas that each row must have a value for."""
    return [*model_roots(spec), *as_nodes([*also, *(name for shaped in shaped_names(spec) for name in shaped)])]


def stated_names(spec: Spec) -> list[str]:
    """The columns that the data must have, whether or not a formula uses them."""
    data = spec.settings.data
    return [*data.levels, *filter(None, [data.id])]


def table_names(spec: Spec, also: Iterable[str] = ()) -> list[str]:
    """All that the plan may want of the table, once `join`, `scales` and `compute` have added their columns."""
    gather = spec.settings.data.gather
    mentioned = mentioned_names(spec, [*row_roots(spec, also), *spec.conditions()])
    return list(dict.fromkeys([*mentioned, *stated_names(spec), *(gather.columns if gather else ())]))


def steps_in_use(spec: Spec) -> ColumnSteps:
    """One of several tests does without the shared scales and lines that only others need."""
    if spec.test is None:
        return spec.column_steps
    schedule = spec.settings.sequential
    return spec.column_steps.leading_to(table_names(spec, schedule.column_names if schedule else ()))


def awaits_table(spec: Spec) -> bool:
    """Whether its data are in a file that it does not name. Single numbers that it uses may stand beside them."""
    data = spec.settings.data
    if data.file or data.summary or any(isinstance(value, list) for value in data.values.values()):
        return False
    outcomes = mentioned_names(spec, [target for draw in spec.likelihood for target in draw.targets])
    used = spec.column_steps.sources_of(table_names(spec))
    return data.values.keys() <= set(used) and any(name not in data.values for name in outcomes)


def all_definitions(spec: Spec) -> list[Definition]:
    return [statement for statement in spec.statements() if isinstance(statement, Definition)]


def parameter_names(spec: Spec) -> set[str]:
    return {t.text for s in spec.statements() if isinstance(s, Draw) and s not in spec.likelihood for t in s.targets}


def mentioned_names(spec: Spec, roots: Iterable[Node] | None = None, computed: Collection[str] = ()) -> list[str]:
    """The names that the model, or else `roots`, would take from the data. A `computed` definition counts as data."""
    definitions = [definition for definition in all_definitions(spec) if definition.name.text not in computed]
    declared = {*parameter_names(spec), *(definition.name.text for definition in definitions), *spec.settings.constants}
    names = dict.fromkeys(name.text for name in reachable(model_roots(spec) if roots is None else roots, definitions))
    return [name for name in names if name not in declared]


def data_names(spec: Spec, roots: Iterable[Node] | None = None) -> list[str]:
    """Where no table can tell, `true` and its like are taken for columns only where they stand as a column would."""
    names = mentioned_names(spec, roots)
    if not any(name.lower() in WORDS for name in names):
        return names
    design = spec.settings.design
    data = spec.settings.data
    stated = {*data.values, *data.summary, *data.levels}
    stated |= set(design.column_names) if design else set()
    stated |= {target.text for draw in spec.likelihood for target in draw.targets}
    for node in all_nodes(spec):
        if node.kind == "index" or (node.kind == "binary" and node.text in "+-*/^"):
            stated |= {child.text for child in node.children if child.text != "pi" or node.kind == "index"}
        stated |= {side.text for side in node.compared()[:1]}
    return [name for name in names if name in stated or name.lower() not in WORDS]


def shaped_names(spec: Spec) -> tuple[list[str], list[str]]:
    """What `average` and `spread` name: the values, and the keys that group them."""
    average = spec.settings.data.average
    spread = spec.settings.data.spread
    values = [*(average.column if average else ()), *([spread.column] if spread else ())]
    keys = [*(average.by if average else ()), *([*spread.by, *spread.id] if spread else ())]
    return list(dict.fromkeys(values)), list(dict.fromkeys(keys))


def shaped_definitions(spec: Spec) -> dict[str, Node]:
    """The definitions that are computed row by row, before the table is reshaped."""
    named = {name for names in shaped_names(spec) for name in names}
    return {definition.name.text: definition.name for definition in spec.definitions if definition.name.text in named}


def factor_names(spec: Spec) -> frozenset[str]:
    """The names whose spelling matters: those that index a parameter, form groups or are compared with text."""
    uses: list[Node] = []
    for node in all_nodes(spec):
        worded = any(side.kind == "string" for side in node.compared())
        uses += node.children if node.kind == "index" else node.compared() if worded else grouping_keys(node)
    aliases = [definition for definition in all_definitions(spec) if definition.value.kind == "name"]
    schedule = spec.settings.sequential
    keys = [
        *spec.settings.data.levels,
        *post_hoc_names(spec),
        *shaped_names(spec)[1],
        *([schedule.by, *(schedule.per or ())] if schedule else ()),
    ]
    return frozenset([*(name.text for name in reachable(uses, aliases)), *filter(None, keys)])


def mentioned_levels(spec: Spec, more: Iterable[Node] = ()) -> dict[str, list[str]]:
    """The columns that serve as factors, with the levels that the model, or `more`, names."""
    roots = [*more, *(claim.where for claim in spec.claims.values())]
    indices = {t.text: t.children for s in spec.statements() for t in s.targets if t.kind == "index"}
    bodies = {definition.name.text: definition.value for definition in all_definitions(spec)}
    levels: dict[str, list[str]] = {}
    for node in (*model_nodes(spec), *(node for root in roots for node in root.walk())):
        if node.kind == "index":
            for used, declared in zip(node.children, indices.get(node.text, ()), strict=False):
                named = [used.text] if used.kind in ("string", "number") else []
                levels.setdefault(declared.text if named else used.text, []).extend(named)
        elif texts := [side.text for side in node.compared() if side.kind == "string"]:
            sides = list(node.compared())
            for side in sides:
                if side.kind == "name":
                    levels.setdefault(side.text, []).extend(texts)
                    sides += [bodies[side.text]] if side.text in bodies and bodies[side.text] not in sides else []
                sides += side.children[1:] if side.calls(["if"]) else ()
    return {name: list({fold(level): level for level in names}.values()) for name, names in levels.items()}


def named_levels(spec: Spec, name: str) -> list[str]:
    """All that the plan may mean as levels of this column."""
    data = spec.settings.data
    if data.gather and name in data.gather.columns:
        return [*named_levels(spec, data.gather.into), *mentioned_levels(spec, step_formulas(spec)).get(name, [])]
    declared = [level for key, levels in data.levels.items() if fold(key) == fold(name) for level in levels]
    as_columns = mentioned_names(spec) if data.spread and name in data.spread.by else []
    if data.spread and data.spread.by[1:]:
        as_columns = [level for column in as_columns for level in column.split("_")]
    return [*declared, *mentioned_levels(spec, step_formulas(spec)).get(name, []), *as_columns]


def participant_names(spec: Spec) -> list[str]:
    """The columns that may name the participant, the likeliest first."""
    data = spec.settings.data
    schedule = spec.settings.sequential
    design = spec.settings.design
    names = [data.id, data.spread.id[-1] if data.spread else None]
    names += [schedule.by if schedule else None, design.id if design else None]
    # A nuisance parameter for each level is a participant's own only if it is drawn from a population.
    parameters = parameter_names(spec)
    for draw in spec.nuisance:
        if draw.value.text == "MvCauchy" or any(name.text in parameters for name in draw.value.names()):
            names += [target.children[0].text for target in draw.targets if len(target.children) == 1]
    return list(dict.fromkeys(filter(None, names)))
