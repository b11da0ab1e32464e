"""`auto` names damage that it sees, and nothing else."""

import numpy as np
import pytest

from streamfilt.engine.filtering.chain import FrameChain
from tests.repairs import footage
from tests.repairs.footage import damaged, drawn, filmed, pan, sample, through


def hints(pictures, text="auto"):
    through(chain := FrameChain(text, 1), pictures)
    return [note for note in chain.notes() if note.startswith("saw") and "stripes" not in note]


@pytest.mark.parametrize("text", ["auto", "auto:effort=fast", "auto:effort=best"])
@pytest.mark.parametrize(
    ("model", "hint"),
    [
        ("dropouts", "saw dropouts: try -p tape"),
        ("sparklies", "saw dropouts: try -p tape"),
        ("bursts", "saw dropouts: try -p tape"),
        ("tracking", "saw dropouts: try -p tape"),
        ("blotches", "saw dirt: try -p film"),
        ("scratches:count=5", "saw scratches: try -p film"),
        ("flicker", "saw flicker: try -f deflicker,auto"),
        ("bands", "saw flicker: try -f deflicker,auto"),
    ],
)
def test_damage_is_named_with_its_remedy(model, hint, text):
    assert hints(damaged(filmed(pan(40)), model), text) == [hint]


def test_a_lamp_that_beats_on_a_gradient_is_not_taken_for_motion():
    light = 1 + 0.06 * (np.arange(30) % 3 == 0)[:, None, None]
    wall = np.linspace(30, 200, 288) + np.zeros((216, 1))
    assert hints(filmed(wall * light)) == ["saw flicker: try -f deflicker,auto"]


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
    assert hints(pictures, "auto:effort=fast") == ["saw dropouts: try -p tape"]
