"""The web server, in a thread of its own, as one more sink of a run."""

import asyncio
import json
import logging
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Any
from urllib.parse import urlencode

from aiohttp import web

from streamfilt.errors import StreamfiltError
from streamfilt.filters.core.registry import catalogue
from streamfilt.frame import Frame
from streamfilt.media.ports import Sink
from streamfilt.web.guard import Guard
from streamfilt.web.listener import Listener
from streamfilt.web.pictures import Pictures
from streamfilt.web.state import PageState
from streamfilt.web.viewers import Viewers, number_in

MAX_REQUEST_BYTES = 16 << 10
_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_PICTURES_A_SECOND, _WHILE_HURRYING = 60, 8
"""At most. A file that is being written goes by as fast as it can, and every core counts."""
_BODY_SECONDS = 10

# aiohttp logs a traceback for each malformed request.
_SILENT = logging.Logger("streamfilt.web", logging.CRITICAL + 1)


class WebSink(Sink):
    live = compares = True

    def __init__(self, listener: Listener, page: PageState) -> None:
        self._listener, self._page, source = listener, page, page.job.source
        self._loop = asyncio.new_event_loop()
        self._pictures = Pictures(page.video, self._loop)
        is_hurrying = not source.live and page.job.output_name is not None
        self._viewers = Viewers(
            self._pictures,
            _WHILE_HURRYING if is_hurrying else _PICTURES_A_SECOND,
            lambda: page.is_out_of_date,
        )
        self._closing, self._changing = asyncio.Event(), asyncio.Lock()
        started: Future[None] = Future()
        self._thread = Thread(target=self._run, args=[started], name="streamfilt-web", daemon=True)
        self._thread.start()
        started.result()

    def write(self, frame: Frame, original: Frame) -> None:
        self._page.show(frame)
        self._pictures.put(frame, original)

    def close(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()

    def _run(self, started: Future[None]) -> None:
        self._loop.set_exception_handler(lambda loop, context: None)  # of viewers that vanish
        try:
            self._loop.run_until_complete(self._serve(started))
        except BaseException as error:
            started.set_exception(error)
        finally:
            self._pictures.close()
            self._loop.close()

    async def _serve(self, started: Future[None]) -> None:
        guard = Guard(self._listener)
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
        server = await self._loop.create_server(factory, sock=self._listener.socket)
        started.set_result(None)
        await self._closing.wait()
        server.close()
        for connection in runner.server.connections:
            if connection.transport:
                connection.transport.abort()
        await runner.cleanup()

    def _routes(self) -> list[web.RouteDef]:
        files = {f"/{path.name}": path for path in _PAGE.iterdir() if path.suffix in _TYPES}
        files["/"] = files.pop("/index.html")
        return [
            *(web.get(route, partial(self._file, path)) for route, path in files.items()),
            web.get("/stream.mjpg", self._viewers.stream, allow_head=False),
            web.get("/snapshot.jpg", self._viewers.snapshot, allow_head=False),
            web.get("/picture", self._viewers.picture, allow_head=False),
            web.get("/stats.json", self._stats),
            web.get("/health", self._health),
            web.get("/filters.json", self._filters),
            web.get("/command.txt", self._command),
            web.get("/pipeline.toml", self._pipeline),
            web.post("/settings", partial(self._obey, self._page.change)),
            web.post("/player", partial(self._obey, self._page.play)),
        ]

    async def _file(self, path: Path, request: web.Request) -> web.Response:
        """A cookie would reach the host's other ports too, so the page's links carry the token."""
        token = self._listener.token
        query = f"?{urlencode({'token': token})}" if token else ""
        text = path.read_text("utf-8").replace("?TOKEN", query)
        return web.Response(text=text, content_type=_TYPES[path.suffix])

    async def _stats(self, request: web.Request) -> web.Response:
        after = number_in(request.query.get("after", ""))
        stats = self._page.stats(-1 if after is None else after)
        viewing = {"viewers": self._viewers.count, "encoded": self._pictures.encoded}
        return web.json_response(stats | viewing)

    async def _health(self, request: web.Request) -> web.Response:
        health = self._page.health
        return web.json_response(health, status=200 if health["state"] == "running" else 503)

    async def _filters(self, request: web.Request) -> web.Response:
        specs = catalogue().values()
        return web.json_response([[spec.family, spec.name, spec.summary] for spec in specs])

    async def _command(self, request: web.Request) -> web.Response:
        command = self._page.job.command(self._page.switcher.text_to_run)
        return web.Response(text=command.encode(errors="replace").decode())

    async def _pipeline(self, request: web.Request) -> web.Response:
        try:
            text = self._page.job.pipeline_file(self._page.switcher.text_to_run)
        except StreamfiltError as error:
            raise web.HTTPBadRequest(text=str(error).encode(errors="replace").decode()) from None
        return web.Response(
            text=text,
            content_type="application/toml",
            headers={"Content-Disposition": 'attachment; filename="pipeline.toml"'},
        )

    async def _obey(
        self, action: Callable[[dict[str, Any]], None], request: web.Request
    ) -> web.Response:
        # Another site's form can send any type but this one.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="send application/json")
        try:
            wishes = json.loads(await asyncio.wait_for(request.read(), _BODY_SECONDS))
        except (ValueError, RecursionError, TimeoutError):
            wishes = None
        if not isinstance(wishes, dict):
            raise web.HTTPBadRequest(text="send one JSON object")
        try:
            await asyncio.shield(self._in_turn(partial(action, wishes)))
        except StreamfiltError as error:
            raise web.HTTPBadRequest(text=str(error).encode(errors="replace").decode()) from None
        return await self._stats(request)

    async def _in_turn(self, work: Callable[[], None]) -> None:
        async with self._changing:
            await asyncio.to_thread(work)
