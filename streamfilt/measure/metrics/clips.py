"""Reading clips side by side, and scoring one against another."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, zip_longest

from streamfilt.engine.filtering.chain import default_threads
from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.frame import Frame
from streamfilt.measure.metrics.scores import Scores, Tally, tally
from streamfilt.media.convert import convert, pixel_format_name
from streamfilt.media.opening import open_source
from streamfilt.media.ports import Source, Warn
from streamfilt.media.settings import SourceSettings


@dataclass(frozen=True)
class FrameScores:
    index: int
    pts_s: float
    scores: Scores

    def csv_lines(self) -> list[str]:
        """This frame's row, with the header if it is the first. An undefined score stays empty."""
        cells = ("" if math.isnan(value) else f"{value:.7g}" for value in self.scores.values())
        row = ",".join([str(self.index), f"{self.pts_s:.6f}", *cells])
        return [row] if self.index else [",".join(["frame", "pts_s", *self.scores]), row]


def open_clips(
    names: Sequence[str], settings: SourceSettings, warn: Warn, stack: ExitStack
) -> list[Source]:
    if names.count("-") > 1:
        raise UsageError("only one clip can come from the pipe '-': give the others as files")
    return [stack.enter_context(closing(open_source(name, settings, warn))) for name in names]


def in_step(
    names: Sequence[str], clips: Sequence[Iterable[Frame]], warn: Warn
) -> Iterator[list[Frame]]:
    """One frame from each clip, in the first clip's pixel format. Sizes and lengths must agree."""
    warn_once = cache(warn)
    rows = zip_longest(*clips)
    for index, row in enumerate(rows):
        if any(frame is None for frame in row):
            raise _unequal_lengths(names, index, chain([row], rows))
        others = zip(names[1:], row[1:], strict=True)
        yield [row[0], *(_match(names[0], row[0], *other, index, warn_once) for other in others)]


def compare_clips(
    names: Sequence[str],
    clips: Sequence[Iterable[Frame]],
    warn: Warn,
    on_frame: Callable[[FrameScores], None],
) -> tuple[int, Scores]:
    """The number of frames and their scores. The clips are clean, test and perhaps noisy."""
    total, count, workers = Tally(), 0, default_threads()
    pending: deque[tuple[float, Future[Tally]]] = deque()

    def collect(keep_pending: int) -> None:
        nonlocal total, count
        while len(pending) > keep_pending:
            pts_s, future = pending.popleft()
            on_frame(FrameScores(count, pts_s, future.result().scores()))
            total += future.result()
            count += 1

    with ThreadPoolExecutor(workers) as pool:
        for frames in in_step(names, clips, warn):
            pending.append((frames[0].seconds, pool.submit(tally, *frames)))
            collect(keep_pending=workers)
        collect(keep_pending=0)
    if not count:
        raise StreamfiltError(f"'{names[0]}' has no frames to compare: check --start")
    return count, total.scores()


def _match(first_name: str, first: Frame, name: str, frame: Frame, index: int, warn: Warn) -> Frame:
    wanted, given = first.format, frame.format
    if (given.width, given.height) != (wanted.width, wanted.height):
        where = f" at frame {index}" if index else ""
        raise StreamfiltError(
            f"the sizes differ{where}: '{first_name}' is {wanted.width}x{wanted.height} and "
            f"'{name}' is {given.width}x{given.height}; scale one to match the other"
        )
    wanted = replace(wanted, alpha=given.alpha)
    if pixel_format_name(given) == pixel_format_name(wanted):
        return frame
    warn(
        f"'{name}' is converted from {pixel_format_name(given)} to {pixel_format_name(wanted)}, "
        "which adds an error of its own"
    )
    return convert(frame, wanted)


def _unequal_lengths(
    names: Sequence[str], common: int, remaining: Iterable[tuple[Frame | None, ...]]
) -> StreamfiltError:
    lengths = [common] * len(names)
    for row in remaining:
        lengths = [n + (frame is not None) for n, frame in zip(lengths, row, strict=True)]
    counts = ", ".join(f"'{name}' has {n}" for name, n in zip(names, lengths, strict=True))
    return StreamfiltError(
        f"the lengths differ: {counts} frames; add --frames {common} to use the part they share"
    )
