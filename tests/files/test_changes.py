"""Broadcasts, tapes and joined recordings that do not go on as they begin."""

import shlex

import numpy as np
import pytest

from tests.files.clips import BEEP, FLASH, Probe, make, program, run, samples, sound_lead

MPEG2 = "-c:v mpeg2video -q:v 2"


def joined(path, *parts, seconds=1):
    """Each part lasts that long, and the clock runs on."""
    data = b""
    for number, options in enumerate(parts):
        more = ["-t", seconds, "-output_ts_offset", number * seconds]
        data += make(path, options, *more).read_bytes()
    path.write_bytes(data)
    return path


def frames_of(path, *entries):
    names = ",".join(entries)
    command = f"-select_streams v -show_entries frame={names} -of compact=p=0"
    lines = program("ffprobe", *shlex.split(command), path).decode().split()
    rows = [dict(pair.partition("=")[::2] for pair in line.split("|")) for line in lines]
    return [tuple(row[name] for name in entries) for row in rows if entries[0] in row]


def last_picture(path, pixels="gray"):
    """In the size and colours that it has, whatever the first has."""
    raw = program(
        "ffmpeg", "-i", path, "-autoscale", "0", "-vf", f"format={pixels}", "-f", "rawvideo", "-"
    )
    width, height = map(int, frames_of(path, "width", "height")[-1])
    depth = 3 if pixels == "rgb24" else 1
    return np.frombuffer(raw[-width * height * depth :], np.uint8).reshape(height, width, -1)


def square(width):
    box = "drawbox=x=(iw-72)/2:y=36:w=72:h=72:c=white:t=fill"
    return f"-f lavfi -i color=black:s={width}x144,{box},scale=176:144 {MPEG2} -bf 2"


@pytest.mark.parametrize("widths", [(256, 192), (192, 256)])
@pytest.mark.parametrize("suffix", ["mkv", "mp4", "y4m", "ts"])
@pytest.mark.slow
def test_a_square_stays_square_when_the_aspect_changes(widths, suffix, tmp_path):
    source = joined(tmp_path / "in.ts", *map(square, widths))
    warnings = run(source, output := tmp_path / f"out.{suffix}")
    aspects = frames_of(output, "sample_aspect_ratio")
    across, down = map(int, aspects[-1][0].split(":"))
    is_white = last_picture(output)[..., 0] > 128
    assert is_white.sum(1).max() * across / down == pytest.approx(is_white.sum(0).max(), abs=3)
    assert warnings.count("the aspect changes at 1.0 s") == (suffix != "ts")
    assert suffix != "ts" or aspects == [aspects[0]] * 25 + [aspects[-1]] * 25


def test_an_excerpt_has_the_aspect_of_its_own_part(tmp_path):
    source = joined(tmp_path / "in.ts", square(256), square(192), seconds=3)
    assert not run(source, tmp_path / "out.mkv", "--start", 4.5)
    assert Probe(tmp_path / "out.mkv").video["display_aspect_ratio"] == "4:3"


def scanned(order):
    fields = f",setfield={order} -flags +ildct+ilme -top {int(order == 'tff')}" if order else ""
    return f"-f lavfi -i testsrc2=s=176x144{fields} {MPEG2}"


@pytest.mark.parametrize("suffix", ["mkv", "ts"])
@pytest.mark.parametrize("order", ["tff", "bff"])
def test_video_that_turns_interlaced_is_marked(order, suffix, tmp_path):
    source = joined(tmp_path / "in.ts", scanned(None), scanned(order), scanned(order))
    warnings = run(source, output := tmp_path / f"out.{suffix}")
    marks = frames_of(output, "interlaced_frame", "top_field_first")
    assert set(marks[25:]) == {("1", str(int(order == "tff")))}
    assert marks[0][0] == ("0" if suffix == "ts" else "1")
    assert ("marked interlaced" in warnings) == (suffix != "ts")


def test_interlacing_that_is_found_too_late_is_named(tmp_path):
    source = joined(tmp_path / "in.ts", scanned(None), scanned("tff"))
    assert "turns interlaced at 1.0 s" in run(source, tmp_path / "out.mkv", "--frames", 40)


def test_a_change_of_field_order_moves_the_lines(tmp_path):
    lines = "-f lavfi -i color=s=176x144,geq=lum=40+160*mod(Y\\\\,2):cb=128:cr=128"
    parts = [
        scanned(order).replace("-f lavfi -i testsrc2=s=176x144", lines) for order in ("tff", "bff")
    ]
    source = joined(tmp_path / "in.ts", *parts)
    assert "field order changes" in run(source, output := tmp_path / "out.mkv", "--lossless")
    assert set(frames_of(output, "top_field_first")) == {("1",)}
    # The earlier field, which was the odd lines, must now be the even ones.
    assert last_picture(source)[11].mean() > 150 and last_picture(output)[10].mean() > 150


