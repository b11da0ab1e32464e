"""--depth"""

import numpy as np
import pytest

import streamfilt
from tests.engine.running import video_of
from tests.files.clips import Probe, make, refusal, run, samples

PATTERN = "-f lavfi -i testsrc2=s=96x64:d=0.2"


def luma(path):
    planes = (frame.planes[0] for frame in video_of(path))
    kind = "u1" if Probe(path).video["pix_fmt"].endswith("p") else "<u2"
    return np.array(
        [np.frombuffer(own, kind).reshape(own.height, -1)[:, : own.width] for own in planes]
    )


@pytest.mark.parametrize(
    ("given", "depth", "expected"),
    [
        ("yuv420p", 10, "yuv420p10le"),
        ("yuv420p -color_range pc", 12, "yuv420p12le"),
        ("yuv411p", 10, "yuv422p10le"),
        ("yuv422p -vf setfield=bff", 16, "yuv422p16le"),
        ("yuva420p", 10, "yuva420p10le"),
        ("gray", 10, "gray10le"),
        ("gbrp", 16, "gbrp16le"),
    ],
)
@pytest.mark.slow
def test_deeper_and_back_again_is_the_same_picture(tmp_path, given, depth, expected):
    source = make(tmp_path / "a.mkv", f"{PATTERN} -c:v ffv1 -pix_fmt {given}")
    files = [source, *(tmp_path / f"{name}.mkv" for name in "bcd")]
    for old, new, bits in ((0, 1, depth), (1, 2, 8), (0, 3, None)):
        streamfilt.run(files[old], files[new], filters="copy", depth=bits, lossless=True)
    deep, plain = Probe(files[1]).video, Probe(files[3]).video
    assert deep["pix_fmt"] == expected
    assert all(deep.get(key) == plain.get(key) for key in ("color_range", "field_order"))
    for ours, theirs in zip(video_of(files[2]), video_of(files[3]), strict=True):
        assert np.array_equal(ours.to_ndarray(format="gray"), theirs.to_ndarray(format="gray"))


@pytest.mark.parametrize("how", [{}, {"side_by_side": True}, {"workers": 2}])
def test_the_filters_work_at_that_depth(tmp_path, how):
    grain = "-f lavfi -i color=gray:s=96x64:d=0.5,noise=alls=8:allf=t -c:v ffv1"
    source, output = make(tmp_path / "a.mkv", grain), tmp_path / "b.mkv"
    streamfilt.run(source, output, filters="spatial,temporal", depth=10, lossless=True, **how)
    assert np.mean(luma(output)[..., -96:] % 4 > 0) > 0.3


def test_another_depth_is_refused(tmp_path):
    assert "8, 10, 12 or 16" in refusal(2, tmp_path / "a.mkv", tmp_path / "b.mkv", "--depth", 9)


@pytest.mark.parametrize(("shallow", "deep"), [("rgba", "rgba64le"), ("ya8", "ya16le")])
def test_every_level_keeps_its_share_of_white_and_of_opaque(tmp_path, shallow, deep):
    levels = np.arange(256, dtype=np.uint8).repeat(4 if shallow == "rgba" else 2)
    (raw := tmp_path / "levels").write_bytes(levels.tobytes())
    source = make(tmp_path / "a.png", f"-f rawvideo -s 16x16 -pix_fmt {shallow} -i {raw}")
    run(source, tmp_path / "b.png", "--depth", 16)
    assert np.array_equal(samples(tmp_path / "b.png", deep).view("<u2"), levels.astype(int) * 257)
    run(tmp_path / "b.png", tmp_path / "c.png", "--depth", 8)
    assert np.array_equal(samples(tmp_path / "c.png", shallow), levels)


@pytest.mark.parametrize("matrix", ["bt2020c", "ycgco", "ictcp"])
@pytest.mark.parametrize("how", ["--depth 8", "-f ffmpeg:hflip", "-f ffmpeg:scale=48:32"])
def test_a_matrix_that_the_scaler_refuses_is_kept(tmp_path, matrix, how):
    options = f"{PATTERN} -pix_fmt yuv420p10le -colorspace {matrix} -c:v ffv1"
    source, output = make(tmp_path / "a.mkv", options), tmp_path / "b.mkv"
    assert not run(source, output, *how.split())
    assert Probe(output).video["color_space"] == matrix
    assert "colours will be off" in run(source, tmp_path / "b.png", "--frames", 1, *how.split())
