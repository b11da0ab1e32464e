"""`Chain` on a caller's av.VideoFrame, and the examples in the manual."""

import re
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import streamfilt
from tests.engine.running import make_clip, times_of, video_of

ROOT = Path(__file__).parents[2]
FORMATS = [
    *("yuv420p", "yuvj422p", "nv12", "yuyv422", "p010le", "yuv444p12le", "yuva420p"),
    *("gray", "gray16be", "ya8", "bgr24", "rgba", "rgb48le"),
]


def pictures(pixels, more="null"):
    graph = f"testsrc2=s=96x64:r=25:d=0.2,noise=alls=20:allf=t,{more}"
    with av.open(graph, format="lavfi") as source:
        return [frame.reformat(format=pixels) for frame in source.decode(video=0)]


def seen(picture):
    return picture.reformat(format="rgba64le").to_ndarray()


@pytest.mark.parametrize("pixels", FORMATS)
def test_a_frame_comes_back_in_its_own_format(pixels):
    given = pictures(pixels)[1]
    before = seen(given).copy()
    for chain, changes in (("copy", False), ("svmf", True)):
        result = streamfilt.Chain(chain)(given)
        assert result is not given and result.format.name == pixels
        assert (result.pts, result.time_base) == (given.pts, given.time_base)
        assert (seen(result) != before).any() == changes
        assert (seen(result)[..., 3] == before[..., 3]).all() and (seen(given) == before).all()


@pytest.mark.parametrize("chain", ["auto", "auto:effort=best"])
def test_it_gives_the_pixels_and_times_of_a_run(chain, tmp_path):
    clip = make_clip(tmp_path / "in.mkv", 0.4)
    streamfilt.run(clip, tmp_path / "out.mkv", filters=chain, lossless=True)
    results = streamfilt.Chain(chain).stream(video_of(clip))
    for result, written in zip(results, video_of(tmp_path / "out.mkv"), strict=True):
        assert result.time == written.time and (result.to_ndarray() == written.to_ndarray()).all()


def test_tags_and_interlacing_stay():
    tags = "setparams=field_mode=bff:range=pc:colorspace=bt709:color_trc=smpte2084"
    given = pictures("yuv420p", tags)[0]
    given.pts, given.time_base, given.duration = 90_000, Fraction(1, 90_000), 3600
    result = streamfilt.Chain()(given)
    for name in ("interlaced_frame", "color_range", "colorspace", "color_trc", "time", "duration"):
        assert getattr(result, name) == getattr(given, name) and getattr(given, name)


def test_a_frame_without_a_time_gets_none():
    result = streamfilt.Chain()(av.VideoFrame.from_ndarray(np.zeros((9, 9, 3), np.uint8)))
    assert result.pts is None and not result.time_base


def test_a_palette_is_refused():
    with pytest.raises(streamfilt.UsageError, match="reformat them first"):
        streamfilt.Chain()(av.VideoFrame(8, 8, "pal8"))


@pytest.mark.parametrize("library", ["av", "cv2"])
def test_the_manuals_examples_run(library, tmp_path, monkeypatch):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    (example,) = [block for block in blocks if f"import {library}\n" in block]
    monkeypatch.chdir(tmp_path)
    source = make_clip(tmp_path / "noisy.mkv")
    exec(example, {})
    assert times_of("clean.mp4") == pytest.approx(times_of(source))
    flicker = [
        np.diff(
            [frame.to_ndarray(format="gray")[8:].astype(int) for frame in video_of(name)], axis=0
        )
        for name in (source, "clean.mp4")
    ]
    assert np.median(np.abs(flicker[1])) < np.median(np.abs(flicker[0])) / 3
