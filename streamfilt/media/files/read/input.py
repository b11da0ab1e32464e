"""Opening a file, a pipe or a series of images, choosing its video, and reading its packets."""

import os
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain, islice
from pathlib import Path
from typing import Any, cast

import av
from av.container import InputContainer
from av.stream import Disposition

from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.frame import check_size
from streamfilt.media.avframe import TAG_ERRORS, Packet, fraction, new_packet
from streamfilt.media.encode.containers import IMAGES
from streamfilt.media.files.headers import dpx
from streamfilt.media.files.read.patterns import Pattern
from streamfilt.media.files.read.probe import BROADCAST, MAX_PIXELS, Probe, probe
from streamfilt.media.files.read.timestamps import without_empty
from streamfilt.media.settings import SourceSettings
from streamfilt.media.urls import masked, scheme_of

DEFAULT_RATE = Fraction(25)
INDEXED = ("mov", "matroska")
"""Formats in which seeking is exact, and time zero is the author's choice, not a clock's."""
_USUAL_RATES = [Fraction(rate) for rate in (10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 120)] + [
    Fraction(rate * 1000, 1001) for rate in (24, 30, 60)
]
_NETWORK_TIMEOUT = 15.0
_DEEP_PROBE = {"probesize": "150M", "analyzeduration": "600M"}
_MAX_FAILED_READS = 1000
# FFmpeg can show a text file as a video of a terminal.
_TEXT_FORMATS = frozenset({"tty", "bin", "xbin", "adf", "idf"})


@dataclass(frozen=True)
class Remote:
    """How to read an address that turned out to be a file."""

    options: dict[str, str] = field(default_factory=dict)
    body: Any = None
    """An open file object to read in place of the address."""
    io_open: Any = None
    """A function that opens the parts of a playlist, in place of FFmpeg."""
    url: str | None = None
    """The address that it was redirected to."""


