"""The weights of `auto`."""

from pathlib import Path
from typing import Literal

from streamfilt.filters.core import weights
from streamfilt.filters.core.effort import Effort
from streamfilt.frame import Plane

PATH = Path(__file__).parents[1] / "weights.npz"

Group = Effort | Literal["meter"]
"""An effort's controller, or the meter."""


def shipped(group: Group) -> dict[str, Plane]:
    return weights.shipped(PATH, group)
