"""Damage as tapes, radio links and films have it. Each rule takes R, G and B or grey, from 0 to 1.

Marks differ widely among themselves, and the sizes that are asked for are their medians.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from streamfilt.frame import Plane
from streamfilt.measure.colour import Channels

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
State = dict[Any, Any]


def _around(random: Generator, median: float, ratio: float, count: int | None = None) -> Any:
    """A random value from `median / ratio` to `median * ratio`."""
    return median * ratio ** random.uniform(-1, 1, count)


def _greys(random: Generator, count: int, white: float) -> Plane:
    """Grey levels that mostly lie near black, or near white with the probability `white`."""
    ends = np.abs((random.random(count) < white) - 0.3 * random.random(count) ** 2)
    return np.where(random.random(count) < 0.15, random.random(count), ends)


class _Lines:
    """Marks along the lines of a signal, which a capture shows `rows` rows high."""

    def __init__(self, rgb: Channels, rows: float, random: Generator) -> None:
        self._rgb, self._rows = rgb, rows
        self._first = random.integers(2) * (rows == 2)  # either field
        self.count, self.width = int(rgb.shape[1] / rows) + 1, rgb.shape[2]
        self._layers = np.zeros((1 + len(rgb), self.count, self.width), np.float32)
        """The marks' opacity, and then each channel of their colour premultiplied by it."""

    def draw(self, lines: Plane, starts: Plane, lengths: Plane, inks: Plane, fades: Plane) -> None:
        """Each mark fades out over the share `fades` of its length. Above 1 it starts faint."""
        lengths = np.maximum(lengths, 1).astype(int)
        mark = np.repeat(np.arange(len(lines)), lengths)
        along = np.arange(len(mark)) - (lengths.cumsum() - lengths)[mark]
        cover = np.minimum((1 - along / lengths[mark]) / np.maximum(fades[mark], 1e-3), 1) ** 1.5
        y, x = lines[mark], starts[mark] + along
        is_inside = (x >= 0) & (x < self.width) & (y >= 0) & (y < self.count)
        inks = np.broadcast_to(inks, (3, len(lines)))[: len(self._rgb)]
        values = np.vstack([cover, inks[:, mark] * cover])
        self._layers[:, y[is_inside], x[is_inside]] = values[:, is_inside]

    def mix(self, lines: Plane, cover: Plane, ink: float, noise: Plane) -> None:
        """Cover whole lines with the grey `ink`, with an opacity for each sample, and add noise."""
        layers = self._layers[:, lines] * (1 - cover) + cover
        layers[1:] += cover * (ink - 1) + noise[: len(self._rgb)]
        self._layers[:, lines] = layers

    def laid_over(self, keeps_colour: bool) -> Channels:
        rgb, layers = self._rgb, self._layers
        if self._rows % 1 or self._rows > 2:  # a scaler blurs, where doubled lines stay sharp
            place = ((np.arange(rgb.shape[1]) + 0.5) / self._rows - 0.5).clip(0, self.count - 1)
            upper, share = place.astype(int), (1.5 * (place % 1) - 0.25).clip(0, 1)[:, None]
            lower = np.minimum(upper + 1, self.count - 1)
            above, below = layers[:, upper], layers[:, lower]
            layers = above + share.astype(np.float32) * (below - above)
            for _ in range(round(self._rows**2 / 4)):
                layers[..., 1:-1] = (layers[..., :-2] + 2 * layers[..., 1:-1] + layers[..., 2:]) / 4
        else:
            layers = layers.repeat(int(self._rows), 1)[:, self._first :][:, : rgb.shape[1]]
        hidden = np.tensordot(_LUMA, rgb, 1) if keeps_colour and len(rgb) == 3 else rgb
        return np.asarray(rgb + layers[1:] - layers[0] * hidden, np.float32)


