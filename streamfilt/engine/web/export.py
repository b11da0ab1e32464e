"""A job with the chain that the page chose, as a command line and as a pipeline file."""

import os
import re
import shlex
from dataclasses import asdict, dataclass, replace

from streamfilt.engine.filtering.steps import check_shareable, separated
from streamfilt.engine.pipeline import Pipeline, pipeline_text
from streamfilt.media import opening
from streamfilt.media.ports import Source
from streamfilt.media.urls import masked, redact


@dataclass(frozen=True)
class Export:
    source_name: str
    output_name: str | None
    source: Source
    pipeline: Pipeline

    def pipeline_file(self, chain: str) -> str:
        check_shareable(chain)
        return pipeline_text(replace(self.pipeline, filters=chain, description=""))

    def command(self, chain: str, is_windows: bool = os.name == "nt") -> str:
        """Secrets are stars. A file that is only shown gets an output beside it."""
        output, path = self.output_name, opening.path_of(self.source_name)
        if output is None and path and not self.source.live:
            output = str(path.with_stem(f"{path.stem}-clean"))
        names = [_not_a_flag(masked(name)) for name in (self.source_name, output) if name]
        filters = [word for part in separated(redact(chain)) for word in ("-f", part)]
        words = ["streamfilt", "run", *names, *filters, *self._flags(output)]
        return " ".join(map(_for_windows if is_windows else shlex.quote, words))

    def _flags(self, output: str | None) -> list[str]:
        own, words = self.pipeline, []
        settings = {"threads": own.threads} | asdict(own.source) | asdict(own.output)
        for key, value in settings.items():
            is_unused = any(opening.unused_flags(self.source_name, self.source, output, [key]))
            flag = key.replace("_", "-")
            if value is None or is_unused or key == "overwrite":
                continue
            if isinstance(value, bool):
                words += [f"--{flag}"] if value else ["--no-live"] * (key == "live")
            else:
                words += [f"--{flag}", f"{value:.10g}" if isinstance(value, float) else str(value)]
        return words


def _not_a_flag(name: str) -> str:
    return f"./{name}" if name.startswith("-") and name != "-" else name


def _for_windows(word: str) -> str:
    """For PowerShell, in whose single quotes nothing else is special."""
    if re.fullmatch(r"[\w./\\:-]+", word):
        return word
    return "'" + re.sub("(['\u2018-\u201b])", r"\1\1", word) + "'"
