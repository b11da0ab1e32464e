"""A job that nobody watches, as a worker runs it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack

from streamfilt.engine.closing import Confirm, with_findings
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.report import Report
from streamfilt.engine.runner import run_stream
from streamfilt.engine.timing import Observer
from streamfilt.interface import Filter, VideoInfo
from streamfilt.media.files.pieces.stretch import Stretch
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.ports import Sink


def run_file(
    source: FileSource | Stretch,
    pipeline: Pipeline,
    open_sink: Callable[[VideoInfo], Sink],
    observers: Sequence[Observer],
    confirm: Confirm | None = None,
) -> Report:
    """It closes the source."""
    with ExitStack() as undo:
        undo.callback(source.close)
        chain = pipeline.new_chain()
        video = chain.output_for(source.params)
        undo.callback((sink := open_sink(video)).abort)
        chain.prepare(source.params)
        shaping = shaping_for(chain, source.params) if sink.compares else None
        undo.pop_all()
    report = run_stream(source, chain, [sink], observers, shaping=shaping)
    return with_findings(report, chain.text, chain, video, confirm)


def shaping_for(chain: FrameChain, given: VideoInfo) -> Filter | None:
    """Prepared, for an output that shows frames before and after."""
    if shaping := chain.shaping():
        shaping.prepare(given)
    return shaping
