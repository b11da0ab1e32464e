"""Budzan's filter on a Parzen estimate of the window's density."""

import math
from collections.abc import Sequence
from functools import partial

from streamfilt.filters.core.common import passes
from streamfilt.filters.core.params import Choice, Number
from streamfilt.filters.core.registry import PlaneFilter, register
from streamfilt.filters.core.stencil import build_stencil
from streamfilt.filters.core.window import (
    NORM,
    Norm,
    Pixel,
    greatest,
    pairwise,
    squared_distance,
    window,
)
from streamfilt.filters.vector.ranking import window_mean
from streamfilt.filters.vector.sampling import Sampling
from streamfilt.filters.vector.similarity import FAMILY, without_centre
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, stage
from streamfilt.simd.lang.maths import exp2, square, total

_PARAMS = (
    Number("h", 91, "the fixed bandwidth", 1, 1000, levels=True),
    Choice("bandwidth", "fixed", "where h comes from", ("fixed", "silverman", "nearest")),
    Choice("scope", "picture", "what that bandwidth is measured over", ("picture", "window")),
    Number("c", 0, "the factor in it; 0 takes 3 for silverman and 4 for nearest", 0, 100),
    Choice("norm", "inf", NORM.help, NORM.choices),
    passes(),
)
_FACTORS = {"silverman": 3.0, "nearest": 4.0}


@register("parzen", FAMILY, "strong impulses, such as salt and pepper in single channels", _PARAMS)
def parzen(
    frame_format: FrameFormat,
    h: float,
    bandwidth: str,
    scope: str,
    c: float,
    norm: Norm,
    passes: int,
) -> PlaneFilter:
    """Output the pixel at which a Parzen estimate of the neighbours' density is highest.

    Each of the eight neighbours adds exp(-d^2 / 2h^2) to the density at the other pixels. With
    bandwidth=silverman, h^2 is c^2 * 9^(-2/5) times the mean squared distance from the window's
    mean. With bandwidth=nearest, it is c^2 / channels times the mean squared distance from each
    pixel to the one most like it in the window. These means are taken over a sample of the whole
    picture, which comes closer to the published results than scope=window.

    Budzan, "On the Nonparametric Noise Reduction in Color Images", eq. 14 to 16; Smolka,
    "Nonlinear Techniques of Noise Reduction in Digital Color Images", eq. 6.18 and 6.24.
    """
    c = c or _FACTORS.get(bandwidth, 0)
    if bandwidth != "fixed" and scope == "picture":
        return _OverPicture(frame_format, bandwidth, c, norm, passes)
    values = {
        "h": h,
        "bandwidth": bandwidth,
        "scope": scope,
        "c": c,
        "norm": norm,
        "passes": passes,
    }
    formula = _fixed if bandwidth == "fixed" else _over_window
    return build_stencil(formula, frame_format, _PARAMS, values, vector=True)


def _fixed(centre: Pixel, h: Lanes, norm: Norm) -> Pixel:
    rate = _rate(square(h))
    density = pairwise(centre.as_float(), lambda a, b: exp2(squared_distance(a, b, norm) * rate))
    return greatest(without_centre(density), centre)


def _over_window(centre: Pixel, bandwidth: str, c: Lanes, norm: Norm) -> Pixel:
    squared = pairwise(centre.as_float(), partial(squared_distance, norm=norm))
    rate = stage(_rate(square(c) * _spread(centre, bandwidth, norm)))
    return greatest(without_centre(lambda k, j: exp2(squared(k, j) * rate)), centre)


class _OverPicture(Sampling):
    def __init__(
        self, frame_format: FrameFormat, bandwidth: str, c: float, norm: Norm, passes: int
    ) -> None:
        self._c = c
        super().__init__(
            frame_format,
            lambda centre: [_spread(centre, bandwidth, norm)],
            partial(_fixed, norm=norm),
            passes,
        )

    def bandwidth(self, findings: Sequence[Plane], carried: float | None) -> float:
        return self._c * math.sqrt(findings[0].mean(dtype=float))


def _spread(centre: Pixel, bandwidth: str, norm: Norm) -> Lanes:
    """(h / c)**2 for one window."""
    floats = centre.as_float()
    if bandwidth == "silverman":
        mean = window_mean(centre)
        return total(squared_distance(x, mean, norm) for x in window(floats)) * 9 ** (-7 / 5)
    squared = pairwise(floats, partial(squared_distance, norm=norm))
    nearest = (minimum(*(squared(k, j) for j in range(9) if j != k)) for k in range(9))
    return total(nearest) * (1 / (9 * len(centre)))


def _rate(variance: Lanes) -> Lanes:
    return -0.5 * math.log2(math.e) / maximum(variance, 1e-3)
