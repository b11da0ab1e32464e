"""Draw the README's before and after picture: python samples/make_picture.py"""

import tempfile
from itertools import islice
from pathlib import Path

import av
import numpy as np
from PIL import Image

import streamfilt

SAMPLES = Path(__file__).parent
FRAME, CROP, ZOOM = 30, np.s_[60:210, 230:450], 2


def crop(path: Path) -> np.ndarray:
    with av.open(str(path)) as container:
        frame = next(islice(container.decode(video=0), FRAME, None))
        return frame.to_ndarray(format="rgb24")[CROP].repeat(ZOOM, 0).repeat(ZOOM, 1)


with tempfile.TemporaryDirectory() as folder:
    streamfilt.run(SAMPLES / "noisy.mp4", Path(folder, "clean.mkv"), lossless=True)
    before, after = crop(SAMPLES / "noisy.mp4"), crop(Path(folder, "clean.mkv"))
gap = np.full_like(before[:, :6], 255)
Image.fromarray(np.hstack([before, gap, after])).save(
    SAMPLES.parent / "docs" / "images" / "before-after.png", optimize=True
)
