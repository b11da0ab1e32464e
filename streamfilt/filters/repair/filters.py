"""`dropouts`, `dirt`, `scratches` and `deflicker`."""

from collections.abc import Callable
from functools import partial

from streamfilt.filters.core.params import Choice, Number
from streamfilt.filters.core.planes.padding import in_whole_cells
from streamfilt.filters.core.planes.scale import scale_of
from streamfilt.filters.core.registry import PlaneFilter, register
from streamfilt.filters.identity import Copy
from streamfilt.filters.repair.spots.design import Design, Kind
from streamfilt.frame import FrameFormat

_SMALLEST = 8
_register = partial(
    register,
    family="Repairs",
    params=(
        Number("strength", 1, "more removes more; 0 changes nothing", 0, 4, slider="strength"),
        Choice("effort", "normal", "best looks ahead, and is for files only", ("normal", "best")),
    ),
    looks_ahead=lambda values: values["effort"] == "best",
    live={"effort": "normal"},
)


def _large_enough(picture: FrameFormat, build: Callable[[], PlaneFilter]) -> PlaneFilter:
    """A picture of a few samples has neither lines nor a gain to measure."""
    return build() if min(picture.shapes[0]) >= _SMALLEST else Copy(picture)


def _spots(picture: FrameFormat, kind: Kind, strength: float, effort: str) -> PlaneFilter:
    from streamfilt.filters.repair.spots.remover import SpotRemover
    from streamfilt.filters.repair.spots.scaling import halved, halvings_of

    def build(even: FrameFormat) -> PlaneFilter:
        scale = scale_of(halved(even, halvings)) if kind == "dirt" else 0
        return SpotRemover(even, halvings, Design(kind, effort == "best", scale), strength)

    return in_whole_cells(picture, build, halvings := halvings_of(picture))


@_register(
    "dropouts",
    suits="streaks and comets of tape; sparklies of analogue links",
    mends="dropouts",
    memory=32,
)
def dropouts(picture: FrameFormat, strength: float, effort: str) -> PlaneFilter:
    """Repair parts of lines that a tape or a radio link has lost. Put it before auto.

    A cheap test finds thin marks along the rows that the moved previous frame lacks. A small
    trained network judges those, and fills them from that frame and from the rows above and below.
    Every other sample is left as it is.
    """
    return _spots(picture, "dropouts", strength, effort)


@_register("dirt", suits="blotches and hairs on film, which last a frame", mends="dirt", memory=32)
def dirt(picture: FrameFormat, strength: float, effort: str) -> PlaneFilter:
    """Repair marks that the frames next to this one lack. Put it before auto.

    It works as dropouts does, on marks of up to a twelfth of the picture's height. From past
    frames alone, a small fast thing looks like dirt and may be taken. With effort=best, what has a
    path through three frames is kept.
    """
    return _spots(picture, "dirt", strength, effort)


@_register("scratches", suits="long, near-vertical lines on film", mends="scratches", memory=48)
def scratches(picture: FrameFormat, strength: float, effort: str) -> PlaneFilter:
    """Erase thin lines down the picture that do not belong to the scene. Put it before auto.

    A line is a scratch if it comes from nowhere, or jitters, or stands while the scene moves. Its
    profile is then subtracted, so the picture under it stays. A line that is there from the start
    and stands as still as the scene could be a wire, and is kept.
    """
    from streamfilt.filters.repair.scratches.remover import ScratchRemover

    return _large_enough(picture, lambda: ScratchRemover(picture, strength, effort == "best"))


@_register(
    "deflicker",
    suits="exposure that jumps, lamps that beat, rolling bands",
    mends="flicker",
    memory=96,
)
def deflicker(picture: FrameFormat, strength: float, effort: str) -> PlaneFilter:
    """Even out changes of light that come back. Put it before the other filters.

    It measures each frame's gain against the moved previous frame, for each row and smoothly over
    the picture. It follows a fade or a lamp that is switched on, and never blends frames.
    """
    from streamfilt.filters.repair.flicker.remover import FlickerRemover

    return _large_enough(picture, lambda: FlickerRemover(picture, strength, effort == "best"))