def dropouts(
    rgb: Channels, random: Generator, count: float, length: float, rows: float
) -> Channels:
    """Comets with a tail to the right, bars, and lines that break up into dashes."""
    signal = _Lines(rgb, rows, random)
    for _ in range(random.poisson(count)):
        span, line = _around(random, length, 5), random.integers(signal.count)
        start, height = random.integers(-int(span), signal.width), random.choice([1, 1, 1, 2, 2, 3])
        pieces = 1 if random.random() < 0.8 else int(span / _around(random, 5 * rows, 2)) + 1
        starts = np.tile(np.linspace(0, span, pieces, endpoint=False), height)
        ragged = random.normal(0, span / pieces / 6, len(starts)) * (random.random() < 0.4)
        signal.draw(
            line + np.arange(height).repeat(pieces),
            (start + starts + ragged).astype(int),
            span / pieces - ragged,
            np.tile(_greys(random, pieces, 0.65), height),
            np.full(len(starts), random.choice([0, random.random(), random.uniform(0.5, 1.3)])),
        )
    return signal.laid_over(keeps_colour=random.random() < 0.4)


def tracking(
    rgb: Channels,
    random: Generator,
    density: float,
    height: float,
    length: float,
    rows: float,
    state: State,
) -> Channels:
    """A head that is off its track: a band, crowded with comets, that stands or wanders."""
    signal = _Lines(rgb, rows, random)
    speed = state.setdefault("speed", random.choice([0, 0.005, 0.1]) * random.normal())
    start = state.get("place", random.choice([0, 0.99, random.random(), random.random()]))
    state["place"] = (start + speed) % 1
    share = state.setdefault("share", _around(random, 0.4, 3)) * _around(random, 1, 2)
    apart = (np.arange(signal.count) - state["place"] * signal.count) / (height / rows / 2)
    shares = density * share * (np.exp(-(apart**2)) + 0.05 * np.exp(-np.abs(apart) / 2))
    shares *= random.lognormal(0, 0.8, signal.count)  # some lines are lost whole
    lines = np.repeat(np.arange(signal.count), random.poisson(shares * signal.width / length))
    count, white = len(lines), state.setdefault("white", float(random.choice([1, 1, 0.7])))
    starts, fades = random.integers(-int(length), signal.width, count), random.random(count) * 1.3
    signal.draw(
        lines, starts, _around(random, length, 4, count), _greys(random, count, white), fades
    )
    return signal.laid_over(keeps_colour=state.setdefault("keeps colour", random.random() < 0.5))


def _specks(signal: _Lines, random: Generator, shares: Plane, length: float, colour: float) -> None:
    """`shares` are about how much of each line is struck."""
    lines = np.repeat(np.arange(signal.count), random.poisson(shares * signal.width / length))
    count = len(lines)
    greys = _greys(random, count, float(random.choice([0.5, 0.5, random.random()])))
    if colour and random.random() < 0.6:
        greys = random.normal(random.uniform(0.3, 0.7), random.uniform(0.15, 0.35), count)
    if random.random() < 0.15:  # an FM click goes towards the middle of the channel
        greys = random.normal(random.uniform(0.3, 0.6), 0.04, count)
    tints = random.normal(0, 0.3 * colour, (3, count))
    inks = (greys + tints - _LUMA @ tints).clip(0, 1)
    starts, fades = random.integers(-2, signal.width, count), random.random(count) ** 2
    if random.random() < 0.25:  # a narrow receiver lets short clicks through only in part
        fades = random.uniform(0.8, random.uniform(1.2, 3), count)
    signal.draw(lines, starts, _around(random, length, 2.5, count), inks, fades)


def sparklies(
    rgb: Channels, random: Generator, p: float, length: float, rows: float, colour: float
) -> Channels:
    signal = _Lines(rgb, rows, random)
    _specks(signal, random, np.full(signal.count, p), length, colour)
    return signal.laid_over(keeps_colour=not colour and random.random() < 0.4)


