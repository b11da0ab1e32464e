"""Opening a job's source and sinks, and choosing how its frames are paced."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Literal

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.hooks import Hooks
from streamfilt.engine.offline import shaping_for
from streamfilt.engine.overload import OverloadGuard, ThreadSaver
from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.player import Player
from streamfilt.engine.runner import Discard
from streamfilt.engine.switcher import ChainSwitcher
from streamfilt.engine.timing import Observer
from streamfilt.errors import UsageError
from streamfilt.interface import Filter
from streamfilt.media import opening
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.read.seeking import SeekableFile
from streamfilt.media.files.read.source import FileSource
from streamfilt.media.live.pacer import PacedSink
from streamfilt.media.live.sinks.window import WindowSink, check_display
from streamfilt.media.ports import Controls, Sink, Source, Warn
from streamfilt.media.urls import masked

if TYPE_CHECKING:
    from streamfilt.web.server import Server


@dataclass(frozen=True)
class Request:
    source: str
    output: str | None
    pipeline: Pipeline
    show: bool
    server: "Server | None"

    @property
    def is_only_shown(self) -> bool:
        return self.output is None and (self.show or self.server is not None)

    def pacer_for(self, chain: FrameChain) -> Literal["player", "source", "sink"] | None:
        """Who plays a file in real time. That is done when someone watches and nothing stores it.

        The page's player can also pause and seek. A chain that looks ahead is paced after it.
        """
        flags, path = self.pipeline.flags, opening.path_of(self.source)
        if "realtime" in flags:
            return None
        if not self.is_only_shown:
            return "source" if self.output and opening.is_watched(self.output) else None
        is_file = path is not None and not path.is_fifo() and not path.is_char_device()
        if self.server and is_file and "live" not in flags:
            return "player"
        return "sink" if chain.looks_ahead else "source"


@dataclass
class JobParts:
    source: Source
    switcher: ChainSwitcher
    video: StreamParams
    """What the chain gives."""
    shaping: Filter | None
    sinks: list[Sink]
    observers: list[Observer]
    player: Player | None = None


def assemble(
    request: Request, chain: FrameChain, controls: Controls, hooks: Hooks, undo: ExitStack
) -> JobParts:
    """With the chain prepared. `undo` gets what takes it all apart again."""
    if request.show:
        check_display()
    pacer, settings = request.pacer_for(chain), request.pipeline.source
    if pacer == "player":
        settings = replace(settings, realtime=False, live=None)
    elif pacer == "source":
        settings = replace(settings, realtime=True)
    pausable = controls if request.is_only_shown and not chain.looks_ahead else None
    if request.server and settings.wait:
        hooks.on_serve(request.server.listener.invitation)
    source = opening.open_source(request.source, settings, hooks.warn, pausable, controls.stop)
    undo.callback(source.close)
    if source.live and chain.looks_ahead:
        chain = _without_delay(chain, request.pipeline, hooks.warn)
    output = request.pipeline.output
    is_compared = request.show or request.server or hooks.taps or output.side_by_side
    if source.live and not (is_compared or opening.keeps_full_colour(request.output, output)):
        chain = chain.with_less_colour()
    # A pipeline file's settings pass in silence: one file serves many kinds of job.
    for line in opening.unused_flags(
        request.source, source, request.output, request.pipeline.flags
    ):
        hooks.warn(line)
    given = replace(opening.params_of(source), is_live=source.live)
    video = StreamParams.of_info(chain.output_for(given))
    sinks: list[Sink] = []

    def add(sink: Sink) -> None:
        undo.callback(sink.abort)
        is_paced_here = pacer == "sink" and not (source.live or sinks)
        sinks.append(PacedSink(sink, controls) if is_paced_here else sink)

    controls.tuning = chain.tuning
    if request.output is not None:
        add(opening.open_sink(request.output, source, output, hooks.warn, video))
    if request.show:
        add(WindowSink(f"streamfilt: {masked(request.source)}", video, controls))
    for news in filter(None, [source.description, *(sink.description for sink in sinks)]):
        hooks.tell(news)
    chain.prepare(given, hooks.on_compile)
    switcher = ChainSwitcher(chain, controls, given)
    compares = request.server or any(sink.compares for sink in (*sinks, *hooks.taps))
    shaping = shaping_for(chain, given) if compares else None
    parts = JobParts(source, switcher, video, shaping, sinks, [switcher.count_drops])
    if source.live:
        parts.observers.append(OverloadGuard(switcher, hooks.warn))
        if request.pipeline.threads is None:
            parts.observers.append(ThreadSaver(switcher))
    elif pacer == "player" and isinstance(source, FileSource):
        name, settings = str(opening.path_of(request.source)), request.pipeline.source
        file = SeekableFile(name, source, settings, cache(hooks.warn))
        parts.player = Player(file, switcher, shaping)
    if request.server:
        add(_serve(request, request.server, parts, hooks.warn))
        if not settings.wait:
            hooks.on_serve(request.server.listener.invitation)
    parts.sinks = parts.sinks or [Discard()]
    return parts


def _without_delay(chain: FrameChain, pipeline: Pipeline, warn: Warn) -> FrameChain:
    """A shipped pipeline serves any source. A chain that the user wrote is not changed."""
    fault = f"{chain.looks_ahead} looks ahead, and a live source cannot wait for it"
    live, remedy = chain.rewritten(chain.without_delay), chain.remedy_for_delay
    if not pipeline.ready_made or "filters" in pipeline.flags:
        raise UsageError(f"{fault}: use {remedy}, or record first and clean the file")
    warn(f"{fault}, so '{pipeline.ready_made}' runs with {remedy}")
    return live


def _serve(request: Request, server: "Server", parts: JobParts, warn: Warn) -> Sink:
    from streamfilt.web.export import Export
    from streamfilt.web.state import PageState

    job = Export(request.source, request.output, parts.source, request.pipeline)
    page = PageState(job, parts.switcher, parts.video, parts.player, warn)
    parts.observers.append(page.observe)
    return server.show(page)
