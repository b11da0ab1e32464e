"""Fit the numbers in the filters' tuning.py files on generated footage, and rewrite them there.

    python -m training.tune FOLDER [GROUP ...]

Each number in turn is tried higher and lower, and changes only for a clear gain.
"""

import argparse
import inspect
import re
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

from streamfilt.engine.inspection.tuning import INSPECTION
from streamfilt.filters.auto import tuning
from streamfilt.filters.enhance.tuning import LIGHT
from streamfilt.filters.motion import tuning as motion
from streamfilt.filters.repair import tuning as repairs
from training import sources
from training.chance import Chance
from training.inspection import with_any_fault
from training.lighting import with_poor_light
from training.trials import (
    Trial,
    ordinary,
    with_damage,
    with_events,
    with_fields,
    with_impulses,
    with_marks,
    with_pattern,
    with_weave,
)

_SEED, _FACTORS = 1, (1.5, 1.2, 1.07)
_CLEAR_GAIN = 0.005
"""In dB."""

# For each group of numbers: what it is tried on, and how many times.
_GROUPS: dict[str, tuple[Callable[[sources.Library, Chance], Trial], int]] = {
    "MOTION": (ordinary, 60),
    "GRAIN": (with_marks, 60),
    "EVENTS": (with_events, 100),
    "IMPULSES": (with_impulses, 60),
    "DUST": (with_marks, 120),
    "CUTS": (ordinary, 240),
    "PATTERN": (with_pattern, 60),
    "DROPOUTS": (partial(with_damage, "dropouts"), 60),
    "DIRT": (partial(with_damage, "dirt"), 100),
    "CADENCE": (partial(with_damage, "dirt"), 100),
    "COMBING": (with_fields, 120),
    "WEAVE": (with_weave, 40),
    "JITTER": (partial(with_damage, "dejitter"), 40),
    "SCRATCHES": (partial(with_damage, "scratches"), 60),
    "FLICKER": (partial(with_damage, "deflicker"), 60),
    "LIGHT": (with_poor_light, 600),
    "INSPECTION": (with_any_fault, 600),
}
_NUMBERS: dict[str, Any] = vars(tuning) | vars(repairs) | vars(motion)
_NUMBERS |= {"LIGHT": LIGHT, "INSPECTION": INSPECTION}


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