class Input:
    def __init__(self, name: str, settings: SourceSettings, remote: Remote | None = None) -> None:
        self._remote = remote or Remote()
        self.label = "standard input" if name == "-" else f"'{masked(name)}'"
        self._timeout = settings.timeout or _NETWORK_TIMEOUT
        self.images = _numbered_images(name)
        """The files of a sequence by number; empty for anything else."""
        self.paths = list(self.images.values()) or ([Path(name)] if _is_local(name) else [])
        self.failed_reads = 0
        self._url = self._checked_url(name)
        self._options = {"fflags": "-genpts", "pattern_type": "none", "max_pixels": MAX_PIXELS}
        if name.lower().endswith(".vob"):  # no header lists its tracks, and subtitles start late
            self._options |= _DEEP_PROBE
        asked_rate = Fraction(settings.fps or 0).limit_denominator(1001)
        if asked_rate:
            self._options["framerate"] = str(asked_rate)
        self._open_video(settings.stream)
        self.kind = self.container.format.name.split(",")[0]
        self.probe = Probe()
        if self.kind in BROADCAST and self.regular_file:
            self.probe = probe(self._url, self.container, self.video)
        if self.probe.has_late_tracks and "probesize" not in self._options:
            self.container.close()
            self._options |= _DEEP_PROBE | {"scan_all_pmts": "1"}
            self._open_video(settings.stream)
        self._packets = without_empty(self._demux())
        if self.images:
            is_scan = self.video.codec_context.name == "dpx"  # its header has the film's rate
            stated = is_scan and dpx.rate_of(self.image_bytes(0, dpx.HEADER_BYTES))
            self.rate = asked_rate or stated or DEFAULT_RATE
            self.time_base = 1 / self.rate
        else:
            self.rate = self._picture_rate()
            self.time_base = fraction(self.video.time_base) or 1 / self.rate

    def _open_video(self, index: int | None) -> None:
        self.container = self._open(self._options)
        try:
            self.video = self._choose_video(index)
        except BaseException:
            self.container.close()
            raise

    def image_bytes(self, position: int, limit: int = -1) -> bytes:
        """The bytes of the image file at this position, or none if the source is not images."""
        if not self.paths or self.paths[0].suffix.lower() not in IMAGES:
            return b""
        try:
            with self.paths[position if self.images else 0].open("rb") as file:
                return file.read(limit)
        except OSError:
            return b""

    @property
    def regular_file(self) -> Path | None:
        """The (first) file, if it can be opened a second time, as a pipe or an address cannot."""
        return self.paths[0] if self.paths and self.paths[0].is_file() else None

    @property
    def still(self) -> bool:
        """Whether this is known to be a single image."""
        if self.images:
            return len(self.images) == 1
        named_image = any(path.suffix.lower() in IMAGES for path in self.paths)
        one_image = self.kind == "image2" or (self.kind.endswith("_pipe") and named_image)
        return one_image or self.video.frames == 1

    @property
    def stated_duration(self) -> float | None:
        """The duration in seconds, if the header states it and FFmpeg has not merely guessed it."""
        stated = self.kind in (*INDEXED, "flv", "asf", "mxf") and self.container.duration
        return stated / av.time_base if stated else None

    def packets(self, start: Fraction = Fraction(0)) -> Iterator[Packet]:
        """Every packet with data in it, from `start` seconds or any time before."""
        if self.images:
            return self._image_packets(int(start * self.rate))
        if start > 0 and self.kind in INDEXED and self.container.size:
            with suppress(av.FFmpegError):
                self.container.seek(int(start / self.time_base), stream=self.video)
                return without_empty(self._demux())
        return self._packets

    def _demux(self) -> Iterator[Packet]:
        failures_in_a_row = 0
        while failures_in_a_row < _MAX_FAILED_READS:
            try:
                for packet in self.container.demux():
                    failures_in_a_row = 0
                    yield packet
                return
            except IndexError:  # PyAV raises it at the end of a file with an unlisted track
                return
            except av.FFmpegError as error:
                if isinstance(error, OSError | av.ExitError) and not _is_bad_data(error):
                    raise self._unreadable(error) from None
                # FFmpeg 9 answers Ogg's harmless empty packets with an error.
                self.failed_reads += not failures_in_a_row and self.kind != "ogg"
                failures_in_a_row += 1

    def explain_no_frames(self) -> StreamfiltError:
        if self.regular_file:
            # A picture beyond the limit on pixels shows no size, so read its header without it.
            with self._open({"pattern_type": "none", "skip_frame": "all"}) as container:
                for stream in container.streams.video:
                    check_size(*_size(stream))
        if not self.paths and self.container.format.name.startswith("mov"):
            return StreamfiltError(
                f"the MP4 or MOV in {self.label} gives no frames; if its index is at the end, it "
                "cannot be piped: give the file's name"
            )
        return StreamfiltError(
            f"no frame of the {self.video.codec_context.codec.canonical_name} video in "
            f"{self.label} decodes: the file is damaged, or uses a feature that FFmpeg lacks"
        )

    def _picture_rate(self) -> Fraction:
        stated = _stated_rate(self.video)
        if stated is None:
            return self._measured_rate() or DEFAULT_RATE
        # Film on a DVD states the rate at which it is shown, with some fields repeated.
        can_repeat = self.video.codec_context.name in ("mpeg2video", "h264", "vc1")
        if can_repeat and round(stated) == 30 and self.kind in (*BROADCAST, "matroska"):
            film = stated * 4 / 5
            return film if abs(self._measured_rate() / film - 1) < 0.03 else stated
        return stated

    def _measured_rate(self) -> Fraction:
        """From the times of the first packets, which are then put back."""
        ahead = list(islice(self._packets, 60))
        self._packets = chain(ahead, self._packets)
        stamps = (p.pts if p.dts is None else p.dts for p in ahead if p.stream is self.video)
        times = sorted({stamp for stamp in stamps if stamp is not None})
        if len(times) < 3:
            stated = fraction(self.video.guessed_rate), fraction(self.video.average_rate)
            return next((rate for rate in stated if 0 < rate <= 240), DEFAULT_RATE)
        rate = (len(times) - 1) / ((times[-1] - times[0]) * fraction(self.video.time_base))
        usual = min(_USUAL_RATES, key=lambda usual: abs(usual - rate))
        if abs(usual - rate) < rate / 50:
            return usual
        return min(rate, Fraction(1000)).limit_denominator(1000)

    def _image_packets(self, first: int) -> Iterator[Packet]:
        for position, path in enumerate(self.paths[first:], first):
            try:
                data = path.read_bytes()
            except OSError as error:
                raise StreamfiltError(f"cannot read '{path}': {error.strerror}") from None
            if not data:
                self.failed_reads += 1
                continue
            packet = new_packet(data, position, 1, self.time_base)
            packet.stream, packet.dts, packet.is_keyframe = self.video, position, True
            yield packet

    def _checked_url(self, name: str) -> str:
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise UsageError("'-' reads video from standard input: pipe some in")
            if _is_empty(0):
                raise StreamfiltError("standard input is empty: check the program that feeds it")
            return "pipe:0"
        if not self.paths:
            return name
        path = self.paths[0]
        try:
            status = path.stat()
        except (FileNotFoundError, NotADirectoryError):
            raise StreamfiltError(f"{self.label} does not exist: check the name") from None
        except (OSError, ValueError) as error:
            raise self._unreadable(error) from None
        if stat.S_ISDIR(status.st_mode):
            raise StreamfiltError(
                f"{self.label} is a folder, not a video: use 'streamfilt batch' for a folder, "
                "or a pattern like frames/%04d.png for numbered images"
            )
        if stat.S_ISREG(status.st_mode) and not status.st_size:
            raise StreamfiltError(f"'{path}' is empty: there is no video in it")
        return f"file:{path}"  # or a colon in the name would pick a protocol

    def _open(self, options: dict[str, str]) -> InputContainer:
        timeout = self._timeout if scheme_of(self._url) not in (None, "file") else None
        try:
            remote = self._remote
            target, options = remote.body or remote.url or self._url, options | remote.options
            more = TAG_ERRORS | {"io_open": remote.io_open}
            opened = av.open(target, "r", options=options, timeout=timeout, **more)
            return cast(InputContainer, opened)
        except av.FFmpegError as error:
            if not _is_bad_data(error):
                raise self._unreadable(error) from None
            raise StreamfiltError(
                f"{self.label} is not a video or an image, or its header is damaged: "
                "check that it plays"
            ) from None

    def _unreadable(self, error: Exception) -> StreamfiltError:
        reason = getattr(error, "strerror", None) or "the name is not valid"
        return StreamfiltError(f"cannot read {self.label}: {reason}")

    def _choose_video(self, index: int | None) -> av.VideoStream:
        videos = videos_of(self.container)
        if not videos or self.container.format.name in _TEXT_FORMATS:
            only = ", only sound" if self.container.streams.audio else ""
            raise StreamfiltError(f"{self.label} has no video{only}: give a video or an image")
        if index is None:
            video = max(videos, key=_preference)
        elif index < len(videos):
            video = videos[index]
        else:
            known = " or ".join(map(str, range(len(videos))))
            raise UsageError(f"{self.label} has no video stream {index}: give --stream {known}")
        if video.codec_context is None:
            raise StreamfiltError(f"FFmpeg has no decoder for the video in {self.label}")
        heif = "mif1" in self.container.metadata.get("compatible_brands", "")
        if heif and any(stream.disposition & Disposition.dependent for stream in videos):
            raise StreamfiltError(
                f"{self.label} is an image stored in tiles, which cannot be read: "
                "convert it to PNG or JPEG first"
            )
        check_size(*_size(video))
        return video


