"""Compiled work with its arguments. Binding costs tens of microseconds, so filters do it once."""

import ctypes
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from streamfilt.frame import Plane

Words: TypeAlias = "ctypes.Array[ctypes.c_int64]"


def words(numbers: Sequence[int]) -> Words:
    return (ctypes.c_int64 * len(numbers))(*numbers)


def _address(plane: Plane) -> int:
    """`plane.ctypes.data`, which in NumPy's C ABI follows the object's header.

    The attribute itself makes `pind` 6% slower in a real run at 640x480, and `fnp` 2%.
    """
    return ctypes.c_size_t.from_address(id(plane) + object.__basicsize__).value


class Port:
    """Stands in a job for a plane that changes from frame to frame."""

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self.shape, self.itemsize = shape, np.dtype(dtype).itemsize
        self._steps = (shape[2] * self.itemsize, self.itemsize) if shape[2:] else (self.itemsize,)
        self._uses: list[tuple[Words, int, int, int]] = []
        self._stride: int | None = None
        self.whole: Port | None = None
        """If this port came from `part`: the port whose rows it shares, which gets the plane."""
        self._rows = (0, 1)
        """Its first row in the whole plane, and the step between its rows."""
        self.plane: Plane | None = None

    def connect(self, plane: Plane) -> None:
        if plane is self.plane:
            return
        # The compiled loops trust what they are given, so a mistake must stop here.
        if not isinstance(plane, np.ndarray):
            raise TypeError(f"a plane is a NumPy array, not {type(plane).__name__}")
        if plane.shape != self.shape or plane.itemsize != self.itemsize:
            expected = f"{self.shape} of {self.itemsize}-byte samples"
            raise ValueError(f"expected {expected}, not {plane.shape} of {plane.dtype}")
        strides = plane.strides
        if strides[1:] != self._steps and plane.size and not plane[0].flags.c_contiguous:
            raise ValueError("the samples of a row must be adjacent")
        self._point(plane, _address(plane), strides[0])

    def _point(self, plane: Plane, address: int, stride: int) -> None:
        self.plane = plane
        if stride != self._stride:
            self._stride = stride
            for arguments, place, _, step in self._uses:
                arguments[place + 1] = step * stride
        for arguments, place, row, _ in self._uses:
            arguments[place] = address + row * stride

    def part(self, row: int, rows: int = 2, columns: int = 2) -> "Port":
        """One row of each block of `rows` by `columns` samples, with those samples packed."""
        if self.shape[0] % rows or self.shape[1] % columns:
            raise ValueError("only a port of whole blocks has parts")
        shape = (self.shape[0] // rows, self.shape[1] // columns) + (columns,) * (columns > 1)
        part = Port(shape, f"u{self.itemsize}")
        part.whole, part._rows = self, (row, rows)
        return part

    def attach(self, arguments: Words, place: int) -> None:
        """Keep four words of `arguments` at the plane's address, stride, height and width."""
        arguments[place + 2], arguments[place + 3] = self.shape[:2]
        whole = self.whole or self
        whole._uses.append((arguments, place, *self._rows))
        whole._stride = None
        if whole.plane is not None:
            whole._point(whole.plane, _address(whole.plane), whole.plane.strides[0])


def port_for(plane: Plane | Port) -> Port:
    if isinstance(plane, Port):
        return plane
    port = Port(plane.shape, plane.dtype)
    port.connect(plane)
    return port


def connect(ports: Sequence[Port], planes: Sequence[Plane]) -> None:
    for port, plane in zip(ports, planes, strict=True):
        port.connect(plane)


@dataclass(frozen=True, eq=False, slots=True)
class Job:
    """A compiled loop with its arguments, which can run on any band of its rows."""

    routine: int
    arguments: Words
    ports: Sequence[Port]
    rows: int
    cost: float
    """Roughly the number of instructions it takes, so that threads get equal shares."""
    scratch_bytes: int
    divisible: bool = True
    keep: object = None
    """Memory that the arguments point into, which must live as long as the job."""
    parameters: Mapping[str, ctypes.c_float | ctypes.c_double] = field(default_factory=dict)
    totals: Words = field(default_factory=lambda: words([]))

    def take_totals(self) -> list[int]:
        """Return what the job's runs have added up, and start again from zero."""
        taken = self.totals[:]
        self.totals[:] = [0] * len(taken)
        return taken

    def set(self, **values: float) -> None:
        try:
            for name, value in values.items():
                self.parameters[name].value = value
        except KeyError as error:
            known = ", ".join(self.parameters) or "none"
            raise TypeError(f"the job has no parameter {error}: it has {known}") from None
