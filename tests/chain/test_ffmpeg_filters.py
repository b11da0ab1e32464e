"""FFmpeg's and OpenCV's filters in a run."""

from fractions import Fraction

import numpy as np
import pytest

import streamfilt
from tests.engine.running import make_clip, rows_of, video_of
from tests.files.clips import (
    BEEP,
    FLASH,
    VIDEO,
    Probe,
    make,
    program,
    refusal,
    run,
    samples,
    sound_lead,
)
from tests.split.test_split import NOISY, assert_same, both, here  # noqa: F401
from tests.waiting import until
from tests.web.serving import served

LOSSLESS = "-c:v libx264 -qp 0"
FIELDS = "-vf setfield=bff,setsar=16/15 -flags +ildct+ilme"
TAGS = "-colorspace bt470bg -color_primaries bt470bg -color_trc bt709 -color_range tv"


@pytest.fixture
def tape(tmp_path):
    return make(tmp_path / "tape.mkv", f"{VIDEO} {FIELDS} {TAGS} {LOSSLESS}")


def through(source, *filters, options=(), warns=""):
    output, flags = source.with_name("out.mkv"), [word for own in filters for word in ("-f", own)]
    warned = run(source, output, "-y", "--lossless", *flags, *options)
    assert warns in warned if warns else not warned
    return output


@pytest.mark.parametrize(
    "graph",
    ["crop=32:24:8:4", "yadif=1", "yadif=0,crop=32:24,hflip", "fps=10", "fps=60", "separatefields"],
)
def test_the_frames_are_those_of_the_ffmpeg_program(graph, tape):
    output = through(tape, f"ffmpeg:{graph}")
    peer = make(tape.with_name("peer.mkv"), f"-i {tape} -vf {graph} {LOSSLESS}")
    assert np.array_equal(samples(output), samples(peer))
    assert Probe(output).times == pytest.approx(Probe(peer).times, abs=0.0011)


def test_size_aspect_fields_rate_and_tags_follow_the_filters(tape):
    kept = Probe(through(tape, "ffmpeg:crop=32:24", "pind", "ffmpeg:colorbalance=rs=0.1"))
    assert (kept.size, kept.video["sample_aspect_ratio"]) == ((32, 24), "16:15")
    assert all(f["interlaced_frame"] and not f["top_field_first"] for f in kept.frames)
    changed = Probe(through(tape, "pind", "ffmpeg:bwdif,scale=128:48", "pind"))
    assert (changed.size, changed.video["display_aspect_ratio"]) == ((128, 48), "64:45")
    assert len(changed.frames) == 50 and Fraction(changed.video["r_frame_rate"]) == 50
    assert not any(frame["interlaced_frame"] for frame in changed.frames)
    for tag in ("pix_fmt", "color_space", "color_primaries", "color_transfer", "color_range"):
        assert kept.video[tag] == changed.video[tag] == Probe(tape).video[tag]


def test_film_comes_back_from_its_pulldown(tmp_path):
    film = make(tmp_path / "film.mkv", f"-f lavfi -i testsrc2=s=128x96:r=24000/1001:d=2 {LOSSLESS}")
    tape = make(
        tmp_path / "tape.mkv", f"-i {film} -vf telecine,setfield=tff -flags +ildct {LOSSLESS}"
    )
    output = through(tape, "ffmpeg:fieldmatch,decimate")
    assert Probe(output).times == pytest.approx(Probe(film).times, abs=0.002)
    assert np.array_equal(samples(output), samples(film))


@pytest.mark.parametrize(
    "graph", ["bwdif", "fps=50", "framestep=3", "tmix=1,atadenoise=0:0:0:0:0:0"]
)
@pytest.mark.parametrize("start", [0, 0.36])
def test_sound_subtitles_and_timings_stay_right(graph, start, tmp_path):
    (words := tmp_path / "words.srt").write_text("1\n00:00:00,800 --> 00:00:00,900\nHello\n")
    clip = make(tmp_path / "in.mkv", f"{FLASH} {BEEP} -i {words} -c:a flac -c:v ffv1")
    timings = tmp_path / "t.csv"
    output = through(clip, f"ffmpeg:{graph}", options=["--start", start, "--timings", timings])
    assert abs(sound_lead(output)) < 0.045
    assert Probe(output).times[-1] == pytest.approx(0.96 - start, abs=0.05)
    assert (
        f"00:00:00,{round(800 - start * 1000)}"
        in program("ffmpeg", "-i", output, "-f", "srt", "-").decode()
    )
    assert [int(row["frame"]) for row in rows_of(timings)] == list(range(25 - round(start * 25)))


