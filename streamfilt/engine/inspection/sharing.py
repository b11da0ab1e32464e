"""The filters that `--share` adds to a chain, so that its result plays anywhere."""

from collections.abc import Sequence
from dataclasses import replace

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.filtering.parsing import joined
from streamfilt.engine.inspection.borders import Borders
from streamfilt.engine.inspection.findings import Finding
from streamfilt.engine.inspection.kinds import KINDS
from streamfilt.engine.inspection.survey import Survey
from streamfilt.filters.core.registry import FilterSpec, catalogue
from streamfilt.filters.core.syntax import Call
from streamfilt.interface import VideoInfo
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.ffmpeg.playable import assumed_aspect, playable
from streamfilt.media.ports import Warn

_COMBED_ONLY = "deinterlace:rate=frame:effort=best"
"""It keeps the rate, and passes each frame that is not combed."""


def shared(chain: FrameChain, seen: Survey, is_restored: bool, tell: Warn, warn: Warn) -> str:
    """`seen` is of the frames as the chain shapes them."""
    found = {finding.kind: finding for finding in seen.findings()}
    video = StreamParams.of_info(seen.given)
    first, early, done = list[str](), list[str](), list[str]()
    if _is_film(found):
        # Pulldown is undone first if possible, since the repairs then see the film's own frames.
        (first if is_restored else early).append(KINDS["telecine"].remedy.format(order=seen.order))
        early.append(_COMBED_ONLY)  # a cut may leave a field without its partner
        done.append("undoes the pulldown")
    elif seen.order or seen.may_be_combed:
        early.append(KINDS["interlaced"].remedy if seen.order else _COMBED_ONLY)
        done.append("deinterlaces")
    is_tape = bool(early)
    if any(cut := _cut(found.get("borders"), video)):
        early.append(KINDS["borders"].remedy.format_map(cut._asdict()))
        width, height = video.format.width - sum(cut[:2]), video.format.height - sum(cut[2:])
        done.append(f"crops to {width}x{height}")
    if is_tape and (aspect := assumed_aspect(video)):
        video = replace(video, pixel_aspect=aspect)
        done.append("takes the picture for 4:3, since the file does not say")
    ending, conversions = playable(video)
    if video.format.alpha and video.transparent:
        warn("--share leaves the alpha out: a .mov made without --share keeps it")
    tell(f"--share {', '.join([*done, *conversions, 'writes H.264 and AAC'])}")
    place, calls = _place(chain.calls), [call.text for call in chain.calls]
    return joined([*first, *calls[:place], *early, *calls[place:], f"ffmpeg:{ending}"])


def _is_film(found: dict[str, Finding]) -> bool:
    """Where there is true video as well, dropping a frame in five would make that jerk."""
    film, video = (found[kind].share if kind in found else 0 for kind in ("telecine", "interlaced"))
    return film > 2 * video


def _cut(found: Finding | None, video: VideoInfo) -> Borders:
    """It starts on a sample of colour, and leaves the even size that 4:2:0 needs."""
    left, right, top, bottom = Borders(**found.details) if found else Borders()
    width, height = video.format.width, video.format.height
    left, top = left + -left % (1 << video.format.chroma_shift[0]), top + top % 2
    right += (width - left - right) % 2 * (width - left - right > 1)
    return Borders(
        left, right, top, bottom + (height - top - bottom) % 2 * (height - top - bottom > 1)
    )


def _place(calls: Sequence[Call[FilterSpec]]) -> int:
    """Where to deinterlace and crop. Marks are best repaired before that, and grain after it.

    Other people's filters may count on the picture as it came, so nothing goes before them.
    """
    ours = [
        call.entry is catalogue().get(call.name) and not call.entry.takes_frames for call in calls
    ]
    stays = [
        not is_ours or call.entry.mends not in (None, "weave")
        for call, is_ours in zip(calls, ours, strict=True)
    ]
    return max((number + 1 for number, must_precede in enumerate(stays) if must_precede), default=0)
