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
from streamfilt.frame import MAX_SIDE, Frame, FrameFormat
from streamfilt.interface import Filter, OnCompile, VideoInfo
from streamfilt.media.aside import run_aside
from streamfilt.media.avframe import (
    RGB,
    SD_ROWS,
    UNSPECIFIED,
    AvFrame,
    ColourTags,
    fraction,
    from_av,
    untimed,
)
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.ffmpeg.catalogue import COUNTING, REUSING, SAME_RATE, parse, scaling_with
from streamfilt.media.ffmpeg.fields import marked, what_became_of
from streamfilt.media.ffmpeg.syntax import link
from streamfilt.media.graph import Node, hiding_matrix
from streamfilt.media.properties import FieldOrders, pixel_aspect_of

_CHOOSES_COLOURS = re.compile(r"colorspace|setparams|setrange|out_range|out_color_matrix")
# The format filter takes only names.
_SPACES = {1: "bt709", 4: "fcc", 5: "bt470bg", 6: "smpte170m", 7: "smpte240m", 9: "bt2020nc"}
_RANGES = {1: "tv", 2: "pc"}
_CONVERTING_FIELDS: Node = ("scale", "interl=-1")
"""This converts field by field for the next filter. FFmpeg's automatic scaler would blend them."""
_SIZE_GUARD: Node = ("crop", f"w=iw*lte(max(iw,ih),{MAX_SIDE}):h=ih:exact=1")
"""A graph with this node cannot be configured if the picture there is too large."""
_MOST_TRIAL_FRAMES = 130
_RATE_UNITS = 10**12
_KEPT_PICTURES = 8
"""So many inputs are kept from reuse. A filter may still hold one, and reuse would copy it."""
_LONGEST_GAP = 1.0
"""After a reconnect, a filter such as fps may fill a gap of so many seconds."""
_LARGEST_SHIFT = 0.5
"""A filter that moves frames by more seconds than this earns a warning."""


