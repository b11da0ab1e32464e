"""Dirt is judged and repaired a whole mark at a time."""

import cv2
import numpy as np
import pytest

from streamfilt.frame import Frame, FrameFormat
from tests.repairs import footage
from tests.repairs.footage import EFFORTS, drawn, energy, filmed, pan, results, sample, through
from training.chance import Chance
from training.spots import shapes


def scattered(pictures, shape, radius=4, count=10, opacity=0.8):
    """With the cover of each sample."""
    chance, covers = Chance(3), np.zeros(pictures.shape)
    axis = np.arange(-14, 14) / radius
    for cover in covers:
        for y, x in chance.integers(0, np.array(footage.SHAPE) - 28, (count, 2)):
            mark = opacity * shape(axis + 1j * axis[:, None], chance).clip(0, 1)
            cover[y : y + 28, x : x + 28] = np.maximum(cover[y : y + 28, x : x + 28], mark)
    return np.rint(pictures + covers * (20.0 - pictures)).astype(np.uint8), covers


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("shape", dict.fromkeys([*shapes.TRAINED, *shapes.HELD_OUT]))
def test_marks_of_every_family_go_from_real_footage(shape, effort):
    truth = filmed(sample()[:14])
    given, _ = scattered(truth, shape)
    left = energy(through(f"dirt:effort={effort}", given)[3:], truth[3:])
    assert left < {"normal": 0.35, "best": 0.2}[effort] * energy(given[3:], truth[3:])


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_soft_mark_leaves_no_ring(effort):
    truth = filmed(100 + pan() / 3)
    given, covers = scattered(truth, shapes.soft, 6, 5)
    result, rim = through(f"dirt:effort={effort}", given), (covers > 0.08) & (covers < 0.25)
    rim[:2] = False
    assert (1.0 * truth - result)[rim].mean() < 0.25 * (1.0 * truth - given)[rim].mean()


@pytest.mark.parametrize("effort", EFFORTS)
def test_the_colour_of_a_mark_goes_with_it(effort):
    luma, form = filmed(100 + pan() / 3), FrameFormat(*footage.SHAPE[::-1], "yuv")
    given, covers = scattered(luma, shapes.soft, 5, 5)
    blue = np.rint(160 - 32 * covers).astype(np.uint8)
    frames = [Frame((*own, own[1]), form, k) for k, own in enumerate(zip(given, blue, strict=True))]
    result = np.array([own.planes[1] for own in results(f"dirt:effort={effort}", frames)])
    assert energy(result[2:], 160) < 0.15 * energy(blue[2:], 160)


def figure(mask, number):
    """It is drawn anew in each frame."""
    centre = np.array([70 + 7 * number, 105 + round(14 * np.sin(2.1 * number))])
    cv2.circle(mask, centre, 26, 255, 2, cv2.LINE_AA)
    for rest in (0.2, 1.3, 2.1, 3.3):
        angle = rest + 0.7 * np.sin(2.4 * number + 5 * rest)
        joint = centre + 26 * np.array([np.cos(rest), np.sin(rest)])
        end = joint + 38 * np.array([np.cos(angle), np.sin(angle)])
        cv2.line(mask, joint.astype(int), end.astype(int), 255, 2, cv2.LINE_AA)
        cv2.circle(mask, end.astype(int), 4, 255, -1, cv2.LINE_AA)


@pytest.mark.parametrize("effort", EFFORTS)
def test_the_limbs_of_a_cartoon_stay(effort):
    truth = drawn(150 + pan(20, speed=0) / 5, figure, ink=25)
    result = through(f"dirt:effort={effort}", filmed(truth))
    assert np.mean((result - truth)[truth < 70] > 50) < 0.05


def test_a_faint_mark_goes_only_where_the_film_is_plainly_dirty():
    clean, left = filmed(sample()[:12]), []
    faint, covers = scattered(clean[-1:], shapes.soft, 2, 12, 0.3)
    for earlier in (clean[:-1], scattered(clean[:-1], shapes.clump, 3, 25)[0]):
        result = through("dirt", np.concatenate([earlier, faint]))[-1:]
        left.append(energy(result[covers > 0.05], clean[-1:][covers > 0.05]))
    assert left[1] < 0.7 * left[0]
