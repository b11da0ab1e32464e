"""Train the networks of `deinterlace`, and write their weights.

    python -m training.deinterlace FOLDER

The shipped code gathers the examples while it deinterlaces with the last round's weights, since
each field is filled with help from the one before it.
"""

import argparse
import os
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import cv2
import jax
import jax.numpy as jnp
import numpy as np

from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.cells import as_cells
from streamfilt.filters.deinterlace import formulas
from streamfilt.filters.deinterlace.deinterlacer import PASSES
from streamfilt.filters.deinterlace.fields import FieldQueue, Fields, Pass
from streamfilt.filters.deinterlace.formulas import FillDesign
from streamfilt.frame import FrameFormat, Plane
from streamfilt.simd.codegen.dense import WEIGHT_BITS
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.pool import run
from training import cameras, export, lookalikes, soap, sources
from training.cameras import Video
from training.chance import Chance
from training.codecs import through_a_codec
from training.scenes import scene

Networks = dict[str, dict[str, Plane]]

_SIDE, _FIELDS = 160, 8
_PICTURE = FrameFormat(_SIDE, _SIDE, "yuv", 8, (1, 1))
_SEQUENCES, _CELLS = 1600, 220
"""And the cells that are kept of each field's luma."""
_ROUNDS = ((0, 0.25, 2500), (0, 1, 12000), (1, 1, 12000))
"""The pass that is trained, the share of the sequences, and the steps."""
_BATCH, _RATE, _DECAY = 2048, 8e-3, 0.003
_PRUNED = (0.3, 0.25, 0.1, 0.5)
"""The share of each matrix, its smallest weights, that becomes 0 and so takes the kernel no time.
The others are then trained again, for half as many steps."""
_ERROR_FLOOR = 6
"""A sequence counts by its error over its usual one plus this, in squared steps."""


def sequence(library: sources.Library, chance: Chance) -> tuple[Video, Video]:
    """Frames of two fields with the top one first, and the whole picture at each field's time."""
    frames = scene(library, chance, _SIDE, False, _FIELDS, 0.4).frames
    for draw, share in ((lookalikes.titles, 0.15), (lookalikes.wires, 0.1)):
        if chance.happens(share):
            draw(frames, chance, 1)
    if chance.happens(0.25):  # an interlaced camera blurs its lines together, against twitter
        blur = chance.uniform(0.4, 0.8)
        frames = np.array([cv2.GaussianBlur(own, (0, 0), blur, None, blur) for own in frames])
    clean = noisy = cameras.subsampled(frames)
    if chance.happens(0.35):
        share, grainy = chance.between(0.15, 0.8), cameras.camera(clean, chance, False)
        noisy = [own + share * (other - own) for own, other in zip(clean, grainy, strict=True)]
    woven = cameras.quantised([own[::2] for own in noisy])
    for planes, later in zip(woven, cameras.quantised(noisy), strict=True):
        planes[:, 1::2] = later[1::2, 1::2]
    is_coded = chance.happens(0.25)
    return through_a_codec(woven, chance, True) if is_coded else woven, cameras.quantised(clean)


def _stored(library: sources.Library, folder: Path, number: int) -> tuple[Video, Video]:
    if not (path := folder / f"{number}.npz").exists():
        woven, clean = sequence(library, Chance(5, number))
        np.savez(path, *woven, *clean)
    with np.load(path) as stored:
        planes = list(stored.values())
    return planes[:3], planes[3:]


@once
def _inputs_kernel(design: FillDesign) -> Kernel:
    taps, clues = formulas.inputs(design)
    return Kernel(*(own + 0.0 for own in (*taps, *clues)))


def named(planes: Mapping[str, Plane]) -> dict[str, Any]:
    """What to bind a formula to."""
    cells = (as_cells(name, own) for name, own in planes.items() if not name.startswith("phase"))
    return {**planes, **{name: own for each in cells for name, own in each.items()}}


