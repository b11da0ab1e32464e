import sys

import numpy as np
import pytest
from scipy import ndimage

from streamfilt.engine.filtering.chain import FrameChain
from tests.measure.frames import grey, rgb, waves, wavy_clip, yuv
from tests.measure.outputs import ParsedPage, read_tracks

NOISE = "saltpepper=0.05"


@pytest.fixture
def clean(tmp_path):
    return wavy_clip(tmp_path / "clean.mkv", 12)


def test_quality_is_what_noise_run_and_compare_give(cli, clean, tmp_path):
    noisy, result = tmp_path / "noisy.mkv", tmp_path / "result.mkv"
    cli("noise", clean, noisy, "--model", NOISE, "--seed", 3)
    cli("run", noisy, result, "-f", "pind", "--lossless")
    scores = cli("compare", clean, result, "--noisy", noisy, "--json").json
    for source in ([clean, "--noise", NOISE, "--seed", 3], [noisy, "--reference", clean]):
        (entry,) = cli("profile", *source, "-f", "pind", "--json").json["candidates"]
        assert entry["quality"] == pytest.approx({key: scores[key] for key in entry["quality"]})
        assert entry["quality"]["psnr"] > entry["input_quality"]["psnr"] + 15
        assert entry["changed"] == pytest.approx(0.8 * 0.05 + 0.2 * (1 - 0.95**2), rel=0.05)


def test_sweeps_give_every_combination(cli, clean):
    command = ["profile", clean, "-f", "copy", "-f", "opencv:median", "--frames", 2]
    command += ["--sizes", "33x21,360p", "--threads", "1,2", "--noise", NOISE]
    entries = cli(*command, "--json").json["candidates"]
    assert [(e["width"], e["height"], e["chain"], e["threads"]) for e in entries] == [
        (*size, chain, threads)
        for size in ((33, 21), (640, 360))
        for chain in ("copy", "opencv:median")
        for threads in (1, 2)
    ]
    assert "opencv:median @ 640x360 @ 2T" in cli(*command).out


def test_the_budget_sets_the_status_only_when_asked(cli, clean, tmp_path):
    command = ["profile", clean, "-f", "opencv:median", "--json", "--budget"]
    cli(*command, 1e-6)
    cli(*command, 1e6, "--fail-over-budget")
    failed = cli(*command, 1e-6, "--fail-over-budget", "--trace", tmp_path / "t.json", status=1)
    assert "12 of 12 by opencv:median" in failed.err
    assert failed.json["candidates"][0]["over_budget"] == 12
    assert read_tracks(tmp_path / "t.json")


def test_a_peer_that_looks_ahead_is_scored_against_the_right_frames(cli, clean):
    changes_nothing = "ffmpeg:atadenoise=0a=0:0b=0:1a=0:1b=0:2a=0:2b=0"
    command = [
        "profile",
        clean,
        "--reference",
        clean,
        "-f",
        changes_nothing,
        "-f",
        "ffmpeg:tmedian",
    ]
    late, lossy = cli(*command, "--json").json["candidates"]
    assert late["delay_frames"] >= 4
    assert (late["changed"], late["quality"]["mse"]) == (0, 0)
    assert (lossy["changed"], lossy["quality"]) == (None, None)
    assert "loses 2 frames" in lossy["notes"][0]


def test_a_candidate_that_reshapes_or_retimes_is_timed_and_not_scored(cli, clean):
    chains = ["ffmpeg:scale=32:32", "ffmpeg:fps=50", "pind,opencv:median"]
    options = [word for chain in chains for word in ("-f", chain)]
    scaled, doubled, mixed = cli("profile", clean, "--noise", NOISE, *options, "--json").json[
        "candidates"
    ]
    assert (scaled["quality"], doubled["quality"]) == (None, None)
    assert "changes the size" in scaled["notes"][0] and "adds 12 frames" in doubled["notes"][0]
    assert [part["name"] for part in mixed["filters"]] == ["pind", "median"] and mixed["quality"]


@pytest.mark.parametrize("text", ["ffmpeg:median", "opencv:median"])
@pytest.mark.parametrize("form", [yuv(51, 37), yuv(full_range=True), rgb(), grey(bits=16)])
def test_peers_really_filter(text, form):
    frame = waves(form)
    frame.planes[0][::7, ::5] = 0
    result = FrameChain(text, 1).process(frame)
    assert result.format == form
    for before, after in zip(frame.planes, result.planes, strict=True):
        assert np.array_equal(after, ndimage.median_filter(before, 3, mode="nearest"))


@pytest.mark.parametrize("name", ["gaussian", "bilateral", "nlmeans"])
def test_opencvs_denoisers_reduce_grain(cli, clean, name):
    command = ["profile", clean, "-f", f"opencv:{name}", "--noise", "gaussian", "--frames", 2]
    assert cli(*command, "--json").json["candidates"][0]["quality"]["noise_reduction"] > 3


def test_a_single_small_picture_gets_a_page(cli, tmp_path):
    picture = wavy_clip(tmp_path / "in.png", 1, rgb(7, 5))
    result = cli("profile", picture, "-f", "copy", "--json", "--report", tmp_path / "r.html")
    assert result.json["candidates"][0]["stages_ms"]["decode"] is None
    assert ParsedPage(tmp_path / "r.html").tags["img"] == 2


def test_the_trace_nests_filters_in_their_candidate(cli, clean, tmp_path):
    cli("profile", clean, "-f", "opencv:median,gaussian", "--trace", tmp_path / "t.json")
    (events,) = read_tracks(tmp_path / "t.json").values()
    for name in ("decode", "opencv:median,gaussian", "median", "gaussian"):
        assert [e["args"]["frame"] for e in events if e["name"] == name] == list(range(12))


