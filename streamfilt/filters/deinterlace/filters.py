"""`deinterlace`."""

from streamfilt.filters.core.params import Choice
from streamfilt.filters.core.registry import register
from streamfilt.interface import Filter


@register(
    "deinterlace",
    "Repairs",
    "the combing of tapes and broadcasts",
    (
        Choice("rate", "field", "a frame for each field, or for each frame", ("field", "frame")),
        Choice("effort", "normal", "best makes a second pass, for files", ("normal", "best")),
    ),
    takes_frames=True,
    is_shaping=True,
    looks_ahead=lambda values: values["effort"] == "best",
    live={"effort": "normal"},
    memory=8,
    yields_name=True,
)
def deinterlace(threads: int, rate: str, effort: str) -> Filter:
    """Make a whole frame of each field. Put it after dropouts, and before auto.

    A field's own lines stay as they are. The lines between them come from that field and from the
    fields before and after, which are moved onto it; a small trained network weighs those. Still
    parts keep their full detail, and progressive frames pass through. It finds the field order if
    the video does not state it, and holds back one frame.
    """
    from streamfilt.filters.deinterlace.deinterlacer import Deinterlacer

    return Deinterlacer(threads, rate == "field", effort == "best")
