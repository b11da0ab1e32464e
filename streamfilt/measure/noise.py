"""Seeded noise models, chained as filters are: `gaussian:sigma=10,saltpepper:p=0.02`.

Equation numbers are those of Smolka, "Nonlinear Techniques of Noise Reduction in Digital Color
Images". A sample that a model does not strike keeps its value exactly, and so does alpha.
"""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from streamfilt.errors import UsageError
from streamfilt.filters.core.params import Number, Param
from streamfilt.filters.core.syntax import parse_chain
from streamfilt.frame import Frame, FrameFormat, Plane
from streamfilt.interface import Filter
from streamfilt.measure import damage
from streamfilt.measure.colour import (
    Channels,
    change_in_samples,
    hsv_to_rgb,
    rgb_to_hsv,
    to_unit_rgb,
    zero_level,
)
from streamfilt.measure.sensor import camera_noise

_NEAR_THE_END = 0.04
"""The width of NM3's "small range, very close to the upper or lower bound"."""


@dataclass(frozen=True)
class Model:
    params: tuple[Param, ...]
    apply: Callable[..., list[Plane]]
    """Takes the frame, a generator and the parameters. Gives planes not yet rounded or clipped."""
    has_state: bool = False
    """Whether it also takes `state`, a dictionary that it keeps from frame to frame."""


MODELS: dict[str, Model] = {}


class Noise(Filter):
    """The same text and seed add the same noise to the same run of frames."""

    def __init__(self, text: str, seed: int = 0) -> None:
        if seed < 0:
            raise UsageError(f"the seed must be 0 or more, not {seed}")
        self._calls = parse_chain(text, MODELS, "noise model")
        self._random = np.random.default_rng(seed)
        self._states: list[dict[Any, Any]] = [{} for _ in self._calls]
        self.text = ",".join(call.text for call in self._calls)

    def push(self, frame: Frame) -> list[Frame]:
        return [self.process(frame)]

    def process(self, frame: Frame) -> Frame:
        """A noisy copy of `frame`."""
        form = frame.format
        for call, state in zip(self._calls, self._states, strict=True):
            memory = {"state": state} if call.entry.has_state else {}
            planes = call.entry.apply(frame, self._random, **call.values, **memory)
            noisy = frame.blank()
            alpha = frame.planes[form.channels :]
            for target, plane in zip(noisy.planes, [*planes, *alpha], strict=True):
                is_whole = plane.dtype == form.dtype
                target[:] = plane if is_whole else np.rint(plane).clip(0, form.peak)
            frame = noisy
        return frame


Rule = Callable[..., Plane]


def _on_samples(name: str, *params: Param) -> Callable[[Rule], Rule]:
    """Register a rule that takes each of the frame's native planes separately."""

    def register(rule: Rule) -> Rule:
        def apply(frame: Frame, random: Generator, **values: float) -> list[Plane]:
            planes = frame.planes[: frame.format.channels]
            return [
                rule(plane, frame.format, i, random, **values) for i, plane in enumerate(planes)
            ]

        MODELS[name] = Model(params, apply)
        return rule

    return register


def _on_colours(name: str, *params: Param) -> Callable[[Rule], Rule]:
    """Register a rule on RGB from 0 to 1. Only its changes are converted back."""

    def register(rule: Rule) -> Rule:
        def apply(frame: Frame, random: Generator, **values: float) -> list[Plane]:
            rgb = to_unit_rgb(frame)
            changes = change_in_samples(rule(rgb.copy(), random, **values) - rgb, frame.format)
            return [plane + change for plane, change in zip(frame.planes, changes, strict=False)]

        MODELS[name] = Model(params, apply, has_state="state" in signature(rule).parameters)
        return rule

    return register


def _probability(what: str, default: float = 0.05) -> Number:
    return Number("p", default, f"the probability that {what}", 0, 1)


