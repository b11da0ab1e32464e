"""The routes that send pictures. Each viewer gets the newest whenever it is ready for one."""

import asyncio
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from aiohttp import web

from streamfilt.web.pictures import PictureKind, Pictures, Snapshot

MAX_VIEWERS = 16
STUCK_SECONDS = 20.0
_REPEAT_SECONDS = 1.0
"""A still picture is sent again this often, or programs would take the stream for dead."""
_FIRST_FRAME_SECONDS = 10.0
_SEND_BUFFER = 128 << 10
"""The system would otherwise queue seconds of old pictures for a slow viewer."""
_VIEWS: dict[str, tuple[PictureKind, ...]] = {
    "split": ("before", "after"),
    "after": ("after",),
    "removed": ("removed",),
    "all": ("before", "after", "removed"),
}
_BOUNDARY = b"--frame\r\n"


def number_in(text: str) -> int | None:
    """A count from a query, or None if the text is not one."""
    return int(text) if text.isdecimal() and len(text) < 18 else None


class Viewers:
    def __init__(
        self, pictures: Pictures, most_a_second: float, is_out_of_date: Callable[[], bool]
    ) -> None:
        self._is_out_of_date = is_out_of_date
        self._pictures, self._interval = pictures, 1 / most_a_second
        self._snapshot: Snapshot | None = None
        self._next_time = 0.0
        self.count = 0

    async def snapshot(self, request: web.Request) -> web.StreamResponse:
        self._check_source()
        with self._counted_viewer(request):
            jpeg = await self._pictures.file(await self._next(None), "after")
            return await _send(request, jpeg, {"Content-Type": "image/jpeg"})

    async def picture(self, request: web.Request) -> web.StreamResponse:
        """Send the page a view's images end to end, once there is a frame other than `seen`."""
        kinds, seen = _VIEWS.get(request.query.get("view", "")), request.query.get("seen", "")
        if not kinds:
            raise web.HTTPBadRequest(text=f"view must be one of {', '.join(_VIEWS)}")
        with self._counted_viewer(request):
            snapshot = await self._next(number_in(seen))
            if lossless := "lossless" in request.query:  # it is paused, so no later frame may come
                snapshot = self._pictures.newest or snapshot
            if str(snapshot.number) == seen:
                return web.Response(status=204)
            files = [await self._pictures.file(snapshot, kind, lossless) for kind in kinds]
            headers = {
                "Content-Type": "application/octet-stream",
                "X-Frame": str(snapshot.number),
                "X-Lengths": ",".join(str(len(file)) for file in files),
            }
            return await _send(request, b"".join(files), headers)

    async def stream(self, request: web.Request) -> web.StreamResponse:
        self._check_source()
        response = web.StreamResponse()
        response.headers["Content-Type"] = "multipart/x-mixed-replace; boundary=frame"
        with self._counted_viewer(request):
            snapshot = await self._next(None)
            await response.prepare(request)
            await response.write(_BOUNDARY)
            while True:
                jpeg, seen = await self._pictures.file(snapshot, "after"), snapshot.number
                del snapshot  # a stuck viewer must hold no frames
                head = f"Content-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n".encode()
                # Browsers show a picture only when they see the boundary after it.
                if not await _write(request, response, head + jpeg + b"\r\n" + _BOUNDARY):
                    return response
                snapshot = await self._next(seen)
                while snapshot.number == seen and self._is_out_of_date():
                    snapshot = await self._next(seen)

    def _check_source(self) -> None:
        if self._is_out_of_date():
            raise web.HTTPServiceUnavailable(text="the source gives no frames: see /health")

    async def _next(self, seen: int | None) -> Snapshot:
        """All viewers share one choice of frames, so many cost no more encoding than one."""
        loop = asyncio.get_running_loop()
        timeout = _REPEAT_SECONDS if self._pictures.newest else _FIRST_FRAME_SECONDS
        if not await self._pictures.other_than(seen, timeout):
            raise web.HTTPServiceUnavailable(text="the source has given no frame yet: try again")
        if self._snapshot and self._snapshot.number == seen:
            await asyncio.sleep(self._next_time - loop.time())
        if loop.time() >= self._next_time or not self._snapshot or self._snapshot.number == seen:
            if self._snapshot is not self._pictures.newest:
                self._next_time = loop.time() + self._interval
            self._snapshot = self._pictures.newest
        assert self._snapshot
        return self._snapshot

    @contextmanager
    def _counted_viewer(self, request: web.Request) -> Iterator[None]:
        if self.count >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"there are {MAX_VIEWERS} viewers: close one")
        if transport := request.transport:
            transport.set_write_buffer_limits(0)
            with suppress(OSError):
                connection = transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
        self.count += 1
        try:
            yield
        finally:
            self.count -= 1


async def _send(request: web.Request, body: bytes, headers: dict[str, str]) -> web.StreamResponse:
    response = web.StreamResponse(headers=headers | {"Content-Length": str(len(body))})
    await response.prepare(request)
    await _write(request, response, body)
    return response


async def _write(request: web.Request, response: web.StreamResponse, data: bytes) -> bool:
    """Returns when the system has taken it all. False if the viewer is gone, or was stuck."""
    try:
        async with asyncio.timeout(STUCK_SECONDS):
            await response.write(data)
            await request.writer.drain()
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.abort()
        return False
    return True
