"""Cameras that do not keep to the standards."""

import random
import time
from itertools import pairwise

import av
import numpy as np
import pytest

import streamfilt
from streamfilt.media.live.sources import feed, network
from streamfilt.media.live.sources.mjpeg import jpegs_in
from tests.engine.running import sound_of
from tests.files.clips import make
from tests.live.background import Job
from tests.live.quirks import PART, HttpCamera, picture, rtsp_camera

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("first", "part"),
    [
        (b"", b"Content-Type: image/jpeg\r\n\r\n%b\r\n--edge\r\n"),
        (b"--edge\r\n", PART),
        (b"\r\n\r\n", b"----other\nContent-Length: 7\n\n%b"),
    ],
    ids=["missing", "doubled", "all wrong"],
)
def test_mjpeg_with_odd_boundaries_opens(first, part):
    with HttpCamera(first, part) as camera:
        report = streamfilt.run(f"{camera.url}/parts", filters="copy", frames=3)
    assert (report.frames + report.dropped, report.reconnects) == (3, 0)


def test_pictures_are_found_whole_however_the_bytes_are_cut():
    rng, plain = random.Random(2), picture()
    pictures = [picture(exif=b"Exif\0\0" + plain), picture(progressive=True), plain[:-2], plain]
    stream = b"--x\r\n\xff" + b"".join(pictures)
    for most in (1, 3, 500, 99_999):
        cuts = np.cumsum([0] + [rng.randint(1, most) for _ in stream]).clip(0, len(stream))
        assert list(jpegs_in(stream[a:b] for a, b in pairwise(cuts))) == pictures


@pytest.mark.parametrize("kind", ["jpeg", "png"])
def test_a_snapshot_address_is_asked_again_and_again(kind):
    with HttpCamera(kind=kind) as camera, Job(f"{camera.url}/now.cgi", live=True, fps=30) as job:
        job.wait_for_frames(8)
        assert not job.warnings and camera.requests >= 8
        camera.is_gone = True
        job.wait_for(lambda: job.warnings)
        camera.is_gone = False
        job.wait_for(lambda: job.source.reconnects)


def test_a_camera_that_is_slower_than_the_usual_silence_is_waited_for(monkeypatch):
    monkeypatch.setattr(feed, "SILENCE_SECONDS", 0.1)
    with HttpCamera(pause=0.3) as camera, Job(f"{camera.url}/parts") as job:
        job.wait_for_frames(3)
    assert job.source.longest_silence == feed.ANSWER_SECONDS and not job.warnings


@pytest.fixture(scope="module")
def key_frame(tmp_path_factory):
    path = tmp_path_factory.mktemp("rtsp") / "key.h264"
    return make(path, "-f lavfi -i testsrc2=s=64x48:r=20 -frames:v 1 -bf 0 -threads 1").read_bytes()


def test_the_microphone_is_recorded_when_a_talk_back_track_comes_first(key_frame, tmp_path):
    with rtsp_camera(key_frame, ["talk", "picture", "sound"]) as (url, _):
        streamfilt.run(url, tmp_path / "out.mkv", filters="copy", frames=20)
    assert sound_of(tmp_path / "out.mkv")[0].std() > 0.1


def test_no_audio_does_not_even_ask_for_the_track(key_frame):
    with rtsp_camera(key_frame, ["picture", "sound"]) as (url, asked):
        streamfilt.run(url, filters="copy", frames=2, audio=False)
    assert asked == ["picture"]


def test_a_camera_that_refuses_its_sound_opens_with_a_warning(key_frame, caplog):
    with rtsp_camera(key_frame, ["picture", "sound"], refused=["sound"]) as (url, _):
        assert streamfilt.run(url, filters="copy", frames=2).frames
    assert "opens only without its sound" in caplog.text


@pytest.fixture(scope="module")
def flv(tmp_path_factory):
    """Makes what a server sends, whose sound begins after some seconds of each connection."""
    inputs = "-f lavfi -i testsrc2=s=64x48:r=20:d=60 -f lavfi -i sine=d=60:r=22050"
    how = "-c:v libx264 -tune zerolatency -g 5 -c:a mp3 -flvflags no_metadata"
    clip = make(tmp_path_factory.mktemp("flv") / "a.flv", f"{inputs} {how}").read_bytes()

    def chunks(is_announced, silence):
        yield clip[:4] + bytes([1 + 4 * is_announced]) + clip[5:13]
        at, last = 13, 0
        while tag := clip[at : at + 15 + int.from_bytes(clip[at + 1 : at + 4])]:
            at, seconds = at + len(tag), int.from_bytes(tag[4:7]) / 1000
            time.sleep(max(seconds - last, 0))
            last = max(last, seconds)
            if tag[0] != 8 or seconds >= silence:
                yield tag

    return chunks


def test_sound_that_is_announced_and_starts_late_is_recorded(flv, tmp_path):
    with HttpCamera(chunks=lambda _: flv(True, 1)) as camera:
        streamfilt.run(f"{camera.url}/stream", tmp_path / "a.mkv", filters="copy", frames=15)
    assert sound_of(tmp_path / "a.mkv")[0].std() > 0.02


def test_sound_that_comes_unannounced_is_in_the_next_segment(flv, tmp_path):
    with (
        HttpCamera(chunks=lambda number: flv(number > 1, 1 if number == 1 else 0)) as camera,
        Job(f"{camera.url}/stream", tmp_path / "%d.mkv", segment=1, live=True) as job,
    ):
        job.wait_for(lambda: len(job.warnings) >= 2)
        job.wait_for_frames(35)
    assert "gained a track" in job.warnings[0]
    with av.open(sorted(tmp_path.iterdir(), key=lambda own: int(own.stem))[-1]) as last:
        assert last.streams.audio


def test_sound_that_is_too_late_in_every_connection_is_warned_of(flv, tmp_path, monkeypatch):
    monkeypatch.setattr(network, "_LONG_PROBE_SECONDS", 0.3)
    with (
        HttpCamera(chunks=lambda _: flv(False, 1.5)) as camera,
        Job(f"{camera.url}/stream", tmp_path / "a.mkv", live=True) as job,
    ):
        job.wait_for(lambda: "starts too late" in "".join(job.warnings))
        job.wait_for_frames(3)
    assert job.report.reconnects == 1
