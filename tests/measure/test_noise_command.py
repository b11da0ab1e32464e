from pathlib import Path

import numpy as np
import pytest

from streamfilt.measure.metrics.scores import score
from tests.measure.frames import read_clip, rgb, wavy_clip

MODEL = "gaussian:sigma=5,nm4:p=0.1"


@pytest.mark.parametrize("name", ["out.mkv", "out.mp4", "out.y4m", "out.mov", "out.webm"])
def test_the_file_holds_exactly_the_models_noise(cli, tmp_path, name):
    clean = wavy_clip(tmp_path / "clean.mkv")
    expected = wavy_clip(tmp_path / "expected.mkv", noise=MODEL)
    cli("noise", clean, tmp_path / name, "--model", MODEL)
    assert score(read_clip(expected), read_clip(tmp_path / name))["mse"] == 0


def test_the_seed_and_repeated_models_on_an_image(cli, tmp_path):
    clean = wavy_clip(tmp_path / "clean.png", 1, rgb())

    def made(*options):
        cli("noise", clean, tmp_path / "out.png", "-y", *options)
        return np.array(read_clip(tmp_path / "out.png")[0].planes)

    first = made("-m", "nm1,gaussian", "--seed", 1)
    assert np.array_equal(first, made("-m", "nm1", "-m", "gaussian", "--seed", 1))
    assert not np.array_equal(first, made("-m", "nm1,gaussian", "--seed", 2))


def test_a_format_that_cannot_be_lossless_gets_a_warning(cli, tmp_path):
    clean = wavy_clip(tmp_path / "clean.png", 1, rgb())
    assert "warning" in cli("noise", clean, tmp_path / "out.jpg", "-m", "nm2").err
    assert len(read_clip(tmp_path / "out.jpg")) == 1
    cli("noise", clean, tmp_path / "other.jpg", "-m", "nm2", "--lossless", status=2)


def test_a_crf_asks_for_compression(cli, tmp_path):
    clean = wavy_clip(tmp_path / "clean.mkv")
    cli("noise", clean, tmp_path / "small.mp4", "-m", "gaussian", "--crf", 35)
    cli("noise", clean, tmp_path / "exact.mp4", "-m", "gaussian")
    assert (tmp_path / "small.mp4").stat().st_size < (tmp_path / "exact.mp4").stat().st_size / 4


def test_mistakes_touch_no_file(cli, tmp_path):
    clean, out = wavy_clip(tmp_path / "clean.mkv"), tmp_path / "out.mkv"
    before = Path(clean).read_bytes()
    assert "did you mean 'speckle'" in cli("noise", clean, out, "-m", "spekle", status=2).err
    assert "--model" in cli("noise", clean, out, status=2).err
    cli("noise", clean, clean, "-m", "nm1", "-y", status=1)
    assert not out.exists()
    assert Path(clean).read_bytes() == before
