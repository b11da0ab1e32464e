"""The latest fields, each as a whole picture, and the passes that fill their missing lines."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.brightness import Brightness
from streamfilt.filters.core.planes.cells import as_cells
from streamfilt.filters.core.planes.margins import with_margin
from streamfilt.filters.core.weights import shipped
from streamfilt.filters.deinterlace import formulas
from streamfilt.filters.deinterlace.formulas import UNMOVED, FillDesign
from streamfilt.filters.motion.compensation import FRACTION_BITS, MotionField
from streamfilt.filters.motion.search import Search
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Port, connect
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import Schedules

_USUAL_GRAIN = 1.5
_TAPS = (6, 4, 4)
"""The interpolation taps with which each plane is moved."""


_guessing_kernel = once(formulas.guessing_kernel)


@once
def shipped_kernel(design: FillDesign) -> Kernel:
    return formulas.filling_kernel(design, shipped(formulas.WEIGHTS, design.name))


def padded(picture: FrameFormat) -> FrameFormat:
    """The format, grown until each plane has whole cells and is large enough for a search."""
    across, down = (2 << shift for shift in picture.chroma_shift)
    width, height = (
        -(-max(a, 8) // b) * b for a, b in ((picture.width, across), (picture.height, down))
    )
    return replace(picture, width=width, height=height, alpha=False)


class Field:
    """A whole picture in Q14, of which the rows of one parity are real."""

    def __init__(self, picture: FrameFormat, search: Search) -> None:
        self.planes = [with_margin(shape, np.uint16) for shape in picture.shapes]
        self.parity = 0
        self.brightness = brightness = Brightness(picture.shapes[0], of_pixels=True)
        luma = self.planes if picture.colour == "rgb" else self.planes[:1]
        self.measuring = [
            [brightness.reading(luma, q14.BITS)],
            *([job] for job in brightness.halving),
        ]
        self.measuring.append(search.extensions(brightness.levels, True))
        self.extensions = [
            MotionField(search.vectors, search.side, (0, 0)).extension(plane, max(_TAPS))
            for plane in self.planes
        ]
        self._flipped = [plane[::-1] for plane in self.planes]

    def seen_from(self, parity: int) -> Sequence[Plane]:
        """Its planes, so turned that the rows of that parity are the upper ones of the cells."""
        return self._flipped if parity else self.planes


class _Neighbour:
    """Another field, moved onto the one that is filled."""

    def __init__(self, picture: FrameFormat, current: Sequence[Port], channels: int) -> None:
        self.search = search = Search(picture.shapes[0], of_pixels=True)
        self._levels = [Port(level.shape, np.uint8) for level in current]
        turn = search.between(current, self._levels)
        search.set_noise(turn, _USUAL_GRAIN)
        shapes, shifts = picture.shapes[:channels], picture.shifts
        self._planes = [Port(shape, np.uint16) for shape in shapes]
        self.moved = [with_margin(shape, np.uint16) for shape in shapes]
        warps = [
            MotionField(search.vectors, search.side, shift).warp(old, new, taps)
            for old, new, shift, taps in zip(self._planes, self.moved, shifts, _TAPS, strict=False)
        ]
        self.phases = [*turn.phases, warps]
        blocks = search.vectors.shape
        self._landings = {
            shift: np.zeros((blocks[0], search.side >> shift[1] + 1, shape[1] // 2), np.uint8)
            for shift, shape in zip(shifts, shapes, strict=False)
        }
        self.landings = [
            self._landings[shift].reshape(-1, shape[1] // 2)[: shape[0] // 2]
            for shift, shape in zip(shifts, shapes, strict=False)
        ]
        """For each cell, from 0 to 255: how near to an odd number of rows it was moved."""

    def connect(self, field: Field) -> None:
        connect(self._levels, field.brightness.levels)
        connect(self._planes, field.planes[: len(self._planes)])

    def find_landings(self) -> None:
        for (across, down), blocks in self._landings.items():
            turns = self.search.vectors[..., 1] << 8 - FRACTION_BITS >> down
            nearness = 255 - np.abs((turns & 511) - 256).clip(0, 255)
            cells = nearness.astype(np.uint8).repeat(max(self.search.side >> across + 1, 1), 1)
            blocks[:] = cells[:, None, : blocks.shape[2]]


class _PlaneJob:
    """One plane's kernel, which is connected anew for each field."""

    def __init__(
        self, kernel: Kernel, shape: tuple[int, int], names: Iterable[str], is_packed: bool
    ) -> None:
        cells, self.ports = (shape[0] // 2, shape[1] // 2), dict[str, Port]()
        sources: dict[str, Plane | Port] = {}
        for name in names:
            if name.startswith("phase"):
                sources[name] = self.ports[name] = Port(cells, np.uint8)
            else:
                self.ports[name] = Port(shape, np.uint16)
                sources |= as_cells(name, self.ports[name])
        self._words = Port(cells, np.uint32) if is_packed else None
        self.job = kernel.bind([self._words or self.ports["field0"].part(1)], sources)

    def connect(self, planes: Mapping[str, Plane]) -> None:
        for name, port in self.ports.items():
            port.connect(planes[name])
        if self._words:
            self._words.connect(planes["field0"][1::2].view(np.uint32))


Fields = Mapping[int, Field]
"""Fields by their distance in time from the one that is being filled."""


def _unmoved(fields: Fields, channel: int) -> dict[str, Plane]:
    parity = fields[0].parity
    return {f"field{time}": field.seen_from(parity)[channel] for time, field in fields.items()}


class Pass:
    """Fills a field's missing rows, from its neighbours as they are so far."""

    def __init__(
        self,
        picture: FrameFormat,
        designs: tuple[FillDesign, FillDesign],
        like: Field,
        run: Schedules,
        kernel_of: Callable[[FillDesign], Kernel] = shipped_kernel,
    ) -> None:
        """`designs` are those for luma and for colour."""
        self.designs = [designs[k > 0 and picture.colour == "yuv"] for k in range(picture.channels)]
        self._current = [Port(level.shape, np.uint8) for level in like.brightness.levels]
        self._neighbours = {
            time: _Neighbour(
                picture, self._current, sum(time in design.moved for design in self.designs)
            )
            for time in designs[0].moved
        }
        self._plane_jobs, self._run = [], run
        for design, shape in zip(self.designs, picture.shapes, strict=True):
            names = [f"{kind}{time}" for time in design.moved for kind in ("moved", "phase")]
            names += [f"field{time}" for time in UNMOVED]
            self._plane_jobs.append(_PlaneJob(kernel_of(design), shape, names, is_packed=True))
        steps = zip(*(neighbour.phases for neighbour in self._neighbours.values()), strict=True)
        self._moving = [[job for phase in step for job in phase] for step in steps]

    def reset(self) -> None:
        for neighbour in self._neighbours.values():
            neighbour.search.reset()

    def planes(self, fields: Fields) -> list[dict[str, Plane]]:
        """Move the neighbours, and give what each channel's formula reads."""
        connect(self._current, fields[0].brightness.levels)
        for time, neighbour in self._neighbours.items():
            neighbour.connect(fields[time])
        self._run(*self._moving)
        step, found = -1 if fields[0].parity else 1, []
        for neighbour in self._neighbours.values():
            neighbour.find_landings()
        for channel, design in enumerate(self.designs):
            found.append(planes := _unmoved(fields, channel))
            for time in design.moved:
                planes[f"moved{time}"] = self._neighbours[time].moved[channel][::step]
                planes[f"phase{time}"] = self._neighbours[time].landings[channel][::step]
        return found

    def fill(self, fields: Fields) -> None:
        for plane_job, planes in zip(self._plane_jobs, self.planes(fields), strict=True):
            plane_job.connect(planes)
        self._run([plane_job.job for plane_job in self._plane_jobs], fields[0].extensions)


class FieldQueue:
    """Fields go in one by one, and are finished a few fields later."""

    def __init__(
        self, picture: FrameFormat, passes: Sequence[tuple[FillDesign, FillDesign]]
    ) -> None:
        """`picture` must come from `padded`."""
        self.run, search = Schedules(), Search(picture.shapes[0], of_pixels=True)
        self.lag = 2 * len(passes)
        """How many later fields must come before a field is finished."""
        self._ring = [Field(picture, search) for _ in range(self.lag + 3)]
        self.passes = [self._pass(picture, designs) for designs in passes]
        names = ("field-2", "field-1", "field0", "field1")
        self._guesses = [
            _PlaneJob(_guessing_kernel(), shape, names, False) for shape in picture.shapes
        ]
        halves = [(rows // 2, columns) for rows, columns in picture.shapes]
        self._samples = [Port(shape, picture.dtype) for shape in halves]
        self._rows = [Port(shape, np.uint16) for shape in halves]
        entering, leaving = q14.copying_kernels(picture.bits)
        pairs = list(zip(self._samples, self._rows, strict=True))
        self._entering = [entering.bind([rows], {"plane": samples}) for samples, rows in pairs]
        self._leaving = [leaving.bind([samples], {"plane": rows}) for samples, rows in pairs]
        self.reset()

    def _pass(self, picture: FrameFormat, designs: tuple[FillDesign, FillDesign]) -> Pass:
        """Training gathers its examples by a pass of its own."""
        return Pass(picture, designs, self._ring[0], self.run)

    def reset(self) -> None:
        self._count = self._steps = 0
        for filling in self.passes:
            filling.reset()

    def add(self, planes: Sequence[Plane], parity: int) -> None:
        """Take some rows of a frame as the next field."""
        field = self._ring[self._count % len(self._ring)]
        field.parity = parity
        self._count += 1
        self._connect(planes, field, parity)
        self.run(self._entering)

    def advance(self, is_wanted: Callable[[int], bool]) -> int | None:
        """Call this after each field, and `lag` times after the last. It names the finished field.

        Fields are counted from 0. One that is not wanted keeps its first guess, to help others.
        """
        now, self._steps = self._steps, self._steps + 1
        if 0 <= now - 1 < self._count:
            fields = self._around(now - 1)
            for channel, plane_job in enumerate(self._guesses):
                plane_job.connect(_unmoved(fields, channel))
            guessing = [guess.job for guess in self._guesses]
            self.run(guessing, fields[0].extensions, *fields[0].measuring)
        for number, filling in enumerate(self.passes):
            if 0 <= (time := now - 2 * (number + 1)) < self._count and is_wanted(time):
                filling.fill(fields := self._around(time))
                if filling is not self.passes[-1]:
                    self.run(*fields[0].measuring)
        return now - self.lag if now >= self.lag else None

    def write(self, number: int, target: Sequence[Plane]) -> None:
        """Write the rows that a finished field lacked into the target."""
        field = self._ring[number % len(self._ring)]
        self._connect(target, field, 1 - field.parity)
        self.run(self._leaving)

    def _connect(self, planes: Sequence[Plane], field: Field, parity: int) -> None:
        connect(self._samples, [plane[parity::2] for plane in planes])
        connect(self._rows, [plane[parity::2] for plane in field.planes])

    def _around(self, number: int) -> Fields:
        """Beyond the video's ends, the field as far off on the other side stands in."""
        nearest = (
            next((k for k in (number + time, number - time) if 0 <= k < self._count), number)
            for time in UNMOVED
        )
        return {
            time: self._ring[k % len(self._ring)] for time, k in zip(UNMOVED, nearest, strict=True)
        }
