"""The numbers in `auto` that are neither trained nor derived.

`python -m training.tune` fits them on generated footage and rewrites their values here. "Steps"
are 8-bit steps, and "sigmas" are multiples of the grain that was found.
"""

from dataclasses import dataclass


@dataclass
class GrainTuning:
    largest_change: float = 4
    """Steps by which the blend, and the shrinkage, may each move a sample."""
    largest_change_sigmas: float = 5.2


@dataclass
class EventTuning:
    """Thresholds on the mean of what the blend removed, over 3x3 cells and the ring round them."""

    sigmas: float = 0.41
    """Above this, what was removed is restored as an event. White noise has 0.12."""
    of_usual_noise: float = 2.9
    """A second threshold, as a factor on how much such means usually differ from the past."""
    less_sigmas: float = 0.25
    """This is taken off the second threshold. Coarse noise must prove more, since its false events
    are larger."""
    of_local_noise: float = 0.36
    """A third, as a factor on the block's coarsest shrinkage threshold. The highest one counts."""
    fast: float = 1.2
    best: float = 1.1
    """The factors on the thresholds at these efforts, where an event stands out more."""
    width_sigmas: float = 0.15
    """An event that exceeds the threshold by this much is restored in full."""
    least_sigma: float = 0.25
    """Steps that are added to the grain."""


@dataclass
class ImpulseTuning:
    margin: float = 9.2
    """Steps by which a sample must lie beyond its neighbours to be counted."""
    margin_sigmas: float = 5.2
    calm: float = 6
    """Steps of spread among the neighbours, up to which a sample is looked at."""
    calm_sigmas: float = 2.5
    least_share: float = 0.0004
    """Repair starts when this share of the samples are impulses."""
    luma_floor: float = 0.9
    """Steps by which a sample must be odder than its neighbours to be repaired."""
    chroma_floor: float = 0.1
    floor_rarity: float = 1.8
    """Steps added to the floor each time that impulses get e times rarer."""
    floor_sigmas: float = 0.55
    rough_floors: float = 2.6
    """The threshold of the first, rough repair, in floors."""
    rough_sigmas: float = 0.8
    steady: float = 1.3
    """Steps within which a sample agrees with the previous input."""
    steady_sigmas: float = 1.5
    crowded_share: float = 0.055
    """Above this share, chance too often gives a sample one value three frames running."""
    first_frame_sigmas: float = 2
    """The grain, in units of the detector's own rough reading, until the controller has one."""


@dataclass
class DustTuning:
    floor: float = 6
    """Steps by which a speck must stand out."""
    floor_sigmas: float = 2.5
    clearance: float = 3.2
    """A speck's contrast, in units of the largest change on a closed ring round it."""
    elongation: float = 2.5
    """The most that a speck may be longer than wide. Rain and meteors are streaks."""
    twinkle_weight: float = 2
    """A spot that was there before cancels this many specks."""
    least_confirmed: float = 0.2
    """The share of candidates that must prove to be specks. In rain or noise few do."""
    least_share: float = 0.0003
    """`dirt` is tried when this share of the sampled runs of pixels holds a speck."""
    least_density: float = 0.5
    """The specks that `dirt` must find in 256x256 pixels of each frame, for removal to start."""
    most_flying: float = 0.4
    """The largest share of those specks that may have a path through three frames."""


@dataclass
class CutTuning:
    layout: float = 0.33
    """At a cut, the slopes between blocks correlate less than this with the previous frame's."""
    detail: float = 0.47
    """The same for the detail within blocks, against the warped past. Both must be low."""
    floor: float = 1
    """Slopes between blocks of up to this many steps count as flat."""
    floor_sigmas: float = 0.4
    ceiling: float = 3
    """The most that one slope counts, in floors."""


GRAIN, IMPULSES, DUST, CUTS = GrainTuning(), ImpulseTuning(), DustTuning(), CutTuning()
EVENTS = EventTuning()
