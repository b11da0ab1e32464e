"""Small parts of a frame for the report: one full of detail, and one smooth."""

from base64 import b64encode
from io import BytesIO

import numpy as np
from matplotlib.image import imsave

from streamfilt.frame import Frame
from streamfilt.measure.colour import to_unit_rgb
from streamfilt.measure.report.content import Gallery

_WIDTH, _HEIGHT = 80, 48
_CELL = 4
"""Detail is judged on means of this many pixels a side, in which noise counts for little."""

Region = tuple[slice, slice]


def for_gallery(gallery: Gallery) -> list[tuple[str, list[str]]]:
    """Each picture's name, with its crops as data URLs."""
    regions = telling_regions(gallery.pictures[0][1])
    return [(name, [png(frame, region) for region in regions]) for name, frame in gallery.pictures]


def telling_regions(frame: Frame) -> list[Region]:
    """Where a filter may lose detail, and where the noise that it leaves shows most."""
    form = frame.format
    down, across = form.height // _HEIGHT, form.width // _WIDTH
    if down * across < 2:
        return [(slice(0, _HEIGHT), slice(0, _WIDTH))]
    shape = (down, _HEIGHT // _CELL, _CELL, across, _WIDTH // _CELL, _CELL)
    cells = frame.planes[0][: down * _HEIGHT, : across * _WIDTH].reshape(shape).mean((2, 5))
    detail = sum(np.abs(np.diff(cells, axis=axis)).mean((1, 3)) for axis in (1, 3))
    # Black borders and burnt-out skies are smooth too, but show nothing.
    is_clipped = np.abs(cells.mean((1, 3)) / form.peak - 0.5) > 0.38
    detailed = np.argmax(detail)
    smooth = next(t for t in np.argsort(detail + form.peak * is_clipped, None) if t != detailed)
    return [
        (slice(y * _HEIGHT, (y + 1) * _HEIGHT), slice(x * _WIDTH, (x + 1) * _WIDTH))
        for y, x in (divmod(int(tile), across) for tile in (detailed, smooth))
    ]


def png(frame: Frame, region: Region) -> str:
    rows, columns = region
    channels = to_unit_rgb(frame, rows)[:, :: rows.step, columns]
    rgb = np.moveaxis(np.broadcast_to(channels, (3, *channels.shape[1:])), 0, 2)
    file = BytesIO()
    imsave(file, np.rint(rgb * 255).clip(0, 255).astype(np.uint8), format="png")
    return "data:image/png;base64," + b64encode(file.getvalue()).decode()
