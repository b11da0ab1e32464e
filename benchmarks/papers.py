"""Print the papers' figures beside ours.

    python benchmarks/papers.py FOLDER [--write]

FOLDER holds the standard colour images: lena and peppers at 512x512, and kodim23 (parrots), in
any lossless format. Tables that need a missing one are left out. A cell is "published / ours", and
ours is bold where the two disagree. --write updates the summary in docs/papers.md.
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
# The row that stands for each table in the summary: the filter that the table is about.
HEADLINES = {
    "Meher, tables 2.2 and 2.3": "median",
    "Meher, tables 2.4 and 4.2": "fwrom",
    "Meher, tables 2.5 to 2.7": "wrom=W1",
    "Meher, tables 3.1 and 3.2": "sodmf",
    "Meher, table 3.3": "pind",
    "Meher, tables 3.4 and 3.5": "dind",
    "Smolka, table 3.1": "mcwvmf",
    "Smolka, tables 4.2 and 4.3": "diffusion={15,30,60}:{2,4}:c2",
    "Smolka, tables 5.4 and 5.5": "dpaf=5:{1..10}",
    "Smolka, table 6.2": "similarity:kernel=linear",
    "Smolka, tables 6.3 and 6.5": "anpf",
    "Smolka, table 6.6": "fnp",
    "Smolka, table 7.1": "<sigmoidal 1>",
    "Smolka, table 7.4": "<sigmoidal 0.5>",
    "Smolka, table 7.6": "svmf",
    "Lukac et al., table 1": "svmf:variant=deviation",
    "Budzan, tables 1 and 3 to 5": "parzen",
}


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


@cache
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


def heading(column: str) -> str:
    name, noise, metric = column.split()
    return f"{name}, `{noise}`, {METRICS[metric]}"


def section(folder: Path, entry: dict[str, Any]) -> str:
    columns = entry["columns"]
    header = map(heading, columns)
    rows = [
        [f"`{chain}`", *(cell(folder, chain, *pair) for pair in zip(columns, row, strict=True))]
        for chain, row in entry["rows"].items()
    ]
    blocks = [f"### {entry['title']}", table(["Filter", *header], rows), entry.get("note", "")]
    return "\n\n".join(blocks).strip()


def summary(folder: Path, entry: dict[str, Any]) -> list[str]:
    """The headline's first figure, and how many of the table's agree. MAE has no tolerance."""
    cells = {
        (chain, column): cell(folder, chain, column, published)
        for chain, row in entry["rows"].items()
        for column, published in zip(entry["columns"], row, strict=True)
        if not math.isnan(published) and not column.endswith(" mae")
    }
    source = entry["title"].partition(":")[0]
    chain, column = next(key for key in cells if key[0] == HEADLINES[source])
    name = "swvf" if chain.startswith("<") else re.split("[:=]", chain)[0]
    agreeing = sum("**" not in text for text in cells.values())
    return [
        source,
        f"`{name}`",
        heading(column),
        cells[chain, column],
        f"{agreeing} of {len(cells)}",
    ]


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
        header = ["Source", "Filter", "Case", "Published / ours", "Agree"]
        rows = [summary(args.folder, entry) for entry in entries]
        replace_measured(DOCS / "papers.md", table(header, rows))
    return 0


if __name__ == "__main__":
    sys.exit(main())
