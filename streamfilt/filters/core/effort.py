"""How much time `auto` may spend."""

from typing import Literal

Effort = Literal["fast", "normal", "best"]
"""`best` runs `normal` forwards, so among the kernels and weights it names the backward pass."""
