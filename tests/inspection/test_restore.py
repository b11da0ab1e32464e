"""`--restore` runs what an inspection chose, and `--share` makes a file that plays anywhere."""

import json
import re

import numpy as np
import pytest

import streamfilt
from streamfilt.engine.inspection import planning
from streamfilt.engine.split import piece
from streamfilt.engine.workers.task import Outcome
from tests.files.clips import BEEP, FLASH, Probe, distance, make, samples, sound_lead
from tests.inspection.files import command, saved
from tests.inspection.test_findings import boxed, scene
from tests.repairs.footage import damaged, filmed
from tests.repairs.test_cadence import pulled_down, woven
from tests.split.test_split import both, here  # noqa: F401
from tests.waiting import until
from tests.web.serving import served

CHAIN = "dropouts:effort=best,auto:effort=best"


@pytest.fixture
def tape(tmp_path):
    return saved(tmp_path / "tape.avi", damaged(filmed(scene()), "dropouts"))


def test_restore_gives_what_the_right_chain_gives_and_says_why(tape, tmp_path):
    outputs = [tmp_path / f"{own}.y4m" for own in "abc"]
    _, said = command("run", tape, outputs[0], "--restore")
    assert "found dropouts (" in said and f"--restore chose {CHAIN}" in said
    streamfilt.run(tape, outputs[1], filters=CHAIN)
    (tmp_path / "p.toml").write_text("version = 1\nrestore = true\n")
    report = streamfilt.run(tape, outputs[2], pipeline=tmp_path / "p.toml")
    assert len({own.read_bytes() for own in outputs}) == 1
    assert (report.chain, [own.kind for own in report.findings]) == (CHAIN, ["grain", "dropouts"])


def test_restore_keeps_the_size_the_rate_the_fields_and_the_light(tmp_path):
    source = saved(tmp_path / "a.avi", woven(filmed(16 + 0.3 * (boxed(scene(40, 3)) - 16)), "bff"))
    _, said = command("run", source, output := tmp_path / "b.mkv", "--restore")
    given, made = Probe(source), Probe(output)
    assert (made.size, len(made.frames), made.video["r_frame_rate"]) == (given.size, 20, "30/1")
    assert all(own["interlaced_frame"] and not own["top_field_first"] for own in made.frames)
    assert "--fields bff" in said and distance(samples(source), samples(output)) < 2


def test_restore_and_share_are_refused_with_a_remedy(tape, tmp_path):
    def refusal(*arguments):
        (line,) = command("run", *arguments, status=2)[1].splitlines()
        return line

    output, pipeline = tmp_path / "out.mp4", tmp_path / "p.toml"
    assert "leave one out" in refusal(tape, output, "--restore", "-f", "auto")
    assert "record" in refusal("camera:0", output, "--restore")
    assert "record" in refusal("-", output, "--share")
    assert "write a file first" in refusal(tape, output, "--restore", "--realtime")
    assert "MP4" in refusal(tape, tmp_path / "out.mkv", "--share")
    assert "--lossless" in refusal(tape, output, "--share", "--lossless")
    pipeline.write_text("version = 1\nrestore = true\n")
    assert "--no-restore" in refusal(tape, output, "-p", pipeline, "-f", "auto")
    pipeline.write_text('version = 1\nrestore = true\nfilters = "auto"\n')
    assert "leave out" in refusal(tape, output, "-p", pipeline)
    assert not output.exists()


def test_workers_decide_once_and_a_resumed_run_keeps_the_choice(tape, tmp_path, here, monkeypatch):  # noqa: F811
    arguments, real = (
        ("run", tape, tmp_path / "out.mkv", "--restore", "--workers", 2),
        piece.PieceTask.run,
    )
    with monkeypatch.context() as patch:
        failure = Outcome("piece 2", "failed", error="no power")
        patch.setattr(
            piece.PieceTask,
            "run",
            lambda own, tell: failure if own.name == "piece 2" else real(own, tell),
        )
        assert command(*arguments, status=1)[1].count("--restore chose") == 1
    here.clear()
    monkeypatch.setattr(planning, "survey", None)
    assert f"earlier run's choice: {CHAIN}" in command(*arguments)[1]
    assert here == ["piece 2"] and len(Probe(tmp_path / "out.mkv").frames) == 30


