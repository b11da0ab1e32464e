"""Runs of neighbouring rows or columns."""

import numpy as np

from streamfilt.frame import Plane


def runs_in(is_set: Plane) -> list[list[int]]:
    """The first index of each run of true values, and the index after its last."""
    edges = np.flatnonzero(np.diff(is_set, prepend=False, append=False))
    return list(edges.reshape(-1, 2).tolist())