class FFmpegFilter(Filter):
    def __init__(self, text: str, threads: int) -> None:
        self._text, self._threads, self._steps = text, threads, parse(text)
        self._rate, self._slack = VideoInfo.rate, 0.0
        self._outputs: dict[VideoInfo, StreamParams] = {}
        self._notes: dict[str, None] = {}
        self._reformatter = VideoReformatter()
        self._aspect: Fraction | None = None
        self._swapping: set[FrameFormat] = set()
        """The formats in which the graph swaps the two fields without changing the field order."""
        self.reset()

    def reset(self) -> None:
        self._graph: av.filter.Graph | None = None
        self._signature: tuple[object, ...] = ()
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
        """PyAV cannot say what a graph will give, so grey frames are sent through a copy of it."""
        if given.field_order:
            self._check_fields(given)
        picture, self.delay = self._first_result(grey := given.grey_frame(), given.rate)
        self._aspect, self._orders = pixel_aspect_of(picture), FieldOrders()
        rate = Fraction(max(picture.pts or 0, 0), _RATE_UNITS).limit_denominator(100_000)
        output = given.following(self._frame(picture, grey))
        if given.tags.is_hdr and not output.tags.is_hdr:
            attached = given.attached - {"AMBIENT_VIEWING_ENVIRONMENT"}
            output = replace(output, mastering_display=None, light_level=None, attached=attached)
        return replace(output, rate=rate or given.rate, time_base=fraction(picture.time_base))

    def _check_fields(self, given: StreamParams) -> None:
        """Frames with a bright and a dark field show whether the filters keep the two apart."""
        results = []
        for frame in marked(given.grey_frame()):
            self._orders = FieldOrders()
            results.append(self._frame(self._first_result(frame, given.rate)[0], frame))
        fate = what_became_of(results)
        if fate == "swapped":
            self._swapping.add(given.format)
        elif fate == "mixed":
            self._note("mixes the two fields of interlaced video: put deinterlace before it")
        elif fate == "colour swapped":
            self._note("gives each field the other's colour: cut or add rows in fours")

    def _first_result(self, frame: Frame, rate: Fraction) -> tuple[av.VideoFrame, int]:
        """The graph's first picture, and how many more copies of `frame` it needed to give it."""
        # setpts reports the frame rate as the result's time. If no result comes, tpad makes one.
        for last_resort in ([], [("tpad", "stop=1")]):
            ending = [*last_resort, ("setpts", f"FR*{_RATE_UNITS}")]
            graph = self._graph_for(frame, rate, ending)
            for count in range(_MOST_TRIAL_FRAMES + 1):
                timed = replace(frame, pts=round(count / rate / frame.time_base))
                given = _picture(timed, rate) if count < _MOST_TRIAL_FRAMES else None
                if (picture := next(self._exchange(graph, given), None)) is not None:
                    return picture, count
        raise UsageError(f"ffmpeg:{self._text} gives no frames: check its options")

    def push(self, frame: Frame) -> Iterator[Frame]:
        picture, time = _picture(frame, self._rate), frame.seconds
        signature = (frame.format, picture.format.name, frame.time_base, *_properties(frame))
        is_cut = frame.discontinuous and not 0 <= time - self._time <= _LONGEST_GAP
        if signature != self._signature or is_cut:
            yield from self.flush()
            self._graph, self._signature = self._graph_for(frame, self._rate), signature
        self._cut = frame.index if frame.discontinuous and self._cut is None else self._cut
        self._latest, self._time = frame, time
        self._recent.append((frame.index, time, picture))
        yield from self._frames(picture)

    def flush(self) -> Iterator[Frame]:
        if self._signature:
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
        if order and like.format in self._swapping:
            order = "bff" if order == "tff" else "tff"
        # Players guess an untagged matrix from the height, and must not guess another one now.
        if picture.colorspace == UNSPECIFIED and like.format.colour == "yuv":
            is_small, was_small = (
                height <= SD_ROWS for height in (picture.height, like.format.height)
            )
            if is_small != was_small:
                picture.colorspace = ColourTags.of_format(like.format).matrix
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
        # PyAV cannot set a picture's field order or aspect, so our filters' results lack them.
        start: list[Node] = [("buffer", entry), ("setfield", str(order or "prog"))]
        start += [("setsar", f"sar={aspect}:max=65535")] if aspect else []
        # The output attaches the captions itself, where they still fit.
        end = [*ending, ("sidedata", "mode=delete:type=A53_CC"), ("buffersink", None)]

        end = [*self._restoring(picture, bool(order)), *end]
        if not _CHOOSES_COLOURS.search(self._text) and (
            relabel := hiding_matrix([], picture.colorspace)
        ):
            start, end = [*start, relabel[0]], [*end[:-1], relabel[1], end[-1]]

        def configured(count: int, guards: int, threads: int = 1) -> av.filter.Graph | None:
            """A graph of the first `count` steps, with a size guard after the first `guards`."""
            graph = av.filter.Graph()
            graph.threads = threads
            nodes = partial(self._nodes_for, rate=rate, is_interlaced=bool(order), guards=guards)
            with suppress(av.FFmpegError, ValueError):
                link(graph, start, self._steps[:count], end, nodes, count < len(self._steps))
                graph.configure()
                return graph
            return None

        # Filters allocate as they are configured, in order, so a guard stops all that follows it.
        if not configured(whole := len(self._steps), whole):
            count = next(k for k in range(1, whole + 1) if not configured(k, k))
            if configured(count, count - 1):
                raise UsageError(
                    f"ffmpeg:{self._text} makes the picture too large: the limit is {MAX_SIDE} "
                    f"pixels a side, so give {self._steps[count - 1].name} a smaller size"
                )
        if graph := configured(whole, 0, self._threads):
            return graph
        raise UsageError(
            f"FFmpeg refuses {self._text!r} on {picture.width}x{picture.height} {layout}: use "
            "video filters with one input and one output, and check their options with "
            "ffmpeg -h filter=NAME"
        )

    def _nodes_for(
        self, number: int, rate: Fraction, is_interlaced: bool, guards: int
    ) -> tuple[list[Node], Node, list[Node]]:
        """A step's filter, with the helpers that must come before and after it."""
        step, earlier = self._steps[number], {other.name for other in self._steps[:number]}
        before: list[Node] = []
        if step.name in COUNTING and not earlier - SAME_RATE:
            before.append(("fps", str(rate)))  # it fills the gaps that lost frames have left
        if is_interlaced:
            before.append(_CONVERTING_FIELDS)
            step = scaling_with(step, "interl", "-1")
        after: list[Node] = [("copy", None)] * (step.name in REUSING)
        return before, step.node, after + [_SIZE_GUARD] * (number < guards)

    def _restoring(self, given: av.VideoFrame, is_interlaced: bool) -> list[Node]:
        """Undo what FFmpeg converts on its own for a filter, such as one that needs RGB."""
        if any(step.name == "format" for step in self._steps):
            return []
        wanted = [f"pix_fmts={given.format.name}"]
        if given.colorspace != RGB and not _CHOOSES_COLOURS.search(self._text):
            space, range_ = _SPACES.get(given.colorspace), _RANGES.get(given.color_range)
            wanted += [f"color_spaces={space}"] * bool(space)
            wanted += [f"color_ranges={range_}"] * bool(range_)
        return [_CONVERTING_FIELDS] * is_interlaced + [("format", ":".join(wanted))]


def _properties(frame: Frame) -> tuple[object, Fraction | None, str | None]:
    if not isinstance(frame, AvFrame):
        return None, None, "tff" if frame.format.interlaced else None
    return frame.tags, frame.pixel_aspect, frame.field_order


def _picture(frame: Frame, rate: Fraction) -> av.VideoFrame:
    """Filters hand a picture's decoding time on untouched, so it carries the frame's index."""
    picture = untimed(frame)
    picture.pts, picture.time_base, picture.dts = frame.pts, frame.time_base, frame.index
    # Without a duration, the fps filter would leave the last frame out.
    picture.duration = frame.duration or round(1 / rate / frame.time_base)
    return picture
