"""What can be wrong with a video: each kind's words, its scale and its remedy."""

from typing import NamedTuple


class Kind(NamedTuple):
    remedy: str
    """The filter that answers it, if one does, as a format for a finding's details."""
    words: str
    """A format for its amount."""
    grades: tuple[float, float, float]
    """The amounts from which it counts, is moderate, and is heavy. A repair's `trials` decide
    whether its damage counts."""


KINDS = {
    "grain": Kind("auto:effort=best", "noise of sigma {:.1f}", (0.6, 2.5, 6)),
    "impulses": Kind("auto:effort=best", "{:.2%} of the samples are wrong", (1e-3, 5e-3, 0.05)),
    "dropouts": Kind(
        "dropouts:effort=best", "streaks or sparklies on {:.2%} of the picture", (0, 2e-3, 0.02)
    ),
    "dirt": Kind("dirt:effort=best", "specks on {:.2%} of the picture", (0, 2e-3, 0.015)),
    "scratches": Kind(
        "scratches:effort=best", "{:.1f} lines down the picture at a time", (0, 1, 3)
    ),
    "flicker": Kind("deflicker:effort=best", "the light jumps by {:.1%}", (0, 0.025, 0.06)),
    # A star in a still camera's sky looks like a hot pixel, and must stay.
    "pattern": Kind(
        "fixedpattern:stars=true", "a sensor's stripes or offsets of sigma {:.1f}", (0.7, 1.5, 4)
    ),
    "interlaced": Kind(
        "deinterlace:effort=best", "{:.0%} of the frames with motion are combed", (0, 0.4, 0.7)
    ),
    "telecine": Kind(
        "ffmpeg:fieldmatch=order={order},decimate",
        "film with pulldown: {:.0%} of the fields repeat",
        (0, 0, 1),
    ),
    "repeats": Kind("", "{:.0%} of the frames repeat or blend others", (0, 0.25, 0.5)),
    "weave": Kind("steady:effort=best", "the picture shakes by {:.1f} pixels", (0, 0.7, 2)),
    "jitter": Kind("dejitter:effort=best", "the lines wobble by {:.1f} pixels", (0, 0.5, 1.5)),
    "borders": Kind(
        "ffmpeg:crop=iw-{left}-{right}:ih-{top}-{bottom}:{left}:{top}",
        "black bars cover {:.0%} of the picture",
        (0, 0.08, 0.24),
    ),
    "dark": Kind("brighten", "the shadows lack {:.1f} stops of light", (1, 2, 3.5)),
}
HEAVY_CHAIN = ",".join(KINDS[kind].remedy for kind in ("flicker", "dirt", "grain"))
"""It stands in for a restoration whose chain is not yet known, where its memory must be guessed."""
