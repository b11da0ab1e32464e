import numpy as np
import pytest

import streamfilt
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.errors import UsageError
from streamfilt.filters.core.registry import catalogue
from streamfilt.frame import FrameFormat
from streamfilt.interface import VideoInfo
from tests.filters.pictures import filtered, random_planes


@pytest.mark.parametrize(
    ("text", "spelt"),
    [
        ("pind,svmf:theta=3:norm=1", "pind,svmf:theta=3:norm=1"),
        ("svmf=theta=3", "svmf:theta=3"),
        ("svmf=3:mean", "svmf:theta=3:variant=mean"),
        (" SVMF : Norm = INF , dind:mixed=yes ", "svmf:norm=inf,dind:mixed=true"),
        ("svmf:theta=4", "svmf"),
    ],
)
def test_spellings(text, spelt):
    assert FrameChain(text).text == spelt == FrameChain(spelt).text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("svfm", "unknown filter 'svfm'; did you mean 'svmf'"),
        ("xyzzy", "`streamfilt filters` lists them"),
        ("svmf:teta=3", "did you mean 'theta'"),
        ("svmf:theta=-1", "theta must be a number from 0 to 100"),
        ("svmf:theta=nan", "theta must be a number from 0 to 100"),
        ("svmf:norm=3", "norm must be 1, 2 or inf"),
        ("svmf:theta=1:theta=2", "given twice"),
        ("dind:mixed", "mixed needs a value"),
        ("pind:3", "it takes none"),
        ("pind,,svmf", "lacks a filter name"),
        ("", "lacks a filter name"),
        ("fwrom:ranks=11", "with size=3, ranks must be 3 or 5"),
        (",".join(["pind"] * 1000), "too long"),
    ],
)
def test_bad_chains_get_one_clear_line(text, message):
    with pytest.raises(UsageError, match=message) as raised:
        FrameChain(text)
    assert "\n" not in str(raised.value)


def test_every_default_is_legal():
    for spec in catalogue().values():
        for param in spec.params:
            assert param.parse(param.spell(param.default), spec.name) == param.default


def test_a_chain_equals_its_filters_one_by_one():
    picture = FrameFormat(37, 21, "yuv", 8, (1, 1), alpha=True)
    planes = stepwise = random_planes(picture, 1)
    for name in ("pind", "dind", "svmf"):
        stepwise = filtered(name, picture, stepwise)
    assert all(map(np.array_equal, filtered("pind,dind,svmf", picture, planes), stepwise))
    assert np.array_equal(stepwise[3], planes[3])


def test_changing_a_number_compiles_nothing():
    picture, compiled = VideoInfo(FrameFormat(8, 8, "grey")), []
    FrameChain("svmf").prepare(picture)
    FrameChain("svmf:theta=1.2345").prepare(picture, lambda: compiled.append(True))
    assert not compiled


@pytest.mark.parametrize("height", [6, 7, 10, 12])
def test_fields_are_filtered_apart(height):
    picture = FrameFormat(16, height, "yuv", 8, (1, 1), interlaced=True)
    planes = picture.allocate()
    for plane in planes:
        plane[0::2], plane[1::2] = 60, 200
    assert all(map(np.array_equal, filtered("fwrom,bvdf,auto", picture, planes), planes))


@pytest.mark.parametrize("shift", [(0, 0), (1, 1), (1, 0), (2, 0)])
def test_an_rgb_filter_changes_only_the_yuv_pixels_it_repairs(shift):
    picture = FrameFormat(33, 21, "yuv", 8, shift, full_range=False)
    planes = [
        np.full(shape, v, np.uint8) for shape, v in zip(picture.shapes, (90, 100, 170), strict=True)
    ]
    planes[0][:, 20:] = 250  # far outside RGB, so that a round trip would not keep it
    expected = [plane.copy() for plane in planes]
    planes[0][9, 9] = 160
    assert all(map(np.array_equal, filtered("sddf", picture, planes), expected))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, ">u2"])
@pytest.mark.parametrize("channels", [(), (1,), (3,), (4,)])
def test_arrays_of_any_layout(dtype, channels):
    whole = (
        np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (30, 50, *channels)).astype(dtype)
    )
    chain = streamfilt.Chain("svmf")
    for view in (whole[::-1, ::2], whole.swapaxes(0, 1), whole[3:9, 5:40][..., ::-1]):
        before = view.copy()
        result = chain(view)
        assert np.array_equal(result, chain(np.ascontiguousarray(view, result.dtype)))
        assert np.array_equal(view, before) and not np.array_equal(result, view)
        if channels == (4,):
            assert np.array_equal(result[..., 3], view[..., 3])


def test_packed_arrays_match_planes():
    picture = FrameFormat(41, 13, "rgb", 10)
    planes = random_planes(picture, 2)
    result = streamfilt.Chain("pind,svmf", bits=10)(np.dstack(planes))
    assert np.array_equal(result, np.dstack(filtered("pind,svmf", picture, planes)))


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros((4, 4), np.float32), "uint8 or uint16, not float32"),
        (np.zeros((4, 4), np.int16), "uint8 or uint16, not int16"),
        (np.zeros((4, 4, 2), np.uint8), "HxW, HxWx3 or HxWx4"),
        (np.zeros(4, np.uint8), "HxW, HxWx3 or HxWx4"),
        (np.zeros((0, 4), np.uint8), "HxW, HxWx3 or HxWx4"),
        (np.full((4, 4), 1024, np.uint16), "beyond 10 bits"),
        (None, "av.VideoFrame, not NoneType"),
    ],
)
def test_bad_arrays_get_one_clear_line(image, message):
    with pytest.raises(streamfilt.UsageError, match=message):
        streamfilt.Chain("pind", bits=10)(image)
