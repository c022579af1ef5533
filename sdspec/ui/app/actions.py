"""What the page can ask for. Each action takes and gives JSON, and names any command that does the same."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from pydantic import TypeAdapter, ValidationError

from sdspec import limits
from sdspec.data.read.memory import TableMemory
from sdspec.data.steps.memory import DatasetMemory
from sdspec.errors import SpecError, suggest
from sdspec.files import relative_path
from sdspec.maths.numerics import numerics
from sdspec.reports.document.forms import FORMS
from sdspec.reports.document.preregistration import preregistration
from sdspec.reports.formats.markdown import as_markdown
from sdspec.spec.short.catalogue import QUESTIONS
from sdspec.ui.app.fitting import Reply, fit_of, table_view
from sdspec.ui.app.folder import SPEC_ENDINGS, UPLOAD_ENDINGS, Folder
from sdspec.ui.app.forms.changes import Change
from sdspec.ui.app.forms.completing import edited
from sdspec.ui.app.forms.open_plan import OpenPlan
from sdspec.ui.app.forms.problems import explaining, with_titles
from sdspec.ui.app.forms.showing import first_text, forms_of, with_test
from sdspec.ui.app.jobs import BackgroundRun
from sdspec.ui.app.processes import Job, command_line
from sdspec.ui.app.results import Verification, result_view
from sdspec.ui.app.views import plan_view
from sdspec.workflow.locking import lock_plan
from sdspec.workflow.registration.locks import as_locked, standing_of
from sdspec.workflow.running import STUDY_KEYS, as_it_would_run, compiled_plans

COMPUTING = ("view", "lock", "prereg", "template")
"""These take turns, since they set the numerical libraries' threads. The others must never wait for them."""
NAMES = (
    *COMPUTING, "start", "table", "fit", "new", "open", "save", "copy", "forms", "edit", "add_test", "result", "run",
    "verify", "status", "cancel", "keep", "pack",
)  # fmt: skip
_MOST_JOBS = 20


