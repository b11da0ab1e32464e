from fractions import Fraction

import av
import numpy as np
import pytest

from streamfilt.media.files.read.source import FileSource
from streamfilt.media.settings import SourceSettings
from tests.files.clips import VIDEO, Probe, distance, make, refusal, run, samples

SHORT = "-f lavfi -i testsrc2=s=64x48:r=25:d=0.2"
ODD = "-f lavfi -i testsrc=s=65x47:r=25:d=0.2"
SEE_THROUGH = f"{SHORT} -vf \"format=rgba,geq=r='r(X,Y)':g='g(X,Y)':b='b(X,Y)':a='X*4'\""


def turned(path, degrees, mirrored):
    with av.open(str(path), "w") as output:
        stream = output.add_stream("libx264", 25, width=64, height=48)
        stream.set_display_rotation(degrees, hflip=mirrored)
        for frame in av.open("testsrc2=s=64x48:d=0.08", format="lavfi").decode(video=0):
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return path


@pytest.mark.parametrize(
    ("pixels", "suffix"),
    [
        ("yuv411p", "mkv"),
        ("yuva420p", "mkv"),
        ("gbrp16le", "mkv"),
        ("gray16le", "mkv"),
        ("yuv420p", "mp4"),
        ("yuv444p10le", "mp4"),
        ("bgr0", "mp4"),
        ("bgra", "mov"),
        ("yuv420p", "webm"),
        ("yuv422p10le", "y4m"),
        ("yuv420p", "y4m"),
    ],
)
def test_lossless_output_has_the_same_samples_even_at_an_odd_size(tmp_path, pixels, suffix):
    source = make(tmp_path / "in.mkv", f"{ODD} -pix_fmt {pixels} -c:v ffv1")
    output = tmp_path / f"out.{suffix}"
    assert run(source, output, "--lossless") == ""
    common = "rgb24" if pixels == "bgr0" else pixels
    assert np.array_equal(samples(output, common), samples(source, common))


@pytest.mark.parametrize("pixels", ["pal8", "bgr24", "uyvy422"])
def test_palettes_and_packed_formats_lose_nothing(tmp_path, pixels):
    source = make(tmp_path / "in.avi", f"{SHORT} -pix_fmt {pixels} -c:v rawvideo")
    run(source, output := tmp_path / "out.mkv", "--lossless")
    common = "uyvy422" if pixels == "uyvy422" else "bgr0"
    first, second = (samples(path, common).reshape(-1, 4)[:, :3] for path in (source, output))
    assert np.array_equal(first, second)


def test_pixels_that_a_filter_keeps_reach_a_lossless_file_unchanged(tmp_path):
    source = make(tmp_path / "in.y4m", f"{SHORT} -vf noise=alls=60 -pix_fmt yuv420p")
    run(source, output := tmp_path / "out.mp4", "--lossless", "-f", "pind")
    before, after = samples(source), samples(output)
    is_kept = (before > 16) & (before < 235)
    assert (before == after)[is_kept].all() and (before != after).any()


def test_an_odd_size_gains_a_repeated_edge_in_h264(tmp_path):
    source = make(tmp_path / "in.mkv", f"{ODD} -pix_fmt yuv420p -c:v ffv1")
    output = tmp_path / "out.mp4"
    assert "66x48" in run(source, output, "--crf", 0)
    luma = samples(output)[: 66 * 48].reshape(48, 66)
    assert np.array_equal(luma, np.pad(samples(source)[: 65 * 47].reshape(47, 65), (0, 1), "edge"))


@pytest.mark.parametrize("options", [["out.mp4"], ["out.mkv", "--lossless"], ["out.webm"]])
def test_aspect_depth_range_and_colour_tags_are_kept(tmp_path, options):
    tags = "-color_range pc -colorspace bt470bg -color_primaries bt470bg -color_trc smpte170m"
    source = make(tmp_path / "in.mp4", f"{SHORT} -vf setsar=16/11 -pix_fmt yuv420p10le {tags}")
    run(source, output := tmp_path / options[0], *options[1:])
    keys = "sample_aspect_ratio pix_fmt color_range color_space color_primaries color_transfer"
    before, after = Probe(source).video, Probe(output).video
    assert [after[key] for key in keys.split()] == [before[key] for key in keys.split()]


