"""A plan's text as the forms see it: its keys as far as they can be read, be the plan valid or not."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sdspec.data.read.locating import data_files
from sdspec.errors import SpecError
from sdspec.spec.data_keys import Data, FileKeys
from sdspec.spec.key_types import Holds
from sdspec.spec.short.catalogue import KINDS
from sdspec.spec.short.kind import Kind
from sdspec.spec.source import Source, names_in, read_yaml
from sdspec.spec.validation import validated
from sdspec.ui.app.folder import SPEC_ENDINGS, Folder
from sdspec.ui.app.forms.changes import expanded
from sdspec.ui.app.forms.fields import FormField, plan_form
from sdspec.ui.app.forms.pages import FormPage, pages_of
from sdspec.ui.app.surveys import TableSurvey, survey_of

Keys = dict[str, Any]


def mapping(value: Any) -> Keys:
    return value if isinstance(value, dict) else {}


def reading_settings(keys: Mapping[str, Any]) -> Data:
    """Of those of these keys that settle how a file is read."""
    stated = {key: value for key, value in keys.items() if key in FileKeys.model_fields and key != "file"}
    return validated(Data, stated, Source("", ""))


@dataclass(frozen=True)
class OpenPlan:
    folder: Folder
    name: str
    text: str
    wanted_test: str | None = None

    @cached_property
    def _read(self) -> tuple[Any, Source]:
        return read_yaml(self.text, self.name)

    @property
    def source(self) -> Source:
        return self._read[1]

    @property
    def tree(self) -> Keys:
        if not isinstance(tree := self._read[0], dict):
            raise SpecError("a spec is a list of `key: value` lines", self.source.span())
        return tree

    @property
    def tests(self) -> list[str]:
        return list(mapping(self.tree.get("tests")))

    @property
    def test(self) -> str | None:
        """The one whose keys the forms show. With None they show those at the top."""
        return self.wanted_test if self.wanted_test in self.tests else None

    @property
    def written(self) -> Keys:
        return self.tree if self.test is None else mapping(self.tree["tests"][self.test])

    def with_written(self, keys: Keys) -> Keys:
        """The whole tree, with these in place of `written`."""
        return keys if self.test is None else self.tree | {"tests": self.tree["tests"] | {self.test: keys}}

    @property
    def kind(self) -> type[Kind] | None:
        names = (mapping(keys.get("analysis")).get("kind") for keys in (self.written, self.tree))
        return KINDS.get(str(next(filter(None, names), "")))

    @property
    def form(self) -> FormField:
        return plan_form(self.kind)

    @cached_property
    def pages(self) -> list[FormPage]:
        stating = self.written if self.written.keys() & {"analysis", "likelihood"} else self.tree
        return pages_of(self.form, has_formulas="likelihood" in stating, is_test=self.test is not None)

    @cached_property
    def values(self) -> Keys:
        return dict(expanded(self.form, self.written))

    @cached_property
    def shared(self) -> Keys:
        """What the test inherits."""
        return {} if self.test is None else dict(expanded(self.form, self.tree | {"tests": {}}))

    @cached_property
    def data(self) -> Keys:
        """The keys of `data` that hold for the test."""
        shared, stated = (mapping(keys.get("data")) for keys in (self.shared, self.values))
        merged = {key: mapping(shared.get(key)) | mapping(stated.get(key)) for key in ("levels", "join", "scales")}
        return shared | stated | merged

    def keys_of(self, joined: str | None) -> Keys:
        """Of the data, or of the joined table of this name."""
        return self.data if joined is None else mapping(self.data["join"].get(joined))

    def file_of(self, joined: str | None) -> Path | None:
        """If it is named and exists."""
        if not isinstance(file := self.keys_of(joined).get("file"), str) or not file:
            return None
        path = self.folder.confined(self.folder.path(self.name, SPEC_ENDINGS).parent / file.replace("\\", "/"))
        return path if data_files(path) else None

    @cached_property
    def surveys(self) -> dict[str | None, TableSurvey]:
        """Of those of its tables that can be read. Why one cannot is for the live view to say."""
        surveys = {}
        for joined in (None, *self.data["join"]):
            with suppress(SpecError):
                if file := self.file_of(joined):
                    surveys[joined] = survey_of(file, reading_settings(self.keys_of(joined)), self.named_columns)
        return surveys

    @cached_property
    def levels_in_files(self) -> dict[str, list[str]]:
        return {column: levels for survey in self.surveys.values() for column, levels in survey.levels.items()}

    @cached_property
    def named_columns(self) -> list[str]:
        return list(dict.fromkeys(name for keys in (self.shared, self.values) for name in columns_in(self.form, keys)))


def columns_in(field: FormField | None, value: Any) -> Iterator[str]:
    """All that expanded values name."""
    if field is None or value == "none":
        return
    if field.holds in (Holds.COLUMN, Holds.FACTOR_CELLS):
        names = [value] if isinstance(value, str) else value
        yield from (name for name in names if name and isinstance(name, str))
    elif field.holds is Holds.MODEL_FORMULA and isinstance(value, str):
        yield from names_in(value)
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from columns_in(field.child(key), item)
