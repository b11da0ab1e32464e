"""Files as the first release, commit e2f249c, wrote them. They must never be made again."""

import json
import os
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import streamfilt
from streamfilt.cli.main import invoke
from streamfilt.engine.pipeline import load_pipeline
from tests.engine.running import make_clip, rows_of, video_of

STORED = Path(__file__).with_name("version1")


@pytest.mark.parametrize("name", ["oslms", "swvf"])
def test_trained_weights_still_filter(name, tmp_path):
    source, pipeline = make_clip(tmp_path / "in.mkv", 0.08), STORED / f"{name}.toml"

    def result(**settings):
        report = streamfilt.run(source, tmp_path / "out.y4m", overwrite=True, **settings)
        return report.chain, video_of(tmp_path / "out.y4m")[0].to_ndarray()

    chain, pixels = result(pipeline=pipeline)
    assert chain.split(":")[:2] == tomllib.loads(pipeline.read_text())["filters"].split(":")[:2]
    assert not np.array_equal(pixels, result(filters=name)[1])


def test_a_pipeline_keeps_every_setting():
    pipeline = load_pipeline(STORED / "cctv.toml")
    assert (pipeline.chain, pipeline.source.transport) == ("auto:effort=fast", "tcp")
    assert (pipeline.output.crf, pipeline.output.segment) == (26, 600)


def test_a_batch_record_still_says_that_its_file_is_done(tmp_path, capsys):
    record = json.loads((STORED / "batch-record.json").read_text())
    records = tmp_path / "output" / ".streamfilt"
    for folder in (tmp_path / "source", records):
        folder.mkdir(parents=True)
    shutil.copy(STORED / "batch-record.json", records / "aeefa34c38cfe2d3ba60e9a28ecec072.json")
    for role in ("source", "output"):
        (path := tmp_path / role / record["name"]).write_bytes(bytes(record[role]["size"]))
        os.utime(path, ns=(record[role]["mtime_ns"],) * 2)
    folders = [str(tmp_path / role) for role in ("source", "output")]
    assert invoke(["batch", *folders, "-f", "auto:strength=1.2", "--crf", "20"]) == 0
    assert "skipped" in capsys.readouterr().out


def test_timings_keep_their_columns(tmp_path):
    timings = tmp_path / "timings.csv"
    source = make_clip(tmp_path / "in.mkv", 0.12)
    streamfilt.run(source, tmp_path / "out.y4m", filters="copy", timings=timings)
    for old, new in zip(rows_of(STORED / "timings.csv"), rows_of(timings), strict=True):
        assert list(new)[: len(old)] == list(old)
        assert all(new[name] == old[name] for name in ("frame", "pts_s", "dropped"))
