"""The arguments of each routine that filters bind, by name. Its code reads them so too."""

from collections import namedtuple
from itertools import accumulate
from typing import Any, cast

from streamfilt.simd.codegen.tables import PLANE_FIELDS


class Signature:
    def __init__(self, planes: str, integers: str = "", reals: str = "") -> None:
        """Names between spaces. Reals may be changed from run to run, and are 0 if left out."""
        self.planes, self.integers, self.reals = planes.split(), integers.split(), reals.split()
        names = [*self.planes, *self.integers, *self.reals]
        sizes = (8 * PLANE_FIELDS if name in self.planes else 8 for name in names)
        *starts, self.size = accumulate(sizes, initial=0)
        self.at: Any = cast(Any, namedtuple("Offsets", names))(*starts)
        """Where each starts, in bytes. numba takes such a tuple for constants."""


SIGNATURES = {
    "search": Signature(
        "vectors sums current previous coarser earlier", "is_exhaustive walks", "penalty"
    ),
    "warp": Signature("vectors old new phases"),
    "gather": Signature("result source", "every"),
    "extend": Signature("plane"),
    "pool": Signature("result values heads", "floor"),
    "sweep": Signature("plane", "sample_bytes", "across down"),
    "copy_and_sum": Signature("source target sums", "sample_bytes"),
}
