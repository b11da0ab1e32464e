"""`steady` and `dejitter` put the picture and its lines back, and leave real motion alone."""

import cv2
import numpy as np
import pytest

from tests.repairs.footage import EFFORTS, damaged, drawn, energy, filmed, pan, sample, through

INNER = np.s_[:, 12:-12, 12:-12]


def places(pictures, truth):
    """Where each frame lies against the right one."""
    window = cv2.createHanningWindow(truth.shape[:0:-1], cv2.CV_64F)
    found = []
    for own, right in zip(np.float32(pictures), np.float32(truth), strict=True):
        start = np.eye(2, 3, dtype=np.float32)
        start[:, 2] = cv2.phaseCorrelate(1.0 * right.astype(float), own.astype(float), window)[0]
        found.append(cv2.findTransformECC(right, own, start, cv2.MOTION_TRANSLATION)[1][:, 2])
    return np.array(found)


def shake(pictures, truth):
    return np.sqrt(np.mean(np.sum(np.diff(places(pictures, truth), axis=0) ** 2, 1)))


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("model", ["weave", "weave:size=0.4:jumps=0.2"])
@pytest.mark.parametrize("speed", [0, 3])
def test_weave_goes_and_a_pan_stays(speed, model, effort):
    truth = filmed(pan(40, speed))
    given = damaged(truth, model)
    result = through(f"steady:effort={effort}", given)
    left = {"normal": 0.45, "best": 0.15}[effort]
    assert shake(result[10:], truth[10:]) < left * shake(given[10:], truth[10:])
    assert np.abs(places(result, truth)[10:].mean(0)).max() < 0.7


def test_weave_goes_from_repeated_frames():
    truth = filmed(pan(20, 0))
    given, truth = damaged(truth, "weave").repeat(2, 0), truth.repeat(2, 0)
    assert shake(through("steady:effort=best", given), truth) < 0.15 * shake(given, truth)


def walker(mask, number):
    cv2.ellipse(mask, (40 + 6 * number, 120 + 5 * (number % 3)), (45, 90), 0, 0, 360, 255, -1)


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_still_picture_passes_bit_for_bit_though_someone_walks_through(effort):
    given = filmed(drawn(pan(24, 0), walker, ink=255 - pan(24, 6, seed=1)))
    assert np.array_equal(through(f"steady:effort={effort}", given), given)


@pytest.mark.parametrize("name", ["steady", "dejitter"])
@pytest.mark.parametrize("effort", EFFORTS)
def test_a_zoom_passes_bit_for_bit(name, effort):
    zooms = (cv2.getRotationMatrix2D((144, 108), 0, 1.01**k) for k in range(20))
    given = filmed([cv2.warpAffine(pan(1)[0], own, (288, 216)) for own in zooms])
    assert np.array_equal(through(f"{name}:effort={effort}", given), given)


def test_an_uncovered_edge_comes_from_other_frames():
    scene, jumps = (
        filmed([np.pad(pan(1)[0], 8, "wrap")] * 24),
        np.resize([0, 0, 4, 0, -3, 0, 0], 24),
    )
    given = np.array([own[8 + k : k - 8, 8:-8] for own, k in zip(scene, jumps, strict=True)])
    result, frames = through("steady:effort=best", given), jumps == 4
    edge, right = result[frames][1:, :3], np.median(result, 0)[:3]
    assert energy(edge, right) < 0.2 * energy(result[frames][1:, 4:5], right)


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("scene", [lambda: pan(24, 0), lambda: pan(24, 3), lambda: sample()[:24]])
def test_jitter_goes(scene, effort):
    truth = filmed(scene())
    given = damaged(truth, "jitter")
    left = energy(through(f"dejitter:effort={effort}", given)[INNER][4:], truth[INNER][4:])
    assert left < {"normal": 0.65, "best": 0.5}[effort] * energy(given[INNER], truth[INNER])


@pytest.mark.parametrize("sides", [np.s_[:10], np.s_[-12:], np.r_[:10, -12:0]])
def test_a_border_shows_a_slow_lean(sides):
    truth = 60 + 0.7 * pan(8, 1)
    truth[:, :, sides] = 16
    truth = filmed(truth)
    given = damaged(truth, "jitter:lean=4")
    given, result = given[3:], through("dejitter", given)[3:]
    is_left = truth[0, 0, 0] < 30
    before, after = ((own[:, :, :: 1 if is_left else -1] > 38).argmax(2) for own in (given, result))
    assert after.std(1).mean() < min(0.5, 0.5 * before.std(1).mean())


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_ticker_and_the_ragged_edge_of_a_gate_are_no_jitter(effort):
    def ticker(mask, number):
        cv2.putText(mask, "Rain - later, then fine - wind" * 2, (-3 * number, 190), 0, 0.7, 255, 2)

    given = drawn(sample()[:16], ticker)
    given = 50 + 0.7 * given
    given[:, np.arange(288) < 9 + 3 * np.sin(np.arange(216) / 9)[:, None]] = 16
    assert np.array_equal(through(f"dejitter:effort={effort}", filmed(given)), filmed(given))