@pytest.mark.slow
def test_the_page_starts_from_the_choice_and_takes_the_other_repairs(tape):
    with served(tape, "--restore") as server:
        server.play_to_the_end()
        assert server.stats["filters"] == CHAIN
        server.shows({"filters": "dejitter,deinterlace:rate=frame,steady"}, "/settings")
        until(lambda: "found no jitter" in server.stats["notes"])


def test_a_batch_gives_each_file_its_own_chain_and_keeps_it_in_the_record(tape, tmp_path):
    (tmp_path / "in").mkdir()
    tape.rename(tmp_path / "in/tape.avi")
    saved(tmp_path / "in/plain.avi", filmed(scene()))
    make(tmp_path / "in/photo.png", "-f lavfi -i testsrc2=s=64x48 -frames:v 1")
    arguments = "batch", tmp_path / "in", tmp_path / "out", "--restore", "--share"
    for status in ("3 done", "3 skipped"):
        printed, _ = command(*arguments)
        assert status in printed and re.search(f"tape.avi .* grain, dropouts +{CHAIN}", printed)
        assert re.search("plain.avi .* grain +auto:effort=best", printed)
    records = [json.loads(own.read_text()) for own in (tmp_path / "out/.streamfilt").iterdir()]
    (record,) = (own for own in records if own["name"] == "tape.avi")
    assert record["chain"].startswith(CHAIN) and record["findings"][1]["kind"] == "dropouts"
    assert {own.name for own in (tmp_path / "out").glob("[!.]*")} == {
        "tape.mp4",
        "plain.mp4",
        "photo.png",
    }
    printed, said = command("batch", tmp_path / "in", tmp_path / "plain")
    assert re.search("tape.avi .* grain, dropouts +auto", printed) and "--restore would" in said


def assert_plays_anywhere(path):
    found = Probe(path)
    wanted = {"codec_name": "h264", "pix_fmt": "yuv420p", "sample_aspect_ratio": "1:1"}
    wanted |= {"field_order": "progressive", "color_range": "tv"}
    assert {key: found.video[key] for key in wanted} == wanted
    assert {"color_space", "color_transfer", "color_primaries"} <= found.video.keys()
    assert {own["codec_name"] for own in found.of_type("audio")} <= {"aac"}
    assert path.read_bytes().index(b"moov") < path.read_bytes().index(b"mdat")
    return found


def test_a_tape_is_deinterlaced_cropped_and_given_square_pixels(tmp_path):
    plain = saved(tmp_path / "a.avi", woven(filmed(boxed(scene(40, 3)))))
    source = make(tmp_path / "b.avi", f"-i {plain} -vf setsar=4/3 -pix_fmt yuv422p -c:v ffv1")
    report = streamfilt.run(source, output := tmp_path / "c.mp4", restore=True, share=True)
    found = assert_plays_anywhere(output)
    assert (found.size, len(found.frames)) == ((374, 168), 40)
    assert report.chain.index("deinterlace") < report.chain.index("auto")


def test_a_capture_that_states_no_aspect_is_taken_for_4_to_3(tmp_path):
    moving = "testsrc2=s=720x480:r=60:d=0.3,scroll=h=0.01,tinterlace=4,setsar=0"
    source = make(tmp_path / "a.avi", f"-f lavfi -i {moving} -c:v huffyuv")
    assert "4:3" in command("run", source, tmp_path / "b.mp4", "--share", "-f", "copy")[1]
    assert Probe(tmp_path / "b.mp4").size == (654, 480)


@pytest.mark.parametrize("options", [["--restore"], ["-f", "copy"]])
def test_pulldown_is_undone(options, tmp_path):
    film = scene(24, 4)
    source = saved(tmp_path / "a.avi", pulled_down(film))
    command("run", source, output := tmp_path / "b.mp4", "--share", "--crf", 5, *options)
    assert assert_plays_anywhere(output).video["r_frame_rate"] == "24/1"
    lumas = samples(output).reshape(24, -1)[:, : film[0].size].reshape(film.shape)
    assert np.abs(lumas - 1.0 * film).mean((1, 2)).max() < 2


def test_share_follows_a_chain_that_has_deinterlaced_and_cropped(tmp_path):
    source = saved(tmp_path / "a.avi", woven(boxed(scene(40, 3))))
    command("run", source, tmp_path / "b.mp4", "--share", "-f", "ffmpeg:bwdif,crop=280:216:8:0")
    found = assert_plays_anywhere(tmp_path / "b.mp4")
    assert (found.size, len(found.frames)) == ((280, 168), 40)


