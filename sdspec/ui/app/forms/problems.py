"""A refusal or a warning in the terms of the forms: at its field, with titles for keys, and with no flags."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

from sdspec.errors import Span, SpecError
from sdspec.spec.data_keys import Data
from sdspec.spec.source import KeyPath, Source
from sdspec.ui.app.folder import Folder
from sdspec.ui.app.forms.fields import FormField
from sdspec.ui.app.forms.offers import SETTING, Offer, for_plan
from sdspec.ui.app.forms.open_plan import OpenPlan
from sdspec.ui.app.forms.pages import page_with

_IN_PLACE_OF_COMMANDS = {
    r"Give it with the run, as `--data [^`]*`, or write `file` under (`data`|it)\.": "Drop it in at step 1, Data.",
    r"rehearse on pilot data, with --data FILE": "rehearse on pilot data: drop them in at step 1, Data",
    r"with `sdspec rehearse`": "at step 4, Rehearse",
    r"(Say where it is|Give one) with --data \S*FILE\.": "Choose it above, under “Where the data are”.",
    r"give --lock to check that claim too": "put it beside the result to check that claim too",
    r"`sdspec run --out result.json` writes a result\.": "Step 6, Run, saves a result.",
    r" `sdspec new --help` lists the kinds\.": "",
    r"a spec needs at least 2 hypotheses, within": "a test compares two or more hypotheses, up to",
    r"`sdspec new` writes one to start from\.": "Step 2, Design, starts one.",
    r'To run it anyway, with the deviations on record, add --deviate "reason"\.': "Give the reason, and run it again.",
    r"To register the new one, add --replace\. The old lock is kept\.": "Step 5, Lock, can lock the changed plan.",
}
_MISSING = re.compile(r"the key `(\w+)` is missing")
_UNKNOWN_KEY = re.compile(r"unknown key `")
_QUOTED_FROM_THE_DATA = re.compile(r"(?:holds|column|level|sheet|mean|labelled) `(\w+)`")
_OF_A_TEST = re.compile(r"in the test `(.*?)`, ")
_KEY = re.compile(rf"([Ww]rite )?(?:{SETTING.pattern}|`(\w+)`)( (?:in|under) `data`)?")


def without_commands(message: str) -> str:
    for pattern, words in _IN_PLACE_OF_COMMANDS.items():
        message = re.sub(pattern, words, message)
    return message


def for_the_page(folder: Folder, message: object) -> str:
    return without_commands(folder.shortened(message))


@dataclass(frozen=True)
class FieldPlace:
    title: str
    page: str
    path: KeyPath
    test: str | None


@dataclass(eq=False)
class Explained(Exception):
    """A refusal as the page shows it."""

    cause: str
    mend: str = ""
    line: int | None = None
    place: FieldPlace | None = None
    offers: list[Offer] = field(default_factory=list)


@contextmanager
def explaining(plan: OpenPlan) -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        raise _explained(plan, error) from None


def _explained(plan: OpenPlan, error: SpecError) -> Explained:
    cause, mend = (for_the_page(plan.folder, text) for text in (error.cause, error.mend))
    line = error.span.line if error.span else None
    # A text that is no YAML has no fields.
    with suppress(SpecError):
        span = error.span if error.span and error.span.text == plan.source.text else None
        path = _path_at(plan.source, span) if span else ()
        owner, path = (str(path[1]), path[2:]) if path[:1] == ("tests",) and path[1:] else (None, path)
        # A shared line can be refused for the sake of one test.
        written = replace(plan, wanted_test=owner)
        refused = replace(plan, wanted_test=named[1]) if (named := _OF_A_TEST.match(cause)) else written
        offers = for_plan(refused, error, str(path[2]) if path[:2] == ("data", "join") and path[2:] else None)
        place = _place(written, _field_to_mend(path, error))
        if _UNKNOWN_KEY.search(cause):
            return Explained(cause, mend, line, place)
        cause, mend = (with_titles(refused, text, path) for text in (cause, mend))
        if place and _MISSING.search(error.cause) and place.path != path:
            cause = f"{named[0] if named else ''}“{place.title}” is still empty"
        elif place and _value_at(written.values, path) == "":
            cause, mend = f"“{place.title}” is still empty", ""
        return Explained(cause, mend, line if span else None, place, offers)
    return Explained(cause, mend, line)


def _field_to_mend(path: KeyPath, error: SpecError) -> KeyPath:
    """A missing key is refused at its section, and the data as a whole at `data`. Neither is a field."""
    if path == ("data",):
        keys = (key for key in re.findall(r"`(\w+)[`:]", error.mend) if key in Data.model_fields)
        return ("data", next(keys, "file"))
    return (*path, missing[1]) if (missing := _MISSING.search(error.cause)) else path


def _value_at(value: Any, path: KeyPath) -> Any:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _path_at(source: Source, span: Span) -> KeyPath:
    """Of the key or the value that the span is, or lies in."""
    places = [*source.values.items(), *source.keys.items()]
    exact = [path for path, ends in places if ends == (span.start, span.start + span.length)]
    around = [path for path, (start, end) in places if start <= span.start < end]
    return max(exact or around, key=len, default=())


def _place(plan: OpenPlan, path: KeyPath) -> FieldPlace | None:
    fields = plan.form.along(path)
    path = path[: len(fields)]
    if (page := page_with(plan.pages, path)) is None:
        return None
    names = [field.title or (key if isinstance(key, str) else "") for field, key in zip(fields, path, strict=True)]
    trail = names[1:] if path[0] in ("data", "analysis") and path[1:] else names
    return FieldPlace(" › ".join(filter(None, trail)), page, path, plan.test)


def with_titles(plan: OpenPlan, message: str, near: KeyPath = ()) -> str:
    """A word that is a key becomes its field's title, unless it may be the user's: a name, a level or a cell."""
    sections = [plan.form, *plan.form.along(["analysis"]), *plan.form.along(["data"]), *plan.form.along(near)]
    titles = {child.key: child.title for section in sections for child in section.fields}
    users = {*_names_given(plan.form, plan.values), *plan.named_columns}
    users |= {column for survey in plan.surveys.values() for column in survey.columns}
    users |= {level for levels in plan.levels_in_files.values() for level in levels}
    users |= set(_QUOTED_FROM_THE_DATA.findall(message))

    def titled(match: re.Match[str]) -> str:
        verb, setting, value, word, _ = match.groups()
        key = setting or word
        if key not in titles or word in users:
            return match[0]
        if not setting:
            return f"{verb or ''}“{titles[key]}”"
        if not verb:
            return f"“{titles[key]}” set to `{value}`"
        return f"{'Set' if verb.istitle() else 'set'} “{titles[key]}” to `{value}`"

    return _KEY.sub(titled, without_commands(message))


def _names_given(form: FormField | None, value: Any) -> Iterator[str]:
    """The names of rules, scales and the like, and all levels."""
    for key, item in value.items() if isinstance(value, dict) else ():
        if form and form.shape == "map":
            yield key
        yield from _names_given(form and form.child(key), item)
    if isinstance(value, list):
        yield from (item for item in value if isinstance(item, str))
