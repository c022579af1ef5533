"""A plan's text in the long form, which must be no deviation from the plan."""

from __future__ import annotations

from sdspec.errors import SpecError
from sdspec.spec.documents import Document, read_document, tests_of
from sdspec.spec.expanding import expanded_text
from sdspec.workflow.registration.canonical import plan_of


def expansion_of(document: Document) -> str:
    if not any(spec.short for spec in tests_of(document)):
        return document.source.text
    plan = plan_of(document)
    text = expanded_text(document)
    if plan_of(read_document(text, document.path)) != plan:
        raise SpecError(
            "this plan would not read back from its formulas as it is", mend="Give its parts plainer names."
        )
    return text
