"""Rows at the top of a capture that carry captions, a timecode or teletext.

Their bits are white dashes on one line that change with each frame, just like dropouts. But they
come in the same row every time.
"""

from collections.abc import Sequence

import numpy as np

from streamfilt.filters.repair.spots.repairs import Repairs
from streamfilt.filters.repair.spots.view import View
from streamfilt.frame import Plane

_CELL_ROWS = 16
"""A capture with the whole blanking interval has up to 32 rows above the picture."""
_CONTRAST = 20
"""The least deviation along such a row, in steps. A one is about 110 above a zero."""
_BLACK, _BLACK_SHARE = 36, 0.2
"""Zeros are sent as black, so at least this share of the row lies below this level."""


def _stands_out(view: View, cell_rows: int) -> Plane:
    """Rows with a strong pattern that the picture below them lacks."""
    luma = view.luma[0][: 2 * cell_rows + 2, ::4].astype(np.float32)
    # Both fields may carry data, so the row to compare with lies two further down.
    contrast, unlike = luma[:-2].std(1), (luma[:-2] - luma[2:]).std(1)
    is_data = (
        (contrast > _CONTRAST)
        & (unlike > 0.9 * contrast)
        & ((luma[:-2] < _BLACK).mean(1) > _BLACK_SHARE)
    )
    return np.asarray(is_data.reshape(-1, 2).any(1))


def without_data_rows(repairs: Repairs, view: View, others: Sequence[View]) -> Repairs:
    cell_rows = min(_CELL_ROWS, len(view.colour) // 8)
    if not others or not (repairs.rows < cell_rows).any():
        return repairs
    is_data = np.all([_stands_out(frame, cell_rows) for frame in (view, *others)], 0)
    return repairs.chosen(~np.isin(repairs.rows, np.flatnonzero(is_data)))
