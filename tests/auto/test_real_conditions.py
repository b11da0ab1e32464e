"""What cameras and codecs do, and what must survive it."""

from pathlib import Path

import av
import cv2
import numpy as np
import pytest

import streamfilt
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.frame import FrameFormat
from tests.auto.scenes import HEIGHT, WIDTH, Rig, coded, grainy, landscape, pan, psnr, quantised

pytestmark = pytest.mark.slow

both_efforts = pytest.mark.parametrize("effort", ["normal", "fast"])
SAMPLES = Path(__file__).parents[2] / "samples"


def coarse_grain(pictures, sigma, memory=0.0, seed=1):
    rng, noise, result = np.random.default_rng(seed), None, []
    for picture in pictures:
        fresh = cv2.GaussianBlur(rng.normal(size=picture.shape), (0, 0), 0.7)
        fresh /= fresh.std()
        noise = fresh if noise is None else memory * noise + (1 - memory**2) ** 0.5 * fresh
        result.append(quantised(picture + sigma * noise))
    return result


@pytest.mark.parametrize(("effort", "gain"), [("normal", 3), ("fast", 2.25)])
def test_the_sample_gains(effort, gain, tmp_path):
    streamfilt.run(SAMPLES / "noisy.mp4", tmp_path / "out.y4m", filters=f"auto:effort={effort}")

    def read(path):
        with av.open(path) as container:
            return np.array([frame.to_ndarray() for frame in container.decode(video=0)])

    truth = read(SAMPLES / "reference.mp4")
    assert psnr(read(tmp_path / "out.y4m"), truth) > psnr(read(SAMPLES / "noisy.mp4"), truth) + gain


@both_efforts
@pytest.mark.parametrize(
    "codec",
    [
        {"codec": "libx264", "crf": 24, "g": 10},
        {"codec": "libx265", "crf": 22, "x265-params": "log-level=0"},
        {"codec": "libvpx-vp9", "crf": 30, "b": 0, "cpu-used": 5},
        {"codec": "mpeg4", "qmin": 5, "qmax": 5, "g": 10},
    ],
    ids=lambda options: options["codec"],
)
def test_coarse_grain_is_removed_after_a_codec_with_no_false_cut_or_dust(codec, effort):
    truth, rig = pan(25), Rig(effort)
    noisy = coded(coarse_grain(truth, 7, memory=0.4), **codec)
    assert psnr(list(map(rig, noisy)), truth) > psnr(noisy, truth) + 1.5
    assert rig.denoiser.findings.cuts == 0 and not rig.denoiser.sees_specks


@both_efforts
def test_key_frames_do_not_pulse(effort):
    noisy = coded(coarse_grain(pan(42, (0, 0)), 5), "mpeg4", qmin=8, qmax=8, g=10)
    jumps = [
        np.diff(np.array(v, float), axis=0)[19::10].std()
        for v in (noisy, list(map(Rig(effort), noisy)))
    ]
    assert jumps[1] < 0.4 * jumps[0]


@both_efforts
def test_a_still_texture_that_looks_like_grain_stays(effort):
    wallpaper = 128 + np.random.default_rng(5).normal(0, 10, (HEIGHT, WIDTH))
    wallpaper[100:] = 90
    noisy = coarse_grain([wallpaper] * 16, 5)
    assert psnr(list(map(Rig(effort), noisy))[4:], wallpaper) > psnr(noisy, wallpaper) + 1


@both_efforts
@pytest.mark.parametrize("sigma", [3, 8])
def test_a_small_light_keeps_its_brightness_and_leaves_no_trail(effort, sigma):
    truth = np.full((28, HEIGHT, WIDTH), 40.0)
    for number, picture in enumerate(truth):
        picture[71:74, 6 * number + 7 : 6 * number + 10] = 200
    result = (np.array(list(map(Rig(effort), grainy(truth, sigma)))) - 40.0) / 160
    lit = truth == 200
    assert result[10:][lit[10:]].mean() > 0.8
    assert result[10:][lit[9:-1]].mean() < 0.05


