"""What has a path is no dust: snow, insects and sparks fly on through the next two frames."""

from collections.abc import Callable

import numpy as np

from streamfilt.filters.auto.tuning import DUST
from streamfilt.frame import Plane

Changes = Callable[[Plane, int], Plane]
"""The squares of a frame less its past, round some rows and columns, with some radius."""

_MOST_FOLLOWED, _GUESSES, _SWERVE = 12, 8, 3
_APART = 4
"""In pixels. A spot is one guess, however many pixels it has."""


class Sighting:
    """The new spots of one frame, which were found among `examined` of its `candidates`."""

    def __init__(
        self,
        places: Plane,
        contrasts: Plane,
        twinkling: int,
        candidates: int,
        examined: int,
        reach: int,
    ) -> None:
        every = len(contrasts) // (_MOST_FOLLOWED + 1) + 1
        self._places, self._contrasts = places[:, ::every], contrasts[::every, None, None]
        self._spots, self._twinkling, self._reach = len(contrasts), twinkling, reach
        self.candidates, self._examined = candidates, examined
        self._guesses: tuple[Plane, Plane] | None = None
        self.is_over, self.specks = False, 0.0
        """How many of the candidates are specks, less those that speak against dust."""

    def follow(self, changes: Changes) -> None:
        """For each of the next two frames."""
        if self._guesses is None:
            self._guesses = self._steps(self._shares(changes(self._places, self._reach)))
            return
        (steps, is_there), count = self._guesses, len(self._contrasts)
        squares = changes((self._places[..., None] + 2 * steps).reshape(2, -1), _SWERVE)
        squares = squares.reshape(count, _GUESSES, (2 * _SWERVE + 1) ** 2)
        flies = (is_there & (self._shares(squares).max(2) > DUST.path_contrast)).any(1)
        share = flies.sum() / max(count, 1)
        specks = self._spots * (1 - share * (1 + DUST.path_weight))
        specks -= DUST.twinkle_weight * self._twinkling
        self.is_over, self.specks = True, specks * self.candidates / self._examined

    def _shares(self, squares: Plane) -> Plane:
        return np.asarray(squares / (self._contrasts + 0.5))

    def _steps(self, shares: Plane) -> tuple[Plane, Plane]:
        """To the plainest marks of the same sign nearby, and whether each is plain enough."""
        count, n = len(shares), 2 * self._reach // _APART
        tiles = shares[:, :-1, :-1].reshape(count, n, _APART, n, _APART).swapaxes(2, 3)
        tiles = tiles.reshape(count, n * n, _APART**2)
        best = np.argsort(-tiles.max(2), kind="stable")[:, :_GUESSES]
        chosen = np.take_along_axis(tiles, best[..., None], 1)
        steps = _APART * np.array(np.divmod(best, n)) + np.divmod(chosen.argmax(2), _APART)
        return steps - self._reach, chosen.max(2) > DUST.path_contrast
