"""What the benchmarks share: noisy real footage in memory, and fair timing."""

import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import av
import numpy as np

from streamfilt.frame import Frame, FrameFormat
from streamfilt.measure.noise import Noise

SAMPLE = Path(__file__).parents[1] / "samples" / "reference.mp4"
GRAIN_AND_IMPULSES = "gaussian:sigma=8,random:p=0.01,saltpepper:p=0.01"


def read_clip(
    path: Path, count: int, size: tuple[int, int] | None = None, colour: str = "yuv"
) -> list[Frame]:
    """The first frames of a clip as limited-range yuv420p or planar RGB."""
    frames = []
    with av.open(str(path)) as container:
        for decoded in islice(container.decode(video=0), count):
            width, height = size or (decoded.width & -2, decoded.height & -2)
            if colour == "rgb":
                packed = decoded.reformat(width, height, "rgb24").to_ndarray()
                planes = tuple(np.ascontiguousarray(packed[..., c]) for c in range(3))
                frames.append(Frame(planes, FrameFormat(width, height, "rgb")))
            else:
                picture = decoded.reformat(width, height, "yuv420p", dst_color_range="MPEG")
                planes = tuple(
                    np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width].copy()
                    for p in picture.planes
                )
                layout = FrameFormat(width, height, "yuv", 8, (1, 1), full_range=False)
                frames.append(Frame(planes, layout))
    return [replace(frame, index=index, pts=index) for index, frame in enumerate(frames)]


def with_noise(frames: Sequence[Frame], model: str = GRAIN_AND_IMPULSES) -> list[Frame]:
    noise = Noise(model, seed=1)
    return [noise.process(frame) for frame in frames]


def raw_bytes(frames: Sequence[Frame]) -> bytes:
    return b"".join(plane.tobytes() for frame in frames for plane in frame.planes)


def raw_input(frame_format: FrameFormat) -> list[str]:
    """ffmpeg's options for reading `raw_bytes` of yuv420p frames."""
    size = f"{frame_format.width}x{frame_format.height}"
    return ["-f", "rawvideo", "-pix_fmt", "yuv420p", "-s", size]


def ffmpeg_ms(graph: str, frames: Sequence[Frame], rounds: int = 3) -> float:
    """A filter's time a frame in the ffmpeg program, less that of a run that filters nothing."""
    with tempfile.TemporaryDirectory() as folder:
        clip = Path(folder, "clip.yuv")
        clip.write_bytes(raw_bytes(frames))

        def seconds(chain: str) -> float:
            command = ["ffmpeg", "-v", "error", "-filter_threads", "1", "-stream_loop", "2"]
            command += [
                *raw_input(frames[0].format),
                "-i",
                str(clip),
                "-vf",
                chain,
                "-f",
                "null",
                "-",
            ]
            start = time.perf_counter()
            subprocess.run(command, check=True)
            return time.perf_counter() - start

        costs = [seconds(graph) - seconds("null") for _ in range(rounds)]
    return 1e3 * statistics.median(costs) / (3 * len(frames))


def median_ms(
    candidates: Mapping[str, Callable[[Frame], object]], frames: Sequence[Frame], rounds: int = 3
) -> dict[str, float]:
    """Median time a frame. Candidates take turns at the whole clip, so drift hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in candidates}
    for _ in range(rounds):
        for name, candidate in candidates.items():
            for frame in frames:
                start = time.perf_counter()
                candidate(frame)
                times[name].append(time.perf_counter() - start)
    return {name: 1e3 * statistics.median(taken) for name, taken in times.items()}


def still_camera(frames: Sequence[Frame]) -> list[Frame]:
    """The first frame at rest, with the clip moving on in a swaying oval of a third of its area.

    That is about what a person fills in a call. The sample has no still camera of its own.
    """
    results = []
    for frame in frames:
        sway, planes = 0.04 * np.sin(2 * np.pi * frame.index / len(frames)), []
        for still, moving in zip(frames[0].planes, frame.planes, strict=True):
            y, x = np.ogrid[0 : 1 : len(still) * 1j, 0 : 1 : still.shape[1] * 1j]
            is_inside = ((x - 0.5 - sway) / 0.25) ** 2 + ((y - 1) / 0.85) ** 2 < 1
            shifted = np.roll(moving[:, ::-1], round(sway * still.shape[1]), 1)
            planes.append(np.where(is_inside, shifted, still))
        results.append(replace(frame, planes=tuple(planes)))
    return results
