import numpy as np
import pytest
from PIL import Image, ImageDraw

import streamfilt
from tests.auto.scenes import HEIGHT, WIDTH, grainy, landscape, pan, psnr, quantised, struck

both_efforts = pytest.mark.parametrize("auto", ["auto", "auto:effort=fast"])


def through(chain, pictures):
    return list(map(streamfilt.Chain(chain), pictures))


@pytest.mark.parametrize(
    ("chain", "gain"), [("auto", 9), ("auto:effort=fast", 8), ("temporal", 6), ("spatial", 4)]
)
def test_grain_is_removed(chain, gain):
    truth = pan(12)
    noisy = grainy(truth, 10)
    assert psnr(through(chain, noisy)[-1], truth[-1]) > psnr(noisy[-1], truth[-1]) + gain


@pytest.mark.parametrize("values", [[0, 255], 256])
def test_despeckle_repairs_impulses_and_little_else(values):
    truth = [quantised(picture) for picture in pan(5)]
    noisy = struck(truth, 0.05, values)
    result = through("despeckle", noisy)[-1]
    assert psnr(result, truth[-1]) > 45
    spoiled = np.mean((result != truth[-1]) & (noisy[-1] == truth[-1]))
    assert spoiled <= (0.01 if values == 256 else 0)


@both_efforts
def test_a_single_picture_with_grain_and_impulses(auto):
    truth = landscape()
    (noisy,) = struck(grainy([truth], 8), 0.02)
    assert psnr(streamfilt.Chain(auto)(noisy), truth) > psnr(noisy, truth) + 8


@both_efforts
def test_a_moving_thing_leaves_no_ghost(auto):
    truth = [np.full((HEIGHT, WIDTH), 100.0) for _ in range(14)]
    for number, picture in enumerate(truth[6:]):
        picture[60:80, 20 * number : 20 * number + 20] = 140
    result = through(auto, grainy(truth, 8))[-1]
    assert abs(result[60:80, 120:138].mean() - 100) < 1.5
    assert abs(result[62:78, 142:158].mean() - 140) < 1.5


@both_efforts
def test_nothing_crosses_a_scene_cut(auto):
    first, second = grainy(pan(8), 6), grainy(pan(3, seed=7), 6, seed=3)
    assert np.array_equal(through(auto, first + second)[8:], through(auto, second))


def test_nothing_crosses_a_change_of_size_or_a_reset():
    frames, chain = grainy(pan(6), 8), streamfilt.Chain("auto")
    alone = streamfilt.Chain("auto")(frames[-1])
    for interruption in (chain.reset, lambda: chain(frames[0][:50])):
        for frame in frames[:-1]:
            chain(frame)
        interruption()
        assert np.array_equal(chain(frames[-1]), alone)


@both_efforts
@pytest.mark.parametrize(("values", "level"), [(256, 220), ([0, 255], 255)])
def test_thin_static_lines_and_points_are_kept(auto, values, level):
    truth = np.full((HEIGHT, WIDTH), 90)
    truth[70, 10:-10] = truth[10:-10, 50] = truth[20, 100:180:8] = level
    truth[np.arange(80, 130), np.arange(80, 130)] = level
    noisy = struck([truth] * 20, 0.04, values)
    kept = ((np.abs(through(auto, noisy) - truth) < 16) | (noisy != truth))[5:]
    lines, points = truth == level, np.zeros(truth.shape, bool)
    lines[20, 100:], points[20, 100:180:8] = False, True
    # A sample that is struck can take two frames to prove itself again.
    assert kept[:, lines].mean() > 0.96 and kept[:, points].mean() > 0.75


@both_efforts
def test_a_clean_clip_is_left_alone(auto):
    clean = [quantised(picture) for picture in pan(10)]
    assert psnr(through(auto, clean), clean) > 55


@both_efforts
@pytest.mark.parametrize("level", [0, 16, 128, 255])
def test_flat_frames_stay_flat(auto, level):
    flat = [np.full((40, 50, 3), level, np.uint8)] * 3
    assert np.array_equal(through(auto, flat), flat)


@both_efforts
def test_a_repeated_frame_gives_the_same_result(auto):
    frames = struck(grainy(pan(6), 8), 0.02)
    thrice = through(auto, [frame for frame in frames for _ in range(3)])
    assert np.array_equal(thrice, np.repeat(through(auto, frames), 3, axis=0))


def test_strength():
    noisy = struck(grainy(pan(5), 8), 0.01)
    changes = [
        np.abs(through(f"auto:strength={strength}", noisy)[-1] - noisy[-1].astype(int)).mean()
        for strength in (0, 0.5, 1, 4)
    ]
    assert changes[0] == 0 and np.all(np.diff(changes) > 0)


def test_dust_goes_and_a_small_moving_thing_stays():
    rng, ground = np.random.default_rng(0), 100 + np.indices((HEIGHT, WIDTH))[1] / 8
    frames = grainy([ground] * 12, 1.5)
    for number, frame in enumerate(frames):
        specks = rng.integers((40, 8), (HEIGHT - 8, WIDTH - 8), (6, 2))
        for y, x in [*specks, (15, 20 + 5 * number)]:
            frame[y : y + 3, x : x + 3] = 200
    result = through("auto", frames)[-1]
    assert sum(result[y + 1, x + 1] < 140 for y, x in specks) >= 4
    assert result[16, 21 + 5 * 11] > 180


def test_estimate_only_reports_and_motion_shows_the_past():
    noisy = grainy(pan(3, speed=(2, -3)), 2)
    assert np.array_equal(through("estimate", noisy), noisy)
    moved = through("motion", noisy)[-1]
    assert psnr(moved[8:-8, 8:-8], np.roll(noisy[-2], (2, -3), (0, 1))[8:-8, 8:-8]) > 36


def test_dense_salt_and_pepper_comes_out_no_worse_than_from_pind():
    truth = pan(6, speed=(0, 0))
    noisy = struck(truth, 0.15, [0, 255])
    assert psnr(through("auto", noisy)[-1], truth[-1]) > psnr(through("pind", noisy)[-1], truth[-1])


@both_efforts
@pytest.mark.parametrize(("paper", "ink"), [(255, 0), (24, 220)])
def test_small_print_is_neither_grain_nor_impulses(auto, paper, ink):
    page = Image.new("L", (480, 270), paper)
    line = "Architecture: it is, in brief, a list of things. Mind the i, the j; finish in time!"
    ImageDraw.Draw(page).multiline_text((6, 4), "\n".join([line] * 16), ink, font_size=13)
    pages = [np.asarray(page)] * 2
    assert psnr(through(auto, pages), pages) > 48
