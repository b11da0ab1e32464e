"""Splitting a picture's path into the camera's smooth motion and the weave on top of it.

The camera's speed is taken to wander at random, and the weave to be new in each frame. The ratio of
the two that explains the path best says how much to smooth it. So a tripod's picture is held still,
and that of a hand-held camera is hardly touched. This is the smoother of Whittaker, "On a New
Method of Graduation".
"""

from functools import cache

import numpy as np

from streamfilt.frame import Plane

_RATIOS = 4.0 ** np.arange(-2, 7)
"""The weave's variance over that of the camera's acceleration."""
_FEWEST = 5


@cache
def _modes(frames: int) -> tuple[Plane, Plane, Plane]:
    """Orthogonal ways for a path to bend. Then for each ratio: the weave's share of each way, and
    the mean logarithm of their variances.
    """
    bends = np.diff(np.eye(frames), 2, axis=0)
    stiffness, modes = np.linalg.eigh(bends @ bends.T)
    modes = bends.T @ modes / np.sqrt(stiffness)
    variances = 1 + 1 / (_RATIOS[:, None] * stiffness)
    return modes, 1 / variances, np.log(variances).mean(1)


def weave_of(places: Plane, index: int) -> tuple[Plane, Plane]:
    """The weave of frame `index`, and its overall RMS. `places` has a row for each frame."""
    if len(places) < _FEWEST:
        return np.zeros(places.shape[1]), np.zeros(places.shape[1])
    modes, shares, spreads = _modes(len(places))
    bends = modes.T @ places
    misfits = np.log(shares @ bends**2 + 1e-9) + spreads[:, None]
    likelihoods = np.exp((misfits.min(0) - misfits) * len(bends) / 2)
    weave = modes @ (shares.T @ (likelihoods / likelihoods.sum(0)) * bends)
    return weave[index], np.sqrt(np.mean(weave**2, 0))
