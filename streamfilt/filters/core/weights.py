"""The trained weights that ship with the package: whole numbers, in a file that runs no code."""

from functools import cache
from pathlib import Path

import numpy as np

from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import VALUE_BITS


def packed(matrix: Plane) -> Plane:
    """All high bytes and then all low ones, which compresses better than whole numbers do."""
    return np.array([matrix >> 8, matrix]).astype(np.uint8)


def unpacked(planes: Plane) -> Plane:
    return np.asarray(planes[0].astype(np.int16) << 8 | planes[1])


@cache
def shipped(path: Path, group: str) -> dict[str, Plane]:
    """For each layer: int16 with `dense.WEIGHT_BITS`, a row for each input and then the bias."""
    with np.load(path, allow_pickle=False) as stored:
        names = (name.split("/") for name in stored.files)
        return {layer: unpacked(stored[f"{key}/{layer}"]) for key, layer in names if key == group}


def bias_of(matrix: Plane) -> Plane:
    return matrix[-1, :].astype(np.int32) << VALUE_BITS
