"""Still tiles rest, and nobody can tell."""

import cv2
import numpy as np
import pytest

from streamfilt.filters.auto.denoiser import STAGES, Denoiser
from streamfilt.filters.auto.rest import PERIOD
from streamfilt.frame import FrameFormat
from tests.auto.scenes import landscape, psnr

GREY = FrameFormat(512, 256, "grey")
BOTH = pytest.mark.parametrize("effort", ["fast", "normal"])


def filmed(truths, picture=GREY, sigma=4):
    rng, step = np.random.default_rng(0), 1 << picture.bits - 8
    for planes in truths:
        noisy = (step * rng.normal(own, sigma) for own in planes)
        yield [np.rint(own).clip(0, picture.peak).astype(picture.dtype) for own in noisy]


def cleaned(frames, effort, picture=GREY, threads=1, before_each=lambda denoiser, number: None):
    """Each frame's planes, and the share of its tiles that rested."""
    denoiser, results, shares = Denoiser(picture, STAGES, 1, effort), [], []
    for number, planes in enumerate(frames):
        before_each(denoiser, number)
        denoiser.apply(planes, target := picture.allocate(), threads)
        results.append(target)
        shares.append(denoiser.rest.share if denoiser.rest else 0)
    return results, np.array(shares)


def with_and_without(truth, effort, monkeypatch):
    """Grey results at rest and never at rest, and the first's shares."""
    frames = list(filmed(truth[:, None]))
    resting, shares = cleaned(frames, effort)
    monkeypatch.setattr("streamfilt.filters.auto.denoiser.can_rest", lambda picture: False)
    return np.array(resting)[:, 0], np.array(cleaned(frames, effort)[0])[:, 0], shares


def room(count):
    return np.repeat(landscape(shape=GREY.shapes[0])[None], count, 0)


@BOTH
def test_a_still_scene_rests_and_is_as_clean(effort, monkeypatch):
    resting, awake, shares = with_and_without(truth := room(80), effort, monkeypatch)
    assert shares[30:].mean() > 0.7
    left = [np.square(own - truth)[30:].mean() / 4**2 for own in (resting, awake)]
    assert left[0] < left[1] + 0.005  # of the noise's energy


@BOTH
@pytest.mark.parametrize(("speed", "contrast"), [(0.4, 60), (3, 60), (3, 8), (20, 25)])
def test_someone_who_starts_to_move_after_a_long_rest_leaves_no_trail(
    speed, contrast, effort, monkeypatch
):
    truth, (y, x) = room(112), np.indices(GREY.shapes[0])
    for number, picture in enumerate(truth):
        across = x - 150 - speed * max(number - 99, 0)
        picture += contrast * (50 - np.hypot(across, (y - 130) / 1.5)).clip(0, 1)
    resting, awake, shares = with_and_without(truth, effort, monkeypatch)
    assert shares[90:100].mean() > 0.7
    passed = np.ptp(truth, axis=0) > 1
    for new, old, own in zip(resting[100:], awake[100:], truth[100:], strict=True):
        assert psnr(new[passed], own[passed]) > psnr(old[passed], own[passed]) - 1


@BOTH
@pytest.mark.parametrize("phase", range(PERIOD))
def test_a_faint_event_is_shown_in_its_own_frame_and_in_no_other(phase, effort):
    event = cv2.line(np.zeros(GREY.shapes[0], np.uint8), (40, 30), (460, 220), 255, 1, cv2.LINE_AA)
    event, truth, when = event / 255 * 18, np.full((56, 1, *event.shape), 50.0), 40 + phase
    truth[when] += event
    results, shares = cleaned(filmed(truth), effort)
    kept = ((np.array(results)[:, 0] - 50.0) * event).sum((1, 2)) / np.square(event).sum()
    assert shares[when - 1] > 0.6 and kept[when] > 0.4
    assert np.abs(np.delete(kept, when)[30:]).max() < 0.2


