"""Files as the releases wrote them, which must never be made again.

The split run's record and stats.json are from commit c125f0f, the segments from 2c72b69, and the
others from e2f249c.
"""

import json
import os
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import streamfilt
from streamfilt.cli.main import invoke
from streamfilt.engine.pipeline import load_pipeline, resolve
from streamfilt.engine.split.record import Record
from tests.engine.running import make_clip, rows_of, video_of
from tests.web.serving import served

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


def test_a_split_runs_record_is_gone_on_from(tmp_path):
    shutil.copy(STORED / "split-record.json", tmp_path / "record.json")
    stored = json.loads((tmp_path / "record.json").read_text())
    settings = resolve(None, filters="copy", crf=20).decisive_settings
    record = Record(tmp_path, stored["identity"] | {"settings": settings}, [1.0, 3.0])
    assert (record.is_replaced, record.cuts) == (False, [1.98])


def test_stats_keep_every_field():
    stored = json.loads((STORED / "stats.json").read_text())
    with served(stored["source"], "--backend", "lavfi", "-f", "copy") as server:
        now = server.stats
    assert all(type(now[key]) is type(value) for key, value in stored.items())
    changing = {"run", "frames", "dropped", "recent"}
    assert all(now[key] == stored[key] for key in stored.keys() - changing)


@pytest.mark.parametrize(
    ("pattern", "stored", "copies"),
    [
        ("yard.mkv", "yard-2*", ["yard-20261225T180655Z-1.mkv", "yard-20261399T000000Z.mkv"]),
        ("yard%04d.mkv", "yard0000.mkv", ["yard20250131.mkv", "yard1.mkv"]),
        ("%F/%H.mkv", "2026*/18.mkv", ["2026-12-25/18-0.mkv", "2026-12-25/99.mkv"]),
    ],
)
def test_keep_deletes_a_marked_segment_under_a_name_that_it_was_given(
    tmp_path, pattern, stored, copies
):
    shutil.copytree(STORED / "segments", tmp_path, dirs_exist_ok=True)
    (segment,) = tmp_path.glob(stored)
    for name in copies:
        shutil.copy(segment, tmp_path / name)
    files = set(tmp_path.rglob("*.mkv"))
    for path in files:
        os.utime(path, (0, 0))
    flags = {"backend": "lavfi", "filters": "copy", "frames": 1, "segment": 600, "keep": "7d"}
    streamfilt.run("camera:color=s=32x32", tmp_path / pattern, **flags)
    assert {path for path in files if not path.exists() or path.stat().st_mtime} == {segment}
