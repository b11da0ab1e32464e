"""What a report says beyond its timings: what was found, and what became of the file's size."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.inspection.findings import Finding
from streamfilt.engine.inspection.hints import as_notes
from streamfilt.engine.inspection.kinds import KINDS
from streamfilt.engine.pipeline import Pipeline
from streamfilt.engine.report import Report
from streamfilt.filters import DEFAULT_CHAIN
from streamfilt.interface import VideoInfo
from streamfilt.media.encode.containers import CONTAINERS

Confirm = Callable[[], list[Finding]]
"""Looks at the source again, and gives the damage that the chain has left."""

_GROWTH = 1.5
_LEAST_GROWTH = 100_000
"""Bytes. In a tiny file the headers alone can make up the difference."""


def with_findings(
    report: Report, text: str, chain: FrameChain, video: VideoInfo, confirm: Confirm | None = None
) -> Report:
    notes, measures = chain.notes(), chain.measures()
    noises = (Finding(kind, measures.get(kind, 0)) for kind in ("grain", "impulses"))
    findings = [finding for finding in noises if finding.amount >= KINDS[finding.kind].grades[0]]
    if not confirm:
        notes += as_notes(chain.hints)
    elif chain.hints and (damage := confirm()):
        notes += [f"saw {finding.kind}: try --restore" for finding in damage]
        findings += damage
    if video.format.interlaced:
        remedy = f"use -f deinterlace,{text}" if text == DEFAULT_CHAIN else "add -f deinterlace"
        notes.append(f"the video is interlaced: to deinterlace it, {remedy}")
    return replace(report, chain=text, notes=notes, findings=findings)


def with_sizes(
    report: Report, source: Path | None, output: Path | None, pipeline: Pipeline
) -> Report:
    if not (
        pipeline.source.is_whole and source and output and source.is_file() and output.is_file()
    ):
        return report
    before, after = source.stat().st_size, output.stat().st_size
    note = f"the input has {in_words(before)}, and the output {in_words(after)}"
    if has_grown(before, after):
        note += (
            f", which is {after / before:.1f} times as much: {remedy_for_growth(output, pipeline)}"
        )
    return replace(report, sizes=note, input_bytes=before, output_bytes=after)


def has_grown(before: int, after: int) -> bool:
    return after > max(_GROWTH * before, before + _LEAST_GROWTH)


def remedy_for_growth(output: Path, pipeline: Pipeline) -> str:
    container, settings = CONTAINERS.get(output.suffix.lower()), pipeline.output
    if settings.lossless:
        return "leave out --lossless for a smaller file"
    if not container:
        return "a .jpg is smaller"
    if container.video[0] in ("y4m", "ffv1", "gif", "apng"):
        return "an .mp4 or .mkv is smaller"
    if settings.bitrate:
        return "a lower --bitrate makes it smaller"
    return f"--crf {max((settings.crf or 0) + 6, 28):g} or a --bitrate makes it smaller"


def in_words(size: int) -> str:
    power = min((len(str(size)) - 1) // 3, 4)
    return f"{size / 1000**power:.{int(power > 0)}f} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"
