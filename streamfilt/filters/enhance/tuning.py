"""The numbers in `brighten` that are not derived.

`python -m training.tune` fits them on generated footage and rewrites their values here. Levels run
from 0 at black to 1 at white.
"""

from dataclasses import dataclass


@dataclass
class LightTuning:
    highlights: float = 0.79
    """The level that the highlights of a dim picture are lifted to."""
    mean: float = 0.45
    """The lift ends when the mean reaches this, since some scenes hold nothing bright."""
    backlight: float = 0.6
    """The level from which a large area counts as a light behind the subject."""
    backlit_highlights: float = 0.64
    backlit_mean: float = 0.48
    """`highlights` and `mean` for what stands in front of such a light."""
    reserve: float = 0.086
    """For each unit of gain, this share of it is left out, since a strong lift shows more noise."""


LIGHT = LightTuning()
