from pathlib import Path

import pytest
import skimage

PHOTO = Path(skimage.data_dir, "astronaut.png")


@pytest.fixture(scope="session")
def photo():
    return PHOTO


@pytest.fixture(scope="session")
def library():
    from training import sources

    return sources.load([PHOTO])
