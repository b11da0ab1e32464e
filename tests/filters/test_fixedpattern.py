"""Patterns of the sensor go, and what only looks like one stays."""

import cv2
import numpy as np
import pytest

import streamfilt
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.frame import Frame, FrameFormat
from tests.auto.scenes import grainy, landscape, psnr

SHAPE = (240, 320)


@pytest.fixture(scope="module")
def scenery():
    return landscape(shape=(400, 700))


def views(scenery, count=24, speed=4):
    corners = ((k * speed // 3, k * speed) for k in range(count))
    return np.array([scenery[y : y + SHAPE[0], x : x + SHAPE[1]] for y, x in corners])


def through(pictures, chain="fixedpattern"):
    return np.array(list(streamfilt.Chain(chain).stream(pictures)), float)


def pattern(shape, sigma=4, seed=3):
    return np.random.default_rng(seed).normal(0, sigma, shape)


@pytest.mark.parametrize("speed", [0, 4])
@pytest.mark.parametrize("shape", [(1, SHAPE[1]), (SHAPE[0], 1)], ids=["columns", "rows"])
def test_stripes_go(scenery, shape, speed):
    truth = views(scenery, speed=speed)
    left = (through(grainy(truth + pattern(shape), 2)) - truth)[12:].mean(0)
    assert left.std() < 1.8


def test_the_offsets_of_pixels_go_once_the_camera_has_moved(scenery):
    truth = cv2.blur(views(scenery, 90).transpose(1, 2, 0), (9, 9)).transpose(2, 0, 1)
    left = (through(grainy(truth + pattern(SHAPE, 3), 1)) - truth)[-10:].mean(0)
    assert left.std() < 2.2


def test_stripes_that_jump_are_followed(scenery):
    truth = views(scenery, 30)
    stripes = [pattern((1, SHAPE[1]), seed=int(k > 17)) for k in range(30)]
    assert (through(grainy(truth + stripes, 2)) - truth)[20:].mean(0).std() < 1.8


@pytest.mark.parametrize(
    ("speed", "chain", "goes"),
    [
        (4, "fixedpattern:stars=true", True),
        (0, "fixedpattern:stars=true", False),
        (0, "fixedpattern", True),
    ],
)
def test_hot_and_dead_pixels_go_unless_they_may_be_stars(scenery, speed, chain, goes):
    truth = views(scenery, speed=speed)
    noisy = np.array(grainy(truth, 2))
    noisy[:, 20::40, 20::40], noisy[:, 40:-9:40, 40::40] = 255, 0
    is_faulty = (noisy % 255 == 0).all(0)
    is_repaired = abs(through(noisy, chain) - truth)[-1][is_faulty] < 20
    assert is_repaired.mean() > 0.85 if goes else not is_repaired.any()


@pytest.mark.parametrize("speed", [0, 4])
@pytest.mark.parametrize("sigma", [0, 4])
def test_a_door_frame_a_border_a_logo_and_text_stay(scenery, speed, sigma):
    truth, ink = views(scenery, speed=speed), np.zeros(SHAPE, np.uint8)
    truth[:, :, 200:206] += 45
    cv2.putText(ink, "CAM 1. 12:00", (40, 30), 0, 0.5, 255, 1)
    cv2.circle(ink, (280, 200), 14, 255, 2)
    noisy = np.array(grainy(truth + pattern((1, SHAPE[1]), sigma), 2))
    noisy[:, :, :16], noisy[:, ink > 127] = 16, 235
    result = through(noisy)
    if not sigma:
        assert psnr(result, noisy) > 60
    assert (result[:, :, :15] == 16).all() and result[:, ink > 127].min() > 220
    door = (result - truth)[-1]
    assert abs(door[:, 200:206].mean() - door[:, 190:198].mean()) < 5


@pytest.mark.parametrize(
    "picture",
    [
        FrameFormat(321, 239, "yuv", 10, (1, 1), interlaced=True),
        FrameFormat(320, 240, "rgb", 16),
        FrameFormat(3, 2, "yuv", 8, (1, 1)),
    ],
    ids=lambda picture: picture.colour + str(picture.bits),
)
@pytest.mark.filterwarnings("error")
def test_every_kind_of_plane(picture):
    chain, step, rng = FrameChain("fixedpattern"), 1 << picture.bits - 8, np.random.default_rng(0)
    for _ in range(8):
        planes = [120 + pattern(shape[1]) + rng.normal(0, 1, shape) for shape in picture.shapes]
        samples = tuple((plane * step).astype(picture.dtype) for plane in planes)
        result = chain.process(Frame(samples, picture))
    for before, after in zip(samples, result.planes, strict=True):
        assert after.std() < before.std() / 2 if picture.width > 3 else (after == before).all()


@pytest.mark.parametrize("sigma", [0, 4])
def test_auto_suggests_it_for_stripes(scenery, sigma):
    chain, picture = FrameChain("auto"), FrameFormat(*SHAPE[::-1], "grey")
    for plane in grainy(views(scenery, 12) + pattern((1, SHAPE[1]), sigma), 4):
        chain.process(Frame((plane,), picture))
    assert ("pattern" in chain.hints) == bool(sigma)


@pytest.mark.parametrize("shape", [(64, 1), (64, 3), (1, 64), (3, 64)])
def test_a_narrow_picture_without_a_pattern_is_passed_on(shape):
    pictures = np.random.default_rng(0).integers(100, 110, (24, *shape), np.uint8)
    assert np.array_equal(through(pictures), pictures)
