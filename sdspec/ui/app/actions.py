"""What the page can ask for. Each action takes and gives JSON, and names the command that does the same."""

from __future__ import annotations

import csv
import io
import threading
from typing import Any

from sdspec import limits
from sdspec.errors import SpecError, suggest
from sdspec.maths.numerics import numerics
from sdspec.reports.document.forms import FORMS
from sdspec.reports.document.preregistration import preregistration
from sdspec.reports.formats.markdown import as_markdown
from sdspec.spec.language.numbers import read_number
from sdspec.spec.short.catalogue import KINDS, QUESTIONS
from sdspec.ui.app.folder import SPEC_ENDINGS, Folder
from sdspec.ui.app.jobs import BackgroundRun, command_line
from sdspec.ui.app.views import plan_view, table_view
from sdspec.workflow.locking import lock_plan
from sdspec.workflow.registration.locks import as_locked, standing_of
from sdspec.workflow.running import STUDY_KEYS, as_it_would_run, compiled_plans
from sdspec.workflow.starters.options import column_options, flags_of, options_of
from sdspec.workflow.starters.writing import Request, write_spec

Reply = dict[str, Any]
COMPUTING = ("table", "new", "view", "lock", "prereg")
"""These take turns, since they set the numerical libraries' threads. The others must never wait for them."""
NAMES = (*COMPUTING, "start", "open", "save", "copy", "run", "status", "cancel", "keep")
_MOST_JOBS = 20


class Actions:
    def __init__(self, folder: Folder, first: str | None) -> None:
        self.folder = folder
        self.first = first
        self._jobs: dict[str, BackgroundRun] = {}
        self._starting = threading.Lock()

    def start(self) -> Reply:
        questions = [
            {
                "question": question,
                "designs": [
                    {
                        "name": kind.name,
                        "about": kind.about,
                        "reads": options_of(kind),
                        "has_file": kind.has_file,
                        "flags": flags_of(kind),
                        "column_options": column_options(kind),
                    }
                    for kind in kinds
                ],
            }
            for question, kinds in QUESTIONS.items()
        ]
        return self.folder.contents() | {
            "folder": self.folder.root.name, "first": self.first, "questions": questions,
            "upload_limit": limits.UPLOAD_BYTES,
        }  # fmt: skip

    def table(self, data: str, sheet: str = "") -> Reply:
        return table_view(self.folder.data(data), sheet or None)

    def new(
        self, design: str, name: str, options: dict[str, Any], data: str = "", sheet: str = "", scale: str = ""
    ) -> Reply:
        if not name.lower().endswith(SPEC_ENDINGS):
            name += ".yaml"
        lists = column_options(KINDS[design]) if design in KINDS else {}
        typed = {key: _as_typed(value, is_list=lists.get(key, True)) for key, value in options.items()}
        try:
            number = read_number(scale) if scale else None
        except ValueError as error:
            raise SpecError(f"the scale {error}") from None
        source = self.folder.data(data) if data else None
        out = self.folder.path(name, SPEC_ENDINGS)
        request = Request(
            design, out, source, sheet or None, number, typed, file_by_default=None, find=self.folder.data
        )
        remarks = write_spec(request)
        given = {"data": data, "sheet": sheet, **typed, "scale": scale, "out": name}
        words = [
            word
            for key, value in given.items()
            if value
            for word in (f"--{key}", *([value] if value is not True else []))
        ]
        return {"name": name, "remarks": remarks, "command": command_line("new", design, *words)}

    def open(self, name: str) -> Reply:
        text, version = self.folder.read(name)
        commands = {key: command_line(key, name) for key in ("check", "lock", "prereg", "run", "data")}
        return {"text": text, "version": version, "commands": commands}

    def save(self, name: str, text: str, version: str) -> Reply:
        return {"version": self.folder.save(name, text, version)}

    def copy(self, name: str, text: str) -> Reply:
        return {"name": self.folder.save_copy(name, text)}

    def view(self, name: str, text: str) -> Reply:
        with numerics():
            return plan_view(as_locked(self.folder.document(name, text)))

    def lock(self, name: str, *, replace: bool = False) -> Reply:
        done = lock_plan(self.folder.document(name), replacing=replace)[0]
        return {
            "done": self.folder.shortened(done),
            "command": command_line("lock", name, *(["--replace"] if replace else [])),
        }

    def prereg(self, name: str, form: str = "") -> Reply:
        if form and form not in FORMS:
            raise SpecError(f"there is no form `{form}`", mend=suggest(form, FORMS))
        document = as_locked(self.folder.document(name))
        with numerics():
            sessions = [session for session, _ in compiled_plans(document)]
            text = as_markdown(preregistration(document, sessions, standing_of(document), form or None))
        return {"text": text, "command": command_line("prereg", name, *(["--form", form] if form else []))}

    def run(self, name: str, command: str = "run", reason: str = "") -> Reply:
        if command not in ("run", *STUDY_KEYS):
            raise SpecError(f"there is no study `{command}`")
        document = as_locked(self.folder.document(name))
        standing = standing_of(as_it_would_run(document, command), required=False)
        if not (standing and standing.deviations):
            reason = ""
        elif not reason.strip():
            raise SpecError(
                "the plan differs from its lock", mend="Give the reason: it goes on record with the result."
            )
        with self._starting:
            if any(job.state == "running" for job in self._jobs.values()):
                raise SpecError("a run is under way", mend="Wait for it, or cancel it in the tab that shows it.")
            job = BackgroundRun(self.folder, command, name, reason.strip())
            self._jobs = dict([*self._jobs.items(), (job.id, job)][-_MOST_JOBS:])
        return job.status()

    def job(self, id: str) -> BackgroundRun:
        """Each tab names the run that it shows. One that shows none yet gets the latest."""
        if not (job := self._jobs.get(id or next(reversed(self._jobs), ""))):
            raise SpecError("there is no such run any more" if id else "there is no run yet", mend="Run the plan.")
        return job

    def status(self, job: str = "") -> Reply:
        return self.job(job if job in self._jobs else "").status() if self._jobs else {"state": "none"}

    def cancel(self, job: str = "") -> Reply:
        if self._jobs:
            self.job(job).cancel()
        return self.status(job)

    def keep(self, job: str = "") -> Reply:
        if self._jobs:
            self.job(job).save()
        return self.status(job)

    def close(self) -> None:
        for job in self._jobs.values():
            job.cancel()


def _as_typed(value: Any, *, is_list: bool) -> Any:
    """A list of columns as it would be typed after its option."""
    if not isinstance(value, list):
        return value
    if not is_list:
        return ",".join(value)
    csv.writer(line := io.StringIO(), lineterminator="").writerows([value] if value else [])
    return line.getvalue()