def test_gif_gets_square_pixels_of_the_same_shape(tmp_path):
    source = make(tmp_path / "in.mp4", f"{SHORT} -vf setsar=2")
    output = tmp_path / "out.gif"
    assert "square pixels" in run(source, output)
    assert Probe(output).size == (128, 48)


@pytest.mark.parametrize("options", [["out.mp4"], ["out.mkv", "--lossless"]])
def test_hdr10_metadata_is_kept(tmp_path, options):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    hdr = f"-x265-params log-level=none:master-display={display}:max-cll=1000,400"
    tags = "-pix_fmt yuv420p10le -color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc"
    source = make(tmp_path / "in.mkv", f"{SHORT} -c:v libx265 {tags} {hdr}")
    output = tmp_path / options[0]
    assert run(source, output, *options[1:]) == ""
    probe = Probe(output)
    stated = probe.video.get("side_data_list", []) + probe.frames[0].get("side_data_list", [])
    found = {key: value for entry in stated for key, value in entry.items()}
    keys = "red_x green_y blue_x white_point_y min_luminance max_luminance max_content max_average"
    values = [float(Fraction(found[key])) for key in keys.split()]
    assert values == pytest.approx([0.68, 0.69, 0.15, 0.329, 0.005, 1000, 1000, 400])
    assert Probe(output).video["color_transfer"] == "smpte2084"


@pytest.mark.parametrize("top", [0, 1])
@pytest.mark.parametrize("options", [["out.mp4"], ["out.mkv", "--lossless"], ["out.y4m"]])
def test_field_order_is_kept(tmp_path, top, options):
    source = make(tmp_path / "in.ts", f"{SHORT} -c:v mpeg2video -flags +ildct+ilme -top {top}")
    run(source, output := tmp_path / options[0], *options[1:])
    flags = {(f["interlaced_frame"], f["top_field_first"]) for f in Probe(output).frames}
    assert flags == {(1, top)}


def test_fields_that_only_the_container_declares_are_seen(tmp_path):
    path = make(tmp_path / "in.mkv", f"{SHORT} -c:v huffyuv -field_order bb")
    source = FileSource(str(path), SourceSettings(), print)
    assert source.info.format.interlaced
    assert source.params.field_order == "bff"
    source.close()


def test_interlaced_video_of_486_lines_goes_into_h264(tmp_path):
    options = "-f lavfi -i testsrc2=s=64x486:d=0.1 -c:v mpeg2video -flags +ildct+ilme -top 0"
    run(make(tmp_path / "in.ts", options), output := tmp_path / "out.mp4")
    assert (Probe(output).size, Probe(output).frames[0]["interlaced_frame"]) == ((64, 486), 1)


@pytest.mark.parametrize(
    ("degrees", "mirrored"), [(90, False), (90, True), (180, True), (270, True)]
)
def test_a_turned_video_looks_the_same_with_or_without_a_tag_for_it(tmp_path, degrees, mirrored):
    source = turned(tmp_path / "in.mp4", degrees, mirrored)
    upright = samples(source)
    for name, size in [
        ("tag.mov", (64, 48)),
        ("baked.y4m", (48, 64) if degrees % 180 else (64, 48)),
    ]:
        run(source, tmp_path / name, "--lossless")
        assert np.array_equal(samples(tmp_path / name), upright)
        assert Probe(tmp_path / name).size == size


@pytest.mark.parametrize("degrees", [0, 90, 270])
def test_side_by_side_shows_the_original_on_the_left(tmp_path, degrees):
    source = turned(tmp_path / "in.mp4", degrees, False)
    run(source, tmp_path / "after.mp4", "--lossless", "-f", "svmf")
    run(source, tmp_path / "both.mp4", "--lossless", "-f", "svmf", "--side-by-side")
    before, after = samples(source), samples(tmp_path / "after.mp4")
    assert not np.array_equal(before, after)
    for crop, expected in [("crop=iw/2:ih:0:0", before), ("crop=iw/2:ih:iw/2:0", after)]:
        assert np.array_equal(samples(tmp_path / "both.mp4", None, "-vf", crop), expected)


