"""What the command line writes to standard error, in a form that the app can read back."""

from __future__ import annotations

import json
import os
from typing import Literal

MessageKind = Literal["progress", "note", "failure"]
TAGGED_MESSAGES = "SDSPEC_TAGGED_MESSAGES"
"""With this variable set, each message is one line of JSON: its kind and its text."""


def written(text: str, kind: MessageKind) -> str:
    return json.dumps([kind, text]) if os.environ.get(TAGGED_MESSAGES) else text


def read_back(line: str) -> tuple[MessageKind, str]:
    """A line that is not ours, such as a library's warning, is a note."""
    try:
        kind, text = json.loads(line)
    except (ValueError, TypeError):
        return "note", line
    return kind, text
