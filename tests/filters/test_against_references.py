"""Every filter in the registry against its plain reference."""

import numpy as np
import pytest

from streamfilt.filters.core.registry import catalogue
from streamfilt.filters.core.syntax import parse_chain
from streamfilt.frame import FrameFormat
from tests.filters.pictures import filtered, random_planes
from tests.filters.references import Scale, load_all

REFERENCES = load_all()
SIZES = [(1, 1), (2, 1), (1, 3), (2, 2), (5, 4), (31, 3), (33, 6), (64, 5), (65, 7), (127, 9)]
VARIANTS = [f"{name}:{text}" for name, known in REFERENCES.items() for text in known.settings]


def expected(text, frame_format, planes):
    (step,) = parse_chain(text, catalogue())
    known = REFERENCES[step.name]
    singles = [(plane,) for plane in range(frame_format.channels)]
    for group in frame_format.groups if known.vector else singles:
        image = np.stack([planes[plane] for plane in group], -1).astype(np.float64)
        scale = Scale(frame_format.peak, frame_format.level, *frame_format.limits(group[0]))
        results = known.function(image, scale, **step.values)
        yield group, np.stack(results if isinstance(results, list) else [results])


def check(text, width, height, colour, bits=8, threads=1):
    if catalogue()[text.partition(":")[0]].needs_rgb or colour == "rgb":
        frame_format = FrameFormat(width, height, "rgb", bits)
    else:
        frame_format = FrameFormat(width, height, "yuv", bits, (1, 1), full_range=False)
    planes = random_planes(frame_format, seed=width + height + bits)
    result = filtered(text, frame_format, planes, threads)
    within = REFERENCES[text.partition(":")[0]].within
    allowed = 0.5 + within * frame_format.peak if within else 0
    for group, accepted in expected(text, frame_format, planes):
        ours = np.stack([result[plane] for plane in group], -1)
        wrong = ~(abs(accepted - ours) <= allowed).all(-1).any(0)
        assert not wrong.any(), f"{frame_format}, planes {group}: wrong at {np.argwhere(wrong)[:5]}"


def test_every_filter_has_a_reference():
    """Filters that measure the video have theirs beside their other tests."""
    measuring = ("Automatic", "Repairs", "Enhancement")
    over_time = {name for name, spec in catalogue().items() if spec.family in measuring}
    assert set(catalogue()) - over_time == set(REFERENCES)


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize("colour", ["yuv", "rgb"])
def test_awkward_sizes(name, colour):
    for width, height in SIZES:
        check(name, width, height, colour)


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.slow
def test_deep_samples(name):
    check(name, 67, 12, "yuv", bits=10)
    check(name, 67, 12, "rgb", bits=16)


@pytest.mark.parametrize("text", VARIANTS)
@pytest.mark.slow
def test_parameters(text):
    check(text, 71, 22, "yuv")
    check(text, 37, 11, "rgb", bits=10)


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.slow
def test_three_threads_and_several_tiles(name, monkeypatch):
    monkeypatch.setattr("streamfilt.simd.runtime.pool._SMALLEST_SHARED", 0)
    check(name, 2101, 11, "yuv", threads=3)


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.slow
def test_other_instruction_sets(name, other_cpu):
    check(name, 99, 9, "yuv")