@BOTH
@pytest.mark.parametrize("change", ["switch", "fade", "drift"])
@pytest.mark.slow
def test_light_and_a_creeping_camera_are_followed(change, effort, monkeypatch):
    truth, since = room(70), (np.arange(70) - 39).clip(0)
    if change == "drift":
        truth[40:] = [landscape(0, (0, 0.05 * k), GREY.shapes[0]) for k in since[40:]]
    else:
        truth += (3 * (since > 0) if change == "switch" else 0.2 * since)[:, None, None]
    resting, awake, _ = with_and_without(truth, effort, monkeypatch)
    assert psnr(resting[40:], truth[40:]) > psnr(awake[40:], truth[40:]) - 0.5


def test_a_change_of_colour_alone_wakes_its_tile(monkeypatch):
    picture = FrameFormat(512, 256, "yuv", 8, (1, 1))
    truths = [[np.full(shape, 128.0) for shape in picture.shapes] for _ in range(41)]
    truths[40][2][:, 100:110] += 30
    results, shares = cleaned(filmed(truths, picture), "normal", picture)
    monkeypatch.setattr("streamfilt.filters.auto.denoiser.can_rest", lambda picture: False)
    awake, _ = cleaned(filmed(truths, picture), "normal", picture)
    shown = [own[40][2][:, 102:108].mean(1) - 128 for own in (results, awake)]
    assert shares[39] > 0.7 and (shown[0] > 0.7 * shown[1]).all()


def test_a_clean_picture_shows_its_least_change_at_once():
    frames = np.rint(room(32)).astype(np.uint8)
    frames[:, 0, 0] = np.arange(32)  # or they would be repeats
    frames[31, 4::64, 200] += 3
    results, shares = cleaned([[own] for own in frames], "normal")
    assert shares[30] > 0.6 and (results[31][0] > results[30][0])[4::64, 200].all()


def test_another_strength_applies_to_the_whole_of_the_next_frame():
    def tune(denoiser, number):
        denoiser.tune({"strength": 1 + (number == 30)})

    _, shares = cleaned(filmed(room(31)[:, None]), "normal", before_each=tune)
    assert shares[29] > 0.6 and shares[30] == 0


def visited(picture):
    """Still but for a wandering patch, so that ever other tiles are awake."""
    still = [landscape(shape=shape) for shape in picture.shapes]
    for number in range(36):
        planes = [own.copy() for own in still]
        top, left = 37 * number % (picture.height - 20), 91 * number % (picture.width - 20)
        planes[0][top : top + 12, left : left + 12] += 60 * (number > 20)
        yield planes


def assert_alike(first, second):
    assert first[1][24:].mean() > 0.25 and np.array_equal(first[1], second[1])
    assert all(all(map(np.array_equal, a, b)) for a, b in zip(first[0], second[0], strict=True))


@BOTH
@pytest.mark.parametrize(
    "picture",
    [FrameFormat(700, 332, "yuv", 8, (1, 1)), FrameFormat(2188, 136, "yuv", 10, (1, 0))],
    ids=["420", "422"],
)
@pytest.mark.slow
def test_threads_and_the_ways_of_large_pictures_give_the_same_bytes(picture, effort, monkeypatch):
    frames = list(filmed(visited(picture), picture))
    one = cleaned(frames, effort, picture)
    monkeypatch.setattr("streamfilt.simd.runtime.pool._SMALLEST_SHARED", 0)
    monkeypatch.setattr("streamfilt.filters.core.planes.history._UNCACHED_PIXELS", 0)
    assert_alike(one, cleaned(frames, effort, picture, threads=3))


@BOTH
@pytest.mark.slow
def test_other_instruction_sets_give_the_same_bytes(effort, other_cpu, monkeypatch):
    picture = FrameFormat(700, 200, "yuv", 8, (1, 1))
    frames = list(filmed(visited(picture), picture))
    lesser = cleaned(frames, effort, picture)
    monkeypatch.undo()
    assert_alike(lesser, cleaned(frames, effort, picture))
