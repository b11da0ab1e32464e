"""The public `Chain`: filters for programs that hold their own frames."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from streamfilt.errors import UsageError
from streamfilt.filters.chain import DEFAULT_CHAIN, FrameChain
from streamfilt.filters.packing import Packing, in_rows
from streamfilt.frame import Frame, FrameFormat, Plane

if TYPE_CHECKING:
    from streamfilt.media.roundtrip import Picture, RoundTrip

Image = TypeVar("Image", bound="NDArray[np.uint8] | NDArray[np.uint16] | Picture")


class Chain:
    """Filters one image after another, as frames of one video.

        chain = streamfilt.Chain("auto")
        clean = chain(frame)

    A chain that looks ahead, as `auto:effort=best` does, takes its frames through `stream`.
    It remembers earlier frames, so use one for each video and from one thread at a time.
    `threads` defaults to the number of cores, up to 8. `bits` says how many bits of a uint16
    sample are in use, such as 10 or 12; thresholds and white depend on it.
    """

    def __init__(
        self, filters: str = DEFAULT_CHAIN, *, threads: int | None = None, bits: int = 16
    ) -> None:
        if bits not in range(9, 17):
            raise UsageError(f"bits must be 9 to 16 and applies to uint16 images only, not {bits}")
        self._chain, self._bits = FrameChain(filters, threads), bits
        self._packing: Packing | None = None
        self._round_trip: RoundTrip | None = None

    def __call__(self, image: Image) -> Image:
        """A filtered copy of a grey, RGB, BGR, RGBA or BGRA array. Alpha passes through.

        An `av.VideoFrame` is filtered in its own colours, and keeps its format, times and tags.
        """
        if _is_av_frame(image):
            frame = self._as_frame(image)
            result = frame.blank()
            self._chain.fill(frame.format, frame.planes, result.planes)
            return cast(Image, self._as_given(result))
        pixels = cast(Plane, image)
        form = self._format_of(pixels)
        filtered = np.empty(pixels.shape, form.dtype)
        if form.colour == "grey":
            shape = pixels.shape[:2]
            self._chain.fill(form, [in_rows(pixels.reshape(shape))], [filtered.reshape(shape)])
        else:
            self._packing_for(form).filter(in_rows(pixels), filtered)
        return cast(Image, filtered)

    def stream(self, frames: Iterable[Image]) -> Iterator[Image]:
        """A filtered copy of each frame of one whole video, in order, for any chain.

        It reads ahead only as far as the filters do. The caller may reuse an array at once.
        """
        self.reset()
        if self._chain.looks_ahead:
            yield from map(self._as_given, self._chain.stream(map(self._as_frame, frames)))
        else:
            yield from map(self, frames)

    def reset(self) -> None:
        """Forget earlier frames, as before a new video."""
        self._chain.reset()
        if self._packing:
            self._packing.reset()

    def __repr__(self) -> str:
        return f"Chain({self._chain.text!r})"

    def _as_frame(self, image: Any) -> Frame:
        if _is_av_frame(image):
            from streamfilt.media.roundtrip import RoundTrip

            self._round_trip = self._round_trip or RoundTrip()
            return self._round_trip.frame_of(image, is_held=bool(self._chain.looks_ahead))
        form = self._format_of(image)
        frame = _ArrayFrame(form.allocate(), form, shape=image.shape)
        if form.colour == "grey":
            frame.planes[0][:] = image.reshape(image.shape[:2])
        else:
            self._packing_for(form).split(in_rows(image), frame.planes)
        return frame

    def _as_given(self, frame: Frame) -> Any:
        if not isinstance(frame, _ArrayFrame):
            assert self._round_trip
            return self._round_trip.picture_of(frame)
        if frame.format.colour == "grey":
            return frame.planes[0].reshape(frame.shape)
        result = np.empty(frame.shape, frame.format.dtype)
        self._packing_for(frame.format).join(frame.planes, result)
        return result

    def _packing_for(self, frame_format: FrameFormat) -> Packing:
        if self._packing is None or self._packing.format != frame_format:
            self._packing = Packing(frame_format, self._chain)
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
        bits = 8 if image.itemsize == 1 else self._bits
        if 8 < bits < 16 and image.max() >> bits:
            raise UsageError(
                f"the image holds {image.max()}, beyond {bits} bits; give a higher bits="
            )
        colour = image.shape[2:] in ((3,), (4,))
        height, width = image.shape[:2]
        return FrameFormat(
            width, height, "rgb" if colour else "grey", bits, alpha=image.shape[2:] == (4,)
        )


@dataclass
class _ArrayFrame(Frame):
    shape: tuple[int, ...] = ()


def _is_av_frame(image: object) -> bool:
    """Whoever has one has imported av, and nobody else should wait for that."""
    return isinstance(image, getattr(sys.modules.get("av"), "VideoFrame", ()))
