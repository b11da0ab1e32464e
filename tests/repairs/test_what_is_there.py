"""Things that only look like damage."""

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
