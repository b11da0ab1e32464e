"""SRT through the ffmpeg program, as PyAV's wheel lacks it. No secret is among its arguments."""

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


class SrtFeed(AvFeed):
    """A stream that the program receives and passes on unchanged."""

    def __init__(self, address: Address, options: dict[str, str], timeouts: Timeouts) -> None:
        (answer, silence), url = (str(round(own * 1e6)) for own in timeouts), address.reveal()
        receive = {"timeout": silence, "listen_timeout": answer, "analyzeduration": "1500000"}
        send = ["-c", "copy", "-f", "nut", "-flush_packets", "1", "-max_interleave_delta", "1", "-"]
        script = ""
        if address.has_secret:  # a list of one input, read from stdin
            quoted = url.replace("'", "'\\''")
            script = "\n".join(
                [f"file '{quoted}'", *(f"option {k} {v}" for k, v in receive.items())]
            )
            receive = {"f": "concat", "safe": "0", "protocol_whitelist": "pipe,fd,srt"}
            receive, url = receive | {"analyzeduration": "200000"}, "pipe:0"
        self._child = Child(_command(*_flags(receive), "-i", url, *send))
        with suppress(OSError):
            self._child.write(script.encode())
        self._child.close_input()
        try:
            super().__init__(open_input(self._child.output, "nut", options, timeouts))
            return
        except FeedError:
            self._child.end(0.5)
        raise FeedError("no connection")  # the program's own words have the address

    def close(self) -> None:
        super().close()
        self._child.end(0)


class SrtSender(Child):
    """Takes NUT. Secrets reach the program as a file of options, which only its user can read."""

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
            if os.name == "posix":  # with no name, not even a crash leaves it behind
                self._path.unlink()
                name, inherited = f"/dev/fd/{descriptor}", [descriptor]
                file.seek(0)
            read = ["-progress", "pipe:1", "-probesize", "32", "-f", "nut", "-i", "pipe:0"]
            send = ["-c", "copy", "-f", "mpegts", "-fpre", name, *_flags(options), url]
            super().__init__(_command(*read, *send), on_line, inherited)

    def end(self, patience: float) -> str:
        complaint = super().end(patience)
        self._path.unlink(missing_ok=True)
        return complaint


def _flags(options: dict[str, str]) -> list[str]:
    return [word for key, value in options.items() for word in (f"-{key}", value)]
