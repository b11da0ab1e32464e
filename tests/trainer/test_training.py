import subprocess
import sys

import numpy as np
import pytest

from streamfilt.filters.auto.grain import weights
from streamfilt.filters.auto.grain.controller import Controller
from streamfilt.filters.auto.grain.controls import BlockPlanes
from streamfilt.filters.auto.grain.meter import Meter
from streamfilt.filters.auto.grain.plane import PlaneDenoiser
from streamfilt.filters.core.planes.history import History
from streamfilt.filters.deinterlace import formulas
from streamfilt.filters.enhance import sharpness
from streamfilt.filters.repair.spots.remover import WEIGHTS
from streamfilt.simd.runtime.pool import run
from training import dataset, meter, network
from training.batches import Batches
from training.chance import Chance
from training.fit import Stage, fit
from training.mosaic import Mosaic
from training.unrolled import Unrolled

pytestmark = pytest.mark.slow

TRIAL = Stage("trial", "normal", 60, (0.01, 0.01), side=64, crops=4, frames=2, round_steps=30)


@pytest.fixture(scope="module")
def paths(library, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sequences")
    dataset.build(library, folder, 0, range(8))
    return sorted(folder.iterdir())


def test_a_seed_gives_one_scene(library):
    first, again, other = (dataset.sequence(library, seed, 3)["luma"][:, 1] for seed in (0, 0, 1))
    assert np.array_equal(first, again) and not np.array_equal(first[0], other[0])


@pytest.mark.parametrize("effort", ["normal", "light", "fast"])
def test_the_kernels_match_the_training_model(effort):
    rng, shipped = np.random.default_rng(0), weights.shipped(effort)
    shapes = [(80, 112), (40, 56), (40, 56)]
    efforts = ["normal" if effort == "light" else effort, effort, effort]
    planes = [
        PlaneDenoiser(*np.zeros((2, *shape), np.uint8), History(shape), 8, own)
        for shape, own in zip(shapes, efforts, strict=True)
    ]
    controller = Controller(planes, shipped, (1, 1))
    parameters = {name: matrix / np.float32(4096) for name, matrix in shipped.items()}
    memory = network.empty_memory({"luma": planes[0].blocks, "chroma": planes[1].blocks}, 1)

    def as_grid(own, of):
        return np.concatenate([g for plane in own for g in getattr(plane, of).grids], -1)[:, None]

    for frame in range(4):
        for plane in planes:
            plane.features.grids[:] = rng.normal(500, 250, plane.features.grids.shape)
        controller.prepare(frame == 0, (1, 1), blends=True, gain=1)
        run(*controller.jobs[frame % 2].values())
        roles = {"luma": planes[:1], "chroma": planes[1:]}
        features = {f"{r}.features": as_grid(own, "features") / 1024 for r, own in roles.items()}
        known = network.step(
            parameters, memory, features, np.array([frame == 0], float), np.zeros(1)
        )
        memory = {name: known[name] for name in memory}
        for role, own in roles.items():
            errors = np.abs(as_grid(own, "controls") / 32767 - known[f"{role}.controls"])
            assert errors.max() < 0.02 and errors.mean() < 0.001


def test_the_meter_matches_its_training_model():
    features = BlockPlanes(24, (9, 13), 4).grids
    features[:] = np.random.default_rng(0).normal(500, 250, features.shape)
    own = Meter(features)
    run([own.job])
    own.update(0)
    parameters = {name: matrix / 4096 for name, matrix in weights.shipped("meter").items()}
    (reading,) = meter.readings(parameters, np.concatenate(features, -1)[None])
    assert own.sigma == pytest.approx((4 ** float(reading) - 0.25) ** 0.5, rel=0.02)


@pytest.mark.parametrize("effort", ["normal", "light", "fast"])
def test_the_gradient_through_two_frames_matches_a_small_step(effort, library):
    rng, truth = np.random.default_rng(0), library.photos[0][100:196, 150:342, 0]
    clean = np.array([np.roll(truth, k, 1) for k in (0, 1, 2)]).reshape(3, 96, 2, 96)
    noisy = (clean + rng.normal(0, 10, clean.shape)).clip(0, 255).astype(np.uint8)
    mosaic = Mosaic(96, 2, 3, 0, effort)
    vectors, weights = np.full((12, 24, 2), (-24, 4)), np.ones(2, np.float32)
    shape = mosaic.denoiser.controls.grids.shape

    def loss(controls):
        """Only the last frame counts, and only the middle one's controls vary."""
        for k, record in enumerate(mosaic.records):
            mosaic.measure(noisy[k], vectors, np.array([k == 0] * 2))
            mosaic.denoise(controls if k == 1 else usual, clean[k], record)
        return np.square(record.error.astype(float)).sum() / 2

    usual = rng.uniform(2500, 5000, shape)
    loss(usual)
    mosaic.start_backward(mosaic.records[2].error, 0 * weights)
    mosaic.backward(mosaic.records[2], weights, is_first=False)
    gradient = mosaic.backward(mosaic.records[1], 0 * weights, is_first=True)
    step = 400 * np.sign(gradient)
    measured = (loss(usual + step) - loss(usual - step)) / 2
    assert measured == pytest.approx((gradient * step).sum(), rel=0.1)


def test_training_learns_and_goes_on_where_it_stopped(paths, tmp_path):
    def noise_of(path):
        return np.diff(np.load(path)["luma"].astype(float), axis=1).std()

    start, paths = network.initial(0), [max(paths, key=noise_of)]
    for name in ("whole", "stopped"):
        (tmp_path / name).mkdir()
    trained = fit(TRIAL, start, paths, tmp_path / "whole", 0)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("builtins.print", interrupt)
        fit(TRIAL, start, paths, tmp_path / "stopped", 0)
    resumed = fit(TRIAL, start, paths, tmp_path / "stopped", 0)
    assert all(np.array_equal(trained[name], resumed[name]) for name in trained)

    def gain(parameters):
        model, batches = Unrolled(64, 4, 2, "normal"), Batches(paths, 64, 4, 2, Chance(5))
        return np.mean([model.forward(parameters, batches.take()) for _ in range(40)])

    assert gain(trained) > gain(start) + 0.3


@pytest.mark.parametrize(
    ("module", "short", "shipped"),
    [
        ("training", "--sequences 4 --steps 2 --crops 2", weights.PATH),
        ("training.spots", "--share 0.001", WEIGHTS),
        ("training.sharpen", "--share 0.001", sharpness.WEIGHTS),
        ("training.deinterlace", "--share 0.001", formulas.WEIGHTS),
    ],
    ids=["auto", "spots", "sharpen", "deinterlace"],
)
def test_one_command_writes_weights_like_those_that_ship(module, short, shipped, photo, tmp_path):
    output = tmp_path / "weights.npz"
    trial = [*short.split(), "--sources", photo, "--output", output]
    subprocess.run([sys.executable, "-m", module, tmp_path, *trial], check=True)
    with (
        np.load(output, allow_pickle=False) as new,
        np.load(shipped, allow_pickle=False) as old,
    ):
        assert {n: (new[n].shape, new[n].dtype) for n in new} == {
            n: (old[n].shape, old[n].dtype) for n in old
        }
    assert shipped.stat().st_size < (400_000 if module == "training.spots" else 230_000)
