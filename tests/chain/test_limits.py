"""No chain outlasts Ctrl-C, or makes a picture beyond the size limit."""

import signal
import subprocess
import sys

import av
import numpy as np
import psutil
import pytest

import streamfilt
from tests.engine.running import make_clip, video_of
from tests.files.clips import refusal, run
from tests.waiting import HANG, until

HANGS = """
    import pathlib, time

    calls = 0

    def hang(plane):
        global calls
        if (calls := calls + 1) > 30:
            pathlib.Path("stuck").touch()
            time.sleep(9999)
        return plane
"""


def interrupt(arguments, is_stuck):
    command = [sys.executable, "-m", "streamfilt", *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            until(lambda: process.poll() is not None or is_stuck(psutil.Process(process.pid)))
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=HANG)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in said, said


def test_ctrl_c_ends_an_endless_expression_in_a_pipeline_file(tmp_path):
    (file := tmp_path / "p.toml").write_text('version = 1\nfilters = "ffmpeg:crop=x=while(1,1)"')
    source = make_clip(tmp_path / "in.mkv")

    def has_spun(process):
        others = [thread for thread in process.threads() if thread.id != process.pid]
        return max((t.user_time for t in others), default=0) > 1 or process.cpu_times().user > 9

    interrupt(["run", source, tmp_path / "out.mkv", "-p", file], has_spun)
    assert sorted(tmp_path.iterdir()) == [source, file]


@pytest.mark.parametrize(
    "command",
    [
        "run in/a.mkv out.mkv -f py:mine.hang -f ffmpeg:bwdif",
        "batch in out -f py:mine.hang",
        "profile in/a.mkv -f py:mine.hang",
    ],
)
@pytest.mark.slow
def test_ctrl_c_ends_a_filter_that_is_stuck(command, tmp_path, module):
    module(HANGS)
    (tmp_path / "in").mkdir()
    make_clip(tmp_path / "in/a.mkv")
    interrupt(command.split(), lambda process: (tmp_path / "stuck").exists())
    assert not list(tmp_path.rglob("*.part"))
    assert "out.mkv" not in command or video_of(tmp_path / "out.mkv")


@pytest.mark.parametrize(
    "filters",
    ["scale=8200:64", "pad=h=9000", "scale=16000:16000,nlmeans,scale=64:64", "tile=100x1"],
)
def test_a_chain_may_not_pass_the_size_limit_even_on_its_way(filters, tmp_path):
    source = make_clip(tmp_path / "in.mkv", 0.04)
    line = refusal(2, source, tmp_path / "out.mkv", "-f", f"ffmpeg:hflip,{filters}")
    assert "8192" in line and f"give {filters.partition('=')[0]} a smaller" in line


def test_a_chain_may_reach_the_size_limit(tmp_path):
    run(make_clip(tmp_path / "in.mkv", 0.04), tmp_path / "out.y4m", "-f", "ffmpeg:scale=8192:2")
    assert video_of(tmp_path / "out.y4m")[0].width == 8192


@pytest.mark.parametrize("chain", ["svmf", "dropouts:effort=best"])
def test_the_size_limit_holds_for_arrays_and_av_frames(chain):
    huge = np.broadcast_to(np.uint16(0), (10**6, 10**6, 3))
    for image in (huge, np.zeros((2, 8193), np.uint8), av.VideoFrame(8200, 2)):
        with pytest.raises(streamfilt.UsageError, match="8192 pixels a side"):
            list(streamfilt.Chain(chain, bits=10).stream([image]))


def test_a_depth_that_opencv_lacks_is_refused_before_the_output_is_touched(tmp_path):
    source, flags = make_clip(tmp_path / "in.mkv"), ["-f", "opencv:bilateral", "--depth", 10]
    assert "10-bit" in refusal(2, source, tmp_path / "out.mkv", *flags)
