"""The numbers in `brighten` and `sharpen` that are not derived.

`python -m training.tune` fits them on generated footage and rewrites their values here. Levels run
from 0 at black to 1 at white, and "steps" are 8-bit steps.
"""

from dataclasses import dataclass


@dataclass
class LightTuning:
    highlights: float = 0.7
    """The level that the highlights of a dim picture are lifted to."""
    mean: float = 0.45
    """The lift ends when the mean reaches this, since some scenes hold nothing bright."""
    backlight: float = 0.5
    """The level from which a large area counts as a light behind the subject."""
    backlit_highlights: float = 0.56
    backlit_mean: float = 0.33
    """The first two again, for what stands in front of such a light."""


LIGHT = LightTuning()
