"""`streamfilt noise`: make a noisy copy of a clean clip."""

from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamfilt.cli import options as opt
from streamfilt.cli.console import FrameProgress, say, warn
from streamfilt.errors import UsageError
from streamfilt.media.settings import TABLES, OutputSettings, SourceSettings

if TYPE_CHECKING:
    from streamfilt.media.ports import Sink, Source, Warn

NOISE_PANEL = "Noise"
_MODEL = (
    "Models in order, like 'gaussian:sigma=10,saltpepper:p=0.02'. gaussian and speckle take "
    "sigma; saltpepper, random, biterror and nm1 to nm4 take p; nm5 takes both. As real media "
    "have them: camera, dropouts, sparklies, bursts, blotches, scratches, flicker and bands."
)

Seed = Annotated[
    int, opt.option("--seed", "N", NOISE_PANEL, "The same seed gives the same noise. Default: 0.")
]


@opt.with_settings(["start", "duration", "frames", "stream", "codec", "crf", "preset", "lossless"])
def command(
    source: Annotated[str, typer.Argument(metavar="IN", help="A clean video or image.")],
    output: Annotated[str, typer.Argument(metavar="OUT", help="A file, or - for y4m.")],
    model: Annotated[list[str], opt.option("--model -m", "MODEL", NOISE_PANEL, _MODEL)],
    seed: Seed = 0,
    overwrite: opt.Overwrite = False,
    **flags: Any,
) -> None:
    """Add seeded noise to a video or an image. The output is lossless unless you ask otherwise."""
    from streamfilt.engine.runner import run_stream
    from streamfilt.measure.noise import Noise
    from streamfilt.measure.report.tables import count_of
    from streamfilt.media.opening import open_sink, open_source

    noise = Noise(",".join(model), seed)
    given = {name: value for name, value in flags.items() if value is not None}
    excerpt = SourceSettings(**{name: given.pop(name) for name in TABLES["source"].keys() & given})
    encoding = OutputSettings(overwrite=overwrite, **given)
    with ExitStack() as undo:
        opened = open_source(source, excerpt, warn)
        undo.callback(opened.close)
        is_quality_given = given.keys() & {"lossless", "crf"}
        open_output = open_sink if is_quality_given else _open_lossless_if_possible
        sink = open_output(output, opened, encoding, warn)
        undo.pop_all()
    progress = FrameProgress()
    with progress.shown(opened.info.frames):
        report = run_stream(opened, noise, [sink], [progress])
    say(f"added {noise.text} with seed {seed} to {count_of(report.frames, 'frame')}")


def _open_lossless_if_possible(
    name: str, source: "Source", settings: OutputSettings, warn: "Warn"
) -> "Sink":
    from streamfilt.media.opening import open_sink

    try:
        return open_sink(name, source, replace(settings, lossless=True), warn)
    except UsageError:
        sink = open_sink(name, source, settings, warn)
        warn("this output is lossy, which alters the noise: .mkv or .png would keep it exact")
        return sink