@both_efforts
@pytest.mark.parametrize("is_frozen", [False, True], ids=["fresh grain", "frozen picture"])
def test_a_burnt_in_clock_stays_sharp_as_it_changes(effort, is_frozen):
    """Where all else is frozen, the frames differ only between the rows that tell a repeat."""
    shape, inks = (720, WIDTH), []
    frames = grainy([landscape(shape=shape)] * 30, 6)
    frames = [frames[min(k, 8)].copy() for k in range(30)] if is_frozen else frames
    for number, frame in enumerate(frames):
        ink = np.zeros(shape, np.uint8)
        cv2.putText(ink, f"12:00:{17 * (number // 5):02}", (20, 45), 0, 0.6, 255, 1)
        frame[ink > 127] = 235
        inks.append(ink > 127)
    result = list(map(Rig(effort, shape), frames))
    for k in (15, 20, 25):
        for changed in (inks[k] & ~inks[k - 1], inks[k - 1] & ~inks[k]):
            contrast = 235 - frames[k][inks[k - 1] & ~inks[k]].mean()
            assert abs((result[k] - frames[k].astype(int))[changed].mean()) < 0.1 * contrast


@both_efforts
@pytest.mark.parametrize("light", [[1, 1.7, 1], [1, 1.5, 1.5], [1, 0.5, 0.5]])
def test_a_flash_or_a_lamp_is_followed_and_is_no_cut(effort, light):
    gains, rig = [1] * 8 + light, Rig(effort)
    truth = [picture * gain * 0.8 for picture, gain in zip(pan(11), gains, strict=True)]
    result = list(map(rig, grainy(truth, 6)))
    assert rig.denoiser.findings.cuts == 0
    assert all(abs(np.mean(a - b)) < 1.5 for a, b in zip(result, truth, strict=True))


def rain(frame, rng, number):
    for x, y in rng.integers(0, WIDTH, (25, 2)).tolist():
        cv2.line(frame, (x, y), (x + 2, y + 12), 170, 2)


def twinkling_stars(frame, rng, number):
    for x, y in np.random.default_rng(0).integers(8, HEIGHT - 8, (30, 2)):
        frame[y : y + 2, x : x + 2] += rng.choice([0, 40, 140]).astype(np.uint8)


def meteor(frame, rng, number):
    cv2.line(frame, (9 * number, 5 * number), (9 * number + 9, 5 * number + 5), 255, 2)


@pytest.mark.parametrize("draw", [rain, twinkling_stars, meteor])
def test_dust_removal_does_not_start_on(draw):
    frames, rng = grainy([np.full((HEIGHT, WIDTH), 60)] * 24, 2), np.random.default_rng(3)
    for number, frame in enumerate(frames):
        draw(frame, rng, number)
    chains = (streamfilt.Chain(own) for own in ("auto", "auto:dust=false"))
    assert np.array_equal(*(list(map(chain, frames)) for chain in chains))


@both_efforts
def test_a_still_scene_does_not_drift(effort):
    """The estimate forgets within 64 frames, so this is many lifetimes."""
    picture, truth = FrameFormat(96, 64, "yuv", 8, (1, 1)), landscape(shape=(64, 96))
    chain, result = FrameChain(f"auto:effort={effort}", 1), picture.allocate()
    rng, errors = np.random.default_rng(0), []
    for _ in range(3000):
        planes = [quantised(p + rng.normal(0, 6, p.shape)) for p in (truth, *[truth[::2, ::2]] * 2)]
        chain.planewise.fill(picture, planes, result)
        errors.append(result[0] - truth)
    early, late = np.array(errors[100:400]), np.array(errors[-300:])
    assert abs(late.mean()) < 0.15 and late.std() < min(1.1 * early.std(), 2)
