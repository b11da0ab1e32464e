import av
import numpy as np
import pytest

import streamfilt
from tests.auto.scenes import (
    HEIGHT,
    WIDTH,
    Rig,
    coded,
    grainy,
    landscape,
    pan,
    psnr,
    quantised,
    struck,
)


@pytest.mark.parametrize("sigma", [3, 8, 20])
def test_white_grain_is_measured_from_the_first_frame_on(sigma):
    rig = Rig()
    for picture in grainy(pan(10), sigma):
        assert rig.after([picture]).sigma == pytest.approx(sigma, rel=0.13)
    assert rig.impulses.share < 4e-4


def test_texture_everywhere_is_not_grain():
    texture = np.random.default_rng(0).normal(128, 20, (HEIGHT, WIDTH + 20))
    frames = [texture[:, k : k + WIDTH] for k in range(12)]
    assert Rig().after(grainy(frames, 3)).sigma == pytest.approx(3, rel=0.25)


def test_correlated_grain_is_not_read_too_low():
    rng, frames = np.random.default_rng(0), []
    for picture in pan(10):
        noise = rng.normal(size=picture.shape)
        for axis in (0, 1):
            noise = noise + 0.4 * (np.roll(noise, 1, axis) + np.roll(noise, -1, axis))
        frames.append(quantised(picture + 8 * noise / noise.std()))
    assert Rig().after(frames).sigma == pytest.approx(8, rel=0.15)


def test_grain_that_a_codec_left_in_patches_is_found():
    truth, rig = pan(16, speed=(0, 0)), Rig()
    noisy = coded(grainy(truth, 8), crf=20, tune="zerolatency")
    result = rig.after(noisy[:-1])(noisy[-1])
    assert np.std(result - truth[0]) < 0.75 * np.std(noisy[-1] - truth[0])


def test_what_is_removed_follows_the_grain_at_each_brightness():
    ramp = np.tile(np.linspace(30, 220, WIDTH), (HEIGHT, 1))
    *earlier, last = grainy([ramp] * 10, np.sqrt(10 + 0.5 * ramp))
    removed = last - Rig().after(earlier)(last).astype(float)
    for level in (50, 128, 200):
        sigma = removed[np.abs(ramp - level) < 10].std()
        assert sigma == pytest.approx(np.sqrt(10 + 0.5 * level), rel=0.15)


def test_black_bars_do_not_hide_the_grain():
    frames = grainy(pan(8), 10)
    for frame in frames:
        frame[:32] = frame[-32:] = 0
    assert Rig().after(frames).sigma == pytest.approx(10, rel=0.13)


@pytest.mark.parametrize(("before", "after"), [(4, 12), (12, 4), (8, 10)])
def test_a_change_of_lighting_is_followed_within_a_second_without_pumping(before, after):
    scene, rig = pan(60, speed=(0, 0.2)), Rig()
    rig.after(grainy(scene[:15], before))
    readings = [rig.after([picture]).sigma for picture in grainy(scene[15:], after, seed=5)]
    assert readings[15:] == pytest.approx([after] * 30, rel=0.13)
    assert np.abs(np.diff(readings[20:])).max() < 0.03 * after


@pytest.mark.parametrize(("values", "extremes"), [([0, 255], (0, 255)), (256, None)])
def test_impulses_are_counted_and_their_kind_told(values, extremes):
    rig = Rig().after(struck(grainy(pan(6), 3), 0.03, values))
    assert rig.impulses.share == pytest.approx(0.03, rel=0.35)
    assert rig.impulses.extremes == extremes
    assert rig.sigma == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize("effort", ["normal", "fast"])
@pytest.mark.parametrize("shift", [(0.25, -0.5), (-3.4, 2.7), (11, -17.3)])
def test_motion_is_recovered(shift, effort):
    # Motion can be seen only where there is texture.
    frames = [landscape(shift=moved, everywhere=True) for moved in ((0, 0), shift)]
    rig = Rig(effort).after(grainy(frames, 3))
    inner = rig.denoiser.front_end.motion.vectors[3:-3, 3:-3, 1::-1] / 32
    assert np.median(np.abs(inner + shift).max(-1)) < (0.15 if effort == "normal" else 0.25)


def test_noise_alone_is_not_motion():
    rig = Rig().after(grainy([np.full((HEIGHT, WIDTH), 100)] * 6, 10))
    lengths = np.abs(rig.denoiser.front_end.motion.vectors).max(-1) / 32
    assert np.median(lengths) == 0 and np.mean(lengths > 1) < 0.15


@pytest.mark.parametrize("effort", ["normal", "fast"])
def test_the_frame_in_which_impulses_are_first_counted_is_repaired(effort):
    truth = pan(18)
    pictures = grainy(truth, 3)
    pictures[11:] = struck(pictures[11:], 0.03, [0, 255])
    rig = Rig(effort).after(pictures[:11])
    for number in range(11, 18):
        picture, clean = pictures[number], truth[number]
        result = rig(picture)
        if rig.denoiser.front_end.impulses.active:
            break
    assert psnr(picture, clean) < 22 and psnr(result, clean) > 34
    assert np.array_equal(rig(picture), result)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_sharp_clock_sets_no_vector_swinging_so_two_runs_agree(seed):
    graph = f"testsrc2=s=96x64:r=100:d=1.5,noise=alls=12:allf=t:all_seed={seed}"
    with av.open(graph, format="lavfi") as clip:
        pictures = [frame.to_ndarray(format="rgb24") for frame in clip.decode(video=0)]
    whole, late = (list(streamfilt.Chain("auto").stream(pictures[k:])) for k in (0, 70))
    assert psnr(late[-20:], np.array(whole[-20:])) > 50
