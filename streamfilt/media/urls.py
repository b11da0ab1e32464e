"""Addresses of streams: getting a secret to FFmpeg, and keeping it out of everything else."""

import os
import re
from urllib.parse import quote, unquote

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]{1,15}://"
# "host/a@b" and "host:80/a@b" have an @ in the path, and no login.
_STARTS_WITH_HOST = re.compile(r"(\[[^\]]*\]|[^:/@]*)(:\d{1,5})?[/?]")
# A mistyped scheme, which makes the address a file's name, must not give the password away.
_START = rf"(?:{_SCHEME}|\b(?i:rtsps?|rtmps?|https?)[:/\\]+)"
_ADDRESS = re.compile(_START)
# Signed addresses invent new names all the time, so only what is known to be harmless is shown.
_USERS = {"admin", "root", "user", "operator", "viewer", "service", "guest", "ubnt"}
_HARMLESS = re.compile(
    r"(?i)(channel|chn?|subtype|stream|trackid|camera|profile|fps|rate|quality|compression|width"
    r"|height|latency|pkt_size|ttl|listen|timeout)=\d{1,7}|resolution=\d+x\d+|[\w.-]{1,12}=|"
    r"|(mode|action|transportmode|videocodec)=(caller|listener|rendezvous|stream|snapshot|unicast"
    r"|multicast|h26[45]|jpeg)"
)
_NAME = re.compile(r"[\w.-]{1,40}=(?=[^=])")
# Cameras also put parameters in the path.
_PARAMETERS = re.compile(r"[?#]|[/;&](?=[^/;&?]*=)")
_PATH_TOKEN = re.compile(
    r"(?<=/)((?=[a-z]*\d|([a-z]*[A-Z]){4})[A-Za-z\d]{16,}|[\da-f]{8}-[\da-f-]{27})(?![A-Za-z\d])"
)
# An RTMP stream key is all that follows the application's name, or else the whole path.
_STREAM_KEY = re.compile(r"(?is)(\brtmp\w*[:/\\]+[^/]+/(?:[^/?]+/(?=.)|(?![^/?]+/$)(?=.))).+")
_IN_TEXT = re.compile(rf"{_START}\S*[^\s'\"):;,]")

_MASKED_NAMES: dict[str, str] = {}
"""The masked form of each address that was typed. `_IN_TEXT` would miss one with spaces."""


def scheme_of(name: str) -> str | None:
    """'rtsp' for rtsp://..., None for anything that is not a URL."""
    match = re.match(_SCHEME, name)
    return match[0][:-3].lower() if match else None


def masked(name: str) -> str:
    """One whole name or address, with stars for whatever may be a secret."""
    if (shown := _masked(name)) != name:
        _MASKED_NAMES[name] = shown
    return shown


def _masked(name: str) -> str:
    if not (start := _ADDRESS.search(name)) or start[0].lower() == "file://":
        return name
    login, place = _split_login(name[start.end() :])
    place, mark, parameters = _partition(_PARAMETERS, place)
    hidden = "&".join(map(_masked_parameter, parameters.split("&")))
    shown = name[: start.end()] + login + _PATH_TOKEN.sub("***", place) + mark + hidden
    return _STREAM_KEY.sub(r"\1***", shown)


def _split_login(rest: str) -> tuple[str, str]:
    """The masked login with its @, and what follows it. A password may hold any character."""
    login, _, place = rest.rpartition("@")
    host = _STARTS_WITH_HOST.match(rest)
    if not login or (host and not host[2]):
        return "", rest
    if host and "?" in login:  # either the "port" begins a password, or the @ is in a parameter
        return "", f"{host[1]}:***"
    user, colon, _ = login.partition(":")
    return f"{user if user in _USERS or host else '***'}{':***' * bool(colon)}@", place


def _partition(pattern: re.Pattern[str], text: str) -> tuple[str, str, str]:
    found = pattern.search(text)
    return (text[: found.start()], found[0], text[found.end() :]) if found else (text, "", "")


def _masked_parameter(text: str) -> str:
    if _HARMLESS.fullmatch(text):
        return text
    return f"{name[0] if (name := _NAME.match(text)) else ''}***"


def redact(text: str) -> str:
    """A message with each address in it masked, and the rest as it was."""
    for name in sorted(_MASKED_NAMES, key=len, reverse=True):
        text = text.replace(name, _MASKED_NAMES[name])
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
