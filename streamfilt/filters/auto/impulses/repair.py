"""Repairing impulses, with the warped previous estimate and the previous input as evidence.

Everything stays in lanes as narrow as the samples: averages and saturating sums, no products.
"""

import math

from streamfilt.filters.auto.impulses.detection import Impulses
from streamfilt.filters.auto.tuning import IMPULSES
from streamfilt.filters.core.effort import Effort
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.planes.margins import with_margin
from streamfilt.filters.motion.compensation import MotionField
from streamfilt.frame import Plane
from streamfilt.simd.codegen.plan import Policy
from streamfilt.simd.lang.lanes import Lanes, maximum, minimum, parameter, source, stage, where
from streamfilt.simd.lang.maths import add_sat, average, beyond, difference, sub_sat
from streamfilt.simd.lang.memo import once
from streamfilt.simd.lang.sorting import ranked, ranked_window
from streamfilt.simd.runtime.job import Job, Port
from streamfilt.simd.runtime.kernel import Kernel

_CROSS = ((0, -1), (0, 1), (-1, 0), (1, 0))
_CORNERS = ((-1, -1), (1, 1), (-1, 1), (1, -1))
# From this share of impulses up, the threshold for repair is at its lowest.
_COMMON = 0.05
DENSE_EXTREMES = 0.015
"""From this share up, salt and pepper often imitates a real point that lasts several frames."""
# A lasting point that lies more than this many steps from its neighbours and the past is then
# accepted only once in several frames.
_FAMILIAR, _ADMISSION_FRAMES = 32, 3


def _mean_of(values: Lanes, places: tuple[tuple[int, int], ...]) -> Lanes:
    a, b, c, d = (values.at(*place) for place in places)
    return average(average(a, b), average(c, d))


def _predict(rough: Lanes, old: Lanes) -> tuple[Lanes, Lanes]:
    """What each sample should be, judged without it, and the typical error of that judgement.

    One guess is the neighbours' mean. The other adds the detail that the previous estimate had
    here, and is trusted in full if it fits the neighbours better.
    """
    plain, old_plain = _mean_of(rough, _CROSS), _mean_of(old, _CROSS)
    detailed = sub_sat(add_sat(plain, sub_sat(old, old_plain)), sub_sat(old_plain, old))
    plain_error, detailed_error = (
        average(_mean_of(error, _CROSS), _mean_of(error, _CORNERS))
        for error in (stage(difference(rough, guess)) for guess in (plain, detailed))
    )
    guess = where(detailed_error <= plain_error, stage(detailed), stage(average(plain, detailed)))
    return guess, minimum(plain_error, detailed_error)


class _Evidence:
    """The measurements of a sample that both kinds of repair decide by."""

    def __init__(self, bits: int) -> None:
        self.peak = (1 << bits) - 1
        sample, previous_input = (
            source(name, 0, self.peak) for name in ("current", "previous_input")
        )
        old = stage(q14.to_samples(q14.q14_source("warped"), bits))
        cross, corners = (ranked([sample.at(*p) for p in places]) for places in (_CROSS, _CORNERS))
        low, high = minimum(cross[1], corners[1]), maximum(cross[2], corners[2])
        self.sample, self.old, self.spread = sample, old, sub_sat(high, low)
        self.stand_in = old.clip(low, high)
        # How far the sample lies beyond the past and all its neighbours, or all but one.
        self.alone = beyond(
            sample, minimum(cross[0], corners[0], old), maximum(cross[3], corners[3], old)
        )
        self.nearly_alone = beyond(
            sample,
            minimum(low, maximum(cross[0], corners[0]), old),
            maximum(high, minimum(cross[3], corners[3]), old),
        )
        # The lowest bit of the stored input says whether the frame before it agreed with it.
        self.agrees = difference(sample, previous_input) <= self.level("steady")
        self.agreed_before = (previous_input & 1) > self.level("crowded")
        self.previous_input = where(self.agrees, sample | 1, sample & (self.peak - 1)).within(
            0, self.peak
        )

    def level(self, name: str) -> Lanes:
        return parameter(name).rounded(0, self.peak)


def _repair_extremes(evidence: _Evidence, effort: Effort) -> Lanes:
    """PIND's rule: only black and white are suspects."""
    sample, guess = evidence.sample, evidence.stand_in
    suspect = (sample <= evidence.level("black")) | (sample >= evidence.level("white"))
    if effort != "fast":
        guess, _ = _predict(stage(where(suspect, guess, sample)), evidence.old)
    is_lasting = (
        evidence.agrees & evidence.agreed_before & (evidence.alone <= evidence.level("newcomer"))
    )
    return where(suspect & ~is_lasting, guess, sample)


