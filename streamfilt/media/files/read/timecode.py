"""SMPTE timecodes, such as 01:00:02:00, or 01:00:02;00 where frame numbers are dropped."""

import re
from fractions import Fraction

_TIMECODE = re.compile(r"(\d\d):(\d\d):(\d\d)([:;.])(\d{2,3})")


def at_rate(timecode: str, old: Fraction, new: Fraction) -> str:
    """The same moment, with its frames counted at another rate."""
    match = _TIMECODE.fullmatch(timecode)
    if not match or old == new or old < 1:
        return timecode
    mark = match[4] if round(new) % 30 == 0 else ":"  # only such rates drop frame numbers
    return f"{timecode[:8]}{mark}{int(match[5]) * round(new) // round(old):02}"


def advanced(timecode: str, frames: int, rate: Fraction) -> str:
    """The timecode so many frames later. Text that is no timecode stays as it is."""
    match = _TIMECODE.fullmatch(timecode)
    if not match or not frames or rate < 1:
        return timecode
    hours, minutes, seconds, frame = (int(match[k]) for k in (1, 2, 3, 5))
    per_second, minutes = round(rate), hours * 60 + minutes
    # Each minute but every tenth skips its first numbers.
    dropped = per_second // 15 if match[4] != ":" and per_second % 30 == 0 else 0
    count = (minutes * 60 + seconds) * per_second + frame - dropped * (minutes - minutes // 10)
    tens, rest = divmod(count + frames, 600 * per_second - 9 * dropped)
    skips = 9 * tens + max(rest - dropped, 0) // (60 * per_second - dropped)
    seconds, frame = divmod(count + frames + dropped * skips, per_second)
    clock = f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{clock}{match[4]}{frame:0{len(match[5])}}"
