"""The colour spaces in which noise models, metrics and pictures are defined.

Arrays here are float32 with the channel first.
"""

import numpy as np
from numpy.typing import NDArray

from streamfilt.frame import Frame, FrameFormat, Plane

Channels = NDArray[np.float32]

_SRGB_TO_XYZ = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)
_D65_U, _D65_V = 0.197840, 0.468336


def to_unit_rgb(frame: Frame, rows: slice = slice(None)) -> Channels:
    """R, G and B, or grey alone, with black at 0 and white at 1. Nothing is clipped."""
    form = frame.format
    top, bottom, _ = rows.indices(form.height)
    channels = np.empty((form.channels, bottom - top, form.width), np.float32)
    for index, channel in enumerate(channels):
        plane = frame.planes[index]
        across, down = form.chroma_shift if index else (0, 0)
        samples = plane[np.arange(top, bottom) >> down]
        channel[:] = samples.repeat(1 << across, 1)[:, : form.width] if across else samples
        channel -= zero_level(form, index)
        channel /= _span(form, index)
    return _mix(np.linalg.inv(form.rgb_to_yuv), channels) if form.colour == "yuv" else channels


def change_in_samples(change: Channels, form: FrameFormat) -> list[Plane]:
    """What a change to `to_unit_rgb`'s result amounts to in each plane. Zero stays zero."""
    if form.colour == "yuv":
        luma, *chroma = _mix(form.rgb_to_yuv, change)
        planes = [luma, *(_subsample(plane, *form.chroma_shift) for plane in chroma)]
    else:
        planes = list(change)
    return [plane * _span(form, index) for index, plane in enumerate(planes)]


def to_luv(rgb: Channels, linear: bool = False) -> Channels:
    """CIE 1976 L*u*v* under D65, from sRGB or grey. `linear` samples have no gamma to undo."""
    rgb = np.clip(np.broadcast_to(rgb, (3, *rgb.shape[1:])), 0, 1)
    if not linear:
        rgb = np.where(rgb > 0.04045, _power((rgb + 0.055) / 1.055, 2.4), rgb / 12.92)
    x, y, z = _mix(_SRGB_TO_XYZ, rgb)
    lightness = np.where(y > 0.008856, 116 * _power(y + 1e-12, 1 / 3) - 16, 903.3 * y)
    total = x + 15 * y + 3 * z + 1e-12
    u = 13 * lightness * (4 * x / total - _D65_U)
    v = 13 * lightness * (9 * y / total - _D65_V)
    return np.stack([lightness, u, v])


def rgb_to_hsv(rgb: Channels) -> Channels:
    """Hue, saturation and value, each from 0 to 1."""
    red, green, blue = rgb = np.clip(rgb, 0, 1)
    value, spread = rgb.max(0), np.ptp(rgb, axis=0)
    safe = np.maximum(spread, 1e-9)
    sixths = np.select(
        [value == red, value == green],
        [(green - blue) / safe, (blue - red) / safe + 2],
        (red - green) / safe + 4,
    )
    return np.stack([sixths / 6 % 1, spread / np.maximum(value, 1e-9), value])


def hsv_to_rgb(hsv: Channels) -> Channels:
    hue, saturation, value = hsv
    sectors = np.stack([(6 * hue + start) % 6 for start in (5, 3, 1)])
    rgb: Channels = value * (1 - saturation * np.clip(np.minimum(sectors, 4 - sectors), 0, 1))
    return rgb


def zero_level(form: FrameFormat, plane: int) -> int:
    """The sample value of black, or of no colour in a chroma plane."""
    is_chroma = form.colour == "yuv" and plane > 0
    return 1 << (form.bits - 1) if is_chroma else form.limits(plane)[0]


def _span(form: FrameFormat, plane: int) -> int:
    low, high = form.limits(plane)
    return high - low


def _mix(matrix: NDArray[np.floating], channels: Channels) -> Channels:
    # `@` would call BLAS, which leaves threads spinning and so disturbs a profile's timings.
    mixed: Channels = np.einsum("ij,j...->i...", matrix.astype(np.float32), channels)
    return mixed


def _power(base: Channels, exponent: float) -> Channels:
    # NumPy vectorises exp and log on every CPU, but power and cbrt only with AVX-512.
    result: Channels = np.exp(np.log(base) * exponent)
    return result


def _subsample(plane: Plane, across: int, down: int) -> Plane:
    wide, tall = 1 << across, 1 << down
    padded = np.pad(plane, ((0, -plane.shape[0] % tall), (0, -plane.shape[1] % wide)), "edge")
    parts = [padded[y::tall, x::wide] for y in range(tall) for x in range(wide)]
    mean: Plane = np.mean(parts, axis=0)
    return mean
