"""Things that only look like damage."""

import cv2
import numpy as np
import pytest

from tests.repairs import footage
from tests.repairs.footage import EFFORTS, damaged, drawn, energy, filmed, pan, through

THINGS = ["snow", "rain", "ball", "wires", "poles", "ticker", "subtitle"]


def kept(chain, thing, model=None, frames=slice(None)):
    """The share of a thing's contrast that is left, in the frame that keeps the least."""
    plain = pan()
    truth = drawn(plain, getattr(footage, thing))
    given = damaged(filmed(truth), model) if model else filmed(truth)
    marks = (truth - plain) * (np.abs(given - truth) < 10)
    result = through(chain, given) - given.astype(float)
    return 1 + ((result * marks).sum((1, 2)) / (np.square(marks).sum((1, 2)) + 1))[frames].min()


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("thing", THINGS)
@pytest.mark.parametrize("name", ["dropouts", "scratches", "deflicker"])
@pytest.mark.slow
def test_it_stays(name, thing, effort):
    assert kept(f"{name}:effort={effort}", thing) > 0.97


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("thing", THINGS)
def test_among_dropouts_it_stays_within_the_stated_limits(thing, effort):
    least = 0.85 if thing == "snow" else 0.9  # a limit in docs/repairs.md
    assert kept(f"dropouts:effort={effort}", thing, "dropouts") > least


@pytest.mark.parametrize("thing", THINGS)
def test_dirt_keeps_what_has_a_path_when_it_looks_ahead(thing):
    assert kept("dirt:effort=best", thing, frames=slice(1, -1)) > 0.85


def test_live_dirt_keeps_a_large_ball_that_has_a_path_among_blotches():
    def large_ball(mask, number):
        cv2.circle(mask, (30 + 14 * number, 60 + 5 * number), 6, 255, -1)

    plain = pan(10)
    truth = drawn(plain, large_ball, ink=20)
    given = damaged(filmed(truth), "blotches")
    ball = ((truth - plain) * (np.abs(given - truth) < 10))[3:9]
    change = (through("dirt", given) - given.astype(float))[3:9]
    assert -(change * ball).sum() < 0.2 * np.square(ball).sum()


@pytest.mark.parametrize("thing", THINGS)
def test_a_first_frame_stays_even_if_it_is_as_grey_as_the_missing_past(thing):
    given = filmed(drawn(np.full((1, 216, 288), 128), getattr(footage, thing)))
    assert np.array_equal(through("dropouts", given), given)


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_wire_in_a_still_scene_stays(effort):
    given = filmed(drawn(pan(speed=0), lambda mask, _: footage.poles(mask, 0), ink=20))
    assert np.array_equal(through(f"scratches:effort={effort}", given), given)


LIGHTS = {
    "fade": np.r_[np.ones(8), np.linspace(1, 0.2, 24), np.full(8, 0.2)],
    "quick fade through black": (np.abs(np.arange(40) - 20) / 7 - 0.2).clip(0.02, 1),
    "quick dip": np.interp(range(40), (14, 19, 24), (1, 0.5, 1)),
    "lamp": np.r_[np.full(20, 0.6), np.ones(20)],
    "dim lamp": np.r_[np.full(20, 0.9), np.ones(20)],
}


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("light", LIGHTS)
def test_a_real_change_of_light_is_followed(light, effort):
    given = filmed(pan(40) * LIGHTS[light][:, None, None])
    gains = through(f"deflicker:effort={effort}", given).mean((1, 2)) / given.mean((1, 2))
    assert np.abs(gains - 1).max() < 0.04


@pytest.mark.parametrize("effort", EFFORTS)
def test_deflicker_blends_no_frames(effort):
    truth = filmed(drawn(pan(), footage.ball))
    given = damaged(truth, "flicker:uneven=0")
    for result, own in zip(through(f"deflicker:effort={effort}", given), given, strict=True):
        assert energy(result, own * (result.mean() / own.mean())) < 1


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("first", [0, 5])
def test_the_frame_of_a_title_over_a_pan_is_no_scratch(first, effort):
    def title(mask, number):
        cv2.rectangle(mask, (50, 30), (240, 190), 255 * (number >= first), 1)

    given = filmed(drawn(pan(16) * 0.7, title))
    assert np.array_equal(through(f"scratches:effort={effort}", given), given)


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("rows", [[1], [4, 5]])
def test_captions_in_the_top_rows_are_no_dropouts(rows, effort):
    truth, random = pan(16), np.random.default_rng(0)
    truth[:, :8] = 16
    given = damaged(filmed(truth), "dropouts")
    given[:, :8] = filmed(truth)[:, :8]
    given[:, rows] += 110 * random.integers(0, 2, (16, len(rows), 24), np.uint8).repeat(12, 2)
    result = through(f"dropouts:effort={effort}", given)
    assert np.array_equal(result[:, rows], given[:, rows]) and (result != given).any()


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_sprocket_hole_stays_steady_beside_a_picture_that_flickers(effort):
    given = damaged(filmed(pan(30) * 0.8), "flicker:sigma=0.08")
    given[:, :, :50], given[:, 80:140, 8:42] = 30, 225
    result = through(f"deflicker:effort={effort}", filmed(given))[4 * (effort == "normal") :]
    assert result[:, 84:136, 12:38].mean((1, 2)).std() < 1
    assert (
        np.diff(result[:, :, 60:].mean((1, 2))).std()
        < 0.3 * np.diff(given[:, :, 60:].mean((1, 2))).std()
    )