def videos_of(container: InputContainer) -> list[av.VideoStream]:
    """The video streams, in the order in which --stream counts them."""
    return [stream for stream in container.streams.video if not is_cover(stream)]


def is_cover(stream: av.stream.Stream) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)


def _is_local(name: str) -> bool:
    return name != "-" and scheme_of(name) is None


def _is_bad_data(error: av.FFmpegError) -> bool:
    # Demuxers also report bad data as EIO, EPERM and the like, though no system call failed.
    odd_errno = error.errno in (1, 5, 11, 12, 22, 33, 34)
    return odd_errno or isinstance(
        error, av.InvalidDataError | EOFError | av.error.PatchWelcomeError
    )


def _numbered_images(name: str) -> dict[int, Path]:
    pattern = Pattern.parse(name) if _is_local(name) else None
    try:
        if pattern is None or Path(name).exists():
            return {}
        images = pattern.existing()
    except OSError as error:
        raise StreamfiltError(f"cannot read '{name}': {error.strerror}") from None
    if not images:
        raise StreamfiltError(f"no image matches '{name}', as '{pattern.path(1)}' would")
    return images


def _size(stream: av.VideoStream) -> tuple[int, int]:
    context = stream.codec_context
    return (0, 0) if context is None else (context.width, context.height)


def _preference(stream: av.VideoStream) -> int:
    """The ffmpeg program's rule: the default stream, unless another is far larger."""
    width, height = _size(stream)
    return width * height + 5_000_000 * bool(stream.disposition & Disposition.default)


def _stated_rate(video: av.VideoStream) -> Fraction | None:
    """Either of FFmpeg's two figures may be a clock's rate, a field rate, or missing."""
    guessed, average = fraction(video.guessed_rate), fraction(video.average_rate)
    if abs(guessed - average) < guessed / 50 and guessed < 1000:
        return guessed
    return average if video.frames > 1 and 0 < average < 1000 else None


def _is_empty(descriptor: int) -> bool:
    """This waits for a pipe's first byte, and leaves it unread."""
    status = os.fstat(descriptor)
    if stat.S_ISREG(status.st_mode):
        return status.st_size <= os.lseek(descriptor, 0, os.SEEK_CUR)
    if stat.S_ISCHR(status.st_mode):
        return os.path.samestat(status, os.stat(os.devnull))  # noqa: PTH116
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        try:
            while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor))[0]:
                time.sleep(0.01)
        except OSError as error:
            return isinstance(error, BrokenPipeError)
        return False
    else:
        import fcntl
        import select
        import termios

        select.select([descriptor], [], [])
        return not any(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)))
