"""Each option reaches the job through `run`, `batch` and `streamfilt.run`, and does its work."""

import inspect
from pathlib import Path

import numpy as np
import pytest

import streamfilt
from streamfilt.cli import batch, manual, run
from streamfilt.cli.main import invoke
from streamfilt.engine.pipeline import Pipeline
from streamfilt.media.settings import OPTIONS
from tests.engine.running import video_of
from tests.files.clips import Probe, make

NOISY = "-f lavfi -i testsrc2=s=96x64:d=1,noise=alls=40:allf=t"
# For each option of files: a value, and what shows that it took effect.
EFFECTS = {
    "filters": ("median", lambda out, plain: grain(out) < 0.7 * grain(plain)),
    "pipeline": ("webcam", lambda out, plain: grain(out) < 0.7 * grain(plain)),
    "start": (0.8, lambda out, plain: len(video_of(out)) == 5),
    "duration": (0.4, lambda out, plain: len(video_of(out)) == 10),
    "frames": (3, lambda out, plain: len(video_of(out)) == 3),
    "stream": (1, lambda out, plain: video_of(out)[0].width == 32),
    "fields": ("bff", lambda out, plain: Probe(out).frames[0]["interlaced_frame"]),
    "codec": ("ffv1", lambda out, plain: Probe(out).video["codec_name"] == "ffv1"),
    "crf": (45, lambda out, plain: out.stat().st_size < plain.stat().st_size / 3),
    "bitrate": ("50k", lambda out, plain: out.stat().st_size < plain.stat().st_size / 3),
    "preset": ("ultrafast", lambda out, plain: "Baseline" in Probe(out).video["profile"]),
    "lossless": (True, lambda out, plain: grain(out) == grain(plain.with_name("in") / "a.mkv")),
    "depth": (10, lambda out, plain: Probe(out).video["pix_fmt"] == "yuv420p10le"),
    "side_by_side": (True, lambda out, plain: video_of(out)[0].width == 192),
    "encoder_threads": (1, lambda out, plain: b" threads=1 " in out.read_bytes()),
}
# What these do needs a device or a server, and is tested beside those.
SETTINGS = {
    "threads": 3,
    "restore": True,
    "share": True,
    "size": "640x480",
    "fps": 12.5,
    "input_format": "mjpeg",
    "backend": "opencv",
    "transport": "udp",
    "realtime": True,
    "live": True,
    "microphone": "USB",
    "ca_file": "own.pem",
    "verify_tls": True,
    "segment": 60,
    "overwrite": True,
    "keep": "7d",
    "audio": True,
    "audio_codec": "opus",
    "timeout": 12.5,
    "wait": True,
}
OF_THE_JOB = {"show": True, "serve": "80", "timings": "t.csv", "workers": 2, "scheduler": "tcp://a"}
DOORS = {"api": streamfilt.run, "run": run.command, "batch": batch.command}


def grain(path):
    return np.diff([frame.to_ndarray().astype(int) for frame in video_of(path)], axis=0).std()


def offered(options):
    takes = {door: inspect.signature(function).parameters for door, function in DOORS.items()}
    return [(door, name) for door in DOORS for name in options if name in takes[door]]


def enter(door, source, output, **options):
    if door == "api":
        return streamfilt.run(source, output, **options)
    words = []
    for name, value in options.items():
        words += [f"--{name.replace('_', '-')}", *[str(value)] * (value is not True)]
    ends = (source, output) if door == "run" else (source.parent, output.parent)
    assert invoke([door, *map(str, ends), *words]) == 0


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("options")
    second = "-f lavfi -i testsrc2=s=32x32:d=1 -map 0 -map 1"
    streamfilt.run(
        make(folder / "in/a.mkv", f"{NOISY} {second} -crf 5"), folder / "b.mkv", filters="copy"
    )
    return folder / "b.mkv"


@pytest.mark.parametrize(("door", "name"), offered(EFFECTS))
@pytest.mark.slow
def test_an_option_of_files_has_its_effect(door, name, plain, tmp_path):
    value, took_effect = EFFECTS[name]
    options = ({} if name == "pipeline" else {"filters": "copy"}) | {name: value}
    enter(door, plain.with_name("in") / "a.mkv", tmp_path / "a.mkv", **options)
    assert took_effect(tmp_path / "a.mkv", plain)


class Reached(BaseException):
    pass


@pytest.mark.parametrize(
    ("door", "name"), [p for p in offered(SETTINGS | OF_THE_JOB) if p[0] != "batch"]
)
def test_another_option_reaches_the_job(door, name, tmp_path, monkeypatch):
    def job(source, output, pipeline: Pipeline, hooks, **more):
        raise Reached(vars(pipeline) | vars(pipeline.source) | vars(pipeline.output) | more)

    for module in ("api.launch", "api.running"):
        monkeypatch.setattr(f"streamfilt.{module}.run_job", job)
    value = (SETTINGS | OF_THE_JOB)[name]
    with pytest.raises(Reached) as caught:
        enter(door, tmp_path / "a.mkv", tmp_path / "b.mkv", **{name: value})
    assert caught.value.args[0][name] == value or str(caught.value.args[0][name]) == value


def test_no_option_is_left_out_here():
    known = {*EFFECTS, *SETTINGS, *OF_THE_JOB, "source", "output", "stop", "report", "trace"}
    assert inspect.signature(streamfilt.run).parameters.keys() <= known
    assert inspect.signature(run.command).parameters.keys() <= known


def test_the_api_has_a_keyword_of_the_right_type_for_each_option():
    keywords = inspect.signature(streamfilt.run).parameters
    for name, declared in OPTIONS.items():
        kind = keywords[name].annotation
        assert kind is declared.kind or declared.kind in kind.__args__, name


def test_the_manuals_table_is_up_to_date():
    stored = (Path(__file__).parents[2] / "docs/options.md").read_text()
    assert stored == manual.page(), "run: python -m streamfilt.cli.manual > docs/options.md"


@pytest.mark.parametrize("threads", [0, 257])
def test_threads_have_one_limit(threads):
    assert streamfilt.Chain("copy", threads=256) and Pipeline(threads=256)
    for make_one in (streamfilt.Chain, Pipeline):
        with pytest.raises(streamfilt.UsageError, match="from 1 to 256"):
            make_one(threads=threads)
