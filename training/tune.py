"""Fit the numbers in the filters' tuning.py files on generated footage, and rewrite them there.

    python -m training.tune FOLDER [GROUP ...]

Each number in turn is tried higher and lower, and changes only for a clear gain.
"""

import argparse
import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np

from streamfilt.filters.auto import tuning
from streamfilt.filters.auto.denoiser import STAGES, Denoiser
from streamfilt.filters.motion.tuning import MOTION
from streamfilt.filters.registry import PlaneFilter
from streamfilt.filters.repair.fixedpattern.remover import PatternRemover
from streamfilt.filters.repair.fixedpattern.tuning import PATTERN
from streamfilt.frame import FrameFormat
from training import cameras, marks, sources
from training.cameras import Video
from training.chance import Chance
from training.dataset import footage

_SIDE, _FRAMES, _SEED = 256, 20, 1
_FACTORS = (1.5, 1.2)
_CLEAR_GAIN = 0.005
"""In dB. The costs of wrong decisions, below, are in dB too."""
_FALSE_DUST, _MISSED_DUST, _FALSE_CUT, _MISSED_CUT = 10, 2, 2, 0.5
_HARM = 10
"""The factor on a loss by `fixedpattern`, which must leave footage without a pattern alone."""
_PICTURE = FrameFormat(_SIDE, _SIDE, "yuv", 8, (1, 1))


@dataclass(frozen=True)
class Trial:
    noisy: Video
    clean: Video
    cuts: int
    is_dusty: bool = False

    def score(self) -> float:
        denoiser = Denoiser(_PICTURE, STAGES, 1, "normal")
        gain, found = self._gain(denoiser), denoiser.findings
        dusted = found.dusty / len(self.noisy[0])
        gain -= _MISSED_DUST * (1 - dusted) if self.is_dusty else _FALSE_DUST * dusted
        extra_cuts = found.cuts - self.cuts
        return gain - max(_FALSE_CUT * extra_cuts, _MISSED_CUT * -extra_cuts)

    def _gain(self, own: PlaneFilter) -> float:
        result = [np.empty_like(planes) for planes in self.noisy]
        for index in range(len(result[0])):
            own.apply([p[index] for p in self.noisy], [p[index] for p in result], 1)
        return self._error_db(self.noisy) - self._error_db(result)

    def _error_db(self, video: Video) -> float:
        errors = [
            (a.astype(np.float32) - b).ravel() for a, b in zip(video, self.clean, strict=True)
        ]
        return 10 * math.log10(float(np.mean(np.concatenate(errors) ** 2)) + 0.1)


class PatternTrial(Trial):
    def score(self) -> float:
        gain = self._gain(PatternRemover(_PICTURE, stars=True))
        return gain if gain > 0 else _HARM * gain


def _ordinary(library: sources.Library, chance: Chance) -> Trial:
    noisy, clean, cuts = footage(library, chance, _SIDE)
    noisy, clean = ([planes[:_FRAMES].copy() for planes in video] for video in (noisy, clean))
    return Trial(noisy, clean, sum(cut < _FRAMES for cut in cuts))


def _with_impulses(library: sources.Library, chance: Chance) -> Trial:
    trial = _ordinary(library, chance)
    if chance.happens(0.3):
        return trial
    noisy = cameras.struck(trial.clean if chance.happens(0.6) else trial.noisy, chance)
    return Trial(cameras.quantised(noisy), trial.clean, trial.cuts)


def _with_marks(library: sources.Library, chance: Chance) -> Trial:
    trial, draw = (
        _ordinary(library, chance),
        chance.pick([marks.dust, marks.rain, marks.stars, None]),
    )
    seed = chance.whole(0, 1 << 30)
    videos = [trial.noisy] if draw is marks.dust else [trial.noisy, trial.clean]
    for video in videos:
        if draw:
            draw(video[0], Chance(seed))
    return Trial(trial.noisy, trial.clean, trial.cuts, draw is marks.dust)


def _with_pattern(library: sources.Library, chance: Chance) -> Trial:
    """The other noise counts in part, since `auto` will remove most of it."""
    trial = _ordinary(library, chance)
    truth = [(2.0 * own + clean) / 3 for own, clean in zip(trial.noisy, trial.clean, strict=True)]
    rows, columns, pixels = (
        chance.normal(0, chance.uniform(1, 6), shape) * chance.happens(share)
        for shape, share in (((_SIDE, 1), 0.2), ((1, _SIDE), 0.5), ((_SIDE, _SIDE), 0.3))
    )
    hot = (chance.random((_SIDE, _SIDE)) < 5e-4) * chance.uniform(30, 200) * chance.happens(0.3)
    luma = trial.noisy[0] + rows + columns + pixels + hot
    return PatternTrial(cameras.quantised([luma, *trial.noisy[1:]]), truth, trial.cuts)


# For each group of numbers: what it is tried on, and how many times.
_GROUPS: dict[str, tuple[Callable[[sources.Library, Chance], Trial], int]] = {
    "MOTION": (_ordinary, 60),
    "GRAIN": (_with_marks, 60),
    "IMPULSES": (_with_impulses, 60),
    "DUST": (_with_marks, 120),
    "CUTS": (_ordinary, 240),
    "PATTERN": (_with_pattern, 60),
}
_NUMBERS: dict[str, Any] = vars(tuning) | {"MOTION": MOTION, "PATTERN": PATTERN}


def _fit(group: str, trials: list[Trial]) -> None:
    numbers, best = _NUMBERS[group], mean(trial.score() for trial in trials)
    print(f"{group}: {best:.3f} dB", flush=True)
    for factor in _FACTORS:
        for field in fields(numbers):
            start = kept = getattr(numbers, field.name)
            for value in (float(f"{start * k:.2g}") for k in (factor, 1 / factor)):
                setattr(numbers, field.name, value)
                if (score := mean(trial.score() for trial in trials)) > best + _CLEAR_GAIN:
                    best, kept = score, value
                    print(f"  {field.name} = {value:g}: {best:.3f} dB", flush=True)
                    break
            setattr(numbers, field.name, kept)


def _rewrite(group: str) -> None:
    numbers = _NUMBERS[group]
    path = Path(inspect.getfile(type(numbers)))
    before, heading, after = path.read_text().partition(f"class {type(numbers).__name__}:")
    for name, value in vars(numbers).items():
        after = re.sub(
            rf"(?m)^    {name}: float = .*", f"    {name}: float = {value:g}", after, count=1
        )
    path.write_text(before + heading + after)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the one that training uses")
    parser.add_argument("groups", nargs="*", help=f"default: {' '.join(_GROUPS)}")
    args = parser.parse_args()
    if unknown := set(args.groups) - set(_GROUPS):
        parser.error(f"no group {unknown.pop()}: choose from {', '.join(_GROUPS)}")
    library = sources.load(sources.fetch(args.folder / "sources"))
    for group in args.groups or _GROUPS:
        make, count = _GROUPS[group]
        _fit(group, [make(library, Chance(_SEED, number)) for number in range(count)])
        _rewrite(group)


if __name__ == "__main__":
    main()
