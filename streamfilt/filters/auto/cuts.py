"""Noticing a scene cut, from the features of the blocks of luma.

A cut changes both the layout of the picture and its detail. A pan changes only the layout, since
the past is warped; a key frame changes only the detail; and a flash changes neither, since both
are judged by correlation.
"""

import numpy as np

from streamfilt.filters.auto.grain.design import ENERGY_FLOOR
from streamfilt.filters.auto.grain.features import BRIGHTNESS, COARSE_DETAIL, OCTAVES
from streamfilt.filters.auto.tuning import CUTS
from streamfilt.filters.core.planes.margins import with_margin
from streamfilt.frame import Plane
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.lanes import Lanes, parameter, source, stage
from streamfilt.simd.lang.maths import exp2, total
from streamfilt.simd.lang.memo import once
from streamfilt.simd.runtime.job import Job
from streamfilt.simd.runtime.kernel import Kernel
from streamfilt.simd.runtime.routine import Routine
from streamfilt.simd.runtime.strips import in_strips

_SAMPLED_BLOCKS = 1000
_FLOOR = 256
"""Slopes are counted in whole numbers, scaled so that the noise floor comes to this."""


@once
def _layout_kernel() -> Kernel:
    """The sums of new * new, new * old and old * old, over the brightness slopes between blocks."""

    def slopes(name: str) -> list[Lanes]:
        level = stage(exp2(source(name, -32767, 32767) * OCTAVES + 1))
        ceiling, scale = parameter("ceiling"), parameter("scale")
        steps = ((level.at(*place) - level) * scale for place in ((1, 0), (0, 1)))
        return [step.clip(-ceiling, ceiling).nearest().within(-32767, 32767) for step in steps]

    new, old = slopes("new"), slopes("old")
    pairs = (zip(a, b, strict=True) for a, b in ((new, new), (new, old), (old, old)))
    sums = [total(a * b for a, b in products) for products in pairs]
    return Kernel(totals=sums, policy=Policy(fused=False, margined=("new", "old")))


class CutDetector:
    def __init__(self, features: Plane) -> None:
        """`features` are laid out as `BlockPlanes.grids`."""
        _, rows, columns, side = features.shape
        every = max(round((rows * columns / _SAMPLED_BLOCKS) ** 0.5), 1)
        self._features = [features[k // side, ::every, ::every, k % side] for k in COARSE_DETAIL]
        levels = [with_margin(self._features[0].shape, np.int16) for _ in range(2)]
        lines = features[BRIGHTNESS // side, ::every].reshape(len(levels[0]), -1)
        self._comparing: list[Job] = []
        self._jobs: list[Job] = []
        for new, old in (levels, levels[::-1]):
            first = lines[:, BRIGHTNESS % side :]
            picking = Routine("planes.gather").bind(result=new, source=first, every=every * side)
            self._comparing.append(_layout_kernel().bind([], {"new": new, "old": old}))
            self._jobs.append(in_strips([(picking, len(new)), (self._comparing[-1], len(new))]))
        self._floors = 2 * levels[0].size * _FLOOR**2

    def job(self, age: int, sigma: float) -> Job:
        """The job to run once a frame's features exist. `sigma` is the previous frame's noise."""
        # With a floor, two flat pictures are alike. With a ceiling, a few edges cannot decide.
        self._latest = self._comparing[age % 2]
        scale = _FLOOR / (CUTS.floor + CUTS.floor_sigmas * sigma)
        self._latest.set(scale=scale, ceiling=CUTS.ceiling * _FLOOR)
        self._latest.take_totals()
        return self._jobs[age % 2]

    def is_cut(self) -> bool:
        new, common, old = (sum_ + self._floors for sum_ in self._latest.take_totals())
        return common < CUTS.layout * (new * old) ** 0.5 and self._detail() < CUTS.detail

    def _detail(self) -> float:
        """The correlation of the frame's bands with the warped past's, by the law of cosines."""
        energies = (np.exp2(feature * OCTAVES + 1) - ENERGY_FLOOR for feature in self._features)
        new, old, change = (float(np.square(energy).sum()) + 1e-3 for energy in energies)
        return (new + old - change) / (2 * float(np.sqrt(new * old)))
