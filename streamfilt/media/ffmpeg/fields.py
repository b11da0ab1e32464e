"""Finding out by trial what a graph of filters does to the two fields of a frame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from streamfilt.frame import Frame

_LEVELS = ((0.35, 0.35), (0.65, 0.65), (0.65, 0.35))
"""The brightness of the first and the second field in each trial frame, from 0 to 1."""
_KEPT = 0.7
"""Fields count as unmixed if this share of the difference between them is left."""


def marked(grey: Frame) -> Iterator[Frame]:
    """A dark frame, a bright one, and one whose first field is bright and whose second is dark."""
    first = int(grey.field_order == "bff")
    for levels in _LEVELS:
        planes = tuple(plane.copy() for plane in grey.planes)
        for plane in planes[: grey.format.channels]:
            plane[first::2], plane[1 - first :: 2] = (x * grey.format.peak for x in levels)
        yield replace(grey, planes=planes)


def what_became_of(
    results: Sequence[Frame],
) -> Literal["kept", "swapped", "colour swapped", "mixed"]:
    """What happened to the fields, judged by the results of the `marked` frames."""
    both = results[-1]
    if not both.field_order:
        return "kept"
    first, shares = int(both.field_order == "bff"), []
    for low, high, striped in zip(*(frame.planes[:2] for frame in results), strict=True):
        low, high, striped = (
            plane[: len(plane) & -2, :: 1 + plane.shape[1] // 64] * 1.0
            for plane in (low, high, striped)
        )
        span = (high - low)[::2]
        if (energy := np.square(span).sum()) > span.size:
            shares.append(((striped[first::2] - striped[1 - first :: 2]) * span).sum() / energy)
    if not shares or abs(shares[0]) < _KEPT:
        return "mixed" if shares else "kept"
    if shares[0] * shares[-1] < -(_KEPT**2):
        return "colour swapped"
    return "swapped" if shares[0] < 0 else "kept"
