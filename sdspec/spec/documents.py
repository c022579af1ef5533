"""A spec file, which holds one analysis or, under `tests`, several. Each test is parsed as a spec of its own."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sdspec import limits
from sdspec.errors import SpecError, suggest
from sdspec.files import decode, read_bytes
from sdspec.spec.language.spelling import fold
from sdspec.spec.loading import Spec, parse
from sdspec.spec.short.covariances import Guard, with_covariance_read
from sdspec.spec.source import KeyPath, Source, read_yaml
from sdspec.spec.typing_slips import slip_behind

_MERGED: tuple[KeyPath, ...] = ((), ("data",), ("constants",), ("labels",))
_MERGED += (("data", "exclude"), ("data", "join"), ("data", "scales"))
_ADDED_UP = (("define",), ("data", "compute"))
DECLINABLE: tuple[str, ...] = ("decision", "sequential", "design", "sensitivity", "compare", "prior_odds")
DECLINABLE += ("hypotheses", "models", "post_hoc", "focal", "nuisance")
DECLINABLE += ("join", "scales", "compute", "keep", "gather", "average", "spread")
"""The keys that a test can set to `none`."""
_SOURCES = ("file", "sheet", "values")
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}


@dataclass(frozen=True)
class Suite:
    """Several tests under one lock, for `sdspec.run`. Its fields are internal."""

    title: str
    source: Source = field(repr=False)
    folder: Path
    tests: Mapping[str, Spec] = field(repr=False)
    path: Path | None = None
    only: str | None = None
    """The one test to run. The plan is still all of them."""

    def _with_each(self, change: Callable[[Spec], Spec]) -> Suite:
        return replace(self, tests={**self.tests, **{str(spec.test): change(spec) for spec in tests_of(self)}})

    def overridden(
        self, seed: int | None = None, estimator: str | None = None, constants: Mapping[str, float] | None = None
    ) -> Suite:
        known = {name for spec in tests_of(self) for name in spec.settings.constants}

        def change(spec: Spec) -> Spec:
            overrides = {n: v for n, v in (constants or {}).items() if n in spec.settings.constants or n not in known}
            return spec.overridden(seed, estimator, overrides)

        return self._with_each(change)


Document = Spec | Suite


def tests_of(document: Document) -> list[Spec]:
    """What is to be run."""
    if isinstance(document, Spec):
        return [document]
    return [spec for name, spec in document.tests.items() if document.only in (None, name)]


def with_each(document: Document, change: Callable[[Spec], Spec]) -> Document:
    """With this change to each test that is to be run."""
    return change(document) if isinstance(document, Spec) else document._with_each(change)


def narrowed(document: Document, test: str | None) -> Document:
    if test is None:
        return document
    if isinstance(document, Spec):
        raise SpecError(f"there is no test `{test}`: the spec has no `tests`")
    if test not in document.tests:
        raise SpecError(f"there is no test `{test}`", mend=suggest(test, document.tests, "tests"))
    return replace(document, only=test)


@contextmanager
def naming(test: str | None) -> Iterator[None]:
    """A refusal says which test it is about, since the line at fault may serve several."""
    try:
        yield
    except SpecError as error:
        raise (error if test is None else error.changed(cause=f"in the test `{test}`, {error.cause}")) from None


@contextmanager
def in_terms_of(spec: Spec) -> Iterator[None]:
    """A refusal names its test, and speaks of the short form if the spec has one."""
    with naming(spec.test):
        try:
            yield
        except SpecError as error:
            raise (spec.short.reworded(error) if spec.short else error) from None


def load(path: str | os.PathLike[str]) -> Document:
    """Read and validate a spec file. Its data file is found relative to it."""
    path = Path(path)
    raw = read_bytes(path, limits.SPEC_BYTES + 1)
    _check_size(len(raw), str(path))
    return read_document(decode(raw, str(path))[0], path)


def loads(text: str) -> Document:
    """Validate a spec given as text. Its data file is found relative to the working directory."""
    return read_document(decode(text.encode(errors="replace"), "<spec>", "utf-8")[0], None)


def read_document(text: str, path: Path | None, guard: Guard | None = None) -> Document:
    """`path` is where the text is kept, if anywhere. `guard` sees any file that is read as a part of the plan."""
    name, folder = (str(path), path.absolute().parent) if path else ("<spec>", Path.cwd())
    _check_size(len(text), str(path or "the spec"))

    def read(text: str) -> Document:
        document = _document(*read_yaml(text, name), folder, path, guard)
        _check_labels(document)
        return document

    try:
        return read(text)
    except SpecError as error:
        raise slip_behind(error, text, name, read) or error from None


def _check_labels(document: Document) -> None:
    """A label of nothing is a slip. One at the top may serve only some of the tests."""
    specs = tests_of(document)
    known = {"file", "row"}.union(*map(_names_to_label, specs))
    levels = {fold(f"{column}[{level}]") for spec in specs for column, level in _declared_levels(spec)}
    for spec in specs:
        for name in (name for name in spec.settings.labels if name not in known and fold(name) not in levels):
            mend = suggest(name, sorted(levels if "[" in name and levels else known), "names")
            if name in spec.claims:
                mend = "Write `label:` under the hypothesis."
            elif owners := [column for column, level in _declared_levels(spec) if fold(level) == fold(name)]:
                mend = f"For that level, write `{owners[0]}[{name}]`."
            raise SpecError(f"the model has no `{name}` to label", spec.source.span("labels", name, key=True), mend)


def _names_to_label(spec: Spec) -> set[str]:
    data = spec.settings.data
    names = {*_names_in(spec), *data.levels, *(spec.space.effects if spec.space else ())}
    names |= {*data.gather.columns, data.gather.into, *data.gather.by} if data.gather else set()
    return names | {*(data.average.column if data.average else ()), *([data.spread.column] if data.spread else ())}


def _declared_levels(spec: Spec) -> Iterator[tuple[str, str]]:
    data = spec.settings.data
    yield from ((column, level) for column, levels in data.levels.items() for level in levels)
    for cell in data.gather.columns.values() if data.gather else ():
        yield from zip(data.gather.by if data.gather else (), cell, strict=True)


def _check_size(size: int, name: str) -> None:
    if size > limits.SPEC_BYTES:
        raise SpecError(f"{name} is over the limit of {limits.SPEC_BYTES:,} bytes", mend="Keep data in a data file.")


def _document(tree: Any, source: Source, folder: Path, path: Path | None, guard: Guard | None) -> Document:
    if not isinstance(tree, dict) or "tests" not in tree:
        return replace(parse(with_covariance_read(tree, source, folder, guard), source, folder), path=path)
    written = tree["tests"]
    defaults = {key: value for key, value in tree.items() if key != "tests"}
    if not isinstance(written, dict) or not 0 < len(written) <= limits.TESTS:
        cause = f"`tests` should name at least one test, within the limit of {limits.TESTS}"
        raise SpecError(cause, source.span("tests"), "Such as `tests: {stress: {likelihood: ...}}`.")
    if not isinstance(title := defaults.pop("title", ""), str):
        raise SpecError("`title` should be text", source.span("title"))
    tests = {}
    for name, test_keys in written.items():
        if not name.strip() or not isinstance(test_keys := test_keys or {}, dict):
            raise SpecError("a test is a name, with keys of a spec under it", source.span("tests", name, key=True))
        merger = _Merger(source, name)
        merged = merger.merge(_defaults_for(test_keys, defaults), test_keys, ())
        with naming(name):
            if (exploratory := _TRUTH.get(str(merged.pop("exploratory", "no")).lower())) is None:
                raise SpecError("`exploratory` should be true or false", merger.source.span("exploratory"))
            merged = with_covariance_read(merged, merger.source, folder, guard)
            # An `analysis` cannot be read without its factors' levels, so it first gets all that are on offer.
            offered = _levels_on_offer(defaults.get("data"), test_keys.get("data"))
            assumed = offered if "analysis" in merged else {}
            spec = parse(_with_levels(merged, assumed), merger.source, folder)
            used = {name.casefold() for name in _names_in(spec)} if offered else set()
            inherited = {name: levels for name, levels in offered.items() if name.casefold() in used}
            if inherited != assumed:
                spec = parse(_with_levels(merged, inherited), merger.source, folder)
            spec = replace(spec, inherited_levels=tuple(inherited))
            tests[name] = replace(spec, path=path, test=name, exploratory=exploratory)
    return Suite(title, source, folder, tests, path)


def _defaults_for(test: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A test that states its model in one form takes no shared model of the other."""
    dropped = ["analysis"] if "likelihood" in test else []
    if "analysis" in test and "likelihood" in defaults:
        dropped = ["likelihood", "focal", "nuisance"]
    return {key: value for key, value in defaults.items() if key not in dropped}


