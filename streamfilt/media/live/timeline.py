"""One rising timeline at true speed, from timestamps that repeat, jump, drift or lie."""

# All in seconds, except _SLEW, which is a share of the time that passes.
_MIN_STEP = 0.002  # stays distinct in Matroska's milliseconds
_JUMP = 1.0
_JITTER = 0.25
_SLEW = 0.02
_OPENING = 1.0
_LOST = 1.0
_PATIENCE = 1.5
_SOUND_LAG, _SOUND_LEAD = 0.8, 2.0


class Timeline:
    """Places frames in seconds since the first one.

    A camera's own stamps are smoother than arrival times, so they are followed for as long as
    they agree with the wall clock. Slow drift is steered out. A clock that stays more than a
    second off, longer than a network's backlog takes to clear, is ignored until the next
    connection.
    """

    def __init__(self) -> None:
        self.origin: float | None = None
        """The wall clock at the first frame."""
        self._last = -_MIN_STEP
        self._last_wall = 0.0
        self.restart()

    def restart(self) -> None:
        """The next stamps come from a new connection."""
        self._offset: float | None = None
        self._last_stamp: float | None = None
        self._connected = self._agreed = self._sound_offset = 0.0
        self._trusted = True
        self.catching_up = False
        """The last frame was one of the old ones with which some servers open, all at once."""

    def place(self, stamp: float | None, arrival: float) -> float:
        """The time of a frame that the camera stamped `stamp`, and that arrived at `arrival`."""
        if self.origin is None:
            self.origin = arrival
        wall = arrival - self.origin
        time, self.catching_up = wall, False
        if stamp is not None and self._trusted:
            time = stamp + self._follow(stamp, wall)
            if stamp == self._last_stamp:
                time = self._last + (wall - self._last_wall) / 2  # leaves room for the next
            self._last_stamp = stamp
        self._last, self._last_wall = max(time, self._last + _MIN_STEP), wall
        return self._last

    def place_sound(self, stamp: float | None, arrival: float) -> float | None:
        """The time of sound from the same connection, or None before its first picture."""
        if self._offset is None or self.origin is None:
            return None
        now = arrival - self.origin
        if stamp is None or not self._trusted:
            return now
        time = stamp + self._offset + self._sound_offset
        if not self._last - _SOUND_LAG < time < max(now, self._last) + _SOUND_LEAD:
            self._sound_offset += now - time  # the two tracks do not share a clock
            return now
        return time

    def _follow(self, stamp: float, wall: float) -> float:
        """What to add to the camera's stamps from now on."""
        elapsed = wall - self._last_wall
        step = stamp - (self._last_stamp or 0.0)
        if self._offset is None:
            self._connected = wall
        if self._offset is None or not -_JITTER < step < elapsed + _JUMP:
            self._offset, self._agreed = wall - stamp, wall
        error = wall - (stamp + self._offset)
        self.catching_up = error < -_JITTER / 2 and wall - self._connected < _OPENING
        if self.catching_up:
            self._offset += error + _JITTER / 2
        elif abs(error) > _JITTER:
            self._offset += _SLEW * min(elapsed, _JITTER) * (1 if error > 0 else -1)
        if abs(error) < _LOST or elapsed > _LOST:
            self._agreed = wall
        elif wall - self._agreed > _PATIENCE:
            self._trusted = False
        return self._offset
