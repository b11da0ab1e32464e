"""From the name that a user typed to an open source or sink."""

import os
import re
from collections.abc import Callable, Collection, Iterator
from functools import cache
from itertools import count
from pathlib import Path
from threading import Event
from urllib.parse import urlsplit

from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.interface import VideoInfo
from streamfilt.media.aside import run_aside
from streamfilt.media.encode.containers import container_for
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.files.write.sink import open_file_sink
from streamfilt.media.files.write.staging import check_targets
from streamfilt.media.live.devices.cameras import open_camera
from streamfilt.media.live.devices.microphone import Microphone
from streamfilt.media.live.retries import pauses
from streamfilt.media.live.sinks.recorder import Recorder
from streamfilt.media.live.sinks.virtualcam import VirtualCamera
from streamfilt.media.live.sources.base import LiveSource
from streamfilt.media.live.sources.feed import Absent
from streamfilt.media.live.sources.paced import PacedSource
from streamfilt.media.live.sources.reconnecting import ReconnectingSource
from streamfilt.media.options import Scope
from streamfilt.media.ports import Controls, Sink, Source, Warn
from streamfilt.media.settings import OPTIONS, OutputSettings, SourceSettings
from streamfilt.media.urls import Address, scheme_of

_TICKS_AFTER_A_STOP = 40
"""These make two seconds. If the source opens within them, the run ends as usual."""


def open_source(
    name: str,
    settings: SourceSettings,
    warn: Warn,
    pausable: Controls | None = None,
    stop: Event | None = None,
) -> Source:
    """`pausable` lets a viewer hold a file that plays in real time. `stop` ends a wait."""
    stop, warn_once = stop or Event(), cache(warn)
    for pause in pauses():
        try:
            source = _interruptibly(lambda: _with_microphone(_local(name), settings, warn), stop)
            break
        except Absent as error:
            if not settings.wait:
                raise
            warn_once(f"{error}; waiting for it")
            if stop.wait(pause):
                raise
    if isinstance(source, FileSource):
        is_paced = settings.realtime or (settings.live and not scheme_of(name))
        return PacedSource(source, pausable) if is_paced else source
    return source


def _with_microphone(name: str, settings: SourceSettings, warn: Warn) -> Source:
    source = _open(name, settings, warn)
    if isinstance(source, ReconnectingSource) and settings.microphone is not None:
        try:
            microphone = Microphone(settings.microphone, settings.backend == "lavfi", warn)
            source.use_microphone(microphone)
        except BaseException:
            source.close()
            raise
    return source


def _open(name: str, settings: SourceSettings, warn: Warn) -> FileSource | ReconnectingSource:
    remote = None
    if (camera := _camera_in(name)) is not None:
        return open_camera(camera, settings, warn)
    if settings.live and (name == "-" or (not scheme_of(name) and Path(name).is_fifo())):
        from streamfilt.media.live.sources.network import open_pipe

        return open_pipe(name, settings, warn)
    if scheme_of(name):
        from streamfilt.media.live.sources.network import open_stream  # it loads ssl, which is slow

        address = Address(name, "STREAMFILT_PASSWORD")
        stream = open_stream(address, settings, warn)
        if isinstance(stream, ReconnectingSource):
            return stream
        name, remote = address.reveal(), stream
    return FileSource(name, settings, warn, remote=remote)


def open_sink(
    name: str, source: Source, settings: OutputSettings, warn: Warn, video: VideoInfo | None = None
) -> Sink:
    """`video` describes what the filters give, if that differs from what the source gives."""
    name, params = _local(name), StreamParams.of_info(video or params_of(source))
    if _is_virtual_camera(name):
        return VirtualCamera(name.partition(":")[2] or None, params, warn)
    if _camera_in(name) is not None:
        raise UsageError(f"'{name}' can only be a source: for a camera as output, say virtualcam")
    if scheme_of(name):
        if not isinstance(source, LiveSource):
            raise UsageError("a file can only be published in real time: add --realtime")
        from streamfilt.media.live.sinks.publisher import Publisher

        address = Address(name, "STREAMFILT_OUTPUT_PASSWORD")
        return Publisher(address, source, params, settings, warn)
    if isinstance(source, LiveSource) and _is_recording(name):
        return Recorder(Path(name), container_for(name), source, params, settings, warn)
    if isinstance(source, PacedSource):
        source = source.file
    elif isinstance(source, LiveSource) and name != "-":
        check_targets([Path(name)], source.paths, settings.overwrite)
    file = source.about if isinstance(source, FileSource) else None
    sink = open_file_sink(name, file, params, settings, warn)
    sink.live = name == "-"  # the program that reads a pipe may stall
    return sink


