"""One more test in the text of a plan. The user's lines and comments stay; a single test moves under `tests`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sdspec.data.formulas.operations import reachable
from sdspec.data.formulas.usage import step_formulas
from sdspec.errors import SpecError
from sdspec.spec.data_keys import Data
from sdspec.spec.documents import Document, Suite
from sdspec.spec.loading import Spec
from sdspec.spec.source import read_yaml
from sdspec.spec.validation import validated
from sdspec.spec.writing import indented, scalar

_SHARED = ("sdspec", "title", "data", "labels", "estimator", "sampling")
_OF_ONE_MODEL = (
    "hypotheses",
    "compare",
    "prior_odds",
    "models",
    "post_hoc",
    "sensitivity",
    "design",
    "focal",
    "nuisance",
)
_RESHAPING = ("gather", "average", "spread")


@dataclass(frozen=True)
class ExistingPlan:
    document: Document

    @cached_property
    def shared(self) -> dict[str, Any]:
        """The keys that the new test will inherit."""
        tree = read_yaml(self.document.source.text, "")[0]
        if isinstance(self.document, Suite):
            return {key: value for key, value in tree.items() if key != "tests"}
        kept = [*_SHARED, *(("define", "constants") if _serve_the_data(self.document) else ())]
        return {key: value for key, value in tree.items() if key in kept}

    @cached_property
    def data(self) -> Data:
        stated = self.shared.get("data") or {}
        return validated(Data, {"file": stated} if isinstance(stated, str) else stated, self.document.source, "data")

    def data_of_test(self, needed: Mapping[str, Any]) -> dict[str, Any]:
        """What a test must state beside the shared `data`, to have what it needs."""
        shared = self.data
        data = {key: value for key, value in needed.items() if value != getattr(shared, key)}
        if data.get("missing") == "error":
            del data["missing"]
        if "file" in data and shared.file:
            data |= {"levels": data.get("levels", {})} if shared.levels else {}
            data |= {"join": "none"} if shared.join else {}
            data |= {"keep": data.get("keep", "none")} if shared.keep else {}
        elif "keep" in data and shared.keep:
            data["keep"] = f"({shared.keep}) and {data['keep']}"
        return {key: "none" for key in _RESHAPING if getattr(shared, key)} | data

    def declined(self) -> dict[str, str]:
        """The shared keys that speak of another model."""
        decides_by_name = "comparison" in (self.shared.get("decision") or ())
        return {
            key: "none" for key in (*_OF_ONE_MODEL, *(["decision"] if decides_by_name else [])) if key in self.shared
        }

    def first_name(self, taken: str) -> str:
        """For the test that was the whole plan."""
        assert isinstance(self.document, Spec)
        name = self.document.short.kind.name if self.document.short else "main"
        return "first" if name == taken else name

    def text_with(self, name: str, test: list[str]) -> str:
        blocks = self._blocks()
        if isinstance(self.document, Spec):
            moved = [line for key, lines in blocks.items() if key not in ("", *self.shared) for line in lines]
            blocks = {key: lines for key, lines in blocks.items() if key in ("", *self.shared)}
            first = [f"{scalar(self.first_name(name))}:", *indented("\n".join(moved).strip("\n").split("\n"))]
            blocks["tests"] = ["", "tests:", *indented(first)]
            margin = "  "
        else:
            if name in self.document.tests:
                raise SpecError(f"the plan has a test `{name}` already", mend="Choose another name.")
            margin = self._line_start(("tests", next(iter(self.document.tests))))
        if margin.strip():
            raise SpecError(
                "a test can be added only where each starts a line of its own", self.document.source.span("tests")
            )
        blocks["tests"] += [margin + line for line in (f"{scalar(name)}:", *indented(test))]
        return "\n".join(line for lines in blocks.values() for line in lines) + "\n"

    def _line_start(self, path: tuple[str, ...]) -> str:
        """What stands before a key on its line."""
        source = self.document.source
        return source.text[: source.keys[path][0]].rpartition("\n")[2]

    def _blocks(self) -> dict[str, list[str]]:
        """The lines of each key at the top, with the comments above it. Those above the first go by no name."""
        source = self.document.source
        starts = {
            source.text.count("\n", 0, at): str(path[0]) for path, (at, _) in source.keys.items() if len(path) == 1
        }
        if any(self._line_start((key,)) for key in starts.values()):
            raise SpecError("a test can be added only where each key starts a line of its own", source.span())
        blocks: dict[str, list[str]] = {"": []}
        key = ""
        waiting: list[str] = []
        for number, line in enumerate(source.text.rstrip("\n").split("\n")):
            if number in starts and key == "":
                blocks[key], waiting = waiting, []
            key = starts.get(number, key)
            waiting.append(line)
            if key and line and not line.startswith("#"):
                blocks[key], waiting = blocks.get(key, []) + waiting, []
        blocks[key] += waiting
        return blocks


def _serve_the_data(spec: Spec) -> bool:
    """Whether the definitions are about columns alone, or the shared steps need them or the constants."""
    data = spec.settings.data
    used = {name.text for name in reachable(step_formulas(spec), spec.definitions)} | set(
        data.average.column if data.average else ()
    )
    return bool(used & {*spec.settings.constants, *(definition.name.text for definition in spec.definitions)})
