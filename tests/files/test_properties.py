"""What a file says beside its samples is kept where the output can hold it, and otherwise named."""

import struct
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image, ImageCms, PngImagePlugin

from streamfilt.media.files.headers import matroska, quicktime
from streamfilt.media.files.read.timecode import advanced
from tests.files.clips import VIDEO, Probe, make, refusal, run, samples

XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rating>4</rating></x:xmpmeta>'


def timecode_of(path):
    probe = Probe(path)
    tags = [probe.tags, *(stream.get("tags", {}) for stream in probe.streams)]
    (code,) = {text for own in tags for key, text in own.items() if key.lower() == "timecode"}
    return code


@pytest.mark.parametrize(
    ("name", "rate", "first", "later"),
    [
        ("in.mov", "25", "01:00:00:00", "01:00:02:00"),
        ("in.mov", "30000/1001", "00:00:59;00", "00:01:01;02"),
        ("in.mxf", "25", "10:59:59:20", "11:00:01:20"),
    ],
)
@pytest.mark.parametrize("suffix", ["mov", "mkv"])
def test_an_excerpt_has_the_timecode_of_its_first_frame(name, rate, first, later, suffix, tmp_path):
    source = make(tmp_path / name, f"-f lavfi -i testsrc2=s=64x48:r={rate}:d=3", "-timecode", first)
    run(source, output := tmp_path / f"out.{suffix}", "--start", 2)
    assert timecode_of(output) == later


def test_drop_frame_timecode_counts_as_the_standard_does():
    code, rate = "00:00:00;00", Fraction(30000, 1001)
    assert advanced(code, 1800, rate) == "00:01:00;02"
    assert advanced(code, 17982, rate) == "00:10:00;00"
    assert advanced("23:59:59;29", 1, rate) == code
    for step in (1799, 5394, 40_000):
        assert advanced(advanced(code, step, rate), 777, rate) == advanced(code, step + 777, rate)


def test_timecode_in_a_cameras_data_track(tmp_path):
    (tmp_path / "cue.srt").write_text(f"1\n00:00:00,000 --> 00:00:01,000\n{'a' * 11}#####aaaa\n")
    data = make(tmp_path / "in.mp4", f"{VIDEO} -i {tmp_path}/cue.srt -c:s mov_text").read_bytes()
    for old, new in ((b"#####", bytes([9, 8, 7, 0, 6])), (b"tx3g", b"rtmd"), (b"sbtl", b"meta")):
        data = data.replace(old, new)
    (tmp_path / "in.mp4").write_bytes(data)
    assert "data stream 1" in run(tmp_path / "in.mp4", tmp_path / "out.mp4")
    assert timecode_of(tmp_path / "out.mp4") == "09:08:07:06"


@pytest.mark.parametrize("muxer", ["mov -brand mp42", "matroska"])
def test_a_phones_position_stays_where_phones_put_it(muxer, tmp_path):
    source = make(tmp_path / "in.mp4", f"{VIDEO} -metadata location=+10.1234-020.5000/ -f {muxer}")
    assert not run(source, output := tmp_path / "out.mp4")
    assert output.read_bytes().count(b"\xa9xyz") == 1 and b"loci" not in output.read_bytes()
    assert Probe(output).tags["location"] == "+10.1234-020.5000/"


@pytest.mark.parametrize("mode", ["left_right", "bottom_top"])
def test_3d_keeps_its_shape_and_its_layout(mode, tmp_path):
    source = make(
        tmp_path / "in.mkv", f"-f lavfi -i testsrc2=s=128x48:d=0.2 -metadata:s:v stereo_mode={mode}"
    )
    assert not run(source, tmp_path / "out.mkv")
    before, after = Probe(source).video, Probe(tmp_path / "out.mkv").video
    assert all(before[key] == after[key] for key in ("display_aspect_ratio", "side_data_list"))
    assert ("3D layout" in run(source, tmp_path / "out.mp4")) == (mode != "left_right")
    assert "3D layout" in run(source, tmp_path / "out.wmv")


