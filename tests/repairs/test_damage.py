"""Damage goes, and the rest stays bit for bit."""

from functools import cache

import cv2
import numpy as np
import pytest

from streamfilt.engine.filtering.chain import FrameChain
from tests.auto.scenes import coded
from tests.repairs.footage import EFFORTS, MODELS, damaged, energy, filmed, pan, sample, through

CASES = [
    ("dropouts", "dropouts"),
    ("dropouts", "dropouts:rows=3:length=90"),
    ("dropouts", "tracking"),
    ("dropouts", "sparklies"),
    ("dropouts", "bursts"),
    ("dirt", "blotches"),
    ("scratches", "scratches"),
    ("deflicker", "flicker"),
    ("deflicker", "flicker:period=4"),
    ("deflicker", "bands"),
]


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize(("name", "model"), CASES)
@pytest.mark.slow
def test_most_damage_goes_from_real_footage_after_a_codec(name, model, effort):
    truth = filmed(sample())
    given = np.array(coded(damaged(truth, model), crf=14))
    result, floor = through(f"{name}:effort={effort}", given), codecs_own_error()
    left = 0.45 if (name, effort) == ("dirt", "normal") else 0.35  # a limit in docs/repairs.md
    assert energy(result[3:], truth[3:]) - floor < left * (energy(given[3:], truth[3:]) - floor)


@cache
def codecs_own_error():
    truth = filmed(sample())
    return energy(np.array(coded(truth, crf=14)), truth)


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("name", ["dropouts", "dirt", "scratches"])
def test_samples_away_from_damage_stay_bit_for_bit(name, effort):
    truth = filmed(pan())
    given = damaged(truth, MODELS[name])
    is_near = np.array([cv2.dilate(own, np.ones((7, 7))) for own in np.uint8(given != truth)]) > 0
    is_changed = through(f"{name}:effort={effort}", given) != given
    assert is_changed[is_near].mean() > 0.02
    assert is_changed[~is_near].mean() < 2e-4


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("name", [own for own in MODELS if own != "steady"])  # these pans jerk
def test_sound_footage_with_a_cut_is_left(name, effort):
    given = filmed(np.concatenate([sample()[:8], 0.6 * pan(8), pan(8, 5, seed=1)]))
    assert energy(through(f"{name}:effort={effort}", given), given) < 0.1


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("name", MODELS)
def test_damage_on_repeated_frames_goes(name, effort):
    truth = filmed(pan(16))
    given = np.array(coded(damaged(truth, MODELS[name]).repeat(2, 0), crf=10))
    result, truth = through(f"{name}:effort={effort}", given), truth.repeat(2, 0)
    assert energy(result[6:], truth[6:]) < 0.5 * energy(given[6:], truth[6:])


@pytest.mark.parametrize("name", MODELS)
def test_a_capture_that_was_scaled_up_is_repaired(name):
    def enlarged(pictures):
        return np.array(
            [cv2.resize(own, (1152, 720), interpolation=cv2.INTER_CUBIC) for own in pictures]
        )

    small = filmed(pan())
    truth, given = enlarged(small), enlarged(damaged(small, MODELS[name]))
    left = 0.6 if name in ("dirt", "steady") else 0.5
    assert energy(through(name, given)[3:], truth[3:]) < left * energy(given[3:], truth[3:])


@pytest.mark.parametrize("size", [(720, 480), (1280, 720)])
def test_faint_soft_comets_of_an_enlarged_tape_go(size):
    truth = filmed(60 + pan() / 6)
    marks = 0.4 * (damaged(truth, "dropouts:length=25") - truth.astype(float))
    marks = np.array([cv2.GaussianBlur(own, (0, 0), 1.2, None, 0.5) for own in marks])
    truth, given = (
        np.array([cv2.resize(own, size, interpolation=cv2.INTER_CUBIC) for own in video])
        for video in (truth, np.uint8(np.rint(truth + marks)))
    )
    left = energy(through("dropouts", given)[3:], truth[3:])
    assert left < 0.3 * energy(given[3:], truth[3:])


def test_a_line_of_a_large_picture_goes_and_its_neighbours_stay():
    """The picture is judged at half its size, where they share a row."""
    truth = filmed([cv2.resize(own, (1280, 720)) for own in 0.6 * pan(8, speed=0)])
    given, lines = truth.copy(), np.zeros(truth.shape, bool)
    for number, own in enumerate(lines):
        own[30 + 7 * number :: 101, 100 * number : 100 * number + 300] = True
    given[lines] = 230
    result = through("dropouts", given)
    assert energy(result[3:], truth[3:]) < 0.05 * energy(given[3:], truth[3:])
    beside = np.roll(lines, 1, 1) | np.roll(lines, -1, 1)
    assert np.mean((result != given)[beside]) < 0.15


@pytest.mark.parametrize("name", MODELS)
def test_strength_0_changes_nothing_and_can_be_raised(name):
    given, chain = damaged(filmed(pan()), MODELS[name]), FrameChain(f"{name}=0", 1)
    assert np.array_equal(through(chain, given), given)
    assert chain.notes()[0].startswith("found no")
    chain.tune({"strength": 1})
    assert not np.array_equal(through(chain, given), given)
    assert chain.notes()[0].startswith("repaired")


@pytest.mark.parametrize(("jump", "left"), [(14, 0.2), (30, 0.05)])
def test_bands_go_when_no_other_frame_can_fill_them(jump, left):
    """The network copes with the smaller jump of gain. Alone, it leaves 0.3 at the larger one."""
    random, (y, x) = np.random.default_rng(0), np.indices((216, 288))
    jerks = [max(k - 7, 0) for k in range(14)]  # at first it is steady, and the damage is learned
    truth = filmed(
        [90 + 15 * np.sin(x / 70 + y / 90 + 2.5 * k) - bool(k) * jump * (-1) ** k for k in jerks]
    )
    given = truth.copy()
    for frame, top in zip(given, random.integers(10, 190, len(given)), strict=True):
        clicks = (random.random((6, 72)) < 0.4).repeat(2, 0).repeat(4, 1)
        frame[top : top + 12][clicks] = 130
    assert energy(through("dropouts", given)[8:], truth[8:]) < left * energy(given[8:], truth[8:])


def test_tracking_noise_goes_even_where_the_next_frame_has_it_too():
    """The screen misses those cells. Without a second look in the band, 0.014 is left."""
    truth = filmed(0.6 * pan(10))
    given = damaged(truth, "tracking")
    left = energy(through("dropouts:effort=best", given)[3:], truth[3:])
    assert left < 0.009 * energy(given[3:], truth[3:])


def test_bands_on_a_plain_wall_are_not_taken_for_motion():
    truth = filmed(np.full((20, 216, 288), 140))
    given = damaged(truth, "bands:count=4:speed=0.2")
    assert energy(through("deflicker", given)[8:], truth[8:]) < 0.1 * energy(given, truth)
