"""FFmpeg's and OpenCV's filters in a run."""

import io
from fractions import Fraction

import av
import numpy as np
import pytest

import streamfilt
from streamfilt.frame import FrameFormat
from streamfilt.media.files.write.tracks import state_canvas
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


@pytest.mark.parametrize("separator", ";,")
@pytest.mark.parametrize("shaping", ["null", "scale=32:24"])
def test_the_original_stays_untoned_behind_scaler_flags(separator, shaping, tape):
    graph = f"ffmpeg:sws_flags=neighbor{separator}{shaping}"
    plain = through(tape, graph)
    width, height = Probe(plain).size
    plain = samples(plain, "gray").reshape(-1, height, width)
    pair = through(tape, f"{graph},negate", options=["--side-by-side"])
    before = samples(pair, "gray").reshape(-1, height, 2 * width)[:, :, :width]
    assert np.array_equal(before, plain)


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
    assert "-f deinterlace" in str(streamfilt.run(tape, filters="pind"))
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


@pytest.mark.parametrize(
    "graph",
    [
        r"select='not(mod(n\,5))',crop='iw/2:ih/2'",
        r"crop = w='min(40\,iw)' : h=20 , hflip",
        "[in]crop@left=32:48:0:0[out]",
        "split[a][b];[a]negate,crop=32:48[c];[b][c]hstack",
        "split=3[a][b],vflip[c];[a]crop=16:16[d];[b][d]overlay=8:8:format=yuv420[e];[c][e]vstack",
        "color=gray:s=16x48:r=25[bar];[in][bar]hstack=shortest=1",
    ],
)
def test_what_the_ffmpeg_program_takes_is_taken(graph, tmp_path):
    clip = make(tmp_path / "in.mkv", f"{VIDEO} {LOSSLESS}")
    peer = make(tmp_path / "peer.mkv", f"-i {clip} {LOSSLESS} -vsync passthrough", "-vf", graph)
    assert np.array_equal(samples(through(clip, f"ffmpeg:{graph}")), samples(peer))


def test_a_colon_in_plain_quotes_still_belongs_to_its_value(tape):
    assert Probe(through(tape, "ffmpeg:setdar=dar='16:9'")).video["display_aspect_ratio"] == "16:9"


@pytest.mark.parametrize("graph", ["split", "hstack", "split[a][b];[a]nullsink;[b]nullsink"])
def test_a_graph_must_have_one_input_and_one_output(graph, tape):
    assert "one input and one output" in refusal(2, tape, "-f", f"ffmpeg:{graph}")


STRIPED = "geq=lum='if(mod(Y,2),70,170)':cb=128:cr='if(mod(Y,2),90,190)',setfield=tff"


@pytest.fixture
def striped(tmp_path):
    source = f'-f lavfi -i color=s=96x64:d=0.2,format=yuv422p -vf "{STRIPED}" -c:v ffv1'
    return make(tmp_path / "striped.mkv", source)


@pytest.mark.parametrize("graph", ["scale=64:48", "format=yuv420p", "crop=64:48:0:3", "vflip"])
def test_the_first_field_stays_apart_and_first(graph, striped):
    output = through(striped, f"ffmpeg:{graph}")
    first, width = 1 - Probe(output).frames[0]["top_field_first"], Probe(output).size[0]
    for plane, columns in (("y", width), ("v", width // 2)):
        rows = samples(output, None, "-vf", f"extractplanes={plane}").reshape(-1, columns)
        assert rows[first::2].mean() - rows[1 - first :: 2].mean() > 90


@pytest.mark.parametrize(
    ("graph", "note"),
    [
        ("gblur=2", "mixes the two fields"),
        ("transpose", "mixes the two fields"),
        ("format=yuv420p,crop=64:48:0:2", "the other's colour"),
        ("negate,hflip,scale=48:32,format=yuv420p", ""),
        ("bwdif,gblur=2", ""),
    ],
)
def test_a_filter_that_spoils_the_fields_is_warned_of(graph, note, striped):
    notes = [
        own for own in streamfilt.run(striped, filters=f"ffmpeg:{graph}").notes if graph in own
    ]
    assert len(notes) == bool(note) and all(note in own for own in notes)


@pytest.mark.parametrize(
    ("size", "new", "tag"),
    [
        ("720x576", "960:720", "smpte170m"),
        ("960x720", "640:480", "bt709"),
        ("720x576", "640:480", None),
    ],
)
def test_untagged_video_keeps_the_colours_that_players_guess_from_its_size(
    size, new, tag, tmp_path
):
    clip = make(tmp_path / "in.avi", f"-f lavfi -i color=green:s={size}:d=0.08 -c:v ffvhuff")
    assert Probe(through(clip, f"ffmpeg:scale={new}")).video.get("color_space") == tag


def test_pulldown_is_undone_in_step_with_the_sound_though_frames_were_lost(tmp_path):
    film = "-f lavfi -i testsrc2=s=64x48:r=24000/1001:d=3 -vsync passthrough -c:v ffv1"
    tape = make(tmp_path / "tape.mkv", film, "-vf", "telecine,select='mod(n+1,10)+gt(n,70)'")
    for graph in ("fieldmatch,decimate", "detelecine"):
        assert Probe(through(tape, f"ffmpeg:{graph}")).times[-1] > 2.85


def test_detelecine_gives_the_films_own_frames(tmp_path):
    film = make(tmp_path / "film.mkv", "-f lavfi -i testsrc2=s=64x48:r=24000/1001:d=2 -c:v ffv1")
    tape = make(tmp_path / "tape.mkv", f"-i {film} -vf telecine -c:v ffv1")
    assert np.array_equal(samples(through(tape, "ffmpeg:detelecine")), samples(film))


def test_video_that_is_made_sdr_loses_its_hdr_data(tmp_path):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    tags = "-color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc -pix_fmt yuv420p10le"
    settings = f"log-level=none:master-display={display}:max-cll=1000,400"
    hdr = make(tmp_path / "in.mkv", f"{VIDEO} -t 0.1 {tags} -c:v libx265 -x265-params", settings)
    for graph, is_hdr in (("hflip", True), ("scale=out_transfer=bt709:out_primaries=bt709", False)):
        run(hdr, output := tmp_path / "out.mkv", "-y", "-f", f"ffmpeg:{graph}")
        assert ("Mastering display" in str(vars(Probe(output)))) == is_hdr


def test_a_dvds_subtitles_keep_their_canvas_when_the_picture_is_cropped():
    with av.open(io.BytesIO(), "w", "matroska") as output:
        stream = output.add_stream("dvdsub")
        stream.codec_context.extradata = b"palette: 000000\n"
        for size in ((720, 576), (8, 8)):
            state_canvas(stream, FrameFormat(*size, "yuv"))
        assert stream.codec_context.extradata == b"size: 720x576\npalette: 000000\n"
