"""The public `Chain`: filters for programs that hold their own frames."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count, islice
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from streamfilt.api.cleanup import end_filter_threads
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.filtering.parsing import Filters, as_text
from streamfilt.errors import UsageError
from streamfilt.filters import DEFAULT_CHAIN
from streamfilt.filters.core.packing import PackedFilter, Packing, in_rows
from streamfilt.frame import Frame, FrameFormat, Plane, check_size

if TYPE_CHECKING:
    from streamfilt.media.roundtrip import Picture, RoundTrip

Image = TypeVar("Image", bound="NDArray[np.uint8] | NDArray[np.uint16] | Picture")


class Chain:
    """Filters one image after another, as frames of one video.

        chain = streamfilt.Chain("auto")
        clean = chain(frame)

    `filters` is text, a function or class of your own, or a list of those.
    A chain that looks ahead, as `auto:effort=best` does, takes its frames through `stream`.
    It remembers earlier frames, so use one for each video and from one thread at a time.
    `threads` defaults to the number of cores, up to 8. `bits` says how many bits of a uint16
    sample are in use, such as 10 or 12; thresholds and white depend on it.
    """

    def __init__(
        self, filters: Filters = DEFAULT_CHAIN, *, threads: int | None = None, bits: int = 16
    ) -> None:
        if bits not in range(9, 17):
            raise UsageError(f"bits must be 9 to 16 and applies to uint16 images only, not {bits}")
        text, callables = as_text(filters)
        self._chain, self._bits = FrameChain(text, threads, callables), bits
        self._chain.skip_notes()
        self._indices = count()
        self._packing: Packing | None = None
        self._packed: PackedFilter | None = None
        self._round_trip: RoundTrip | None = None

    def __call__(self, image: Image) -> Image:
        """A filtered copy of a grey, RGB, BGR, RGBA or BGRA array. Alpha passes through.

        An `av.VideoFrame` is filtered in its own colours, and keeps its format, times and tags.
        """
        planewise = self._chain.planewise
        if _is_av_frame(image) or not planewise:
            return cast(Image, self._at_once(image))
        pixels = cast(Plane, image)
        form = self._format_of(pixels)
        filtered = np.empty(pixels.shape, form.dtype)
        if form.colour == "grey":
            shape = pixels.shape[:2]
            planewise.fill(form, [in_rows(pixels.reshape(shape))], [filtered.reshape(shape)])
            return cast(Image, filtered)
        packing = self._packing_for(form)
        if self._packed is None or self._packed.packing is not packing:
            self._packed = PackedFilter(packing, planewise, self._chain.subsamples)
        self._packed.filter(in_rows(pixels), filtered)
        return cast(Image, filtered)

    def _at_once(self, image: Any) -> Any:
        remedy = "cannot answer one frame at a time: use Chain.stream(frames)"
        if ahead := self._chain.looks_ahead:
            raise UsageError(
                f"{ahead} looks ahead, so it {remedy}, or {self._chain.remedy_for_delay}"
            )
        results = list(islice(self._chain.push(self._as_frame(image)), 2))
        if len(results) != 1:
            self.reset()
            raise UsageError(f"{self._chain.text} holds or adds frames, so it {remedy}")
        return self._as_given(results[0], image)

    def stream(self, frames: Iterable[Image]) -> Iterator[Image]:
        """A filtered copy of each frame of one whole video, in order, for any chain.

        It reads ahead only as far as the filters do. The caller may reuse an array at once.
        """
        self.reset()
        if self._chain.planewise:
            yield from map(self, frames)
            return
        image = None
        for image in frames:
            for frame in self._chain.push(self._as_frame(image)):
                yield self._as_given(frame, image)
        for frame in self._chain.flush():
            yield self._as_given(frame, image)

    def reset(self) -> None:
        """Forget earlier frames, as before a new video."""
        self._chain.reset()
        self._indices = count()
        if self._packed:
            self._packed.reset()

    def __del__(self) -> None:
        if (chain := vars(self).pop("_chain", None)) and not sys.is_finalizing():
            has_graphs = "ffmpeg" in chain.names
            chain.reset()
            del chain
            end_filter_threads(has_cycles=has_graphs)

    def __repr__(self) -> str:
        return f"Chain({self._chain.text!r})"

    def _as_frame(self, image: Any) -> Frame:
        if _is_av_frame(image):
            from streamfilt.media.roundtrip import RoundTrip

            self._round_trip = self._round_trip or RoundTrip()
            return self._round_trip.frame_of(image, next(self._indices), not self._chain.planewise)
        form, index = self._format_of(image), next(self._indices)
        frame = _ArrayFrame(form.allocate(), form, index, index, shape=image.shape)
        if form.colour == "grey":
            frame.planes[0][:] = image.reshape(image.shape[:2])
        else:
            self._packing_for(form).split(in_rows(image), frame.planes)
        return frame

    def _as_given(self, frame: Frame, like: Any) -> Any:
        if self._round_trip and not isinstance(frame, _ArrayFrame) and _is_av_frame(like):
            return self._round_trip.picture_of(frame)
        form = frame.format
        if form.colour == "yuv":
            raise UsageError("an array cannot hold YUV: leave ffmpeg:format out, or pass av frames")
        channels = frame.shape[2:] if isinstance(frame, _ArrayFrame) else (len(frame.planes),)
        if form.colour == "grey":
            is_flat = not isinstance(frame, _ArrayFrame) and like.shape[2:] != (1,)
            return np.array(frame.planes[0]).reshape(form.shapes[0] + (() if is_flat else channels))
        result = np.empty(form.shapes[0] + channels, form.dtype)
        self._packing_for(form).join(frame.planes, result)
        return result

    def _packing_for(self, frame_format: FrameFormat) -> Packing:
        if self._packing is None or self._packing.format != frame_format:
            # A filter that asks for BGR gets the channels in the order in which they came.
            is_bgr = any(call.entry.wants_bgr for call in self._chain.calls)
            self._packing = Packing(frame_format, self._chain.threads, is_bgr)
        return self._packing

    def _format_of(self, image: Plane) -> FrameFormat:
        if not isinstance(image, np.ndarray):
            kind = type(image).__name__
            raise UsageError(f"the image must be a NumPy array or an av.VideoFrame, not {kind}")
        if image.dtype.kind != "u" or image.itemsize > 2:
            raise UsageError(
                f"the image must be uint8 or uint16, not {image.dtype}; convert it first"
            )
        if image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,), (4,)) or not image.size:
            raise UsageError(f"the image must be HxW, HxWx3 or HxWx4, not of shape {image.shape}")
        height, width = image.shape[:2]
        check_size(width, height, UsageError)
        bits = 8 if image.itemsize == 1 else self._bits
        if 8 < bits < 16 and image.max() >> bits:
            raise UsageError(
                f"the image holds {image.max()}, beyond {bits} bits; give a higher bits="
            )
        colour = image.shape[2:] in ((3,), (4,))
        return FrameFormat(
            width, height, "rgb" if colour else "grey", bits, alpha=image.shape[2:] == (4,)
        )


@dataclass
class _ArrayFrame(Frame):
    shape: tuple[int, ...] = ()


def _is_av_frame(image: object) -> bool:
    """Whoever has one has imported av, and nobody else should wait for that."""
    return isinstance(image, getattr(sys.modules.get("av"), "VideoFrame", ()))
