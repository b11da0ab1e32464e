"""Generated footage on which a filter is scored, for fitting its numbers."""

import math
from dataclasses import dataclass
from typing import ClassVar

import cv2
import numpy as np

from streamfilt.filters.auto.denoiser import STAGES, Denoiser
from streamfilt.filters.auto.dust import Dusted
from streamfilt.filters.core.registry import PlaneFilter, catalogue
from streamfilt.filters.motion.combing import Combing
from streamfilt.filters.repair.fixedpattern.remover import PatternRemover
from streamfilt.frame import FrameFormat, Plane
from training import cameras, lookalikes, marks, sources
from training.cameras import Video
from training.chance import Chance
from training.dataset import footage
from training.spots.footage import clean_frames, damaged, filmed, model_of, retimed, with_dirt

_SIDE, _FRAMES, _WATCHED_FRAMES = 256, 20, 64
_FALSE_DUST, _MISSED_DUST, _FALSE_CUT, _MISSED_CUT = 10, 2, 2, 0.5
"""The costs of wrong decisions, in dB."""
_LOST_EVENT, _LOST_GLOW = 2, 16
"""The costs, in dB, of erasing a faint event, and a soft glow, which covers many more pixels."""
_HARM = 10
"""The factor on a loss by `fixedpattern`, which must leave footage without a pattern alone."""
_REPAIR_HARM = 3
"""The same for the repairs of damage."""
_PICTURE = FrameFormat(_SIDE, _SIDE, "yuv", 8, (1, 1))


@dataclass(frozen=True)
class Trial:
    noisy: Video
    clean: Video
    cuts: int
    is_dusty: bool = False
    floor: ClassVar[float] = 0.1
    """A squared error that is always there."""

    def score(self) -> float:
        denoiser = Denoiser(_PICTURE, STAGES, 1, "normal")
        whole = Dusted(denoiser, _PICTURE, 1)
        gain, found = self._gain(whole), denoiser.findings
        dusted = whole.dusty_frames / len(self.noisy[0])
        gain -= _MISSED_DUST * (1 - dusted) if self.is_dusty else _FALSE_DUST * dusted
        extra_cuts = found.cuts - self.cuts
        return gain - max(_FALSE_CUT * extra_cuts, _MISSED_CUT * -extra_cuts)

    def _gain(self, own: PlaneFilter) -> float:
        result = [np.empty_like(planes) for planes in self.noisy]
        for index in range(len(result[0])):
            own.push([p[index] for p in self.noisy], [p[index] for p in result], 1)
        own.flush(1)
        return self._error_db(self.noisy) - self._error_db(result)

    def _error_db(self, video: Video) -> float:
        errors = [
            (a.astype(np.float32) - b).ravel() for a, b in zip(video, self.clean, strict=True)
        ]
        return 10 * math.log10(float(np.mean(np.concatenate(errors) ** 2)) + self.floor)


class PatternTrial(Trial):
    def score(self) -> float:
        gain = self._gain(PatternRemover(_PICTURE, stars=True))
        return gain if gain > 0 else _HARM * gain


@dataclass(frozen=True)
class RepairTrial(Trial):
    name: str = ""
    effort: str = "normal"
    floor: ClassVar[float] = 6  # about what `auto` leaves of light grain

    def score(self) -> float:
        gain = self._gain(catalogue()[self.name].build(_PICTURE, strength=1, effort=self.effort))
        return gain if gain > 0 else _REPAIR_HARM * gain


class FlickerTrial(RepairTrial):
    def _error_db(self, video: Video) -> float:
        """The eye minds a jump from frame to frame more than a lasting error of light."""
        errors = (video[0][:, ::2, ::2] - self.clean[0][:, ::2, ::2]).astype(np.float32)
        jumps = np.diff(errors, axis=0)
        return 10 * math.log10(float(np.mean(errors**2) + 2 * np.mean(jumps**2)) + self.floor)


def ordinary(library: sources.Library, chance: Chance, is_watching: bool = False) -> Trial:
    noisy, clean, cuts = footage(library, chance, _SIDE, is_watching)
    frames = _WATCHED_FRAMES if is_watching else _FRAMES
    noisy, clean = ([planes[:frames].copy() for planes in video] for video in (noisy, clean))
    return Trial(noisy, clean, sum(cut < frames for cut in cuts))


def with_impulses(library: sources.Library, chance: Chance) -> Trial:
    trial = ordinary(library, chance)
    if chance.happens(0.3):
        return trial
    noisy = cameras.struck(trial.clean if chance.happens(0.6) else trial.noisy, chance)
    return Trial(cameras.quantised(noisy), trial.clean, trial.cuts)


