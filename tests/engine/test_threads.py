"""A program can fork after a run, since nothing of ours is still running."""

import subprocess
import sys
from textwrap import dedent

import pytest

from tests.engine.running import make_clip
from tests.waiting import HANG

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")

START = """
import gc, multiprocessing, os, sys, time
import av, cv2, numpy as np, scipy.linalg, streamfilt  # libraries start threads of their own

def threads():
    return set(os.listdir("/proc/self/task"))

def check(case):
    for _ in range(1000):  # the system lists a thread for a moment after it has been joined
        if not (left := threads() - before):
            return
        time.sleep(0.01)
    sys.exit(f"{case} left {len(left)} threads")

gc.disable()
before = threads()
"""


def run_program(code, folder):
    command = [sys.executable, "-c", START + dedent(code)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=HANG)
    assert done.returncode == 0, done.stderr


def test_a_run_leaves_no_thread_however_it_ends(tmp_path):
    make_clip(tmp_path / "in.mkv", 0.4, "640x360", sound=True)
    code = """
        def fails(plane):
            raise ValueError

        for flags in [
            {"filters": "svmf,ffmpeg:gblur -f opencv:nlmeans:size=3", "threads": 3, "frames": 2},
            {"realtime": True, "segment": 60, "keep": "1d", "serve": 0},
            {"filters": ["svmf", fails]},
            {"codec": "none"},
        ]:
            try:
                streamfilt.run("in.mkv", "out.mp4", overwrite=True, **{"filters": "copy"} | flags)
                check(flags)
            except streamfilt.StreamfiltError:
                assert flags.keys() <= {"filters", "codec"}
                check(flags)
        child = multiprocessing.get_context("fork").Process(target=gc.collect)
        child.start()
        child.join()
    """
    run_program(code, tmp_path)


def test_a_dropped_chain_leaves_no_thread_and_another_goes_on(tmp_path):
    code = """
        image = np.random.default_rng(0).integers(0, 256, (720, 1280), np.uint8)
        kept = streamfilt.Chain("svmf", threads=3)
        expected = kept(image)
        for text in ("svmf", "ffmpeg:gblur", "opencv:nlmeans:size=3"):
            chain = streamfilt.Chain(text, threads=3)
            chain(image)
            assert threads() - before, text
            del chain
            check(text)
        assert np.array_equal(kept(image), expected)
    """
    run_program(code, tmp_path)