def _static(signal: _Lines, random: Generator, shares: Plane, length: float, colour: float) -> None:
    """An FM receiver below its threshold: noise first, and then the picture gives way to grey."""
    shares = shares * random.lognormal(0, random.uniform(0, 0.6), signal.count)
    lines = np.flatnonzero(shares > 0.02)
    shares, frequencies = shares[lines, None], np.fft.rfftfreq(signal.width + 1)

    def waves(count: int, length: float) -> Plane:
        response = np.exp(-np.square(frequencies * length))
        response *= 1 + random.choice([0, 4]) * frequencies * length  # receivers sharpen
        white = np.fft.rfft(random.standard_normal((count, len(lines), signal.width + 1)))
        response /= np.sqrt(np.mean(response**2))
        return np.fft.irfft(white * response, signal.width + 1)[..., 1:]

    grain, clicks = waves(2, length)
    cover = ((clicks + np.log(shares)) * _around(random, 2, 4)).clip(0, 1)
    cover *= np.clip(random.uniform(-0.3, 1.8), 0, 1)
    tints = waves(3, length * random.uniform(1, 4)) * colour * _around(random, 0.07, 2.2)
    tints -= np.tensordot(_LUMA, tints, 1)
    noise = grain * _around(random, 0.06, 3.5) + tints
    noise *= np.maximum(np.minimum(shares, 1.5) ** 0.6, cover)
    signal.mix(lines, cover, random.uniform(0.15, 0.7), noise)


def bursts(
    rgb: Channels,
    random: Generator,
    count: float,
    height: float,
    length: float,
    rows: float,
    colour: float,
    state: State,
) -> Channels:
    """Bands of sparklies or static, in which at times no pixel is undamaged. Some linger."""
    signal = _Lines(rgb, rows, random)
    specks, static = np.full(signal.count, 0.002 * (count > 0)), np.zeros(signal.count)
    lingering = state.setdefault("lingering", float(random.choice([0, 0, 0.3, 0.8])))
    places = [place for place in state.get("places", ()) if random.random() < lingering]
    new = random.poisson(count * (1 - lingering * ("places" in state)))
    state["places"] = [*places, *random.random(new)]
    for place in state["places"]:
        half = _around(random, height / rows / 2, 3)
        apart = np.abs(np.arange(signal.count) - place * signal.count) / half
        shares = static if random.random() < 0.55 else specks
        shares += _around(random, 0.45, 7) * np.exp(-(apart ** random.choice([2, 4, 16])))
    _static(signal, random, np.minimum(static, 4), length * _around(random, 1.15, 1.6), colour)
    _specks(signal, random, np.minimum(specks, 4), length, colour)
    return signal.laid_over(keeps_colour=False)


def blotches(rgb: Channels, random: Generator, count: float, size: float) -> Channels:
    """Blobs, flakes with corners, clusters of spots, hairs and nicks, each for one frame."""
    for _ in range(random.poisson(count)):
        radius, kind = _around(random, size / 2, 3.5), random.random()
        reach = int(max(radius * 2, size * 4 * (kind > 0.78))) + 4
        centre = random.integers(rgb.shape[1:])
        low, high = np.maximum(centre - reach, 0), np.minimum(centre + reach, rgb.shape[1:])
        y, x = np.ogrid[low[0] : high[0], low[1] : high[1]]
        points = x - centre[1] + 1j * (y - centre[0]) + complex(*random.random(2))
        shape = _blob if kind < 0.4 else _flake if kind < 0.7 else _spots if kind < 0.78 else _hair
        depth = shape(points, random, radius if kind < 0.78 else size)
        softness = max(_around(random, 1.3, 1.6), radius * random.random() * (kind < 0.12))
        cover = (0.5 + depth / softness).clip(0, 1) * min(random.uniform(0.35, 1.4), 1)
        ink = abs((random.random() < 0.45) - 0.2 * random.random())
        tint = random.normal(0, 0.1, (len(rgb), 1, 1)) * (random.random() < 0.12)
        window = rgb[:, low[0] : high[0], low[1] : high[1]]
        window += cover * ((ink + tint).clip(0, 1) - window)
    return rgb


