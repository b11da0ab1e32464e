"""The controller's design, which the kernels and the training model both follow.

The controller is two small networks, one for luma and one for both planes of chroma. Each reads
band energies of square blocks, and sets the gains of the blend and the thresholds of the
shrinkage for each block. It makes no pixels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from streamfilt.filters.core.effort import PlaneEffort

Role = Literal["luma", "chroma"]
PLANES: dict[Role, int] = {"luma": 1, "chroma": 2}

BLOCK_CELLS: dict[PlaneEffort, int] = {"best": 4, "normal": 4, "light": 8, "fast": 8}
"""The side of a block, in cells of 2x2 samples."""
FEATURE_ROWS = 4
"""The rows of cells, in the middle of a block, from which its features come."""
FEATURES = 24
ENERGY_FLOOR = 1 / 8
"""Added to each energy before its logarithm, in 8-bit steps: about the error of rounding."""

CONTROLS = {
    # The share of the new frame in the blend: within cells, between cells, and over 3x3 cells.
    "fresh_fine": 1,
    "fresh_middle": 1,
    "fresh_coarse": 1,
    "kalman": 1,  # what the past's variance adds to each share
    # Where the change exceeds a threshold, the shares rise by a slope for each 8-bit step.
    "area_threshold": 64,
    "area_slope": 0.5,
    "point_threshold": 128,
    "point_slope": 0.5,
    # For each scale: the activity at which each band's threshold reaches 0, and its slope.
    **{
        f"{name}{level}": 8 if name == "slope" else 128
        for level in range(3)
        for name in ("down", "across", "diagonal", "slope")
    },
    # The share of a small coefficient that counts as noise.
    **{f"share{level}": 1 for level in range(3)},
    "coarse_response": 1,  # how far the coarse share follows those rises
}
"""Each control's largest value. A control is that times a sigmoid."""
LEAST_FRESH = 1 / 64
"""With less, rounding would stop the estimate more than half an 8-bit step from a still scene."""

MEMORY, SUMMARY_MEMORY = 8, 16
MEMORY_DECAY = (0.7,) * MEMORY
SUMMARY_DECAY = (0.6,) * 8 + (0.9,) * 8
HEADS = 8
"""The number of weighted means over the picture. Each has its own weights and four channels."""
HEAD_FLOOR = 1 / 256
"""Added to a head's mean weight, so that a head that selects nothing reads 0."""
VARIANCE_FLOOR = 0.25
"""The meter reads log2 of the noise. This is added to the variance, so that 0 has a logarithm."""

LARGEST_WEIGHT, LARGEST_ACTIVATION = 7.99, 31.99
"""The largest values that the kernels' fixed point can hold."""

Scale = Literal["block", "region", "picture"]
"""A region is 2x2 blocks."""


@dataclass(frozen=True)
class LayerInput:
    """Channels of an earlier layer's output, at an offset in that layer's own grid.

    From a finer grid the offset counts from the first block of a region. Edges repeat.
    """

    name: str
    channels: int
    first: int = 0
    offset: tuple[int, int] = (0, 0)


@dataclass(frozen=True)
class Layer:
    name: str
    scale: Scale
    inputs: tuple[LayerInput, ...]
    outputs: int
    activation: Literal["relu", "sigmoid", "clip", "linear"] = "relu"
    decay: tuple[float, ...] = ()
    """For a memory: how much of its last output is added in. Its last input is that output."""

    @property
    def width(self) -> int:
        return sum(part.channels for part in self.inputs)


def layers(role: Role) -> list[Layer]:
    """The layers of one network.

    Beside each other's outputs they read `features`, `first` (1 on a scene's first frame) and
    `pooled` (the means of `down`, then its means weighted by `heads`). A grey picture's
    `chroma.pooled` is 0. A memory is read as the previous frame left it.
    """
    planes, is_chroma = PLANES[role], role == "chroma"
    memory, first = LayerInput("memory", MEMORY), LayerInput("first", 4)
    summary_memory, summary = (
        LayerInput("summary_memory", SUMMARY_MEMORY),
        LayerInput("summary", 32),
    )
    corners = [LayerInput("embed", 16, 0, (dy, dx)) for dy in (0, 1) for dx in (0, 1)]
    around = [(dy, dx) for dy in (-1, 0, 1) for dx in (-1, 0, 1) if dy or dx]
    regions = [LayerInput("down", 32), *(LayerInput("down", 16, 0, place) for place in around)]
    sides = [LayerInput("embed", 4, 28, place) for place in around if not all(place)]
    # Grain comes with noise in the colour, and texture mostly without.
    other = LayerInput("luma.summary", 32) if is_chroma else LayerInput("chroma.pooled", 64)
    pooled = (LayerInput("pooled", 64), other, summary_memory, first)
    context = [LayerInput("context", 16), *[LayerInput("luma.context", 16)] * is_chroma]
    head = LayerInput("head", 32)
    return [
        Layer("embed", "block", (LayerInput("features", FEATURES * planes), memory, first), 32),
        Layer("down", "region", tuple(corners), 32),
        Layer("heads", "region", (LayerInput("down", 32),), HEADS, "sigmoid"),
        Layer("gather", "picture", pooled, 32),
        Layer("summary", "picture", (LayerInput("gather", 32), summary_memory), 32),
        Layer("mix", "region", (*regions, summary), 32),
        Layer("context", "region", (LayerInput("mix", 32),), 16),
        Layer("head", "block", (LayerInput("embed", 32), *sides, *context, summary), 32),
        Layer("controls", "block", (head,), len(CONTROLS) * planes, "sigmoid"),
        Layer("memory", "block", (head, memory), MEMORY, "clip", MEMORY_DECAY),
        Layer(
            "summary_memory",
            "picture",
            (summary, summary_memory),
            SUMMARY_MEMORY,
            "clip",
            SUMMARY_DECAY,
        ),
    ]


def in_order(roles: Sequence[Role]) -> list[tuple[Role, Layer]]:
    """The layers in the order of running: both networks up to their pooling, then the rest."""
    every = [(role, layer) for role in roles for layer in layers(role)]
    return sorted(every, key=lambda pair: pair[1].name not in ("embed", "down", "heads"))


METER = (
    Layer("embed", "block", (LayerInput("features", FEATURES),), 32),
    Layer("values", "block", (LayerInput("embed", 32),), 32),
    Layer("heads", "block", (LayerInput("values", 32),), HEADS, "sigmoid"),
    Layer("gather", "picture", (LayerInput("pooled", 64),), 32),
    Layer("summary", "picture", (LayerInput("gather", 32),), 32),
    Layer(
        "reading", "picture", (LayerInput("summary", 32),), 4, "linear"
    ),  # only the first is used
)
"""The noise meter, which serves every plane and effort."""
