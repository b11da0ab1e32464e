"""`write` keeps this machine's results, and `check` holds another machine to them."""

import platform
import subprocess
import sys
from pathlib import Path

import av
import numpy as np

import streamfilt

CHAINS = ("svmf", "fnp", "pind", "dind", "fwrom", "auto", "auto:effort=fast", "auto:effort=best")
KEPT, FRAMES = Path("expected.npz"), 6


def damaged_frames():
    random = np.random.default_rng(0)
    with av.open("noisy.mp4") as container:
        decoded = container.decode(video=0)
        frames = np.stack([next(decoded).to_ndarray(format="rgb24") for _ in range(FRAMES)])
    frames = frames[:, 100:190, 200:350].copy()
    struck = random.random(frames.shape) < 0.02
    frames[struck] = random.choice([0, 255], struck.sum())
    return frames


def large_frames(frames):
    """The same as 4:2:0, and large enough for auto's light chroma."""
    tiled = np.tile(frames[:3], (1, 4, 4, 1))
    return np.stack([av.VideoFrame.from_ndarray(f).to_ndarray(format="yuv420p") for f in tiled])


def results(frames, large):
    for chain in CHAINS:
        yield chain, frames, np.stack(list(streamfilt.Chain(chain, threads=2).stream(frames)))
    pictures = (av.VideoFrame.from_ndarray(frame, "yuv420p") for frame in large)
    cleaned = streamfilt.Chain("auto", threads=2).stream(pictures)
    yield "light chroma", large, np.stack([picture.to_ndarray() for picture in cleaned])


def check():
    expected = np.load(KEPT)
    for chain, given, result in results(expected["input"], expected["large"]):
        assert (result != given).any(), f"{chain} changes nothing"
        assert (result == expected[chain]).all(), f"{chain} gives other pixels"
    arguments = ["run", "noisy.mp4", "clean.mp4", "-y", "--frames", str(FRAMES)]
    subprocess.run([sys.executable, "-m", "streamfilt", *arguments], check=True)
    with av.open("clean.mp4") as clean:
        assert sum(1 for _ in clean.decode(video=0)) == FRAMES and clean.streams.audio
    print(f"ok: {sys.platform} {platform.machine()}, av {av.__version__}")


if sys.argv[1] == "write":
    large = large_frames(frames := damaged_frames())
    kept = {chain: result for chain, _, result in results(frames, large)}
    np.savez(KEPT, input=frames, large=large, **kept)
else:
    check()
