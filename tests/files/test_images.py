import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps

import streamfilt
from tests.files.clips import VIDEO, Probe, distance, make, refusal, run, samples

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
ORIENTATION, MAKE, EXIF, TAKEN = 274, 271, 0x8769, 0x9003


def gradient():
    rows, columns = np.mgrid[:21, :33]
    return Image.fromarray(np.dstack([rows * 12, columns * 7, rows * 0 + 90]).astype(np.uint8))


def photograph(path, orientation=6):
    exif = Image.Exif()
    exif[ORIENTATION], exif[MAKE] = orientation, "Pinhole"
    exif.get_ifd(EXIF)[TAKEN] = "2020:01:02 03:04:05"
    gradient().save(path, exif=exif, icc_profile=PROFILE, quality=98)
    return path


def as_shown(path):
    return np.asarray(ImageOps.exif_transpose(Image.open(path)).convert("RGB"))


@pytest.mark.parametrize("second", ["jpg", "png", "tif", "webp"])
@pytest.mark.parametrize("first", ["jpg", "png"])
def test_a_photograph_keeps_its_orientation_profile_and_exif(tmp_path, first, second):
    source = photograph(tmp_path / f"in.{first}")
    output = tmp_path / f"out.{second}"
    assert run(source, output) == ""
    image = Image.open(output)
    assert image.info["icc_profile"] == PROFILE
    assert image.getexif()[MAKE] == "Pinhole"
    if second != "tif":
        assert image.getexif()[ORIENTATION] == 6
        assert image.getexif().get_ifd(EXIF)[TAKEN] == "2020:01:02 03:04:05"
    assert distance(as_shown(output), as_shown(source)) < 3


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_is_tagged_or_applied(tmp_path, orientation):
    source = photograph(tmp_path / "in.png", orientation)
    for name in ("tagged.png", "turned.bmp"):
        run(source, tmp_path / name)
        assert np.array_equal(as_shown(tmp_path / name), as_shown(source))


@pytest.mark.parametrize("mode", ["L", "LA", "RGBA", "P", "1", "I;16"])
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_every_kind_of_image_keeps_its_samples(tmp_path, mode, suffix):
    image = gradient().convert(mode.replace("I;16", "L"))
    if mode.endswith("A"):
        image.putalpha(gradient().getchannel(1))
    if mode == "I;16":
        image = Image.fromarray(np.asarray(image).astype(np.uint16) * 251)
    image.save(source := tmp_path / "in.png")
    output = tmp_path / f"out.{suffix}"
    assert run(source, output) == ""
    common = {"P": "RGB", "1": "L"}.get(mode, mode)
    assert Image.open(output).mode == common
    assert np.array_equal(Image.open(output), image.convert(common))


def test_16_bit_colour_stays_16_bit(tmp_path):
    options = "-f lavfi -i mandelbrot=s=33x21 -vf format=gbrp16le,gblur -frames:v 1"
    source = make(tmp_path / "in.png", f"{options} -pix_fmt rgb48be")
    run(source, output := tmp_path / "out.png")
    assert np.array_equal(samples(output), samples(source))
    assert "16-bit samples become 8-bit" in run(source, tmp_path / "out.jpg")


def test_a_video_goes_to_numbered_images_and_back(tmp_path):
    source = make(tmp_path / "in.mkv", f"{VIDEO} -c:v ffv1 -pix_fmt bgr0")
    run(source, pattern := tmp_path / "f%03d.png")
    assert sorted(p.name for p in tmp_path.glob("*.png")) == [f"f{n:03}.png" for n in range(1, 26)]
    run(pattern, output := tmp_path / "out.mkv", "--lossless", "--fps", 10)
    assert np.array_equal(samples(output, "rgb24"), samples(source, "rgb24"))
    assert Probe(output).times[-1] == pytest.approx(2.4)
    assert "add -y" in refusal(1, source, pattern)
    assert "the input itself" in refusal(1, pattern, pattern, "-y")


def test_a_sequence_keeps_its_numbers_across_gaps_and_a_bad_image(tmp_path):
    for number in (998, 999, 1000, 1005, 1006):
        Image.new("L", (8, 8), number % 256).save(tmp_path / f"in{number}.png")
    (tmp_path / "in1000.png").write_bytes(b"not an image")
    assert "4 frames decoded, 1 unreadable" in run(tmp_path / "in%d.png", tmp_path / "out%d.png")
    written = {int(p.stem[3:]): Image.open(p).getpixel((0, 0)) for p in tmp_path.glob("out*")}
    assert written == {number: number % 256 for number in (998, 999, 1005, 1006)}
    run(tmp_path / "in%d.png", tmp_path / "late%d.png", "--start", 0.12)
    assert sorted(p.name for p in tmp_path.glob("late*")) == ["late1005.png", "late1006.png"]


def test_one_image_cannot_take_a_whole_video(tmp_path):
    for source in (make(tmp_path / "in.mp4"), make(tmp_path / "in.h264")):
        assert "out%04d.png" in refusal(2, source, tmp_path / "out.png")
    assert len(list(tmp_path.iterdir())) == 2
    run(source, tmp_path / "out.png", "--frames", 1)
    assert Image.open(tmp_path / "out.png").size == (64, 48)


def test_y4m_passes_through_pipes_with_its_header(tmp_path):
    options = "-vf setsar=4/3 -pix_fmt yuv420p -chroma_sample_location left -color_range pc"
    header, frames = make(tmp_path / "in.y4m", f"{VIDEO} {options}").read_bytes().split(b"\n", 1)
    command = [sys.executable, "-m", "streamfilt", "run", "-", "-", "-f", "copy"]
    done = subprocess.run(command, input=header + b"\n" + frames, capture_output=True, check=True)
    assert done.stdout == header.replace(b" XYSCSS=420MPEG2", b"") + b"\n" + frames


@pytest.mark.parametrize("suffix", ["gif", "apng"])
@pytest.mark.parametrize(
    ("name", "how", "plays"),
    [
        ("a.gif", "-loop -1", 1),
        ("a.gif", "-loop 2", 3),
        ("a.gif", "-loop 0", 0),
        ("a.apng", "-plays 1", 1),
        ("a.apng", "-plays 4", 4),
        ("a.mkv", "", 0),
    ],
)
def test_an_animation_plays_as_often_as_its_source(tmp_path, name, how, plays, suffix):
    clip = make(tmp_path / name, f"-f lavfi -i testsrc2=s=32x32:r=10:d=0.3 {how}")
    streamfilt.run(clip, tmp_path / f"b.{suffix}", filters="copy")
    with Image.open(tmp_path / f"b.{suffix}") as animation:
        loop = animation.info.get("loop")
    assert loop == (plays if suffix == "apng" else {0: 0, 1: None}.get(plays, plays - 1))
