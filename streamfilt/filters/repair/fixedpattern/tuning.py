"""The numbers in `fixedpattern` that `python -m training.tune` fits. "Steps" are 8-bit steps."""

from dataclasses import dataclass


@dataclass
class PatternTuning:
    reach: float = 10
    """Columns. Brightness that varies more slowly than this belongs to the scene."""
    band_correlation: float = 4
    """The neighbouring bands of rows that an edge in the scene misleads together."""
    edge_sigmas: float = 4.5
    """A step between columns beyond this many times the usual one is an edge in the scene."""
    hot_margin: float = 16
    """Steps by which a hot or dead pixel lies beyond its neighbours, where the picture is plain."""
    calm: float = 12
    """Steps of detail round a pixel, up to which its offset is learnt."""
    offset_caution: float = 2
    """The factor on each offset's error, since views of a scene are not independent."""


PATTERN = PatternTuning()
