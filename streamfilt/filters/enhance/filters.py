"""`brighten` and `sharpen`."""

from functools import partial

from streamfilt.filters.core.params import Number
from streamfilt.filters.core.planes.padding import in_whole_cells
from streamfilt.filters.core.registry import PlaneFilter, register
from streamfilt.frame import FrameFormat

_register = partial(register, family="Enhancement", subsamples=True, memory=300, yields_name=True)


@_register(
    "brighten",
    suits="a dim room, a night, or a window behind the subject",
    params=[Number("strength", 1, "more lifts more; 0 changes nothing", 0, 2, slider="brighten")],
    takes_unrounded=True,
)
def brighten(
    picture: FrameFormat, strength: float, after: PlaneFilter | None = None
) -> PlaneFilter:
    """Lift the shadows of a dim or backlit picture. Put it straight after auto.

    It meters the highlights, and applies one curve to the whole picture. Black, white and hues
    stay as they are, and so does a well-lit picture. It adapts over about a second, and at once
    after a cut. HDR passes unchanged.
    """
    from streamfilt.filters.enhance.brightener import Brightener

    return in_whole_cells(picture, lambda even: Brightener(even, strength, after))


@_register(
    "sharpen",
    suits="a soft lens, a missed focus, or an enlarged picture",
    params=[Number("strength", 1, "more sharpens more; 0 changes nothing", 0, 2, slider="sharpen")],
)
def sharpen(picture: FrameFormat, strength: float) -> PlaneFilter:
    """Make a soft picture crisp, without halos or more grain. Put it after auto.

    It measures how soft and how noisy the picture is, and sets an unsharp mask to match. The
    softer the picture, the more it does. Colour stays as it is.
    """
    from streamfilt.filters.enhance.sharpener import Sharpener

    return Sharpener(picture, strength)
