from dataclasses import replace

import av
import numpy as np
import pytest

from streamfilt.errors import StreamfiltError
from streamfilt.frame import Frame, FrameFormat
from streamfilt.media.avframe import from_av, to_av
from streamfilt.media.graph import Graph


def random_frame(format, seed=0):
    random = np.random.default_rng(seed)
    planes = (random.integers(0, format.peak + 1, s).astype(format.dtype) for s in format.shapes)
    return Frame(tuple(planes), format)


def same_samples(a, b):
    return all(np.array_equal(p, q) for p, q in zip(a.planes, b.planes, strict=True))


@pytest.mark.parametrize("bits", [8, 10, 16])
@pytest.mark.parametrize(
    ("colour", "shift", "alpha"),
    [("yuv", (1, 1), False), ("yuv", (1, 0), True), ("rgb", (0, 0), True), ("grey", (0, 0), False)],
)
def test_a_frame_survives_the_round_trip(colour, shift, alpha, bits):
    frame = random_frame(FrameFormat(37, 21, colour, bits, shift, alpha))
    back = from_av(to_av(frame))
    assert back.format == frame.format
    assert same_samples(back, frame)


def test_planar_frames_and_blanks_are_not_copied():
    picture = av.VideoFrame(37, 21, "yuv420p")
    frame = from_av(picture)
    assert frame.planes[0].ctypes.data == picture.planes[0].buffer_ptr
    blank = frame.blank()
    assert to_av(blank).planes[0].buffer_ptr == blank.planes[0].ctypes.data
    assert not np.shares_memory(blank.planes[0], frame.planes[0])


def test_replaced_planes_are_what_the_encoder_gets():
    frame = from_av(av.VideoFrame(16, 8, "yuv420p"))
    other = random_frame(frame.format)
    assert same_samples(from_av(to_av(replace(frame, planes=other.planes))), other)


@pytest.mark.parametrize("name", ["rgb24", "bgr24", "rgba", "bgra", "argb", "rgb48be", "rgba64le"])
def test_packed_rgb_is_repacked_exactly(name):
    bits = 16 if name[-1] == "e" else 8
    order = name.rstrip("2468le").removesuffix("8b").rstrip("48")
    array = np.random.default_rng(1).integers(0, 1 << bits, (21, 37, len(order)))
    frame = from_av(av.VideoFrame.from_ndarray(array.astype(f"uint{bits}"), format=name))
    assert len(frame.planes) == len(order)
    for plane, channel in zip(frame.planes, "rgba", strict=False):
        assert np.array_equal(plane, array[..., order.index(channel)])


@pytest.mark.parametrize(
    ("name", "bits", "shift"),
    [
        ("nv12", 8, (1, 1)),
        ("nv21", 8, (1, 1)),
        ("nv16", 8, (1, 0)),
        ("yuyv422", 8, (1, 0)),
        ("uyvy422", 8, (1, 0)),
        ("p010le", 10, (1, 1)),
        ("y210le", 10, (1, 0)),
        ("yuv420p10be", 10, (1, 1)),
    ],
)
def test_packed_yuv_is_repacked_exactly(name, bits, shift):
    frame = random_frame(FrameFormat(38, 22, "yuv", bits, shift, full_range=False))
    assert same_samples(from_av(to_av(frame).reformat(format=name)), frame)


@pytest.mark.parametrize("bits", [8, 16])
def test_grey_with_alpha_has_two_planes(bits):
    frame = random_frame(FrameFormat(9, 5, "grey", bits, alpha=True))
    back = from_av(to_av(frame))
    blank = back.blank()
    for target, plane in zip(blank.planes, back.planes, strict=True):
        target[...] = plane
    assert same_samples(from_av(to_av(blank)), frame)


@pytest.mark.parametrize("transparent", [False, True])
def test_a_palette_becomes_its_colours(transparent):
    random = np.random.default_rng(2)
    indices = random.integers(0, 256, (21, 37), np.uint8)
    argb = random.integers(0, 256, (256, 4), np.uint8)
    if not transparent:
        argb[:, 0] = 255
    frame = from_av(av.VideoFrame.from_ndarray((indices, argb), format="pal8"))
    assert frame.format.alpha == transparent
    for plane, channel in zip(frame.planes, (1, 2, 3, 0), strict=False):
        assert np.array_equal(plane, argb[indices, channel])


def test_samples_beyond_the_bit_depth_are_clipped():
    frame = random_frame(FrameFormat(8, 8, "yuv", 10, (1, 1)))
    frame.planes[1][0, 0] = 0x8080
    assert from_av(to_av(frame)).planes[1][0, 0] == 1023


def test_a_frame_beyond_8k_is_refused():
    with pytest.raises(StreamfiltError, match="8192"):
        from_av(av.VideoFrame(8200, 2, "gray"))


def test_an_output_frame_is_reused_only_when_nothing_reads_it():
    source = from_av(av.VideoFrame(72, 40, "yuv420p"))

    def blank_with(value):
        frame = source.blank()
        frame.planes[0][:] = value
        return frame

    row = blank_with(1).planes[0][3]
    inside_ffmpeg = Graph([("null", None)])(to_av(blank_with(2)))
    places = {blank_with(3).planes[0].ctypes.data for _ in range(5)}
    assert len(places) == 1 and (row == 1).all() and (inside_ffmpeg.to_ndarray()[:40] == 2).all()
