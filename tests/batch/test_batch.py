import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from streamfilt.engine.workers import dispatch, memory
from tests.batch.folders import batch, frames_by_name, write_clip, writer_of
from tests.waiting import HANG, until

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture
def folders(tmp_path):
    return tmp_path / "in", tmp_path / "out"


def test_a_tree_is_mirrored_and_a_bad_file_fails_alone(folders, capsys):
    source, target = folders
    write_clip(source / "a.mp4")
    write_clip(source / "deep" / "er" / "[red]B.MKV", frames=4)
    write_clip(source / "old.avi", frames=5).rename(source / "a.divx")
    write_clip(source / "still.png", frames=1).rename(source / "50%04d.png")
    for name in ("bad.mov", "notes.txt", "._a.mp4"):
        (source / name).write_text("no video")
    status, results, messages = batch(capsys, *folders, "--workers", 2, "-f", "pind")
    assert status == 1
    good = {"a.mp4": "done", "deep/er/[red]B.MKV": "done", "a.divx": "done", "50%04d.png": "done"}
    assert results == good | {"bad.mov": "failed"}
    assert "error: bad.mov: " in messages
    assert frames_by_name(target) == {
        "a.mp4": 3,
        "deep/er/[red]B.MKV": 4,
        "a.mkv": 5,
        "50%04d.png": 1,
    }


def test_a_second_run_does_only_what_has_changed(folders, capsys):
    source, target = folders
    names = ["same.mp4", "edited.mp4", "deleted.mp4", "touched.mp4"]
    for name in names:
        write_clip(source / name)
    assert batch(capsys, *folders)[:2] == (0, dict.fromkeys(names, "done"))
    written = (target / "same.mp4").stat().st_mtime_ns
    again = batch(capsys, *folders, "--threads", 1, "-y")
    assert again[:2] == (0, dict.fromkeys(names, "skipped"))

    write_clip(source / "edited.mp4", frames=7)
    (target / "deleted.mp4").unlink()
    (target / "touched.mp4").write_bytes(b"someone's work")
    status, results, messages = batch(capsys, *folders)
    assert (status, [results[name] for name in names]) == (1, ["skipped", "done", "done", "failed"])
    assert "add -y" in messages
    assert (target / "touched.mp4").read_bytes() == b"someone's work"
    assert (target / "same.mp4").stat().st_mtime_ns == written

    assert batch(capsys, *folders, "--frames", 2, "-y")[:2] == (0, dict.fromkeys(names, "done"))
    assert frames_by_name(target) == dict.fromkeys(names, 2)


def test_a_new_extension_never_makes_two_files_share_a_name(tmp_path, capsys):
    for frames, name in enumerate(["a.avi", "a.mov", "a.mkv", "a.mov.mkv", "b.avi"], 1):
        write_clip(tmp_path / name, frames)
    for expected in ("done", "skipped"):  # the output is inside the input, and is no input itself
        status, results, _ = batch(capsys, tmp_path, tmp_path / "clean", "--extension", "mkv")
        assert (status, list(results.values())) == (0, [expected] * 5)
    written = frames_by_name(tmp_path / "clean")
    assert sorted(written.values()) == [1, 2, 3, 4, 5]
    assert (written["a.avi.mkv"], written["a.mkv"], written["b.mkv"]) == (1, 3, 5)


def test_no_output_lands_on_an_input(tmp_path, capsys):
    original = write_clip(tmp_path / "in" / "a.mp4").read_bytes()
    write_clip(tmp_path / "in" / "in" / "a.mp4", frames=5)
    status, results, _ = batch(capsys, tmp_path / "in", tmp_path, "-y")
    assert (status, results) == (1, {"a.mp4": "done", "in/a.mp4": "failed"})
    assert (tmp_path / "in" / "a.mp4").read_bytes() == original


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["missing", "out"], 1, "not a folder"),
        (["in/a.mp4", "out"], 1, "streamfilt run"),
        (["in/empty", "out"], 1, "no video or image"),
        (["in", "in/../in"], 2, "is the input folder"),
        (["in", "in/a.mp4"], 1, "cannot write the folder"),
        (["in", "out", "-f", "pnid"], 2, "pind"),
        (["in", "out", "--codec", "nope"], 2, "unknown video codec"),
        (["in", "out", "--preset", "nope"], 2, "unknown preset"),
        (["in", "out", "--extension", "doc"], 2, "choose mp4"),
        (["in", "out", "--workers", 0], 2, "workers must be"),
        (["in", "out", "--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], 2, "not both"),
    ],
)
def test_a_wrong_request_is_one_line(tmp_path, monkeypatch, capsys, arguments, status, words):
    write_clip(tmp_path / "in" / "a.mp4")
    (tmp_path / "in" / "empty").mkdir()
    monkeypatch.chdir(tmp_path)
    outcome = batch(capsys, *arguments)
    assert outcome[0] == status
    assert words in outcome[2]
    assert len(outcome[2].splitlines()) == 1
    assert not (tmp_path / "out").exists()


def started_batch(folders):
    """A batch of a long and a short file, with its worker frozen in the middle of the first."""
    source, target = folders
    write_clip(source / "long.mp4", 100, (320, 240))
    write_clip(source / "short.mp4")
    command = [sys.executable, "-m", "streamfilt", "batch", *folders, "-f", "copy"]
    process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    return process, until(lambda: writer_of(target, process.children()))


@posix_only
def test_a_crashed_worker_fails_only_its_file(folders):
    process, worker = started_batch(folders)
    worker.kill()
    _, messages = process.communicate(timeout=HANG)
    assert process.returncode == 1
    assert "error: long.mp4: its worker crashed" in messages
    assert frames_by_name(folders[1]) == {"short.mp4": 3}
    assert not list(folders[1].glob(".*.part"))


@posix_only
def test_ctrl_c_leaves_no_partial_file(folders):
    process, worker = started_batch(folders)
    for member in (process, worker):  # as a terminal does
        member.send_signal(signal.SIGINT)
    worker.resume()
    _, messages = process.communicate(timeout=HANG)
    assert (process.returncode, messages) == (130, "")
    assert set(frames_by_name(folders[1]).items()) <= {("long.mp4", 100)}
    assert not list(folders[1].glob(".*.part"))


def test_a_moved_input_folder_is_still_finished(folders, capsys):
    source, target = folders
    write_clip(source / "a.mp4")
    batch(capsys, *folders)
    moved = shutil.move(source, source.with_name("elsewhere"))
    assert batch(capsys, moved, target)[1] == {"a.mp4": "skipped"}


@pytest.mark.parametrize(
    ("free", "remedy"), [(4e8, "use --workers 2"), (1e8, "close other"), (1e9, "")]
)
def test_workers_that_will_not_fit_in_memory_are_warned_of(
    free, remedy, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(memory, "free_bytes", lambda: free)
    monkeypatch.setattr(dispatch, "run_locally", lambda tasks, workers: (own for own in ()))
    for name in "abc":
        write_clip(tmp_path / "in" / f"{name}.mp4")
    _, _, messages = batch(capsys, tmp_path / "in", tmp_path / "out", "--workers", 8)
    assert remedy in messages and ("3 workers need about 0.5 GB" in messages) == bool(remedy)
