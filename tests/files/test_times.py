import av
import pytest

from tests.files.clips import (
    BEEP,
    FLASH,
    SOUND,
    VIDEO,
    Probe,
    make,
    program,
    refusal,
    run,
    samples,
    sound_lead,
)

LONG = "-f lavfi -i testsrc2=s=64x48:r=10:d=20 -f lavfi -i sine=d=20:r=16000"


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "webm"])
def test_a_variable_rate_is_kept(tmp_path, suffix):
    gaps = "-vf \"setpts='(N+gt(N,10)*40+gt(N,23)*100)/25/TB'\" -vsync vfr"
    source = make(tmp_path / "in.mkv", f"{VIDEO} {gaps}")
    run(source, output := tmp_path / f"out.{suffix}")
    assert Probe(output).times == pytest.approx(Probe(source).times, abs=0.001)


def test_a_late_start_is_kept_but_not_a_broadcast_clock(tmp_path):
    for suffix, first in [("mp4", 10), ("ts", 0)]:
        source = make(tmp_path / f"in.{suffix}", f"{VIDEO} -output_ts_offset 10")
        run(source, output := tmp_path / f"{suffix}.mp4")
        assert Probe(output).times == pytest.approx([first + n / 25 for n in range(25)])


@pytest.mark.parametrize("name", ["raw.h264", "raw.m2v", "b-frames.avi"])
def test_a_stream_without_timestamps_gets_even_ones(tmp_path, name):
    codec = "mpeg2video" if name.endswith("m2v") else "libx264"
    run(make(tmp_path / name, f"{VIDEO} -c:v {codec} -bf 2"), output := tmp_path / "out.mkv")
    assert Probe(output).times == pytest.approx([n / 25 for n in range(25)])


def test_frames_that_an_edit_list_hides_stay_hidden(tmp_path):
    whole = make(tmp_path / "whole.mp4", f"{FLASH} {BEEP}")
    cut = make(tmp_path / "cut.mp4", "-ss 0.4 -i", whole, "-c", "copy")
    assert run(cut, output := tmp_path / "out.mkv") == ""
    assert len(Probe(output).frames) == 15
    assert sound_lead(output) == pytest.approx(0, abs=0.025)


@pytest.mark.parametrize(
    ("options", "source", "output", "lead"),
    [
        (f"{FLASH} -itsoffset 0.3 {BEEP} -c:a pcm_alaw -ar 8000", "in.mov", "out.mp4", 0.3),
        (f"{FLASH} -itsoffset 0.3 {BEEP} -c:a flac", "in.mkv", "out.avi", 0.3),
        (f"-itsoffset 0.2 {FLASH} {BEEP} -vsync passthrough", "in.mkv", "out.mov", -0.2),
        (f"{FLASH} {BEEP}", "in.mp4", "out.webm", 0),
        (f"{FLASH} {BEEP} -c:v libtheora -c:a libvorbis", "in.ogv", "out.mkv", 0),
    ],
)
def test_sound_stays_in_step(tmp_path, options, source, output, lead):
    run(make(tmp_path / source, options), tmp_path / output)
    assert sound_lead(tmp_path / output) == pytest.approx(lead, abs=0.025)


def test_joined_recordings_play_on_in_step(tmp_path):
    part = make(tmp_path / "part.ts", f"{FLASH} {BEEP} -c:v libx264 -c:a aac")
    (joined := tmp_path / "joined.ts").write_bytes(part.read_bytes() * 3)
    run(joined, output := tmp_path / "out.mkv")
    times = Probe(output).times
    assert len(times) == 75
    assert times[-1] - times[0] == pytest.approx(2.96, abs=0.1)
    assert sound_lead(output) == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("kind", ["video", "audio"])
def test_one_wild_timestamp_moves_nothing_else(tmp_path, kind):
    source = make(tmp_path / "in.flv", f"{FLASH} {BEEP} -c:a adpcm_swf -ar 44100")
    with av.open(source) as container:
        tag = list(container.demux(**{kind: 0}))[5].pos
    data = bytearray(source.read_bytes())
    data[tag + 4] = 0x40  # over an hour later
    source.write_bytes(data)
    run(source, output := tmp_path / "out.mp4")
    assert Probe(output).times[-1] == pytest.approx(0.96)
    assert sound_lead(output) == pytest.approx(0, abs=0.025)


def test_no_frame_is_lost_when_reordering_begins_midway(tmp_path):
    long = "-f lavfi -i testsrc2=s=64x48:r=25:d=8 -c:v libx264 -profile:v baseline"
    first = make(tmp_path / "a.ts", long)
    second = make(tmp_path / "b.ts", f"{VIDEO} -c:v libx264 -bf 3 -output_ts_offset 8.2")
    (joined := tmp_path / "joined.ts").write_bytes(first.read_bytes() + second.read_bytes())
    run(joined, output := tmp_path / "out.mkv")
    assert len(Probe(output).frames) == 225


@pytest.mark.parametrize("name", ["in.mp4", "in.ts", "in.avi"])
def test_an_excerpt_has_exactly_its_frames_and_sound(tmp_path, name):
    source = make(tmp_path / name, f"{LONG} -c:v libx264 -g 30 -bf 0 -c:a pcm_s16le".replace(
        "pcm_s16le", "pcm_s16le" if name.endswith("avi") else "aac"))  # fmt: skip
    probe = Probe(source)
    lead = probe.times[0] - float(probe.of_type("audio")[0]["start_time"])
    run(source, output := tmp_path / "out.mkv", "--lossless", "--start", 14 + lead, "--duration", 2)
    assert (samples(output) == samples(source).reshape(200, -1)[140:160].ravel()).all()
    assert Probe(output).times[0] == 0
    sound = program("ffmpeg", "-i", output, "-ar", 1000, "-f", "u8", "-")
    assert len(sound) == pytest.approx(2000, abs=130)


def test_frames_cuts_the_sound_too(tmp_path):
    run(make(tmp_path / "in.mp4", f"{VIDEO} {SOUND}"), tmp_path / "out.mp4", "--frames", 10)
    probe = Probe(tmp_path / "out.mp4")
    assert len(probe.frames) == 10
    assert float(probe.of_type("audio")[0]["duration"]) == pytest.approx(0.4, abs=0.03)


def test_sound_that_outlasts_the_video_is_kept(tmp_path):
    run(make(tmp_path / "in.mp4", f"{VIDEO} -f lavfi -i sine=d=3"), tmp_path / "out.mp4")
    sound = Probe(tmp_path / "out.mp4").of_type("audio")[0]
    assert float(sound["duration"]) == pytest.approx(3, abs=0.03)


def test_a_start_beyond_the_end_is_refused(tmp_path):
    line = refusal(1, make(tmp_path / "in.mp4"), tmp_path / "out.mp4", "--start", 30)
    assert "ends before --start 30" in line