# Each shape gives how deep inside it each point lies, in pixels.
def _blob(points: Plane, random: Generator, radius: float) -> Plane:
    turn = np.exp(1j * random.choice([0, random.uniform(0, np.pi)]))
    turned, stretch = points * turn, 2 ** random.random()
    turned = turned.real * stretch + 1j * turned.imag / stretch
    rough = random.uniform(0, 0.35)
    waves = (
        random.normal(0, rough / k**0.7) * np.sin(k * np.angle(turned) + k**3 * rough)
        for k in range(2, 9)
    )
    return np.asarray(radius * (1 + sum(waves)) - np.abs(turned))


def _flake(points: Plane, random: Generator, radius: float) -> Plane:
    sides = random.integers(4, 8)
    places = np.arange(sides) + random.random(sides) / 2
    normals = np.exp(2j * np.pi * places / sides + 7j * random.random())
    walls = [radius * random.uniform(0.3, 1.1) - (points * normal).real for normal in normals]
    return np.asarray(np.min([*walls, 1.9 * radius - np.abs(points)], 0))


def _spots(points: Plane, random: Generator, radius: float) -> Plane:
    centres = random.uniform(-1.2 * radius, 1.2 * radius, (random.integers(2, 8), 2)) @ [1, 1j]
    depths = [_around(random, radius / 4, 2) - abs(points - centre) for centre in centres]
    return np.asarray(np.max(depths, 0))


def _hair(points: Plane, random: Generator, size: float) -> Plane:
    steps, curl = 40, random.choice([0, 0.03, 0.1])
    start = random.uniform(0, 7) if curl else random.normal(np.pi / 2, 0.15)
    path = np.exp(1j * (start + random.normal(0, curl, steps).cumsum().cumsum() / 2)).cumsum()
    path = (path - path.mean()) * _around(random, 3.5 * size, 2) / steps
    distance = np.full(points.shape, np.inf)
    for first, second in zip(path[:-2:2], path[2::2], strict=True):
        share = ((points - first) / (second - first)).real.clip(0, 1)
        distance = np.minimum(distance, np.abs(points - first - share * (second - first)))
    return np.asarray(_around(random, size / 14, 1.6) - distance)


def scratches(
    rgb: Channels, random: Generator, count: float, width: float, state: State
) -> Channels:
    """Near-vertical lines that last for some frames. They stand, sway or jitter."""
    lasting = 16
    lines = state.setdefault("lines", [])
    for _ in range(random.poisson(count / lasting if state.get("has_begun") else count)):
        lines.append(_Scratch(random, rgb.shape[2], width, random.geometric(1 / lasting)))
    for line in lines:
        line.draw(rgb, random)
    state["lines"], state["has_begun"] = [line for line in lines if line.frames], True
    return rgb


class _Scratch:
    def __init__(self, random: Generator, columns: int, width: float, frames: int) -> None:
        self.frames, self._place, self._speed = frames, random.uniform(0, columns), 0.0
        self._deviation = _around(random, width / 2.35, 1.8)
        self._depth = _around(random, 0.16, 2.2) * random.choice([-1, 1])
        self._slant, self._bow = random.normal(0, (0.005, 0.003)) * random.choice([0, 1, 1, 2])
        self._jitter = width * random.choice([0.02, 0.2, 0.5])
        self._inertia = random.choice([0, 0.7])
        self._unevenness, self._is_opaque = random.uniform(0, 0.5), random.random() < 0.4
        self._is_partial, self._fringe = random.random() < 0.2, random.choice([0, 0, 0.3])

    def draw(self, rgb: Channels, random: Generator) -> None:
        self._speed = self._inertia * self._speed + random.normal(0, self._jitter)
        self.frames, self._place = self.frames - 1, self._place + self._speed
        rows, columns = rgb.shape[1:]
        y = np.linspace(-0.5, 0.5, rows)[:, None]
        centres = self._place + rows * (self._slant * y + self._bow * y**2)
        reach = 5 * self._deviation + 1
        x = np.arange(max(int(centres.min() - reach), 0), min(int(centres.max() + reach), columns))
        knots = random.normal(1, self._unevenness, random.integers(3, 14)).clip(0)
        along = np.interp(y, np.linspace(-0.5, 0.5, len(knots)), knots)
        if self._is_partial:
            along *= y * random.choice([-1, 1]) < random.uniform(0, 0.4)
        apart = np.square((x - centres) / self._deviation)
        change = self._depth * along * np.exp(-apart / 2) * (1 - self._fringe * apart)
        hidden = np.abs((self._depth > 0) - rgb[..., x]) * 2 if self._is_opaque else 1
        rgb[..., x] += change * hidden


