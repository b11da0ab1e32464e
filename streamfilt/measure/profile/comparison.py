"""Several candidates on the same frames, interleaved, so that machine drift hits all alike."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, product
from time import perf_counter, process_time, sleep

from streamfilt.engine.filtering.chain import FrameChain, default_threads
from streamfilt.engine.stats import Histogram
from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.frame import MAX_SIDE, Frame
from streamfilt.interface import OnCompile, VideoInfo
from streamfilt.measure.metrics.clips import in_step
from streamfilt.measure.metrics.scores import Tally, tally
from streamfilt.measure.noise import Noise
from streamfilt.measure.profile.trial import THREAD, Exercise, Trial
from streamfilt.measure.report.content import is_shown
from streamfilt.measure.report.trace import Trace
from streamfilt.media.convert import convert
from streamfilt.media.opening import params_of
from streamfilt.media.options import check_range
from streamfilt.media.ports import Source, Warn
from streamfilt.media.settings import MAX_THREADS
from streamfilt.media.urls import masked, redact

Size = tuple[int, int]

DEFAULT_CANDIDATES = ("svmf", "fnp", "pind", "dind", "fwrom", "auto")
MAX_TRIALS = 64
STILL_REPEATS = 30
_WARM_UP_FRAMES = 3
_BLOCK_BYTES = 128 << 20
_NAMED_SIZES = {
    "360p": "640x360",
    "480p": "854x480",
    "720p": "1280x720",
    "1080p": "1920x1080",
    "1440p": "2560x1440",
    "2160p": "3840x2160",
    "4k": "3840x2160",
}


def parse_size(text: str) -> Size:
    word = text.strip().lower()
    match = re.fullmatch(r"(\d{1,5})x(\d{1,5})", _NAMED_SIZES.get(word, word), re.ASCII)
    if not match or not all(1 <= int(side) <= MAX_SIDE for side in match.groups()):
        raise UsageError(
            f"{text[:40]!r} is not a size: write 1280x720 or 720p, at most {MAX_SIDE} a side"
        )
    return int(match[1]), int(match[2])


@dataclass(frozen=True)
class Conditions:
    """Every chain is tried at every size with every thread count. Mistakes are found at once."""

    chains: Sequence[str] = DEFAULT_CANDIDATES
    sizes: Sequence[Size] = ()
    """Empty: the source's own."""
    threads: Sequence[int] = (default_threads(),)
    noise: str | None = None
    seed: int = 0
    budget_ms: float | None = None
    """None: the source's frame time."""

    def __post_init__(self) -> None:
        if len(self.chains) * max(len(self.sizes), 1) * len(self.threads) > MAX_TRIALS:
            raise UsageError(
                f"too many combinations of -f, --sizes and --threads: keep to {MAX_TRIALS}"
            )
        if self.budget_ms is not None and not 0 < self.budget_ms < math.inf:
            raise UsageError(f"the budget must be above 0 milliseconds, not {self.budget_ms:g}")
        for threads in self.threads:
            check_range("threads", threads, 1, MAX_THREADS)
        for text in self.chains:
            FrameChain(text, 1)
        self.new_noise()

    def new_noise(self) -> Noise | None:
        return None if self.noise is None else Noise(self.noise, self.seed)


class Scene:
    """The trials at one size, and what they are given."""

    def __init__(self, conditions: Conditions, video: VideoInfo, budget_ms: float) -> None:
        self.format = form = video.format
        self.trials = [
            Trial(redact(text), FrameChain(text, threads), video, threads, budget_ms)
            for text, threads in product(conditions.chains, conditions.threads)
        ]
        for trial in self.trials:
            trial.label += f" @ {form.width}x{form.height}" * (len(conditions.sizes) > 1)
            trial.label += f" @ {trial.threads}T" * (len(conditions.threads) > 1)
        self.unfiltered = Tally()
        self.shown: Exercise | None = None
        self._conditions, self._noise = conditions, conditions.new_noise()

    def warm_up(self, rows: Sequence[list[Frame]], on_compile: OnCompile) -> None:
        # With noise of its own, so that the timed frames are those that `streamfilt noise` makes.
        noise = self._conditions.new_noise()
        frames = [self._exercise(0, row, noise).given for row in rows]
        for trial in self.trials:
            trial.warm_up(frames, on_compile)

    def run(self, index: int, row: list[Frame], is_still: bool, trace: Trace | None) -> None:
        exercise = self._exercise(
            index, row, self._conditions.new_noise() if is_still else self._noise
        )
        if exercise.clean:
            self.unfiltered += tally(exercise.clean, exercise.given, ncd=False)
        if is_shown(index):
            self.shown = exercise
        # Each takes its turn to go first, so that none always follows the same neighbour.
        first = index % len(self.trials)
        for trial in self.trials[first:] + self.trials[:first]:
            trial.run(exercise, trace)

    def _exercise(self, index: int, row: list[Frame], noise: Noise | None) -> Exercise:
        source, *reference = (convert(frame, self.format) for frame in row)
        clean = reference[0] if reference else source if noise else None
        return Exercise(index, noise.process(source) if noise else source, clean)


