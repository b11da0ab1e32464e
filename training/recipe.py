"""The stages of training, from random weights to those that ship."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from streamfilt.filters.core.effort import Effort
from streamfilt.simd.codegen.dense import WEIGHT_BITS
from training import dataset, export, forward, network, sources
from training.fit import Parameters, Stage, fit
from training.meter import fit_meter

# What limits learning is the number of different sequences in a batch, so crops start small.
# They end larger, since the means over the picture deserve more trust in a larger one.
# Averaging noise that changes slowly pays only after many frames, so the later stages look further.
SHARED = Stage("shared", "normal", 6000, (0.007, 0.0055), side=64, crops=36, round_steps=1000)
BRANCHES: dict[Effort, tuple[Stage, ...]] = {
    "normal": (
        Stage("normal", "normal", 8500, (0.005, 0.0007), side=64, crops=24, frames=12),
        Stage("normal-large", "normal", 1500, (0.0009, 0), side=96, crops=18, frames=12),
    ),
    "fast": (Stage("fast", "fast", 7000, (0.004, 0), side=96, crops=14, frames=12),),
}
# The backward pass starts from the shared weights too. It learns on their estimates while `normal`
# is still in training, and ends on the estimates of that.
SMOOTHING = (
    Stage("best", "best", 4500, (0.005, 0.0012), side=64, crops=32, frames=8),
    Stage("best-large", "best", 1500, (0.0014, 0), side=96, crops=20, frames=8),
)
# The light network for chroma starts from the full one, as that ships. Luma's stays as it is.
LIGHT = (
    Stage("light", "light", 2400, (0.003, 0), 96, 14, 8, round_steps=400, trained="chroma."),
    Stage("light-large", "light", 1500, (0.002, 0), 128, 14, 4, trained="chroma."),
)
LIGHT_APART = 4
"""It has little to learn, and takes one sequence in so many."""
METER_STEPS = 7000


@dataclass(frozen=True)
class Run:
    folder: Path
    seed: int = 0
    steps: int | None = None
    """For a trial, in place of each stage's own number."""
    crops: int | None = None
    """For a trial, the size of every batch. Batches of one shape are compiled only once."""

    @property
    def sequences(self) -> Path:
        return self.folder / f"sequences-{self.seed}"

    @property
    def _paths(self) -> list[Path]:
        return sorted(self.sequences.glob("*.npy"))

    def build(self, files: list[Path], numbers: range) -> None:
        dataset.build(sources.load(files), self.sequences, self.seed, numbers)

    def through(self, stages: tuple[Stage, ...]) -> Parameters:
        """A stage that is finished only loads its checkpoint."""
        parameters = network.initial(self.seed)
        for stage in stages:
            parameters = self._fit(stage, parameters, self._paths)
        return parameters

    def smoothing(self, stage: Stage, start: Parameters, controller: Parameters) -> Parameters:
        """A stage of the backward pass, on the estimates of a forward `controller`."""
        half = self._paths[SMOOTHING.index(stage) :: 2]
        name = f"{stage.name}-{self.steps or 'full'}"
        return self._fit(stage, start, forward.build(export.quantised(controller), half, name))

    def light(self, normal: Parameters) -> Parameters:
        """The layers for chroma. `normal` is in whole numbers."""
        trained = {name: matrix / np.float32(1 << WEIGHT_BITS) for name, matrix in normal.items()}
        paths = [path for path in self._paths if int(path.stem) % LIGHT_APART == 0]
        for stage in LIGHT:
            trained = self._fit(stage, trained, paths)
        return {name: matrix for name, matrix in trained.items() if name.startswith(stage.trained)}

    def _fit(self, stage: Stage, start: Parameters, paths: list[Path]) -> Parameters:
        checkpoints = self.folder / f"checkpoints-{self.seed}-{self.steps or 'full'}"
        checkpoints.mkdir(exist_ok=True)
        stage = replace(stage, steps=self.steps or stage.steps)
        if self.crops:
            stage = replace(stage, side=SHARED.side, crops=self.crops)
        return fit(stage, start, paths, checkpoints, self.seed)

    def meter(self, controllers: dict[Effort, Parameters]) -> Parameters:
        return fit_meter(controllers, self._paths, self.steps or METER_STEPS, self.seed)
