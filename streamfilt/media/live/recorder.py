"""Recording a live source: straight to the final name, and playable at every moment."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import av

from streamfilt.errors import UsageError
from streamfilt.frame import Frame
from streamfilt.media.encode.containers import Container
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.staging import StagedFile, check_targets, unwritable
from streamfilt.media.live.encoding import LiveEncoding, LiveWriter
from streamfilt.media.live.source import LiveSource
from streamfilt.media.ports import Sink, Warn
from streamfilt.media.settings import OutputSettings

_FRAGMENTS = {"movflags": "+empty_moov+delay_moov+default_base_moof", "frag_duration": "500000"}
_CLUSTERS = {"cluster_time_limit": "500"}
_CRASH_PROOF = {
    **dict.fromkeys(("mp4", "mov", "3gp"), _FRAGMENTS),
    **dict.fromkeys(("matroska", "webm"), _CLUSTERS),
}
_NUMBER = re.compile(r"%(0\d)?d")


class Recorder(Sink):
    def __init__(
        self,
        path: Path,
        container: Container,
        source: LiveSource,
        params: StreamParams,
        settings: OutputSettings,
        warn: Warn,
    ) -> None:
        self._path, self._length, self.compares = path, settings.segment, settings.side_by_side
        self._encoding = LiveEncoding(source, params, container, settings, warn)
        self._options = container.options | {"max_interleave_delta": "300000"}
        self._options |= _CRASH_PROOF.get(container.muxer, {})
        if self._length is None:
            check_targets([path], source.paths, settings.overwrite)
        elif path.is_dir():
            raise UsageError(f"'{path}' is a folder: give a file name")
        StagedFile(path, overwrite=True).discard()  # proves that the folder takes a file
        self._numbers = count()
        self._segment: int | None = None
        self._writer = self._new_writer(path)  # checks the settings, and opens nothing yet

    def write(self, frame: Frame, original: Frame) -> None:
        with self._explained():
            if self._length:
                self._turn_over(frame.seconds, self._length)
            self._writer.write(frame, original)

    def close(self) -> None:
        with self._explained():
            self._writer.close()

    def abort(self) -> None:
        """What was recorded cannot be made again, so it stays."""
        with suppress(av.FFmpegError, OSError):
            self._writer.close()

    def _turn_over(self, seconds: float, length: float) -> None:
        segment = int(seconds / length + 1e-6)
        if segment != self._segment:
            self._segment = segment
            self._writer.close()
            self._writer = self._new_writer(
                next(p for p in self._names() if not os.path.lexists(p))
            )

    def _names(self) -> Iterator[Path]:
        """Numbered if the name asks for it, or else by the time, which a restart never repeats."""
        path, now = self._path, datetime.now(UTC)
        if number := _NUMBER.search(path.name):
            for n in self._numbers:
                yield path.with_name(path.name.replace(number[0], number[0] % n, 1))
        for seconds in count():
            yield path.with_stem(f"{path.stem}-{now + timedelta(seconds=seconds):%Y%m%dT%H%M%SZ}")

    def _new_writer(self, path: Path) -> LiveWriter:
        self._current = path
        return LiveWriter(f"file:{path}", self._encoding, self._options)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (av.FFmpegError, OSError) as error:
            raise unwritable(f"'{self._current}'", error) from None
