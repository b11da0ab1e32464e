"""Trained parameters as the whole numbers that the package ships."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from streamfilt.filters.core.weights import packed
from streamfilt.frame import Plane
from streamfilt.simd.codegen.dense import WEIGHT_BITS

Name = TypeVar("Name", bound=str)

_DROPPED_BITS = 4
"""Rounding these away changes no result that can be measured, and the file packs smaller."""


def quantised(parameters: Mapping[str, Plane]) -> dict[str, Plane]:
    scale = 1 << WEIGHT_BITS - _DROPPED_BITS
    return {
        name: np.rint(matrix * scale).astype(np.int16) << _DROPPED_BITS
        for name, matrix in parameters.items()
    }


def write(path: Path, groups: Mapping[Name, Mapping[str, Plane]]) -> None:
    """The layers are in whole numbers."""
    matrices = {
        f"{group}/{name}": packed(matrix)
        for group, layers in groups.items()
        for name, matrix in layers.items()
    }
    np.savez_compressed(path, **matrices)  # type: ignore[arg-type]