def _levels_on_offer(shared_data: Any, test_data: Any) -> dict[str, Any]:
    """Beside its own `levels`, a test of the shared table gets the shared ones of the columns that it uses."""
    if not all(isinstance(data, dict) and isinstance(data.get("levels"), dict) for data in (shared_data, test_data)):
        return {}
    if not test_data["levels"] or any(key in test_data and test_data[key] != shared_data.get(key) for key in _SOURCES):
        return {}
    stated = {name.casefold() for name in test_data["levels"]}
    return {name: levels for name, levels in shared_data["levels"].items() if name.casefold() not in stated}


def _with_levels(tree: dict[str, Any], levels: dict[str, Any]) -> dict[str, Any]:
    return tree | {"data": tree["data"] | {"levels": levels | tree["data"]["levels"]}} if levels else tree


def _names_in(spec: Spec) -> set[str]:
    """All that its formulas and its steps name."""
    data = spec.settings.data
    schedule = spec.settings.sequential
    roots = [node for statement in spec.statements() for node in (*statement.targets, statement.value)]
    names = {name.text for root in (*roots, *spec.conditions()) for name in root.names()}
    names |= {*filter(None, [data.id]), *(data.average.by if data.average else ())}
    names |= {*data.spread.by, *data.spread.id} if data.spread else set()
    names |= spec.column_steps.names
    names |= {plan.by for plan in spec.settings.post_hoc}
    return names | set(schedule.column_names if schedule else ())


