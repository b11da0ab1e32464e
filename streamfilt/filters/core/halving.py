"""Converting 4:2:2 to 4:2:0 before the filters, if no output would keep the extra colour.

That saves the filters a quarter of their work.
"""

from dataclasses import replace

from streamfilt.frame import Frame, FrameFormat
from streamfilt.interface import Filter, OnCompile, VideoInfo
from streamfilt.simd.codegen.native import announcing_compilation
from streamfilt.simd.lang.lanes import source
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Port, connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedule


@once
def _kernel(bits: int) -> Kernel:
    samples = source("colour", 0, (1 << bits) - 1)
    both = samples + samples.at(1, 0)
    # Halves go to the even value, since rounding them all up would tint the picture.
    return Kernel(((both + (both >> 1 & 1)) >> 1).within(0, (1 << bits) - 1))


def _halved(format: FrameFormat) -> FrameFormat:
    """Adjacent rows of interlaced video are of different times, so it stays as it is."""
    applies = format.chroma_shift == (1, 0) and not (format.interlaced or format.height % 2)
    return replace(format, chroma_shift=(1, 1)) if applies else format


class ColourHalver(Filter):
    """Its frames share the same chroma planes, so the next filter must not keep or pass them on."""

    _given: FrameFormat | None = None

    def output_for(self, given: VideoInfo) -> VideoInfo:
        return replace(given, format=_halved(given.format))

    def prepare(self, given: VideoInfo, on_compile: OnCompile = None) -> None:
        self._given, self._format = given.format, _halved(given.format)
        if self._format == self._given:
            return
        self._colour = self._format.allocate()[1:3]
        self._ports = [Port(shape, self._given.dtype) for shape in self._given.shapes[1:3]]
        with announcing_compilation(on_compile):
            kernel, pairs = _kernel(self._given.bits), zip(self._colour, self._ports, strict=True)
        self._halving = Schedule(
            [kernel.bind([new], {"colour": old}, every=2) for new, old in pairs]
        )

    def push(self, frame: Frame) -> list[Frame]:
        if frame.format != self._given:
            self.prepare(VideoInfo(frame.format))
        if self._format is self._given:
            return [frame]
        connect(self._ports, frame.planes[1:3])
        self._halving.run()
        planes = (frame.planes[0], *self._colour, *frame.planes[3:])
        return [replace(frame, planes=planes, format=self._format)]
