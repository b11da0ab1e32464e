"""The page of `inspect --report`: each finding as a part of a frame, before and after."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.inspection.advice import advice
from streamfilt.engine.inspection.evidence import change_between, in_cells, luma_of
from streamfilt.engine.inspection.findings import Finding, Inspection
from streamfilt.engine.inspection.scanning import scan
from streamfilt.engine.inspection.survey import LENGTH, as_scanned
from streamfilt.engine.pipeline import Pipeline
from streamfilt.frame import Frame, Plane
from streamfilt.measure.report.content import Example, Page
from streamfilt.measure.report.crops import Region, png
from streamfilt.measure.report.tables import count_of
from streamfilt.media.files.read.sampling import Sampler

_WIDTH, _HEIGHT = 240, 160
_WHOLE = ("borders", "dark", "flicker", "repeats")
"""These kinds of finding are shown on the whole picture."""
_MOST_COLUMNS = 720


def findings_page(found: Sequence[Inspection], pipeline: Pipeline) -> Page:
    sections = []
    for inspection in found:
        examples = [_example(inspection, finding, pipeline) for finding in inspection.findings]
        sections.append((inspection.path, advice(inspection, vars(pipeline.source)), examples))
    conditions = "Each pair shows the frame, and the part of it, where a finding is plainest."
    return Page(f"Inspection of {count_of(len(found), 'file')}", conditions, examples=sections)


def _example(found: Inspection, finding: Finding, pipeline: Pipeline) -> Example:
    with closing(Sampler(found.path, pipeline.source)) as sampler:
        frames = sampler.stretch_at(finding.times[0] if finding.times else None, LENGTH)
        given = sampler.params
    frames = as_scanned(frames, scan(frames))
    if not finding.filter:
        pairs, names = list(pairwise(frames)), ("a frame", "the next frame")
    else:
        # Decimation drops frames, so the inputs and outputs would no longer pair up.
        chain = FrameChain(finding.filter.removesuffix(",decimate"), pipeline.threads)
        chain.prepare(replace(given, format=frames[0].format, field_order=frames[0].field_order))
        results = {frame.index: frame for frame in reversed(list(chain.stream(frames)))}
        pairs = [(frame, results[frame.index]) for frame in frames if frame.index in results]
        names = "before", f"after {finding.filter}"
    if finding.kind == "borders":
        pair = max(pairs, key=lambda pair: float(luma_of(pair[0]).mean()))
    else:
        choose = max if finding.filter else min
        pair = choose(pairs, key=lambda pair: float(_squared_change(*pair).mean()))
    thinned = slice(None, None, -(-pair[0].format.width // _MOST_COLUMNS))
    region = (thinned, thinned) if finding.kind in _WHOLE else _most_changed(*pair)
    pictures = [(name, png(frame, region)) for name, frame in zip(names, pair, strict=True)]
    return Example(str(finding), pictures)


def _squared_change(before: Frame, after: Frame) -> Plane:
    return np.square(change_between(before, after), dtype=np.float32)


def _most_changed(before: Frame, after: Frame) -> Region:
    height, width = before.format.shapes[0]
    change = _squared_change(before, after)
    cells = in_cells(change, (2 * height // _HEIGHT + 1, 2 * width // _WIDTH + 1))
    y, x = np.unravel_index(cells.sum((1, 3)).argmax(), cells.shape[::2])
    top = int(np.clip((y + 0.5) * cells.shape[1] - _HEIGHT / 2, 0, max(height - _HEIGHT, 0)))
    left = int(np.clip((x + 0.5) * cells.shape[3] - _WIDTH / 2, 0, max(width - _WIDTH, 0)))
    return slice(top, top + _HEIGHT), slice(left, left + _WIDTH)
