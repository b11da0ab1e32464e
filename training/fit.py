"""The training loop, with checkpoints to go on from."""

import time
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from streamfilt.filters.auto.grain.design import LARGEST_WEIGHT
from streamfilt.filters.core.effort import PlaneEffort
from streamfilt.frame import Plane
from training import soap
from training.batches import Batches
from training.chance import Chance
from training.unrolled import Unrolled

Parameters = dict[str, Plane]
_WARM_UP_STEPS, _WEIGHT_DECAY = 100, 0.01
_OUTLIER = 2
"""A gradient is cut down to this many times the usual length."""


@dataclass(frozen=True)
class Stage:
    name: str
    effort: PlaneEffort
    steps: int
    rates: tuple[float, float]
    """The learning rate falls in a line from the first to the second."""
    side: int
    crops: int
    frames: int = 4
    """How far gradients reach back."""
    round_steps: int = 500
    """A checkpoint ends each round. Rounds start afresh, so stopping changes no result."""
    trained: str = ""
    """What the names of the layers that learn begin with. The others stay as they are."""


def fit(stage: Stage, start: Parameters, paths: list[Path], folder: Path, seed: int) -> Parameters:
    parameters = {name: matrix.copy() for name, matrix in start.items()}
    states = {name: soap.initial_state(matrix) for name, matrix in parameters.items()}
    checkpoint, done = folder / f"{stage.name}.npz", 0
    if checkpoint.exists():
        with np.load(checkpoint) as stored:
            done, parameters = int(stored["steps"]), {name: stored[name] for name in parameters}
            states = {n: {k: stored[f"{n}/{k}"] for k in state} for n, state in states.items()}
    for first in range(done, stage.steps, stage.round_steps):
        steps = range(first + 1, min(first + stage.round_steps, stage.steps) + 1)
        chance, began = Chance(seed, stage.steps, first), time.monotonic()
        batches = Batches(paths, stage.side, stage.crops, stage.frames, chance)
        gain = _round(stage, steps, batches, parameters, states)
        flat = {f"{n}/{k}": value for n, state in states.items() for k, value in state.items()}
        with checkpoint.with_suffix(".part").open("wb") as partial:
            np.savez(partial, steps=steps[-1], **parameters, **flat)  # type: ignore[arg-type]
        checkpoint.with_suffix(".part").replace(checkpoint)
        seconds = time.monotonic() - began
        print(f"{stage.name}: step {steps[-1]}, gain {gain:.2f} dB, {seconds:.0f} s", flush=True)
    return parameters


def _round(
    stage: Stage,
    steps: range,
    batches: Batches,
    parameters: Parameters,
    states: dict[str, Parameters],
) -> float:
    model, gains, usual = Unrolled(stage.side, stage.crops, stage.frames, stage.effort), [], 0.0
    for step in steps:
        on_device = jax.device_put(parameters)
        gains.append(model.forward(on_device, batches.take()).mean())
        gradients = model.backward(on_device)
        gradients = {name: g for name, g in gradients.items() if name.startswith(stage.trained)}
        length = float(np.sqrt(sum(np.vdot(g, g) for g in gradients.values())))
        kept = min(length, _OUTLIER * usual) if usual else length
        usual += (kept - usual) * (0.03 if usual else 1)
        scale = kept / max(length, 1e-9) / (stage.crops * stage.frames)
        rate = float(np.interp(step, (0, stage.steps), stage.rates)) * min(step / _WARM_UP_STEPS, 1)
        for name, gradient in gradients.items():
            matrix, change = parameters[name], soap.direction(states[name], gradient * scale, step)
            change[:-1] += _WEIGHT_DECAY * matrix[:-1]
            # A memory's decay is added to its weights later, and must fit too.
            parameters[name] = (matrix - rate * change).clip(-LARGEST_WEIGHT, LARGEST_WEIGHT - 1)
    return float(np.mean(gains))
