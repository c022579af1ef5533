"""Which keys stand on which page of the forms. A key that is named nowhere goes on the last."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sdspec.spec.data_keys import FileKeys
from sdspec.spec.source import KeyPath
from sdspec.ui.app.forms.fields import FormField

_PAGES = {
    "Analysis": "analysis likelihood post_hoc models exploratory title label",
    "Columns": "data.levels data.id data.join labels",
    "Scales": "data.scales data.compute define",
    "Exclusions": "data.exclude data.keep data.missing",
    "Reshaping": "data.gather data.average data.spread",
    "Priors": "analysis.scale analysis.priors constants focal nuisance",
    "Hypotheses": "hypotheses compare prior_odds",
    "Decision": "decision sequential sensitivity",
    "Sample size": "design",
    "File": " ".join(f"data.{key}" for key in (*FileKeys.model_fields, "values", "summary")),
}
_LAST = "Computing"


@dataclass(frozen=True)
class FormPage:
    title: str
    paths: list[KeyPath]


def pages_of(form: FormField, *, has_formulas: bool, is_test: bool) -> list[FormPage]:
    """The keys of `data` and `analysis` are placed one by one."""
    hidden = {"sdspec", "tests", "analysis" if has_formulas else "likelihood", *([] if is_test else ["exploratory"])}
    left = [path for path in _paths(form) if path[0] not in hidden]
    places = {title: [tuple(word.split(".")) for word in words.split()] for title, words in _PAGES.items()}
    if ("analysis", "within") in left:
        # As in JASP, a wide table's cells are part of a repeated-measures design.
        places["Reshaping"].remove(("data", "gather"))
        places["Analysis"][:0] = [("analysis", "kind"), ("data", "gather")]
    named = {place for of_page in places.values() for place in of_page}
    pages = []
    for title, of_page in places.items():
        paths = [
            path for place in of_page for path in left if path == place or (path[:1] == place and path not in named)
        ]
        left = [path for path in left if path not in paths]
        pages.append(FormPage(title, paths))
    return [*pages, FormPage(_LAST, left)]


def _paths(form: FormField) -> Iterator[KeyPath]:
    for field in form.fields:
        if field.key in ("data", "analysis"):
            yield from ((field.key, child.key) for child in field.fields)
        else:
            yield (field.key,)


def page_with(pages: Sequence[FormPage], path: KeyPath) -> str | None:
    """For `data` or `analysis` as a whole, the first page with a part of it."""
    for page in pages if path else ():
        if any(shown[: len(path)] == path[: len(shown)] for shown in page.paths):
            return page.title
    return None