@pytest.mark.parametrize("order", ["tff", "bff"])
def test_every_frame_of_h264_has_the_field_order(order, tmp_path):
    fields = f"-f lavfi -i testsrc2=s=720x576:r=50:d=1,interlace=scan={order} -pix_fmt yuv420p"
    name, codec = (
        ("in.avi", "dvvideo") if order == "bff" else ("in.ts", "mpeg2video -flags +ildct -top 1")
    )
    source = make(tmp_path / name, f"{fields} -c:v {codec}")
    run(source, output := tmp_path / "out.mp4", "--preset", "veryfast")
    assert Probe(output).video["field_order"][0] == order[0]
    assert set(frames_of(output, "top_field_first")) == {(str(int(order == "tff")),)}


def tinted(more):
    return f"-f lavfi -i color=0x30c050:s=64x48,format=rgb24,{more} -c:v libx264 -qp 0"


@pytest.mark.parametrize(
    ("later", "named"),
    [
        ("scale=out_color_matrix=bt709,format=yuv420p -colorspace bt709", "colour space"),
        ("scale=out_range=pc,format=yuvj420p -colorspace smpte170m", "full range"),
        ("format=yuv444p10 -colorspace smpte170m", "yuv444p10"),
    ],
)
def test_colours_stay_right(later, named, tmp_path):
    source = joined(
        tmp_path / "in.ts", tinted("format=yuv420p -colorspace smpte170m"), tinted(later)
    )
    (line,) = run(source, output := tmp_path / "out.mkv").splitlines()
    assert named in line and "at 1.0 s" in line
    assert np.abs(last_picture(output, "rgb24") - np.array([0x30, 0xC0, 0x50])).max() <= 5


@pytest.mark.slow
def test_hdr_in_the_middle_of_sdr_is_converted(tmp_path):
    tags = "format=yuv420p -color_trc {} -color_primaries {} -colorspace bt709"
    parts = tinted(tags.format("bt709", "bt709")), tinted(tags.format("arib-std-b67", "bt2020"))
    source = joined(tmp_path / "in.ts", *parts, seconds=0.2)
    assert "colour space changes" in run(source, output := tmp_path / "out.mkv")
    assert set(frames_of(output, "color_transfer")) == {("bt709",)}
    assert (
        np.abs(last_picture(output, "rgb24").astype(int) - last_picture(source, "rgb24")).max() > 10
    )


def test_photos_that_are_turned_differently_all_stand_upright(tmp_path):
    from PIL import Image

    upright = np.zeros((48, 48, 3), np.uint8)
    upright[:20] = 255
    for number, (tag, turns) in enumerate([(1, 0), (6, 1), (3, 2)]):
        exif = Image.Exif()
        exif[274] = tag
        Image.fromarray(np.rot90(upright, turns)).save(tmp_path / f"{number}.jpg", exif=exif)
    assert "rotation changes" in run(tmp_path / "%d.jpg", tmp_path / "out.mkv")
    frames = samples(tmp_path / "out.mkv", "gray").reshape(3, 48, 48)
    assert frames[:, :16].min() > 200 and frames[:, 24:].max() < 50


def tone_of(path):
    """The pitch of each half second."""
    raw = program("ffmpeg", "-i", path, "-map", "0:a:0", "-ac", 1, "-ar", 48000, "-f", "f32le", "-")
    sound = np.frombuffer(raw, np.float32)
    halves = sound[: len(sound) // 24000 * 24000].reshape(-1, 24000)
    return 2 * np.abs(np.fft.rfft(halves)).argmax(1), len(sound) / 48000


def toned(rate, codec, channels=2):
    video = f"-f lavfi -i testsrc2=s={'64x48' if codec else '720x576'} -pix_fmt yuv420p"
    sound = f"-f lavfi -i sine=f=1000:r={rate}"
    return f"{sound} {video} -ac {channels} {f'-c:a {codec}' * bool(codec)}"


@pytest.mark.parametrize("suffix", ["mov", "mkv", "mp4", "webm"])
@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("in.dv", [(48000, ""), (32000, ""), (48000, "")]),
        ("in.ts", [(48000, "aac"), (32000, "aac"), (48000, "aac")]),
        ("in.ts", [(48000, "aac"), (48000, "aac", 6), (48000, "aac", 1)]),
        ("in.ts", [(48000, "mp2"), (32000, "mp2"), (48000, "ac3")]),
    ],
    ids=["tape", "rate", "channels", "codec"],
)
@pytest.mark.slow
def test_pitch_and_length_stay_right(name, parts, suffix, tmp_path):
    source = joined(tmp_path / name, *(toned(*part) for part in parts))
    warnings = run(source, output := tmp_path / f"out.{suffix}", "--preset", "ultrafast")
    pitches, seconds = tone_of(output)
    assert np.abs(pitches - 1000).max() <= 6 and seconds == pytest.approx(3, abs=0.15)
    assert warnings.count("audio stream") == 1


