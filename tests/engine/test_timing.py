import csv
import pickle

import numpy as np
import pytest

from streamfilt.engine.sidefiles import TimingsFile, check_side_file
from streamfilt.engine.stats import Histogram
from streamfilt.engine.timing import FrameTiming, Ledger
from streamfilt.errors import StreamfiltError
from streamfilt.frame import Clock


def record(index, dropped=False):
    return FrameTiming(index, index / 25, Clock(1, 1.002, 1.003, 1.008, 1.01, 1.014), dropped)


def test_percentiles_agree_with_exact_ones():
    values = np.random.default_rng(1).lognormal(1, 1.5, 20_000)
    histogram = Histogram()
    for value in values:
        histogram.add(value)
    times = histogram.times()
    exact = np.percentile(values, [50, 95, 99], method="inverted_cdf")
    assert [times.p50, times.p95, times.p99] == pytest.approx(exact, rel=0.003)
    assert (times.mean, times.max) == pytest.approx((values.mean(), values.max()))


def test_statistics_stay_small_whatever_the_durations():
    histogram = Histogram()
    for value in np.geomspace(1e-9, 86_400_000, 100_000).tolist():
        histogram.add(value)
    assert len(pickle.dumps(histogram)) < 40_000


def test_records_come_out_in_order_and_a_missing_one_does_not_hold_them_for_ever():
    seen = []
    ledger = Ledger([lambda timing: seen.append(timing.index)])
    for index in (1, 2, 0):
        ledger.enter(record(index))
    assert seen == [0, 1, 2]
    for index in range(4, 1000):
        ledger.enter(record(index, dropped=True))
    ledger.enter(record(3))
    assert seen == [0, 1, 2, *range(4, 1000), 3]
    report = ledger.close(2.0)
    assert (report.frames, report.dropped, report.fps) == (4, 996, 2)


def test_the_summary_gives_frames_rate_latency_and_the_slowest_stage():
    ledger = Ledger()
    ledger.enter(record(0))
    assert str(ledger.close(0.5)).splitlines() == [
        "1 frame in 0.50 s, 2.0 fps",
        "latency p50 8.0 ms, p99 8.0 ms; slowest stage: filter "
        "(ms a frame: decode 2.0, filter 5.0, write 4.0)",
    ]


def test_the_timings_file_has_a_row_for_kept_and_dropped_frames(tmp_path):
    file = TimingsFile(tmp_path / "t.csv")
    file(record(0))
    file(record(1, dropped=True))
    file.close()
    assert list(csv.reader((tmp_path / "t.csv").read_text().splitlines())) == [
        "frame pts_s decode_ms queue_ms filter_ms write_ms latency_ms dropped".split(),  # noqa: SIM905
        ["0", "0.000000", "2.000", "3.000", "5.000", "4.000", "8.000", "0"],
        ["1", "0.040000", "2.000", "", "", "", "", "1"],
    ]


@pytest.mark.parametrize(
    ("name", "overwrite", "message"),
    [
        ("in.mp4", True, "already used"),
        ("link.csv", True, "already used"),
        ("sub/../out.mp4", True, "already used"),
        ("old.csv", False, "add -y"),
        ("sub", True, "is a folder"),
        ("nowhere/t.csv", True, "create its folder"),
    ],
)
def test_a_side_file_never_takes_the_place_of_another(tmp_path, name, overwrite, message):
    (tmp_path / "sub").mkdir()
    (tmp_path / "in.mp4").touch()
    (tmp_path / "old.csv").touch()
    (tmp_path / "link.csv").hardlink_to(tmp_path / "in.mp4")
    with pytest.raises(StreamfiltError, match=message):
        check_side_file(tmp_path / name, [tmp_path / "in.mp4", tmp_path / "out.mp4"], overwrite)
