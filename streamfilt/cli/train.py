"""`streamfilt train`: learn a filter's weights and save them as a pipeline."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamfilt.cli import options as opt
from streamfilt.cli.console import FrameProgress, say, say_compiling, warn
from streamfilt.errors import UsageError

if TYPE_CHECKING:
    from streamfilt.frame import Frame

_SWVF = "For swvf"
_DEFAULT_FRAMES, _DEFAULT_ESTIMATE = 100, "svmf"

Clips = Annotated[
    list[str],
    typer.Argument(
        metavar="[CLEAN] NOISY",
        help="One video or image without and with the noise. swvf can do without CLEAN.",
    ),
]
Output = Annotated[
    Path | None,
    opt.option("--output -o", "FILE.toml", opt.ENCODING, "The pipeline. Default: FILTER.toml."),
]
Method = Annotated[
    str | None, opt.option("--method", "NAME", _SWVF, "sigmoidal (the default) or linear.")
]
Kappa = Annotated[
    str | None, opt.option("--kappa", "N", _SWVF, "The angles' share, 0 to 1. Default: 0.5.")
]
Estimate = Annotated[
    str | None,
    opt.option(
        "--estimate",
        "CHAIN",
        _SWVF,
        f"Without CLEAN, the filters whose output stands in for it. Default: {_DEFAULT_ESTIMATE}.",
    ),
]
Frames = Annotated[
    int | None,
    opt.option("--frames", "N", opt.EXCERPT, f"Frames to learn from. Default: {_DEFAULT_FRAMES}."),
]


@opt.with_settings(["start"])
def command(
    name: Annotated[str, typer.Argument(metavar="FILTER", help="oslms or swvf.")],
    clips: Clips,
    output: Output = None,
    overwrite: opt.Overwrite = False,
    method: Method = None,
    kappa: Kappa = None,
    estimate: Estimate = None,
    frames: Frames = None,
    **flags: Any,
) -> None:
    """Learn the weights of oslms or swvf from your footage, and write them as a pipeline."""
    from streamfilt.engine.filtering.chain import FrameChain
    from streamfilt.engine.pipeline import Pipeline, pipeline_text
    from streamfilt.engine.sidefiles import check_side_file, write_text
    from streamfilt.interface import VideoInfo
    from streamfilt.measure.metrics.clips import in_step, open_clips
    from streamfilt.measure.report.tables import count_of
    from streamfilt.measure.train.fitting import Trainer
    from streamfilt.media.settings import SourceSettings

    trainer = Trainer(name, method, kappa)
    _check_clips(trainer.name, clips, estimate)
    stand_in = FrameChain(estimate or _DEFAULT_ESTIMATE) if len(clips) == 1 else None
    excerpt = SourceSettings(frames=_DEFAULT_FRAMES if frames is None else frames, **flags)
    output = output or Path(f"{trainer.name}.toml")
    check_side_file(output, clips, overwrite)
    progress = FrameProgress()

    def pairs(rows: Iterable[list["Frame"]]) -> Iterator[list["Frame"]]:
        for row in rows:
            if stand_in:
                stand_in.prepare(VideoInfo(row[0].format), say_compiling)
            yield [stand_in.process(row[0]), row[0]] if stand_in else row
            progress.advance()

    with ExitStack() as stack:
        opened = open_clips(clips, excerpt, warn, stack)
        stack.enter_context(progress.shown(opened[0].info.frames))
        result = trainer.train(pairs(in_step(clips, opened, warn)))
    truth = f"the output of {stand_in.text}" if stand_in else "the clean clip"
    learned = f"learned from {count_of(result.frames, 'frame')} against {truth}"
    pipeline = Pipeline(result.chain, description=f"{trainer.name}, {learned}")
    write_text(output, pipeline_text(pipeline, "Written by `streamfilt train`."))
    say(f"{result.chain}, {learned}")
    if not stand_in:
        say(f"PSNR of the last frame: {result.before:.1f} dB noisy, {result.after:.1f} dB filtered")
    say(f"wrote '{output}': give it to `streamfilt run` with -p")


def _check_clips(name: str, clips: Sequence[str], estimate: str | None) -> None:
    if len(clips) > 2:
        raise UsageError(f"{len(clips)} clips are too many: give CLEAN, then NOISY")
    if len(clips) == 1 and name == "oslms":
        raise UsageError("oslms learns from two clips: give CLEAN, then NOISY")
    if len(clips) == 2 and estimate is not None:
        raise UsageError("--estimate stands in for CLEAN: give only one of them")
