"""Against a real Dask scheduler and two worker processes, all on loopback."""

import json
import socket
import subprocess
import sys

import psutil
import pytest

from tests.batch.folders import batch, frames_by_name, write_clip, writer_of
from tests.waiting import HANG, until

pytest.importorskip("distributed", reason="the 'cluster' extra is not installed")
pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path):
    def dask(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--no-dashboard"]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        quiet = subprocess.DEVNULL
        return psutil.Popen(command, stdout=quiet, stderr=quiet, cwd=tmp_path)

    file = tmp_path / "scheduler.json"
    processes = [dask("scheduler", "--port", "0", "--scheduler-file", file)]
    try:
        worker = ("worker", "--scheduler-file", file, "--nthreads", "1", "--no-nanny")
        processes += [dask(*worker), dask(*worker)]
        text = until(lambda: file.exists() and file.read_text().endswith("}") and file.read_text())
        yield json.loads(text)["address"], processes[1:]
    finally:
        for process in processes:
            if process.poll() is None:
                process.kill()
            process.wait()


def test_every_file_is_written_whole_though_a_worker_is_killed(tmp_path, cluster, capsys):
    address, workers = cluster
    source, target = tmp_path / "in", tmp_path / "out"
    expected = {f"{number}.mp4": 40 + number for number in range(4)}
    for name, frames in expected.items():
        write_clip(source / name, frames, (320, 240))
    command = [sys.executable, "-m", "streamfilt", "batch", source, target, "-f", "copy"]
    with subprocess.Popen([*command, "--scheduler", address], stdout=subprocess.PIPE) as client:
        victim = until(lambda: client.poll() is not None or writer_of(target, workers))
        assert victim in workers, "the batch ended before any worker was seen writing"
        victim.kill()
        table = client.communicate(timeout=HANG)[0].decode()
    assert client.returncode == 0
    assert table.startswith("4 done")
    assert frames_by_name(target) == expected
    assert not list(target.glob(".*.part"))

    (source / "bad.mp4").write_text("no video")
    status, results, _ = batch(capsys, source, target, "--scheduler", address)
    assert (status, results) == (1, dict.fromkeys(expected, "skipped") | {"bad.mp4": "failed"})


POISON = """
import os

def die(picture):
    if picture.shape[1] == 320:
        os._exit(1)
    return picture
"""


def test_a_file_that_kills_its_workers_fails_alone_and_leaves_nothing(
    tmp_path, capsys, monkeypatch
):
    from distributed import LocalCluster

    (tmp_path / "poison.py").write_text(POISON)
    monkeypatch.chdir(tmp_path)
    write_clip(tmp_path / "in/bad.mp4", 40, (320, 240))
    write_clip(tmp_path / "in/good.mp4")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=1, threads_per_worker=1, **settings) as own:
        options = ("--scheduler", own.scheduler_address, "-f", "py:poison.die")
        status, results, _ = batch(capsys, tmp_path / "in", tmp_path / "out", *options)
    assert (status, results) == (1, {"bad.mp4": "failed", "good.mp4": "done"})
    assert not list((tmp_path / "out").glob(".*.part"))


def test_no_scheduler_is_one_line(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("streamfilt.engine.workers.cluster._CONNECT_SECONDS", 0.3)
    write_clip(tmp_path / "in" / "a.mp4")
    with socket.socket() as taken:  # ours, and never listening
        taken.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        status, _, messages = batch(
            capsys, tmp_path / "in", tmp_path / "out", "--scheduler", address
        )
    assert status == 1
    assert (
        messages
        == f"error: no Dask scheduler answers at {address}: start one with 'dask scheduler'\n"
    )


def test_a_malformed_address_is_refused(tmp_path, capsys):
    write_clip(tmp_path / "in" / "a.mp4")
    status, _, messages = batch(capsys, tmp_path / "in", tmp_path / "out", "--scheduler", "a://b")
    assert status == 2
    assert "not a scheduler's address" in messages
