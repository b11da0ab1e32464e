"""A file cleaned in pieces must be the file that a plain run gives."""

import json
import math
import os
import signal
from contextlib import closing
from threading import Event

import numpy as np
import psutil
import pytest

import streamfilt
from streamfilt.engine.split import piece, record
from streamfilt.engine.split import run as split
from streamfilt.engine.workers import memory
from streamfilt.engine.workers.task import Outcome
from streamfilt.media.files.write.staging import pieces_folder
from tests.engine.running import started
from tests.files.clips import Probe, attempt, make, program, refusal, run, samples
from tests.waiting import HANG, until

NOISY = "-f lavfi -i testsrc2=s=96x64:r=25:d=6,noise=alls=20:allf=t"
FILM = f"{NOISY} -f lavfi -i sine=d=6:r=48000 -metadata title=Film -metadata:s:a language=fra"
SOURCES = {
    "open GOPs.mkv": f"{FILM} -c:v libx264 -x264-params open-gop=1:keyint=12 -c:a flac",
    "open GOPs.mp4": f"{FILM} -c:v libx265 -x265-params keyint=20:log-level=0 -timecode 1:00:00:00",
    "variable rate.mp4": f"""{FILM} -vf "select='mod(n,7)*lt(mod(n,50),35)'" -vsync vfr -g 30""",
    "broadcast.ts": f"{FILM} -c:v mpeg2video -bf 2 -g 15 -q:v 3 -output_ts_offset 5000",
    "interlaced.ts": f"{FILM} -vf setfield=bff -flags +ildct+ilme -c:v libx264 -g 25 -c:a ac3",
    "B-frames.avi": f"{FILM} -c:v mpeg4 -bf 2 -q:v 3",
}


@pytest.fixture
def here(monkeypatch):
    """Pieces are cleaned in this process, which is quicker. The list gets their names."""
    names = []

    def dispatch(tasks, *_):
        for task in tasks:
            names.append(task.name)
            yield task.run(lambda share: None)

    monkeypatch.setattr(split, "dispatch", dispatch)
    return names


def sound(path):
    return program(
        "ffmpeg", "-i", path, "-map", "0:a?", "-map", "0:v", "-c", "copy", "-f", "framecrc", "-"
    )


def assert_same(first, second, exact=True):
    a, b = Probe(first), Probe(second)
    assert a.times == b.times and a.tags == b.tags and a.chapters == b.chapters
    ignored = ("bit_rate", "max_bit_rate", "tags")
    for own, other in zip(a.streams, b.streams, strict=True):
        assert {k: v for k, v in own.items() if k not in ignored} == {
            k: v for k, v in other.items() if k not in ignored
        }
        assert own.get("tags") == other.get("tags")
    if a.of_type("audio"):
        packets = [
            [line for line in sound(p).splitlines() if line[:2] == b"0,"] for p in (first, second)
        ]
        assert packets[0] == packets[1]
    if exact:
        assert np.array_equal(samples(first), samples(second))


def both(source, name, *options, workers=3):
    plain, cut = (source.parent / f"{kind}-{name}" for kind in ("plain", "cut"))
    assert run(source, plain, *options) == run(source, cut, *options, "--workers", workers)
    assert not list(source.parent.glob(".*"))
    return plain, cut


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.slow
def test_frames_times_sound_and_tags_are_those_of_a_plain_run(name, here, tmp_path):
    assert_same(*both(make(tmp_path / name, SOURCES[name]), "out.mkv", "--lossless"))
    assert len(here) == 3


def test_an_edit_list(here, tmp_path):
    whole = make(tmp_path / "whole.mp4", f"{FILM} -g 50")
    source = make(tmp_path / "in.mp4", "-ss 0.7 -i", whole, "-c", "copy")
    assert_same(*both(source, "out.mp4", "--lossless"))
    assert len(here) == 3


@pytest.mark.parametrize(
    "output",
    [
        "out.mp4",
        "out.mov --codec hevc",
        "out.ts",
        "out.webm --preset ultrafast",
        "out.y4m",
        "out.mkv --side-by-side",
    ],
)
@pytest.mark.slow
def test_lossy_pieces_are_joined_as_they_are(output, here, tmp_path):
    source = make(tmp_path / "in.mp4", SOURCES["variable rate.mp4"])
    plain, cut = both(source, *output.split())
    assert_same(plain, cut, exact=False)
    assert len(here) == 3 and np.abs(samples(plain).astype(int) - samples(cut)).mean() < 4


