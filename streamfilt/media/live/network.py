"""RTSP, HTTP and other URLs as sources."""

import shutil
from functools import cache, partial

import av

from streamfilt.errors import StreamfiltError
from streamfilt.media.live.children import Child
from streamfilt.media.live.feed import OPEN_TIMEOUT, AvFeed, Feed, FeedError, open_input
from streamfilt.media.live.source import ReconnectingSource
from streamfilt.media.ports import Warn
from streamfilt.media.settings import SourceSettings
from streamfilt.media.urls import Address

_ALWAYS_LIVE = {"rtsp", "rtsps", "rtp", "srt", "udp", "tcp"}
# RTSP has described its streams already. Other containers need a look at the data.
_QUICK_RTSP = {"probesize": "32", "analyzeduration": "1"}
_QUICK = {"analyzeduration": "200000", "fpsprobesize": "0"}


class Recorded(FeedError):
    """The URL is a file with an end, all of whose frames can be waited for."""


def open_stream(
    address: Address, settings: SourceSettings, warn: Warn
) -> ReconnectingSource | None:
    """None if the address turns out to be a recorded file."""
    quick = _QUICK_RTSP if address.scheme.startswith("rtsp") else _QUICK
    for probing in (quick, {}):
        options = probing | _options(address, settings)
        try:
            return ReconnectingSource(
                str(address), partial(_connect, address, options), settings, warn
            )
        except Recorded:
            return None
        except FeedError as error:
            failure = error
        if not issubclass(failure.kind, av.InvalidDataError):
            break  # only that error may come from too short a look
    raise StreamfiltError(f"cannot open {address}: {explain(failure, address)}")


def explain(failure: FeedError, address: Address) -> str:
    """The cause and the remedy."""
    errors = av.error
    login = f"give user:password@ in the URL, or user@ and set {address.password_variable}"
    remedies: dict[type[Exception], str] = {
        errors.HTTPUnauthorizedError: f"the server refused the login (401): {login}",
        errors.HTTPForbiddenError: f"the server refused access (403): {login}",
        errors.HTTPNotFoundError: "the server has no such path (404): check what follows the host",
        errors.ProtocolNotFoundError: f"FFmpeg has no protocol '{address.scheme}': check the URL",
        ConnectionRefusedError: "connection refused: check the port, and that the server runs",
        TimeoutError: f"no answer in {OPEN_TIMEOUT:g} s: check the address, and that it is sending",
    }
    known = (text for kind, text in remedies.items() if issubclass(failure.kind, kind))
    if address.scheme == "srt":  # its library gives the same error for every cause
        return "no connection: check the address, the passphrase, and that one end is a listener"
    return next(known, f"{failure}: check the address, and that it is a video stream")


def _options(address: Address, settings: SourceSettings) -> dict[str, str]:
    if address.scheme.startswith("rtsp"):
        return {
            "rtsp_transport": settings.transport or "tcp",
            "allowed_media_types": "video+audio",
            "buffer_size": str(4 << 20),  # over UDP, room for a large key frame
        }
    if address.scheme == "udp":
        return {"overrun_nonfatal": "1"}
    return {}


def _connect(address: Address, options: dict[str, str]) -> Feed:
    if needs_ffmpeg_program(address):
        return _RelayedFeed(address, options)
    container = open_input(address.reveal(), None, options)
    if address.scheme not in _ALWAYS_LIVE and (container.duration or (container.size or 0) > 0):
        container.close()
        raise Recorded("it is not a live stream")
    return AvFeed(container)


def needs_ffmpeg_program(address: Address) -> bool:
    return address.scheme == "srt" and not _has_srt()


def ffmpeg_command(*arguments: str) -> list[str]:
    program = shutil.which("ffmpeg")
    if not program:
        raise StreamfiltError("srt:// needs the ffmpeg program, as PyAV lacks SRT: install FFmpeg")
    return [program, "-nostdin", "-loglevel", "error", *arguments]


@cache
def _has_srt() -> bool:
    try:
        av.open("srt://").close()  # no host or port, so nothing is contacted
    except av.FFmpegError as error:
        return not isinstance(error, av.error.ProtocolNotFoundError)
    return True


class _RelayedFeed(AvFeed):
    """A stream that the ffmpeg program receives and passes on unchanged."""

    def __init__(self, address: Address, options: dict[str, str]) -> None:
        silence = str(round(OPEN_TIMEOUT * 1e6))
        receive = ["-timeout", silence, "-listen_timeout", silence, "-analyzeduration", "1500000"]
        send = ["-c", "copy", "-f", "nut", "-flush_packets", "1", "-max_interleave_delta", "1", "-"]
        self._child = Child(ffmpeg_command(*receive, "-i", address.reveal(), *send))
        try:
            super().__init__(open_input(self._child.output, "nut", options))
            return
        except FeedError:
            complaint = self._child.end(0.5)
        raise FeedError(complaint.rpartition(": ")[2] or "no answer")

    def close(self) -> None:
        super().close()
        self._child.end(0)
