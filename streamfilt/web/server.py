"""The web server, in a thread of its own, and the sink that hands it a run's frames."""

import asyncio
import json
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Any
from urllib.parse import urlencode

from aiohttp import web
from aiohttp.typedefs import Handler

from streamfilt.errors import StreamfiltError
from streamfilt.filters.core.registry import catalogue
from streamfilt.frame import Frame
from streamfilt.media.ports import Sink
from streamfilt.web.guard import Guard
from streamfilt.web.listener import Listener
from streamfilt.web.pictures import Pictures
from streamfilt.web.state import STARTING, PageState
from streamfilt.web.viewers import Viewers, number_in

MAX_REQUEST_BYTES = 16 << 10
_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_PICTURES_A_SECOND, _WHILE_WRITING_A_FILE = 60, 8
"""The most pictures a second. A file is written as fast as possible, and needs every core."""
_BODY_SECONDS, _SECONDS_TO_SEND_ENDING = 10, 0.1

# aiohttp logs a traceback for each malformed request.
_SILENT = logging.Logger("streamfilt.web", logging.CRITICAL + 1)


class WebSink(Sink):
    live = compares = True

    def __init__(self, page: PageState, pictures: Pictures) -> None:
        self._page, self._pictures = page, pictures

    def write(self, frame: Frame, original: Frame) -> None:
        self._page.show(frame)
        self._pictures.put(frame, original)

    def close(self) -> None:
        pass  # the server stays up until the other outputs are closed too