def test_alpha_in_webm(here, tmp_path):
    source = make(
        tmp_path / "in.mkv", f"{NOISY},format=yuva420p,geq=lum=p(X\\\\,Y):a=X -t 2 -c:v ffv1"
    )
    _, cut = both(source, "out.webm", "--preset", "ultrafast")
    alpha = program(
        "ffmpeg", "-c:v", "libvpx-vp9", "-i", cut, "-vf", "alphaextract", "-f", "rawvideo", "-"
    )
    assert np.abs(np.frombuffer(alpha, np.uint8).reshape(50, 64, 96) - np.arange(96)).mean() < 2


@pytest.mark.parametrize("excerpt", ["--start 1.3", "--start 1 --duration 3.5", "--frames 77"])
def test_excerpts(excerpt, here, tmp_path):
    source = make(tmp_path / "in.mp4", SOURCES["variable rate.mp4"])
    assert_same(*both(source, "out.mkv", "--lossless", *excerpt.split()))
    assert len(here) == 3


@pytest.mark.slow
def test_the_light_does_not_jump_at_a_seam(here, tmp_path):
    source = make(tmp_path / "in.mkv", f"{NOISY},lutyuv=y=val/3+11:u=128:v=128 -c:v ffv1")
    outputs = both(source, "out.mkv", "--lossless", "-f", "auto,brighten")
    given, plain, cut = (
        samples(own, "gray").reshape(150, -1).mean(1) for own in (source, *outputs)
    )
    assert (plain > 1.5 * given).all() and np.abs(plain - cut).max() < 0.5


@pytest.mark.parametrize("effort", ["fast", "normal", "best"])
@pytest.mark.slow
def test_no_seam_shows(effort, here, tmp_path):
    source = make(tmp_path / "in.mkv", f"{NOISY} -c:v ffv1")
    outputs = both(source, "out.mkv", "--lossless", "-f", f"auto:effort={effort}")
    plain, cut = (samples(path).reshape(150, -1).astype(float) for path in outputs)
    assert np.square(plain - cut).mean(1).max() < 255**2 / 10**4.4


@pytest.mark.slow
def test_real_workers(tmp_path):
    source = make(tmp_path / "in.mkv", SOURCES["open GOPs.mkv"])
    assert_same(*both(source, "out.mkv", "--lossless", workers=2))


@pytest.mark.parametrize(
    ("name", "making", "options", "reason"),
    [
        ("in.h264", NOISY, [], "no times"),
        ("in.mkv", f"{NOISY} -t 0.4", [], "too short"),
        ("in.mkv", NOISY, ["-f", "fixedpattern"], "depends on all those before"),
    ],
)
def test_what_cannot_be_cut_runs_whole(name, making, options, reason, here, tmp_path):
    source = make(tmp_path / name, making)
    (line,) = attempt(source, tmp_path / "out.mkv", "--workers", 2, *options).warnings
    assert "runs whole" in line and reason in line
    assert len(Probe(tmp_path / "out.mkv").frames) == len(Probe(source).frames) and not here


def test_a_cut_that_proves_inexact_runs_whole(here, tmp_path, monkeypatch):
    source, checksums = make(tmp_path / "in.mkv", NOISY), iter(range(99))
    monkeypatch.setattr(
        "streamfilt.media.files.pieces.stretch._checksum", lambda _: next(checksums)
    )
    assert "does not give the same frames" in run(
        source, tmp_path / "out.mkv", "--workers", 3, "--lossless"
    )
    assert np.array_equal(samples(tmp_path / "out.mkv"), samples(source))
    assert here == ["piece 1", "piece 2"] and not list(tmp_path.glob(".*"))


@pytest.fixture
def stopped(here, tmp_path, monkeypatch):
    """A run that failed at the last of its three pieces."""
    source, output = make(tmp_path / "in.mkv", FILM), tmp_path / "out.mkv"
    real = piece.PieceTask.run

    def failing(task, tell):
        return (
            Outcome(task.name, "failed", error="no power")
            if task.name == "piece 3"
            else real(task, tell)
        )

    with monkeypatch.context() as patch:
        patch.setattr(piece.PieceTask, "run", failing)
        assert "piece 3: no power" in refusal(1, source, output, "--lossless", "--workers", 3)
    assert not output.exists()
    here.clear()
    return source, output


def test_it_goes_on_from_the_finished_pieces_with_any_number_of_workers(stopped, here):
    source, output = stopped
    assert json.loads((pieces_folder(output) / "record.json").read_text())["version"] == 1
    run(source, output, "--lossless", "--workers", 1)
    assert here == ["piece 3"] and not pieces_folder(output).exists()
    assert np.array_equal(samples(output), samples(source))


