"""The page's server, for one user: on loopback alone, and only for those who hold its token.

Others share a login node, and any web page can send requests to loopback. So each request must
name a loopback host, which rules out DNS rebinding, and must come from no other origin.

The token is given once, in the address. The page keeps it, and sends it in a header. A cookie
would go to every port of the host, and so to other users' servers. The one that a reload needs
therefore holds another secret, which opens the bare page and its scripts, and nothing of the model.
"""

from __future__ import annotations

import asyncio
import contextlib
import getpass
import importlib.util
import json
import os
import re
import secrets
import signal
import socket
import sys
import threading
import webbrowser
from importlib import resources
from pathlib import Path
from typing import Any

from tornado import httpserver, netutil, web

from jsvar.app.charts import Asked
from jsvar.app.document import ChangedOnDisk, Document
from jsvar.app.workbench import Workbench
from jsvar.support import limits
from jsvar.support.errors import InputError, whole_number
from jsvar.support.jsonable import Section
from jsvar.support.wording import printable

LOOPBACK, TOKEN_HEADER, WAIT_SECONDS = "127.0.0.1", "X-Jsvar-Token", 20
_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")  # a tunnel may change the port
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_HEADERS = {
    # Bokeh makes style sheets as it goes.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Secrets:
    def __init__(self, port: int) -> None:
        self.token, self.cookie = secrets.token_hex(24), secrets.token_hex(24)
        self.cookie_name = f"jsvar-{port}"
        self._ticket: str | None = None

    def ticket(self) -> str:
        """In place of the token, and good for one use: others can read a browser's command line."""
        self._ticket = secrets.token_hex(24)
        return self._ticket

    def admits(self, given: str) -> bool:
        if self._ticket and _equal(given, self._ticket):
            self._ticket = None
            return True
        return _equal(given, self.token)


def _equal(given: str | None, secret: str) -> bool:
    return secrets.compare_digest((given or "").encode(errors="replace"), secret.encode())


class Guarded(web.RequestHandler):
    """What every request passes. By itself it serves the paths that lead nowhere."""

    def initialize(self, bench: Workbench, known: Secrets) -> None:
        self.bench, self.known = bench, known

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def has_token(self) -> bool:
        return _equal(self.request.headers.get(TOKEN_HEADER), self.known.token)

    def has_cookie(self) -> bool:
        return _equal(self.get_cookie(self.known.cookie_name), self.known.cookie)

    def is_admitted(self) -> bool:
        return self.has_token()

    def prepare(self) -> None:
        host, origin = (self.request.headers.get(name) for name in ("Host", "Origin"))
        if not _HOST.fullmatch(host or "") or origin not in (None, f"http://{host}"):
            self.refuse(403, f"jsvar edit answers only its own page, at {LOOPBACK} or localhost.")
        elif not self.is_admitted():
            self.refuse(403, "Open the address that jsvar edit printed, with its token.")

    def refuse(self, status: int, message: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(message.encode(errors="replace"))

    def write_error(self, status_code: int, **_: Any) -> None:
        self.refuse(status_code, f"jsvar edit can't do this ({status_code}). See the terminal.")

    def send(self, content: Section) -> None:
        self.set_header("Content-Type", "application/json")
        self.finish(json.dumps(content, separators=(",", ":")))

    def compute_etag(self) -> None:
        return None

    async def get(self, *_: str) -> None:
        self.refuse(404, "There is no such page.")


class Page(Guarded):
    def is_admitted(self) -> bool:
        self.first = self.known.admits(self.get_query_argument("token", ""))
        return self.first or self.has_cookie()

    async def get(self, *_: str) -> None:
        if self.first:
            self.set_cookie(
                self.known.cookie_name, self.known.cookie, httponly=True, samesite="Lax"
            )
        page = (resources.files(__package__) / "static" / "index.html").read_text("utf-8")
        self.finish(page.replace("{token}", self.known.token if self.first else ""))


def _static_files() -> dict[str, Path]:
    """Ours, and the charts' library as Bokeh's own package ships it. Python never imports that."""
    bokeh = importlib.util.find_spec("bokeh")
    assert bokeh is not None and bokeh.origin
    scripts = Path(bokeh.origin).parent / "server" / "static" / "js"
    ours = Path(str(resources.files(__package__) / "static")).iterdir()
    paths = [*ours, scripts / "bokeh.min.js", scripts / "bokeh-api.min.js"]
    return {path.name: path for path in paths if path.suffix in _TYPES}


class Static(Guarded):
    def is_admitted(self) -> bool:
        return self.has_cookie() or self.has_token()

    async def get(self, *names: str) -> None:
        if not (path := self.settings["files"].get(names[0])):
            return await super().get()
        self.set_header("Content-Type", f"{_TYPES[path.suffix]}; charset=utf-8")
        self.finish(path.read_bytes())


class Api(Guarded):
    async def get(self, *names: str) -> None:
        def given(name: str) -> str:
            return self.get_query_argument(name, "", strip=False)

        try:
            if names[0] == "state":
                after = given("after")
                await self.bench.after(int(after) if after.isdecimal() else -1, WAIT_SECONDS)
                self.send(self.bench.state())
            elif names[0] == "chart":
                self.send(await self.bench.chart(Asked(*map(given, Asked._fields))))
            elif names[0] == "download":
                asked = Asked(*map(given, Asked._fields))
                name, content = await self.bench.download(asked, given("format"))
                self.set_header("Content-Type", "application/octet-stream")
                self.set_header("Content-Disposition", f'attachment; filename="{name}"')
                self.finish(content)
            else:
                await super().get()
        except InputError as error:
            self.refuse(400, str(error))

    def post(self, action: str) -> None:
        try:
            arguments = json.loads(self.request.body)
        except (ValueError, RecursionError):
            arguments = None
        if not isinstance(arguments, dict):
            return self.refuse(400, "An edit's arguments are a JSON object.")
        try:
            note = self.bench.act(action, arguments)
        except InputError as error:
            self.refuse(400, str(error))
        except ChangedOnDisk as changed:
            self.set_status(409)
            self.send(vars(changed))
        else:
            self.send({"note": note, "state": self.bench.state()})


def listen(bench: Workbench, sockets: list[socket.socket]) -> tuple[httpserver.HTTPServer, Secrets]:
    known = Secrets(sockets[0].getsockname()[1])
    given = {"bench": bench, "known": known}
    application = web.Application(
        [("/", Page, given), ("/static/([^/]+)", Static, given), (r"/api/(\w+)", Api, given)],
        default_handler_class=Guarded,
        default_handler_args=given,
        files=_static_files(),
        log_function=lambda handler: None,  # a log would show the token
    )
    server = httpserver.HTTPServer(application, max_body_size=4 * limits.CONFIG_BYTES)
    server.add_sockets(sockets)
    return server, known


async def shut(server: httpserver.HTTPServer, bench: Workbench, watching: asyncio.Task) -> None:
    watching.cancel()
    server.stop()
    await server.close_all_connections()
    bench.close()
    if waiting := asyncio.all_tasks() - {asyncio.current_task(), watching}:
        await asyncio.wait(waiting, timeout=1)  # for a cancelled request would print a traceback


def bound(port: int) -> list[socket.socket]:
    try:
        return netutil.bind_sockets(whole_number(port, "--port", 0, 65535), LOOPBACK)
    except OSError as error:
        raise InputError(
            f"Port {port} can't be used ({error.strerror}). Choose another, or leave out --port."
        ) from None


def _has_screen() -> bool:
    """Elsewhere a browser would be one in the terminal, or run among a login node's users."""
    shown = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    return bool(shown) and "SSH_CONNECTION" not in os.environ


def _greet(document: Document, port: int, known: Secrets, browser: bool) -> None:
    address = f"http://{LOOPBACK}:{port}/?token="
    print(address + known.token, flush=True)
    lines = [f"Open this address to edit {document.path}. Ctrl-C ends the workbench."]
    if "SSH_CONNECTION" in os.environ:
        machine = f"{getpass.getuser()}@{socket.gethostname()}"
        lines.append(f"First, on your own computer: ssh -N -L {port}:{LOOPBACK}:{port} {machine}")
    print(*map(printable, lines), sep="\n", file=sys.stderr, flush=True)
    if browser and _has_screen():
        ticket = address + known.ticket()
        threading.Thread(target=webbrowser.open, args=[ticket], daemon=True).start()


def _part(bench: Workbench) -> None:
    lines = []
    if changes := bench.document.unsaved_changes():
        lines = [f"These changes to {bench.document.path} were not saved:", *changes.split("\n")]
    lines += ["Ending the run. Another Ctrl-C won't wait for that."] * bench.state()["busy"]
    with contextlib.suppress(OSError):  # the terminal may be gone
        sys.stderr.writelines(f"{printable(line)}\n" for line in lines)


async def _serve(document: Document, sockets: list[socket.socket], browser: bool) -> None:
    bench, ended = Workbench(document), asyncio.Event()
    server, known = listen(bench, sockets)
    signals = [signal.SIGINT, signal.SIGTERM]
    if sys.platform != "win32":  # where Ctrl-C cancels this task instead
        signals += [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)
        for number in signals:
            asyncio.get_running_loop().add_signal_handler(number, ended.set)
    watching = asyncio.create_task(bench.watch())
    try:
        _greet(document, sockets[0].getsockname()[1], known, browser)
        await ended.wait()
    finally:
        for number in signals:  # a fit or a compilation can't be broken off in any other way
            signal.signal(number, signal.SIG_DFL)
        _part(bench)
        await shut(server, bench, watching)


def serve(document: Document, port: int, browser: bool) -> None:
    """Until a signal ends it."""
    asyncio.run(_serve(document, bound(port), browser))
