"""The shape of the table that a plan expects: who the participants are, and what varies within or between them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from sdspec.data.formulas import usage
from sdspec.data.formulas.operations import grouping_keys
from sdspec.data.read.json_tables import LIST_COLUMN
from sdspec.data.steps.expectations import source_columns, spread_columns
from sdspec.data.steps.slips import BETWEEN_NAME, ID_NAME
from sdspec.maths.functions import IN_ROW_ORDER
from sdspec.spec.language.syntax import Node
from sdspec.spec.loading import Spec
from sdspec.workflow.rehearsal.demands import Demand, grouping_names, read_demands
from sdspec.workflow.rehearsal.lineage import Lineage, Slot

Role = Literal["participant", "cluster", "item", "between", "within", "of participant", "of row", "pieces"]
"""`between` and `within` are the design's factors, which are crossed. The two after them hold noise."""
PER_PARTICIPANT = ("participant", "cluster", "between", "of participant")
_OF_FILES = ("file", "folder", LIST_COLUMN)


@dataclass(frozen=True)
class Blueprint:
    spec: Spec
    lineage: Lineage
    demands: dict[Slot, Demand]
    roles: dict[Slot, Role]
    outcomes: frozenset[Slot]
    has_trials: bool
    """Whether a participant has several rows."""

    def having(self, *roles: Role) -> list[Slot]:
        return [slot for slot, role in self.roles.items() if role in roles]

    def tables(self) -> dict[str | None, list[str]]:
        """The columns of the data, under None, and of each joined table besides its keys.

        A plan does not say which table holds a column. Here a table of participants gets what each has once.
        """
        keys = self.spec.column_steps.keys
        tables: dict[str | None, list[str]] = {None: [], **{name: [] for name in keys}}
        in_keys = {name.text for formula in self.spec.column_steps.key_formulas for name in formula.names()}
        of_people = next((name for name in keys if self._is_of_participants(keys[name].values())), None)
        for column in self.lineage.columns:
            if column not in in_keys and any(column in table_keys for table_keys in keys.values()):
                continue
            role = self.roles[Slot(column)]
            is_own = column in (*in_keys, *_OF_FILES) or role == "participant"
            is_once = role in PER_PARTICIPANT and (self.has_trials or role != "of participant")
            tables[of_people if is_once and not is_own else None].append(column)
        return tables

    def _is_of_participants(self, formulas: Iterable[Node]) -> bool:
        return any(self.roles[slot] == "participant" for key in formulas for slot in self.lineage.inputs(key, 0))


def blueprint_of(spec: Spec) -> Blueprint:
    lineage = Lineage(spec, source_columns(spec))
    casting = _Casting(spec, lineage, read_demands(spec, lineage))
    roles = {slot: casting.role_of(slot) for slot in casting.demands}
    return Blueprint(spec, lineage, casting.demands, roles, frozenset(casting.outcomes), casting.has_trials)


