import colorsys

import numpy as np
import pytest

from streamfilt.errors import UsageError
from streamfilt.measure.colour import hsv_to_rgb, rgb_to_hsv, to_unit_rgb
from streamfilt.measure.noise import MODELS, Noise
from tests.measure.frames import flat, grey, rgb, stacked, waves, yuv

FORMATS = [
    rgb(),
    rgb(5, 3, bits=16, alpha=True),
    grey(1, 1),
    grey(bits=12, full_range=False),
    yuv(33, 17),
    yuv(bits=10, matrix="bt2020", alpha=True),
    yuv(35, 9, chroma_shift=(2, 0), full_range=True),
    grey(1000, 32),
]
SPECKS = ("sparklies", "bursts", "tracking")
"""The longer they are, the fewer: a narrow picture may get none."""


def noisy(text, frame, seed=0):
    return Noise(text, seed).process(frame)


def same(first, second):
    return all(map(np.array_equal, first.planes, second.planes))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_every_model_stays_in_range_and_spares_alpha_and_its_input(name):
    strongest = ":".join([name, *(f"{param.name}={param.high}" for param in MODELS[name].params)])
    for form in FORMATS:
        clean = waves(form)
        result = noisy(strongest, clean)
        assert same(clean, waves(form))
        # The longest and highest specks are so few that one frame may have none.
        others = (Noise(strongest, seed).process(clean) for seed in range(9) if name in SPECKS)
        assert not all(same(clean, own) for own in (result, *others)) or (
            (name in SPECKS and form.width < 1000)
            or (name in ("weave", "jitter") and form.width == 1)  # one pixel has nowhere to go
        )
        assert max(plane.max() for plane in result.planes) <= form.peak
        assert not form.alpha or np.array_equal(result.planes[-1], clean.planes[-1])


@pytest.mark.parametrize("name", MODELS)
def test_no_noise_changes_nothing(name):
    weakest = ":".join([name, *(f"{param.name}={param.low}" for param in MODELS[name].params)])
    for form in FORMATS:
        for clean in (waves(form), flat(form, form.peak, 0)):
            assert same(noisy(weakest, clean), clean)


@pytest.mark.parametrize("name", MODELS)
def test_the_seed_decides_the_noise_and_each_frame_gets_its_own(name):
    clean, noise = waves(yuv()), Noise(name, 7)
    first = noise.process(clean)
    assert same(first, noisy(name, clean, 7))
    assert not same(first, noisy(name, clean, 8))
    assert not same(first, noise.process(clean))


@pytest.mark.parametrize(("form", "sigma"), [(yuv(400, 400), 10), (yuv(400, 400, bits=10), 40)])
def test_gaussian_sigma_is_in_8_bit_units(form, sigma):
    middle = form.peak // 2
    for plane in noisy("gaussian:sigma=10", flat(form, middle)).planes:
        assert plane.std() == pytest.approx(sigma, rel=0.02)
        assert plane.mean() == pytest.approx(middle, abs=sigma / 50)


@pytest.mark.parametrize("name", ["saltpepper", "nm1"])
def test_salt_and_pepper_strike_channels_independently(name):
    pixels = stacked(noisy(f"{name}:p=0.1", flat(rgb(400, 400), 100)))
    assert set(np.unique(pixels)) == {0, 100, 255}
    assert [(pixels == 0).mean(), (pixels == 255).mean()] == pytest.approx([0.05] * 2, rel=0.03)
    assert (pixels != 100).any(2).mean() == pytest.approx(1 - 0.9**3, rel=0.02)


def test_random_values_are_uniform():
    samples = stacked(noisy("random:p=0.5", flat(rgb(400, 400), 100)))
    counts = np.delete(np.bincount(samples.ravel()), 100)
    assert counts == pytest.approx([samples.size / 2 / 256] * 255, rel=0.15)


def test_speckle_grows_with_the_signal_above_black():
    luma, blue, _ = noisy("speckle:sigma=0.1", flat(yuv(400, 400), 116, 128)).planes
    assert luma.std() == pytest.approx(10, rel=0.02)
    assert (blue == 128).all()
    assert (noisy("speckle", flat(yuv(), 16)).planes[0] == 16).all()


def test_bit_errors_flip_every_bit_alike():
    flips = noisy("biterror:p=0.05", flat(grey(400, 400, bits=10), 300)).planes[0] ^ 300
    assert [(flips >> bit & 1).mean() for bit in range(10)] == pytest.approx([0.05] * 10, rel=0.05)


def test_nm2_strikes_one_channel_or_all_with_one_value():
    pixels = stacked(noisy("nm2:p=0.2", flat(rgb(400, 400), 100))).reshape(-1, 3)
    kinds = np.bincount((pixels != 100) @ [1, 2, 4]) / len(pixels)
    assert kinds == pytest.approx([0.8, 0.05, 0.05, 0, 0.05, 0, 0, 0.05], rel=0.05)
    assert {tuple(p) for p in pixels[(pixels != 100).all(1)]} == {(0, 0, 0), (255, 255, 255)}


