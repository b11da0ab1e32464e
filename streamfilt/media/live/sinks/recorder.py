"""Recording a live source: straight to the final name, and playable at every moment."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import av

from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.frame import Frame
from streamfilt.media.encode.containers import Container
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.write.claims import Claim
from streamfilt.media.files.write.staging import StagedFile, check_targets, unwritable
from streamfilt.media.live.sinks.archive import Archive
from streamfilt.media.live.sinks.encoding import LiveEncoding, LiveWriter
from streamfilt.media.live.sinks.retention import Retention
from streamfilt.media.live.sinks.segments import SegmentNames, SegmentSchedule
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
        self.compares, self._length = settings.side_by_side, settings.segment or 0
        self._source, self._overwrite, self._warn = source, settings.overwrite, cache(warn)
        self._encoding = LiveEncoding(source, params, container, settings, warn)
        self._options = container.options | {"max_interleave_delta": "300000"}
        self._options |= _CRASH_PROOF.get(container.muxer, {})
        names = SegmentNames(path) if self._length else None
        if not names:
            if settings.keep:
                raise UsageError("--keep deletes whole segments: add --segment, like --segment 600")
            check_targets([path], source.paths, settings.overwrite)
        elif path.is_dir():
            raise UsageError(f"'{path}' is a folder: give a file name")
        folder = names.folder if names else path.parent
        StagedFile(folder / path.name, True, shown=path).discard()  # fails if it is unwritable
        self._writer = self._new_writer(path)  # checks the settings, and opens nothing yet
        self._schedule = SegmentSchedule(self._length) if names else None
        self._archive = Archive(names) if names else None
        self._retention: Retention | None = None
        if self._archive and settings.keep:
            self._retention = Retention(self._archive, settings.keep, source.paths, warn)
        self._claim: Claim | None = None
        """The lock on the one file of a recording without segments."""
        self._zero: float | None = None
        """When the source's time began, by `perf_counter`."""
        self._full_disk: StreamfiltError | None = None
        """Set while the recording waits for space."""

    def write(self, frame: Frame, original: Frame) -> None:
        with self._reporting_write_errors():
            if self._zero is None:
                self._zero = (original.clock.arrived or time.perf_counter()) - frame.seconds
                self._start()
            # The wall clock is read for each frame, since it may be set during the run.
            moment = self._zero + frame.seconds + time.time() - time.perf_counter()
            is_due = self._schedule is not None and self._schedule.begins_at(moment)
            while not (self._full_disk and self._retention and self._retention.is_stalled):
                is_due, self._full_disk = is_due or bool(self._full_disk), None
                if self._try_write(frame, original, moment if is_due else None):
                    break
                is_due = True

    def close(self) -> None:
        with self._reporting_write_errors():
            try:
                self._finish_file()
            except (av.FFmpegError, OSError) as error:
                if error.errno not in _FULL or not self._retention:
                    raise
                self._warn(f"the disk is full, so '{self._current}' lacks its last moment")
        if self._retention:
            self._retention.end()
            if self._zero is not None:
                self._retention.prune(ends_pause=not self._source.is_interrupted)
        if self._full_disk:
            raise self._full_disk

    def abort(self) -> None:
        """What was recorded cannot be made again, so it stays."""
        if self._retention:
            self._retention.end()
        self._abandon()

    def _start(self) -> None:
        if self._retention:
            self._retention.start(self._length)
        path = self._current
        if not self._archive and (path.is_file() or not path.exists()):  # a pipe is not locked
            self._claim = Claim(path.resolve(), self._overwrite)

    def _try_write(self, frame: Frame, original: Frame, new_at: float | None) -> bool:
        """Write the frame, to a new segment if `new_at` gives its time. False on a full disk."""
        try:
            if self._archive and new_at is not None:
                self._finish_file()
                self._writer = self._new_writer(*self._archive.begin(new_at))
            self._writer.write(frame, original)
        except (av.FFmpegError, OSError) as error:
            if error.errno not in _FULL or not self._retention:
                raise
            self._abandon()
            if not self._retention.make_room(may_take_latest=new_at is None):
                if not self._retention.is_stalled:
                    raise
                # If the run ended, each restart of a service would delete another segment in vain.
                self._full_disk = unwritable(f"'{self._current}'", error)
                self._warn("frames are not recorded until the disk has room again")
            return False
        if self._archive:
            self._archive.label_when_possible()
        return True

    def _finish_file(self) -> None:
        try:
            self._writer.close()
        finally:
            if self._archive:
                self._archive.finish()
            if self._claim:
                self._claim.release()

    def _abandon(self) -> None:
        with suppress(av.FFmpegError, OSError):
            self._finish_file()

    def _new_writer(self, path: Path, mark: str = "") -> LiveWriter:
        self._current = path
        return LiveWriter(f"file:{path}", self._encoding, self._options, mark)

    @contextmanager
    def _reporting_write_errors(self) -> Iterator[None]:
        try:
            yield
        except (av.FFmpegError, OSError) as error:
            raise unwritable(f"'{self._current}'", error) from None