def test_sound_and_subtitles_stay_in_step(tmp_path):
    (cues := tmp_path / "a.srt").write_text("1\n00:00:00,600 --> 00:00:00,800\nNow\n")
    options = f"{FLASH} {BEEP} -i {cues} -vf setfield=tff -c:v ffv1 -c:a mp2"
    command("run", make(tmp_path / "a.mkv", options), output := tmp_path / "b.mp4", "--share")
    assert_plays_anywhere(output)
    assert sound_lead(output) == pytest.approx(sound_lead(tmp_path / "a.mkv"), abs=0.015)
    assert "00:00:00,6" in make(tmp_path / "b.srt", f"-i {output}").read_text()


@pytest.mark.parametrize(
    "options",
    [
        "-pix_fmt bgr0",
        "-vf scale=out_range=pc -color_range pc -pix_fmt yuv444p10le",
        "-vf scale=out_color_matrix=bt709 -colorspace bt709 -pix_fmt yuv422p",
        "-vf scale=65:49 -pix_fmt yuv420p",
        "-vf hue=s=0 -pix_fmt gray",
    ],
)
def test_colours_look_as_they_did(options, tmp_path):
    source = make(
        tmp_path / "a.mkv", f"-f lavfi -i color=0xc06030:s=64x48:d=0.2 {options} -c:v ffv1"
    )
    command("run", source, output := tmp_path / "b.mp4", "--share", "-f", "copy")
    assert assert_plays_anywhere(output).size == (64, 48)
    assert distance(*(samples(own, "rgb24")[:3] for own in (source, output))) < 3


@pytest.mark.parametrize(("transfer", "white"), [("smpte2084", 143), ("arib-std-b67", 180)])
def test_hdr_is_mapped_to_sdr(transfer, white, tmp_path):
    """`white` is the level of a sheet of paper in HDR, by ITU-R BT.2408."""
    tags = f"-color_trc {transfer} -color_primaries bt2020 -colorspace bt2020nc"
    paper = f"color=s=64x48:d=0.2,geq=lum={white}:cb=128:cr=128"
    source = make(tmp_path / "a.mkv", f"-f lavfi -i {paper} -pix_fmt yuv420p10le {tags} -c:v ffv1")
    _, said = command("run", source, output := tmp_path / "b.mp4", "--share", "-f", "copy")
    video, shown = assert_plays_anywhere(output).video, samples(output, "rgb24")[:3].astype(int)
    assert (
        "maps HDR to SDR" in said and video["color_transfer"] == video["color_primaries"] == "bt709"
    )
    assert shown.min() > 165 and np.ptp(shown) < 5


def test_a_summary_gives_the_sizes_and_the_remedy_for_growth(tmp_path):
    source = make(tmp_path / "a.mp4", "-f lavfi -i testsrc2=s=320x240:d=2 -crf 40")
    report = streamfilt.run(source, output := tmp_path / "b.mp4", filters="copy", crf=5)
    assert (report.input_bytes, report.output_bytes) == (
        source.stat().st_size,
        output.stat().st_size,
    )
    assert "times as much: --crf 28" in str(report)
    small = str(streamfilt.run(source, tmp_path / "c.mp4", filters="copy", crf=40))
    assert "and the output" in small and "times as much" not in small
    (tmp_path / "in").mkdir()
    source.rename(tmp_path / "in/a.mp4")
    assert "a.mp4 has grown" in command("batch", tmp_path / "in", tmp_path / "out", "--crf", 5)[1]


@pytest.mark.parametrize(("name", "model"), [("steady", "weave"), ("dejitter", "jitter")])
@pytest.mark.slow
def test_pieces_of_a_shaking_video_join_without_a_seam(name, model, tmp_path, here):  # noqa: F811
    source = saved(tmp_path / "a.mkv", damaged(filmed(scene(90, 0)), model))
    outputs = both(source, "b.mkv", "--lossless", "-f", f"{name}:effort=best", workers=2)
    given, plain, cut = (samples(path).reshape(90, -1) * 1.0 for path in (source, *outputs))
    assert len(here) == 2
    assert np.square(plain - cut).mean(1).max() < 0.2 * np.square(plain - given).mean()