def test_nm3_strikes_hue_saturation_and_value():
    clean = flat(rgb(400, 400, bits=16), 16000, 32000, 24000)
    before, after = (rgb_to_hsv(to_unit_rgb(f)) for f in (clean, noisy("nm3:p=0.2", clean)))
    moved = np.abs(after - before) > 0.1
    assert moved.mean((1, 2)) == pytest.approx([0.1] * 3, rel=0.05)
    assert np.percentile(np.abs(after[moved] - 0.5), 1) > 0.45


def test_nm4_replaces_whole_pixels():
    pixels = stacked(noisy("nm4:p=0.1", flat(rgb(400, 400), 100)))
    struck = pixels[(pixels != 100).any(2)]
    assert len(struck) == pytest.approx(16000, rel=0.03)
    assert struck.std(0) == pytest.approx([255 / 12**0.5] * 3, rel=0.03)
    assert abs(np.corrcoef(struck.T)[0, 1]) < 0.03


def test_nm5_is_gaussian_noise_and_nm4():
    samples = stacked(noisy("nm5:p=0.1:sigma=5", flat(rgb(400, 400), 128)))
    assert samples.var() == pytest.approx(0.9 * 25 + 0.1 * 255**2 / 12, rel=0.03)
    assert stacked(noisy("nm5:p=0:sigma=5", flat(rgb(), 128))).std() == pytest.approx(5, rel=0.03)


def test_colour_models_strike_yuv_in_rgb_and_leave_the_rest_exact():
    clean = waves(yuv(200, 200, chroma_shift=(0, 0), matrix="bt709"))
    result = noisy("nm2:p=0.1", clean)
    struck = (stacked(result) != stacked(clean)).any(2)
    assert struck.mean() == pytest.approx(0.1, rel=0.05)
    distance_to_an_end = np.abs(np.abs(to_unit_rgb(result)[:, struck] - 0.5) - 0.5).min(0)
    assert distance_to_an_end.max() < 0.01


def test_models_apply_from_left_to_right():
    clean = flat(grey(), 128)
    assert set(np.unique(noisy("gaussian,saltpepper=1", clean).planes[0])) == {0, 255}
    assert len(np.unique(noisy("saltpepper=1,gaussian", clean).planes[0])) > 20


def test_hsv_agrees_with_the_standard_library():
    colours = np.random.default_rng(0).integers(0, 5, (3, 300)).astype(np.float32) / 4
    expected = np.transpose([colorsys.rgb_to_hsv(*colour) for colour in colours.T])
    assert rgb_to_hsv(colours) == pytest.approx(expected, abs=1e-5)
    assert hsv_to_rgb(expected) == pytest.approx(colours, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "seed", "message"),
    [
        ("gausian", 0, "did you mean 'gaussian'"),
        ("nm2:p=5", 0, "p must be a number from 0 to 1"),
        ("nm2", -1, "seed must be 0 or more"),
    ],
)
def test_mistakes_are_named(text, seed, message):
    with pytest.raises(UsageError, match=message):
        Noise(text, seed)


def test_camera_noise_is_coarse_slow_and_strongest_in_the_shadows():
    form, model = yuv(400, 400, full_range=True), Noise("camera:sigma=8:chroma=0.5:memory=0.6")
    clean = flat(form, 128, 128)
    first, second = ([p - 128.0 for p in model.process(clean).planes] for _ in range(2))

    def correlation(a, b):
        return np.corrcoef(a.ravel(), b.ravel())[0, 1]

    assert [plane.std() for plane in first] == pytest.approx([8, 4, 4], rel=0.05)
    assert correlation(first[0], second[0]) == pytest.approx(0.6, abs=0.03)
    # White noise under a Gaussian blur of 0.7.
    expected = np.exp(-1 / (4 * 0.7**2))
    assert correlation(first[0][1:], first[0][:-1]) == pytest.approx(expected, abs=0.03)
    dark, bright = (noisy("camera", flat(form, level, 128)).planes[0].std() for level in (60, 220))
    assert dark > 1.5 * bright


def changes(text, count=1):
    clean, noise = flat(grey(320, 240), 128, 0), Noise(text, 3)
    return np.array([noise.process(clean).planes[0] - 128.0 for _ in range(count)])


def test_dropouts_lie_along_rows_and_sparklies_strike_their_share():
    is_struck = changes("dropouts", 5) != 0
    assert np.diff(is_struck, axis=1).sum() > 10 * np.diff(is_struck, axis=2).sum()
    assert np.mean(changes("sparklies:p=0.02", 5) != 0) == pytest.approx(0.02, rel=0.3)


def test_scratches_last_and_blotches_do_not():
    def overlap(text):
        is_struck = changes(text, 12) != 0
        return (is_struck[1:] & is_struck[:-1]).sum() / is_struck[1:].sum()

    assert overlap("scratches") > 0.6 and overlap("blotches") < 0.1


def test_flicker_and_bands_have_the_depth_and_the_period_asked_for():
    light = changes("flicker:sigma=0.05:uneven=0:period=4", 8).mean((1, 2))
    assert light.std() == pytest.approx(0.05 * 128, rel=0.1)
    assert light[:4] == pytest.approx(light[4:], abs=1)
    assert np.abs(np.fft.rfft(changes("bands:count=5")[0, :, 0])).argmax() == 5
