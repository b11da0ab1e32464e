import os
import signal
import subprocess
import sys
from functools import partial

import pytest

from streamfilt.cli.main import invoke
from tests.engine.running import make_clip, rows_of, started, video_of
from tests.waiting import HANG

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_clip(tmp_path / "in.mkv")
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "notes.txt").write_text("no video here\n")
    (tmp_path / "old.mp4").write_text("precious")
    return tmp_path


def test_a_run_ends_with_a_summary_on_stderr(folder, capsys):
    assert invoke(["run", "in.mkv", "out.mp4", "-f", "copy", "--start", "0:00.2"]) == 0
    out, err = capsys.readouterr()
    assert len(video_of("out.mp4")) == 20
    assert not out
    assert all(word in err for word in ("20 frames", "fps", "p50", "p99", "slowest stage"))


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("missing.mp4 old.mp4 -y", 1, "missing.mp4"),
        ("empty.mp4 old.mp4 -y", 1, "empty"),
        ("notes.txt old.mp4 -y", 1, "notes.txt"),
        ("in.mkv old.mp4 -y -f svmff", 2, "did you mean 'svmf'"),
        ("in.mkv old.mp4 -y -f svmf:theta=-1", 2, "theta"),
        ("in.mkv old.mp4 -y -p ofline", 2, "did you mean 'offline'"),
        ("in.mkv old.mp4 -y --crf 99", 2, "from 0 to 51 for libx264"),
        ("in.mkv old.mp4 -y --duration soon", 2, "like 90.5"),
        ("in.mkv old.mp4 -y --frame 3", 2, "--frames"),
        ("in.mkv old.mp4 -y --codec nope --realtime", 2, "unknown video codec"),
        ("in.mkv old.mp4 -y --timings nowhere/t.csv", 1, "create its folder"),
        ("in.mkv old.mp4 --timings t.csv --trace t.json", 1, "add -y"),
        ("in.mkv old.mp4 --realtime", 1, "add -y"),
        ("in.mkv nowhere/out.mp4", 1, "create its folder"),
        ("in.mkv nowhere/out.mp4 --realtime", 1, "create its folder"),
        ("in.mkv ./in.mkv -y", 1, "the input itself"),
        ("in.mkv ./in.mkv -y --realtime", 1, "the input itself"),
        ("in.mkv --timings ./in.mkv -y", 2, "already used"),
        ("in.mkv camera:1", 2, "say virtualcam"),
        ("camera:9999 old.mp4 -y", 1, "streamfilt devices"),
        ("\x1b[2J[bold]x.mp4", 1, r"\x1b[2J[bold]x.mp4"),
        ("in.mkv out.mp4 rtsp://me:hunter2@127.0.0.1/x", 2, "rtsp://***:***@127.0.0.1/x"),
    ],
)
def test_bad_input_gets_one_line_and_touches_nothing(folder, capfd, arguments, status, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert invoke(["run", *arguments.split()]) == status
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_help_loads_nothing_heavy():
    script = (
        "import sys; from streamfilt.cli.main import invoke; "
        "invoke(['--help']); invoke(['run', '--help']);"
        "sys.exit(' '.join({'av', 'numpy', 'rich', 'pydantic'} & set(sys.modules)) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert "--timings" in result.stdout


def stalled_y4m(process, frames):
    """Feed some frames and then nothing more, without closing the pipe."""
    frame = "FRAME\n" + "x" * (256 * 256 * 3 // 2)
    process.stdin.write("YUV4MPEG2 W256 H256 F25:1 C420\n" + frame * frames)
    process.stdin.flush()


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupted_run_leaves_a_playable_file(tmp_path, name):
    output = tmp_path / "out.mp4"
    in_the_background = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    with started(
        "-", output, "-f", "copy", stdin=subprocess.PIPE, preexec_fn=in_the_background
    ) as process:
        stalled_y4m(process, 100)  # more than the pipe and the queues hold
        process.send_signal(getattr(signal, name))
        assert process.wait(HANG) == 130
        summary = process.stderr.read()
    frames = len(video_of(output))
    assert frames > 50
    assert summary.startswith(f"{frames} frames in")


@posix
def test_a_pipe_that_never_starts_does_not_hold_up_ctrl_c(tmp_path):
    os.mkfifo(tmp_path / "in.y4m")
    # Opening the pipe returns once the run has opened its other end.
    with started(tmp_path / "in.y4m", "-f", "copy") as process, (tmp_path / "in.y4m").open("wb"):
        process.send_signal(signal.SIGTERM)
        assert process.wait(HANG) == 130


@posix
def test_a_reader_that_stalls_does_not_hold_up_ctrl_c(tmp_path):
    clip = make_clip(tmp_path / "in.mkv", seconds=4)
    with started(clip, "-", "-f", "copy", stdout=subprocess.PIPE, text=False) as process:
        assert process.stdout.read(9) == b"YUV4MPEG2"
        process.send_signal(signal.SIGINT)
        assert process.wait(HANG) == 130


@posix
def test_a_terminal_gets_a_bar_with_the_rate_and_the_time_left(tmp_path):
    clip, timings = make_clip(tmp_path / "in.mkv"), tmp_path / "t.csv"
    screen, terminal = os.openpty()
    arguments = (clip, "-f", "copy", "--realtime", "--timings", timings)
    with started(*arguments, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        assert process.wait(HANG) == 0
    shown = b""
    while b"slowest" not in shown:
        shown += os.read(screen, 65536)
    os.close(screen)
    os.close(terminal)
    assert all(word in shown for word in (b"/25 frames", b"fps", b"left"))
    assert len(rows_of(timings)) == 25


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("run in.mkv -f nosuch -f pind", "unknown filter 'nosuch'"),
        ("run in.mkv --strength 2", "-f auto:strength=VALUE"),
        ("run in.mkv -o out.mp4", "streamfilt run SOURCE OUTPUT"),
        ("in.mkv out.mp4", "streamfilt run SOURCE OUTPUT"),
    ],
)
def test_habits_from_other_tools_get_advice(folder, capsys, arguments, advice):
    assert invoke(arguments.split()) == 2
    assert advice in capsys.readouterr().err
