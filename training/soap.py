"""Adam in the eigenbasis of each matrix's gradient covariances.

Vyas and others, "SOAP: Improving and Stabilizing Shampoo using Adam". With matrices this small it
costs next to nothing.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamfilt.frame import Plane

_MOMENTUM, _VARIANCE_DECAY, _COVARIANCE_DECAY = 0.95, 0.99, 0.995
_STEPS_BETWEEN_BASES, _WARMING = 20, 100
LARGEST = 7.9
"""The weight that still fits the 16 bits in which it is stored."""


def initial_state(matrix: Plane) -> dict[str, Plane]:
    state = {"mean": np.zeros_like(matrix), "variance": np.zeros_like(matrix)}
    for side, size in zip(("left", "right"), matrix.shape, strict=True):
        state[side] = np.zeros((size, size), np.float32)
        state[f"{side}_basis"] = np.eye(size, dtype=np.float32)
    return state


def direction(state: dict[str, Plane], gradient: Plane, step: int) -> Plane:
    """Takes in the gradient of a step, counted from 1. The direction's entries are about 1."""
    state["mean"] += (1 - _MOMENTUM) * (gradient - state["mean"])
    left, right = state["left_basis"], state["right_basis"]
    rotated = left.T @ gradient @ right
    state["variance"] += (1 - _VARIANCE_DECAY) * (rotated**2 - state["variance"])
    deviation = np.sqrt(state["variance"] / (1 - _VARIANCE_DECAY**step)) + 1e-8
    mean = left.T @ state["mean"] @ right / (1 - _MOMENTUM**step)
    result: Plane = left @ (mean / deviation).clip(-2, 2) @ right.T
    for side, product in (("left", gradient @ gradient.T), ("right", gradient.T @ gradient)):
        state[side] += (1 - _COVARIANCE_DECAY) * (product - state[side])
        if step % _STEPS_BETWEEN_BASES == 1:
            ridge = 1e-14 * np.eye(len(product))
            basis = np.linalg.eigh(state[side] + ridge)[1].astype(np.float32)
            overlap = (basis.T @ state[f"{side}_basis"]) ** 2
            variance = state["variance"]
            state["variance"] = overlap @ variance if side == "left" else variance @ overlap.T
            state[f"{side}_basis"] = basis
    return result


def minimise(
    matrices: Sequence[Plane],
    gradients: Callable[[], tuple[Any, Sequence[Any]]],
    steps: int,
    rate: float,
    decay: float,
    name: str,
) -> None:
    """Change the matrices in place. `gradients` gives a new batch's loss and its gradients."""
    states, recent = [initial_state(matrix) for matrix in matrices], []
    for step in range(1, steps + 1):
        loss, slopes = gradients()
        now = rate * min(step / _WARMING, 1, 1.4 * (1 - step / steps) + 0.005)
        for matrix, state, own in zip(matrices, states, slopes, strict=True):
            matrix -= now * (direction(state, np.asarray(own), step) + decay * matrix)
            np.clip(matrix, -LARGEST, LARGEST, out=matrix)
        recent.append(float(loss))
        if step % max(steps // 5, 1) == 0:
            print(f"{name}: step {step}, loss {np.mean(recent):.3f}", flush=True)
            recent = []
