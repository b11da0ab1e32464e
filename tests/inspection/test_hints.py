"""A run names damage that it sees, and nothing else."""

import numpy as np
import pytest

import streamfilt
from streamfilt.engine.filtering.chain import FrameChain
from tests.inspection.files import lamps, saved
from tests.repairs import footage
from tests.repairs.footage import damaged, drawn, filmed, pan, sample, through


def hints(pictures, text="auto"):
    through(chain := FrameChain(text, 1), pictures)
    return [kind for kind in chain.hints if kind != "pattern"]


@pytest.mark.parametrize("text", ["auto", "auto:effort=fast", "auto:effort=best"])
@pytest.mark.parametrize(
    ("model", "hint"),
    [
        ("dropouts", "dropouts"),
        ("sparklies", "dropouts"),
        ("bursts", "dropouts"),
        ("tracking", "dropouts"),
        ("blotches", "dirt"),
        ("scratches:count=5", "scratches"),
        ("flicker", "flicker"),
        ("bands", "flicker"),
    ],
)
def test_damage_is_suspected(model, hint, text):
    assert hints(damaged(filmed(pan(40)), model), text) == [hint]


def test_a_lamp_that_beats_on_a_gradient_is_not_taken_for_motion():
    light = 1 + 0.06 * (np.arange(30) % 3 == 0)[:, None, None]
    wall = np.linspace(30, 200, 288) + np.zeros((216, 1))
    assert hints(filmed(wall * light)) == ["flicker"]


@pytest.mark.parametrize("thing", ["snow", "rain", "ball", "wires", "poles", "ticker", "subtitle"])
def test_nothing_is_suggested_for_what_is_there(thing):
    assert hints(filmed(drawn(pan(30), getattr(footage, thing)))) == []


def test_nothing_is_suggested_for_real_footage_or_a_fade():
    assert hints(filmed(sample())) == []
    assert hints(filmed(pan(30) * np.linspace(1, 0.2, 30)[:, None, None])) == []


def test_a_chain_is_not_told_to_add_what_it_has():
    assert hints(damaged(filmed(pan(30)), "dropouts"), "dropouts=0,auto") == []


def test_damage_that_begins_after_a_quiet_start_is_named():
    pictures = filmed(np.concatenate([pan(40), pan(40)[::-1]] * 3))
    pictures[30:] = damaged(pictures[30:], "dropouts")
    assert hints(pictures, "auto:effort=fast") == ["dropouts"]


def test_a_suspicion_of_a_file_is_checked_by_a_trial_of_the_repairs(tmp_path):
    def notes(pictures):
        report = streamfilt.run(saved(tmp_path / "a.avi", pictures))
        return [own for own in report.notes if own.startswith("saw")]

    film = damaged(filmed(pan(30)), "flicker,blotches")
    assert notes(film) == ["saw dirt: try --restore", "saw flicker: try --restore"]
    night = damaged(filmed(drawn(0.5 * pan(30, 0), lamps)), "flicker")
    assert notes(night) == ["saw flicker: try --restore"]


def test_a_live_run_names_the_filters_that_it_can_use(tmp_path):
    tape = saved(tmp_path / "a.avi", damaged(filmed(pan(40)), "dropouts"), rate=200)
    assert (
        "saw dropouts: try -p tape" in streamfilt.run(tape, tmp_path / "b.mkv", realtime=True).notes
    )
