"""Short grey videos with known damage, and what a chain makes of them."""

from functools import cache
from pathlib import Path

import av
import cv2
import numpy as np

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.frame import Frame, FrameFormat
from streamfilt.measure.noise import Noise
from tests.auto.scenes import grainy, landscape

SHAPE = (216, 288)
MODELS = {
    "dropouts": "dropouts,sparklies",
    "dirt": "blotches",
    "scratches": "scratches",
    "deflicker": "flicker",
    "steady": "weave",
    "dejitter": "jitter",
}
EFFORTS = ["normal", "best"]


@cache
def _scenery(seed):
    return landscape(seed, shape=(400, 600))


def pan(count=12, speed=2, seed=0):
    corners = ((k * speed // 3, k * speed) for k in range(count))
    return np.array([_scenery(seed)[y : y + SHAPE[0], x : x + SHAPE[1]] for y, x in corners])


@cache
def sample():
    """Real footage that no filter was trained on."""
    with av.open(Path(__file__).parents[2] / "samples/reference.mp4") as container:
        frames = [own.to_ndarray(format="gray") for own in container.decode(video=0)]
    return np.array(frames[:30])[:, 72:288, 176:464]


def filmed(pictures):
    return np.array(grainy(pictures, 2))


def as_frames(pictures):
    form = FrameFormat(*pictures[0].shape[::-1], "grey")
    return [Frame((own,), form, index=k) for k, own in enumerate(pictures)]


def damaged(pictures, model, seed=1):
    noise = Noise(model, seed)
    return np.array([noise.process(frame).planes[0] for frame in as_frames(pictures)])


def results(chain, frames):
    chain = FrameChain(chain, 1) if isinstance(chain, str) else chain
    return [*(own for frame in frames for own in chain.push(frame)), *chain.flush()]


def through(chain, pictures):
    return np.array([frame.planes[0] for frame in results(chain, as_frames(pictures))])


def energy(pictures, truth):
    return np.mean(np.square(pictures.astype(float) - truth))


def drawn(pictures, draw, ink=235):
    """`draw(mask, number)` marks a thing in each frame."""
    masks = np.zeros(pictures.shape, np.uint8)
    for number, mask in enumerate(masks):
        draw(mask, number)
    cover = np.array([cv2.GaussianBlur(mask, (0, 0), 0.6) for mask in masks]) / 255
    return pictures + cover * (ink - pictures)


def snow(mask, number, count=120, fall=(1, 5), width=2, shutter=0):
    random = np.random.default_rng(5)
    steps = random.uniform(0.6, 1.6, (count, 1)) * fall
    places = (random.uniform(0, 1000, (count, 2)) + number * steps) % SHAPE[::-1]
    for place, step in zip(places, steps, strict=True):
        cv2.line(mask, place.astype(int), (place + shutter * step).astype(int), 255, width)


def rain(mask, number):
    snow(mask, number, 60, (3, 22), 1, 0.6)


def ball(mask, number):
    cv2.circle(mask, (15 + 22 * number, 60 + number**2), 4, 255, -1)


def wires(mask, number):
    for k in range(3):
        cv2.line(mask, (0, 50 + 30 * k - number), (288, 54 + 31 * k - number), 255)


def poles(mask, number):
    """A wire and a door frame, which move with `pan`."""
    mask[:, 120 - 2 * number], mask[:, 200 - 2 * number : 203 - 2 * number] = 255, 255


def ticker(mask, number):
    cv2.putText(mask, "Rain - later, then fine - wind", (20 - 4 * number, 200), 0, 0.6, 255)


def subtitle(mask, number):
    cv2.putText(mask, "Tell me - is it here?" * (number > 5), (30, 190), 0, 0.6, 255, 2)
