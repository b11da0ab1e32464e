"""The profiler's arithmetic, on a clock that moves only when a candidate says so."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from streamfilt.engine.filtering import driver
from streamfilt.interface import Filter
from streamfilt.measure.profile import comparison as profile_module
from streamfilt.measure.profile import trial as trial_module
from streamfilt.measure.profile.comparison import STILL_REPEATS, Conditions, Profile
from streamfilt.measure.profile.summary import as_document
from tests.measure.frames import Frames, grey, waves


@pytest.fixture
def bench(monkeypatch):
    """Candidates are named by the milliseconds of their parts, like '2+5'."""
    state = SimpleNamespace(now=0.0, calls=[], slowdown=lambda frame: 1)

    class Delay(Filter):
        def __init__(self, text, threads):
            self.text, self.names, self.is_warm = text, text.split("+"), False

        def prepare(self, form, on_compile):
            state.now += 3

        def push(self, frame):
            self.seconds = [float(ms) / 1000 * state.slowdown(frame) for ms in self.names]
            state.now += sum(self.seconds) if self.is_warm else 0.1
            if self.is_warm:
                state.calls.append((self.text, frame))
            return [frame]

        def flush(self):
            self.is_warm = True
            return []

        def take_seconds(self):
            taken, self.seconds = self.seconds, []
            return taken

    class SlowToDecode(Frames):
        def __iter__(self):
            for frame in self.frames:
                state.now += 0.004
                yield frame

    def run(frames, **conditions):
        profile = Profile(Conditions(threads=[1], **conditions), ["clip"], [SlowToDecode(frames)])
        profile.measure(pytest.fail)
        return as_document(profile)

    monkeypatch.setattr(profile_module, "FrameChain", Delay)
    for module in (profile_module, trial_module, driver):
        monkeypatch.setattr(module, "perf_counter", lambda: state.now)
    state.run = run
    return state


def clip(count):
    return [waves(grey(16, 16), index) for index in range(count)]


def test_known_delays_are_reported_with_compilation_and_warm_up_apart(bench):
    document = bench.run(clip(10), chains=["2+5", "50"])
    quick, slow = document["candidates"]
    assert (document["frames"], document["budget_ms"]) == (10, 40)
    assert list(quick["time_ms"].values()) == pytest.approx([7] * 5, rel=0.003)
    assert [part["mean_ms"] for part in quick["filters"]] == pytest.approx([2, 5])
    assert quick["stages_ms"] == pytest.approx({"decode": 4, "filter": 7})
    assert (slow["fps"], slow["compile_ms"], slow["warmup_ms"]) == pytest.approx((20, 3000, 300))
    assert (quick["over_budget"], slow["over_budget"]) == (0, 10)


def test_spikes_show_in_the_tail_the_jitter_and_the_misses(bench):
    bench.slowdown = lambda frame: 10 if frame.index in (20, 60) else 1
    (result,) = bench.run(clip(100), chains=["1"], budget_ms=5)["candidates"]
    expected = {"mean": 1.18, "p50": 1, "p95": 1, "p99": 10, "max": 10}
    assert result["time_ms"] == pytest.approx(expected, rel=0.003)
    assert result["jitter_ms"] == pytest.approx(4 * 9 / 99)
    assert result["over_budget"] == 2


def test_candidates_take_turns_on_the_very_same_noisy_frames(bench):
    bench.run(clip(6), chains=["1", "2", "3"], noise="gaussian")
    rounds = [bench.calls[start : start + 3] for start in range(0, 18, 3)]
    assert ["".join(name for name, _ in calls) for calls in rounds] == ["123", "231", "312"] * 2
    assert all(frame is calls[0][1] for calls in rounds for _, frame in calls)


def test_blocks_lose_no_frame(bench, monkeypatch):
    monkeypatch.setattr(profile_module, "_BLOCK_BYTES", 2 * 16 * 16)
    bench.run(clip(7), chains=["1"])
    assert [frame.index for _, frame in bench.calls] == list(range(7))


def test_a_picture_is_repeated_without_becoming_a_video(bench):
    assert bench.run(clip(1), chains=["1"], noise="gaussian")["frames"] == STILL_REPEATS
    frames = [frame for _, frame in bench.calls]
    assert all(f.discontinuous and np.array_equal(f.planes, frames[0].planes) for f in frames)


def test_a_change_of_size_is_scaled_away(bench):
    bench.run([*clip(2), replace(waves(grey(40, 30)), index=2)], chains=["1"])
    assert [frame.planes[0].shape for _, frame in bench.calls] == [(16, 16)] * 3