def test_a_filter_that_moves_frames_in_time_is_warned_of(tmp_path):
    report = streamfilt.run(make_clip(tmp_path / "in.mkv"), filters="ffmpeg:setpts=3*PTS")
    assert "sound and subtitles keep their times" in report.notes[0]


def test_a_live_recording_has_the_new_size_and_rate(tmp_path):
    camera = ["camera:testsrc2=s=96x64:r=25", "--backend", "lavfi", "--frames", 20]
    run(*camera, output := tmp_path / "out.mkv", "-f", "ffmpeg:bwdif,crop=64:48", "-f", "pind")
    found = Probe(output)
    assert found.size == (64, 48) and len(found.times) >= 20
    assert np.median(np.diff(found.times)) == pytest.approx(0.02, abs=0.003)


def test_before_and_after_line_up(tape):
    graph = "ffmpeg:crop=32:24:6:8,yadif=1"
    plain = samples(through(tape, graph), "gray").reshape(50, 24, 32)
    pair = through(tape, f"{graph},lut=c0=255-val", options=["--side-by-side"])
    before, after = np.split(samples(pair, "gray").reshape(50, 24, 64), 2, axis=2)
    assert np.array_equal(before, plain) and np.corrcoef(plain.ravel(), after.ravel())[0, 1] < -0.99


def test_the_page_lines_them_up_and_bypass_keeps_the_shape(tape):
    with served(tape, "-f", "ffmpeg:crop=32:24:6:8,yadif=1,setsar=1,negate") as server:
        server.play_to_the_end()
        assert (server.stats["width"], server.stats["height"]) == (32, 24)
        server.shows({"seek": 0.4})
        before, after = server.lossless("split"), server.lossless()
        assert np.corrcoef(before.ravel(), after.ravel())[0, 1] < -0.9
        server.shows({"bypass": True}, "/settings")
        assert until(lambda: np.array_equal(server.lossless(), before))


def test_pieces_join_to_the_plain_result_or_the_run_is_whole(tmp_path, here):  # noqa: F811
    clip = make(tmp_path / "in.mkv", f"{NOISY} {FIELDS} -g 25")
    assert_same(*both(clip, "a.mkv", "--lossless", "-f", "ffmpeg:crop=64:48,bwdif", "-f", "pind"))
    assert len(here) > 1
    output = through(
        clip, "ffmpeg:fps=10", options=["--workers", 2], warns="may depend on all those before"
    )
    assert len(video_of(output)) == 60


def test_the_summary_says_how_to_deinterlace_until_that_is_done(tape):
    assert "-f ffmpeg:bwdif" in str(streamfilt.run(tape, filters="pind"))
    assert "interlaced" not in str(streamfilt.run(tape, filters=["pind", "ffmpeg:bwdif"]))


def test_opencv_runs(tmp_path):
    clip = make_clip(tmp_path / "in.mkv")
    expected = samples(through(clip, "ffmpeg:median"))
    assert np.array_equal(samples(through(clip, "opencv:median")), expected)


def test_a_chain_of_arrays_may_change_their_size_and_number():
    images = np.random.default_rng(0).integers(0, 255, (4, 20, 30, 3), np.uint8)
    assert np.array_equal(streamfilt.Chain("ffmpeg:crop=8:6:2:4")(images[0]), images[0, 4:10, 2:10])
    doubled = streamfilt.Chain("ffmpeg:fps=50")
    assert np.array_equal(list(doubled.stream(images)), images.repeat(2, axis=0))
    with pytest.raises(streamfilt.UsageError, match=r"use Chain\.stream"):
        doubled(images[0])


def test_options_that_do_not_fit_are_refused_before_anything_is_written(tape):
    output = tape.with_name("out.mkv")
    assert "refuses 'crop=640:480' on 64x48" in refusal(
        2, tape, output, "-f", "ffmpeg:crop=640:480"
    )
    assert "left out every frame" in refusal(1, tape, output, "-f", "ffmpeg:select=gt(t,2)")
    assert not output.exists()