def with_marks(library: sources.Library, chance: Chance) -> Trial:
    trial, draw = (
        ordinary(library, chance),
        chance.pick([marks.dust, marks.rain, marks.snow, marks.stars, None]),
    )
    seed = chance.whole(0, 1 << 30)
    videos = [trial.noisy] if draw is marks.dust else [trial.noisy, trial.clean]
    for video in videos:
        if draw:
            draw(video[0], Chance(seed))
    return Trial(trial.noisy, trial.clean, trial.cuts, draw is marks.dust)


@dataclass(frozen=True)
class EventTrial(Trial):
    """One frame has a faint event, which `clean` has too."""

    event: Plane | None = None
    effort: str = "normal"
    is_soft: bool = False

    def score(self) -> float:
        values = {"strength": 1, "effort": self.effort, "chroma": 1, "dust": True}
        return self._gain(catalogue()["auto"].build(_PICTURE, **values))

    def _error_db(self, video: Video) -> float:
        assert self.event is not None
        lost = ((self.clean[0] - video[0].astype(np.float32)) * self.event).sum()
        share = float(lost / np.square(self.event).sum())
        # The first frames are so noisy that false events would not count beside them.
        late = [[own[len(own) // 2 :] for own in each] for each in (video, self.clean)]
        may_go, whole = (0.15, _LOST_GLOW) if self.is_soft else (0.5, _LOST_EVENT)
        cost = whole * max(share - may_go, 0) / (1 - may_go)
        return Trial(late[0], late[1], 0)._error_db(late[0]) + cost


def with_events(library: sources.Library, chance: Chance, watching: float = 0.5) -> Trial:
    # False events cost the most where a still scene has been averaged for long.
    trial = ordinary(library, chance, is_watching=chance.happens(watching))
    if is_sky := chance.happens(0.4):  # a night sky, where an event matters most
        sky = [np.full_like(own, 128 if k else 50) for k, own in enumerate(trial.clean)]
        trial = Trial(cameras.quantised(cameras.white(sky, chance)), sky, 0)
    elif chance.happens(0.35):  # a view that never changes, with even noise that is a little coarse
        still = [own[:1].repeat(_WATCHED_FRAMES, 0) for own in trial.clean]
        size, white = chance.uniform(0.4, 1.2), chance.normal(size=still[0].shape)
        noise = np.array([cv2.GaussianBlur(own, (0, 0), size) for own in white])
        luma = still[0] + chance.between(3, 9) * noise / noise.std()
        trial = Trial(cameras.quantised([luma, *still[1:]]), still, 0)
    elif chance.happens(0.6):  # a webcam's coarse noise, which no codec has frozen
        grain = cameras.camera(trial.clean, chance, False)
        trial = Trial(cameras.quantised(grain), trial.clean, trial.cuts)
    sigma = float((trial.noisy[0].astype(np.float32) - trial.clean[0]).std())
    is_soft = is_sky and chance.happens(0.7)  # in coarse noise, so faint a glow cannot be told
    draw, sigmas = (marks.soft_glow, (1.6, 2.2)) if is_soft else (marks.event, (4, 5))
    event = draw(trial.clean[0].shape, chance) * max(sigma, 2) * chance.between(*sigmas)
    event *= np.where(trial.clean[0] < 160, 1, -1)
    noisy, clean = (
        cameras.quantised([own[0] + event, *own[1:]]) for own in (trial.noisy, trial.clean)
    )
    effort = chance.pick(["fast", "normal", "normal", "best"])
    return EventTrial(noisy, clean, trial.cuts, event=event, effort=effort, is_soft=is_soft)


def with_pattern(library: sources.Library, chance: Chance) -> Trial:
    """The other noise counts in part, since `auto` will remove most of it."""
    trial = ordinary(library, chance)
    truth = [(2.0 * own + clean) / 3 for own, clean in zip(trial.noisy, trial.clean, strict=True)]
    rows, columns, pixels = (
        chance.normal(0, chance.uniform(1, 6), shape) * chance.happens(share)
        for shape, share in (((_SIDE, 1), 0.2), ((1, _SIDE), 0.5), ((_SIDE, _SIDE), 0.3))
    )
    hot = (chance.random((_SIDE, _SIDE)) < 5e-4) * chance.uniform(30, 200) * chance.happens(0.3)
    luma = trial.noisy[0] + rows + columns + pixels + hot
    return PatternTrial(cameras.quantised([luma, *trial.noisy[1:]]), truth, trial.cuts)


def with_fault(kind: str, video: Video, chance: Chance) -> Video:
    """`kind` is what a repair `mends`."""
    if kind == "dirt":
        return with_dirt(video, chance, 1)
    return damaged(video, _model_for(kind, chance), chance)


def _model_for(name: str, chance: Chance) -> str:
    if name == "weave":
        return f"weave:size={chance.between(0.5, 2)}"
    if name == "scratches":
        return f"scratches:count={chance.between(1, 5)}:width={chance.between(1.3, 3)}"
    if name == "jitter":
        return f"jitter:size={chance.between(0.4, 1.4)}"
    if name == "dropouts":
        return model_of("dropouts", chance, 1)
    flicker = f"flicker:sigma={chance.between(0.015, 0.1)}:uneven={chance.between(0.1, 1)}"
    speed = chance.between(0.06, 0.5) * chance.pick([1, -1])
    bands = f"bands:depth={chance.between(0.04, 0.2)}:count={chance.between(1, 8)}:speed={speed}"
    return chance.pick(
        [flicker, flicker, f"{flicker}:period={chance.between(2, 10)}", bands, bands]
    )


def with_damage(name: str, library: sources.Library, chance: Chance) -> Trial:
    """The truth keeps the grain. Half of the trials look ahead, and a third have no damage."""
    length, is_added = (
        {"deflicker": 32, "dejitter": 20}.get(name, 12),
        name in ("deflicker", "dejitter"),
    )
    has_lookalikes = name != "dirt" or chance.happens(0.4)
    frames, _ = clean_frames(
        library,
        chance,
        length,
        1,
        False,
        has_lookalikes,
        "dropouts" if name == "dropouts" else "dirt",
    )
    if name == "scratches" and chance.happens(0.3):
        lookalikes.wires(frames, chance, 1, upright=True)
    clean = struck = cameras.quantised(cameras.subsampled(frames))
    if name == "dropouts" and chance.happens(0.2):  # a receiver's gain jumps
        clean = struck = damaged(clean, f"flicker:sigma={chance.between(0.02, 0.15)}", chance)
    if chance.happens(0.67):
        struck = with_fault(catalogue()[name].mends or "", clean, chance)
    if name == "dirt" and chance.happens(0.2):
        timing = chance.uniform(0.5, 0.9), chance.happens(0.5)
        clean, struck = (retimed(own, *timing) for own in (clean, struck))
    if name == "deflicker" and chance.happens(0.25):  # lamps that light a part of the scene
        lit = (chance.smooth(_SIDE, chance.whole(4, 12)) * 2).clip(0, 1.5)
        struck = cameras.quantised([clean[0] + lit * (1.0 * struck[0] - clean[0]), *clean[1:]])
    noisy = filmed(struck, chance)
    truth = [
        own.astype(np.int16) - bad + good
        if is_added
        else np.where(np.abs(bad.astype(np.int16) - good) > 3, good, own)
        for own, bad, good in zip(noisy, struck, clean, strict=True)
    ]
    trial = FlickerTrial if name == "deflicker" else RepairTrial
    return trial(noisy, truth, 0, name=name, effort=chance.pick(["normal", "best"]))


@dataclass(frozen=True)
class WeaveTrial(Trial):
    """`clean` is the same footage without weave."""

    effort: str = "normal"

    def score(self) -> float:
        gain = self._gain(catalogue()["steady"].build(_PICTURE, strength=1, effort=self.effort))
        return gain if gain > 0 else _REPAIR_HARM * gain


def with_weave(library: sources.Library, chance: Chance) -> Trial:
    frames, _ = clean_frames(library, chance, 24, 1)
    clean = filmed(cameras.quantised(cameras.subsampled(frames)), chance)
    noisy = damaged(clean, f"weave:size={chance.between(0.3, 2) * chance.happens(0.7)}", chance)
    return WeaveTrial(noisy, clean, 0, effort=chance.pick(["normal", "best"]))


@dataclass(frozen=True)
class CombingTrial(Trial):
    is_interlaced: bool = False

    def score(self) -> float:
        """A false alarm costs more than a miss, since it befalls the usual kind of video."""
        combing = Combing()
        share = float(np.mean([combing.add(own, 8) for own in self.noisy[0]]))
        return share if self.is_interlaced else -_HARM * share


def with_fields(library: sources.Library, chance: Chance) -> Trial:
    video = cameras.quantised(cameras.subsampled(clean_frames(library, chance, 16, 1)[0]))
    if is_interlaced := chance.happens(0.5):
        for planes in video:
            planes[::2, 1::2] = planes[1::2, 1::2]
        video = [planes[::2] for planes in video]
    if chance.happens(0.5):
        video = damaged(video, chance.pick(["jitter", model_of("dropouts", chance, 1)]), chance)
    return CombingTrial(filmed(video, chance), video, 0, is_interlaced=is_interlaced)
