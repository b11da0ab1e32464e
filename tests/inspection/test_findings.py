"""`inspect` names each kind of fault, and nothing in footage that only looks damaged."""

import json
import shlex

import numpy as np
import pytest

import streamfilt
from streamfilt.engine.pipeline import load_pipeline
from streamfilt.media.files.read import decoding
from streamfilt.media.files.read.sampling import Sampler
from streamfilt.media.settings import SourceSettings
from tests.files.clips import make
from tests.inspection.files import command, faults, findings, lamps, saved
from tests.measure.outputs import ParsedPage
from tests.repairs import footage
from tests.repairs.footage import damaged, drawn, filmed, pan, sample
from tests.repairs.test_cadence import pulled_down, woven


def scene(count=30, speed=2):
    return np.rint(pan(count, speed)).astype(np.uint8)


@pytest.mark.parametrize(
    ("model", "kind", "first"),
    [
        ("dropouts", "dropouts", "dropouts"),
        ("sparklies", "dropouts", "dropouts"),
        ("tracking", "dropouts", "dropouts"),
        ("blotches", "dirt", "dirt"),
        ("scratches:count=4", "scratches", "scratches"),
        ("flicker", "flicker", "deflicker"),
        ("bands", "flicker", "deflicker"),
        ("weave", "weave", "steady"),
        ("jitter", "jitter", "dejitter"),
        ("saltpepper", "impulses", "auto"),
    ],
)
def test_damage_is_named_and_gets_its_repair_alone(model, kind, first, tmp_path):
    found = streamfilt.inspect(saved(tmp_path / "a.avi", damaged(filmed(scene()), model)))
    assert {own.kind for own in found.findings} == {"grain", kind}
    assert found.chain.split(",") == [
        f"{own}:effort=best" for own in dict.fromkeys([first, "auto"])
    ]


def test_several_kinds_are_repaired_in_the_right_order(tmp_path):
    pictures = damaged(filmed(scene()), "blotches,weave,flicker")
    chain = streamfilt.inspect(saved(tmp_path / "a.avi", pictures)).chain
    assert chain.replace(":effort=best", "") == "deflicker,dirt,steady,auto"


def test_dirt_is_named_in_an_interlaced_film(tmp_path):
    pictures = pulled_down(damaged(filmed(scene(24, 4)), "blotches:count=8"))
    assert faults(saved(tmp_path / "a.avi", pictures)) == {"telecine", "dirt"}


def test_stripes_are_named_but_not_the_bars_of_a_test_card(tmp_path):
    stripes = np.random.default_rng(0).normal(0, 3, 288)
    assert faults(saved(tmp_path / "a.avi", filmed(scene() + stripes))) == {"pattern"}
    assert "pattern" not in faults(make(tmp_path / "b.mp4", "-f lavfi -i testsrc2=s=640x360:d=1"))


@pytest.mark.parametrize("thing", ["snow", "rain", "ball", "wires", "poles", "ticker", "subtitle"])
def test_no_repair_is_proposed_for_what_is_there(thing, tmp_path):
    assert not faults(saved(tmp_path / "a.avi", filmed(drawn(pan(30), getattr(footage, thing)))))


def test_no_repair_is_proposed_for_blinking_lights_or_real_footage(tmp_path):
    night = filmed(drawn(0.5 * pan(30, 0), lamps))
    assert faults(saved(tmp_path / "a.avi", night)) <= {"dark"}
    assert not faults(saved(tmp_path / "b.avi", filmed(sample())))


@pytest.mark.parametrize("order", ["tff", "bff"])
def test_fields_are_told_by_the_picture(order, tmp_path):
    video = streamfilt.inspect(saved(tmp_path / "a.avi", woven(filmed(scene(40, 3)), order)))
    assert [(own.kind, own.details) for own in video.findings][1:] == [
        ("interlaced", {"order": order})
    ]
    assert video.fields == order
    film = pulled_down(filmed(scene(24, 4)))
    film = film if order == "tff" else film[:, ::-1]
    (own,) = (
        own for own in findings(saved(tmp_path / "b.avi", film)).values() if own.kind != "grain"
    )
    assert (own.kind, own.details) == ("telecine", {"order": order})


def test_a_header_that_says_interlaced_is_not_believed(tmp_path):
    plain = saved(tmp_path / "a.avi", filmed(scene(30, 4)))
    assert not faults(make(tmp_path / "b.mkv", f"-i {plain} -vf setfield=tff -c:v ffv1"))


def test_repeated_frames_are_named_but_not_a_still_scene(tmp_path):
    twice = filmed(scene(15, 4).repeat(2, 0))
    assert findings(saved(tmp_path / "a.avi", twice))["repeats"].amount == pytest.approx(
        0.5, abs=0.1
    )
    assert not faults(saved(tmp_path / "b.avi", filmed(scene(30, 0))))


def test_darkness_is_named_and_left_out_of_the_chain(tmp_path):
    found = streamfilt.inspect(saved(tmp_path / "a.avi", filmed(16 + 0.25 * scene())))
    assert "dark" in {own.kind for own in found.findings}
    assert found.chain == "auto:effort=best"


def boxed(pictures):
    pictures = np.maximum(pictures, 40)
    pictures[:, :24] = pictures[:, -24:] = pictures[..., :8] = 16
    return pictures


def test_borders_are_measured_through_a_fade(tmp_path):
    pictures = 16 + (boxed(scene()) - 16) * np.linspace(0, 1, 30)[:, None, None]
    found = findings(saved(tmp_path / "a.avi", filmed(pictures)))["borders"]
    assert found.details == {"left": 8, "right": 0, "top": 24, "bottom": 24}