def with_boxes(path, entry=b"", movie=b""):
    """An MP4 whose index, at its end, has more boxes."""
    data = bytearray(make(path).read_bytes())
    start = data.rindex(b"moov") - 4
    places = [data.index(kind, start) - 4 for kind in b"moov trak mdia minf stbl stsd avc1".split()]
    end = places[-1] + int.from_bytes(data[places[-1] : places[-1] + 4])
    data[end:end] = entry
    for place in places:
        more = len(entry) + len(movie) * (place == start)
        struct.pack_into(">I", data, place, int.from_bytes(data[place : place + 4]) + more)
    path.write_bytes(data + movie)
    return path


def box(kind, body):
    return (len(body) + 8).to_bytes(4) + kind + body


def test_a_crop_that_the_container_states(tmp_path):
    aperture = box(b"clap", struct.pack(">8i", 50, 1, 40, 1, -3, 1, 2, 1))
    source, crop = with_boxes(tmp_path / "in.mp4", aperture), (4, 10, 6, 2)
    assert not run(source, tmp_path / "out.mkv") + run(tmp_path / "out.mkv", tmp_path / "out.mov")
    assert matroska.read_extras(tmp_path / "out.mkv", 0).crop == crop
    assert quicktime.read_extras(tmp_path / "out.mov", 0).crop == crop
    assert Probe(tmp_path / "out.mov").video["sample_aspect_ratio"] == "1:1"
    assert "the crop is left out" in run(source, tmp_path / "out.ts")


def test_a_videos_colour_profile(tmp_path):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    source = with_boxes(tmp_path / "in.mp4", box(b"colr", b"prof" + profile))
    assert not run(source, tmp_path / "out.mov") and profile in (tmp_path / "out.mov").read_bytes()
    assert "colour profile" in run(source, tmp_path / "out.mkv")


def test_360_degree_video_and_apples_keys_stay_in_mp4(tmp_path):
    projection = box(b"proj", box(b"prhd", bytes(16)) + box(b"equi", bytes(20)))
    sphere = box(b"sv3d", box(b"svhd", bytes(5)) + projection)
    keys = box(b"keys", (1).to_bytes(8) + box(b"mdta", b"com.apple.quicktime.make"))
    values = box(b"ilst", box((1).to_bytes(4), box(b"data", b"\0\0\0\1\0\0\0\0Apple")))
    meta = box(b"meta", box(b"hdlr", bytes(8) + b"mdta" + bytes(14)) + keys + values)
    source = with_boxes(tmp_path / "in.mp4", sphere, meta)
    assert not run(source, output := tmp_path / "out.mp4")
    assert sphere in output.read_bytes() and meta in output.read_bytes()
    assert Probe(output).tags["com.apple.quicktime.make"] == "Apple"
    assert "360-degree" in run(source, tmp_path / "out.ts")


@pytest.mark.parametrize(
    ("kind", "name"), [("DOVI_METADATA", "Dolby Vision"), ("DYNAMIC_HDR_PLUS", "HDR10+")]
)
def test_dynamic_hdr_is_named(kind, name, tmp_path, monkeypatch):
    """No free encoder here writes these, so the decoder's word for them is put in."""
    from av.sidedata.sidedata import Type

    assert kind in Type.__members__
    monkeypatch.setattr("streamfilt.media.encode.params.side_data", lambda frame: {kind: b""})
    assert f"{name} metadata is left out" in run(make(tmp_path / "in.mp4"), tmp_path / "out.mkv")


@pytest.mark.parametrize("suffix", ["ts", "y4m", "avi"])
def test_tags_that_a_format_drops_are_named(suffix, tmp_path):
    source = make(tmp_path / "in.mkv", f"{VIDEO} -metadata director=Nobody")
    assert "has lost the tag director" in run(source, tmp_path / f"out.{suffix}")


