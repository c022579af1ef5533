"""A spec: validated settings with their statements parsed."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sdspec import limits
from sdspec.errors import Span, SpecError, suggest
from sdspec.files import relative_path
from sdspec.spec.column_steps import ColumnSteps, read_column_steps
from sdspec.spec.language.parsing import parse_expression, parse_hypothesis
from sdspec.spec.language.syntax import Definition, Draw, Node, Statement
from sdspec.spec.schema import ESTIMATOR_NAMES, STATEMENT_KEYS, Sequential, Settings
from sdspec.spec.short.form import ShortForm
from sdspec.spec.short.lowering import lower
from sdspec.spec.short.pool import StudyPool
from sdspec.spec.source import KeyPath, Source
from sdspec.spec.spaces import EffectForm, Space, effect_name, read_space
from sdspec.spec.statements import read_statements
from sdspec.spec.validation import validate

Pair = tuple[str, str]
_VERSUS = re.compile(r"\svs\.?(?=\s)")


@dataclass(frozen=True)
class Claim:
    """A hypothesis as written."""

    name: str
    where: Node
    priors: tuple[Statement, ...]
    span: Span | None


@dataclass(frozen=True)
class Spec:
    """A parsed spec, for `sdspec.run`. Its fields are internal."""

    settings: Settings
    source: Source = field(repr=False)
    folder: Path
    definitions: tuple[Definition, ...] = field(repr=False)
    likelihood: tuple[Draw, ...] = field(repr=False)
    focal: tuple[Draw, ...] = field(repr=False)
    nuisance: tuple[Draw, ...] = field(repr=False)
    claims: Mapping[str, Claim] = field(repr=False)
    pairs: tuple[Pair, ...]
    decided: Pair
    column_steps: ColumnSteps = field(repr=False)
    keep: Node | None = field(repr=False)
    rules: Mapping[str, Node] = field(repr=False)
    """Those of `exclude`, in order."""
    mixes: Mapping[str, Mapping[str, float]] = field(repr=False)
    """The hypotheses that mix others. `claims` holds the rest."""
    space: Space | None = field(repr=False)
    tree: Mapping[str, Any] = field(repr=False, compare=False)
    """Its keys as text, in the long form."""
    path: Path | None = None
    test: str | None = None
    """Its name, if it is one of a file's `tests`."""
    exploratory: bool = False
    inherited_levels: tuple[str, ...] = ()
    """The columns whose shared `levels` were added to the test's own."""
    short: ShortForm | None = field(default=None, repr=False, compare=False)
    """If it was written with `analysis`."""

    @property
    def title(self) -> str:
        return self.settings.title

    @property
    def side_names(self) -> list[str]:
        """All that a comparison may name."""
        return [*self.settings.hypotheses, *(self.space.sides if self.space else ())]

    @property
    def tested_effect(self) -> str | None:
        """The effect that one side of the deciding comparison holds and the other lacks, if that is all."""
        first, second = self.decided
        if self.space and first in self.space.sides:
            return self.space.sides[first][0]
        if not (self.short and self.short.predictor) or "hypotheses" in self.short.written or first != "full":
            return None
        absent = {name.text for name in self.claims[second].where.names()}
        terms = [term for term, parameters in self.short.predictor.effects.items() if set(parameters) == absent]
        return effect_name(terms[0]) if terms else None

    @property
    def groups_to_count(self) -> list[str]:
        """The columns by whose levels the account of the data counts, where each participant has one."""
        predictor = self.short and self.short.predictor
        return list(predictor.factors) if predictor and not predictor.levels_are_columns else []

    def is_plain(self, pair: Pair) -> bool:
        return all(name in self.claims for name in pair)

    def conditions(self) -> list[Node]:
        return [*filter(None, [self.keep]), *self.rules.values()]

    @property
    def stopping_rule(self) -> Sequential | None:
        schedule = self.settings.sequential
        return schedule if schedule and schedule.stopping and self.settings.decision else None

    def statements(self) -> Iterator[Statement]:
        yield from self.definitions
        yield from (*self.likelihood, *self.focal, *self.nuisance)
        yield from self.replacements

    @property
    def replacements(self) -> list[Statement]:
        """The statements that hold only under a hypothesis, or in an effect's form."""
        of_claims = [statement for claim in self.claims.values() for statement in claim.priors]
        return of_claims + (self.space.form_statements if self.space else [])

    @property
    def pool(self) -> StudyPool | None:
        """Of a meta-analysis that names its measure."""
        return self.short.pool if self.short else None

    @property
    def forms(self) -> Mapping[str, tuple[EffectForm, ...]]:
        return self.space.forms if self.space else {}

    def changed(self, **settings: Any) -> Spec:
        return replace(self, settings=self.settings.changed(**settings))

    def deciding(self) -> Spec:
        """With only the comparison that the decision rests on."""
        return replace(self, pairs=(self.decided,))

    def reading(self, file: Path | None, joined: str | None = None) -> Spec:
        """The same spec with another file, or none, for its data or for the table of this name that it joins."""
        data = self.settings.data
        keys = data if joined is None else data.join[joined]
        if file and keys.file and (self.folder / keys.file).resolve() == file.resolve():
            return self
        keys = keys.changed(file=relative_path(file, self.folder) if file else None)
        return self.changed(data=keys if joined is None else data.changed(join=data.join | {joined: keys}))

    def overridden(
        self, seed: int | None = None, estimator: str | None = None, constants: Mapping[str, float] | None = None
    ) -> Spec:
        settings = self.settings
        if estimator is not None and estimator not in (known := ESTIMATOR_NAMES):
            raise SpecError(f"there is no estimator `{estimator}`", mend=suggest(estimator, known, "estimators"))
        if seed is not None and (not hasattr(seed, "__index__") or seed < 0):
            raise SpecError(f"the seed must be a whole number, 0 or more, not {seed!r}")
        for name in constants or {}:
            if name not in settings.constants:
                mend = suggest(name, settings.constants, "constants") or "Declare it under `constants`."
                raise SpecError(f"the spec has no constant `{name}`", mend=mend)
        return self.changed(
            sampling=settings.sampling if seed is None else settings.sampling.changed(seed=int(seed)),
            estimator=estimator or settings.estimator,
            constants={**settings.constants, **(constants or {})},
        )


