"""The fitted numbers of the motion search. `python -m training.tune` rewrites their values.

"Steps" are 8-bit steps, and "sigmas" are multiples of the grain that was found.
"""

from dataclasses import dataclass


@dataclass
class MotionTuning:
    penalty: float = 0.5
    """Steps for each row of a block, by which a vector must beat standing still."""
    penalty_sigmas: float = 0.4
    penalty_halving: float = 0.7
    """The factor on that penalty at each coarser level, where noise has averaged away."""
    step_gain: float = 1.72
    """Central differences are twice the gradient, but miss some of it in fine detail."""
    own_damping: float = 40
    """Variances that hold a block's sub-pixel step back, when it is judged alone."""
    pooled_damping: float = 12
    """The same, when it is judged with its neighbours."""
    neighbour_weight: float = 0.75
    """Of a neighbour that moves alike."""
    neighbour_falloff: float = 0.6
    """For each squared pixel by which a neighbour's vector differs."""


MOTION = MotionTuning()
