"""`auto`, and each of its stages as a filter of its own."""

from collections.abc import Sequence
from functools import partial

from streamfilt.filters.auto.adaptive import Adaptive
from streamfilt.filters.core.effort import Effort
from streamfilt.filters.core.params import Choice, Flag, Number
from streamfilt.filters.core.planes.padding import in_whole_cells
from streamfilt.filters.core.registry import PlaneFilter, register
from streamfilt.frame import FrameFormat

_FAMILY = "Automatic"
_MEMORY = 64
_STRENGTH = Number("strength", 1, "more removes more; 0 changes nothing", 0, 4, slider="strength")
_CHROMA = Number(
    "chroma", 1, "multiplies the strength for colour grain; 0 leaves it", 0, 4, slider="chroma"
)
_EFFORT = Choice("effort", "normal", "fast takes about half the time", ("fast", "normal"))
_ANY_EFFORT = Choice(
    "effort",
    "normal",
    "fast takes about half the time; best looks ahead, and takes 2.5 to 2.8 times as long",
    ("fast", "normal", "best"),
)
_DUST = Flag("dust", True, "remove specks of dust, once they keep appearing")
_KEPT_GRAIN = Number(
    "grain", 0, "the share of the grain in luma that is kept", 0, 1, slider="grain"
)
_GRAIN = (_STRENGTH, _EFFORT, _CHROMA)
_register = partial(register, lighter={"effort": "fast"}, minds_combing=True)


def _denoiser(
    picture: FrameFormat,
    stages: Sequence[str],
    strength: float,
    effort: Effort,
    chroma: float = 1,
    dust: bool = True,
    is_unrounded: bool = False,
) -> PlaneFilter:
    from streamfilt.filters.auto.denoiser import Denoiser
    from streamfilt.filters.auto.dust import Dusted
    from streamfilt.filters.auto.insets import WithInsets
    from streamfilt.filters.auto.smoother.window import Smoother
    from streamfilt.filters.auto.stretch import Stretched

    dust = dust and effort != "fast" and "despeckle" in stages

    def for_an_inset(part: FrameFormat) -> Denoiser:
        return Denoiser(
            part, stages, strength, "fast" if effort == "fast" else "normal", chroma, False
        )

    def build(even: FrameFormat) -> PlaneFilter:
        denoiser: Adaptive = (
            Smoother(even, strength, chroma, dust, is_unrounded)
            if effort == "best"
            else Denoiser(even, stages, strength, effort, chroma, dust, is_unrounded)
        )
        if dust:
            denoiser = Dusted(denoiser, even, strength)
        if even.bits > 8 and not even.is_from_bytes:
            denoiser = Stretched(denoiser, even)
        return WithInsets(denoiser, even, for_an_inset) if "temporal" in stages else denoiser

    return in_whole_cells(picture, build)


@_register(
    "auto",
    _FAMILY,
    "anything: grain, impulses, dust or all at once",
    (_STRENGTH, _ANY_EFFORT, _CHROMA, _DUST, _KEPT_GRAIN),
    looks_ahead=lambda values: values["effort"] == "best",
    live={"effort": "normal"},
    subsamples=True,
    gives_unrounded=True,
    memory=_MEMORY,
)
def auto(
    picture: FrameFormat,
    strength: float,
    effort: Effort,
    chroma: float,
    dust: bool,
    grain: float = 0,
    is_unrounded: bool = False,
) -> PlaneFilter:
    """Measure the noise and remove it, with nothing to tune.

    Runs despeckle, temporal and spatial together. A small trained network sets their gains and
    thresholds for each block. It uses past frames only, so it adds no delay. With effort=best a
    second pass runs backwards over the next frames, which is for files only.
    """
    stages = ["despeckle", "temporal", "spatial"]
    denoiser = _denoiser(picture, stages, strength, effort, chroma, dust, is_unrounded)
    denoiser.tune({"grain": grain})
    return denoiser


@_register(
    "despeckle",
    _FAMILY,
    "impulses and dust, with the grain left",
    (_STRENGTH, _EFFORT, _DUST),
    memory=_MEMORY,
)
def despeckle(picture: FrameFormat, strength: float, effort: Effort, dust: bool) -> PlaneFilter:
    """Repair the samples that neither their neighbours nor the previous frame can explain.

    The previous frame is motion-compensated. Where the impulses are black and white, only such
    samples are suspects, as in pind. Every other sample is left as it is.
    """
    return _denoiser(picture, ["despeckle"], strength, effort, dust=dust)


@_register("temporal", _FAMILY, "grain in video, with no spatial smoothing", _GRAIN, memory=_MEMORY)
def temporal(picture: FrameFormat, strength: float, effort: Effort, chroma: float) -> PlaneFilter:
    """Blend each frame with the motion-compensated previous estimate.

    The gain is set for each block, and rises where the frame differs from the estimate by more
    than its noise can explain. A scene cut starts afresh.
    """
    return _denoiser(picture, ["temporal"], strength, effort, chroma)


@_register("spatial", _FAMILY, "grain in single pictures", _GRAIN)
def spatial(picture: FrameFormat, strength: float, effort: Effort, chroma: float) -> PlaneFilter:
    """Shrink Haar wavelets by the noise measured in the picture itself.

    It works over three scales, or two with effort=fast, and looks at no other frame. Within auto
    it removes only the noise that temporal left.
    """
    return _denoiser(picture, ["spatial"], strength, effort, chroma)


@_register("estimate", _FAMILY, "finding out what noise a video has", (_EFFORT,))
def estimate(picture: FrameFormat, effort: Effort) -> PlaneFilter:
    """Change nothing, and report in the summary the noise that auto would find."""
    from streamfilt.filters.auto.probes import NoiseProbe

    return NoiseProbe(picture, auto(picture, 1, effort, 1, True))


@_register("motion", _FAMILY, "checking how well motion is followed", (_EFFORT,), memory=_MEMORY)
def motion(picture: FrameFormat, effort: Effort) -> PlaneFilter:
    """Show the previous frame, moved block by block onto the current one.

    Blocks are matched from coarse to fine, then refined to a 32nd of a pixel; motion that the
    noise could explain counts as none. The first frame of a scene passes unchanged.
    """
    from streamfilt.filters.auto.probes import MotionProbe

    return in_whole_cells(picture, lambda even: MotionProbe(even, effort))
