import inspect
import logging
from dataclasses import fields

import numpy as np
import pytest

import streamfilt
from streamfilt.cli.run import command
from streamfilt.media.settings import OutputSettings, SourceSettings
from tests.engine.running import make_clip, rows_of, video_of


@pytest.fixture
def clip(tmp_path):
    return make_clip(tmp_path / "in.mkv")


def test_run_filters_a_file_and_reports_on_it(clip, tmp_path):
    output, timings = tmp_path / "out.mkv", tmp_path / "t.csv"
    report = streamfilt.run(clip, output, filters="svmf", lossless=True, timings=timings)
    assert isinstance(report, streamfilt.Report)
    assert (report.frames, report.dropped, report.chain) == (25, 0, "svmf")
    before, after = (np.stack([f.to_ndarray() for f in video_of(p)]) for p in (clip, output))
    assert 0 < (before != after).mean() < 0.5
    rows = rows_of(timings)
    assert [float(row["pts_s"]) for row in rows] == pytest.approx(np.arange(25) / 25)
    longest = max(float(row["latency_ms"]) for row in rows)
    assert report.latency.max == pytest.approx(longest, abs=0.001)


def test_keywords_override_a_pipeline(clip, tmp_path):
    (tmp_path / "p.toml").write_text('version = 1\nfilters = "svmf"\nsource.frames = 3')
    report = streamfilt.run(clip, pipeline=tmp_path / "p.toml", filters="copy")
    assert (report.frames, report.chain) == (3, "copy")


def test_a_flag_without_effect_is_warned_of_but_a_pipelines_setting_is_not(clip, tmp_path, caplog):
    (tmp_path / "p.toml").write_text('version = 1\nsource.size = "640x480"')
    with caplog.at_level(logging.WARNING, "streamfilt"):
        streamfilt.run(clip, pipeline=tmp_path / "p.toml", filters="copy", transport="udp")
    assert caplog.messages == ["--transport is ignored: it is for RTSP sources"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"source": 0}, "source must be a path or a name like 'camera:0'"),
        ({"frames": "3"}, "frames must be a whole number"),
        ({"filters": ["svmf", 3]}, "filters must be text"),
        ({"threads": 0}, "threads must be from 1"),
    ],
)
def test_a_wrong_argument_is_named(clip, keywords, message):
    with pytest.raises(streamfilt.UsageError, match=message):
        streamfilt.run(**{"source": clip} | keywords)


@pytest.mark.parametrize("function", [streamfilt.run, command])
def test_every_setting_is_both_a_keyword_and_a_flag(function):
    settings = {field.name for kind in (SourceSettings, OutputSettings) for field in fields(kind)}
    assert settings <= set(inspect.signature(function).parameters)
