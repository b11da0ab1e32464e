"""One rising timeline at true speed, from timestamps that repeat, jump, drift or lie."""

import math
from collections import deque
from statistics import median

# All are in seconds, except _SLEW.
_MIN_STEP = 0.002  # frames this far apart stay distinct in Matroska's milliseconds
_JUMP = 1.0  # a timestamp that gains this much on the wall clock in one step has jumped
_JITTER = 0.25  # arrivals may vary by this much without any correction
_SLEW = 0.02  # drift is corrected by this share of the time that passes
_OPENING_BURST = 1.0  # for this long after connecting, a server may send old frames at once
_MOST_CLOCK_ERROR, _DISTRUST_AFTER = 1.0, 1.5
# Sound that is further than this behind the picture, or ahead of it, has jumped.
_SOUND_LAG, _SOUND_LEAD, _FIRST_SOUND_LEAD = 0.8, 0.6, 2.0
_SKEW_WINDOW, _IN_STEP, _RESYNC = 1.0, 0.04, 0.15


class _Leads:
    """How far each track's times lie ahead of its arrivals, for the least delayed packets.

    The difference is the skew. It comes from the camera's encoders, and stays the same while
    sound and picture are in step, whatever their clocks do.
    """

    def __init__(self) -> None:
        self._began: float | None = None
        self.picture = self.sound = -math.inf
        self.pictures: deque[float] = deque(maxlen=3)
        self._skews: deque[float] = deque(maxlen=3)
        self.usual_skew: float | None = None

    def correction(self, wall: float) -> float:
        """What to add to the sound's times. It is judged once in each window."""
        if wall - (began := wall if self._began is None else self._began) < _SKEW_WINDOW:
            self._began = began
            return 0
        picture, sound = self.picture, self.sound
        self._began, self.picture, self.sound = wall, -math.inf, -math.inf
        self.pictures.append(picture)
        self._skews.extend([sound - picture] * math.isfinite(sound))
        if len(self._skews) < 3:
            return 0
        skew = median(self._skews)
        # A step towards no skew is the camera's own correction, as at its first sender report.
        if self.usual_skew is None or abs(skew) < abs(self.usual_skew) - _RESYNC:
            self.usual_skew = skew
        if abs(skew - self.usual_skew) < _IN_STEP:
            return 0
        self._skews.clear()
        return self.usual_skew - skew


class Timeline:
    """Places frames in seconds since the first one.

    A camera's own stamps are smoother than arrival times, so they are followed for as long as
    they agree with the wall clock. Slow drift is steered out. A clock that stays more than a
    second off, and is not just a backlog that clears, is ignored until the next connection.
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
        self._connected_at = self._agreed_at = self._sound_offset = 0.0
        self._trusted, self._leads, self._least_error = True, _Leads(), math.inf
        self.catching_up = False
        """Whether the last frame was part of the burst of old ones with which some servers open."""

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
        self._leads.picture = max(self._leads.picture, self._last - wall)
        self._sound_offset += self._leads.correction(wall)
        return self._last

    def place_sound(self, stamp: float | None, arrival: float) -> float | None:
        """The time of sound from the same connection, or None before its first picture."""
        if self._offset is None or self.origin is None:
            return None
        now = arrival - self.origin
        if stamp is None or not self._trusted:
            return now
        time, leads = stamp + self._offset + self._sound_offset, self._leads
        skew, picture = leads.usual_skew or 0, self._last + now - self._last_wall
        most_lead = _FIRST_SOUND_LEAD if leads.usual_skew is None else _SOUND_LEAD
        if not self._last - _SOUND_LAG < time - skew < max(now + self._lead, picture) + most_lead:
            self._sound_offset += picture + skew - time  # one of the two clocks has jumped
            time = picture + skew
        leads.sound = max(leads.sound, time - now)
        return time

    def at(self, arrival: float) -> float:
        """The time of a frame that arrives at `arrival` without having been delayed."""
        assert self.origin is not None
        return arrival - self.origin + self._lead

    @property
    def _lead(self) -> float:
        return min(max(median(self._leads.pictures or [0.0]), -_JITTER), _JITTER)

    def _follow(self, stamp: float, wall: float) -> float:
        """What to add to the camera's stamps from now on."""
        elapsed = wall - self._last_wall
        step = stamp - (self._last_stamp or 0.0)
        if self._offset is None:
            self._connected_at = wall
        if self._offset is None or not -_JITTER < step < elapsed + _JUMP:
            self._offset, self._agreed_at = wall - stamp, wall
        error = wall - (stamp + self._offset)
        self.catching_up = error < -_JITTER / 2 and wall - self._connected_at < _OPENING_BURST
        if self.catching_up:
            self._offset += error + _JITTER / 2
        elif abs(error) > _JITTER:
            self._offset += _SLEW * min(elapsed, _JITTER) * (1 if error > 0 else -1)
        is_clearing = 0 < error < self._least_error - _JITTER / 2
        if abs(error) < _MOST_CLOCK_ERROR or elapsed > _MOST_CLOCK_ERROR or is_clearing:
            self._agreed_at, self._least_error = wall, error
        elif wall - self._agreed_at > _DISTRUST_AFTER:
            self._trusted = False
        return self._offset
