"""Several candidates on the same frames, interleaved, so that a change in load hits all alike."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, product
from time import perf_counter, process_time, sleep

import numpy as np

from streamfilt.engine.filtering.chain import FrameChain, default_threads
from streamfilt.engine.stats import Histogram
from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.frame import MAX_SIDE, Frame
from streamfilt.interface import OnCompile, VideoInfo
from streamfilt.measure.metrics.clips import in_step
from streamfilt.measure.metrics.scores import Tally, differences, tally
from streamfilt.measure.noise import Noise
from streamfilt.measure.profile.trial import THREAD, Trial, TrialInput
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
    """If empty, the source keeps its size."""
    threads: Sequence[int] = (default_threads(),)
    noise: str | None = None
    seed: int = 0
    budget_ms: float | None = None
    """If None, the budget is the source's frame time."""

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


class SizeGroup:
    """The trials at one frame size, which all get the same scaled and noisy frames."""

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
        self.shown: TrialInput | None = None
        self._conditions, self._noise = conditions, conditions.new_noise()
        self._pixels = self._damaged = 0

    @property
    def is_mostly_undamaged(self) -> bool:
        """Whether the noise leaves most pixels exactly as they were, as impulses do."""
        return 2 * self._damaged < self._pixels

    def warm_up(self, rows: Sequence[list[Frame]], on_compile: OnCompile) -> None:
        # A separate generator keeps the timed frames equal to those that `streamfilt noise` makes.
        noise = self._conditions.new_noise()
        frames = [self._input_for(0, row, noise).given for row in rows]
        for trial in self.trials:
            trial.warm_up(frames, on_compile)

    def run(self, index: int, row: list[Frame], is_still: bool, trace: Trace | None) -> None:
        noise = self._conditions.new_noise() if is_still else self._noise
        item = self._input_for(index, row, noise)
        if item.clean:
            self.unfiltered += tally(item.clean, item.given, ncd=False)
            damaged = differences(item.clean, item.given)
            self._damaged += int(np.count_nonzero(damaged))
            self._pixels += damaged.size
        if is_shown(index):
            self.shown = item
        # The trials take turns to go first, so that none always follows the same neighbour.
        first = index % len(self.trials)
        for trial in self.trials[first:] + self.trials[:first]:
            trial.run(item, trace)

    def _input_for(self, index: int, row: list[Frame], noise: Noise | None) -> TrialInput:
        source, *reference = (convert(frame, self.format) for frame in row)
        clean = reference[0] if reference else source if noise else None
        return TrialInput(index, noise.process(source) if noise else source, clean)


class Profile:
    """`names` and `clips` are the source's and then, if there is one, the clean reference's."""

    def __init__(
        self, conditions: Conditions, names: Sequence[str], clips: Sequence[Source]
    ) -> None:
        self.conditions, self.info = conditions, clips[0].info
        self.names = [masked(name) for name in names]
        self.budget_ms = conditions.budget_ms or float(1000 / self.info.rate)
        self.frames = 0
        self.is_still = False
        self._decode = Histogram()
        video, form = params_of(clips[0]), self.info.format
        self.groups: list[SizeGroup] = []
        for width, height in conditions.sizes or [(form.width, form.height)]:
            scaled = replace(video, format=replace(form, width=width, height=height))
            self.groups.append(SizeGroup(conditions, scaled, self.budget_ms))
        self._clips = clips

    @property
    def trials(self) -> list[Trial]:
        return [trial for group in self.groups for trial in group.trials]

    @property
    def decode_ms(self) -> float:
        """The mean time to decode a frame, or NaN for a single picture."""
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
        first_rows = list(islice(rows, _WARM_UP_FRAMES))
        if not first_rows:
            raise StreamfiltError(f"'{self.names[0]}' has no frames to profile: check --start")
        self.is_still = len(first_rows) == 1
        if self.is_still:
            step = max(round(1 / self.info.rate / self.info.time_base), 1)
            still = first_rows[0]
            first_rows = [
                [replace(frame, index=k, pts=k * step, discontinuous=True) for frame in still]
                for k in range(STILL_REPEATS)
            ]
        for group in self.groups:
            group.warm_up(first_rows[:_WARM_UP_FRAMES], on_compile)
        for row in chain(first_rows, rows):
            for group in self.groups:
                group.run(self.frames, row, self.is_still, trace)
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
