"""Playing what arrives faster than real time at its own speed."""

from threading import Event
from time import perf_counter

from streamfilt.frame import Frame
from streamfilt.media.ports import Controls, Sink


class Pacer:
    def __init__(
        self,
        stop: Event,
        pausable: Controls | None = None,
        most_lateness: float = 1,
        longest_wait: float = 2,
    ) -> None:
        """A timestamp beyond either limit, in seconds, is taken for a jump and resets the clock."""
        self._stop, self._pausable = stop, pausable
        self._most_lateness, self._longest_wait = most_lateness, longest_wait
        self._zero: float | None = None

    def wait_for(self, seconds: float) -> None:
        """Return when that time on the video's clock has come."""
        while self._pausable and self._pausable.paused and not self._stop.wait(0.02):
            pass
        now = perf_counter()
        if self._zero is None or not (
            -self._most_lateness < self._zero + seconds - now < self._longest_wait
        ):
            self._zero = now - seconds
        self._stop.wait(max(self._zero + seconds - now, 0))


def file_pacer(stop: Event, pausable: Controls | None) -> Pacer:
    """After a pause or a slow frame a file plays on from there, and does not rush."""
    return Pacer(stop, pausable, most_lateness=0.1, longest_wait=float("inf"))


class PacedSink(Sink):
    """Shows a file's frames at their times when the filters, which look ahead, cannot be paced."""

    def __init__(self, sink: Sink, controls: Controls) -> None:
        self._sink, self._pacer = sink, file_pacer(controls.stop, controls)
        self.description, self.compares = sink.description, sink.compares

    def write(self, frame: Frame, original: Frame) -> None:
        self._pacer.wait_for(frame.seconds)
        self._sink.write(frame, original)

    def close(self) -> None:
        self._sink.close()