_SIGMA = Number("sigma", 10, "the standard deviation, in 8-bit units", 0, 255)
_PER_SAMPLE = _probability("a sample is struck")
_PER_PIXEL = _probability("a pixel is struck")


@_on_samples("gaussian", _SIGMA)
def _gaussian(plane: Plane, form: FrameFormat, _: int, random: Generator, sigma: float) -> Plane:
    return plane + _normal(plane.shape, random, sigma * form.level)


MODELS["camera"] = Model(
    (
        Number("sigma", 6, "the standard deviation in luma at mid grey, in 8-bit units", 0, 255),
        Number("chroma", 0.6, "the noise in colour, as a share of that in luma", 0, 4),
        Number("size", 0.7, "the blur of the grain, in pixels; colour's is three times that", 0, 8),
        Number("memory", 0.3, "the correlation of one frame's noise with the next's", 0, 1),
    ),
    camera_noise,
    has_state=True,
)


@_on_samples("saltpepper", _PER_SAMPLE)
def _salt_and_pepper(plane: Plane, form: FrameFormat, _: int, random: Generator, p: float) -> Plane:
    return _strike(plane, random, p, lambda count: random.integers(2, size=count) * form.peak)


@_on_samples("random", _PER_SAMPLE)
def _random_valued(plane: Plane, form: FrameFormat, _: int, random: Generator, p: float) -> Plane:
    """Equation 1.8."""
    return _strike(plane, random, p, lambda count: random.integers(form.peak + 1, size=count))


@_on_samples("speckle", Number("sigma", 0.1, "the standard deviation of the gain", 0, 10))
def _speckle(plane: Plane, form: FrameFormat, index: int, random: Generator, sigma: float) -> Plane:
    """Noise in proportion to the signal, so black stays black and grey stays grey."""
    signal = plane.astype(np.float32) - zero_level(form, index)
    noisy: Plane = plane + signal * _normal(plane.shape, random, sigma)
    return noisy


@_on_samples("biterror", _probability("a bit is flipped", 0.01))
def _bit_errors(plane: Plane, form: FrameFormat, _: int, random: Generator, p: float) -> Plane:
    """Equation 1.5."""
    noisy = plane.copy()
    for bit in range(form.bits):
        noisy[_chance(plane.shape, random, p)] ^= 1 << bit
    return noisy


@_on_colours("nm1", _probability("a channel is struck"))
def _nm1(rgb: Channels, random: Generator, p: float) -> Channels:
    """Equation 1.9: each channel independently goes to 0 or 1."""
    return _strike(rgb, random, p, lambda count: random.integers(2, size=count))


@_on_colours("nm2", _PER_PIXEL)
def _nm2(rgb: Channels, random: Generator, p: float) -> Channels:
    """Equation 1.10: one channel or all three go to the same extreme."""
    struck = _chance(rgb.shape[1:], random, p)
    pixels = rgb[:, struck]
    ends = random.integers(2, size=pixels.shape[1])
    rgb[:, struck] = np.where(_one_or_all(pixels, random), ends, pixels)
    return rgb


@_on_colours("nm3", _PER_PIXEL)
def _nm3(rgb: Channels, random: Generator, p: float) -> Channels:
    """Equation 1.11: hue, saturation, value or all go near an extreme. Grey has only a value."""
    struck = _chance(rgb.shape[1:], random, p)
    pixels = rgb[:, struck]
    near_ends = random.uniform(-_NEAR_THE_END, _NEAR_THE_END, pixels.shape) % 1
    if len(rgb) == 1:
        rgb[:, struck] = near_ends
    else:
        hsv = np.where(_one_or_all(pixels, random), near_ends, rgb_to_hsv(pixels))
        rgb[:, struck] = hsv_to_rgb(hsv)
    return rgb


@_on_colours("nm4", _PER_PIXEL)
def _nm4(rgb: Channels, random: Generator, p: float) -> Channels:
    """Equation 1.12: a uniformly random colour."""
    struck = _chance(rgb.shape[1:], random, p)
    rgb[:, struck] = random.random((len(rgb), np.count_nonzero(struck)))
    return rgb


