"""Build the data, train the controller and write its weights.

    python -m training FOLDER

FOLDER takes about 28 GB. After a stop, the same command goes on where it was.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from streamfilt.filters.auto.grain import weights
from training import dataset, export, sources
from training.fit import Parameters
from training.recipe import BRANCHES, SHARED, SMOOTHING, Run

_WORKERS = 2


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m training", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=weights.PATH, help="default: the package's")
    trial = parser.add_argument_group("for a short trial")
    trial.add_argument("--sequences", type=int, default=dataset.ORDINARY + dataset.WATCHING)
    trial.add_argument("--steps", type=int, help="of each stage")
    trial.add_argument("--sources", type=Path, nargs="+", help="pictures and MP4 clips of your own")
    args = parser.parse_args()
    files = args.sources or sources.fetch(args.folder / "sources")
    run = Run(args.folder, args.seed, args.steps)
    # The matrices are small: a second thread would only spin.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(_WORKERS, get_context("spawn")) as pool:
        print(f"building {args.sequences} sequences", flush=True)
        shares = [range(first, args.sequences, _WORKERS) for first in range(_WORKERS)]
        list(pool.map(run.build, [files] * _WORKERS, shares))
        shared = pool.submit(run.through, (SHARED,)).result()
        branches = {e: pool.submit(run.through, (SHARED, *own)) for e, own in BRANCHES.items()}
        rough = pool.submit(run.smoothing, SMOOTHING[0], shared, shared)
        controllers = {effort: branch.result() for effort, branch in branches.items()}
        meter = pool.submit(run.meter, controllers)
        best = pool.submit(run.smoothing, SMOOTHING[1], rough.result(), controllers["normal"])
        groups: dict[weights.Group, Parameters] = {"meter": meter.result(), "best": best.result()}
    groups.update(controllers.items())
    export.write(args.output, groups)
    print(f"wrote {args.output}")


if __name__ == "__main__":
    main()
