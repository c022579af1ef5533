"""The server, and its guards: loopback only, a random token, and checks of Host and Origin."""

from __future__ import annotations

import inspect
import json
import os
import secrets
import signal
import socket
import threading
import webbrowser
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import uvicorn
from pydantic_core import to_jsonable_python
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from sdspec import limits
from sdspec.errors import Mismatch, SpecError
from sdspec.ui.app.actions import COMPUTING, NAMES, Actions
from sdspec.ui.app.archives import unpack
from sdspec.ui.app.folder import SPEC_ENDINGS, ChangedOutside, Folder
from sdspec.ui.app.forms.problems import Explained, for_the_page

LOOPBACK = "127.0.0.1"
_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "frame-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"
_REQUEST_BYTES = 8 * limits.SPEC_BYTES
"""A spec of the largest size, with every character escaped."""


class LocalSite:
    def __init__(self, actions: Actions, port: int, token: str) -> None:
        self.actions = actions
        self.token = token
        self.turn = threading.Lock()
        self.hosts = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}

    def application(self) -> Starlette:
        routes = [
            Route("/", self.page),
            Route("/static/{name}", self.page),
            Route("/report", self.report),
            Route("/upload", self.upload, methods=["POST"]),
            Route("/do/{action}", self.act, methods=["POST"]),
        ]
        return Starlette(routes=routes, middleware=[Middleware(BaseHTTPMiddleware, dispatch=self.guard)])

    async def guard(self, request: Request, proceed: RequestResponseEndpoint) -> Response:
        """Another site in the same browser can send requests here, but has neither the token nor our Origin."""
        host = request.headers.get("host")
        token = request.query_params.get("token", "")
        ours = host in self.hosts and request.headers.get("origin", f"http://{host}") == f"http://{host}"
        if not ours or not secrets.compare_digest(token.encode(), self.token.encode()):
            return PlainTextResponse("Open the address that `sdspec app` printed, with its token.", 403, _HEADERS)
        try:
            response = await proceed(request)
        except Exception as error:
            response = self._refusal(error)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    def _refusal(self, error: Exception) -> Response:
        shortened = partial(for_the_page, self.actions.folder)
        if isinstance(error, ChangedOutside):
            return JSONResponse({"cause": "the file was changed outside this page"}, 409)
        if isinstance(error, Explained):
            return _json(vars(error), 422)
        if isinstance(error, SpecError):
            line = error.span and error.span.line
            return JSONResponse({"cause": shortened(error.cause), "mend": shortened(error.mend), "line": line}, 422)
        if isinstance(error, Mismatch | OSError):
            return JSONResponse({"cause": shortened(error)}, 422)
        cause = f"sdspec failed unexpectedly ({type(error).__name__}: {shortened(error)})"
        return JSONResponse({"cause": cause, "mend": "Please report this with the spec."}, 500)

    async def page(self, request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name not in os.listdir(_STATIC):
            return PlainTextResponse("There is no such page.", 404)
        # A module's imports carry no query of their own, so the token is written into each file.
        text = (_STATIC / name).read_text(encoding="utf-8").replace("__TOKEN__", self.token)
        return Response(text, media_type=_TYPES[Path(name).suffix])

    async def report(self, request: Request) -> Response:
        job = self.actions.run_of(request.query_params.get("job", ""))
        return HTMLResponse(job.report(), headers={"Content-Security-Policy": _REPORT_POLICY})

    async def upload(self, request: Request) -> Response:
        content = await _body(request, limits.UPLOAD_BYTES, "Copy a larger file into the folder, and choose it here.")
        folder = self.actions.folder
        if (name := request.query_params.get("name", "")).lower().endswith(".zip"):
            return JSONResponse({"name": await run_in_threadpool(unpack, folder, name, content)})
        await run_in_threadpool(folder.upload, name, content)
        return JSONResponse({"name": name})

    async def act(self, request: Request) -> Response:
        if (name := request.path_params["action"]) not in NAMES:
            return PlainTextResponse("There is no such action.", 404)
        action = getattr(self.actions, name)
        body = await _body(request, _REQUEST_BYTES)
        try:
            arguments = inspect.signature(action).bind(**json.loads(body)).arguments
        except (ValueError, TypeError) as error:
            raise SpecError(f"this request is malformed: {error}") from None

        def answer() -> Any:
            with self.turn if name in COMPUTING else nullcontext():
                return action(**arguments)

        return _json(await run_in_threadpool(answer))


def _json(reply: object, status: int = 200) -> Response:
    text = json.dumps(reply, allow_nan=False, default=to_jsonable_python)
    return Response(text, status, media_type="application/json")


async def _body(request: Request, most: int, mend: str = "") -> bytes:
    received = bytearray()
    async for chunk in request.stream():
        received += chunk
        if len(received) > most:
            raise SpecError(f"this is over the limit of {most:,} bytes", mend=mend)
    return bytes(received)


def serve(place: Path, port: int, *, opens_browser: bool) -> None:
    is_spec = place.is_file() and place.suffix.lower() in SPEC_ENDINGS
    if not is_spec and not place.is_dir():
        raise SpecError(f"`{place}` is neither a folder nor a spec")
    actions = Actions(Folder(place.absolute().parent if is_spec else place), place.name if is_spec else None)
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise SpecError(
            f"cannot use the port {port}: {os.strerror(error.errno or 0)}", mend="Leave out --port."
        ) from None
    site = LocalSite(actions, port := listener.getsockname()[1], secrets.token_urlsafe(24))
    address = f"http://{LOOPBACK}:{port}/?token={site.token}"
    print(f"sdspec is at {address}\nKeep this window open while you work. Ctrl-C ends it.", flush=True)
    if opens_browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    config = uvicorn.Config(site.application(), log_level="error", timeout_graceful_shutdown=2, ws="none")
    server = _Server(config, actions)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        # The terminal was closed. Under nohup the app is meant to outlive it.
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    server.run([listener])


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, actions: Actions) -> None:
        super().__init__(config)
        self.actions = actions

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """A signal is raised again after this, so nothing later would get to end the run."""
        self.actions.close()
        await super().shutdown(sockets)
