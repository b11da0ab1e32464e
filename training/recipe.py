"""The stages of training, from random weights to those that ship."""

from dataclasses import dataclass, replace
from pathlib import Path

from streamfilt.filters.auto.effort import Effort
from training import network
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
METER_STEPS = 5000


@dataclass(frozen=True)
class Run:
    folder: Path
    seed: int = 0
    steps: int | None = None
    """For a trial, in place of each stage's own number."""

    @property
    def sequences(self) -> Path:
        return self.folder / f"sequences-{self.seed}"

    @property
    def _paths(self) -> list[Path]:
        return sorted(self.sequences.glob("*.npy"))

    def through(self, stages: tuple[Stage, ...]) -> Parameters:
        """A stage that is finished only loads its checkpoint."""
        parameters = network.initial(self.seed)
        checkpoints = self.folder / f"checkpoints-{self.seed}-{self.steps or 'full'}"
        checkpoints.mkdir(exist_ok=True)
        for stage in stages:
            stage = replace(stage, steps=self.steps or stage.steps)
            parameters = fit(stage, parameters, self._paths, checkpoints, self.seed)
        return parameters

    def meter(self, controllers: dict[Effort, Parameters]) -> Parameters:
        return fit_meter(controllers, self._paths, self.steps or METER_STEPS, self.seed)
