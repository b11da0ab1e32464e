"""The public `Chain`: filters for NumPy images."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from streamfilt.errors import UsageError
from streamfilt.filters.chain import DEFAULT_CHAIN, FrameChain
from streamfilt.frame import Frame, FrameFormat, Plane

Sample = TypeVar("Sample", np.uint8, np.uint16)


class Chain:
    """Filters one image after another, as frames of one video.

        chain = streamfilt.Chain("auto")
        clean = chain(frame)

    A chain that looks ahead, as `auto:effort=best` does, takes its frames through `stream`.
    It remembers earlier frames, so use one for each video and from one thread at a time.
    `threads` defaults to the number of cores. `bits` says how many bits of a uint16 sample are
    in use, such as 10 or 12; thresholds and white depend on it.
    """

    def __init__(
        self, filters: str = DEFAULT_CHAIN, *, threads: int | None = None, bits: int = 16
    ) -> None:
        if bits not in range(9, 17):
            raise UsageError(f"bits must be 9 to 16 and applies to uint16 images only, not {bits}")
        self._chain, self._bits = FrameChain(filters, threads), bits
        self._packing: _Packing | None = None

    def __call__(self, image: NDArray[Sample]) -> NDArray[Sample]:
        """A filtered copy of a grey, RGB, BGR, RGBA or BGRA image. Alpha passes through."""
        frame_format = self._format_of(image)
        result = np.empty(image.shape, frame_format.dtype)
        if frame_format.colour == "grey":
            shape = image.shape[:2]
            self._chain.fill(
                frame_format, [_in_rows(image.reshape(shape))], [result.reshape(shape)]
            )
        else:
            self._packing_for(frame_format).filter(_in_rows(image), result)
        return cast(NDArray[Sample], result)

    def stream(self, frames: Iterable[NDArray[Sample]]) -> Iterator[NDArray[Sample]]:
        """A filtered copy of each frame of one whole video, in order, for any chain.

        It reads ahead only as far as the filters do. The caller may reuse an array at once.
        """
        self.reset()
        for frame in self._chain.stream(map(self._as_frame, frames)):
            shape = cast(_ArrayFrame, frame).shape
            if frame.format.colour == "grey":
                yield frame.planes[0].reshape(shape)
            else:
                result = np.empty(shape, frame.format.dtype)
                self._packing_for(frame.format).join(frame.planes, result)
                yield result

    def reset(self) -> None:
        """Forget earlier frames, as before a new video."""
        self._chain.reset()

    def __repr__(self) -> str:
        return f"Chain({self._chain.text!r})"

    def _as_frame(self, image: Plane) -> Frame:
        form = self._format_of(image)
        frame = _ArrayFrame(form.allocate(), form, shape=image.shape)
        if form.colour == "grey":
            frame.planes[0][:] = image.reshape(image.shape[:2])
        else:
            self._packing_for(form).split(_in_rows(image), frame.planes)
        return frame

    def _packing_for(self, frame_format: FrameFormat) -> "_Packing":
        if self._packing is None or self._packing.format != frame_format:
            self._packing = _Packing(frame_format, self._chain)
        return self._packing

    def _format_of(self, image: Plane) -> FrameFormat:
        if not isinstance(image, np.ndarray):
            raise UsageError(f"the image must be a NumPy array, not {type(image).__name__}")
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


def _in_rows(image: Plane) -> Plane:
    """The image with each row's samples adjacent and in this CPU's byte order."""
    if image[0].flags.c_contiguous and image.dtype.isnative:
        return image
    return np.ascontiguousarray(image, image.dtype.newbyteorder("="))


class _Packing:
    """Splits packed pixels into planes and joins them again."""

    def __init__(self, frame_format: FrameFormat, chain: FrameChain) -> None:
        from streamfilt.simd.lang.lanes import packed_source, source
        from streamfilt.simd.runtime.kernel import Kernel

        self.format, self._chain = frame_format, chain
        self._before, self._after = frame_format.allocate(), frame_format.allocate()
        self._names = "rgba"[: len(self._before)]
        self._split = Kernel(*packed_source("image", 0, frame_format.peak, len(self._names)))
        self._join = Kernel([source(name, 0, frame_format.peak) for name in self._names])

    def filter(self, image: Plane, result: Plane) -> None:
        self.split(image, self._before)
        self._chain.fill(self.format, self._before, self._after)
        self.join(self._after, result)

    def split(self, image: Plane, planes: Sequence[Plane]) -> None:
        from streamfilt.simd.runtime.pool import run

        run([self._split.bind(planes, {"image": image})], threads=self._chain.threads)

    def join(self, planes: Sequence[Plane], image: Plane) -> None:
        from streamfilt.simd.runtime.pool import run

        sources = dict(zip(self._names, planes, strict=True))
        run([self._join.bind([image], sources)], threads=self._chain.threads)