@pytest.mark.parametrize("change", ["settings", "source", "record", "piece"])
def test_other_pieces_are_never_reused(change, stopped, here):
    (source, output), options = stopped, ["-f", "svmf"] * (change == "settings")
    if change == "source":  # with its size and its time as they were
        before, data = source.stat(), bytearray(source.read_bytes())
        data[data.index(b"x264 - core") + 1] ^= 1
        source.write_bytes(data)
        os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    if change == "record":
        (pieces_folder(output) / "record.json").write_text('{"version": 2}')
    for path in pieces_folder(output).glob("*.piece") if change == "piece" else ():
        path.write_bytes(path.read_bytes()[100:])
    run(source, output, "--lossless", "--workers", 3, *options)
    assert len(here) == 3


@pytest.mark.parametrize("place", ["packets", "facts"])
def test_a_piece_with_one_wrong_byte_is_made_again(place, stopped, here):
    source, output = stopped
    path = min(pieces_folder(output).glob("*.piece"))
    data = bytearray(path.read_bytes())
    data[len(data) // 2 if place == "packets" else data.rindex(b'"frames": ') + 10] ^= 1
    path.write_bytes(data)
    assert "piece 1 of the earlier run is damaged" in run(
        source, output, "--lossless", "--workers", 3
    )
    assert here == ["piece 1", "piece 3"] and np.array_equal(samples(output), samples(source))


@pytest.mark.parametrize("blow", ["Ctrl-C", "kill", "worker"])
@pytest.mark.slow
def test_after_a_blow_the_same_command_ends_well(blow, tmp_path):
    source = make(tmp_path / "in.mkv", "-f lavfi -i testsrc2=s=160x120:d=64 -c:v ffv1")
    arguments = [source, output := tmp_path / "out.mkv", "-f", "copy", "--lossless", "--workers", 1]
    with started(*arguments) as process:
        until(lambda: list(pieces_folder(output).glob("*.piece")))
        family = psutil.Process(process.pid).children()
        if blow == "worker":
            next(child for child in family if "spawn_main" in " ".join(child.cmdline())).kill()
        else:
            process.send_signal(signal.SIGINT if blow == "Ctrl-C" else signal.SIGKILL)
        said = process.communicate(timeout=HANG)[1]
    assert process.returncode == {"Ctrl-C": 130, "kill": -9, "worker": 0}[blow], said
    if blow != "worker":
        assert not output.exists() and ("pieces are kept" in said) == (blow == "Ctrl-C")
        with started(*arguments) as process:
            assert "going on from" in process.communicate(timeout=HANG)[1]
    assert np.array_equal(samples(output), samples(source)) and not list(tmp_path.glob(".*"))


def test_a_stop_from_a_program_writes_no_output(tmp_path):
    source, stop = make(tmp_path / "in.mkv", NOISY), Event()
    stop.set()
    assert (
        streamfilt.run(source, tmp_path / "out.mkv", filters="copy", workers=2, stop=stop).frames
        == 0
    )
    assert list(tmp_path.iterdir()) == [source]


def test_a_dask_cluster(tmp_path):
    from distributed import LocalCluster

    source = make(tmp_path / "in.mkv", FILM)
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    )
    with closing(cluster):
        assert not run(
            source, tmp_path / "out.mkv", "--lossless", "--scheduler", cluster.scheduler_address
        )
    assert np.array_equal(samples(tmp_path / "out.mkv"), samples(source))


@pytest.mark.parametrize(
    "options", ["--workers 0", "--workers 2 --scheduler x", "--workers 2 --timings t.csv"]
)
def test_wrong_requests(options, tmp_path):
    assert "workers" in refusal(
        2, make(tmp_path / "in.mkv"), tmp_path / "out.mkv", *options.split()
    )


@pytest.mark.parametrize("frames", [24, 500, 200_000])
@pytest.mark.parametrize("workers", [1, 2, 16])
def test_pieces_are_even_and_bounded(frames, workers):
    times = [k / 25 for k in range(frames)]
    cuts = [-math.inf, *record.plan_cuts(times, workers), math.inf]
    lengths = np.diff([record.frames_before(times, cut) for cut in cuts])
    assert lengths.sum() == frames and np.ptp(lengths) <= 1 and 12 <= lengths.min() <= 2000


def test_pieces_that_will_not_fit_in_memory_are_warned_of(here, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 2e8)
    source = make(tmp_path / "in.mkv", f"{NOISY} -c:v ffv1")
    assert "use --workers 1" in run(source, tmp_path / "out.mkv", "--workers", 2)
