"""Opening a job's source and sinks, and choosing how its frames are paced."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.hooks import Hooks
from streamfilt.engine.overload import Governor, ThreadSaver
from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.player import Player
from streamfilt.engine.runner import Discard
from streamfilt.engine.steering import Steering
from streamfilt.engine.timing import Observer
from streamfilt.engine.web.listener import Listener
from streamfilt.errors import UsageError
from streamfilt.interface import Filter, VideoInfo
from streamfilt.media import opening
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.reel import Reel
from streamfilt.media.files.source import FileSource
from streamfilt.media.live.pacer import PacedSink
from streamfilt.media.live.window import Window, check_display
from streamfilt.media.ports import Controls, Sink, Source, Warn
from streamfilt.media.urls import masked


@dataclass(frozen=True)
class Request:
    source: str
    output: str | None
    pipeline: Pipeline
    show: bool
    listener: Listener | None

    @property
    def is_only_shown(self) -> bool:
        return self.output is None and (self.show or self.listener is not None)

    @property
    def may_seek(self) -> bool:
        """Whether the page may decide what is played."""
        if self.listener is None or not self.is_only_shown:
            return False
        path, has_pace = opening.path_of(self.source), {"realtime", "live"} & self.pipeline.flags
        is_file = path is not None and not path.is_fifo() and not path.is_char_device()
        return is_file and not has_pace


@dataclass
class Parts:
    source: Source
    steering: Steering
    video: StreamParams
    """What the chain gives."""
    shaping: Filter | None
    sinks: list[Sink]
    observers: list[Observer]
    player: Player | None = None


def assemble(
    request: Request, chain: FrameChain, controls: Controls, hooks: Hooks, undo: ExitStack
) -> Parts:
    """With the chain prepared. `undo` gets what takes it all apart again."""
    if request.show:
        check_display()
    source = _open_source(request, chain, controls, hooks.warn)
    undo.callback(source.close)
    if source.live and chain.looks_ahead:
        chain = _without_delay(chain, request.pipeline, hooks.warn)
    output = request.pipeline.output
    is_compared = request.show or request.listener or hooks.taps or output.side_by_side
    if source.live and not (is_compared or opening.keeps_full_colour(request.output, output)):
        chain = chain.with_less_colour()
    # A pipeline file's settings pass in silence: one file serves many kinds of job.
    for line in opening.unused_flags(
        request.source, source, request.output, request.pipeline.flags
    ):
        hooks.warn(line)
    given = opening.params_of(source)
    video = StreamParams.of_info(chain.output_for(given))
    may_seek = request.may_seek and isinstance(source, FileSource)
    sinks: list[Sink] = []

    def add(sink: Sink) -> None:
        undo.callback(sink.abort)
        is_unpaced = request.is_only_shown and not (source.live or may_seek or sinks)
        is_paced_here = is_unpaced and "realtime" not in request.pipeline.flags
        sinks.append(PacedSink(sink, controls) if is_paced_here else sink)

    controls.tuning = chain.tuning
    if request.output is not None:
        add(opening.open_sink(request.output, source, output, hooks.warn, video))
    if request.show:
        add(Window(f"streamfilt: {masked(request.source)}", video, controls))
    for news in filter(None, [source.description, *(sink.description for sink in sinks)]):
        hooks.tell(news)
    chain.prepare(given, hooks.on_compile)
    steering = Steering(chain, controls, given)
    compares = request.listener or any(sink.compares for sink in (*sinks, *hooks.taps))
    shaping = shaping_for(chain, given) if compares else None
    parts = Parts(source, steering, video, shaping, sinks, [steering.count_drops])
    if source.live:
        parts.observers.append(Governor(steering, hooks.warn))
        if request.pipeline.threads is None:
            parts.observers.append(ThreadSaver(steering))
    elif may_seek and isinstance(source, FileSource):
        name, settings = str(opening.path_of(request.source)), request.pipeline.source
        parts.player = Player(Reel(name, source, settings, cache(hooks.warn)), steering, shaping)
    if request.listener:
        add(_serve(request, request.listener, parts, hooks.warn))
        hooks.on_serve(request.listener.invitation)
    parts.sinks = parts.sinks or [Discard()]
    return parts


def shaping_for(chain: FrameChain, given: VideoInfo) -> Filter | None:
    """Prepared, for an output that shows frames before and after."""
    if shaping := chain.shaping():
        shaping.prepare(given)
    return shaping


def _open_source(request: Request, chain: FrameChain, controls: Controls, warn: Warn) -> Source:
    """A file plays in real time when someone watches it and nothing stores it."""
    settings = request.pipeline.source
    is_paced = request.is_only_shown and not chain.looks_ahead
    is_watched = is_paced if request.output is None else opening.is_watched(request.output)
    if request.may_seek:
        settings = replace(settings, realtime=False, live=None)
    elif is_watched and "realtime" not in request.pipeline.flags:
        settings = replace(settings, realtime=True)
    pausable = controls if is_paced else None
    return opening.open_source(request.source, settings, warn, pausable, controls.stop)


def _without_delay(chain: FrameChain, pipeline: Pipeline, warn: Warn) -> FrameChain:
    """A shipped pipeline serves any source. A chain that the user wrote is not changed."""
    fault = f"{chain.looks_ahead} looks ahead, and a live source cannot wait for it"
    live, remedy = chain.rewritten(chain.without_delay), chain.remedy_for_delay
    if not pipeline.ready_made or "filters" in pipeline.flags:
        raise UsageError(f"{fault}: use {remedy}, or record first and clean the file")
    warn(f"{fault}, so '{pipeline.ready_made}' runs with {remedy}")
    return live


def _serve(request: Request, listener: Listener, parts: Parts, warn: Warn) -> Sink:
    from streamfilt.engine.web.desk import Desk
    from streamfilt.engine.web.export import Export
    from streamfilt.engine.web.server import WebSink

    job = Export(request.source, request.output, parts.source, request.pipeline)
    desk = Desk(job, parts.steering, parts.video, parts.player, warn)
    parts.observers.append(desk.observe)
    return WebSink(listener, desk)
