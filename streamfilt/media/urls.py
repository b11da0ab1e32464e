"""Addresses of streams: getting a password to FFmpeg, and keeping it out of everything else."""

import os
import re
from urllib.parse import quote, unquote

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]{1,15}://"
# "host/a@b" and "host:80/a@b" have an @ in the path, and no login.
_STARTS_WITH_HOST = re.compile(r"(\[[^\]]*\]|[^:/@]*)(:\d{1,5})?[/?]")
# From the colon after the user to the last @ of the address, whatever lies between.
# A mistyped scheme, which makes the address a file's name, must not give the password away.
_LOGIN = re.compile(
    rf"((?:{_SCHEME}|\b(?i:rtsps?|https?)[:/\\]+)[^:/\s]*:)(?:(?![\s'\"(]{_SCHEME}).)*@", re.DOTALL
)
_NAME = r"(?i)((?<=[?&/;_])\w{0,12}(?:password|passwd|passphrase|pass?|pwd|token|secret|key|auth)=)"
_PARAMETER_IN_TEXT = re.compile(_NAME + r"[^&\s]+?(?=['\"):;,]*(?:[&\s]|$))")
_PARAMETER_IN_URL = re.compile(_NAME + r"[^&]+")


def scheme_of(name: str) -> str | None:
    """'rtsp' for rtsp://..., None for anything that is not a URL."""
    match = re.match(_SCHEME, name)
    return match[0][:-3].lower() if match else None


def redact(text: str) -> str:
    """The text with the password of each URL in it replaced by stars."""
    text = _LOGIN.sub(r"\1***@", text)
    return _PARAMETER_IN_TEXT.sub(r"\1***", text) if "://" in text else text


class Address:
    """A URL as typed. It prints without its password; only `reveal()` gives that."""

    def __init__(self, url: str, password_variable: str) -> None:
        scheme, _, rest = url.partition("://")
        self.scheme = scheme.lower()
        self.password_variable = password_variable
        self._shown = _PARAMETER_IN_URL.sub(r"\1***", redact(url))
        if rest.rfind("@") > 0 and not _STARTS_WITH_HOST.match(rest):
            login, _, place = rest.rpartition("@")
            rest = f"{_encode_login(login, os.environ.get(password_variable))}@{place}"
        self._url = f"{self.scheme}://{rest}"

    def reveal(self) -> str:
        return self._url

    def __repr__(self) -> str:
        return self._shown


def _encode_login(login: str, from_environment: str | None) -> str:
    user, _, typed = login.partition(":")
    password = unquote(typed, errors="surrogateescape") if typed else from_environment or ""
    return ":".join(quote(os.fsencode(part), safe="") for part in (unquote(user), password))
