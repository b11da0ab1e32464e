"""`fixedpattern`."""

from streamfilt.filters.core.params import Flag
from streamfilt.filters.core.registry import PlaneFilter, register
from streamfilt.frame import FrameFormat

_STARS = Flag("stars", False, "take a point for a hot pixel only once the camera has moved")


@register(
    "fixedpattern",
    "Automatic",
    "a sensor's stripes and hot pixels",
    (_STARS,),
    mends="pattern",
    memory=None,
)
def fixedpattern(picture: FrameFormat, stars: bool) -> PlaneFilter:
    """Learn what stands still on the sensor, and take it out. Put it before auto.

    Column and row stripes go from the first frame on, and hot and dead pixels from the second.
    The offsets of single pixels are learnt while the camera moves. It uses past frames only, and
    subtracts nothing unless it finds a pattern all over the picture. Where the camera never moves,
    a star one pixel wide looks like a hot pixel: stars=true keeps both.
    """
    from streamfilt.filters.repair.fixedpattern.remover import PatternRemover

    return PatternRemover(picture, stars)