@_on_colours("nm5", _PER_PIXEL, _SIGMA)
def _nm5(rgb: Channels, random: Generator, p: float, sigma: float) -> Plane:
    """Equation 1.13: Gaussian noise in each channel, then NM4."""
    return _nm4(rgb + _normal(rgb.shape, random, sigma / 255), random, p)


def _count(default: float, what: str) -> Number:
    return Number("count", default, f"the mean number of {what} in a frame", 0, 1000)


def _pixels(name: str, default: float, what: str) -> Number:
    return Number(name, default, f"the usual {what}, in pixels", 0.5, 1000)


def _rows(default: float) -> Number:
    return Number("rows", default, "the rows that show one line of the signal", 1, 16)


def _colour(default: float) -> Number:
    return Number("colour", default, "how colourful the specks are", 0, 2)


def _damage(rule: Rule, *params: Param) -> None:
    """Register a function of `damage` under its own name."""
    _on_colours(rule.__name__, *params)(rule)


_damage(damage.dropouts, _count(6, "streaks"), _pixels("length", 50, "length"), _rows(1))
_damage(
    damage.tracking,
    Number("density", 1, "multiplies the number of comets", 0, 10),
    _pixels("height", 12, "height of the band"),
    _pixels("length", 16, "length of a comet"),
    _rows(1),
)
_damage(
    damage.sparklies,
    _probability("a pixel is struck", 0.01),
    _pixels("length", 6, "length"),
    _rows(1),
    _colour(0),
)
_damage(
    damage.bursts,
    _count(1.5, "bands"),
    _pixels("height", 14, "height of a band"),
    _pixels("length", 4, "length of a speck"),
    _rows(2),
    _colour(1),
)
_damage(damage.blotches, _count(6, "marks"), _pixels("size", 8, "width"))
_damage(damage.scratches, _count(3, "lines"), _pixels("width", 2, "width"))
_damage(
    damage.flicker,
    Number("sigma", 0.05, "the standard deviation of the exposure's logarithm", 0, 1),
    Number("uneven", 0.4, "how much it varies over the picture, as a share of that", 0, 4),
    Number("period", 0, "the frames in which a lamp beats once; 0 is at random", 0, 1000),
)
_damage(
    damage.bands,
    Number("depth", 0.1, "the share by which the light rises and falls", 0, 1),
    Number("count", 3, "the bands in the picture", 0, 100),
    Number("speed", 0.25, "the share of their distance that they roll in a frame", -1, 1),
)
_damage(
    damage.weave,
    Number("size", 1, "the pixels by which a frame usually lies too high or too low", 0, 100),
    Number("jumps", 0, "the share of the frames that jump four times as far", 0, 1),
)
_damage(
    damage.jitter,
    Number("size", 0.7, "the pixels by which a line usually starts early or late", 0, 100),
    Number("lean", 0, "the pixels by which the lines slowly lean", 0, 100),
)


def _normal(shape: tuple[int, ...], random: Generator, sigma: float) -> Channels:
    return random.standard_normal(shape, np.float32) * np.float32(sigma)


def _chance(shape: tuple[int, ...], random: Generator, p: float) -> NDArray[np.bool_]:
    return random.random(shape, np.float32) < p


def _strike(array: Plane, random: Generator, p: float, draw: Callable[[int], Plane]) -> Plane:
    noisy, struck = array.copy(), _chance(array.shape, random, p)
    noisy[struck] = draw(int(struck.sum()))
    return noisy


def _one_or_all(pixels: Channels, random: Generator) -> NDArray[np.bool_]:
    """For each pixel the first, second or third channel, or all of them, a quarter each."""
    channels, count = pixels.shape
    choice = random.integers(channels + 1, size=count)
    mask: NDArray[np.bool_] = (choice == np.arange(channels)[:, None]) | (choice == channels)
    return mask
