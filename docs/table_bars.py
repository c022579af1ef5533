"""A hook for MkDocs. In a table, a git host needs a formula's bar escaped, and MkDocs would show the backslash."""


def on_page_content(html: str, **_: object) -> str:
    return html.replace("\\|", "|")