class _Merger:
    """A test's keys over the defaults, with a source that knows where each was written."""

    def __init__(self, written: Source, test: str) -> None:
        self.written = written
        self.prefix = ("tests", test)
        self.source = written.copy()
        self.source.values[()] = written.keys[self.prefix]

    def merge(self, default: Any, stated: Any, path: KeyPath) -> Any:
        if path == ("data",):
            default, stated = (
                {"file": side} if isinstance(side, str) and side else side or {} for side in (default, stated)
            )
        is_merged = path in _MERGED or (path == ("analysis",) and isinstance(stated, dict) and "kind" not in stated)
        if is_merged and isinstance(default, dict) and isinstance(stated, dict):
            merged = default | {key: self.merge(default.get(key), item, (*path, key)) for key, item in stated.items()}
            unset = [key for key in stated if path in ((), ("data",)) and key in DECLINABLE and stated[key] == "none"]
            if "analysis" in merged and "models" in unset:
                unset.remove("models")  # The kind's default is declined too.
            return {key: item for key, item in merged.items() if key not in unset}
        is_declined = path == ("data", "compute") and stated == "none"
        if path in _ADDED_UP and isinstance(default, str | list) and isinstance(stated, str | list) and not is_declined:
            default, added = ([side] if isinstance(side, str) else side for side in (default, stated))
            for i in range(len(added)):
                self._move((*self.prefix, *path, *([i] if isinstance(stated, list) else [])), (*path, len(default) + i))
            return [*default, *added]
        self._move((*self.prefix, *path), path)
        return stated

    def _move(self, origin: KeyPath, target: KeyPath) -> None:
        for places, written in ((self.source.keys, self.written.keys), (self.source.values, self.written.values)):
            for path in [path for path in places if path[: len(target)] == target]:
                del places[path]
            places |= {(*target, *p[len(origin) :]): at for p, at in written.items() if p[: len(origin)] == origin}