def test_a_dark_scene_and_a_bar_with_subtitles_are_no_borders(tmp_path):
    night, captioned = scene(), boxed(scene())
    night[:, :90] = 16  # a black sky over a lit street
    shade, ramp = np.clip(np.linspace(-1, 3, 288), 0, 1), 0 * night + 16 + np.arange(288) * 0.7
    captioned[10:20, -18:-6, 90:200:2] = 235
    for pictures in (night, 16 + (scene() - 16.0) * shade, ramp, np.full_like(night, 16)):
        assert "borders" not in faults(saved(tmp_path / "a.avi", filmed(pictures)))
    assert findings(saved(tmp_path / "b.avi", captioned))["borders"].details["bottom"] == 0


@pytest.mark.parametrize("name", ["a.avi", "a.mkv", "a.ts", "a.mpg", "a.m2v", "a.y4m", "%04d.png"])
def test_a_long_file_is_sampled_all_over_and_not_read_through(name, tmp_path, monkeypatch):
    ramp = "color=s=64x48:r=25:d=40,geq=lum='20+N/5':cb=128:cr=128,noise=alls=9:allf=t"
    codec = "" if name.endswith(("y4m", "png")) else "-c:v mpeg2video -g 12 -q:v 2"
    path, decoded = make(tmp_path / name, f'-f lavfi -i "{ramp}" {codec}'), []
    send = decoding.Decoder._send
    monkeypatch.setattr(decoding.Decoder, "_send", lambda *own: decoded.append(1) or send(*own))
    sampler = Sampler(str(path), SourceSettings())
    stretches = [frames for _, frames in sampler.stretches(4, 10)]
    sampler.close()
    lights = [own[0].planes[0].mean() for own in stretches]
    assert list(map(len, stretches)) == [10] * 4 and len(decoded) < 150
    assert np.diff(lights).min() > 30


def test_damage_late_in_a_file_is_found_with_its_time_and_an_excerpt_is_kept_to(tmp_path):
    pictures = filmed(np.concatenate([scene(), scene()[::-1]] * 2))
    pictures[60:] = damaged(pictures[60:], "dropouts")
    found = findings(path := saved(tmp_path / "a.mkv", pictures))["dropouts"]
    assert (found.share, sorted(found.times)) == (0.5, [2, 3])
    assert not faults(path, duration=2)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in/deep").mkdir(parents=True)
    saved(tmp_path / "in/deep/<b>it's.avi", boxed(damaged(filmed(scene()), "dropouts")))
    saved(tmp_path / "in/plain.avi", scene(12))
    (tmp_path / "in/notes.txt").write_text("no video")
    return tmp_path / "in"


def test_json_lists_a_folders_files_and_a_bad_one_stops_no_other(folder):
    (folder / "bad.mp4").write_text("no video")
    printed, said = command("inspect", folder, "--json", status=1)
    document = json.loads(printed)
    bad, tape, plain = document["files"]
    assert document["version"] == 1 and "bad.mp4" in said and bad["error"] and not bad["findings"]
    assert {"dropouts", "borders"} <= {own["kind"] for own in tape["findings"]}
    assert (tape["path"], tape["chain"]) == (
        str(folder / "deep/<b>it's.avi"),
        "dropouts:effort=best,auto:effort=best",
    )
    assert plain["chain"] == "auto:effort=best"


def test_the_printed_command_runs_and_the_saved_pipeline_loads(folder, tmp_path):
    printed, _ = command("inspect", folder / "deep", "--save", tmp_path / "a.toml")
    assert "dropouts (" in printed
    assert load_pipeline(tmp_path / "a.toml").filters == "dropouts:effort=best,auto:effort=best"
    _, *words = shlex.split(printed.partition("to restore it: ")[2].splitlines()[0])
    assert "repaired dropouts" in command(*words)[1]
    assert (folder / "deep/<b>it's-restored.avi").exists()


def test_the_report_has_two_pictures_for_each_finding(folder, tmp_path):
    printed, _ = command("inspect", folder, "--json", "--report", tmp_path / "r.html")
    page, files = ParsedPage(tmp_path / "r.html"), json.loads(printed)["files"]
    assert page.tags["img"] == 2 * sum(len(own["findings"]) for own in files) > 0
    assert files[0]["path"] in page.texts and not page.tags["b"]
    assert all(a != b for a, b in zip(page.links[::2], page.links[1::2], strict=True))


def test_wrong_requests_are_refused_before_any_work(folder, tmp_path):
    assert "record" in command("inspect", "camera:0", status=2)[1]
    assert "secret" not in command("inspect", "rtsp://me:secret@127.0.0.1:1/a", status=2)[1]
    assert "one file" in command("inspect", folder, "--save", tmp_path / "a.toml", status=2)[1]
    plain = folder / "plain.avi"
    assert "already used" in command("inspect", plain, "--report", plain, "-y", status=2)[1]
    assert "does not exist" in command("inspect", tmp_path / "none.mp4", status=1)[1]


@pytest.mark.parametrize("source", ["s=2x2:d=1", "s=9x7:d=1", "s=64x48:d=0.04"])
def test_tiny_and_short_videos_are_inspected(source, tmp_path):
    path = make(tmp_path / "a.mkv", f"-f lavfi -i testsrc={source} -c:v ffv1")
    command("inspect", path, "--report", tmp_path / "r.html")
    assert streamfilt.inspect(path).chain == "auto:effort=best"
