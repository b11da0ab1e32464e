"""What a profile compares: our chains, `ffmpeg:...` and `opencv:...`, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from streamfilt.errors import UsageError
from streamfilt.filters.chain import FrameChain
from streamfilt.filters.params import Choice, Number, Param
from streamfilt.filters.syntax import parse_chain
from streamfilt.frame import Frame, FrameFormat
from streamfilt.media.peers import FFmpegGraph, OpenCvFilter

DEFAULT_CANDIDATES = ("svmf", "fnp", "pind", "dind", "fwrom", "auto")

OnCompile = Callable[[], None] | None


class Candidate(ABC):
    names: list[str]
    """The parts that are timed apart."""

    def prepare(self, form: FrameFormat, on_compile: OnCompile) -> None:  # noqa: B027
        """Compile or load whatever the first frame would otherwise wait for."""

    @abstractmethod
    def push(self, frame: Frame) -> list[Frame]:
        """The filtered frames that are ready, oldest first."""

    def flush(self) -> list[Frame]:
        """The frames still held back. The next `push` starts afresh."""
        return []

    def split(self) -> list[float]:
        """Each part's seconds in the last `push`, if there are several parts."""
        return []

    def notes(self) -> list[str]:
        return []


def make_candidate(text: str, threads: int) -> Candidate:
    library, _, rest = text.strip().partition(":")
    peers = {"ffmpeg": _FFmpeg, "opencv": _OpenCv}
    if library.lower() in peers:
        return peers[library.lower()](rest, threads)
    if any(f",{peer}:" in text.replace(" ", "") for peer in peers):
        raise UsageError(
            "a candidate cannot mix libraries: give ffmpeg: or opencv: a -f of its own"
        )
    return _Chain(text, threads)


class _Chain(Candidate):
    def __init__(self, text: str, threads: int) -> None:
        self._chain = FrameChain(text, threads)
        self.names = self._chain.names

    def prepare(self, form: FrameFormat, on_compile: OnCompile) -> None:
        self._chain.prepare(form, on_compile)

    def push(self, frame: Frame) -> list[Frame]:
        return self._chain.push(frame)

    def flush(self) -> list[Frame]:
        return self._chain.flush()

    def split(self) -> list[float]:
        return list(self._chain.seconds)

    def notes(self) -> list[str]:
        return self._chain.notes()


class _FFmpeg(Candidate):
    def __init__(self, text: str, threads: int) -> None:
        self._graph = FFmpegGraph(text, threads)
        self.names = ["ffmpeg"]

    def push(self, frame: Frame) -> list[Frame]:
        return self._graph.push(frame)

    def flush(self) -> list[Frame]:
        return self._graph.flush()


@dataclass(frozen=True)
class _Signature:
    params: tuple[Param, ...]


def _size(default: int) -> Choice:
    return Choice("size", default, "the window's side", (3, 5, 7, 9, 11, 15, 21))


def _sigma(default: float) -> Number:
    return Number("sigma", default, "the spread in pixels", 0.1, 100)


def _h(default: float) -> Number:
    return Number("h", default, "the spread in sample values", 0.1, 255)


_OPENCV = {
    "median": _Signature((_size(3),)),
    "gaussian": _Signature((_size(5), _sigma(1))),
    "bilateral": _Signature((_size(5), _sigma(2), _h(30))),
    "nlmeans": _Signature((_size(21), _h(10))),
}


class _OpenCv(Candidate):
    def __init__(self, text: str, threads: int) -> None:
        steps = parse_chain(text.replace("opencv:", ""), _OPENCV, "OpenCV filter")
        self._filters = [OpenCvFilter(step.name, step.values, threads) for step in steps]
        self._seconds = [0.0] * len(steps)
        self.names = [step.name for step in steps]

    def prepare(self, form: FrameFormat, on_compile: OnCompile) -> None:
        self._between = [Frame(form.allocate(), form) for _ in self._filters[1:]]

    def push(self, frame: Frame) -> list[Frame]:
        for index, result in enumerate([*self._between, frame.blank()]):
            start = perf_counter()
            self._filters[index].write(frame, result)
            frame = result
            self._seconds[index] = perf_counter() - start
        return [frame]

    def split(self) -> list[float]:
        return list(self._seconds)
