"""A picture as planes of samples, with its format and its clock readings."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamfilt.errors import StreamfiltError

MAX_SIDE = 8192

Plane = NDArray[Any]
"""Two-dimensional, with adjacent samples in a row and any distance between rows."""

Colour = Literal["grey", "yuv", "rgb"]
FieldOrder = Literal["tff", "bff"]

RGB_TO_YCOCG = ((0.25, 0.5, 0.25), (0.5, 0, -0.5), (-0.25, 0.5, -0.25))
# The shares of red and of blue in each matrix's luma.
_RED_AND_BLUE = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593)}


def check_size(width: int, height: int, error: type[StreamfiltError] = StreamfiltError) -> None:
    if max(width, height) > MAX_SIDE:
        raise error(
            f"frames of {width}x{height} are too large: the limit is {MAX_SIDE} pixels a side, "
            "so scale the video down first"
        )


def new_plane(shape: tuple[int, ...], dtype: DTypeLike) -> Plane:
    """An unfilled array that starts on a cache line, where vector stores are fastest."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 63, np.uint8)
    start = -memory.__array_interface__["data"][0] % 64
    return memory[start : start + size].view(dtype).reshape(shape)


@dataclass(frozen=True)
class FrameFormat:
    """Planes come in the order Y, Cb, Cr or R, G, B or grey alone, then alpha if there is one."""

    width: int
    height: int
    colour: Colour
    bits: int = 8
    """8 is stored as uint8; 9 to 16 in the low bits of uint16."""
    chroma_shift: tuple[int, int] = (0, 0)
    """log2 of the subsampling across and down: (1, 1) is 4:2:0."""
    alpha: bool = False
    full_range: bool = True
    matrix: Literal["bt601", "bt709", "bt2020", "ycocg"] = "bt601"
    interlaced: bool = False
    chroma_height: int | None = None
    """Only for a field, whose share of the chroma rows need not follow from its height."""
    is_from_bytes: bool = False
    """Its bits beyond 8 only hold what a conversion would have rounded away."""
    is_hdr: bool = field(default=False, compare=False)
    """Its transfer is PQ or HLG. That changes nothing about the layout of its planes."""
    may_be_combed: bool = field(default=True, compare=False)
    """It may be interlaced without being marked so. False if the user has said that it is not."""

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.uint8 if self.bits == 8 else np.uint16)

    @property
    def peak(self) -> int:
        return (1 << self.bits) - 1

    @property
    def level(self) -> float:
        """How many sample values one 8-bit step spans."""
        return self.peak / 255 if self.full_range else float(1 << (self.bits - 8))

    @property
    def channels(self) -> int:
        """The number of planes, alpha aside."""
        return 1 if self.colour == "grey" else 3

    @property
    def luma_plane(self) -> int:
        """The index of the plane that holds luma. In RGB, green stands for it."""
        return int(self.colour == "rgb")

    @property
    def shifts(self) -> list[tuple[int, int]]:
        """How often each channel is halved, across and down."""
        return [(0, 0), self.chroma_shift, self.chroma_shift][: self.channels]

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Rows and columns of each plane."""
        full = (self.height, self.width)
        across, down = self.chroma_shift
        chroma = (self.chroma_height or -(-self.height >> down), -(-self.width >> across))
        return [full] + [chroma] * (self.channels - 1) + [full] * self.alpha

    @property
    def groups(self) -> list[tuple[int, ...]]:
        """The planes that form one vector: those of equal size, alpha aside."""
        if self.chroma_shift == (0, 0):
            return [tuple(range(self.channels))]
        return [(0,), (1, 2)]

    def limits(self, plane: int) -> tuple[int, int]:
        """The sample values of black and white, or of the ends of a chroma axis."""
        if self.full_range:
            return 0, self.peak
        top = 240 if plane and self.colour == "yuv" else 235
        return 16 << (self.bits - 8), top << (self.bits - 8)

    @property
    def rgb_to_yuv(self) -> NDArray[np.float64]:
        """For R, G, B and Y from 0 to 1, and Cb and Cr from -0.5 to 0.5."""
        if self.matrix == "ycocg":
            return np.array(RGB_TO_YCOCG)
        red, blue = _RED_AND_BLUE[self.matrix]
        luma, (r, _, b) = np.array([red, 1 - red - blue, blue]), np.eye(3)
        return np.array([luma, (b - luma) / (2 - 2 * blue), (r - luma) / (2 - 2 * red)])

    @property
    def pictures(self) -> list["FrameFormat"]:
        """What is filtered apart, without alpha: the whole frame, or its two fields."""
        whole = replace(self, alpha=False, interlaced=False)
        luma, chroma = whole.shapes[0][0], whole.shapes[-1][0]
        if not self.interlaced or chroma < 2:
            return [whole]
        return [
            replace(whole, height=(luma + k) // 2, chroma_height=(chroma + k) // 2) for k in (1, 0)
        ]

    def allocate(self) -> tuple[Plane, ...]:
        return tuple(new_plane(shape, self.dtype) for shape in self.shapes)


class ChainLabel(NamedTuple):
    """A chain as reports name it."""

    text: str = ""
    names: tuple[str, ...] = ()
    """The names of its filters, in order."""


@dataclass
class Clock:
    """`time.perf_counter()` readings, taken as a frame travels."""

    read_start: float = 0.0
    arrived: float = 0.0
    filter_start: float = 0.0
    filter_end: float = 0.0
    write_start: float = 0.0
    write_end: float = 0.0
    filter_seconds: tuple[float, ...] = ()
    """Each filter's share of the time between its start and its end, in the chain's order."""
    chain: ChainLabel = ChainLabel()  # noqa: RUF009 (it is a tuple)
    """The chain that filtered the frame, in a run whose chain may change."""


@dataclass
class Frame:
    """The planes may belong to a decoder or an encoder: write only into a `blank()`."""

    planes: tuple[Plane, ...]
    format: FrameFormat
    index: int = 0
    pts: int = 0
    time_base: Fraction = Fraction(1, 25)
    discontinuous: bool = False
    """Nothing before this frame belongs to the same shot, as after a reconnect."""
    clock: Clock = field(default_factory=Clock)
    duration: int = 0
    """In units of `time_base`; 0 if unknown."""
    field_order: FieldOrder | None = None

    @property
    def seconds(self) -> float:
        return self.pts * self.time_base.numerator / self.time_base.denominator

    def blank(self) -> Self:
        """A frame like this one with new, unfilled planes.

        Sources override it to hand out memory that an encoder can take without a copy.
        """
        return replace(self, planes=self.format.allocate())
