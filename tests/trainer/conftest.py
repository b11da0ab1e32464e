import os
from pathlib import Path

import pytest
import skimage

# These tests take a few steps, so nearly all their time would go into optimising XLA's code.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")

PHOTO = Path(skimage.data_dir, "astronaut.png")


@pytest.fixture(scope="session")
def photo():
    return PHOTO


@pytest.fixture(scope="session")
def library():
    from training import sources

    return sources.load([PHOTO])
