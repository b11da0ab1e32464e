"""Short files with known faults, and commands run on them."""

from contextlib import redirect_stderr, redirect_stdout
from io import StringIO

import av
import cv2
import numpy as np

import streamfilt
from streamfilt.cli.main import invoke
from tests.repairs.footage import SHAPE


def saved(path, pictures, rate=30, codec="ffv1"):
    """Grey pictures as the luma of 4:2:0, in a file that says nothing of its fields."""
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, rate, {"qmin": "2", "qmax": "2", "g": "12"})
        stream.height, stream.width = pictures[0].shape
        stream.pix_fmt = "yuv420p"
        for luma in pictures:
            colour = np.full((len(luma) // 2, luma.shape[1]), 128)
            samples = np.rint(np.vstack([luma, colour])).clip(0, 255).astype(np.uint8)
            file.mux(stream.encode(av.VideoFrame.from_ndarray(samples, "yuv420p")))
        file.mux(stream.encode(None))
    return path


def findings(path, **options):
    return {own.kind: own for own in streamfilt.inspect(path, **options).findings}


def faults(path, **options):
    """Every test clip has grain."""
    return set(findings(path, **options)) - {"grain"}


def command(*arguments, status=0):
    """What it printed, and what it said."""
    printed, said = StringIO(), StringIO()
    with redirect_stdout(printed), redirect_stderr(said):
        assert invoke(list(map(str, arguments))) == status, said.getvalue()
    return printed.getvalue(), said.getvalue()


def lamps(mask, number):
    """Lights that blink out of step, each in its own place."""
    random = np.random.default_rng(2)
    for place in random.uniform(0, SHAPE[::-1], (80, 2)).astype(int):
        if (number + random.integers(9)) % random.integers(3, 7) == 0:
            cv2.circle(mask, place, 2, 255, -1)
