"""The fitted numbers of the repairs. `python -m training.tune` rewrites their values.

A step is one 8-bit level.
"""

from dataclasses import dataclass


@dataclass
class DropoutTuning:
    odds: float = 2
    """The factor on the odds that a mark is damage."""
    wary_odds: float = 0.05
    """A further factor, while the video has shown no such damage of late."""
    flying_share: float = 0.6
    """If this share of the bright or the dark marks fly, it snows or rains, and they all stay."""
    sure_odds: float = 10
    """The odds from which a mark is damage beyond doubt."""
    sure_share: float = 0.001
    """A video has such damage if this share of a frame's cells is damaged beyond doubt."""
    most_counted_cells: float = 100
    """The most cells of one mark that count towards that share."""
    cell_odds: float = 4
    """The factor on the odds that a sample of an accepted mark is damaged."""
    least_chance: float = 0.11
    """The chance of damage up to which a sample stays bit for bit."""
    band: float = 0.07
    """The share of a row's cells that is repaired, from side to side, in the middle of a band."""
    band_edge: float = 0.02
    """The same at a band's top and bottom."""
    gain_jump: float = 9
    """A frame cannot fill a band if half of it is brighter or darker by this many steps."""


@dataclass
class DirtTuning:
    """The fields without a comment mean the same as in `DropoutTuning`."""

    odds: float = 4.5
    wary_odds: float = 0.02
    flying_share: float = 0.25
    sure_odds: float = 5
    sure_share: float = 0.00067
    most_counted_cells: float = 12
    cell_odds: float = 2
    least_chance: float = 0.12
    lasting: float = 0.35
    """Live, a mark stays if this share of it was repaired in the same place a frame earlier."""
    large: float = 25
    path: float = 6.5
    """Live, a mark of more than `large` cells stays if its path scores this much out of 10."""


@dataclass
class ScratchTuning:
    floor: float = 7.5
    """Steps by which a line must stand out in a band, for that band to speak for it."""
    turn: float = 5
    """What a move of one column costs a line's score, to which each band adds up to 8."""
    least_length: float = 0.3
    """The share of the highest possible score that a line needs in order to be tracked."""
    sure_length: float = 0.55
    """The share of the height over which a line must be seen to count as a scratch."""
    crooked: float = 0.38
    """Pixels by which a line may stray from a parabola."""
    trace: float = 0.43
    """The share of a new line's depth that the last frame may have had there."""
    jitter: float = 0.23
    """Pixels by which a line's speed must change from frame to frame, unlike the scene's."""
    grain: float = 4
    """Steps of detail below which all rows count equally towards a line's depth."""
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
    """The blur of the rows' gains, in rows of a thumbnail."""
    patch_blur: float = 0.5
    """The blur of the patches' gains, in distances between knots."""
    doubt: float = 0.033
    """A place with this share of the usual weight gets half its own gain and half the frame's."""
    rate: float = 0.11
    """The rate at which the slow mean follows the light."""
    frames: float = 4.2
    """The deviation of the slow mean's weights, when looking ahead."""
    judging_rate: float = 0.27
    reach: float = 0.46
    """Light flickers if its distance from the slow mean has at most this share of the energy of its
    changes from frame to frame."""
    reach_ahead: float = 2.2
    sudden: float = 0.15
    """A change larger than this and than `sudden_steps` usual ones is a lamp or a flash."""
    sudden_steps: float = 4
    most_jerks: float = 2
    """The largest correction, in usual changes from step to step."""
    least_level: float = 0.0045
    """Flicker below this stays. The next three say the same of the gain's other parts."""
    least_tilt: float = 0.003
    least_rows: float = 0.005
    least_patches: float = 0.004
    wave: float = 0.75
    """The share of the rows' energy that one wave has, if they are bands."""
    least_wave: float = 0.01
    steady: float = 0.3
    """A place is steady if it changes by less than this share of what the flicker would do."""
    steady_floor: float = 1.5
    """Steps that are first taken off what the flicker would do."""


@dataclass
class WeaveTuning:
    detail: float = 150
    """The mean squared gradient, from which a block tells no more of the motion."""
    outlier: float = 0.25
    """A block counts a quarter if it moves this many thumbnail pixels apart from the picture."""
    least_fitting: float = 0.25
    """The share of the blocks that must move with the picture, or it follows a cut."""
    unseen: float = 0.08
    """Weave of up to this many standard-definition pixels stays. Twice as much goes in full."""


@dataclass
class JitterTuning:
    """Distances are in pixels."""

    unseen: float = 0.12
    """Jitter below this stays."""
    smooth_rows: float = 35
    """The rows over which real motion is taken to be alike."""
    grain: float = 3
    """Steps of noise that the motion search expects. Jitter looks like noise to it."""
    swerve: float = 0.7
    """A row of blocks whose motion changes by less than this, unlike the others', has jitter."""
    motion_rate: float = 0.25
    """The rate at which each block's usual motion is updated."""
    sharp: float = 0.8
    """The sharpness of fit at which half a line gets half its full weight."""
    lost: float = 0.33
    """The variance of the errors from which the last frame is taken to show another scene."""
    slow: float = 12
    """How much stronger than the quick jitter its long waves are taken to be."""
    least_noise: float = 0.01
    drift: float = 1
    """The variance that each frame adds to the error, over that by which half lines disagree."""
    motion: float = 8
    """The variance that motion adds in waves that are longer than `motion_rows`."""
    motion_rows: float = 120
    line_doubt: float = 1.3
    """The factor on the variance of a line's fit to the line above it."""
    slant: float = 0.018
    """The variance by which the slant of the scene changes from line to line."""
    steady: float = 0.4
    """The mean shift of a line in one direction, from which it counts as motion."""
    restless: float = 0.33
    """By how much a border must usually change, to be that of a tape."""
    ends_apart: float = 1.2
    """By how much a line's two borders may disagree."""


@dataclass
class PatternTuning:
    reach: float = 10
    """Brightness that varies over more columns than this belongs to the scene."""
    band_correlation: float = 4
    """How many neighbouring bands of rows an edge in the scene misleads together."""
    edge_sigmas: float = 4.5
    """A step between columns beyond this many times the usual one is an edge in the scene."""
    hot_margin: float = 16
    """Steps by which a hot or dead pixel lies beyond its neighbours, where the picture is plain."""
    calm: float = 12
    """Steps of detail round a pixel, up to which its offset is learnt."""
    offset_caution: float = 2
    """The factor on each offset's error, since views of a scene are not independent."""


PATTERN = PatternTuning()
WEAVE, JITTER = WeaveTuning(), JitterTuning()
DROPOUTS, DIRT = DropoutTuning(), DirtTuning()
SCRATCHES, FLICKER = ScratchTuning(), FlickerTuning()
