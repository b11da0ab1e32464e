"""The fitted numbers of the repairs. `python -m training.tune` rewrites their values."""

from dataclasses import dataclass


@dataclass
class DropoutTuning:
    odds: float = 2
    """The factor on the odds that a mark is damage."""
    wary_odds: float = 0.05
    """A further factor, while the video has shown no such damage of late."""
    weather: float = 0.6
    """The share of the marks of one tone that fly, from which none of that tone is repaired."""
    sure: float = 10
    """The odds from which a mark is damage beyond doubt."""
    enough: float = 0.001
    """The share of a frame's cells that, damaged beyond doubt, shows that it has."""
    most_counted: float = 100
    """The cells of one mark that count towards that share."""
    cell_odds: float = 4
    """The factor on the odds that a sample of an accepted mark is damaged."""
    shut: float = 0.11
    """The chance of damage up to which a sample stays bit for bit."""
    band: float = 0.07
    """The share of a row's cells that is repaired, from side to side, in the middle of a band."""
    band_edge: float = 0.02
    lost: float = 9
    """Steps. A neighbour cannot fill a band if half of it is brighter or darker by so much."""


@dataclass
class DirtTuning:
    """As for dropouts. It has no bands."""

    odds: float = 4.5
    wary_odds: float = 0.02
    weather: float = 0.25
    sure: float = 5
    enough: float = 0.00067
    most_counted: float = 12
    cell_odds: float = 2
    shut: float = 0.12
    lasting: float = 0.35
    """Live, the share of a mark that the last frame may have had in the same place."""
    large: float = 25
    path: float = 6.5
    """Live, a mark of more than so many cells stays if it has a path this good, out of 10."""


@dataclass
class ScratchTuning:
    floor: float = 7.5
    """Steps by which a line must stand out in a band, for that band to speak for it."""
    turn: float = 5
    """What a step sideways costs a path, where a band gains up to 8."""
    least_length: float = 0.3
    """The share of the height that a line must gain, to be followed."""
    sure_length: float = 0.55
    """The share over which it must be seen, to be proved a scratch."""
    crooked: float = 0.38
    """Pixels by which it may stray from a parabola."""
    trace: float = 0.43
    """The share of a new line's depth that the last frame may have had there."""
    jitter: float = 0.23
    """Pixels by which a line's speed must change from frame to frame, unlike the scene's."""
    grain: float = 4
    """Steps of detail below which all rows tell alike of a line's depth."""
    doubt: float = 14
    """How firmly the depth in some rows is held to that of the whole line."""
    finest: float = 0.03
    """The share of the height over which the depth may change."""


@dataclass
class FlickerTuning:
    """Gains are natural logarithms."""

    grain: float = 1
    """Steps of noise in a thumbnail."""
    precision: float = 0.006
    """The error of a gain in the best of places."""
    outlier: float = 0.06
    """How far from the fit a place begins to count less."""
    row_blur: float = 0.83
    """In a thumbnail's rows."""
    patch_blur: float = 0.5
    """In distances between knots."""
    doubt: float = 0.033
    """The share of the usual weight, at which a place has half a say against the whole."""
    rate: float = 0.11
    """At which the slow mean follows."""
    frames: float = 4.2
    """The deviation of the slow mean's weights, when looking ahead."""
    judging_rate: float = 0.27
    reach: float = 0.46
    """The energy of the distance from the slow mean, over that of the steps, that is flicker."""
    reach_ahead: float = 2.2
    sudden: float = 0.15
    """A step that is larger than this and than so many usual ones is a lamp or a flash."""
    sudden_steps: float = 4
    most_jerks: float = 2
    """The largest correction, in usual changes from step to step."""
    least_level: float = 0.0045
    """Flicker that is left, in each part of the gain."""
    least_tilt: float = 0.003
    least_rows: float = 0.005
    least_patches: float = 0.004
    wave: float = 0.75
    """The share of the rows' energy that one wave has, if they are bands."""
    least_wave: float = 0.01
    steady: float = 0.3
    """A place is steady if it changes by less than this share of what the flicker would do."""
    steady_floor: float = 1.5
    """Steps of that flicker that do not count."""


@dataclass
class WeaveTuning:
    detail: float = 150
    """The mean squared gradient, from which a block tells no more of the motion."""
    outlier: float = 0.25
    """A thumbnail's pixels from the whole picture's motion, at which a block counts a quarter."""
    least_fitting: float = 0.25
    """The share of the blocks that must move with the picture, or it follows a cut."""
    unseen: float = 0.08
    """Pixels of weave in standard definition that are left. Twice as much is undone in full."""


@dataclass
class JitterTuning:
    """Distances are in pixels."""

    unseen: float = 0.12
    """Jitter that is left."""
    smooth_rows: float = 35
    """The rows over which real motion is taken to be alike."""
    grain: float = 3
    """Steps of noise that the motion search expects. Jitter looks like noise to it."""
    swerve: float = 0.7
    """A row of blocks whose motion changes by less than this, unlike the others', has jitter."""
    motion_rate: float = 0.25
    """At which the usual motion of each block follows."""
    sharp: float = 0.8
    """How sharply half a line must fit, to count for half."""
    lost: float = 0.33
    """The variance of the errors from which the last frame is taken to show another scene."""
    slow: float = 12
    """How much stronger than the quick jitter its long waves are taken to be."""
    least_noise: float = 0.01
    drift: float = 1
    """The variance that each frame adds to the error, over that by which half lines disagree."""
    motion: float = 8
    """What it adds in waves that are longer than `motion_rows`."""
    motion_rows: float = 120
    line_doubt: float = 1.3
    """The same for a line's fit to the one above it."""
    slant: float = 0.018
    """The variance by which the slant of the scene changes from line to line."""
    steady: float = 0.4
    """The mean shift of a line in one direction, from which it counts as motion."""
    restless: float = 0.33
    """By how much a border must usually change, to be that of a tape."""
    ends_apart: float = 1.2
    """By how much a line's two borders may disagree."""


WEAVE, JITTER = WeaveTuning(), JitterTuning()
DROPOUTS, DIRT = DropoutTuning(), DirtTuning()
SCRATCHES, FLICKER = ScratchTuning(), FlickerTuning()
