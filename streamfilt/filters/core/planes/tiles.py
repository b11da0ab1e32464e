"""Some tiles of a picture, to which jobs can be kept."""

from dataclasses import dataclass, replace

from streamfilt.frame import Plane
from streamfilt.simd.runtime.job import Job

TILE = (64, 128)
"""Rows and columns of luma. Its colour is a vector of cells wide on any CPU, and the widest picture
has no more tiles in a row than a mask has bits."""


@dataclass(frozen=True)
class Tiles:
    masks: Plane
    """For each row of tiles, an int64 with a bit for each tile. They may change between runs."""
    size: tuple[int, int] = TILE
    """In samples of the plane that jobs work on."""

    def subsampled(self, shift: tuple[int, int]) -> "Tiles":
        """`shift` is across and down."""
        return replace(self, size=(self.size[0] >> shift[1], self.size[1] >> shift[0]))

    def confine(self, job: Job, height: int = 1, width: int = 1) -> Job:
        """Each of the job's rows and columns stands for so many samples."""
        job.confine(self.masks, self.size[0] // height, self.size[1] // width)
        return job
