import os
import signal
import struct
import subprocess
import sys
import time
import zlib

import av
import numpy as np
import pytest

from streamfilt.media.files.read.probe import stated_format
from tests.files.clips import SOUND, VIDEO, Probe, make, refusal, run
from tests.waiting import HANG

COMMAND = [sys.executable, "-m", "streamfilt", "run", "-f", "copy"]
GRAINY = "-f lavfi -i testsrc2=s=160x120:r=25:d=2,noise=alls=20:allf=t"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture
def clip(tmp_path):
    (path := tmp_path / "in.y4m").write_bytes(y4m(3))
    return path


def y4m(frames, width=64, height=48):
    random = np.random.default_rng(0)
    header = f"YUV4MPEG2 W{width} H{height} F25:1 C420jpeg\n".encode()
    return header + b"".join(
        b"FRAME\n" + random.bytes(width * height * 3 // 2) for _ in range(frames)
    )


def frames_in(path):
    with av.open(f"file:{path}") as container:
        return sum(1 for _ in container.decode(video=0))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("missing.mp4", None, "does not exist"),
        ("missing%04d.png", None, "no image matches"),
        ("empty.mp4", b"", "is empty"),
        ("junk.mp4", bytes(range(256)) * 20, "not a video"),
        ("notes.txt", b"Some words on a line.\n" * 200, "video"),
        ("header.y4m", y4m(0), "no frame"),
        ("broken.png", b"\x89PNG\r\n\x1a\nnonsense", "no frame"),
        ("", None, "is a folder"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_source_gets_one_line_and_harms_no_output(tmp_path, name, content, words):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    (output := tmp_path / "out.mp4").write_bytes(b"precious")
    assert words in refusal(1, tmp_path / name, output, "-y")
    assert output.read_bytes() == b"precious"


def png(width, height):
    def chunk(body):
        return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))

    header = chunk(b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0))
    data = chunk(b"IDAT" + zlib.compress(bytes(99)))
    return b"\x89PNG\r\n\x1a\n" + header + data + chunk(b"IEND")


def test_frames_beyond_8k_are_refused_from_the_header(tmp_path):
    files = [("in.png", png(16000, 9000)), ("in.y4m", y4m(0, 16000, 9000) + b"FRAME\n")]
    for name, content in files:
        (tmp_path / name).write_bytes(content)
        line = refusal(1, tmp_path / name, tmp_path / "out.mkv")
        assert "16000x9000" in line
        assert "8192" in line


def test_a_batch_does_not_decode_an_oversized_picture_to_learn_its_format(tmp_path):
    small = make(tmp_path / "small.apng", "-f lavfi -i color=s=64x48 -frames:v 2")
    assert stated_format(small).width == 64
    # Despite its name, FFmpeg takes it for the PNG that it is.
    (large := tmp_path / "large.mkv").write_bytes(png(16000, 9000))
    assert stated_format(large) is None


def test_an_existing_output_needs_y(tmp_path, clip):
    (output := tmp_path / "out.mp4").write_bytes(b"precious")
    assert "add -y" in refusal(1, clip, output)
    assert output.read_bytes() == b"precious"
    run(clip, output, "-y")
    assert frames_in(output) == 3
    assert sorted(tmp_path.iterdir()) == [clip, output]


@posix_only
def test_the_input_is_never_overwritten_whatever_names_it(tmp_path, clip):
    (tmp_path / "soft.y4m").symlink_to(clip)
    (tmp_path / "hard.y4m").hardlink_to(clip)
    (tmp_path / "here").symlink_to(tmp_path)
    for name in ("in.y4m", "soft.y4m", "hard.y4m", "here/in.y4m", f"../{tmp_path.name}/in.y4m"):
        assert "the input itself" in refusal(1, clip, tmp_path / name, "-y")
    with clip.open("rb") as redirected:
        done = subprocess.run([*COMMAND, "-", clip, "-y"], stdin=redirected, capture_output=True)
    assert b"the input itself" in done.stderr
    assert clip.read_bytes() == y4m(3)


def test_an_unwritable_output_is_refused(tmp_path, clip):
    (tmp_path / "folder.mp4").mkdir()
    assert "create its folder first" in refusal(1, clip, tmp_path / "no" / "out.mp4")
    assert "create its folder first" in refusal(1, clip, tmp_path / "no" / "%d.png")
    assert "is a folder" in refusal(2, clip, tmp_path / "folder.mp4")
    assert "shorter name" in refusal(1, clip, tmp_path / f"{'x' * 300}.mp4")


@posix_only
@pytest.mark.parametrize(
    "stem", ["two words", "café 映像", "12:30", "concat:a", "100%done", "my%20d", "[a]*", "x" * 250]
)
def test_awkward_names_work(tmp_path, clip, monkeypatch, stem):
    monkeypatch.chdir(tmp_path)
    run(clip, f"{stem}.MP4")
    run("--frames", 1, "--", f"{stem}.MP4", f"-{stem}.PNG")
    run("--", f"-{stem}.PNG", f"{stem}.mkv")
    assert [frames_in(name) for name in (f"{stem}.MP4", f"{stem}.mkv")] == [3, 1]