def _repair_any(evidence: _Evidence, effort: Effort) -> Lanes:
    sample, alone, repaired = evidence.sample, evidence.alone, evidence.stand_in
    oddness, usual = average(evidence.nearly_alone, alone), average(evidence.spread, 0)
    if effort != "fast":
        # First a rough repair, so that one impulse does not hide its neighbour.
        rough = stage(
            where(evidence.nearly_alone <= evidence.level("rough"), sample, evidence.stand_in)
        )
        (guess, error), alone = _predict(rough, evidence.old), stage(alone)
        off, novelty = difference(sample, guess), difference(sample, evidence.old)
        oddness = average(off, average(minimum(off, alone), minimum(off, novelty)))
        usual = add_sat(error, error)
        # Where it is a close call, going half way costs least.
        close = oddness <= add_sat(add_sat(usual, error), evidence.level("floor"))
        repaired = where(close, average(sample, guess), guess)
    # Judging by the previous estimate alone would erase a thin line for good, since the line never
    # gets into the estimate. So a sample is kept if the previous input also showed it, and either a
    # neighbour or the past is like it, or the input before that showed it too.
    lasting = evidence.agrees & (evidence.agreed_before | (alone <= evidence.level("steady")))
    return where((oddness <= add_sat(usual, evidence.level("floor"))) | lasting, sample, repaired)


@once
def _kernel(bits: int, by_extremes: bool, effort: Effort, streams: bool) -> Kernel:
    evidence = _Evidence(bits)
    repair = _repair_extremes if by_extremes else _repair_any
    return Kernel(
        repair(evidence, effort).rounded(0, evidence.peak),
        evidence.previous_input,
        policy=Policy(streamed=(1,) * streams, margined=("warped", "previous_input")),
    )


@once
def _stand_in_kernels(bits: int) -> tuple[Kernel, Kernel]:
    """Kernels that fill in missing evidence. In a first frame the picture's median replaces the
    past, and when repair begins the estimate replaces the previous input."""
    median = ranked_window(source("current", 0, (1 << bits) - 1), 3)[4]
    previous_input = q14.to_samples(q14.q14_source("warped"), bits) & ((1 << bits) - 2)
    return Kernel(q14.to_q14(median, bits).within(0, q14.PEAK)), Kernel(previous_input)


class Despeckler:
    """Repairs one plane. `warped` is the previous estimate in Q14 samples."""

    def __init__(
        self,
        current: Port,
        warped: Plane,
        field: MotionField,
        bits: int,
        effort: Effort,
        streams: bool,
    ) -> None:
        dtype = f"u{current.itemsize}"
        self.repaired, kept, previous_input = (with_margin(current.shape, dtype) for _ in range(3))
        self._step, self._effort = 1 << (bits - 8), effort
        planes: dict[str, Plane | Port] = {"current": current, "warped": warped}
        # At low effort the previous input is not warped, so it protects only what stands still.
        turns = (
            [(previous_input, kept)] * 2
            if effort != "fast"
            else [(previous_input, kept), (kept, previous_input)]
        )
        self._jobs = [
            [
                _kernel(bits, extremes, effort, streams).bind(
                    [self.repaired, new], planes | {"previous_input": old}
                )
                for extremes in (False, True)
            ]
            for old, new in turns
        ]
        self.extensions = [field.extension(kept)] if effort != "fast" else []
        self.warps = [field.warp(kept, previous_input)] if effort != "fast" else []
        for_past, for_previous_input = _stand_in_kernels(bits)
        self.without_past = for_past.bind([warped], planes)
        self.without_previous_input = [
            for_previous_input.bind([plane], planes) for plane in (previous_input, kept)
        ]

    def job(
        self, impulses: Impulses, sigma: float, strength: float, is_chroma: bool, frame: int
    ) -> Job:
        job = self._jobs[frame % 2][impulses.extremes is not None]
        if impulses.extremes:
            black, white = impulses.extremes
            is_crowded = impulses.share > IMPULSES.crowded_share
            # Chance can also hit a sample in three frames running, but only a real point stays for
            # longer. At low effort a point that an impulse hits must be accepted anew, so there it
            # is not made to wait.
            is_wary = impulses.share > DENSE_EXTREMES and self._effort != "fast"
            waits = is_wary and frame % _ADMISSION_FRAMES
            newcomer = (_FAMILIAR if waits else 256) * self._step
            job.set(black=black, white=white, steady=1, crowded=is_crowded, newcomer=newcomer)
            return job
        # The rarer impulses are, the likelier an odd sample is real.
        rarity = math.log(_COMMON / min(impulses.share, _COMMON))
        floor = IMPULSES.chroma_floor if is_chroma else IMPULSES.luma_floor
        floor = (floor + IMPULSES.floor_rarity * rarity + IMPULSES.floor_sigmas * sigma) / strength
        job.set(
            floor=floor * self._step,
            steady=(IMPULSES.steady + IMPULSES.steady_sigmas * sigma) * self._step,
        )
        if self._effort != "fast":
            rough = IMPULSES.rough_floors * floor + IMPULSES.rough_sigmas * sigma
            job.set(rough=rough * self._step)
        return job
