"""Time filters in real runs beside FFmpeg's hqdn3d, and beside OpenCV, on a clip with noise added.

    python benchmarks/kernels.py [CLIP] [-f CHAIN ...] [--size 640x480 ...] [--noise camera]

With --still the clip becomes a still camera with something moving in a third of its picture.

Needs the ffmpeg program, since PyAV's wheel lacks hqdn3d.
"""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

import av
import cv2
import numba
import numpy as np
from footage import (
    GRAIN_AND_IMPULSES,
    SAMPLE,
    ffmpeg_ms,
    median_ms,
    raw_bytes,
    read_clip,
    still_camera,
    with_noise,
)
from pages import table

import streamfilt
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.filters.core.registry import catalogue
from streamfilt.frame import Frame
from streamfilt.interface import VideoInfo

SIZES = ["640x480", "1280x720", "1920x1080", "3840x2160"]
# (chain, colour, the side of cv2.medianBlur's window)
BESIDE_OPENCV = [("pind", "yuv", 3), ("dind", "yuv", 5), ("svmf", "rgb", 3), ("fnp", "rgb", 3)]
BESIDE_REMOVEGRAIN = ["svmf", "fwrom"]
ENHANCING = "brighten,sharpen:strength=0.5"
PIXELS_A_RUN = 90_000_000


def ours(chain: str, frames: Sequence[Frame], threads: int = 1) -> Callable[[Frame], object]:
    """Like the peers, it writes into planes that already exist."""
    filters, target = FrameChain(chain, threads).planewise, frames[0].format.allocate()
    assert filters
    filters.prepare(VideoInfo(frames[0].format))
    return lambda frame: filters.fill(frame.format, frame.planes, target)


def opencv_median(size: int, frames: Sequence[Frame]) -> Callable[[Frame], object]:
    target = frames[0].format.allocate()
    return lambda frame: [
        cv2.medianBlur(old, size, new) for old, new in zip(frame.planes, target, strict=True)
    ]


