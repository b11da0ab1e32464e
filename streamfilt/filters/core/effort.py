"""How much time `auto` may spend."""

from typing import Literal

Effort = Literal["fast", "normal", "best"]
"""`best` runs `normal` forwards, so among the kernels and weights it means the backward pass."""
PlaneEffort = Effort | Literal["light"]
"""`light` is for the colour of 4:2:0 at `normal`. It has the large blocks and the single shift of
`fast`, and keeps the coarsest scale, where blotches of colour are."""


def is_lean(effort: PlaneEffort) -> bool:
    """Whether the variance is left untracked, and the wavelets are taken at one shift."""
    return effort in ("fast", "light")


def of_luma(effort: PlaneEffort) -> Effort:
    """The effort of the luma that goes with chroma of this effort."""
    return "normal" if effort == "light" else effort