def inputs_of(design: FillDesign, planes: Mapping[str, Plane]) -> Plane:
    """A row of taps and clues for each cell."""
    count = len(design.cell_taps) + design.clues
    values = np.zeros((count, *planes["phase1"].shape), np.float32)
    run([_inputs_kernel(design).bind(list(values), named(planes))])
    return values.reshape(count, -1).T


def untrained(design: FillDesign) -> dict[str, Plane]:
    """Weights that give the mean of the rows above and below."""
    return {str(k): np.zeros(shape, np.int16) for k, shape in enumerate(_shapes(design))}


def _shapes(design: FillDesign) -> list[tuple[int, int]]:
    return [
        (len(design.cell_taps), design.edges),
        (design.edges + design.clues + 1, design.hidden),
        (design.hidden + 1, design.sets),
        (len(design.taps), design.sets),
    ]


class _Watched(Pass):
    seen: list[dict[str, Plane]]

    def planes(self, fields: Fields) -> list[dict[str, Plane]]:
        self.seen = super().planes(fields)
        return self.seen


class _Collector(FieldQueue):
    def __init__(self, passes: int, networks: Networks) -> None:
        self._networks = networks
        super().__init__(_PICTURE, PASSES[:passes])

    def _pass(self, picture: FrameFormat, designs: tuple[FillDesign, FillDesign]) -> Pass:
        kernels = {own: formulas.filling_kernel(own, self._networks[own.name]) for own in designs}
        self._last = _Watched(picture, designs, self._ring[0], self.run, kernels.__getitem__)
        return self._last

    def examples(self, woven: Video, clean: Video, chance: Chance) -> list[Plane]:
        """For luma and colour, rows of taps, clues, the two right samples, and a weight."""
        self.reset()
        found: list[list[Plane]] = [[], []]
        errors = []
        for time in range(_FIELDS + self.lag):
            if time < _FIELDS:
                self.add([own[time // 2] for own in woven], time % 2)
            if (number := self.advance(lambda _: True)) is None:
                continue
            for channel in (0, chance.whole(1, 2)):
                right = clean[channel][number][:: -1 if number % 2 else 1][1::2]
                rows, error = self._some_cells(channel, right.astype(np.float32), chance)
                found[channel > 0].append(rows)
                errors += [error] * (not channel)
        whole = [np.concatenate(own) for own in found]
        for own in whole:
            own[:, -1] /= np.median(errors) + _ERROR_FLOOR
        return whole

    def _some_cells(self, channel: int, right: Plane, chance: Chance) -> tuple[Plane, float]:
        design, planes = self._last.designs[channel], self._last.seen[channel]
        errors = np.square(planes["field0"][1::2] / q14.LEVEL - right).reshape(-1, 2).mean(1)
        # Hard cells are kept more often, with less weight.
        interest = errors**0.5 + 0.5 * np.mean(errors**0.5) + 1e-3
        odds = np.minimum(interest * (_CELLS >> (channel > 0)) / interest.sum(), 1)
        kept = np.flatnonzero(chance.random(len(odds)) < odds)
        weights = 1 / (odds[kept] * len(odds))
        rows = np.c_[
            inputs_of(design, planes)[kept], right.reshape(-1, 2)[kept] * q14.LEVEL, weights
        ]
        return rows.astype(np.float32), float(errors.mean())


def _collect(
    files: list[Path], folder: Path, passes: int, networks: Networks, numbers: range
) -> list[Plane]:
    cv2.setNumThreads(1)
    library, collector = sources.load(files), _Collector(passes, networks)
    found = [collector.examples(*_stored(library, folder, k), Chance(passes, k)) for k in numbers]
    return [np.concatenate(own) for own in zip(*found, strict=True)]


def _log2(values: Any) -> Any:
    """As `rough_log2`: a straight line between each two powers of two."""
    whole = jax.lax.stop_gradient(jnp.floor(jnp.log2(values)))
    return whole + values * jnp.exp2(-whole) - 1


def filled(design: FillDesign, matrices: list[Any], rows: Any) -> Any:
    """What `filling_kernel` computes where something moves."""
    edges, hidden, choice, sets = matrices
    count = len(design.cell_taps)
    taps, clues = rows[:, :count], rows[:, count : count + design.clues]
    sizes = (taps - taps[:, :2].mean(1, keepdims=True)) @ edges / formulas.EDGE_UNIT
    features = jnp.concatenate([_log2(jnp.abs(sizes) + 1), clues], 1)
    values = jax.nn.relu(features @ hidden[:-1] + hidden[-1])
    weights = jax.nn.softmax((values @ choice[:-1] + choice[-1]) * np.log(2)) @ sets.T
    places = [
        [design.cell_taps.index((own, y, x + k)) for own, y, x in design.taps] for k in (0, 1)
    ]
    own = taps[:, np.array(places)]
    mean = own[..., :2].mean(2)
    return mean + ((own - mean[..., None]) * weights[:, None]).sum(2)


def _fitted(
    design: FillDesign, examples: Plane, steps: int, start: Mapping[str, Plane]
) -> dict[str, Plane]:
    random = np.random.default_rng(0)
    matrices = [
        (
            start[str(k)] / (1 << WEIGHT_BITS)
            + random.normal(0, spread, shape) * (not start["0"].any())
        ).astype(np.float32)
        for k, (shape, spread) in enumerate(
            zip(_shapes(design), (0.25, 0.2, 0.2, 0.05), strict=True)
        )
    ]
    scale = 1 / examples[:, -1].mean()

    masks = [np.ones_like(own) for own in matrices]

    def loss(matrices: list[Any], masks: list[Any], rows: Any) -> Any:
        matrices = [own * mask for own, mask in zip(matrices, masks, strict=True)]
        errors = (filled(design, matrices, rows) - rows[:, -3:-1]) / q14.LEVEL
        return (scale * rows[:, -1:] * errors**2 / jnp.sqrt(1 + (errors / 24) ** 2)).mean()

    gradient = jax.jit(jax.value_and_grad(loss))

    def gradients() -> Any:
        return gradient(matrices, masks, examples[random.integers(len(examples), size=_BATCH)])

    soap.minimise(matrices, gradients, steps, _RATE, _DECAY, design.name)
    for own, mask, share in zip(matrices, masks, _PRUNED, strict=True):
        mask[np.abs(own) < np.quantile(np.abs(own), share)] = 0
    soap.minimise(matrices, gradients, steps // 2, _RATE / 2, _DECAY, f"{design.name}, pruned")
    pairs = enumerate(zip(matrices, masks, strict=True))
    return {str(k): np.rint(a * b * (1 << WEIGHT_BITS)).astype(np.int16) for k, (a, b) in pairs}


def main() -> None:
    parser = argparse.ArgumentParser("python -m training.deinterlace", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=formulas.WEIGHTS)
    parser.add_argument("--share", type=float, default=1, help="of the sequences and the steps")
    parser.add_argument("--sources", type=Path, nargs="+", help="pictures and clips of your own")
    args = parser.parse_args()
    files = args.sources or sources.fetch(args.folder / "sources")
    (folder := args.folder / "deinterlace").mkdir(parents=True, exist_ok=True)
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    networks = {own.name: untrained(own) for designs in PASSES for own in designs}
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for number, share, steps in _ROUNDS:
            count, designs = max(round(_SEQUENCES * share * args.share), 2), PASSES[number]
            collect = partial(_collect, files, folder, number + 1, networks)
            parts = pool.map(collect, (range(k, count, 2) for k in (0, 1)))
            examples = map(np.concatenate, zip(*parts, strict=True))
            counts = [max(round(steps * args.share), 5)] * 2
            found = pool.map(
                _fitted, designs, examples, counts, [networks[own.name] for own in designs]
            )
            networks |= dict(zip((own.name for own in designs), found, strict=True))
    export.write(args.output, networks)
    print(f"wrote {args.output}")


if __name__ == "__main__":
    main()
