"""SRT through the ffmpeg program, since PyAV's wheel lacks it. Secrets stay out of `ps`."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from urllib.parse import unquote

import av

from streamfilt.errors import StreamfiltError
from streamfilt.media.live.children import Child
from streamfilt.media.live.sources.feed import AvFeed, FeedError, Timeouts, open_input
from streamfilt.media.urls import Address

_SECRETS = ("passphrase", "streamid")


def needs_ffmpeg_program(address: Address) -> bool:
    return address.scheme == "srt" and not _has_srt()


@cache
def _has_srt() -> bool:
    try:
        av.open("srt://").close()  # no host or port, so nothing is contacted
    except av.FFmpegError as error:
        return not isinstance(error, av.error.ProtocolNotFoundError)
    return True


def _command(*arguments: str) -> list[str]:
    program = shutil.which("ffmpeg")
    if not program:
        raise StreamfiltError("srt:// needs the ffmpeg program, as PyAV lacks SRT: install FFmpeg")
    return [program, "-nostdin", "-loglevel", "error", *arguments]


def receive_srt(address: Address, options: dict[str, str], timeouts: Timeouts) -> AvFeed:
    """The program receives the stream, and passes its packets on unchanged as NUT."""
    url = address.reveal()
    answer, silence = (str(round(seconds * 1e6)) for seconds in timeouts)
    receive = {"timeout": silence, "listen_timeout": answer, "analyzeduration": "1500000"}
    send = ["-c", "copy", "-f", "nut", "-flush_packets", "1", "-max_interleave_delta", "1", "-"]
    script = ""
    if address.has_secret:  # the address goes to stdin, as a concat script of one input
        quoted = url.replace("'", "'\\''")
        script = "\n".join([f"file '{quoted}'", *(f"option {k} {v}" for k, v in receive.items())])
        receive = {"f": "concat", "safe": "0", "protocol_whitelist": "pipe,fd,srt"}
        receive, url = receive | {"analyzeduration": "200000"}, "pipe:0"
    child = Child(_command(*_flags(receive), "-i", url, *send))
    with suppress(OSError):
        child.write(script.encode())
    child.close_input()
    try:
        container = open_input(child.output, "nut", options, timeouts)
        return AvFeed(container, on_close=lambda: child.end(0))
    except FeedError:
        child.end(0.5)
    raise FeedError("no connection")  # the program's message would show the address


class SrtSender(Child):
    """Publishes the NUT written to it. Secrets go in a preset file that only this user can read."""

    def __init__(
        self, address: Address, options: dict[str, str], on_line: Callable[[str], None]
    ) -> None:
        place, _, query = address.reveal().partition("?")
        pairs = query.split("&")
        secrets = [pair for pair in pairs if pair.partition("=")[0] in _SECRETS]
        url = "?".join(filter(None, [place, "&".join(p for p in pairs if p not in secrets)]))
        descriptor, name = tempfile.mkstemp()
        self._path = Path(name)
        with os.fdopen(descriptor, "w") as file:
            file.writelines(f"{unquote(pair)}\n" for pair in secrets)
            file.flush()
            inherited = []
            if os.name == "posix":  # once unlinked, not even a crash leaves the file behind
                self._path.unlink()
                name, inherited = f"/dev/fd/{descriptor}", [descriptor]
                file.seek(0)
            read = ["-progress", "pipe:1", "-probesize", "32", "-f", "nut", "-i", "pipe:0"]
            send = ["-c", "copy", "-f", "mpegts", "-fpre", name, *_flags(options), url]
            super().__init__(_command(*read, *send), on_line, inherited)

    def end(self, timeout: float) -> str:
        last_line = super().end(timeout)
        self._path.unlink(missing_ok=True)
        return last_line


def _flags(options: dict[str, str]) -> list[str]:
    return [word for key, value in options.items() for word in (f"-{key}", value)]
