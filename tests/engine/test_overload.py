"""Stepping down and back, on made-up timings."""

from fractions import Fraction
from functools import partial

import pytest

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.overload import OverloadGuard, ThreadSaver
from streamfilt.engine.switcher import ChainSwitcher
from streamfilt.engine.timing import FrameTiming
from streamfilt.frame import Clock, Frame, FrameFormat
from streamfilt.interface import VideoInfo
from streamfilt.media.ports import Controls

RATE, FORMAT = 10, FrameFormat(32, 32, "grey")


class Machine:
    def __init__(self, text="auto"):
        chain, self.warnings, self.aside = FrameChain(text, 1), [], []
        info = VideoInfo(FORMAT, Fraction(RATE), Fraction(1, RATE))
        chain.prepare(info)
        self.switcher = ChainSwitcher(chain, Controls(), info)
        self.guard = OverloadGuard(self.switcher, self.warnings.append, self.aside.append)

    def runs(self, seconds, load, dropped=0, prepares=True):
        """The chain that then takes a frame. `dropped` counts in each second."""
        for index in range(seconds * RATE):
            clock = Clock(filter_start=1, filter_end=1 + load / RATE)
            is_dropped = index % RATE < dropped
            self.guard(FrameTiming(index, 0, Clock() if is_dropped else clock, is_dropped))
            while prepares and self.aside:
                self.aside.pop()()
        self.switcher.process(Frame(FORMAT.allocate(), FORMAT))
        return self.switcher.running.text


def test_it_steps_down_says_so_once_and_is_ever_slower_to_step_back():
    machine = Machine()
    assert machine.runs(2, load=1.4, dropped=3) == "auto:effort=fast"
    assert machine.runs(60, load=0.4) == "auto:effort=fast"
    assert machine.runs(10, load=0.1) == "auto"
    assert machine.runs(2, load=1.4, dropped=3) == "auto:effort=fast"
    assert machine.runs(39, load=0.1) == "auto:effort=fast"
    assert machine.runs(1, load=0.1) == "auto"
    assert len(machine.warnings) == 1 and "effort=fast" in machine.warnings[0]


def test_frames_flow_while_the_lighter_chain_is_prepared_and_it_takes_the_tuning():
    machine = Machine("pind,auto:chroma=2")
    machine.switcher.controls.tuning = {"strength": 1.5, "chroma": 2}
    assert "fast" not in machine.runs(9, load=2, dropped=5, prepares=False)
    assert len(machine.aside) == 1
    assert machine.runs(1, load=2, dropped=5) == "pind,auto:strength=1.5:effort=fast:chroma=2"
    assert machine.switcher.text == "pind,auto:strength=1.5:chroma=2"


@pytest.mark.parametrize("text", ["auto:effort=normal", "auto=1:normal", "svmf"])
def test_a_named_effort_stays(text):
    machine = Machine(text)
    assert "fast" not in machine.runs(9, load=2, dropped=5) and not machine.warnings


def test_a_hiccup_or_a_stalled_output_is_no_overload():
    machine = Machine()
    for _ in range(5):
        machine.runs(1, load=0.9, dropped=4)
        machine.runs(1, load=0.9)
    assert machine.runs(9, load=0.1, dropped=8) == "auto"


def threads_after(saver, switcher, frames, load, dropped=False):
    for index in range(frames):
        saver(FrameTiming(index, 0, Clock(filter_start=1, filter_end=1 + load / RATE), dropped))
    switcher.process(Frame(FORMAT.allocate(), FORMAT))
    return switcher.running.planewise.threads


def test_one_thread_works_while_it_keeps_up_and_is_ever_slower_to_be_tried_again():
    switcher = ChainSwitcher(FrameChain("svmf", 4), Controls(), VideoInfo(FORMAT, Fraction(RATE)))
    after = partial(threads_after, ThreadSaver(switcher), switcher)
    assert after(100, load=0.15) == 4
    assert after(10, load=0.08) == 1 and after(100, load=0.45) == 1
    assert after(10, load=0.6) == 4
    assert after(30, load=0.08) == 4 and after(10, load=0.08) == 1
    assert after(1, load=0.08, dropped=True) == 4
