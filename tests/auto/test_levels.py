"""Neither the scale of the samples nor the rounding of the result spoils it."""

import numpy as np
import pytest

from streamfilt.frame import Frame, FrameFormat
from tests.repairs.footage import energy, pan, results

EFFORTS = ["fast", "normal", "best"]


def filtered(pictures, bits=8, text="auto", colour="grey"):
    """What went in, and what came out."""
    form = FrameFormat(*pictures[0].shape[::-1], colour, bits)
    given = np.rint(pictures).clip(0, form.peak).astype(form.dtype)
    frames = [Frame((own,) * form.channels, form, index=k) for k, own in enumerate(given)]
    return given, np.array([frame.planes[0] for frame in results(text, frames)])


def noisy(pictures, sigma):
    return pictures + np.random.default_rng(1).normal(0, sigma, pictures.shape)


def gains_db(truth, given, result):
    pairs = zip(truth, given, result, strict=True)
    return np.array([10 * np.log10(energy(old, own) / energy(new, own)) for own, old, new in pairs])


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize(
    ("bits", "scale", "offset"),
    [(10, 1, 300), (12, 1, 3000), (16, 1, 100), (16, 16, 0), (16, 3, 40_000)],
)
@pytest.mark.slow
def test_scale_and_offset_do_not_matter(bits, scale, offset, effort):
    text, truth = f"auto:effort={effort}", pan()
    usual = gains_db(truth, *filtered(noisy(truth, 5), 8, text))[4:].mean()
    given, result = filtered(noisy(truth, 5) * scale + offset, bits, text)
    assert gains_db(truth * scale + offset, given, result)[4:].mean() > usual - 1
    assert abs(result.mean() - given.mean()) < 0.2 * scale


@pytest.mark.parametrize(("bits", "scale", "sigma"), [(8, 0.3, 1.2), (10, 4, 2.5), (16, 256, 150)])
def test_faint_noise_goes_from_flat_or_deep_video(bits, scale, sigma):
    truth = pan() * scale
    assert gains_db(truth, *filtered(noisy(truth, sigma), bits))[4:].mean() > 3


@pytest.mark.parametrize("sigma", [3, 12, 40])
@pytest.mark.parametrize(("rows", "least"), [(6, 3), (100, -0.3)])
def test_a_dim_scene_beside_a_bright_one_is_not_made_worse(sigma, rows, least):
    truth = pan() + 100.0
    truth[:, :rows] += 60_000
    assert gains_db(truth, *filtered(noisy(truth, sigma), 16))[2:].min() > least


@pytest.mark.parametrize("colour", ["grey", "rgb"])
@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("rate", [0, 30])
@pytest.mark.slow
def test_a_range_that_drifts_does_not_pump(rate, effort, colour):
    truth = pan(24, speed=1) + 1000.0
    ramp = np.zeros(truth.shape)
    ramp[:, :24, :24] = rate * np.arange(24)[:, None, None] ** 1.3
    truth += ramp + np.arange(24)[:, None, None] * 4
    gains = gains_db(truth, *filtered(noisy(truth, 5), 16, f"auto:effort={effort}", colour))
    assert gains[6:-3].min() > np.median(gains[6:]) - 1.5


def test_what_lies_outside_the_range_in_use_stays():
    truth = pan() + 100.0
    truth[:, 50:54, 50:54] = 30_000
    given, result = filtered(noisy(truth, 5), 16)
    assert np.abs(result.astype(int) - given)[:, 50:54, 50:54].max() < 40


def sky(count=20):
    return np.broadcast_to(30 + np.linspace(0, 6, 120)[:, None], (count, 120, 160))


@pytest.mark.parametrize("colour", ["grey", "rgb"])
@pytest.mark.parametrize("effort", EFFORTS)
def test_a_sky_does_not_fall_into_bands(effort, colour):
    _, result = filtered(noisy(sky(), 3), 8, f"auto:effort={effort}", colour)
    errors = (result - sky())[12:]
    assert np.ptp(errors.mean((0, 2)).reshape(-1, 2).mean(1)) < 0.35 and errors.std() < 0.8


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_clean_sky_is_not_dithered(effort):
    given, result = filtered(sky(6), 8, f"auto:effort={effort}")
    assert np.array_equal(given, result)
