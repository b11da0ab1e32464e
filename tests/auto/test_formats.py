import tracemalloc

import numpy as np
import pytest

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.frame import Frame, FrameFormat
from streamfilt.interface import VideoInfo
from tests.auto.scenes import landscape, psnr, quantised
from tests.filters.pictures import filtered, random_planes


@pytest.fixture(params=[200_000, 0], ids=["full chroma", "light chroma"])
def any_size(request, monkeypatch):
    """Small pictures are also filtered as large ones are."""
    monkeypatch.setattr("streamfilt.filters.auto.denoiser._LIGHT_PIXELS", request.param)


def clip(picture, frames=5, sigma=8):
    """Pairs of clean and noisy planes. The clean ones are in 8-bit steps."""
    rng, step = np.random.default_rng(0), 1 << (picture.bits - 8)
    for k in range(frames):
        clean = [landscape(0, (0, k * w / picture.width), (h, w)) for h, w in picture.shapes]
        noisy = [c + rng.normal(0, sigma, c.shape) for c in clean]
        noisy = [np.where(rng.random(n.shape) < 0.01, 250, n) for n in noisy]
        yield clean, [np.rint(n * step).clip(0, picture.peak).astype(picture.dtype) for n in noisy]


@pytest.mark.parametrize(
    "picture",
    [
        FrameFormat(192, 144, "yuv", 8, (1, 1), full_range=False),
        FrameFormat(191, 143, "yuv", 10, (1, 1)),
        FrameFormat(190, 146, "yuv", 8, (2, 0), interlaced=True),
        FrameFormat(192, 144, "yuv", 12, (1, 0)),
        FrameFormat(160, 120, "rgb", 8),
        FrameFormat(161, 121, "rgb", 16),
        FrameFormat(160, 120, "grey", 16),
    ],
    ids=lambda p: f"{p.colour}{p.bits}-{p.width}",
)
@pytest.mark.usefixtures("any_size")
def test_every_kind_of_plane_is_cleaned(picture):
    chain, step = FrameChain("auto"), 1 << (picture.bits - 8)
    for clean, noisy in clip(picture):  # noqa: B007 (the last frame is judged)
        result = filtered(chain, picture, noisy)
    for truth, before, after in zip(clean, noisy, result, strict=True):
        assert psnr(after / step, truth) > psnr(before / step, truth) + 8


@pytest.mark.parametrize("text", ["auto:strength=4", "auto:effort=fast"])
@pytest.mark.parametrize("size", [(1, 1), (2, 3), (7, 40), (40, 7), (17, 17), (130, 33)])
@pytest.mark.filterwarnings("error")
@pytest.mark.usefixtures("any_size")
def test_tiny_and_wild_pictures(text, size):
    picture, chain = FrameFormat(*size, "yuv", 8, (1, 1)), FrameChain(text)
    for seed in range(5):
        planes = random_planes(picture, seed)
        for before, after in zip(planes, filtered(chain, picture, planes), strict=True):
            assert int(before.min()) - 4 <= after.mean() <= int(before.max()) + 4
    # With no detail to tell from noise, the level is all that there is to keep.
    chain, rng = FrameChain(text), np.random.default_rng(0)
    for _ in range(5):
        planes = [quantised(rng.normal(100, 1, shape)) for shape in picture.shapes]
        assert all(abs(after.mean() - 100) <= 2 for after in filtered(chain, picture, planes))


@pytest.mark.parametrize("text", ["auto", "auto:effort=fast"])
@pytest.mark.slow
@pytest.mark.usefixtures("any_size")
def test_threads_give_the_same_bytes(text, monkeypatch):
    monkeypatch.setattr("streamfilt.simd.runtime.pool._SMALLEST_SHARED", 0)
    picture = FrameFormat(1100, 480, "yuv", 8, (1, 1))
    one, three = FrameChain(text, 1), FrameChain(text, 3)
    for clean, noisy in clip(picture, frames=4):  # noqa: B007 (the last frame is judged)
        result = filtered(one, picture, noisy)
        assert all(map(np.array_equal, result, filtered(three, picture, noisy)))
    assert psnr(result[0], clean[0]) > 35


