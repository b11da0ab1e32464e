"""An inspection's advice, as commands to copy and as a pipeline file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamfilt.engine.commands import command_line
from streamfilt.engine.inspection.findings import Inspection
from streamfilt.engine.inspection.kinds import KINDS
from streamfilt.engine.pipeline import Pipeline, pipeline_text
from streamfilt.media.encode.containers import CONTAINERS, IMAGES
from streamfilt.media.settings import SourceSettings

RESHAPING = ("interlaced", "telecine", "borders")
"""The kinds that only `--share` mends, since that changes the rate or the size."""


def advice(found: Inspection, flags: Mapping[str, Any]) -> list[str]:
    """`flags` are those of the inspection. The commands keep the ones that say how to read it."""
    source, kinds = Path(found.path), {finding.kind for finding in found.findings}
    suffix = source.suffix if source.suffix.lower() in CONTAINERS | IMAGES else ".mkv"
    kept = [
        word
        for k in ("stream", "fields")
        if flags.get(k) is not None
        for word in (f"--{k}", str(flags[k]))
    ]

    def command(suffix: str, *words: str) -> str:
        output = source.with_name(f"{source.stem}-restored{suffix}")
        return command_line([found.path, str(output)], [*words, *kept])

    lines = ["nothing was found to mend"] * (not kinds)
    lines += [f"the chain that it needs: {found.chain}"] * bool(kinds)
    lines += [f"to restore it: {command(suffix, '--restore')}"] * bool(kinds)
    if suffix.lower() not in IMAGES and kinds:
        aim = "to play anywhere" + ", without the combing or the bars" * bool(kinds & {*RESHAPING})
        lines.append(f"{aim}: {command('.mp4', '--restore', '--share')}")
    if "dark" in kinds:
        chain = f"{found.chain},{KINDS['dark'].remedy}"
        lines.append(f"to lift the shadows too: {command(suffix, '-f', chain)}")
    return lines


def as_pipeline_text(found: Inspection) -> str:
    kinds = ", ".join(finding.kind for finding in found.findings) or "nothing"
    pipeline = Pipeline(found.chain, source=SourceSettings(fields=found.fields))
    return pipeline_text(pipeline, f"streamfilt inspect found {kinds} in {Path(found.path).name}.")