class Profile:
    """`names` and `clips` are the source's and then, if there is one, the clean reference's."""

    def __init__(
        self, conditions: Conditions, names: Sequence[str], clips: Sequence[Source]
    ) -> None:
        self.conditions, self.names, self.info = (
            conditions,
            [masked(name) for name in names],
            clips[0].info,
        )
        self.budget_ms = conditions.budget_ms or float(1000 / self.info.rate)
        self.frames = 0
        self.is_still = False
        self._decode = Histogram()
        video, form = params_of(clips[0]), self.info.format
        self.scenes = [
            Scene(
                conditions,
                replace(video, format=replace(form, width=width, height=height)),
                self.budget_ms,
            )
            for width, height in conditions.sizes or [(form.width, form.height)]
        ]
        self._clips = clips

    @property
    def trials(self) -> list[Trial]:
        return [trial for scene in self.scenes for trial in scene.trials]

    @property
    def decode_ms(self) -> float:
        """The mean, or NaN for a single picture."""
        return self._decode.times().mean if self._decode.count else math.nan

    def measure(
        self,
        warn: Warn,
        on_compile: OnCompile = None,
        on_frame: Callable[[], None] = lambda: None,
        trace: Trace | None = None,
    ) -> None:
        source, *reference = self._clips
        rows = self._read_ahead(in_step(self.names, [self._timed(source, trace), *reference], warn))
        opening = list(islice(rows, _WARM_UP_FRAMES))
        if not opening:
            raise StreamfiltError(f"'{self.names[0]}' has no frames to profile: check --start")
        self.is_still = len(opening) == 1
        if self.is_still:
            step = max(round(1 / self.info.rate / self.info.time_base), 1)
            opening = [
                [replace(frame, index=k, pts=k * step, discontinuous=True) for frame in opening[0]]
                for k in range(STILL_REPEATS)
            ]
        for scene in self.scenes:
            scene.warm_up(opening[:_WARM_UP_FRAMES], on_compile)
        for row in chain(opening, rows):
            for scene in self.scenes:
                scene.run(self.frames, row, self.is_still, trace)
            self.frames += 1
            on_frame()
        for trial in self.trials:
            trial.finish()

    def _timed(self, source: Source, trace: Trace | None) -> Iterator[Frame]:
        asked = perf_counter()
        for index, frame in enumerate(source):
            start, end = max(asked, frame.clock.read_start), perf_counter()
            if index:  # the first frame is decoded when the source is opened
                self._decode.add((end - start) * 1000)
            if trace:
                trace.span(THREAD, "decode", index, start, end)
            yield frame
            asked = perf_counter()

    def _read_ahead(self, rows: Iterable[list[Frame]]) -> Iterator[list[Frame]]:
        """Decode in blocks, so that the decoder's threads are idle while candidates are timed."""
        form = self.info.format
        frame_bytes = sum(map(math.prod, form.shapes)) * form.dtype.itemsize * len(self._clips)
        rows = iter(rows)
        while block := list(islice(rows, max(_BLOCK_BYTES // frame_bytes, 1))):
            _wait_until_idle()
            yield from block
            block.clear()


def _wait_until_idle() -> None:
    for _ in range(20):
        before = process_time()
        sleep(0.01)
        if process_time() - before < 0.001:
            return
