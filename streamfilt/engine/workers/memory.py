"""Whether so many workers fit in this machine's memory."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.frame import FrameFormat
from streamfilt.media.ports import Warn

# Fitted to the peaks of runs into H.264 at 1080p and 4K, which they meet within a quarter.
_PROCESS_BYTES = 170e6
_CODEC_FRAMES, _TEMPORAL_FRAMES, _LOOK_AHEAD_FRAMES = 100, 30, 60
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def needed_bytes(chain: FrameChain, picture: FrameFormat) -> float:
    temporal = sum(call.entry.memory != 0 for call in chain.calls)
    frames = _CODEC_FRAMES + _TEMPORAL_FRAMES * temporal + _LOOK_AHEAD_FRAMES * chain.looking_ahead
    return _PROCESS_BYTES + frames * sum(map(math.prod, picture.shapes)) * picture.dtype.itemsize


def free_bytes() -> float:
    import psutil

    free = float(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):  # there may be no such file, or it says "max"
        free = min(free, int(_CONTAINER_LIMIT.read_text()))
    return free


def warn_if_short(
    chain: FrameChain, pictures: Sequence[FrameFormat], workers: int, warn: Warn
) -> None:
    """`pictures` are those of the tasks, of which the largest may run at the same time."""
    needs = sorted((needed_bytes(chain, picture) for picture in pictures), reverse=True)[:workers]
    if sum(needs) <= (free := free_bytes()):
        return
    fitting = sum(sum(needs[:count]) <= free for count in range(1, len(needs) + 1))
    who = f"{len(needs)} workers need" if needs[1:] else "this needs"
    remedy = f"use --workers {fitting}" if fitting else "close other programs"
    amount = f"about {sum(needs) / 1e9:.1f} GB of memory"
    warn(f"{who} {amount}, and {free / 1e9:.1f} GB is free: {remedy}")
