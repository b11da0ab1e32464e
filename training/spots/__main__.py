"""Train the networks of dropouts and dirt, and write their weights.

    python -m training.spots FOLDER

Each round repairs new footage with the last round's weights, and learns from all rounds so far.
After a stop, the same command goes on where it was.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import get_args

from streamfilt.filters.repair.spots.design import Kind
from streamfilt.filters.repair.spots.remover import WEIGHTS
from training import export, sources
from training.spots.recipe import Networks, Recipe


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m training.spots",
        description=__doc__,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=WEIGHTS, help="default: the package's")
    trial = parser.add_argument_group("for a short trial")
    trial.add_argument("--share", type=float, default=1, help="of the sequences and the steps")
    trial.add_argument("--sources", type=Path, nargs="+", help="pictures and MP4 clips of your own")
    args = parser.parse_args()
    files = args.sources or sources.fetch(args.folder / "sources")
    (folder := args.folder / "spots").mkdir(parents=True, exist_ok=True)
    # The matrices are small: a second thread would only spin.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    recipe, groups = Recipe(tuple(files), folder, args.seed, args.share), Networks()
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for kind in get_args(Kind):
            groups |= recipe.trained(kind, pool)
    export.write(args.output, groups)
    print(f"wrote {args.output}")


if __name__ == "__main__":
    main()
