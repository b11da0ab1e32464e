"""The fitted numbers of the motion search, of cadence and of combing.

`python -m training.tune` rewrites their values. "Steps" are 8-bit steps, and "sigmas" are multiples
of the grain that was found.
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
    """This many variances of the noise damp a block's sub-pixel step, when it is judged alone."""
    pooled_damping: float = 12
    """The same, when it is judged with its neighbours."""
    neighbour_weight: float = 0.75
    """The weight of a neighbour that has the same vector."""
    neighbour_falloff: float = 0.6
    """How fast that weight falls with the squared distance between the vectors, in pixels."""


MOTION = MotionTuning()


@dataclass
class CadenceTuning:
    repeat: float = 0.3
    """The share of the usual step between frames that a codec may leave between repeats."""
    blend_misfit: float = 0.6
    """The error that a mix of its neighbours may leave in a blend, relative to their difference."""
    blend_peak: float = 0.35
    """The same for the worst sample."""
    undone: float = 0.3
    """The correlation by which a step undoes the last but one, if a picture lasted two frames."""


CADENCE = CadenceTuning()


@dataclass
class CombingTuning:
    motion: float = 5
    """A sample moves if it changes by more than this many steps from frame to frame."""
    plain: float = 12
    """Steps of detail within a field, up to which all samples count alike."""
    progressive: float = 0.37
    """The most misfit between progressive fields, relative to the better pair from two frames."""
    order: float = 0.15
    """The logarithm of how much better one such pair must fit than the other."""
    teeth: float = 2.3
    """Adjacent rows of a plainly combed frame differ so many times more than those of one field."""


COMBING = CombingTuning()
