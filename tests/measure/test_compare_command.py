import csv
from pathlib import Path

import pytest

from streamfilt.measure.metrics.scores import score
from streamfilt.media.convert import convert
from tests.measure.frames import grey, read_clip, rgb, waves, wavy_clip, write_clip, yuv


@pytest.fixture
def clean(tmp_path):
    return wavy_clip(tmp_path / "clean.mkv")


def test_json_table_and_csv_hold_the_clips_scores(cli, clean, tmp_path):
    test = wavy_clip(tmp_path / "test.mkv", noise="saltpepper=0.01")
    noisy = wavy_clip(tmp_path / "noisy.mkv", noise="saltpepper=0.1")
    clips = [read_clip(name) for name in (clean, test, noisy)]
    expected = score(*clips)
    command = ("compare", clean, test, "--noisy", noisy)

    assert cli(*command, "--json").json == pytest.approx({"version": 1, "frames": 6, **expected})
    table = cli(*command, "--csv", tmp_path / "frames.csv").out
    assert f"{expected['psnr']:.2f} dB" in table
    assert all(name in table for name in expected)
    rows = list(csv.DictReader((tmp_path / "frames.csv").read_text().splitlines()))
    assert len(rows) == 6
    for index, row in enumerate(rows):
        one = score(*([clip[index]] for clip in clips)) | {"frame": index, "pts_s": index / 25}
        assert {key: float(cell) for key, cell in row.items()} == pytest.approx(one)


def test_equal_clips_give_strict_json(cli, clean):
    scores = cli("compare", clean, clean, "--noisy", clean, "--json").json
    assert (scores["mse"], scores["psnr"], scores["recall"]) == (0, None, None)
    assert "inf dB" in cli("compare", clean, clean).out


def test_different_sizes_are_an_error(cli, clean, tmp_path):
    other = wavy_clip(tmp_path / "other.mkv", form=yuv(48, 32))
    message = cli("compare", clean, other, status=1).err
    assert all(part in message for part in ("sizes differ", "96x64", "48x32"))


@pytest.mark.parametrize("count", [4, 9])
def test_different_lengths_are_an_error_with_a_remedy_that_works(cli, clean, tmp_path, count):
    other, table = wavy_clip(tmp_path / "other.mkv", count), tmp_path / "frames.csv"
    result = cli("compare", clean, other, "--csv", table, status=1)
    shared = min(count, 6)
    assert all(part in result.err for part in ("has 6", f"has {count}", f"--frames {shared}"))
    assert not result.out
    assert not table.exists()
    assert cli("compare", clean, other, "--frames", shared, "--json").json["frames"] == shared


@pytest.mark.parametrize(
    "form", [yuv(bits=10), yuv(chroma_shift=(0, 0)), yuv(full_range=True), rgb(), rgb(bits=16)]
)
def test_another_pixel_format_is_converted_with_one_warning(cli, clean, tmp_path, form):
    other = write_clip(tmp_path / "other.mkv", [convert(f, form) for f in read_clip(clean)])
    result = cli("compare", clean, other, "--json")
    assert result.err.count("is converted from") == 1
    assert (result.json["psnr"] or 99) > 48


def test_colour_is_compared_with_grey_by_its_luma(cli, tmp_path):
    colour = waves(yuv(full_range=True))
    names = [
        write_clip(tmp_path / "grey.mkv", [waves(grey())]),
        write_clip(tmp_path / "c.mkv", [colour]),
    ]
    assert cli("compare", *names, "--json").json["mse"] == 0


def test_the_csv_replaces_no_input_and_needs_leave_to_replace_anything(cli, clean, tmp_path):
    before, table = Path(clean).read_bytes(), tmp_path / "frames.csv"
    table.write_text("mine")
    cli("compare", clean, clean, "--csv", clean, "-y", status=2)
    assert "-y" in cli("compare", clean, clean, "--csv", table, status=1).err
    assert (Path(clean).read_bytes(), table.read_text()) == (before, "mine")


def test_a_missing_clip_and_two_pipes_are_named(cli, clean, tmp_path):
    assert "gone.mkv" in cli("compare", clean, tmp_path / "gone.mkv", status=1).err
    assert "only one clip" in cli("compare", "-", "-", status=2).err