@pytest.mark.parametrize("suffix", ["mov", "mkv", "webm"])
def test_alpha_is_kept_where_the_output_can_hold_it(tmp_path, suffix):
    source = make(tmp_path / "in.mov", f"{SEE_THROUGH} -c:v png")
    output = tmp_path / f"out.{suffix}"
    assert "alpha" not in run(source, output)
    run(output, again := tmp_path / "again.mkv")  # WebM's alpha needs a decoder of its own
    assert distance(samples(again, "rgba")[3::4], samples(source, "rgba")[3::4]) < 2
    assert "no alpha" in run(source, tmp_path / "flat.mp4")


@pytest.mark.parametrize("name", ["out.mp4", "out.gif", "out.mpg", "out.wmv"])
@pytest.mark.parametrize("pixels", ["rgb24 -c:v png", "yuvj422p -c:v mjpeg -q:v 1"])
def test_colours_survive_a_change_of_model_or_range(tmp_path, name, pixels):
    source = make(
        tmp_path / "in.mov", f"-f lavfi -i color=0x20c060:s=64x48:d=0.2 -pix_fmt {pixels}"
    )
    run(source, tmp_path / name)
    assert distance(samples(tmp_path / name, "rgb24"), samples(source, "rgb24")) < 2.5


def test_a_change_of_size_is_scaled_to_the_first_without_distortion(tmp_path):
    sizes = ["64x48", "128x96", "48x96"]
    white = "-f lavfi -i color=white:s={}:d=0.2 -c:v libx264"
    parts = [make(tmp_path / f"{size}.ts", white.format(size)).read_bytes() for size in sizes]
    (source := tmp_path / "in.ts").write_bytes(b"".join(parts))
    assert "the size changes to 128x96" in run(source, tmp_path / "out.mp4", "-f", "pind")
    widths = (samples(tmp_path / "out.mp4", "gray").reshape(15, 48, 64)[:, 24] > 128).sum(axis=1)
    assert widths.tolist() == [64] * 10 + [24] * 5


@pytest.mark.parametrize(
    ("codec", "suffix", "options", "expected"),
    [
        ("mpeg4", "mkv", [], "h264"),
        ("prores", "mov", [], "prores"),
        ("prores", "mov", ["--crf", 20], "h264"),
        ("huffyuv", "mkv", [], "ffv1"),
        ("mpeg4", "mp4", ["--codec", "hevc", "--preset", "ultrafast"], "hevc"),
        ("mpeg4", "mp4", ["--codec", "av1", "--preset", "ultrafast"], "av1"),
    ],
)
def test_the_codec_follows_the_container_the_source_and_the_flags(
    tmp_path, capfd, codec, suffix, options, expected
):
    source = make(tmp_path / "in.mkv", f"-f lavfi -i testsrc2=s=64x64:d=0.2 -c:v {codec}")
    run(source, output := tmp_path / f"out.{suffix}", *options)
    assert Probe(output).video["codec_name"] == expected
    assert capfd.readouterr().err == ""


def test_a_lower_crf_gives_a_closer_picture(tmp_path):
    source = make(tmp_path / "in.y4m", f"{VIDEO} -pix_fmt yuv420p")
    errors = []
    for crf in (10, 40):
        run(source, tmp_path / f"{crf}.mp4", "--crf", crf)
        errors.append(distance(samples(tmp_path / f"{crf}.mp4"), samples(source)))
    assert 3 * errors[0] < errors[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["out.mp4", "--codec", "hevx"], "did you mean 'hevc'"),
        (["out.mp4", "--codec", "aac"], "unknown video codec"),
        (["out.webm", "--codec", "h264"], "WebM cannot hold"),
        (["out.mp4", "--preset", "vryfast"], "did you mean 'veryfast'"),
        (["out.mp4", "--crf", 60], "from 0 to 51"),
        (["out.mp4", "--codec", "mpeg4", "--lossless"], "no lossless mode"),
        (["out.jpg", "--frames", 1, "--lossless"], "cannot be lossless"),
        (["out.xyz"], "use .mp4"),
    ],
)
def test_impossible_encodings_are_refused_with_nothing_written(tmp_path, options, words):
    source = make(tmp_path / "in.mp4", SHORT)
    assert words in refusal(2, source, tmp_path / options[0], *options[1:])
    assert list(tmp_path.iterdir()) == [source]
