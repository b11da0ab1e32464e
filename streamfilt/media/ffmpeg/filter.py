"""A line of FFmpeg's filters, like `crop=704:576,bwdif`, as one of ours."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial

import av
import av.filter
from av.video.reformatter import VideoReformatter

from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.frame import MAX_SIDE, Frame
from streamfilt.interface import Filter, OnCompile, VideoInfo
from streamfilt.media.aside import run_aside
from streamfilt.media.avframe import RGB, AvFrame, fraction, from_av, untimed
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.ffmpeg.catalogue import parse
from streamfilt.media.graph import Node, hiding_matrix
from streamfilt.media.properties import FieldOrders, pixel_aspect_of

_CHOOSES_COLOURS = re.compile(r"colorspace|setparams|setrange|out_range|out_color_matrix")
# The format filter takes only names.
_SPACES = {1: "bt709", 4: "fcc", 5: "bt470bg", 6: "smpte170m", 7: "smpte240m", 9: "bt2020nc"}
_RANGES = {1: "tv", 2: "pc"}
_SIZE_GUARD = ("crop", f"w=iw*lte(max(iw,ih),{MAX_SIDE}):h=ih:exact=1")
"""A graph with this node cannot be configured if the picture there is too large."""
_MOST_TRIAL_FRAMES = 130
_RATE_UNITS = 10**12
_KEPT_PICTURES = 8
"""Filters hold the memory of their inputs, which would have to be copied if it were reused."""
_LONGEST_GAP, _LARGEST_SHIFT = 1.0, 0.5
"""Seconds: that a filter such as fps may fill after a reconnect, and that goes without a word."""


class FFmpegFilter(Filter):
    def __init__(self, text: str, threads: int) -> None:
        self._text, self._threads, self._nodes = text, threads, parse(text)
        self._rate, self._slack = VideoInfo.rate, 0.0
        self._outputs: dict[VideoInfo, StreamParams] = {}
        self._notes: dict[str, None] = {}
        self._reformatter = VideoReformatter()
        self.reset()

    def reset(self) -> None:
        self._graph: av.filter.Graph | None = None
        self._kind: tuple[object, ...] = ()
        self._recent: deque[tuple[int, float, av.VideoFrame]] = deque(maxlen=_KEPT_PICTURES)
        self._index, self._time, self._orders = -1, 0.0, FieldOrders()
        self._cut: int | None = None

    def output_for(self, given: VideoInfo) -> StreamParams:
        if given not in self._outputs:
            # An expression such as while(1,1) never ends.
            self._outputs[given] = run_aside(partial(self._try_out, StreamParams.of_info(given)))
        return self._outputs[given]

    def prepare(self, given: VideoInfo, on_compile: OnCompile = None) -> None:
        self._rate, output = given.rate, self.output_for(given)
        self._slack = float(1 / output.rate)
        if output.turn[0] and output.format.shapes != given.format.shapes:
            self._note(
                "saw the picture as it is stored, on its side: its width is the height shown"
            )

    def _try_out(self, given: StreamParams) -> StreamParams:
        """PyAV cannot say what a graph will give, so grey frames go through one like it."""
        grey = given.grey_frame()
        # The time of what comes out is the frame rate. If nothing does, tpad makes a frame.
        for last_resort in ([], [("tpad", "stop=1")]):
            ending = [*last_resort, ("setpts", f"FR*{_RATE_UNITS}")]
            graph, picture, count = self._graph_for(grey, given.rate, ending), None, 0
            while picture is None and count <= _MOST_TRIAL_FRAMES:
                frame = replace(grey, pts=round(count / given.rate / given.time_base))
                is_over = count == _MOST_TRIAL_FRAMES
                picture = next(
                    self._exchange(graph, None if is_over else _picture(frame, given.rate)), None
                )
                count += 1
            if picture is not None:
                break
        else:
            raise UsageError(f"ffmpeg:{self._text} gives no frames: check its options")
        self.delay, self._aspect, self._orders = count - 1, pixel_aspect_of(picture), FieldOrders()
        rate = Fraction(max(picture.pts or 0, 0), _RATE_UNITS).limit_denominator(100_000)
        output = given.following(self._frame(picture, grey))
        return replace(output, rate=rate or given.rate, time_base=fraction(picture.time_base))

    def push(self, frame: Frame) -> Iterator[Frame]:
        picture, time = _picture(frame, self._rate), frame.seconds
        kind = (frame.format, picture.format.name, frame.time_base, *_properties(frame))
        is_cut = frame.discontinuous and not 0 <= time - self._time <= _LONGEST_GAP
        if kind != self._kind or is_cut:
            yield from self.flush()
            self._graph, self._kind = self._graph_for(frame, self._rate), kind
        self._cut = frame.index if frame.discontinuous and self._cut is None else self._cut
        self._latest, self._time = frame, time
        self._recent.append((frame.index, time, picture))
        yield from self._frames(picture)

    def flush(self) -> Iterator[Frame]:
        if self._kind:
            yield from self._frames(None)
        self.reset()

    def notes(self) -> list[str]:
        return list(self._notes)

    def _note(self, text: str) -> None:
        self._notes[f"ffmpeg:{self._text} {text}"] = None

    def _frames(self, given: av.VideoFrame | None) -> Iterator[Frame]:
        assert self._graph
        for picture in self._exchange(self._graph, given):
            if self._index < 0:
                self._aspect = pixel_aspect_of(picture)
            frame = self._frame(picture, self._latest)
            # A frame that a filter made from nothing goes with the one before it.
            frame.index = max(self._index, picture.dts or 0, 0)
            if frame.index > self._index:
                self._check_time(frame)
            if self._cut is not None and frame.index >= self._cut:
                frame.discontinuous, self._cut = True, None
            self._index = frame.index
            yield frame

    def _check_time(self, frame: Frame) -> None:
        for index, time, _ in reversed(self._recent):
            if index == frame.index:
                if abs(time - frame.seconds) > _LARGEST_SHIFT + self._slack:
                    self._note("moves frames in time, but sound and subtitles keep their times")
                return

    def _frame(self, picture: av.VideoFrame, like: Frame) -> AvFrame:
        order = self._orders.of(picture)
        frame = from_av(picture, interlaced=order is not None, reformatter=self._reformatter)
        frame.field_order, frame.pixel_aspect = order, self._aspect
        frame.display_matrix = like.display_matrix if isinstance(like, AvFrame) else None
        return frame

    def _exchange(
        self, graph: av.filter.Graph, picture: av.VideoFrame | None
    ) -> Iterator[av.VideoFrame]:
        try:
            with suppress(EOFError):  # a filter such as trim wants no more
                graph.vpush(picture)
            while True:
                yield graph.vpull()
        except (BlockingIOError, EOFError):
            return
        except av.FFmpegError as error:
            raise StreamfiltError(f"ffmpeg:{self._text} failed: {error.strerror}") from None

    def _graph_for(
        self, frame: Frame, rate: Fraction, ending: Sequence[Node] = ()
    ) -> av.filter.Graph:
        picture, (_, aspect, order) = untimed(frame), _properties(frame)
        layout, tick = picture.format.name, frame.time_base
        colours = f"colorspace={picture.colorspace}:range={picture.color_range}"
        entry = (
            f"video_size={picture.width}x{picture.height}:pix_fmt={layout}:"
            f"time_base={tick.numerator}/{tick.denominator}:frame_rate={rate}:"
            f"pixel_aspect={aspect or 0}:{colours}"
        )
        # PyAV cannot set these two on a picture, and our own filters' results lack them.
        start: list[Node] = [("buffer", entry), ("setfield", str(order or "prog"))]
        start += [("setsar", f"sar={aspect}:max=65535")] if aspect else []
        # The output attaches the captions itself, where they still fit.
        end = [*ending, ("sidedata", "mode=delete:type=A53_CC"), ("buffersink", "")]

        def configured(nodes: Sequence[Node], threads: int = 1) -> av.filter.Graph | None:
            nodes = [*nodes, *self._restoring(picture)]
            if not _CHOOSES_COLOURS.search(self._text):
                nodes = hiding_matrix(nodes, picture.colorspace)
            graph = av.filter.Graph()
            graph.threads = threads
            with suppress(av.FFmpegError, ValueError):
                added = [graph.add(name, options or None) for name, options in start + nodes + end]
                graph.link_nodes(*added).configure()
                return graph
            return None

        # Filters allocate as they are configured, in order, so a guard stops all that follows it.
        guarded = [node for own in self._nodes for node in (own, _SIZE_GUARD)]
        if not configured(guarded):
            count = next(k for k in range(2, len(guarded) + 1, 2) if not configured(guarded[:k]))
            if configured(guarded[: count - 1]):
                raise UsageError(
                    f"ffmpeg:{self._text} makes the picture too large: the limit is {MAX_SIDE} "
                    f"pixels a side, so give {guarded[count - 2][0]} a smaller size"
                )
        if graph := configured(self._nodes, self._threads):
            return graph
        raise UsageError(
            f"FFmpeg refuses {self._text!r} on {picture.width}x{picture.height} {layout}: use "
            "video filters with one input and one output, and check their options with "
            "ffmpeg -h filter=NAME"
        )

    def _restoring(self, given: av.VideoFrame) -> list[Node]:
        """Undo what FFmpeg converts on its own for a filter, such as one that needs RGB."""
        if any(name == "format" for name, _ in self._nodes):
            return []
        wanted = [f"pix_fmts={given.format.name}"]
        if given.colorspace != RGB and not _CHOOSES_COLOURS.search(self._text):
            space, range_ = _SPACES.get(given.colorspace), _RANGES.get(given.color_range)
            wanted += [f"color_spaces={space}"] * bool(space)
            wanted += [f"color_ranges={range_}"] * bool(range_)
        return [("format", ":".join(wanted))]


def _properties(frame: Frame) -> tuple[object, Fraction | None, str | None]:
    if not isinstance(frame, AvFrame):
        return None, None, "tff" if frame.format.interlaced else None
    return frame.tags, frame.pixel_aspect, frame.field_order


def _picture(frame: Frame, rate: Fraction) -> av.VideoFrame:
    """Filters hand a picture's decoding time on untouched, so it carries the frame's index."""
    picture = untimed(frame)
    picture.pts, picture.time_base, picture.dts = frame.pts, frame.time_base, frame.index
    # Without one, fps would leave the last frame out.
    duration = frame.duration if isinstance(frame, AvFrame) else 0
    picture.duration = duration or round(1 / rate / frame.time_base)
    return picture