@pytest.mark.parametrize("text", ["auto", "auto:effort=fast"])
@pytest.mark.parametrize("size", [(200, 120), (600, 344)])
@pytest.mark.slow
def test_other_instruction_sets_give_the_same_bytes(text, other_cpu, monkeypatch, size):
    picture = FrameFormat(*size, "yuv", 8, (1, 1))

    def last():
        chain = FrameChain(text)
        return [filtered(chain, picture, noisy) for _, noisy in clip(picture, 8)][-1]

    lesser = last()
    monkeypatch.undo()
    assert all(map(np.array_equal, lesser, last()))


@pytest.mark.parametrize("text", ["auto", "auto:effort=fast"])
@pytest.mark.slow
@pytest.mark.usefixtures("any_size")
def test_the_ways_of_large_pictures_give_the_same_bytes(text, monkeypatch):
    picture = FrameFormat(200, 120, "yuv", 8, (1, 1))
    usual, streaming = FrameChain(text), FrameChain(text)
    usual.prepare(VideoInfo(picture))
    monkeypatch.setattr("streamfilt.filters.core.planes.history._UNCACHED_PIXELS", 0)
    for _, noisy in clip(picture):
        results = (filtered(chain, picture, noisy) for chain in (usual, streaming))
        assert all(map(np.array_equal, *results))


@pytest.mark.usefixtures("any_size")
def test_chroma_has_a_strength_of_its_own():
    picture, rng = FrameFormat(192, 144, "yuv", 8, (1, 1)), np.random.default_rng(0)
    frames = [[quantised(p + rng.normal(0, 5, p.shape)) for p in c] for c, _ in clip(picture)]
    chains = [FrameChain(f"auto:chroma={chroma}") for chroma in (0, 0.5, 1, 3)]
    for noisy in frames:
        results = [filtered(chain, picture, noisy) for chain in chains]
    removed = np.array(
        [[np.std(a.astype(int) - b) for a, b in zip(r, noisy, strict=True)] for r in results]
    )
    assert (removed[0, 1:] == 0).all() and (np.diff(removed[:, 1:], axis=0) > 0).all()
    assert removed[:, 0] == pytest.approx(removed[2, 0], rel=0.05)


def test_the_lowest_bits_of_deep_samples_pass_through():
    picture = FrameFormat(64, 48, "grey", 16)
    flat = [np.full((48, 64), 30003, np.uint16)]
    assert np.array_equal(filtered("auto", picture, flat), flat)


def test_a_reconnect_starts_afresh():
    picture, chain = FrameFormat(96, 64, "grey"), FrameChain("auto")
    frames = [Frame(tuple(noisy), picture) for _, noisy in clip(picture)]
    frames[-1].discontinuous = True
    last = [chain.process(frame) for frame in frames][-1]
    assert np.array_equal(last.planes, FrameChain("auto").process(frames[-1]).planes)


def test_no_plane_is_allocated_for_a_frame_and_the_summary_says_what_was_found():
    picture, chain = FrameFormat(1280, 720, "grey"), FrameChain("auto")
    ((clean, _),), rng, target = clip(picture, 1), np.random.default_rng(0), picture.allocate()
    frames = [(clean[0] + rng.normal(0, 6, clean[0].shape)).astype(np.uint8) for _ in range(8)]
    for frame in frames[:4]:
        chain.planewise.fill(picture, [frame], target)
    tracemalloc.start()
    for frame in frames[4:]:
        chain.planewise.fill(picture, [frame], target)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < target[0].nbytes / 2
    note, removed = chain.notes()
    assert note.startswith(("found grain of sigma grey 5.", "found grain of sigma grey 6."))
    assert note.endswith("no impulses")
    assert removed.startswith(("removed noise of sigma grey 5.", "removed noise of sigma grey 6."))
