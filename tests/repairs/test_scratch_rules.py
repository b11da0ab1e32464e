"""Each rule that tells a scratch from a line in the scene, on a line that only it can decide."""

import pytest

from tests.repairs.footage import filmed, pan, through


def with_line(columns, speed=0):
    """A pan with a bright line at one column of each frame. None leaves a frame without it."""
    pictures = 0.6 * pan(len(columns), speed)
    for picture, column in zip(pictures, columns, strict=True):
        if column is not None:
            picture[:, column] += 60
    return filmed(pictures)


def erased(given):
    """For each frame: whether it was changed."""
    return (through("scratches", given) != given).any((1, 2))


def test_a_line_that_comes_from_nowhere_goes_at_once():
    assert erased(with_line([None] * 3 + [100] * 3))[3:].all()


def test_a_line_that_jitters_goes():
    assert erased(with_line([100, 102] * 3))[3:].all()


def test_a_line_that_stands_while_the_scene_moves_goes():
    assert erased(with_line([100] * 8, speed=3))[4:].all()


def test_a_divider_of_one_value_stays_though_the_scene_moves():
    given = filmed(0.6 * pan(8, 3))
    given[:, :, 100] = 235
    assert not erased(given).any()


def test_a_new_line_is_given_back_once_it_moves_with_the_scene():
    found = erased(with_line([None] * 3 + list(range(130, 100, -3)), speed=3))
    assert found[3] and not found[-4:].any()


def test_a_pole_that_sweeps_past_is_not_new_in_each_frame():
    assert not erased(with_line(range(40, 160, 15))).any()


@pytest.mark.parametrize("column", [6, 281])
def test_a_line_at_the_edge_may_have_come_in(column):
    assert not erased(with_line([None] * 3 + [column] * 3)).any()


def test_repeated_frames_do_not_make_a_moving_pole_jitter():
    assert not erased(with_line(range(100, 124, 3)).repeat(2, 0)).any()
