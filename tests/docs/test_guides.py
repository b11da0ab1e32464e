"""Each guide's commands run as they are printed, and give the result that it promises.

Only the devices are replaced, and the clips cut short. A test unpacks all commands of its page, so
a new command needs a place here.
"""

import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest

from streamfilt.cli.main import invoke
from tests.engine.running import sound_of, started, video_of
from tests.live.conftest import server  # noqa: F401
from tests.live.servers import PASSWORD, free_port
from tests.waiting import HANG, until

ROOT = Path(__file__).parents[2]
NOISY_WALL = "camera:color=gray:s=320x180:r=30,noise=alls=20:allf=t"
FRAMES = 12


def blocks_of(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"))


def commands_of(page):
    return "".join(blocks_of(page, "sh")).replace("\\\n", "").splitlines()


def replaced(command, old, new):
    assert old in command
    return command.replace(old, new)


def figure(text, label):
    return float(re.search(rf"{label}\s+([\d.]+)", text)[1])


def rows_named(text, name):
    """The figures in each row of profile's tables that has this name."""
    rows = (line.split() for line in text.splitlines())
    return [row[1:] for row in rows if row[:1] == [name]]


def luma_of(frame):
    return frame.to_ndarray(format="gray").astype(float)


def halves_of(path):
    return np.hsplit(luma_of(video_of(path)[-1]), 2)


def roughness(picture):
    return np.abs(np.diff(picture)).mean()


@pytest.fixture(scope="module")
def short_samples(tmp_path_factory):
    """The first frames of each sample, with their sound."""
    folder = tmp_path_factory.mktemp("samples")
    for name in ("noisy.mp4", "reference.mp4"):
        paths = str(ROOT / "samples" / name), str(folder / name)
        assert invoke(["run", *paths, "-f", "copy", "--lossless", "--frames", str(FRAMES)]) == 0
    return folder


@pytest.fixture
def follow(short_samples, tmp_path, monkeypatch, capsys):
    """Runs a command in a folder like a fresh clone, and gives what it printed."""
    shutil.copytree(short_samples, tmp_path / "samples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")

    def follow(command, status=0):
        program, *arguments = shlex.split(command, comments=True)
        assert program == "streamfilt"
        actual, printed = invoke(arguments), "".join(capsys.readouterr())
        assert actual == status, printed
        return printed

    return follow


@pytest.fixture
def virtual_camera(monkeypatch):
    """The pictures that reach it."""
    pyvirtualcam, pictures = pytest.importorskip("pyvirtualcam"), []

    class Backend:
        def __init__(self, width, height, **_):
            self._shape = height, width

        def send(self, frame):
            pictures.append(np.resize(frame, self._shape).astype(float))

        def close(self):
            pass

        def device(self):
            return "test"

    monkeypatch.setattr(pyvirtualcam.camera, "BACKENDS", {})
    pyvirtualcam.register_backend("test", Backend)
    return pictures


def test_the_readme(follow):
    demo, _activate, compare, inspect, restore, profile = commands_of("README.md")
    assert "grain (" in follow(inspect)
    assert "--restore chose auto:effort=best" in follow(restore)
    assert demo.startswith("make demo")
    follow(re.search(r"streamfilt run .*", (ROOT / "Makefile").read_text())[0])
    assert figure(follow(compare), "noise_reduction") == pytest.approx(10, abs=2)
    tables = follow(profile)
    for name in ("svmf", "fnp", "pind", "dind", "fwrom", "auto"):
        assert rows_named(tables, name)


def test_a_webcam_in_a_call(follow, virtual_camera):
    devices, check, call = commands_of("docs/guides/webcam.md")
    camera = f"{NOISY_WALL} --backend lavfi --frames {FRAMES}"
    assert "camera" in follow(devices)

    follow(replaced(check, "camera:0", camera))
    before, after = halves_of("check.mp4")
    assert after.std() < before.std() / 2

    assert "removed noise" in follow(replaced(call, "camera:0", camera))
    assert virtual_camera[-1].std() < before.std() / 2


def test_an_ip_camera_for_weeks(follow, server, monkeypatch):  # noqa: F811
    if not shutil.which("curl"):
        pytest.skip("needs curl")
    export, trial, mkdir, record, health = commands_of("docs/guides/ip-camera.md")
    address, port = ("rtsp://admin@192.168.1.20/stream", server.url(password="")), str(free_port())
    monkeypatch.setenv(re.fullmatch(r"export (\w+)='.*'", export)[1], PASSWORD)

    follow(f"{replaced(trial, *address)} --frames {FRAMES}")
    assert video_of("test.mkv")

    subprocess.run(shlex.split(mkdir), check=True)
    curl = shlex.split(replaced(health, "8080", port))
    _, command, *arguments = shlex.split(replaced(replaced(record, "8080", port), *address))
    assert command == "run"

    def is_healthy():
        answer = subprocess.run([*curl, "--noproxy", "*"], capture_output=True, text=True)
        return answer.returncode == 0 and "running" in answer.stdout

    with started(*arguments) as process:
        until(lambda: process.poll() is not None or is_healthy())
        server.kill()
        until(lambda: not is_healthy())
        server.start()
        until(lambda: process.poll() is not None or is_healthy())
        process.send_signal(signal.SIGINT)
        summary = process.communicate(timeout=HANG)[1]
    assert process.returncode == 130 and "reconnect" in summary, summary
    assert video_of(max(Path("yard").glob("20*/*.mkv")))


def test_a_phone_clip(follow):
    inspect, trial, gentler, whole, measure_before, measure_after = commands_of(
        "docs/guides/phone-clip.md"
    )
    assert "grain (" in follow(inspect)
    follow(replaced(trial, "--start 1", "--start 0.2"))
    before, after = halves_of("try.mp4")
    follow(replaced(gentler, "--start 1", "--start 0.2"))
    assert roughness(after) < roughness(halves_of("try.mp4")[1]) < roughness(before)

    follow(whole)
    assert len(video_of("evening.mp4")) == FRAMES
    assert np.array_equal(sound_of("evening.mp4")[0], sound_of("samples/noisy.mp4")[0])
    assert figure(follow(measure_before), "grain of sigma Y") == pytest.approx(7, abs=1)
    assert figure(follow(measure_after), "grain of sigma Y") < 4


@pytest.mark.slow
def test_a_tape_and_a_film(follow):
    *makes, inspect, tape, film, share, score_tape, score_film, trial, save, mine = commands_of(
        "docs/guides/tape-or-film.md"
    )
    shutil.copy(ROOT / "samples/reference.mp4", "samples")  # an inspection needs a second of video
    for command in makes:
        follow(f"{command} --frames 30")
    assert {"dropouts", "dirt", "flicker"} <= set(follow(inspect).split())
    for restore, score in ((tape, score_tape), (film, score_film)):
        assert "repaired" in follow(restore)
        assert figure(follow(f"{score} --frames 30"), "noise_reduction") > 5
    follow(share)
    with av.open("tape.mp4") as shared:
        assert shared.streams.video[0].codec_context.name == "h264"
    follow(f"{trial} --frames 3")
    assert video_of("film-try.mp4")[0].width == 2 * video_of("film.mkv")[0].width
    follow(save)
    assert "repaired dirt" in follow(f"{mine} --frames 8")


def test_timing_a_filter_of_your_own(follow, monkeypatch, request):
    page = "docs/guides/own-filter.md"
    (code,), (profile, budget, run) = blocks_of(page, "python"), commands_of(page)
    Path("mine.py").write_text(code)
    monkeypatch.setattr(sys, "path", list(sys.path))
    request.addfinalizer(lambda: sys.modules.pop("mine", None))

    tables = follow(profile)
    (_, own, _), (_, median, _) = (rows_named(tables, n) for n in ("py:mine.outliers", "median"))
    gain, spoiled = 2, 4
    assert float(own[gain]) > float(median[gain])
    assert float(own[spoiled].rstrip("%")) < float(median[spoiled].rstrip("%")) / 10

    follow(replaced(budget, "--budget 33", f"--budget {HANG * 1000}"))
    assert "over the budget" in follow(replaced(budget, "--budget 33", "--budget 0.001"), status=1)
    follow(run)
    assert len(video_of("mine.mp4")) == FRAMES
