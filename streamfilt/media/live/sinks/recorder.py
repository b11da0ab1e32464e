"""Recording a live source: straight to the final name, and playable at every moment."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import av

from streamfilt.errors import UsageError
from streamfilt.frame import Frame
from streamfilt.media.encode.containers import Container
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.write.staging import StagedFile, check_targets, unwritable
from streamfilt.media.live.sinks.encoding import LiveEncoding, LiveWriter
from streamfilt.media.live.sinks.retention import Retention
from streamfilt.media.live.sinks.segments import Names, Schedule
from streamfilt.media.live.sources.base import LiveDescription
from streamfilt.media.ports import Sink, Warn
from streamfilt.media.settings import OutputSettings

_FRAGMENTS = {"movflags": "+empty_moov+delay_moov+default_base_moof", "frag_duration": "500000"}
_CLUSTERS = {"cluster_time_limit": "500"}
_CRASH_PROOF = {
    **dict.fromkeys(("mp4", "mov", "3gp"), _FRAGMENTS),
    **dict.fromkeys(("matroska", "webm"), _CLUSTERS),
}
_FULL = (errno.ENOSPC, errno.EDQUOT)


class Recorder(Sink):
    def __init__(
        self,
        path: Path,
        container: Container,
        source: LiveDescription,
        params: StreamParams,
        settings: OutputSettings,
        warn: Warn,
    ) -> None:
        self.compares, length = settings.side_by_side, settings.segment
        self._encoding = LiveEncoding(source, params, container, settings, warn)
        self._options = container.options | {"max_interleave_delta": "300000"}
        self._options |= _CRASH_PROOF.get(container.muxer, {})
        self._names = Names(path) if length else None
        self._schedule = Schedule(length) if length else None
        self._retention: Retention | None = None
        if not length:
            if settings.keep:
                raise UsageError("--keep deletes whole segments: add --segment, like --segment 600")
            check_targets([path], source.paths, settings.overwrite)
        elif path.is_dir():
            raise UsageError(f"'{path}' is a folder: give a file name")
        folder = self._names.folder if self._names else path.parent
        StagedFile(folder / path.name, True, shown=path).discard()  # proves that it takes a file
        self._zero: float | None = None
        """When the source's time began, by `perf_counter`."""
        self._writer = self._new_writer(path)  # checks the settings, and opens nothing yet
        if self._names and length and settings.keep:
            self._retention = Retention(self._names, settings.keep, source.paths, warn)
        self._length = length or 0

    def write(self, frame: Frame, original: Frame) -> None:
        if self._zero is None:
            self._zero = (original.clock.arrived or time.perf_counter()) - frame.seconds
            if self._retention:
                self._retention.start(self._length)
        # The clock may have been set since then.
        moment = self._zero + frame.seconds + time.time() - time.perf_counter()
        with self._explained():
            is_due = self._schedule is not None and self._schedule.begins_at(moment)
            while not self._has_written(frame, original, moment if is_due else None):
                is_due = True

    def close(self) -> None:
        with self._explained():
            self._writer.close()
        if self._retention:
            self._retention.end()
            if self._zero is not None:
                self._retention.prune()

    def abort(self) -> None:
        """What was recorded cannot be made again, so it stays."""
        if self._retention:
            self._retention.end()
        self._abandon()

    def _has_written(self, frame: Frame, original: Frame, new_at: float | None) -> bool:
        """False if the disk was full, and now has room for another segment."""
        try:
            if self._names and new_at is not None:
                self._writer.close()
                self._writer = self._new_writer(self._names.new(new_at))
                if self._retention:
                    self._retention.spare(self._current)
            self._writer.write(frame, original)
        except (av.FFmpegError, OSError) as error:
            if error.errno not in _FULL or not self._retention or not self._retention.make_room():
                raise
            self._abandon()
            return False
        return True

    def _abandon(self) -> None:
        with suppress(av.FFmpegError, OSError):
            self._writer.close()

    def _new_writer(self, path: Path) -> LiveWriter:
        self._current, mark = path, self._names.mark if self._names else ""
        return LiveWriter(f"file:{path}", self._encoding, self._options, mark)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (av.FFmpegError, OSError) as error:
            raise unwritable(f"'{self._current}'", error) from None
