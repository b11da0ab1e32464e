"""`auto:grain` keeps a share of the grain in luma, and nothing else."""

import numpy as np
import pytest

from streamfilt.frame import Frame, FrameFormat
from tests.auto.scenes import struck
from tests.auto.test_levels import EFFORTS, filtered, noisy
from tests.repairs.footage import SHAPE, pan, results


def share_kept(given, plain, grainy):
    removed = given - plain.astype(float)
    return ((grainy - plain.astype(float)) * removed).sum() / np.square(removed).sum()


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("share", [0.3, 0.7])
def test_the_share_is_the_same_in_every_frame_and_place(share, effort):
    truth = pan(8)
    truth[..., :100] = 90
    given, plain = filtered(noisy(truth, 6), 8, f"auto:effort={effort}")
    _, grainy = filtered(given, 8, f"auto:effort={effort}:grain={share}")
    for part in (np.s_[0], np.s_[7], np.s_[..., :100], np.s_[..., 100:]):
        assert share_kept(given[part], plain[part], grainy[part]) == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize(("bits", "colour"), [(10, "grey"), (16, "grey"), (8, "rgb")])
def test_other_formats(bits, colour):
    pictures = noisy(pan(5), 6) * (1 << bits - 8)
    given, plain = filtered(pictures, bits, "auto", colour)
    _, grainy = filtered(pictures, bits, "auto:grain=0.5", colour)
    assert share_kept(given, plain, grainy) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("effort", EFFORTS)
def test_no_impulse_comes_back(effort):
    truth = np.full((8, *SHAPE), 60.0)
    grain = np.rint(noisy(truth, 4)).astype(np.uint8)
    given, result = filtered(np.array(struck(grain, 0.02)), 8, f"auto:effort={effort}:grain=0.5")
    errors = (result - truth)[given > 120]
    assert abs(errors.mean()) < 1 and np.mean(errors > 12) < 0.002


@pytest.mark.parametrize("effort", EFFORTS)
def test_colour_stays_clean(effort):
    form, rng = FrameFormat(128, 96, "yuv", 8, (1, 1)), np.random.default_rng(0)
    frames = [
        Frame(tuple(rng.normal(120, 6, own).astype(np.uint8) for own in form.shapes), form, index=k)
        for k in range(6)
    ]
    plain, grainy = (results(f"auto:effort={effort}:grain={k}", frames)[-1].planes for k in (0, 1))
    assert grainy[0].std() > 5 and np.array_equal(plain[1:], grainy[1:])
