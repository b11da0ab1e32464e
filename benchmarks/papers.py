"""Print the papers' figures beside ours.

    python benchmarks/papers.py FOLDER [--write]

FOLDER holds the standard colour images: lena and peppers at 512x512, and kodim23 (parrots), in
any lossless format. Tables that need a missing one are left out. --write updates docs/papers.md.
"""

import argparse
import math
import re
import sys
import tomllib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from pages import DOCS, replace_measured, table

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.frame import Frame, FrameFormat
from streamfilt.measure.noise import Noise
from streamfilt.measure.train.fitting import Trainer

FILES = {"lena": "lena", "grey": "lena", "face": "lena", "peppers": "peppers", "parrots": "kodim23"}
METRICS = {"psnr": "PSNR", "mse": "MSE", "mse4": "MSE·10⁴", "mae": "MAE"}


@cache
def picture(folder: Path, name: str) -> Frame:
    stem = FILES[name.removesuffix("/2")]
    images = (cv2.imread(str(path)) for path in sorted(folder.glob(f"{stem}*")))
    image = next((image for image in images if image is not None), None)
    if image is None:
        raise FileNotFoundError(f"no image named {stem} in '{folder}'")
    if name.endswith("/2"):
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    if name in ("grey", "face"):
        grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        planes = (grey[200:400, 180:380] if name == "face" else grey,)
    else:
        planes = tuple(cv2.split(image))[::-1]
    height, width = planes[0].shape
    return Frame(planes, FrameFormat(width, height, "rgb" if len(planes) == 3 else "grey"))


@cache
def trained(folder: Path, method: str, kappa: str) -> str:
    """As in Smolka's chapter 7: on the halved Lena with 10% of NM4."""
    clean = picture(folder, "lena/2")
    noisy = Noise("nm4=0.1", seed=2).process(clean)
    if method == "blind":
        clean, method = FrameChain("svmf").process(noisy), "sigmoidal"
    return Trainer("swvf", method, kappa).train([(clean, noisy)]).chain


def alternatives(folder: Path, chain: str) -> Iterator[str]:
    if chain.startswith("<"):
        yield trained(folder, *chain.strip("<>").split())
    elif match := re.search(r"{(\d+)\.\.(\d+)}|{(.*?)}", chain):
        first, last, listed = match.groups()
        for option in listed.split(",") if listed else range(int(first), int(last) + 1):
            yield from alternatives(folder, chain.replace(match[0], str(option), 1))
    else:
        yield chain


def measure(folder: Path, chain: str, column: str) -> float:
    name, noise, metric = column.split()
    clean = picture(folder, name)
    noisy = Noise(noise, seed=1).process(clean)
    results = (FrameChain(text).process(noisy) for text in alternatives(folder, chain))
    errors = (np.subtract(result.planes, clean.planes, dtype=float) for result in results)
    mse, mae = min(((error**2).mean(), abs(error).mean()) for error in errors)
    figures = {"psnr": 10 * math.log10(255**2 / mse), "mse4": mse / 255**2 * 1e4}
    return {**figures, "mse": mse, "mae": mae}[metric]


def cell(folder: Path, chain: str, column: str, published: float) -> str:
    """Ours is bold if it differs by more than 0.5 dB, or by more than 10% in MSE."""
    if math.isnan(published):
        return ""
    own, metric = measure(folder, chain, column), column.split()[-1]
    allowed = {"psnr": 0.5, "mae": math.inf}.get(metric, 0.1 * published)
    mark, decimals = "**" * bool(abs(own - published) > allowed), 1 if "mse" in metric else 2
    return f"{published:g} / {mark}{own:.{decimals}f}{mark}"


def section(folder: Path, entry: dict[str, Any]) -> str:
    columns = entry["columns"]
    header = [
        f"{name}, `{noise}`, {METRICS[kind]}" for name, noise, kind in map(str.split, columns)
    ]
    rows = [
        [f"`{chain}`", *(cell(folder, chain, *pair) for pair in zip(columns, row, strict=True))]
        for chain, row in entry["rows"].items()
    ]
    blocks = [f"### {entry['title']}", table(["Filter", *header], rows), entry.get("note", "")]
    return "\n\n".join(blocks).strip()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()
    entries = tomllib.loads(Path(__file__).with_name("published.toml").read_text("utf-8"))["table"]
    sections = []
    for entry in entries:
        try:
            sections.append(section(args.folder, entry))
            print(sections[-1], end="\n\n", flush=True)
        except FileNotFoundError as error:
            print(f"left out {entry['title']}: {error}", file=sys.stderr)
    if len(sections) < len(entries):
        return 1
    if args.write:
        replace_measured(DOCS / "papers.md", "\n\n".join(sections))
    return 0


if __name__ == "__main__":
    sys.exit(main())