@numba.njit(error_model="numpy")
def plain_svmf(planes: tuple[np.ndarray, ...], targets: tuple[np.ndarray, ...]) -> None:
    """svmf as its paper has it, pixel by pixel, on planes that form a vector. Edges are skipped."""
    window, sums = np.empty((9, len(planes)), np.float32), np.empty(9, np.float32)
    for y in range(1, planes[0].shape[0] - 1):
        for x in range(1, planes[0].shape[1] - 1):
            for k in range(9):
                sums[k] = 0
                for channel, plane in enumerate(planes):
                    window[k, channel] = plane[y + k // 3 - 1, x + k % 3 - 1]
                for other in range(k):
                    squares = np.float32(0)
                    for channel in range(len(planes)):
                        squares += (window[k, channel] - window[other, channel]) ** 2
                    sums[k] += np.sqrt(squares)
                    sums[other] += np.sqrt(squares)
            median = np.argmin(sums)
            chosen = median if 8 * sums[4] >= 12 * sums[median] else 4
            for channel, target in enumerate(targets):
                target[y, x] = window[chosen, channel]


def beside_plain_numba(frames: list[Frame]) -> str:
    form, target = frames[0].format, frames[0].format.allocate()

    def plain(frame: Frame) -> None:
        for group in form.groups:
            plain_svmf(*(tuple(planes[k] for k in group) for planes in (frame.planes, target)))

    plain(frames[0])
    expected = FrameChain("svmf").process(frames[0]).planes
    same = min((a == b)[1:-1, 1:-1].mean() for a, b in zip(target, expected, strict=True))
    own, other = median_ms({"ours": ours("svmf", frames), "plain": plain}, frames[:4]).values()
    return f"svmf in plain numba, {form.colour}: {other / own:.0f} x, {same:.2%} of samples alike"


def real_time_chains() -> list[str]:
    names = [name for name, spec in catalogue().items() if spec.family == "Switching"]
    return [*names, "fixedpattern", ENHANCING, "auto:effort=fast", "auto", "auto:effort=best"]


def write_y4m(frames: Sequence[Frame], path: Path, least: int) -> None:
    """There and back, so that a filter with a memory never meets a cut."""
    form, loop = frames[0].format, [*frames, *frames[-2:0:-1]]
    with path.open("wb") as file:
        file.write(f"YUV4MPEG2 W{form.width} H{form.height} F30:1 Ip C420mpeg2\n".encode())
        for index in range(max(PIXELS_A_RUN // (form.width * form.height), least)):
            file.write(b"FRAME\n" + raw_bytes([loop[index % len(loop)]]))


def beside_ffmpeg(
    frames: list[Frame], chains: list[str], rounds: int, peer: str = "hqdn3d", least: int = 24
) -> list[list[str]]:
    """The peer's ms, then each chain's ratio to that; and each one's ratio of two threads to one.

    A ratio is of the median run and, in brackets, of the best, which a busy host disturbed least.
    """
    with tempfile.TemporaryDirectory() as folder:
        write_y4m(frames, clip := Path(folder, "clip.y4m"), least)

        def in_a_run(chain: str, threads: int) -> float:
            times = streamfilt.run(clip, filters=chain, threads=threads).stages["filter"]
            # These two do part of their work on some frames only.
            return times.mean if "best" in chain or "fixedpattern" in chain else times.p50

        repeated = frames * max(PIXELS_A_RUN // (4 * len(frames) * frames[0].planes[0].size), 1)
        peers, times = [], []
        for _ in range(rounds):
            peers.append(ffmpeg_ms(peer, repeated, rounds=1))
            times.append([[in_a_run(chain, threads) for threads in (1, 2)] for chain in chains])
    unit, (usual, best) = median(peers), np.percentile(times, (50, 0), axis=0)
    return [
        [
            f"{unit:.2f} ms",
            *(f"{a[0] / unit:.2f} ({b[0] / unit:.2f})" for a, b in zip(usual, best, strict=True)),
        ],
        [f"{a[1] / a[0]:.2f} ({b[1] / b[0]:.2f})" for a, b in zip(usual, best, strict=True)],
    ]


def packed_beside_planar(frames: list[Frame], rounds: int) -> list[str]:
    """`Chain("auto")` on BGR arrays as a decoder or a raw webcam makes them, and in full colour."""
    height, width = frames[0].planes[0].shape
    samples = (np.frombuffer(raw_bytes([frame]), np.uint8).reshape(-1, width) for frame in frames)
    planar = [av.VideoFrame.from_ndarray(own, "yuv420p") for own in samples]
    decoded = [cv2.cvtColor(own.to_ndarray(), cv2.COLOR_YUV2BGR_I420) for own in planar]
    rng = np.random.default_rng(0)
    full = [cv2.add(own, rng.integers(0, 12, (height, width, 3), np.uint8)) for own in decoded]
    packed = (cv2.cvtColor(own, cv2.COLOR_BGR2YUV_YUY2) for own in full)
    webcam = [cv2.cvtColor(own, cv2.COLOR_YUV2BGR_YUY2) for own in packed]

    def candidate(pictures: list) -> Callable[[int], object]:
        chain = streamfilt.Chain("auto", threads=1)
        return lambda index: chain(pictures[index])

    order = [*range(len(frames)), *range(len(frames) - 2, 0, -1)]
    kinds = {"yuv420p": planar, "BGR from 4:2:0": decoded, "from 4:2:2": webcam, "in full": full}
    times = median_ms({name: candidate(own) for name, own in kinds.items()}, order, rounds)
    return [f"{name}: {ms:.1f} ms, {ms / times['yuv420p']:.2f} x" for name, ms in times.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, nargs="?", default=SAMPLE)
    parser.add_argument("-f", "--filters", action="append", help="default: the real-time ones")
    parser.add_argument("--size", action="append", help=f"default: {', '.join(SIZES)}")
    parser.add_argument("--noise", default=GRAIN_AND_IMPULSES, help="as for streamfilt noise")
    parser.add_argument("--still", action="store_true")
    parser.add_argument("--rounds", type=int, default=7)
    args = parser.parse_args()
    chains, sizes = args.filters or real_time_chains(), args.size or SIZES
    cv2.setNumThreads(1)

    def footage(size: str, colour: str = "yuv") -> list[Frame]:
        width, height = map(int, size.split("x"))
        frames = read_clip(args.clip, 40 if args.still else 10, (width, height), colour)
        return with_noise(still_camera(frames) if args.still else frames, args.noise)

    least = 150 if args.still else 24  # a still scene must settle
    runs = (beside_ffmpeg(footage(size), chains, args.rounds, least=least) for size in sizes)
    one, two = zip(*runs, strict=True)
    names = [f"`{chain}`" for chain in chains]
    for title, labels, columns in (
        ("One thread, x hqdn3d: the median run (the best)", ["hqdn3d", *names], one),
        ("Two threads, x one", names, two),
    ):
        rows = list(zip(labels, *columns, strict=True))
        print(title, "", table(["Filter", *sizes], rows), "", sep="\n")
    rows = []
    for chain, colour, side in (row for row in BESIDE_OPENCV if row[0] in chains):
        frames = footage("1920x1080", colour)
        candidates = {"ours": ours(chain, frames), "peer": opencv_median(side, frames)}
        own, other = median_ms(candidates, frames, 3 * args.rounds).values()
        rows.append([f"`{chain}`", colour, f"{side}x{side}", f"{own / other:.2f}"])
    if rows:
        print("", table(["Filter", "Planes", "`cv2.medianBlur`", "Ratio"], rows), sep="\n")
    if own := [chain for chain in BESIDE_REMOVEGRAIN if chain in chains]:
        for peer in ("removegrain=1:1:1", "removegrain=4:4:4"):
            times, _ = beside_ffmpeg(footage("1920x1080"), own, args.rounds, peer)
            print("", *map(": ".join, zip([peer, *own], times, strict=True)), sep="\n")
    if "svmf" in chains:
        print("", *(beside_plain_numba(footage("1920x1080", c)) for c in ("yuv", "rgb")), sep="\n")
    if "auto" in chains and not args.still:
        print("", *packed_beside_planar(footage("1280x720"), args.rounds), sep="\n")


if __name__ == "__main__":
    main()
