"""Opening a job's source and sinks, and choosing how its frames are paced."""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache

from streamfilt.engine.hooks import Hooks
from streamfilt.engine.overload import Governor
from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.player import Player
from streamfilt.engine.runner import Discard
from streamfilt.engine.steering import Steering
from streamfilt.engine.timing import Observer
from streamfilt.engine.web.listener import Listener
from streamfilt.errors import UsageError
from streamfilt.filters.chain import FrameChain
from streamfilt.media import opening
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
    sinks: list[Sink] = field(default_factory=list)
    observers: list[Observer] = field(default_factory=list)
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
    # A pipeline file's settings pass in silence: one file serves many kinds of job.
    for line in opening.unused_flags(
        request.source, source, request.output, request.pipeline.flags
    ):
        hooks.warn(line)
    steering = Steering(chain, controls)
    parts = Parts(source, steering, observers=[steering.count_drops])
    if source.live:
        parts.observers.append(Governor(steering, source.info, hooks.warn))
    elif request.may_seek and isinstance(source, FileSource):
        name, settings = str(opening.path_of(request.source)), request.pipeline.source
        reel = Reel(name, source, settings, cache(hooks.warn))
        parts.player = Player(reel, steering)

    def add(sink: Sink) -> None:
        undo.callback(sink.abort)
        is_unpaced = request.is_only_shown and not (source.live or parts.player or parts.sinks)
        is_paced_here = is_unpaced and "realtime" not in request.pipeline.flags
        parts.sinks.append(PacedSink(sink, controls) if is_paced_here else sink)

    if request.output is not None:
        add(opening.open_sink(request.output, source, request.pipeline.output, hooks.warn))
    if request.show:
        add(Window(f"streamfilt: {masked(request.source)}", opening.params_of(source), controls))
    for news in filter(None, [source.description, *(sink.description for sink in parts.sinks)]):
        hooks.tell(news)
    chain.prepare(source.info.format, hooks.on_compile)
    if request.listener:
        add(_serve(request, request.listener, parts, hooks.warn))
        hooks.on_serve(request.listener.invitation)
    parts.sinks = parts.sinks or [Discard()]
    return parts


def _open_source(request: Request, chain: FrameChain, controls: Controls, warn: Warn) -> Source:
    """A file plays in real time when someone watches it and nothing stores it."""
    settings = request.pipeline.source
    is_paced = request.is_only_shown and not chain.looks_ahead
    is_watched = is_paced if request.output is None else opening.is_watched(request.output)
    if request.may_seek:
        settings = replace(settings, realtime=False, live=None)
    elif is_watched and "realtime" not in request.pipeline.flags:
        settings = replace(settings, realtime=True)
    return opening.open_source(request.source, settings, warn, controls if is_paced else None)


def _without_delay(chain: FrameChain, pipeline: Pipeline, warn: Warn) -> FrameChain:
    """A shipped pipeline serves any source. A chain that the user wrote is not changed."""
    fault = f"{chain.looks_ahead} looks ahead, and a live source cannot wait for it"
    if not pipeline.ready_made or "filters" in pipeline.flags:
        raise UsageError(f"{fault}: use effort=normal, or record first and clean the file")
    warn(f"{fault}, so '{pipeline.ready_made}' runs with effort=normal")
    return FrameChain(chain.text.replace(":effort=best", ""), chain.threads)


def _serve(request: Request, listener: Listener, parts: Parts, warn: Warn) -> Sink:
    from streamfilt.engine.web.desk import Desk
    from streamfilt.engine.web.export import Export
    from streamfilt.engine.web.server import WebSink

    job = Export(request.source, request.output, parts.source, request.pipeline)
    desk = Desk(job, parts.steering, parts.player, warn)
    parts.observers.append(desk.observe)
    return WebSink(listener, desk)