def is_watched(output: str) -> bool:
    """Whether this output needs its frames in real time."""
    return _is_virtual_camera(output) or scheme_of(_local(output)) is not None


def keeps_full_colour(output: str | None, settings: OutputSettings) -> bool:
    """Whether this output of a live source holds more than 4:2:0."""
    if output is None or _is_virtual_camera(output):
        return False
    return settings.lossless or not (is_watched(output) or _is_recording(_local(output)))


def params_of(source: Source) -> StreamParams:
    if isinstance(source, FileSource | LiveSource):
        return source.params
    return StreamParams.of_info(source.info)


def path_of(name: str) -> Path | None:
    """Returns None for a pipe, a device or an address."""
    name = _local(name)
    is_other = name == "-" or is_watched(name) or _camera_in(name) is not None
    return None if is_other else Path(name)


def unused_flags(
    name: str, source: Source, output: str | None, flags: Collection[str]
) -> Iterator[str]:
    """A warning for each of `flags` that does nothing in this job."""
    is_camera, is_file = _camera_in(name) is not None, isinstance(source, FileSource | PacedSource)
    encodes = output is not None and not _is_virtual_camera(output)
    records = output is not None and source.live and _is_recording(output)
    is_http = scheme_of(name) in ("http", "https")
    has_address = any(map(scheme_of, (name, output or "")))
    applies = {
        Scope.FILES: is_file,
        Scope.CAMERAS: is_camera,
        Scope.RATES: is_camera or is_file or is_http,
        Scope.CONNECTIONS: is_camera or has_address,
        Scope.ADDRESSES: has_address,
        Scope.RTSP: scheme_of(name) in ("rtsp", "rtsps"),
        Scope.MICROPHONES: isinstance(source, ReconnectingSource) and encodes,
        Scope.ENCODED: encodes,
        Scope.LIVE_SOUND: source.live and (records or bool(scheme_of(output or ""))),
        Scope.RECORDINGS: records,
    }
    for setting, option in OPTIONS.items():
        if setting in flags and option.scope and not applies[option.scope]:
            yield f"--{setting.replace('_', '-')} is ignored: it is for {option.scope.value}"


def _interruptibly(open_it: Callable[[], Source], stop: Event) -> Source:
    ticks_left = count(_TICKS_AFTER_A_STOP, -1)

    def check_stop() -> None:
        if stop.is_set() and not next(ticks_left):
            raise StreamfiltError("the run was stopped before its source had opened")

    return run_aside(open_it, check_stop, lambda late: late.close())


def _is_recording(output: str) -> bool:
    """Whether the output is a video file that keeps each frame's time."""
    return not is_watched(output) and container_for(output).timed


def _local(name: str) -> str:
    if not name:
        raise UsageError("a file name is empty")
    if scheme_of(name) != "file":
        return name
    from urllib.request import url2pathname  # slow to import

    return url2pathname(urlsplit(name).path)


def _camera_in(name: str) -> str | None:
    """What follows 'camera:', or a device's path. A file that exists is never a camera."""
    if match := re.fullmatch(r"camera(?::(.*))?", name, re.DOTALL):
        return None if os.path.isfile(name) else match[1] or "0"  # noqa: PTH113 (never raises)
    return name if Path(name).as_posix().startswith(("/dev/video", "/dev/v4l/")) else None


def _is_virtual_camera(name: str) -> bool:
    return name.partition(":")[0] == "virtualcam"
