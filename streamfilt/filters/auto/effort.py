"""How much time `auto` may spend."""

from typing import Literal

Effort = Literal["fast", "normal"]
