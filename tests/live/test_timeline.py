import numpy as np
import pytest

from streamfilt.media.live.sources.timeline import Timeline

TRUE = np.arange(1500) / 25
JITTERY = 100 + TRUE + np.random.default_rng(2).uniform(0, 0.03, len(TRUE))


def placed(stamps, arrivals=JITTERY):
    timeline = Timeline()
    times = np.array([timeline.place(*pair) for pair in zip(stamps, arrivals, strict=True)])
    assert (np.diff(times) > 0.0015).all()
    return times


def test_good_stamps_smooth_out_the_networks_jitter():
    assert np.diff(placed([None, *(TRUE[1:] + 7)]))[1:] == pytest.approx(0.04)


def test_a_stall_and_its_burst_leave_no_trace():
    arrivals = np.where((TRUE > 10) & (TRUE < 13), 13 + TRUE / 1000, TRUE)
    assert placed(TRUE, arrivals) == pytest.approx(TRUE, abs=0.02)


def test_a_servers_opening_burst_does_not_cost_the_stamps_their_trust():
    times = placed(TRUE, np.maximum(JITTERY, 104 + TRUE / 1000))
    assert np.diff(times[130:]) == pytest.approx(0.04)
    assert times[-1] == pytest.approx(TRUE[-1] - 4, abs=0.2)


@pytest.mark.parametrize(
    "stamps",
    [
        [None] * len(TRUE),
        np.floor(TRUE * 12.5 + 0.01) / 12.5,
        TRUE + 3600 * (TRUE > 20),
        TRUE % 17,
    ],
    ids=["missing", "repeated", "jumping", "wrapping"],
)
def test_faulty_stamps_still_give_true_speed(stamps):
    assert placed(stamps) == pytest.approx(TRUE, abs=0.07)


@pytest.mark.parametrize("speed", [0, 0.4, 0.9, 1.1, 2.5])
def test_a_clock_at_the_wrong_speed_is_given_up(speed):
    assert placed(TRUE * speed)[-500:] == pytest.approx(TRUE[-500:], abs=0.04)


@pytest.mark.parametrize("speed", [0.995, 1.005])
def test_slow_drift_is_steered_out(speed):
    true = np.arange(20_000) / 25
    times = placed(true * speed, true)
    assert np.abs(times - true).max() < 0.3
    assert np.abs(np.diff(times) - 0.04).max() < 0.002


def test_an_outage_keeps_its_length_and_sound_stays_in_step():
    timeline = Timeline()
    assert timeline.place(500, 10) == 0
    timeline.restart()
    assert timeline.place_sound(0, 39) is None
    assert timeline.place(0.5, 40) == 30
    assert timeline.place_sound(0.6, 40) == pytest.approx(30.1)


def test_a_backlog_that_clears_slowly_does_not_cost_the_stamps_their_trust():
    arrivals = np.where(TRUE > 10, np.maximum(TRUE, 16 + (TRUE - 10) / 2), TRUE)
    assert placed(TRUE, arrivals) == pytest.approx(TRUE, abs=0.13)


def out_of_step(picture_clock, sound_clock, seconds=60, stall=0):
    """For each moment, the sound's time less the picture's. Pictures take 0.2 s longer to come."""
    true, random, timeline = np.arange(seconds * 10) / 10, np.random.default_rng(3), Timeline()
    tracks = [
        (timeline.place, picture_clock(true), 0.2),
        (timeline.place_sound, sound_clock(true), 0),
    ]
    events = []
    for track, (place, stamps, delay) in enumerate(tracks):
        sent = true + delay + random.exponential(0.01, len(true)).clip(0, 0.09)
        arrivals = np.where((sent > 20) & (sent < 20 + stall), 20 + stall + sent / 1e4, sent)
        events += [(at, track, k, place, stamps[k]) for k, at in enumerate(arrivals)]
    times = np.zeros((2, len(true)))
    for arrival, track, k, place, stamp in sorted(events):
        times[track, k] = place(stamp, arrival) or 0
    return times[1] - times[0]


@pytest.mark.parametrize("step", [0.4, -0.4, 1.5, -1.5, 3600, -3600])
@pytest.mark.parametrize(
    ("picture_at", "sound_at"), [(10, 12), (12, 10), (10, 10), (10, 99), (99, 10)]
)
def test_sound_is_in_step_again_after_a_clock_is_set(step, picture_at, sound_at):
    errors = out_of_step(lambda t: t + step * (t > picture_at), lambda t: t + step * (t > sound_at))
    assert np.abs(errors[250:]).max() < 0.1


@pytest.mark.parametrize(("picture", "sound"), [(1, 1.001), (1, 0.999), (1.001, 1), (0.999, 1.001)])
def test_sound_stays_in_step_with_clocks_that_drift_apart(picture, sound):
    errors = out_of_step(lambda t: t * picture, lambda t: t * sound, seconds=2000)
    assert np.abs(errors[10:]).max() < 0.1


def test_a_stall_leaves_the_sound_in_step():
    assert np.abs(out_of_step(lambda t: t, lambda t: t, stall=3)[10:]).max() < 0.02


def test_sound_on_a_clock_of_its_own_is_placed_by_its_arrival():
    timeline = Timeline()
    timeline.place(0, 10)
    assert timeline.place_sound(900, 10.1) == pytest.approx(0.1)
    assert timeline.place_sound(900.02, 10.2) == pytest.approx(0.12)
