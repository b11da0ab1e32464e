"""The weights of `auto`."""

from pathlib import Path
from typing import Literal

from streamfilt.filters.core import weights
from streamfilt.filters.core.effort import PlaneEffort
from streamfilt.frame import Plane

PATH = Path(__file__).parents[1] / "weights.npz"

Group = PlaneEffort | Literal["meter"]
"""An effort's controller, or the meter."""


def shipped(group: Group) -> dict[str, Plane]:
    """`light` has a network for chroma alone, and shares that of `normal` for luma."""
    found = weights.shipped(PATH, group)
    return weights.shipped(PATH, "normal") | found if group == "light" else found
