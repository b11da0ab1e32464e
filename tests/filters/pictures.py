"""Seeded pictures, and running a chain on them with guards round the output."""

import numpy as np

from streamfilt.engine.filtering.chain import FrameChain

GUARD = 0xA5


def random_planes(frame_format, seed):
    """Smooth patches, wild patches, flat patches and impulses: every branch of a detector."""
    rng = np.random.default_rng(seed)
    planes, peak = [], frame_format.peak
    for rows, columns in frame_format.shapes:
        y, x = np.mgrid[:rows, :columns]
        spread = np.array([0.02, 0.3, 0.1, 0])[(y // 5 + x // 7) % 4]
        plane = (rng.uniform(0.2, 0.8) + spread * rng.normal(size=y.shape)) * peak
        struck = rng.random(y.shape)
        plane = np.where(struck < 0.03, 0, np.where(struck > 0.97, peak, plane))
        planes.append(padded(np.clip(plane, 0, peak).astype(frame_format.dtype), seed % 3 * 5))
    return planes


def padded(plane, margin):
    """The same samples with guard values on every side."""
    rows, columns = plane.shape
    return np.pad(plane, margin, constant_values=GUARD)[margin:, margin:][:rows, :columns]


def filtered(chain, frame_format, planes, threads=1):
    chain = FrameChain(chain, threads) if isinstance(chain, str) else chain
    before = [plane.copy() for plane in planes]
    guarded = [np.full((h + 2, w + 70), GUARD, frame_format.dtype) for h, w in frame_format.shapes]
    target = [plane[1:-1, 3:-67] for plane in guarded]
    chain.planewise.fill(frame_format, planes, target)
    result = [plane.copy() for plane in target]
    for plane, whole in zip(target, guarded, strict=True):
        plane[:] = GUARD
        assert (whole == GUARD).all(), "the filter wrote outside its output"
    assert all(map(np.array_equal, before, planes)), "the filter changed its input"
    return result
