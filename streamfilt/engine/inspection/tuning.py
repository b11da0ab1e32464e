"""The thresholds of `inspect`. `python -m training.tune` rewrites their values.

Each is what one stretch of frames must show. "Steps" are 8-bit steps.
"""

from dataclasses import dataclass


@dataclass
class InspectionTuning:
    dropout_spread: float = 0.4
    """The share of the picture's zones with repaired dropouts, unless they lie in bands."""
    dropout_frames: float = 0.5
    """The share of the frames."""
    dropout_lead: float = 0.8
    """The energy of the repairs, over that of what `dirt` repairs in the same frames."""
    dropout_energy: float = 3
    """The mean square of the repairs, in steps."""
    field_energy: float = 10
    """The same in interlaced video, whose fine lines twitter and can pass for dropouts."""
    band_frames: float = 0.4
    """The share of the frames with a band of dropouts from side to side."""
    dirt_spread: float = 0.82
    dirt_frames: float = 0.75
    dirt_flatness: float = 1.1
    """How much more its repairs may change from row to row than along the rows."""
    dirt_lead: float = 0.1
    """Its energy over that of any impulses and dropouts, whose remains look like dirt."""
    recurring: float = 0.17
    """The share of the marks that may lie where many frames have one, as blinking lights do."""
    scratch_frames: float = 0.69
    scratch_recurring: float = 0.93
    """A line that never leaves its place may be a wire."""
    flicker: float = 0.01
    """The share of the light."""
    flicker_calmed: float = 0.2
    """The share of the light's jumps that `deflicker` must take away."""
    weave: float = 0.2
    """Pixels of standard definition."""
    weave_reversal: float = 0.3
    """The share of each bend in the picture's path that the next one undoes."""
    weave_calmed: float = 0.1
    """The share of the change from frame to frame that `steady` must take away."""
    jitter: float = 0.22
    """Pixels of standard definition."""
    jitter_frames: float = 0.7


INSPECTION = InspectionTuning()
