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
from training.recipe import BRANCHES, LIGHT_APART, SHARED, SMOOTHING, Run

_WORKERS = 2
_FIRST_GROUPS: tuple[weights.Group, ...] = ("meter", "best", "normal", "fast")


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m training", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=weights.PATH, help="default: the package's")
    parser.add_argument(
        "--light", action="store_true", help="train only the light chroma, beside the shipped rest"
    )
    trial = parser.add_argument_group("for a short trial")
    trial.add_argument("--sequences", type=int, default=dataset.ORDINARY + dataset.WATCHING)
    trial.add_argument("--steps", type=int, help="of each stage")
    trial.add_argument("--crops", type=int, help="in each batch, and all of the smallest size")
    trial.add_argument("--sources", type=Path, nargs="+", help="pictures and MP4 clips of your own")
    args = parser.parse_args()
    files = args.sources or sources.fetch(args.folder / "sources")
    run = Run(args.folder, args.seed, args.steps, args.crops)
    # The matrices are small: a second thread would only spin.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(_WORKERS, get_context("spawn")) as pool:
        numbers = range(0, args.sequences, LIGHT_APART if args.light else 1)
        print(f"building {len(numbers)} sequences", flush=True)
        list(
            pool.map(run.build, [files] * _WORKERS, [numbers[k::_WORKERS] for k in range(_WORKERS)])
        )
        groups = {g: weights.shipped(g) for g in _FIRST_GROUPS} if args.light else _train(run, pool)
        groups["light"] = export.quantised(pool.submit(run.light, groups["normal"]).result())
    export.write(args.output, groups)
    print(f"wrote {args.output}")


def _train(run: Run, pool: ProcessPoolExecutor) -> dict[weights.Group, Parameters]:
    """All but the light chroma, in whole numbers."""
    shared = pool.submit(run.through, (SHARED,)).result()
    branches = {e: pool.submit(run.through, (SHARED, *own)) for e, own in BRANCHES.items()}
    rough = pool.submit(run.smoothing, SMOOTHING[0], shared, shared)
    controllers = {effort: branch.result() for effort, branch in branches.items()}
    meter = pool.submit(run.meter, controllers)
    best = pool.submit(run.smoothing, SMOOTHING[1], rough.result(), controllers["normal"])
    groups: dict[weights.Group, Parameters] = {"meter": meter.result(), "best": best.result()}
    groups.update(controllers.items())
    return {group: export.quantised(parameters) for group, parameters in groups.items()}


if __name__ == "__main__":
    main()
