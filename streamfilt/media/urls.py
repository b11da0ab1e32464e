"""Addresses of streams: getting a secret to FFmpeg, and keeping it out of everything else."""

import os
import re
from urllib.parse import quote, unquote

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]{1,15}://"
# "host/a@b" and "host:80/a@b" have an @ in the path, and no login.
_STARTS_WITH_HOST = re.compile(r"(\[[^\]]*\]|[^:/@]*)(:\d{1,5})?[/?]")
# A mistyped scheme, which makes the address a file's name, must not give the password away.
_START = rf"(?:{_SCHEME}|\b(?i:rtsps?|rtmps?|https?)[:/\\]+)"
# From the colon after the user to the last @ of the address, whatever lies between.
_LOGIN = re.compile(rf"({_START}[^:/\s]*:).*@", re.DOTALL)
_NAMES = "password|passwd|passphrase|pass?|pwd|token|secret|key|auth|streamid|sig|signature"
_PARAMETER = re.compile(rf"(?i)((?<=[?&/;_])\w{{0,12}}(?:{_NAMES})=)[^&]+")
# All that follows the application, or the only part of the path.
_STREAM_KEY = re.compile(r"(?is)(\brtmp\w*[:/\\]+[^/]+/(?:[^/?]+/(?=.)|(?![^/?]+/$)(?=.))).+")
_IN_TEXT = re.compile(rf"{_START}\S*[^\s'\"):;,]")

_SEEN: dict[str, str] = {}
"""Addresses as they were typed, spaces and all, and as they may be shown."""


def scheme_of(name: str) -> str | None:
    """'rtsp' for rtsp://..., None for anything that is not a URL."""
    match = re.match(_SCHEME, name)
    return match[0][:-3].lower() if match else None


def masked(name: str) -> str:
    """One whole name or address, with stars for its password, key or passphrase."""
    if (shown := _masked(name)) != name:
        _SEEN[name] = shown
    return shown


def _masked(name: str) -> str:
    name = _STREAM_KEY.sub(r"\1***", _LOGIN.sub(r"\1***@", name))
    return _PARAMETER.sub(r"\1***", name) if "://" in name else name


def redact(text: str) -> str:
    """A message with each address in it masked, and the rest as it was."""
    for name in sorted(_SEEN, key=len, reverse=True):
        text = text.replace(name, _SEEN[name])
    return _IN_TEXT.sub(lambda address: _masked(address[0]), text)


class Address:
    """A URL as typed. It prints without its secrets; only `reveal()` gives those."""

    def __init__(self, url: str, password_variable: str) -> None:
        scheme, _, rest = url.partition("://")
        self.scheme = scheme.lower()
        self.password_variable = password_variable
        self._shown, secret = masked(url), os.environ.get(password_variable)
        if rest.rfind("@") > 0 and not _STARTS_WITH_HOST.match(rest):
            login, _, place = rest.rpartition("@")
            rest = f"{_encode_login(login, secret)}@{place}"
        elif secret and self.scheme.startswith("rtmp") and rest.endswith("/"):
            rest += secret
        elif secret and self.scheme == "srt":
            rest = re.sub(r"(?<=[?&]passphrase=)(?=&|$)", lambda _: secret, rest)
        self._url = f"{self.scheme}://{rest}"
        self.has_secret = masked(self._url) != self._url

    def reveal(self) -> str:
        return self._url

    def __repr__(self) -> str:
        return self._shown


def _encode_login(login: str, from_environment: str | None) -> str:
    user, _, typed = login.partition(":")
    password = unquote(typed, errors="surrogateescape") if typed else from_environment or ""
    return ":".join(quote(os.fsencode(part), safe="") for part in (unquote(user), password))