@pytest.mark.parametrize(
    "name", ["in.mp4", "in.mkv", "in.avi", "in.flv", "in.y4m"], ids=lambda name: name[3:]
)
def test_a_truncated_file_gives_what_decodes_and_a_count(tmp_path, name):
    options = "" if name.endswith("y4m") else f"{SOUND} -c:v libx264 -movflags faststart"
    source = make(tmp_path / name, f"{GRAINY} {options} -pix_fmt yuv420p")
    assert "truncated" not in run(source, tmp_path / "whole.mkv", "--preset", "ultrafast")
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 63 // 100])
    warnings = run(source, output := tmp_path / "out.mkv", "--preset", "ultrafast")
    count = frames_in(output)
    assert 0 < len(Probe(source).frames) <= count < 50
    assert f"is truncated: {count} frames decoded" in warnings


@pytest.mark.parametrize("name", ["in.gif", "in.mjpeg", "in.ogv"])
def test_a_cut_is_noticed_where_the_demuxer_says_nothing(tmp_path, name):
    source = make(tmp_path / name, GRAINY)
    assert "truncated" not in run(source)
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 63 // 100])
    assert "is truncated" in run(source)


@pytest.mark.parametrize("name", ["libx264.mp4", "libx264.ts", "rawvideo.mkv"])
def test_reading_goes_on_past_damage(tmp_path, name):
    options = f"-c:v {name.split('.')[0]} -pix_fmt yuv420p -g 5 -cluster_time_limit 200"
    source = make(tmp_path / name, f"{GRAINY} {options}")
    data = bytearray(source.read_bytes())
    data[len(data) // 3 : len(data) // 2] = bytes(len(data) // 2 - len(data) // 3)
    source.write_bytes(data)
    warnings = run(source, output := tmp_path / "out.mkv", "--preset", "ultrafast")
    probe = Probe(output)
    assert len(Probe(source).frames) <= len(probe.frames) < 50
    assert probe.times[-1] == pytest.approx(1.96)
    assert f"is damaged: {len(probe.frames)} frames decoded" in warnings


@pytest.mark.parametrize("filling", [b"\0", b""], ids=["zeroed", "cut out"])
@pytest.mark.parametrize("codec", ["libx264", "mpeg2video"])
def test_a_hole_between_whole_frames_is_reported(tmp_path, codec, filling):
    source = make(tmp_path / "in.ts", f"{GRAINY} -c:v {codec} -g 5 -bf 0 -sc_threshold 0")
    assert not run(source, tmp_path / "whole.mkv", "--preset", "ultrafast")
    with av.open(source) as container:
        keys = [packet.pos for packet in container.demux(video=0) if packet.is_keyframe]
    data = source.read_bytes()
    source.write_bytes(data[: keys[3]] + filling * (keys[5] - keys[3]) + data[keys[5] :])
    warnings = run(source, tmp_path / "out.mkv", "--preset", "ultrafast")
    assert "is damaged: 40 frames decoded, 1 gap in the data" in warnings


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_damaged_broadcast_sound_does_not_end_the_run(tmp_path, suffix):
    source = make(tmp_path / "in.ts", f"{VIDEO} {SOUND} -c:v libx264 -c:a aac")
    data = bytearray(source.read_bytes())
    data[data.index(b"\xff\xf1\x4c")] = 0  # the first sync word
    source.write_bytes(data)
    run(source, output := tmp_path / f"out.{suffix}")
    with av.open(output) as container:
        assert sum(bool(packet.size) for packet in container.demux(audio=0)) > 40
    assert frames_in(output) == 25


@posix_only
@pytest.mark.parametrize("name", ["out.mp4", "out.y4m", "out%d.png"])
def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, name):
    import resource

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    (old := tmp_path / name.replace("%d", "1")).write_bytes(b"precious")
    command = [*COMMAND, "-", tmp_path / name, "-y"]
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        command, input=y4m(30), capture_output=True, preexec_fn=small_disk, env=environment
    )
    assert done.returncode == 1
    assert done.stderr.decode().splitlines()[-1].startswith("error: cannot write")
    assert (list(tmp_path.iterdir()), old.read_bytes()) == ([old], b"precious")


def started_run(output):
    """A run that has taken some frames from a pipe and waits for more."""
    process = subprocess.Popen(
        [*COMMAND, "-", output, "-y"], stdin=subprocess.PIPE, stderr=subprocess.PIPE
    )
    process.stdin.write(y4m(200))
    process.stdin.flush()
    deadline = time.monotonic() + HANG
    while not any(path.stat().st_size for path in output.parent.glob(".*.part")):
        assert process.poll() is None and time.monotonic() < deadline
        process.stdin.write(y4m(20).split(b"\n", 1)[1])
    return process


@posix_only
def test_a_kill_leaves_nothing_that_looks_finished(tmp_path, clip):
    (output := tmp_path / "out.mkv").write_bytes(b"precious")
    with started_run(output) as process:
        process.kill()
    assert output.read_bytes() == b"precious"
    assert sorted(tmp_path.glob("[!.]*")) == [clip, output]
    run(clip, output, "-y")
    assert sorted(tmp_path.iterdir()) == [clip, output]


@posix_only
def test_ctrl_c_leaves_a_playable_file(tmp_path):
    with started_run(output := tmp_path / "out.mp4") as process:
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
        assert process.wait(HANG) == 130
    assert frames_in(output) > 100
    assert list(tmp_path.iterdir()) == [output]


@posix_only
def test_a_named_pipe_is_written_and_not_replaced(tmp_path):
    source = make(tmp_path / "in.mp4", VIDEO)
    os.mkfifo(pipe := tmp_path / "pipe.mp4")
    with subprocess.Popen(["cp", pipe, tmp_path / "copy.mp4"]):
        run(source, pipe)
    assert pipe.is_fifo()
    assert frames_in(tmp_path / "copy.mp4") == 25