def parse(tree: Any, source: Source, folder: Path) -> Spec:
    if isinstance(tree, dict) and "analysis" in tree:
        source = source.copy()
        short = lower(tree, source)
        return replace(parse(short.formulas, source, folder), short=short)
    settings = validate(tree, source)
    sections = {key: read_statements(source, (key,), getattr(settings, key)) for key in STATEMENT_KEYS}
    draws = {key: tuple(s for s in statements if isinstance(s, Draw)) for key, statements in sections.items()}
    if draws["define"]:
        mend = "Move it to `likelihood`, `focal` or `nuisance`."
        raise SpecError("`define` holds definitions only", draws["define"][0].value.span, mend)
    for key in ("likelihood", "focal"):
        if not draws[key]:
            raise SpecError(f"`{key}` needs a statement of the form `name ~ Law(...)`", source.span(key, key=True))
    focal = [target.text for draw in draws["focal"] for target in draw.targets]
    space = read_space(settings.models, focal, source) if settings.models else None
    if not 2 <= len(settings.hypotheses) <= limits.HYPOTHESES and (settings.hypotheses or not space):
        span = source.span("hypotheses", key=True)
        if "hypotheses" not in tree:
            raise SpecError("the key `hypotheses` is missing", span, "State at least 2 hypotheses, or give `models`.")
        raise SpecError(f"a spec needs at least 2 hypotheses, within the limit of {limits.HYPOTHESES:,}", span)
    mixes = _mixes(settings, source)
    claims = {name: _claim(name, settings, source) for name in settings.hypotheses if name not in mixes}
    pairs, decided = _comparisons(settings, space, source)
    _check_references(settings, source)
    _check_file_names(settings, source)
    keep = settings.data.keep
    definitions = tuple(s for section in sections.values() for s in section if isinstance(s, Definition))
    defined = [definition.name.text for definition in definitions]
    parameters = [*focal, *(target.text for draw in draws["nuisance"] for target in draw.targets)]
    return Spec(
        settings, source, folder, definitions=definitions,
        column_steps=read_column_steps(settings.data, source, defined, parameters, settings.constants),
        likelihood=draws["likelihood"], focal=draws["focal"], nuisance=draws["nuisance"],
        claims=claims, pairs=tuple(pairs), decided=decided, mixes=mixes, space=space, tree=tree,
        keep=None if keep is None else parse_expression(keep, source.locator(("data", "keep"), keep)),
        rules={
            name: parse_expression(text, source.locator(("data", "exclude", name), text))
            for name, text in settings.data.exclude.items()
        },
    )  # fmt: skip


def _check_file_names(settings: Settings, source: Source) -> None:
    data = settings.data
    files: dict[KeyPath, str | None] = {("join", name): join.file for name, join in data.join.items()}
    for path, file in (files | {(): data.file}).items():
        if not (file or "").isprintable():
            raise SpecError("the file's name holds a control character", source.span("data", *path, "file"))


