"""What each repair gains on damaged footage, and the time that it adds to auto's.

python benchmarks/repairs.py [CLIP] [--only quality|speed|deinterlacing]
"""

import argparse
from pathlib import Path
from statistics import median
from time import perf_counter

from footage import SAMPLE, ffmpeg_ms, median_ms, read_clip, with_noise

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.measure.fields import woven
from streamfilt.measure.metrics.scores import psnr

GRAIN = "camera:sigma=3"
CASES = {
    "dropouts": ["dropouts", "tracking", "sparklies", "bursts"],
    "dirt": ["blotches"],
    "scratches": ["scratches"],
    "deflicker": ["flicker", "bands"],
    "steady": ["weave"],
    "dejitter": ["jitter"],
}
AT_1080P = {
    "dropouts": "dropouts:length=250:rows=2",
    "dirt": "blotches:size=30",
    "scratches": "scratches:width=5",
    "deflicker": "flicker",
    "steady": "weave:size=3",
    "dejitter": "jitter",
}


def filtered(text, frames):
    chain = FrameChain(text)
    return [*(own for frame in frames for own in chain.push(frame)), *chain.flush()]


def quality(clip):
    clean = read_clip(clip, 50)
    print("| Filter | Damage | Input | `auto` | With the repair | Both at `effort=best` |")
    print("|---" * 6 + "|")
    for name, models in CASES.items():
        for model in (*models, None):
            noisy = with_noise(clean, f"{model},{GRAIN}" if model else GRAIN)
            chains = ("copy", "auto", f"{name},auto", f"{name}:effort=best,auto:effort=best")
            scores = (f"{psnr(clean, filtered(text, noisy)):.1f}" for text in chains)
            print(f"| `{name}` | {model or 'none'} | {' | '.join(scores)} |", flush=True)


def added_ms(name, frames):
    """Each frame goes through both chains in turn, so that the machine's drift cancels."""
    alone, both = FrameChain("auto", 1), FrameChain(f"{name},auto", 1)
    times = [median_ms({"alone": alone.process, "both": both.process}, [f], 1) for f in frames * 3]
    differences = sorted(own["both"] - own["alone"] for own in times)
    return differences[len(differences) // 2]


def speed(clip):
    clean = read_clip(clip, 30, (1920, 1080))
    sound = with_noise(clean, GRAIN)
    print("| Filter | Undamaged footage | Damaged footage | hqdn3d, ms |\n" + "|---" * 4 + "|")
    for name, model in AT_1080P.items():
        damaged, peer = with_noise(clean, f"{model},{GRAIN}"), ffmpeg_ms("hqdn3d", sound)
        ratios = (f"{added_ms(name, frames) / peer:.2f}" for frames in (sound, damaged))
        print(f"| `{name}` | {' | '.join(ratios)} | {peer:.1f} |", flush=True)


def deinterlacing(clip):
    clean, large = read_clip(clip, 50), with_noise(read_clip(clip, 30, (1920, 1080)), GRAIN)
    print("| Filter | Clean | With grain, then `auto` | Time |\n" + "|---" * 4 + "|")
    for text in ("ffmpeg:bwdif", "deinterlace", "deinterlace:effort=best"):
        plain = psnr(clean, filtered(text, woven(clean)))
        grainy = psnr(clean, filtered(f"{text} -f auto", woven(with_noise(clean, GRAIN))))
        chain, frames, ratios = FrameChain(text, 1), woven(large), []
        for _ in range(4):
            start = perf_counter()
            count = sum(1 for _ in chain.stream(frames))
            ratios.append(1000 * (perf_counter() - start) / count / ffmpeg_ms("hqdn3d", large))
        print(f"| `{text}` | {plain:.1f} | {grainy:.1f} | {median(ratios[1:]):.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", nargs="?", type=Path, default=SAMPLE)
    parser.add_argument("--only", choices=["quality", "speed", "deinterlacing"])
    args = parser.parse_args()
    for part in (quality, speed, deinterlacing):
        if args.only in (None, part.__name__):
            part(args.clip)