class Actions:
    def __init__(self, folder: Folder, first: str | None) -> None:
        self.folder = folder
        self.first = first
        self._tables = TableMemory()
        self._datasets = DatasetMemory(self._tables)
        self._jobs: dict[str, Job] = {}
        self._starting = threading.Lock()

    def start(self) -> Reply:
        questions = {
            question: [{key: getattr(kind, key) for key in ("name", "title", "about", "has_file")} for kind in kinds]
            for question, kinds in QUESTIONS.items()
        }
        return self.folder.contents() | {
            "folder": self.folder.root.name, "first": self.first, "questions": questions,
            "upload_limit": limits.UPLOAD_BYTES, "endings": UPLOAD_ENDINGS,
        }  # fmt: skip

    def table(self, data: str, keys: dict[str, str] | None = None) -> Reply:
        """`keys` settle how it is read."""
        return table_view(self.folder, self.folder.data(data), keys or {})

    def fit(self, name: str, text: str) -> Reply:
        with self._tables.in_use():
            return {"tables": fit_of(OpenPlan(self.folder, name, text))}

    def new(self, design: str, name: str, data: str = "", keys: dict[str, str] | None = None) -> Reply:
        if not name.lower().endswith(SPEC_ENDINGS):
            name += ".yaml"
        place = self.folder.path(name, SPEC_ENDINGS).parent
        stated = {"file": relative_path(self.folder.data(data), place), **(keys or {})} if data else {}
        self.folder.create(name, first_text(design, stated))
        return {"name": name}

    def open(self, name: str) -> Reply:
        text, version = self.folder.read(name)
        commands = {key: command_line(key, name) for key in ("check", "lock", "prereg", "data")}
        return {"text": text, "version": version, "commands": commands}

    def save(self, name: str, text: str, version: str) -> Reply:
        return {"version": self.folder.save(name, text, version)}

    def copy(self, name: str, text: str) -> Reply:
        return {"name": self.folder.save_copy(name, text)}

    def forms(self, name: str, text: str, test: str | None = None) -> Reply:
        return forms_of(OpenPlan(self.folder, name, text, test))

    def edit(self, name: str, text: str, changes: list[dict[str, Any]], test: str | None = None) -> Reply:
        try:
            valid = TypeAdapter(list[Change]).validate_python(changes)
        except ValidationError as error:
            raise SpecError(f"this request is malformed: {error}") from None
        return {"text": edited(OpenPlan(self.folder, name, text, test), valid)}

    def add_test(self, name: str, text: str, test: str, design: str) -> Reply:
        with explaining(plan := OpenPlan(self.folder, name, text)):
            return {"text": with_test(plan, test, design)}

    def view(self, name: str, text: str) -> Reply:
        with explaining(plan := OpenPlan(self.folder, name, text)), numerics(), self._tables.in_use():
            return plan_view(as_locked(self.folder.document(name, text)), self._datasets, partial(with_titles, plan))

    def _saved_plan(self, name: str) -> OpenPlan:
        return OpenPlan(self.folder, name, self.folder.read(name)[0])

    def template(self, name: str) -> Reply:
        from sdspec.reports.formats.template import template_of

        spec = self.folder.path(name, SPEC_ENDINGS)
        with explaining(self._saved_plan(name)), numerics():
            workbook = template_of(self.folder.document(name))
        return {"name": self.folder.save_together(spec.with_name(f"{spec.stem}-columns"), {".xlsx": workbook})[0]}

    def lock(self, name: str, *, replace: bool = False) -> Reply:
        with explaining(plan := self._saved_plan(name)):
            done, warnings = lock_plan(self.folder.document(name), replacing=replace, with_outcome_warnings=False)
        return {
            "done": self.folder.shortened(done),
            "warnings": [with_titles(plan, warning) for warning in warnings],
            "command": command_line("lock", name, *(["--replace"] if replace else [])),
        }

    def prereg(self, name: str, form: str = "") -> Reply:
        if form and form not in FORMS:
            raise SpecError(f"there is no form `{form}`", mend=suggest(form, FORMS))
        with explaining(self._saved_plan(name)), numerics():
            document = as_locked(self.folder.document(name))
            sessions = [session for session, _ in compiled_plans(document)]
            text = as_markdown(preregistration(document, sessions, standing_of(document), form or None))
        return {"text": text, "command": command_line("prereg", name, *(["--form", form] if form else []))}

    def run(self, name: str, task: str = "run", reason: str = "") -> Reply:
        if task not in ("run", "rehearse", *STUDY_KEYS):
            raise SpecError(f"there is no study `{task}`")
        with explaining(self._saved_plan(name)):
            document = as_locked(self.folder.document(name))
            standing = task != "rehearse" and standing_of(as_it_would_run(document, task), required=False)
        if not (standing and standing.deviations):
            reason = ""
        elif not reason.strip():
            mend = "Give the reason: it goes on record with the result."
            raise SpecError("the plan differs from its lock", mend=mend)
        return self._started(lambda: BackgroundRun(self.folder, task, name, reason.strip()))

    def result(self, name: str) -> Reply:
        return result_view(self.folder, name)

    def verify(self, name: str, data: dict[str, str] | None = None) -> Reply:
        return self._started(lambda: Verification(self.folder, name, data or {}))

    def _started(self, start: Callable[[], Job]) -> Reply:
        with self._starting:
            if any(job.state == "running" for job in self._jobs.values()):
                raise SpecError("a run is under way", mend="Wait for it, or cancel it where it is shown.")
            job = start()
            self._jobs = dict([*self._jobs.items(), (job.id, job)][-_MOST_JOBS:])
        return job.status()

    def _job(self, id: str) -> Job:
        """Each tab names the run that it shows. One that shows none yet gets the latest."""
        if not (job := self._jobs.get(id or next(reversed(self._jobs), ""))):
            raise SpecError("there is no such run any more" if id else "there is no run yet", mend="Run the plan.")
        return job

    def run_of(self, id: str) -> BackgroundRun:
        if not isinstance(job := self._job(id), BackgroundRun):
            raise SpecError("there is no result to save")
        return job

    def status(self, job: str = "") -> Reply:
        return self._job(job if job in self._jobs else "").status() if self._jobs else {"state": "none"}

    def cancel(self, job: str = "") -> Reply:
        if self._jobs:
            self._job(job).cancel()
        return self.status(job)

    def keep(self, job: str = "") -> Reply:
        self.run_of(job).save()
        return self.status(job)

    def pack(self, job: str = "", *, with_data: bool = False) -> Reply:
        self.run_of(job).save_zip(with_data=with_data)
        return self.status(job)

    def close(self) -> None:
        for job in self._jobs.values():
            job.cancel()