def flicker(
    rgb: Channels, random: Generator, sigma: float, uneven: float, period: float, state: State
) -> Channels:
    """The exposure of each frame: at random as in a film, or beating as a lamp's does."""
    y, x = np.linspace(-1, 1, rgb.shape[1])[:, None], np.linspace(-1, 1, rgb.shape[2])
    shapes = (x, y, x * y, x * x - 1 / 3, y * y - 1 / 3)
    if period:
        state["phase"] = state.get("phase", random.uniform(0, 7)) + 2 * np.pi / period
        weights = state.setdefault("lamp", random.normal(0, uneven, len(shapes)))
        field = 2**0.5 * np.sin(state["phase"]) * (1 + sum(map(np.multiply, weights, shapes)))
    else:
        field = random.normal() + sum(random.normal(0, uneven) * shape for shape in shapes)
    return np.asarray(rgb * np.exp(sigma * field), np.float32)


def bands(
    rgb: Channels, random: Generator, depth: float, count: float, speed: float, state: State
) -> Channels:
    """A lamp on the mains under a rolling shutter. Its wave is not quite a sine."""
    state["phase"] = state.get("phase", random.random()) + speed
    phase = 2 * np.pi * (np.linspace(0, count, rgb.shape[1])[:, None] + state["phase"])
    overtone = state.setdefault("overtone", random.uniform(-0.3, 0.3))
    wave = np.sin(phase) + overtone * np.cos(2 * phase)
    return np.asarray(rgb * (1 + depth * wave), np.float32)


def _shifted_rows(rgb: Channels, shifts: Plane) -> Channels:
    """Move each row left by its shift, with Lanczos interpolation."""
    whole, taps = np.floor(shifts).astype(int)[:, None], np.arange(-3, 5)
    apart = shifts[:, None] - whole - taps
    weights = np.sinc(apart) * np.sinc(apart / 4)
    rows, columns = np.ogrid[: rgb.shape[1], : rgb.shape[2]]
    result = np.zeros_like(rgb)
    for tap, weight in zip(taps, (weights / weights.sum(1, keepdims=True)).T, strict=True):
        result += weight[:, None] * rgb[:, rows, (columns + whole + tap).clip(0, columns.size - 1)]
    return result


def weave(rgb: Channels, random: Generator, size: float, jumps: float) -> Channels:
    """Each frame sits a little differently in the gate, and some jump up or down."""
    across, down, turn = random.normal(0, size * np.array([0.6, 1, 0.3 / rgb.shape[2]]))
    down += random.normal(0, 4 * size) * (random.random() < jumps)
    y, x = (np.arange(length) - length / 2 for length in rgb.shape[1:])
    transposed = _shifted_rows(rgb, across - turn * y).swapaxes(1, 2)
    return _shifted_rows(transposed, down + turn * x).swapaxes(1, 2)


def jitter(rgb: Channels, random: Generator, size: float, lean: float, state: State) -> Channels:
    """Each line starts early or late, partly as those before it did. The lean changes slowly."""
    rows = rgb.shape[1]
    reach, share = state.setdefault("kind", (_around(random, 6, 3), random.uniform(0.3, 0.9)))
    memory = np.exp(-np.arange(round(4 * reach)) / reach)
    white = random.normal(size=rows + len(memory) - 1)
    slow = np.convolve(white, memory / np.linalg.norm(memory), "valid")
    state["phase"] = state.get("phase", random.uniform(0, 7)) + 0.05
    shifts = size * (share * slow + (1 - share**2) ** 0.5 * random.normal(size=rows))
    return _shifted_rows(rgb, shifts + lean * np.sin(state["phase"] + np.linspace(0, 2, rows)))
