"""A job with the chain that the page chose, as a command line and as a pipeline file."""

import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from streamfilt.engine.commands import command_line
from streamfilt.engine.filtering.parsing import SHARING_REMEDY, check_shareable, separated
from streamfilt.engine.pipeline import Pipeline, pipeline_text
from streamfilt.errors import UsageError
from streamfilt.media import opening
from streamfilt.media.encode.containers import CONTAINERS, IMAGES
from streamfilt.media.ports import Source
from streamfilt.media.settings import OPTIONS
from streamfilt.media.urls import masked, redact


@dataclass(frozen=True)
class Export:
    source_name: str
    output_name: str | None
    source: Source
    pipeline: Pipeline

    def pipeline_file(self, chain: str) -> str:
        try:
            check_shareable(chain)
        except UsageError as error:
            cause = str(error).removesuffix(SHARING_REMEDY)
            raise UsageError(f"{cause}keep the command line instead") from None
        return pipeline_text(replace(self.pipeline, filters=chain, description=""))

    def command(self, chain: str, is_windows: bool = os.name == "nt") -> str:
        """Secrets are masked. A file that is only shown gets an output beside it."""
        output, path = self.output_name, opening.path_of(self.source_name)
        if output is None and path and not self.source.live:
            output = _beside(path, self.source.info.frames == 1)
        names = [masked(name) for name in (self.source_name, output) if name]
        filters = [word for part in separated(redact(chain)) for word in ("-f", part)]
        return command_line(names, [*filters, *self._flags(output)], is_windows)

    def _flags(self, output: str | None) -> list[str]:
        pipeline, words = self.pipeline, []
        settings = {"threads": pipeline.threads} | asdict(pipeline.source)
        # One flag sets what a pipeline file may give to the source or to the output alone.
        for key, value in asdict(pipeline.output).items():
            settings[key] = settings.get(key) or value
        for key, value in settings.items():
            is_unused = any(opening.unused_flags(self.source_name, self.source, output, [key]))
            flag = key.replace("_", "-")
            if value is None or is_unused or key == "overwrite":
                continue
            if isinstance(value, bool):
                is_chosen = OPTIONS[key].is_three_way or (
                    key == "realtime" and key in pipeline.flags
                )
                words += [f"--{flag}"] if value else [f"--no-{flag}"] * is_chosen
            else:
                words += [f"--{flag}", _plain(value) if isinstance(value, float) else str(value)]
        return words


def _beside(source: Path, is_still: bool) -> str:
    """A name for the output, in a writable format, and beside the source if that is possible."""
    suffix = source.suffix
    if suffix.lower() not in CONTAINERS | IMAGES:
        suffix = ".png" if is_still else ".mkv"
    is_stream = source.is_fifo() or source.is_char_device()
    is_writable = not is_stream and os.access(source.parent, os.W_OK)
    return str((source.parent if is_writable else Path()) / f"{source.stem}-clean{suffix}")


def _plain(number: float) -> str:
    return f"{number:.9f}".rstrip("0").rstrip(".")
