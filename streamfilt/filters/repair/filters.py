"""`dropouts`, `dirt`, `scratches`, `deflicker`, `steady` and `dejitter`."""

from collections.abc import Callable
from functools import partial

from streamfilt.filters.core.params import Choice, Number
from streamfilt.filters.core.registry import PlaneFilter, register
from streamfilt.filters.identity import Copy
from streamfilt.filters.repair.spots.design import Kind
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
    minds_combing=True,
)


def _large_enough(picture: FrameFormat, build: Callable[[], PlaneFilter]) -> PlaneFilter:
    """A picture of a few samples has neither lines nor a gain to measure."""
    return build() if min(picture.shapes[0]) >= _SMALLEST else Copy(picture)


def _spots(picture: FrameFormat, kind: Kind, strength: float, effort: str) -> PlaneFilter:
    from streamfilt.filters.repair.spots.remover import spot_remover

    return spot_remover(picture, kind, strength, effort == "best")[0]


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

    It grows each likely speck to its faint edge, and then repairs or leaves the whole mark, which
    may be up to a twelfth of the picture's height. What has a path through three frames is kept,
    though live, a small fast thing may be taken. It copes with repeated and blended frames.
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


@_register(
    "steady", suits="a film's weave and a tape's jumps", mends="weave", memory=64, yields_name=True
)
def steady(picture: FrameFormat, strength: float, effort: str) -> PlaneFilter:
    """Take out the small, quick movement of the whole picture. Put it before auto.

    It measures how most of the picture has moved and turned, and undoes what does not lie on a
    smooth path. So pans and zooms stay. It never zooms: an edge that is uncovered comes from
    earlier frames. A picture that stands still passes unchanged.
    """
    from streamfilt.filters.repair.weave.remover import Steadier

    return _large_enough(picture, lambda: Steadier(picture, strength, effort == "best"))


@_register(
    "dejitter",
    suits="lines of a tape that wobble or lean",
    mends="jitter",
    memory=48,
    yields_name=True,
)
def dejitter(picture: FrameFormat, strength: float, effort: str) -> PlaneFilter:
    """Move each line back to where it belongs, as a time-base corrector does. Put it first.

    A line is slid onto the moved previous frame and onto the line above it. Where the picture has a
    black border, that shows where each line starts, so a slow lean goes too. Video without jitter
    passes unchanged.
    """
    from streamfilt.filters.repair.jitter.remover import Dejitterer

    return _large_enough(picture, lambda: Dejitterer(picture, strength, effort == "best"))