class Server:
    """It answers from the start, since a camera may take hours to appear."""

    _page: PageState
    _viewers: Viewers

    def __init__(self, listener: Listener) -> None:
        self.listener = listener
        self._loop = asyncio.new_event_loop()
        self._pictures: Pictures | None = None
        self._closing, self._changing = asyncio.Event(), asyncio.Lock()
        self._ending, self._is_ending_awaited = "", False
        started: Future[None] = Future()
        self._thread = Thread(target=self._run, args=[started], name="streamfilt-web", daemon=True)
        self._thread.start()
        started.result()

    def show(self, page: PageState) -> Sink:
        """Start serving pictures, once the source is open and the filters are ready."""
        pictures = Pictures(page.video, self._loop)
        is_writing_a_file = not page.job.source.live and page.job.output_name is not None
        rate = _WHILE_WRITING_A_FILE if is_writing_a_file else _PICTURES_A_SECOND
        self._page, self._viewers = page, Viewers(pictures, rate, lambda: page.is_out_of_date)
        self._pictures = pictures
        return WebSink(page, pictures)

    def close(self, ending: str = "The run has ended.") -> None:
        """An open page shows `ending`."""
        if self._thread.is_alive():
            self._ending = ending
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()

    def _run(self, started: Future[None]) -> None:
        self._loop.set_exception_handler(lambda loop, context: None)  # viewers may just vanish
        try:
            self._loop.run_until_complete(self._serve(started))
        except BaseException as error:
            started.set_exception(error)
        finally:
            if self._pictures:
                self._pictures.close()
            self._loop.run_until_complete(self._loop.shutdown_default_executor())
            self._loop.close()

    async def _serve(self, started: Future[None]) -> None:
        guard = Guard(self.listener)
        app = web.Application(middlewares=[guard.check], client_max_size=MAX_REQUEST_BYTES)
        app.on_response_prepare.append(guard.add_headers)
        app.add_routes(self._routes())
        runner = web.AppRunner(
            app,
            access_log=None,
            logger=_SILENT,
            handler_cancellation=True,
            auto_decompress=False,
            keepalive_timeout=30,
            shutdown_timeout=0.05,
        )
        await runner.setup()
        assert runner.server
        factory = partial(guard.connection, runner.server)
        server = await self._loop.create_server(factory, sock=self.listener.socket)
        started.set_result(None)
        await self._closing.wait()
        server.close()
        await asyncio.sleep(_SECONDS_TO_SEND_ENDING * self._is_ending_awaited)
        for connection in runner.server.connections:
            if connection.transport:
                connection.transport.abort()
        await runner.cleanup()

    def _routes(self) -> list[web.RouteDef]:
        files = {f"/{path.name}": path for path in _PAGE.iterdir() if path.suffix in _TYPES}
        files["/"] = files.pop("/index.html")
        return [
            *(web.get(route, partial(self._file, path)) for route, path in files.items()),
            web.get("/health", self._health),
            web.get("/ending", self._await_ending),
            web.get("/filters.json", self._filters),
            self._picture_route("/stream.mjpg", Viewers.stream),
            self._picture_route("/snapshot.jpg", Viewers.snapshot),
            self._picture_route("/picture", Viewers.picture),
            web.get("/stats.json", self._when_ready(self._stats)),
            web.get("/command.txt", self._when_ready(self._command)),
            web.get("/pipeline.toml", self._when_ready(self._pipeline)),
            web.post("/settings", self._when_ready(partial(self._apply, PageState.change))),
            web.post("/player", self._when_ready(partial(self._apply, PageState.play))),
        ]

    def _picture_route(
        self, path: str, answer: Callable[[Viewers, web.Request], Awaitable[web.StreamResponse]]
    ) -> web.RouteDef:
        handler = self._when_ready(lambda request: answer(self._viewers, request))
        return web.get(path, handler, allow_head=False)

    def _when_ready(self, handler: Handler) -> Handler:
        async def checked(request: web.Request) -> web.StreamResponse:
            if not self._pictures:
                raise web.HTTPServiceUnavailable(text="No picture yet: waiting for the source")
            return await handler(request)

        return checked

    async def _await_ending(self, request: web.Request) -> web.Response:
        self._is_ending_awaited = True
        await self._closing.wait()
        return web.Response(text=_valid_utf8(self._ending))

    async def _file(self, path: Path, request: web.Request) -> web.Response:
        """A cookie would reach the host's other ports too, so the page's links carry the token."""
        token = self.listener.token
        query = f"?{urlencode({'token': token})}" if token else ""
        text = path.read_text("utf-8").replace("?TOKEN", query)
        return web.Response(text=text, content_type=_TYPES[path.suffix])

    async def _stats(self, request: web.Request) -> web.Response:
        after = number_in(request.query.get("after", ""))
        stats = self._page.stats(-1 if after is None else after)
        assert self._pictures
        viewing = {"viewers": self._viewers.count, "encoded": self._pictures.encoded}
        return web.json_response(stats | viewing)

    async def _health(self, request: web.Request) -> web.Response:
        health = self._page.health if self._pictures else STARTING
        return web.json_response(health, status=200 if health["state"] == "running" else 503)

    async def _filters(self, request: web.Request) -> web.Response:
        specs = catalogue().values()
        return web.json_response([[spec.family, spec.name, spec.summary] for spec in specs])

    async def _command(self, request: web.Request) -> web.Response:
        command = self._page.job.command(self._page.switcher.text_to_run)
        return web.Response(text=_valid_utf8(command))

    async def _pipeline(self, request: web.Request) -> web.Response:
        try:
            text = self._page.job.pipeline_file(self._page.switcher.text_to_run)
        except StreamfiltError as error:
            raise web.HTTPBadRequest(text=_valid_utf8(str(error))) from None
        return web.Response(
            text=text,
            content_type="application/toml",
            headers={"Content-Disposition": 'attachment; filename="pipeline.toml"'},
        )

    async def _apply(
        self, action: Callable[[PageState, dict[str, Any]], None], request: web.Request
    ) -> web.Response:
        # Another site's form can send any type but this one.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="send application/json")
        try:
            changes = json.loads(await asyncio.wait_for(request.read(), _BODY_SECONDS))
        except (ValueError, RecursionError, TimeoutError):
            changes = None
        if not isinstance(changes, dict):
            raise web.HTTPBadRequest(text="send one JSON object")
        try:
            await asyncio.shield(self._one_at_a_time(partial(action, self._page, changes)))
        except StreamfiltError as error:
            raise web.HTTPBadRequest(text=_valid_utf8(str(error))) from None
        return await self._stats(request)

    async def _one_at_a_time(self, work: Callable[[], None]) -> None:
        async with self._changing:
            await asyncio.to_thread(work)


def _valid_utf8(text: str) -> str:
    """A file's name may hold bytes that are not UTF-8, which aiohttp would refuse to send."""
    return text.encode(errors="replace").decode()
