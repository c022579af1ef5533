"""From a spec with `analysis` to the same plan in formulas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from sdspec.errors import Span, SpecError
from sdspec.spec.language.parsing import parse_expression, parse_hypothesis, parse_statements
from sdspec.spec.language.printing import show_hypothesis, show_number
from sdspec.spec.language.syntax import Node, Statement
from sdspec.spec.schema import STATEMENT_KEYS, Design, Settings
from sdspec.spec.short.catalogue import read_kind
from sdspec.spec.short.design_layout import layout_of
from sdspec.spec.short.draft import Draft, Line
from sdspec.spec.short.form import ShortForm
from sdspec.spec.short.hypotheses import HypothesisLowering, WrittenSides
from sdspec.spec.short.kind import Kind, KindWithEffects, effect_named
from sdspec.spec.short.population import Population
from sdspec.spec.short.predictor import LinearPredictor
from sdspec.spec.short.priors import leave_out_impossible, statement_of, without_priors_of
from sdspec.spec.short.references import References
from sdspec.spec.short.truth import TruthLowering
from sdspec.spec.source import KeyPath, Source, names_in
from sdspec.spec.spaces import effect_name
from sdspec.spec.validation import validate


def lower(written: Mapping[str, Any], source: Source) -> ShortForm:
    """`source` learns where each generated value comes from."""
    if "likelihood" in written:
        mend = "Keep one. `sdspec expand` writes an `analysis` out as formulas."
        raise SpecError("`analysis` stands in place of `likelihood`", source.span("likelihood", key=True), mend)
    rest = {key: value for key, value in written.items() if key != "analysis"}
    # The kind supplies these, so they are not required of the spec.
    supplied: dict[str, Any] = {"likelihood": [], "focal": []} | rest
    if isinstance(models := rest.get("models"), dict):
        supplied["models"] = {"effects": ["of the kind"]} | models
    elif models == "none":
        del supplied["models"]
    settings = validate(supplied, source)
    kind = read_kind(written["analysis"], source)
    try:
        return _Lowering(kind, settings, rest, source).short_form(written)
    except SpecError as error:
        raise error.at(source.span("analysis", key=True)) from None


class _Lowering:
    """Each step adds to `tree` what the spec does not state itself."""

    def __init__(self, kind: Kind, settings: Settings, tree: dict[str, Any], source: Source) -> None:
        self.kind = kind
        self.settings = settings
        self.tree = tree
        self.source = source
        self.stated = {key: self._statements(key) for key in STATEMENT_KEYS}
        self.draft = Draft(settings, source, self._taken_names(), self.stated)
        self.places = self._places_of_columns()
        self.constants = dict(settings.constants)
        self.written_hypotheses: dict[str, Node] = {}
        self.written_sides: Mapping[tuple[Node, Node], WrittenSides] = {}

    def short_form(self, written: Mapping[str, Any]) -> ShortForm:
        draft = self.draft
        laws = self._checked_laws()
        self.kind.lower(draft)
        self._replace_priors()
        self._add_constants()
        self._add_statements(laws)
        self._add_steps()
        self._add_comparisons()
        if draft.predictor:
            self._lower_hypotheses(draft.predictor)
        self._add_labels()
        population = self._lower_design(self.settings.design) if self.settings.design else None
        notes = {line.statement: line.note for key in STATEMENT_KEYS for line in getattr(draft, key)}
        notes |= {name: constant.note for name, constant in draft.constants.items() if name in self.constants}
        return ShortForm(
            self.kind, written, self.tree, notes, draft.constants, draft.predictor, self.written_hypotheses,
            self.written_sides, population, tuple(draft.remarks), self.places, draft.pool, tuple(draft.requirements),
            tuple(draft.row_names),
        )  # fmt: skip

    def _statements(self, key: str) -> list[Statement]:
        texts = enumerate(getattr(self.settings, key))
        return [s for i, text in texts for s in parse_statements(text, self.source.locator((key, i), text))]

    def _taken_names(self) -> set[str]:
        """Those that are columns, or may be. A generated name must not come to stand for one."""
        settings = self.settings
        data = settings.data
        names = [*self.kind.columns(), *data.levels, *data.values, *data.summary, *filter(None, [data.id])]
        names += [name for scale in data.scales for name in (scale, *data.scales[scale].items)]
        names += [key for join in data.join.values() for key in join.by]
        steps = [*(formula for join in data.join.values() for formula in join.by.values()), *data.compute]
        for text in (getattr(self.kind, "formula", None), data.keep, *data.exclude.values(), *steps):
            names += names_in(text or "")
        names += [*data.gather.columns, data.gather.into, *data.gather.by] if data.gather else []
        names += [*data.average.column, *data.average.by] if data.average else []
        names += [data.spread.column, *data.spread.by, *data.spread.id] if data.spread else []
        names += [name for plan in settings.post_hoc for name in (plan.by, plan.id) if name]
        names += settings.sequential.column_names if settings.sequential else []
        # A definition that none of these use may be about the parameters, and must go on naming them.
        bodies = {target.text: statement.value for statement in self.stated["define"] for target in statement.targets}
        taken = set(bodies)
        for name in names:
            names += [used.text for used in bodies.pop(name).names()] if name in bodies else []
        return taken | set(names)

    def _checked_laws(self) -> dict[str, Span]:
        """Those under `priors`, each with its place."""
        laws = {}
        for effect, text in self.kind.priors.items() if isinstance(self.kind, KindWithEffects) else ():
            path = ("analysis", "priors", effect)
            law = parse_expression(text, self.source.locator(path, text))
            if law.kind != "call" or "\n" in text.strip() or "#" in text:
                raise SpecError(f"`{text}` is no law", self.source.span(*path), "Such as `HalfNormal(5)`.")
            laws[text] = self.source.span(*path)
        return laws

    def _generated(self, path: KeyPath, origin: Span | None = None) -> None:
        if origin:
            self.source.stand_for(path, origin)
        else:
            self.source.stand_for(path, self.source.span("analysis", key=True), self.places)

    def _places_of_columns(self) -> dict[str, Span]:
        places = {column: self.source.span("analysis", key) for column, key in self.kind.columns().items()}
        if formula := getattr(self.kind, "formula", None):
            locate = self.source.locator(("analysis", "formula"), formula)
            position = 0
            for column in names_in(formula):
                position = max(formula.find(column, position), 0)
                places.setdefault(column, locate(position, len(column)) or self.source.span("analysis", "formula"))
                position += len(column)
        return places

    def _replace_priors(self) -> None:
        draft = self.draft
        stated = (*self.stated["focal"], *self.stated["nuisance"])
        replaced = {target.text: target for statement in stated for target in statement.targets}
        draft.focal = without_priors_of(draft.focal, replaced)
        draft.nuisance = without_priors_of(draft.nuisance, replaced)
        if draft.predictor:
            draft.predictor = draft.predictor.with_other_priors(replaced)

    def _add_constants(self) -> None:
        """Only those in use, so that varying one cannot pass for a check of the prior."""
        draft = self.draft
        texts = [line.statement for key in STATEMENT_KEYS for line in getattr(draft, key)]
        texts += [text for key in STATEMENT_KEYS for text in getattr(self.settings, key)]
        texts += [where for where in draft.hypotheses.values() if isinstance(where, str)]
        if not self.settings.hypotheses:
            texts += [
                text for keys in draft.hypotheses.values() if isinstance(keys, dict) for text in keys.get("priors", ())
            ]
        texts += [text for forms in draft.forms.values() for form in forms.values() for text in form["priors"]]
        stated_forms = self.settings.models.forms.values() if self.settings.models else ()
        texts += [text for forms in stated_forms for form in forms.values() for text in form.priors]
        texts += [text for stated in self.settings.hypotheses.values() for text in (stated.where, *stated.priors)]
        used = {name for text in texts for name in names_in(text)}
        for name, constant in draft.constants.items():
            if constant.key and name not in used:
                raise draft.refusal(f"`{constant.key}` sets no prior of this plan", constant.key, mend="Leave it out.")
            if constant.key and self.constants.get(name, constant.value) != constant.value:
                cause = f"`{constant.key}` is the constant `{name}`, which `constants` sets to another value"
                raise draft.refusal(cause, constant.key, mend="Keep one.")
        added = {name: constant.value for name, constant in draft.constants.items() if name in used}
        self.constants = added | self.constants
        as_text = {name: show_number(value) for name, value in added.items()}
        self.tree["constants"] = as_text | self.tree.get("constants", {})

    def _add_statements(self, laws: Mapping[str, Span]) -> None:
        """They follow the spec's own, which so keep their places."""
        for key in STATEMENT_KEYS:
            stated = getattr(self.settings, key)
            lines: list[Line] = getattr(self.draft, key)
            if not stated:
                self._generated((key,))
            for i, line in enumerate(lines, len(stated)):
                self._generated((key, i), laws.get(line.statement.partition(" ~ ")[2]))
            self.tree[key] = [*stated, *(line.statement for line in lines)]

    def _add_steps(self) -> None:
        stated = self.tree.get("data", {})
        data = {"file": stated} if isinstance(stated, str) else dict(stated)
        for key, step in self.draft.steps.items():
            if key not in data:
                self._generated(("data", key))
            data[key] = step | data.get(key, {}) if key == "values" else data.get(key, step)
        self.tree["data"] = data

    def _priors(self) -> list[Statement]:
        generated = map(statement_of, (*self.draft.focal, *self.draft.nuisance))
        return [*generated, *self.stated["focal"], *self.stated["nuisance"]]

    def _add_comparisons(self) -> None:
        draft = self.draft
        tested = self.kind.test if isinstance(self.kind, KindWithEffects) else []
        models = self.tree.pop("models", {})
        if tested and models == "none":
            raise draft.refusal(
                "`test` asks for a table of effects, and `models: none` for none", "test", mend="Keep one."
            )
        if tested and "effects" in models:
            raise draft.refusal(
                "`test` names the `effects` of `models`, which the spec sets too", "test", mend="Keep one."
            )
        if draft.forms and (models == "none" or models.keys() & {"effects", "forms"}):
            mend = "To change the table itself, edit what `sdspec expand` writes."
            raise draft.refusal(
                "`bias` needs its own table of effects, which `models` would replace", "bias", mend=mend
            )
        if tested:
            effects = draft.predictor.effects if draft.predictor else {}
            terms = [effect_named(draft, written, list(effects), "test") for written in tested]
            draft.weighed = {effect_name(term): effects[term] for term in terms}
            draft.remarks.clear()
        elif not self.settings.hypotheses:
            leave_out_impossible(draft, self._priors(), self.constants)
            self._default("hypotheses", draft.hypotheses)
            self._default("compare", draft.compare)
        if models != "none" and (models or draft.weighed):
            weighed = {name: list(parameters) for name, parameters in draft.weighed.items()}
            defaults = {"effects": weighed, "prior": draft.model_prior} if weighed else {}
            defaults |= {"forms": draft.forms} if draft.forms else {}
            self.tree["models"] = defaults | models
            for key in defaults.keys() - models.keys():
                self._generated(("models", key) if models else ("models",))
            for path in _paths_in(draft.forms, ("models", "forms")):
                self._generated(path)

    def _default(self, key: str, value: object) -> None:
        if not self.tree.get(key):
            self.tree[key] = value
            self._generated((key,))
            for path in _paths_in(value, (key,)):
                self._generated(path)

    def _lower_hypotheses(self, predictor: LinearPredictor) -> None:
        stated = self.settings.hypotheses
        test_values = {name: value for name, value in self.constants.items() if name.rstrip("_") == "test_value"}
        lowering = HypothesisLowering(References(predictor, self.constants), test_values, stated)
        for name in (name for name in stated if stated[name].where.strip()):
            path = ("hypotheses", name, "where")
            where = parse_hypothesis(stated[name].where, self.source.locator(path, stated[name].where))
            if (lowered := lowering.lowered(where)) != where:
                self.written_hypotheses[name] = where
                self._generated(path, self.source.span(*path))
                keys = self.tree["hypotheses"][name]
                text = show_hypothesis(lowered)
                self.tree["hypotheses"] = self.tree["hypotheses"] | {
                    name: keys | {"where": text} if isinstance(keys, dict) else text
                }
        self.written_sides = lowering.written_sides

    def _add_labels(self) -> None:
        if self.draft.labels:
            self.tree["labels"] = self.draft.labels | self.settings.labels

    def _lower_design(self, design: Design) -> Population | None:
        if pool := self.draft.pool:
            unmoderated = {name: "0" for moderator in pool.moderators.values() for name in moderator.codes}
            truth = unmoderated | design.truth
            self.tree["design"] = self.tree["design"] | {"truth": truth, "next": self.draft.next_row}
        if (predictor := self.draft.predictor) is None:
            return None
        parameters = {target.text for prior in self._priors() for target in prior.targets}
        lowering = TruthLowering(self.draft, predictor, design, self.constants, parameters)
        truth, population = lowering.lowered()
        covariates = {"covariates": lowering.covariates | design.covariates} if lowering.covariates else {}
        implied = layout_of(self.draft, predictor, design) | covariates
        self.tree["design"] = self.tree["design"] | implied | {"truth": truth}
        return population


def _paths_in(value: object, path: KeyPath) -> Iterable[KeyPath]:
    parts = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, part in parts:
        yield (*path, key)
        yield from _paths_in(part, (*path, key))
