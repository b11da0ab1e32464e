"""Examples of dirt upside down, as negatives and with another contrast.

A blotch gives hundreds of like examples, which a network would otherwise learn by heart. Dropouts
are not varied: their networks then leave more, above all of faint white comets.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from streamfilt.filters.repair.spots.design import SAMPLES, Design
from streamfilt.frame import Plane

DRAWS = 6
_CELL_UPSIDE_DOWN = [2, 3, 0, 1, 4, 5]


def _upside_down(design: Design) -> Plane:
    """The order of the inputs. Each window has as many rows above the cell as below it."""
    ends = np.cumsum([window.rows for window in design.windows])
    windows = np.split(np.arange(design.inputs).reshape(-1, 8), ends[:-1])
    return np.concatenate([rows[::-1].ravel() for rows in windows])


def varied(design: Design, draws: Any, patch: Any, clean: Any, damaged: Any) -> tuple[Any, ...]:
    """`draws` are `DRAWS` rows of numbers from 0 to 1, with a column for each example."""
    kinds = np.array([own.plane.split()[-1] for own in design.windows for _ in range(8 * own.rows)])
    turn, negative, contrast, grey, hue, saturation = draws[..., None]
    patch = jnp.where(turn < 0.5, patch[:, _upside_down(design)], patch)
    clean, damaged = (
        jnp.where(turn < 0.5, own[:, _CELL_UPSIDE_DOWN], own) for own in (clean, damaged)
    )
    contrast, grey = 0.8 + 0.3 * contrast, 113 + 30 * grey
    gain = jnp.where(negative < 0.5, -contrast, contrast)
    tint = jnp.where(hue < 0.5, -1, 1) * (0.7 + 0.5 * saturation)

    def shown(samples: Any, is_colour: Plane) -> Any:
        return jnp.where(is_colour, 128 + tint * (samples - 128), grey + gain * (samples - 128))

    others = jnp.where(kinds == "misfit", contrast * patch, shown(patch, kinds == "colour"))
    patch = jnp.where(kinds == "change", 127.5 + gain * (patch - 127.5), others)
    return patch, shown(clean, np.arange(SAMPLES) > 3), damaged
