"""The share of each family of marks that `dirt` leaves, on footage that training did not draw.

python -m training.spots.report FOLDER
"""

import argparse
from pathlib import Path

import numpy as np

from streamfilt.filters.repair.spots.remover import spot_remover
from streamfilt.frame import Plane
from training import cameras, sources
from training.cameras import Video
from training.chance import Chance
from training.spots import shapes
from training.spots.footage import PICTURE, clean_frames, filmed

_SEED, _SEQUENCES, _FRAMES = 99, 24, 10


def _left(given: Video, clean: Plane, is_struck: Plane, looks_ahead: bool) -> float:
    """Of the squared error where there is dirt. The first frames only gather evidence."""
    dirt, result = spot_remover(PICTURE, "dirt", 1, looks_ahead)[0], [own.copy() for own in given]
    for number in range(_FRAMES):
        dirt.push([own[number] for own in given], [own[number] for own in result], 1)
    dirt.flush(1)
    after, before = (
        np.square(own[0] - clean * 1.0)[2:][is_struck[2:]].sum() for own in (result, given)
    )
    return float(after / max(before, 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the one that training uses")
    library = sources.load(sources.fetch(parser.parse_args().folder / "sources"))
    scenes = [
        clean_frames(library, Chance(_SEED, k), _FRAMES, 1, has_lookalikes=False)[0]
        for k in range(_SEQUENCES)
    ]
    for shape in dict.fromkeys([*shapes.TRAINED, *shapes.HELD_OUT]):
        shares = []
        for number, frames in enumerate(scenes):
            clean, chance = cameras.quantised(cameras.subsampled(frames)), Chance(_SEED, number, 1)
            struck = shapes.soiled(clean, chance, 1, [shape])
            given, is_struck = filmed(struck, chance), np.abs(struck[0] - 1.0 * clean[0]) > 9
            shares.append([_left(given, clean[0], is_struck, ahead) for ahead in (False, True)])
        live, best = np.median(shares, 0)
        print(f"{shape.__name__:8} live {live:.0%}, best {best:.0%}", flush=True)


if __name__ == "__main__":
    main()
