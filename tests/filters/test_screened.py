"""Filtering only the suspects gives the same bytes as filtering every pixel."""

import numpy as np
import pytest

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.filters.core import screened
from streamfilt.frame import FrameFormat
from tests.filters.pictures import filtered, random_planes


def check(text, frame_format, threads=1):
    """A chain filters its first frame densely."""
    planes, chain = random_planes(frame_format, seed=frame_format.width), FrameChain(text, threads)
    dense, sparse = (filtered(chain, frame_format, planes) for _ in range(2))
    assert all(map(np.array_equal, dense, sparse))


@pytest.fixture
def always_sparse(monkeypatch):
    monkeypatch.setattr(screened, "_SPARSE_SHARE", 2)


@pytest.mark.usefixtures("always_sparse")
class TestTheSameBytes:
    @pytest.mark.parametrize("size", [(1, 1), (3, 2), (63, 5), (64, 7), (130, 30), (2101, 11)])
    def test_at_awkward_sizes(self, size, monkeypatch):
        monkeypatch.setattr("streamfilt.simd.runtime.pool._SMALLEST_SHARED", 0)
        check("fnp", FrameFormat(*size, "yuv", 8, (1, 1)), threads=3)

    @pytest.mark.parametrize(
        ("text", "bits"),
        [
            ("kernel=gaussian", 8),
            ("kernel=gaussian", 16),
            ("kernel=epanechnikov:norm=1", 8),
            ("kernel=laplacian:norm=inf", 10),
            ("kernel=triangle", 8),
        ],
    )
    def test_at_every_reach(self, text, bits):
        for h in (1, 9, 30, 55, 112, 113, 260, 1000):
            check(f"fnp:{text}:h={h}", FrameFormat(201, 90, "rgb", bits))

    def test_on_other_instruction_sets(self, other_cpu):
        check("fnp", FrameFormat(201, 40, "yuv", 8, (1, 1)))


def test_the_way_follows_the_share_of_suspects():
    form, rng = FrameFormat(128, 48, "grey"), np.random.default_rng(0)
    calm, wild = np.full((48, 128), 90, np.uint8), rng.integers(0, 256, (48, 128), np.uint8)
    chain, ways = FrameChain("fnp", 1), []
    for plane in (calm, wild, wild, calm):
        filtered(chain, form, [plane])
        (own,) = chain.planewise._sequences[0].filters
        ways.append(own._jobs[0].index(own._chosen[0]))
    assert ways == [1, 0, 0, 1]
