"""The socket that `--serve` listens on, and the token that it asks for."""

import errno
import os
import re
import secrets
import socket
from importlib.util import find_spec
from ipaddress import ip_address

from streamfilt.errors import StreamfiltError, UsageError

TOKEN_VARIABLE = "STREAMFILT_TOKEN"
_PLACE = re.compile(r"(?:(?:([A-Za-z0-9._-]{1,253})|\[([0-9A-Fa-f:.]+)\])?:)?([0-9]{1,5})")
_IN_USE = (errno.EADDRINUSE, getattr(errno, "WSAEADDRINUSE", None))


class Listener:
    """It is made before anything else is opened, so that a wrong address harms nothing."""

    def __init__(self, place: str) -> None:
        match = _PLACE.fullmatch(place.strip())
        if not match or int(match[3]) > 65535:
            raise UsageError(f"serve takes [HOST:]PORT, like 8080 or 0.0.0.0:8080, not '{place}'")
        if not find_spec("aiohttp"):
            raise StreamfiltError("--serve needs aiohttp: run pip install aiohttp")
        self.host = (match[1] or match[2] or "127.0.0.1").lower()
        self.socket = _bound(self.host, int(match[3]))
        bound, self.port = self.socket.getsockname()[:2]
        self._address = ip_address(bound)
        self._given_token = os.environ.get(TOKEN_VARIABLE, "").strip()
        is_private = self._address.is_loopback
        self.token = self._given_token or (None if is_private else secrets.token_urlsafe(18))

    @property
    def invitation(self) -> str:
        """The line to print. A token from the environment is a password, and is left out."""
        local = "::1" if ":" in self.host else "127.0.0.1"
        host = local if self._address.is_unspecified else self.host
        line = f"serving at http://{f'[{host}]' if ':' in host else host}:{self.port}/"
        if self._given_token:
            line += f" (add ?token= and the value of {TOKEN_VARIABLE})"
        elif self.token:
            line += f"?token={self.token}"
        return line + " and at this machine's other addresses" * self._address.is_unspecified

    def close(self) -> None:
        self.socket.close()


def _bound(host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        takes_both = host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server(address, family=family, dualstack_ipv6=takes_both)
    except (OSError, UnicodeError) as error:
        code = getattr(error, "errno", None)
        if code in _IN_USE and code:
            cause = "the port is in use: choose another, or 0 for a free one"
        elif code == errno.EACCES:
            cause = "the port is not allowed: choose one above 1023"
        else:
            cause = "that is no address of this machine: give one that is, or 0.0.0.0 for all"
        raise StreamfiltError(f"cannot serve on {host}:{port}: {cause}") from None
