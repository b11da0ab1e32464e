"""What training minimises, for each crop of each frame."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from streamfilt.filters.auto.grain import design
from streamfilt.frame import Plane

_PLANE_SHARES = np.array([[4], [1], [1]]) / 6
# The logarithm makes faint noise count as much as heavy. Its floor keeps errors that are too
# small to see from counting: a fixed one in squared 8-bit steps, and a share of the input's.
_FLOOR, _RELATIVE_FLOOR = 0.25, 0.02
_HARM = 1.5
"""The extra weight of a result that is worse than the input."""
_EACH_PLANE = 0.2
"""The part of the loss that judges each plane alone, so that chroma is not drowned by luma."""
HEAD_START = 3.0
"""The extra weight of a first frame: it holds much of a shot's error, and all of a photo's."""
ESTIMATE_WEIGHT = 0.375
"""The last estimate of a batch is judged too, in place of the later frames that it will serve.
This is its weight for each frame of the batch."""
# A blend that is shut off has no gradient to open it again. So these logits are held below a limit.
_LOGIT_LIMITS: dict[str, float] = {"fresh_fine": 3, "fresh_middle": 3, "fresh_coarse": 3}
_LOGIT_LIMITS |= {"kalman": 0.5, "area_slope": 0, "point_slope": 0}
_SATURATION_WEIGHT = 0.003


def picture_loss(before: Plane, after: Plane) -> tuple[Plane, Plane]:
    """From mean squared errors as (plane, crop): each crop's gain in dB, and d loss / d `after`."""

    def slope(before: Plane, after: Plane) -> Plane:
        return np.asarray(
            (1 + _HARM * (after > before)) / (after + _FLOOR + _RELATIVE_FLOOR * before)
        )

    whole = [(_PLANE_SHARES * errors).sum(0) for errors in (before, after)]
    gradient = (1 - _EACH_PLANE) * slope(*whole) + _EACH_PLANE * slope(before, after)
    return 10 * np.log10((whole[0] + _FLOOR) / (whole[1] + _FLOOR)), _PLANE_SHARES * gradient


def saturation(logits: Array) -> Array:
    """Summed over the crops."""
    limits = [_LOGIT_LIMITS.get(name, np.inf) for name in design.CONTROLS]
    beyond = jnp.maximum(logits - np.resize(limits, logits.shape[-1]), 0)
    return _SATURATION_WEIGHT * jnp.square(beyond).mean((0, 2)).sum()
