import numpy as np
import pytest

from streamfilt.filters.auto.grain.design import BLOCK_CELLS, CONTROLS
from streamfilt.filters.auto.grain.plane import PlaneDenoiser
from streamfilt.filters.core.planes.history import History
from streamfilt.filters.core.planes.margins import with_margin
from streamfilt.filters.motion.compensation import MotionField, phases
from streamfilt.simd.layouts import BLOCK_MARGINS
from streamfilt.simd.runtime.pool import run
from tests.auto import references
from tests.auto.references import PAD
from tests.auto.scenes import landscape


@pytest.mark.parametrize(
    ("side", "shift", "taps"),
    [(8, (0, 0), 6), (16, (1, 1), 2), (32, (0, 0), 4), (32, (1, 0), 2), (8, (2, 2), 1)],
)
def test_the_warp(side, shift, taps):
    rng, shape = np.random.default_rng(0), (170 >> shift[1], 300 >> shift[0])
    old, new = (with_margin(shape, np.uint16) for _ in range(2))
    old[:] = rng.integers(4000, 12000, shape)
    vectors = rng.integers(-1500, 1500, (-(-170 // side), -(-300 // side), 4)).astype(np.int16)
    vectors[::2, ::2] &= -128  # whole samples take another path
    vectors[1::2, :, :2] = vectors[1::2, :1, :2] & -128  # and so do runs of them
    vectors[1, 5, 1] += 128
    field = MotionField(vectors, side, shift)
    run([field.extension(old, taps)], [field.warp(old, new, taps)])
    steps = 32 if taps > 1 else 1
    moves = np.floor(vectors[..., :2] / 32 / 2.0 ** np.array(shift) * steps + 0.5) / steps

    def weights(fraction):
        centre = np.eye(taps)[(taps - 1) // 2]
        return centre + phases(taps)[round(fraction * 32)] / 32768 if taps > 1 else centre

    expected = references.warp(old, moves, (side >> shift[1], side >> shift[0]), weights)
    assert np.abs(new - expected).max() <= taps


@pytest.mark.parametrize("taps", [2, 4, 6])
def test_the_interpolation_follows_slow_waves_and_amplifies_none(taps):
    places, fractions = np.arange(taps) - (taps - 1) // 2, np.arange(32)[:, None] / 32
    frequencies = np.linspace(0, np.pi, 50)
    response = (phases(taps) / 32768 + (places == 0)) @ np.exp(1j * places[:, None] * frequencies)
    assert np.abs(response).max() < 1.02
    assert np.abs(response - np.exp(1j * fractions * frequencies))[:, :5].max() < 0.01


def a_plane_with_a_past(shape, effort, streams=False):
    rng, history = np.random.default_rng(0), History(shape)
    truth = landscape(shape=shape)
    current, result = np.zeros((2, *shape), np.uint16)
    current[:] = 64 * (truth + rng.normal(0, 6, shape) + 40 * (rng.random(shape) < 0.01)).clip(
        0, 255
    )
    history.warped[:] = 64 * (truth + rng.normal(0, 2, shape))
    history.warped_variance[:] = rng.integers(0, 32768, history.variance.shape)
    return PlaneDenoiser(current, result, history, 14, effort, streams), current, result, history


@pytest.mark.parametrize("effort", ["normal", "light", "fast"])
@pytest.mark.parametrize(
    ("shape", "streams"), [((2, 2), False), ((18, 70), False), ((50, 4300), True)]
)
def test_the_blend_and_the_shrinkage(effort, shape, streams):
    plane, current, result, history = a_plane_with_a_past(shape, effort, streams)
    side, cells, rng = BLOCK_CELLS[effort], history.variance.shape, np.random.default_rng(1)
    # Squares make the thresholds small often enough to bite.
    stored = (32767 * rng.random((len(CONTROLS), *plane.blocks)) ** 2).astype(np.int16)
    wide = np.pad(stored, [(0, 0), (0, 0), (2, 2)], "edge").reshape(
        -1, side, plane.blocks[0], plane.blocks[1] + 4
    )
    wide = wide.transpose(0, 2, 3, 1).reshape(len(wide), plane.blocks[0], -1)
    plane.controls.planes[..., BLOCK_MARGINS[0] - 2 * side :][..., : wide.shape[2]] = wide
    run([plane.denoising[0]], threads=3)

    controls = {
        name: references.spread(own / 32767 * largest, side, cells)
        for (name, largest), own in zip(CONTROLS.items(), stored, strict=True)
    }
    is_lean = effort != "normal"
    variance = 1 if is_lean else np.pad(history.warped_variance / 32767, PAD, "reflect")
    new, old = (references.mirrored(samples / 64) for samples in (current, history.warped))
    estimate, variance = references.blend(new, old, variance, controls, effort)
    shrunk = references.shrink(estimate, variance, controls, effort)
    inside = np.s_[2 * PAD : -2 * PAD, 2 * PAD : -2 * PAD]
    for found, expected in ((history.estimate, estimate), (result, shrunk)):
        errors = np.abs(found / 64 - expected[inside])
        # A slope of 8 magnifies the rounding of an activity.
        assert errors.max() < 1 and errors.mean() < 0.04
    if not is_lean:
        assert np.abs(history.variance / 32767 - variance[PAD:-PAD, PAD:-PAD]).max() < 0.03


def test_the_features():
    plane, current, _, history = a_plane_with_a_past((48, 136), "normal")
    run([plane.measuring[0]])
    found = plane.features.grids.transpose(0, 3, 1, 2).reshape(24, 6, 17) / 1024
    change = current / 64 - history.warped / 64
    for first, samples in ((0, current / 64), (8, change)):
        own = found[[*range(first, first + 6), first + 7]]
        assert np.abs(own - references.band_features(samples))[:6].max() < 0.04
        assert np.abs(own - references.band_features(samples)).mean() < 0.01


@pytest.mark.parametrize("effort", ["normal", "fast"])
def test_no_control_can_move_a_sample_beyond_the_limit(effort):
    plane, current, result, history = a_plane_with_a_past((40, 70), effort)
    greediest = [
        32767 * (not name.startswith(("fresh", "kalman", "area", "point"))) for name in CONTROLS
    ]
    plane.controls.grids[:] = np.reshape(greediest, (-1, 1, 1, BLOCK_CELLS[effort]))
    plane.denoising[0].set(largest_change=100)
    run([plane.denoising[0]])
    for before, after in ((current, history.estimate), (history.estimate, result)):
        assert np.abs(after.astype(int) - before).max() == 100