class _Casting:
    """A plan does not state every role. Where it is silent, any that lets it run will do."""

    def __init__(self, spec: Spec, lineage: Lineage, demands: dict[Slot, Demand]) -> None:
        self.spec = spec
        self.lineage = lineage
        self.demands = demands
        data = spec.settings.data
        self.outcomes = self._behind(target for draw in spec.likelihood for target in draw.targets)
        self.predictors = self._behind(draw.value for draw in (*spec.likelihood, *spec.focal, *spec.nuisance))
        self.cell_keys = self._of_names(grouping_names(spec))
        indices = [target.children for draw in spec.nuisance for target in draw.targets if len(target.children) == 1]
        self.sampled = self._behind(index for (index,) in indices)
        self.keys = {slot for formula in spec.column_steps.key_formulas for slot in lineage.carriers(formula, 0)}
        self.participants = self._participants()
        calls = [node for node in usage.all_nodes(spec) if grouping_keys(node) or node.calls(IN_ROW_ORDER)]
        has_groups_of_rows = data.average or data.spread or self.sampled or calls or self.keys - self.participants
        self.has_trials = bool(self.participants and has_groups_of_rows and not data.gather)
        self.within, self.between = self._stated_sides()

    def _behind(self, formulas: Iterable[Node]) -> set[Slot]:
        return {slot for formula in formulas for slot in self.lineage.inputs(formula)}

    def _of_names(self, names: Iterable[str]) -> set[Slot]:
        return self._behind(usage.as_nodes(names))

    def _has_open_levels(self, slot: Slot) -> bool:
        demand = self.demands[slot]
        return demand.is_grouping and not demand.declared

    def _participants(self) -> set[Slot]:
        data = self.spec.settings.data
        schedule = self.spec.settings.sequential
        stated = [data.id, schedule.by if schedule else None, *(data.spread.id[-1:] if data.spread else ())]
        computed = [made.name.text for made in self.lineage.made]
        named = [name for name in (*self.lineage.columns, *computed) if ID_NAME.fullmatch(name) or name in _OF_FILES]
        slots = [
            slot for node in usage.as_nodes([*filter(None, stated), *named]) for slot in self.lineage.carriers(node)
        ]
        slots += [slot for slot in sorted(self.keys) if slot.column in _OF_FILES or Slot(slot.column) in slots]
        others = [slot for slot in (*sorted(self.sampled), *sorted(self.keys)) if self._has_open_levels(slot)]
        # A column such as `number` can have the name of an id and be an answer.
        found = {slot for slot in slots if self._has_open_levels(slot) or slot.column in _OF_FILES}
        return (found - self.outcomes or set(others[:1])) | {slot for slot in self.demands if slot == Slot("file")}

    def _stated_sides(self) -> tuple[set[Slot], set[Slot]]:
        """What is known to vary within participants, and what cannot."""
        spec = self.spec
        data = spec.settings.data
        design = spec.settings.design
        kind = spec.short.kind if spec.short else None
        within = [*getattr(kind, "within", ()), *(data.spread.by if data.spread else ())]
        within += design.within if design else ()
        between = [group] if isinstance(group := getattr(kind, "group", None) or [], str) else list(group)
        between += design.groups if design else ()
        between += (spec.settings.sequential.per or ()) if spec.settings.sequential else ()
        if data.average or data.spread:
            # What the model uses after those steps has one value in each of their cells.
            used = usage.mentioned_names(spec, computed=usage.shaped_definitions(spec))
            has_own_effects = bool(self.participants & self.sampled) and not data.spread
            varying = [*usage.shaped_names(spec)[0], *spread_columns(spec)]
            varying += data.average.by if data.average and has_own_effects else ()
            between += [name for name in (*used, *(data.spread.id if data.spread else ())) if name not in varying]
        return self._of_names(within), self._of_names(between) - self._of_names(usage.shaped_names(spec)[0])

    def role_of(self, slot: Slot) -> Role:
        demand = self.demands[slot]
        if slot in self.participants:
            return "participant"
        if not slot.piece and any(other.column == slot.column and other.piece for other in self.demands):
            return "pieces"
        has_name_of_groups = bool(BETWEEN_NAME.fullmatch(slot.column))
        is_in_an_id = Slot(slot.column) in self.participants & self.cell_keys
        is_once = slot in self.between or has_name_of_groups or is_in_an_id or not self.has_trials
        is_between = is_once and slot not in self.within
        is_sampled = slot in self.sampled or (slot in self.keys and slot not in self.predictors)
        if is_sampled and self._has_open_levels(slot) and not demand.mentioned:
            return "cluster" if is_between else "item"
        has_levels = demand.is_grouping or demand.declared or demand.mentioned
        is_in_design = slot in self.cell_keys or (slot in self.predictors and slot not in self.outcomes)
        if has_levels and is_in_design and not demand.scale:
            return "between" if is_between else "within"
        is_asked_once = demand.scale and slot not in self.outcomes
        return "of participant" if is_between or is_asked_once else "of row"
