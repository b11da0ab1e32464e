"""From the name that a user typed to an open source or sink."""

from streamfilt.media.ports import Sink, Source, Warn
from streamfilt.media.settings import OutputSettings, SourceSettings


def open_source(name: str, settings: SourceSettings, warn: Warn) -> Source:
    from streamfilt.media.files.source import FileSource

    return FileSource(name, settings, warn)


def open_sink(name: str, source: Source, settings: OutputSettings, warn: Warn) -> Sink:
    from streamfilt.media.files.sink import open_file_sink

    return open_file_sink(name, source, settings, warn)