def test_the_page_is_whole_and_keeps_users_text_as_text(cli, tmp_path):
    markup = "&amp; [bold]$x^$" if sys.platform == "win32" else "<img src=x> &amp; [bold]$x^$"
    source = wavy_clip(tmp_path / f"{markup}.mkv", 3, yuv(200, 120))
    chain = "ffmpeg:metadata=add:k:<b>$^$[b]"
    command = ["profile", source, "--reference", source, "-f", chain, "-f", "opencv:median"]
    printed = cli(*command, "--report", tmp_path / "r.html").out
    assert markup in printed
    assert chain in printed
    parsed = ParsedPage(tmp_path / "r.html")
    assert (parsed.tags["svg"], parsed.tags["img"], parsed.tags["b"]) == (4, 8, 0)
    assert all(link.startswith(("data:image/png", "#")) for link in parsed.links)
    assert {f"Profile of {source}", chain, f"{chain} (exact)", "processor"} <= set(parsed.texts)


@pytest.mark.parametrize("command", ["profile", "run"])
def test_a_missing_extra_is_named_before_the_source_is_opened(cli, tmp_path, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    failed = cli(command, "gone.mkv", "-f", "copy", "--report", tmp_path / "r.html", status=1)
    assert "pip install matplotlib jinja2" in failed.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-f cpy", "did you mean 'copy'"),
        ("-f ffmpeg:atadenoize", "did you mean 'atadenoise'"),
        ("-f ffmpeg:", "its denoisers include"),
        ("-f ffmpeg:median=radius=0", "check their options"),
        ("-f ffmpeg:overlay", "one input"),
        ("-f ffmpeg:volume", "video filters"),
        ("-f ffmpeg:select=0", "gives no frames"),
        ("-f opencv:medain", "did you mean 'median'"),
        ("-f opencv:median:size=4", "size must be 3, 5"),
        ("--noise gauss", "did you mean 'gaussian'"),
        ("--sizes 0x0", "is not a size"),
        ("--sizes 9000x9000", "at most 8192"),
        ("--threads two", "whole numbers"),
        ("--threads 0", "threads must be"),
        ("--threads " + ",".join("1" * 65), "too many"),
        ("--budget 0", "above 0"),
        ("--budget nan", "above 0"),
        ("--report same --trace same", "already used"),
    ],
)
def test_mistakes_get_one_line(cli, clean, options, message):
    assert message in cli("profile", clean, "-f", "copy", *options.split(), status=2).err


def test_a_reference_of_another_length_is_an_error(cli, clean, tmp_path):
    short = wavy_clip(tmp_path / "short.mkv", 5)
    failed = cli("profile", clean, "-f", "copy", "--reference", short, status=1)
    assert "lengths differ" in failed.err


def test_opencv_says_what_it_cannot_take(cli, tmp_path):
    deep = wavy_clip(tmp_path / "deep.mkv", 2, yuv(bits=10))
    assert "10-bit" in cli("profile", deep, "-f", "opencv:bilateral", status=2).err


def test_without_candidates_the_real_time_filters_and_auto_are_tried(cli, tmp_path):
    entries = cli("profile", wavy_clip(tmp_path / "in.mkv", 3), "--json").json["candidates"]
    assert [e["chain"] for e in entries] == ["svmf", "fnp", "pind", "dind", "fwrom", "auto"]
    assert all(e["quality"] is None and e["time_ms"]["p50"] > 0 for e in entries)


def effect_of(cli, tmp_path, *arguments):
    """The printed text, the page's texts and the JSON entry of a profile of `copy`."""
    command = ["profile", *arguments, "-f", "copy", "--frames", 2]
    printed = cli(*command, "--report", tmp_path / "r.html").out
    entries = cli(*command, "--json").json["candidates"]
    return printed, ParsedPage(tmp_path / "r.html").texts, entries[0]


@pytest.mark.parametrize(
    ("noise", "is_shown"),
    [(NOISE, True), ("saltpepper=0.3", True), ("saltpepper=0.6", False), ("gaussian", False)],
)
def test_spoiled_is_shown_only_where_most_pixels_are_undamaged(
    cli, clean, tmp_path, noise, is_shown
):
    printed, page, entry = effect_of(cli, tmp_path, clean, "--noise", noise)
    assert ("spoiled" in printed.split(), "spoiled" in page) == (is_shown, is_shown)
    assert "SSIM" in printed.split() and "SSIM" in page
    assert entry["quality"]["spoiled"] == 0


def test_spoiled_is_left_empty_at_a_size_where_scaling_spreads_the_impulses(cli, tmp_path):
    clean, noisy = wavy_clip(tmp_path / "clean.mkv", 2, yuv(64, 48)), tmp_path / "noisy.mkv"
    cli("noise", clean, noisy, "--model", "saltpepper=0.2")
    command = ["profile", noisy, "--reference", clean, "-f", "copy", "--sizes", "32x24,64x48"]
    effect = cli(*command).out.partition("Effect")[2].partition("Stages")[0]
    rows = [line.split() for line in effect.splitlines() if line.startswith("copy")]
    assert [(row[2], row[-1]) for row in rows] == [("32x24", "-"), ("64x48", "0.0%")]


def test_a_note_says_how_to_get_the_missing_quality_columns(cli, clean, tmp_path):
    printed, page, entry = effect_of(cli, tmp_path, clean)
    (note,) = (line.strip() for line in printed.splitlines() if "--reference" in line)
    assert "--noise" in note and note in page
    assert entry["notes"] == []
    for option in (["--noise", NOISE], ["--reference", clean]):
        assert note not in cli("profile", clean, "-f", "copy", "--frames", 2, *option).out