def _mixes(settings: Settings, source: Source) -> dict[str, dict[str, float]]:
    mixes = {name: hypothesis.mix for name, hypothesis in settings.hypotheses.items() if hypothesis.mix is not None}
    for name, weights in mixes.items():
        hypothesis = settings.hypotheses[name]
        span = source.span("hypotheses", name, key=True)
        if hypothesis.where != "unconstrained" or hypothesis.priors or not weights:
            raise SpecError(
                f"`{name}` should hold a `mix` of hypotheses, and nothing else", span, "Such as `{mix: {a: 1, b: 1}}`."
            )
        reached = list(weights)
        for part in reached:
            if part == name:
                raise SpecError(f"`{name}` is mixed from itself", span)
            if part not in settings.hypotheses:
                raise SpecError(
                    f"there is no hypothesis `{part}`", span, suggest(part, settings.hypotheses, "hypotheses")
                )
            reached += [inner for inner in mixes.get(part, ()) if inner not in reached]
    return mixes


def _comparisons(settings: Settings, space: Space | None, source: Source) -> tuple[list[Pair], Pair]:
    """Those asked for, or each hypothesis against the first; then each effect's. And the one that decides."""
    hypotheses = list(settings.hypotheses)
    inclusions = space.pairs if space else []
    sides = space.sides if space else {}
    for name in set(hypotheses) & set(sides):
        raise SpecError(f"`{name}` names a set of `models` already", source.span("hypotheses", name, key=True))

    def read(text: str, span: Span) -> Pair:
        pair = _pair(text, [*hypotheses, *sides], span)
        if set(pair) & set(sides) and pair not in inclusions and pair[::-1] not in inclusions:
            raise SpecError(f"`{text}` is not an effect's comparison", span, f"Such as `{' vs '.join(inclusions[0])}`.")
        return pair

    pairs = [read(text, source.span("compare", i)) for i, text in enumerate(settings.compare)]
    pairs = [*(pairs or [(other, hypotheses[0]) for other in hypotheses[1:]]), *inclusions]
    decided = pairs[0]
    if settings.decision and settings.decision.comparison:
        decided = read(settings.decision.comparison, source.span("decision", "comparison"))
    return list(dict.fromkeys([*pairs, decided])), decided


def _claim(name: str, settings: Settings, source: Source) -> Claim:
    written = settings.hypotheses[name]
    path = ("hypotheses", name)
    span = source.span(*path, key=True)
    if not written.where.strip():
        raise SpecError(f"the hypothesis `{name}` says nothing", span, "Write a constraint, or `unconstrained`.")
    if not name.strip() or name == "unconstrained" and written.where != name:
        raise SpecError(f"`{name}` cannot name this hypothesis", span)
    where = parse_hypothesis(written.where, source.locator((*path, "where"), written.where))
    return Claim(name, where, read_statements(source, (*path, "priors"), written.priors), span)


def read_pairs(text: str, names: Collection[str]) -> list[Pair]:
    """Every way to read the text as two of these names, which may themselves hold ` vs `."""

    def named(side: str) -> str:
        return next(
            (
                spelling
                for spelling in (side, side.strip(), side.strip()[1:-1])
                if spelling in names and _spells(side, spelling)
            ),
            "",
        )

    splits = [(text[: match.start()], text[match.end() + 1 :]) for match in _VERSUS.finditer(text)]
    return [(first, second) for left, right in splits if (first := named(left)) and (second := named(right))]


def _spells(side: str, name: str) -> bool:
    return name == side or side.strip() in (name, f"`{name}`")


def _pair(text: str, claims: Collection[str], span: Span) -> Pair:
    if len(readings := read_pairs(text, claims)) > 1:
        raise SpecError(f"`{text}` can be read in two ways", span, "Put each hypothesis's name in `backticks`.")
    if not readings:
        if len(sides := _VERSUS.split(text)) != 2:
            raise SpecError(f"`{text}` is not a comparison", span, "Write it as `H1 vs H0`; several go in [ ].")
        side = next((name for name in (side.strip().strip("`") for side in sides) if name not in claims), sides[0])
        raise SpecError(f"there is no hypothesis `{side}`", span, suggest(side, claims, "hypotheses"))
    if readings[0][0] == readings[0][1]:
        raise SpecError(f"`{readings[0][0]}` is compared with itself", span)
    return readings[0]


def _check_references(settings: Settings, source: Source) -> None:
    for key, noun, known in (
        ("prior_odds", "hypotheses", settings.hypotheses),
        ("sensitivity", "constants", settings.constants),
    ):
        for name in getattr(settings, key):
            if name not in known:
                mend = suggest(name, known, noun) or f"Declare it under `{noun}`."
                raise SpecError(f"`{name}` is not among the {noun}", source.span(key, name, key=True), mend)
    for name in settings.hypotheses if settings.prior_odds else ():
        if name not in settings.prior_odds:
            raise SpecError(f"`prior_odds` gives no weight for `{name}`", source.span("prior_odds", key=True))
    for name, value in settings.data.values.items():
        if not all(isinstance(cell, str) for cell in (value if isinstance(value, list) else [value])) or value == []:
            raise SpecError(f"`{name}` should be one value or a list of values", source.span("data", "values", name))
