"""How a stretch's frames and fields lie in time: interlacing, pulldown and repeated frames."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np

from streamfilt.engine.inspection.evidence import in_cells, luma_of
from streamfilt.filters.motion.cadence import MOST_REPEATS
from streamfilt.filters.motion.combing import look, sampled
from streamfilt.frame import FieldOrder, Frame, Plane

_FEWEST = 3
"""So many frames must show combing, or repeat others, for that to count."""
_COMBED = 0.3
"""The share of the frames with motion that show combing. Slow motion often does not."""
_PLAIN_ORDER = 0.3
"""A `Look.order` that overrules the order which the file states."""
_CYCLE = 5
"""Pulldown repeats a top field and a bottom one in every so many frames."""
_GRID = (60, 80)
_REPEAT, _MOTION = 0.15, 1.5
"""A repeat changes by less than this share of the energy of the steps round it, which must be
above so many squared steps."""
_BLEND = 0.12
"""A blend differs from a mix of its neighbours by less than this share of the usual frame's
misfit."""


class Scan(NamedTuple):
    amounts: dict[str, float]
    order: FieldOrder | None
    """The order of the fields, if they were taken at different times."""
    is_progressive: bool
    """The frames plainly are. A still picture has no order, and is not progressive either."""


def scan(frames: Sequence[Frame]) -> Scan:
    form = frames[0].format
    rows = (sampled(luma_of(frame), form.bits) for frame in frames)
    looks = list(filter(None, (look(now, before) for before, now in pairwise(rows))))
    combed = [seen for seen in looks if seen.is_combed]
    is_progressive = sum(seen.is_progressive for seen in looks) >= max(_FEWEST, len(looks) / 2)
    fields = np.array(
        [[_thumbnail(frame, k) for frame in frames] for k in range(min(form.height, 2))]
    )
    if form.may_be_combed and combed and (order := _pulldown(fields)):
        return Scan({"telecine": 1 / _CYCLE}, order, False)
    amounts = {"repeats": share} if (share := _repeated_share(fields[0])) else {}
    if form.may_be_combed and len(combed) >= max(_FEWEST, _COMBED * len(looks)):
        lean = fmean(seen.order for seen in combed)
        stated = frames[0].field_order if abs(lean) < _PLAIN_ORDER else None
        order = stated or ("tff" if lean >= 0 else "bff")
        return Scan(amounts | {"interlaced": len(combed) / len(looks)}, order, False)
    return Scan(amounts, None, is_progressive)


def _thumbnail(frame: Frame, parity: int) -> Plane:
    """One field's thumbnail, in 8-bit steps. Grain averages out in it."""
    field = luma_of(frame)[parity::2][: frame.format.height // 2 or 1]
    cells = in_cells(field, _GRID)
    means = cells.sum(1, np.float32).sum(2) / (cells.shape[1] * cells.shape[3])
    return np.asarray(means.ravel() / frame.format.level)


def _pulldown(fields: Plane) -> FieldOrder | None:
    """The field that comes first repeats two frames before the other one does."""
    steps = np.square(np.diff(fields, axis=1)).mean(2)
    if steps.shape[1] < 2 * _CYCLE:
        return None
    phases = []
    for field_steps in steps:
        usual = np.array([np.median(field_steps[k::_CYCLE]) for k in range(_CYCLE)])
        least, second, *_ = np.sort(usual)
        if least >= 3 * _REPEAT * second:
            return None
        phases.append(int(usual.argmin()))
    orders: dict[int, FieldOrder] = {2: "tff", 3: "bff"}
    return orders.get((phases[-1] - phases[0]) % _CYCLE)


def _repeated_share(pictures: Plane) -> float:
    """Only a frame amid motion can show that it is a repeat."""
    changes = np.diff(pictures, axis=0)
    steps, count = np.square(changes).mean(1), 0
    for k in range(1, len(steps) - 1):
        before, after = steps[max(k - MOST_REPEATS, 0) : k], steps[k + 1 : k + 1 + MOST_REPEATS]
        around = min(before.max(), after.max())
        count += bool(around > _MOTION and steps[k] < _REPEAT * around)
    # A blend lies on the line between its neighbours, so its two steps point the same way.
    products = (changes[1:] * changes[:-1]).mean(1)
    misfits = 1 - products**2 / (steps[1:] * steps[:-1] + 1e-6) * (products > 0)
    misfits = misfits[np.minimum(steps[1:], steps[:-1]) > _MOTION]
    if len(misfits) >= 2 * _FEWEST:
        count += int(np.sum(misfits < _BLEND * np.quantile(misfits, 0.75)))
    return count / len(pictures) if count >= _FEWEST else 0
