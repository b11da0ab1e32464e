"""Access control for the page, which shows someone's camera."""

import asyncio
import os
from contextlib import suppress
from hmac import compare_digest
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from streamfilt.web.listener import Listener

MAX_CONNECTIONS = 64
_UNPROVEN_SECONDS = 10
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    def __init__(self, listener: Listener) -> None:
        self._token, self._names = listener.token, {"localhost", listener.host}
        self._unproven: dict[web.RequestHandler, None] = {}
        """Connections, oldest first, that have not yet made an accepted request."""

    def connection(self, server: web.Server) -> asyncio.Protocol:
        """A protocol factory. Unproven connections are closed first, so none locks a viewer out."""
        if len(server.connections) >= MAX_CONNECTIONS:
            if not self._unproven:
                return _Refusal()
            self._close_if_unproven(next(iter(self._unproven)))
        handler = server()
        self._unproven[handler] = None
        asyncio.get_running_loop().call_later(_UNPROVEN_SECONDS, self._close_if_unproven, handler)
        return handler

    def _close_if_unproven(self, handler: web.RequestHandler) -> None:
        if handler in self._unproven:
            del self._unproven[handler]
            handler.force_close()

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if not self._token and not self._is_known_host(host):
            raise web.HTTPForbidden(text="unknown Host: use localhost, or set STREAMFILT_TOKEN")
        if origin is not None and origin.lower().partition("://")[2] != host.lower():
            raise web.HTTPForbidden(text="another site may not ask: open the page itself")
        if self._token and not self._has_token(request, self._token):
            raise web.HTTPUnauthorized(
                text="a token is needed: open the address that the run printed",
                headers={"WWW-Authenticate": "Bearer"},
            )
        self._unproven.pop(request.protocol, None)
        return await handler(request)

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        if not self._token:  # or any site could embed the stream
            response.headers["Cross-Origin-Resource-Policy"] = "same-origin"

    def _is_known_host(self, host: str) -> bool:
        """Against DNS rebinding, in which an attacker's name points here. A token also stops it.

        Any port will do, since tunnels and containers change it.
        """
        with suppress(ValueError):
            parts = urlsplit(f"//{host}")
            if parts.netloc != host or "@" in host:
                return False
            name = parts.hostname or ""
            return name in self._names or ip_address(name).is_loopback
        return False

    @staticmethod
    def _has_token(request: web.Request, token: str) -> bool:
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        offers = [request.query.get("token", ""), bearer if scheme.lower() == "bearer" else ""]
        return any(compare_digest(os.fsencode(offer), os.fsencode(token)) for offer in offers)


class _Refusal(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()