def test_channels_of_ac3_are_carried_as_they_change(tmp_path):
    source = joined(tmp_path / "in.ts", toned(48000, "ac3"), toned(48000, "ac3", 6))
    output = tmp_path / "out.mkv"
    assert "audio" not in run(source, output)
    channels = program("ffprobe", "-show_entries", "frame=channels", "-of", "csv=p=0", output)
    assert {b"2", b"6"} <= {word.strip(b",") for word in channels.split()}


@pytest.mark.parametrize("first_seconds", [1, 6, 12])
def test_joined_camcorder_clips_keep_their_sound_in_step(first_seconds, tmp_path):
    camcorder = "-c:v libx264 -c:a ac3 -f mpegts -mpegts_m2ts_mode 1"
    quiet = f"-f lavfi -i color=s=64x48 -f lavfi -i anullsrc=r=48000:cl=mono -t {first_seconds}"
    parts = [
        make(tmp_path / "part.mts", f"{o} {camcorder}").read_bytes()
        for o in (quiet, f"{FLASH} {BEEP}")
    ]
    (tmp_path / "in.mts").write_bytes(b"".join(parts))
    run(tmp_path / "in.mts", output := tmp_path / "out.mkv")
    assert abs(sound_lead(output)) < 0.045
    assert Probe(output).times[-1] == pytest.approx(first_seconds + 1, abs=0.25)


@pytest.mark.parametrize(("seconds", "is_kept"), [(8, True), (700, False)])
def test_a_track_that_starts_late_is_kept_or_named(seconds, is_kept, tmp_path):
    plain = "-f lavfi -i color=s=64x48:r=1 -f lavfi -i sine=r=16000 -b:a 16k -map 0 -map 1"
    parts = [(0, seconds, ""), (seconds, 8, "-map 1"), (seconds + 8, 0 if is_kept else 300, "")]
    with (tmp_path / "in.ts").open("wb") as file:
        for start, length, more in filter(lambda part: part[1], parts):
            options = f"{plain} {more} -t {length} -output_ts_offset {start}"
            file.write(make(tmp_path / "part.ts", options).read_bytes())
    warnings = run(tmp_path / "in.ts", tmp_path / "out.mkv")
    assert len(Probe(tmp_path / "out.mkv").of_type("audio")) == 1 + is_kept
    assert ("first appears late" in warnings) != is_kept


def test_film_with_soft_pulldown_keeps_its_length_in_y4m(tmp_path):
    film = make(tmp_path / "film.m2v", f"-f lavfi -i testsrc2=s=176x144:r=24000/1001:d=4 {MPEG2}")
    data, at, count = bytearray(film.read_bytes()), 0, 0
    while (at := data.find(b"\0\0\1", at) + 4) >= 4:
        if data[at - 1] == 0xB3:
            data[at + 3] += 3  # the code for 29.97
        elif data[at - 1] == 0xB5 and data[at] >> 4 == 1:
            data[at + 1] &= ~8  # progressive_sequence
        elif data[at - 1] == 0xB5 and data[at] >> 4 == 8:
            top_first, repeats = count % 4 in (0, 3), count % 2 == 0
            data[at + 3], count = data[at + 3] & 0x7D | top_first << 7 | repeats << 1, count + 1
    film.write_bytes(data)
    source = make(tmp_path / "in.vob", "-fflags +genpts -i", film, "-c", "copy", "-f", "dvd")
    assert not run(source, output := tmp_path / "out.y4m")
    assert b"F24000:1001 Ip" in output.read_bytes()[:60] and len(Probe(output).frames) == 96


def test_captions_that_start_late_are_kept(tmp_path):
    plain = make(tmp_path / "a.m2v", f"-f lavfi -i testsrc2=s=64x48:d=0.4 {MPEG2}").read_bytes()
    caption, first_slice = b"\0\0\1\xb2GA94\3\x41\xff\xfc\xc1\xc2\xff", b"\0\0\1\1"
    (source := tmp_path / "in.m2v").write_bytes(
        plain + plain.replace(first_slice, caption + first_slice)
    )
    assert not run(source, tmp_path / "out.mp4", "-f", "svmf")
    assert (tmp_path / "out.mp4").read_bytes().count(b"GA94") == 10
    assert "closed captions are left out" in run(source, tmp_path / "out.webm")
