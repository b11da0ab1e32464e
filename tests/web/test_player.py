"""Pausing, stepping and seeking in a file that is only shown."""

import numpy as np
import pytest

import streamfilt
from tests.auto.scenes import psnr
from tests.engine.running import video_of
from tests.files.clips import make
from tests.waiting import until
from tests.web.serving import next_part, served

NOISY = "-f lavfi -i testsrc2=s=96x64:r=100:d=3,noise=alls=12:allf=t"


def rgb(path):
    return np.array([frame.to_ndarray(format="rgb24") for frame in video_of(path)])


@pytest.mark.parametrize("chain", ["auto", "auto:effort=best"])
@pytest.mark.slow
def test_a_frame_that_was_sought_is_settled_and_lossless(chain, tmp_path):
    clip = make(tmp_path / "in.mkv", f"{NOISY} -pix_fmt bgr0 -c:v ffv1")
    streamfilt.run(clip, tmp_path / "out.mkv", filters=chain, lossless=True)
    source, whole = rgb(clip), rgb(tmp_path / "out.mkv")
    with served(clip, "-f", chain) as server:
        server.play_to_the_end()
        assert server.stats["player"]["position"] == pytest.approx(2.99)
        assert server.shows({"seek": 1.2})["position"] == pytest.approx(1.2)
        assert (server.lossless("split") == source[120]).all()
        assert psnr(server.lossless(), whole[120]) > 44 > psnr(source[120], whole[120])
        server.shows({"bypass": True}, "/settings")
        assert (server.lossless() == source[120]).all() and (
            server.lossless("removed") == 128
        ).all()


@pytest.mark.parametrize("name", ["in.mp4", "in.ts"])
@pytest.mark.slow
def test_steps_and_seeks_land_on_the_frames_of_the_file(name, tmp_path):
    """The sound outlasts the picture, and every third frame is missing."""
    video = f"{NOISY} -f lavfi -i sine=d=5 -vf select='mod(n+1,3)' -vsync vfr -g 40"
    clip = make(tmp_path / name, video.replace("'mod(n+1,3)'", "\"'mod(n+1,3)'\""))
    source = rgb(clip)
    with served(clip, "-f", "copy") as server:

        def shown():
            return abs(source - server.lossless()).mean((1, 2, 3)).argmin()

        server.play_to_the_end()
        assert shown() == len(source) - 1
        server.shows({"seek": 0})
        assert shown() == 0
        server.shows({"seek": 0.5})
        here = shown()
        for step in (1, 1, -1, -1, -1, -1):
            assert server.shows({"step": step})["paused"] and shown() == (here := here + step)
        server.shows({"seek": 1e9})
        assert shown() == len(source) - 1


def test_an_excerpt_waits_at_its_end_and_plays_again(tmp_path):
    clip = make(tmp_path / "in.mp4", NOISY)
    with served(clip, "-f", "copy", "--start", 1, "--frames", 20) as server:
        server.play_to_the_end()
        player = server.stats["player"]
        assert [player[k] for k in ("begin", "position", "end")] == pytest.approx([1, 1.19, 1.2])
        with server.open("/stream.mjpg") as stream:
            assert next_part(stream) == next_part(stream) and server.stats["encoded"] == 1
        server.get("/player", {"paused": False})
        until(lambda: server.stats["frames"] == 40 and server.stats["player"]["ended"])


def test_an_image_follows_the_strength(tmp_path):
    with served(make(tmp_path / "in.png", f"{NOISY} -frames:v 1")) as server:
        server.play_to_the_end()
        assert (server.lossless() != server.lossless("split")).any()
        server.shows({"strength": 0}, "/settings")
        assert (server.lossless() == server.lossless("split")).all()


@pytest.mark.parametrize("thinning", ["fps=20", "decimate", "framestep=7", "framestep=140"])
def test_steps_and_the_end_land_on_the_frames_that_a_filter_keeps(thinning, tmp_path):
    clip, chain = (
        make(tmp_path / "in.mkv", f"{NOISY} -pix_fmt bgr0 -c:v ffv1"),
        f"ffmpeg:{thinning}",
    )
    streamfilt.run(clip, tmp_path / "out.mkv", filters=chain, lossless=True)
    whole = rgb(tmp_path / "out.mkv")
    with served(clip, "-f", chain) as server:

        def shows(changes):
            server.shows(changes)
            return abs(whole - server.lossless()).mean((1, 2, 3)).argmin() - len(whole)

        server.play_to_the_end()
        assert shows({"seek": 0}) == -len(whole)
        assert shows({"seek": 1e9}) == -1
        assert [shows({"step": step}) for step in (-1, -1, 1)] == [-2, -3, -2]
