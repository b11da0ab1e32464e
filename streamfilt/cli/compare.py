"""`streamfilt compare`: score a clip against the clean one."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamfilt.cli import options as opt
from streamfilt.cli.console import FrameProgress, warn

if TYPE_CHECKING:
    from streamfilt.measure.metrics.clips import FrameScores

_NOISY = "What the filter was given: adds noise reduction, spoiled pixels, precision and recall."
_FORMS = {
    **dict.fromkeys(("psnr", "snr", "noise_reduction"), (".2f", "dB")),
    **dict.fromkeys(("spoiled", "precision", "recall"), (".2%", "")),
    "ssim": (".4f", ""),
}


@opt.with_settings(["start", "duration", "frames"])
def command(
    clean: Annotated[str, typer.Argument(metavar="CLEAN", help="The reference video or image.")],
    test: Annotated[str, typer.Argument(metavar="TEST", help="The one to score.")],
    noisy: Annotated[str | None, opt.option("--noisy", "FILE", opt.MEASURING, _NOISY)] = None,
    as_json: Annotated[bool, opt.option("--json", None, opt.ENCODING, "Print JSON.")] = False,
    csv: Annotated[
        Path | None, opt.option("--csv", "FILE.csv", opt.ENCODING, "Write each frame's scores.")
    ] = None,
    overwrite: opt.Overwrite = False,
    **flags: Any,
) -> None:
    """Score a video or an image against the clean one: PSNR, SSIM and more."""
    from streamfilt.cli.tables import print_tables
    from streamfilt.engine.sidefiles import check_side_file, write_text
    from streamfilt.measure.metrics.clips import compare_clips, open_clips
    from streamfilt.measure.report.output import json_text
    from streamfilt.measure.report.tables import Table, count_of, number
    from streamfilt.media.settings import SourceSettings

    names = [clean, test] if noisy is None else [clean, test, noisy]
    settings = SourceSettings(**flags)
    if csv:
        check_side_file(csv, names, overwrite)
    progress = FrameProgress()
    lines: list[str] = []

    def on_frame(frame: "FrameScores") -> None:
        progress.advance()
        if csv:
            lines.extend(frame.csv_lines())

    with ExitStack() as stack:
        clips = open_clips(names, settings, warn, stack)
        stack.enter_context(progress.shown(clips[0].info.frames))
        count, scores = compare_clips(names, clips, warn, on_frame)
    if as_json:
        print(json_text({"frames": count, **scores}))
    else:
        rows = []
        for name, value in scores.items():
            form, unit = _FORMS.get(name, (".6g", ""))
            rows.append([name, f"{number(value, form)} {unit}".strip()])
        print_tables(count_of(count, "frame"), [Table("metric", ["value"], rows)])
    if csv:
        write_text(csv, "\n".join(lines) + "\n")