def scan(path, order):
    """A logarithmic DPX with the film's rate, a timecode and user data."""
    pixels = "gbrp10be" if order == ">" else "gbrp10le"
    data = make(path, f"{VIDEO} -frames:v 1 -pix_fmt {pixels} -update 1").read_bytes()
    header = bytearray(data[:1664] + b"\xff" * 384 + b"user data".ljust(64))
    header[801:803] = b"\1\1"
    for kind, place, value in (
        ("I", 4, 2112),
        ("I", 808, 2112),
        ("f", 1724, 24),
        ("I", 1920, 0x01020304),
    ):
        struct.pack_into(order + kind, header, place, value)
    path.write_bytes(header + data[1664:])
    return path


@pytest.mark.parametrize("order", "<>")
def test_a_scans_header_stays(order, tmp_path):
    source = scan(tmp_path / "in.dpx", order)
    assert not run(source, output := tmp_path / "out.dpx")
    assert output.read_bytes()[20:812] == source.read_bytes()[20:812]
    assert output.read_bytes()[820:2112] == source.read_bytes()[820:2112]
    assert np.array_equal(samples(output, "gbrp10le"), samples(source, "gbrp10le"))
    assert "logarithmic" in run(source, tmp_path / "out.tif")


def test_a_scans_rate_and_timecode_reach_a_video(tmp_path):
    for number in range(3):
        scan(tmp_path / f"{number}.dpx", ">")
    assert "logarithmic" in run(tmp_path / "%d.dpx", output := tmp_path / "out.mov")
    assert Probe(output).video["r_frame_rate"] == "24/1" and timecode_of(output) == "01:02:03:04"


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
@pytest.mark.parametrize("kind", ["png", "jpg", "tif"])
def test_xmp_and_dpi(kind, suffix, tmp_path):
    texts = PngImagePlugin.PngInfo()
    texts.add_itxt("XML:com.adobe.xmp", XMP)
    more = {"png": {"pnginfo": texts}, "jpg": {"xmp": XMP}, "tif": {"tiffinfo": {700: XMP}}}[kind]
    Image.new("RGB", (32, 32)).save(tmp_path / f"in.{kind}", dpi=(300, 300), **more)
    assert not run(tmp_path / f"in.{kind}", tmp_path / f"out.{suffix}")
    with Image.open(tmp_path / f"out.{suffix}") as image:
        assert image.info["xmp"] == XMP and float(image.info["dpi"][0]) == pytest.approx(
            300, abs=0.1
        )
    assert "XMP, DPI" in run(tmp_path / f"in.{kind}", tmp_path / "out.bmp")


def test_later_pages_of_a_tiff_are_named(tmp_path):
    page = Image.new("RGB", (32, 32))
    page.save(tmp_path / "in.tif", save_all=True, append_images=[page])
    assert "only the first page" in run(tmp_path / "in.tif", tmp_path / "out.tif")


@pytest.mark.parametrize(
    ("options", "limit"), [("out.mp4", 51), ("out.webm", 63), ("out.mkv --codec hevc", 51)]
)
@pytest.mark.parametrize("crf", [-1, 64, 99])
def test_a_wrong_crf_is_answered_with_the_codecs_range(options, limit, crf, tmp_path):
    name, *more = options.split()
    assert f"from 0 to {limit} for" in refusal(
        2, make(tmp_path / "in.mkv"), tmp_path / name, *more, "--crf", crf
    )


@pytest.mark.parametrize("stdin", [{"input": ""}, {"stdin": subprocess.DEVNULL}])
def test_empty_standard_input_is_called_empty(stdin, tmp_path):
    command = [sys.executable, "-m", "streamfilt", "run", "-", tmp_path / "out.mkv"]
    done = subprocess.run(command, capture_output=True, text=True, **stdin)
    assert done.returncode == 1 and done.stderr.startswith("error: standard input is empty")
