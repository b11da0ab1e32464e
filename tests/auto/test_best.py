"""`auto:effort=best`, and what a delay means for a chain, a run and the other commands."""

import json
import signal
from itertools import count

import numpy as np
import pytest

import streamfilt
from streamfilt.cli.main import invoke
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.frame import Frame, FrameFormat
from tests.auto.scenes import HEIGHT, WIDTH, grainy, pan, psnr, quantised, struck
from tests.auto.test_formats import clip
from tests.engine.running import make_clip, rows_of, started, times_of, video_of
from tests.files.clips import BEEP, FLASH, make, refusal, sound_lead
from tests.waiting import HANG, until

BEST = "auto:effort=best"


def through(chain, pictures):
    return np.array(list(streamfilt.Chain(chain).stream(pictures)))


def test_it_beats_auto_and_most_in_the_first_frames():
    truth = np.array(pan(20))
    best, normal = (through(chain, grainy(truth, 10)) for chain in (BEST, "auto"))
    assert psnr(best, truth) > psnr(normal, truth) + 0.5
    assert psnr(best[:2], truth[:2]) > psnr(normal[:2], truth[:2]) + 1.5


@pytest.mark.parametrize("chain", [BEST, f"pind,{BEST},svmf", f"{BEST},{BEST}", "auto"])
@pytest.mark.parametrize("length", [0, 1, 47, 48, 130])
def test_each_frame_comes_once_in_order_and_little_is_read_ahead(chain, length):
    read, reused = count(1), np.empty((30, 42), np.uint8)

    def frames():
        for number in range(length):
            reused[:], frames.read = 60 + number, next(read)
            yield reused

    levels = []
    for frame in streamfilt.Chain(chain).stream(frames()):
        assert frames.read - len(levels) <= 48 * chain.count("best") + 1
        levels.append(frame.mean())
    assert levels == pytest.approx(range(60, 60 + length), abs=0.6)


@pytest.mark.parametrize("length", [1, 2, 3, 8])
def test_no_frame_of_a_short_scene_is_behind_auto(length):
    truth = pan(length)
    best, normal = (through(chain, grainy(truth, 10)) for chain in (BEST, "auto"))
    for own, other, clean in zip(best, normal, truth, strict=True):
        assert psnr(own, clean) > psnr(other, clean) - 0.1


def test_a_slide_that_is_repeated_is_cleaned_as_auto_cleans_it():
    truth = pan(1)
    best, normal = (through(chain, grainy(truth, 10) * 6) for chain in (BEST, "auto"))
    assert min(psnr(own, truth[0]) for own in best) > psnr(normal, truth[0]) - 0.1


def test_nothing_crosses_a_cut():
    first, second = grainy(pan(8), 6), grainy(pan(5, seed=7), 6, seed=3)
    assert np.array_equal(
        through(BEST, first + second), [*through(BEST, first), *through(BEST, second)]
    )


@pytest.mark.parametrize(
    "picture",
    [
        FrameFormat(191, 143, "yuv", 10, (1, 1)),
        FrameFormat(190, 146, "yuv", 8, (1, 0), interlaced=True),
        FrameFormat(161, 121, "rgb", 16),
    ],
    ids=lambda picture: picture.colour + str(picture.bits),
)
def test_every_kind_of_plane_is_cleaned_alike_on_any_threads(picture, monkeypatch):
    monkeypatch.setattr("streamfilt.simd.runtime.pool._SMALLEST_SHARED", 0)
    pairs = list(clip(picture))
    clean, noisy = pairs[0]
    frames, step = [Frame(tuple(planes), picture) for _, planes in pairs], 1 << picture.bits - 8
    one, three = (next(FrameChain(BEST, threads).stream(frames)).planes for threads in (1, 3))
    for truth, before, after, twin in zip(clean, noisy, one, three, strict=True):
        assert psnr(after / step, truth) > psnr(before / step, truth) + 8
        assert np.array_equal(after, twin)


def test_a_point_that_appears_among_impulses_is_there_at_once():
    truth = np.full((14, HEIGHT, WIDTH), 90)
    truth[7:, 20:120:10, 20:180:10] = 220
    noisy, points = np.array(struck(truth, 0.03)), truth[7] == 220
    is_there = {chain: (through(chain, noisy)[7][points] > 190).mean() for chain in (BEST, "auto")}
    assert is_there[BEST] > 0.85 > is_there["auto"]


def test_dust_goes_from_the_first_frame_on():
    rng, ground = np.random.default_rng(0), 100 + np.indices((HEIGHT, WIDTH))[1] / 8
    frames, specks = (
        grainy([ground] * 14, 1.5),
        rng.integers(8, (HEIGHT - 8, WIDTH - 8), (14, 6, 2)),
    )
    for frame, places in zip(frames, specks, strict=True):
        for y, x in places:
            frame[y : y + 3, x : x + 3] = 200
    result = through(BEST, frames)
    assert np.mean([result[k, y + 1, x + 1] < 140 for k in (0, 1) for y, x in specks[k]]) > 0.6


def test_strength_0_changes_nothing():
    noisy = grainy(pan(5), 8)
    assert np.array_equal(through(f"{BEST}:strength=0", noisy), noisy)


def test_one_frame_or_a_live_source_is_refused_with_the_remedy():
    with pytest.raises(streamfilt.UsageError, match=r"Chain\.stream"):
        streamfilt.Chain(BEST)(quantised(pan(1)[0]))
    assert "effort=normal" in refusal(2, "camera:testsrc2", "--backend", "lavfi", "-f", BEST)


def test_times_sound_and_pairs_stay_in_step(tmp_path):
    source, output = make(tmp_path / "in.mkv", f"{FLASH} {BEEP} -c:a flac"), tmp_path / "out.mkv"
    streamfilt.run(source, output, filters=BEST)
    assert times_of(output) == pytest.approx(times_of(source)) and abs(sound_lead(output)) < 0.01
    options = {"start": 0.4, "frames": 9, "side_by_side": True, "timings": tmp_path / "t.csv"}
    streamfilt.run(source, output, filters=BEST, overwrite=True, **options)
    halves = [
        [half.mean() > 128 for half in np.hsplit(f.to_ndarray(format="gray"), 2)]
        for f in video_of(output)
    ]
    assert halves == [[number == 5] * 2 for number in range(9)]
    assert [row["frame"] for row in rows_of(tmp_path / "t.csv")] == list("012345678")


def test_ctrl_c_leaves_the_frames_that_were_held(tmp_path):
    output, timings = tmp_path / "out.mkv", tmp_path / "t.csv"
    source = make(tmp_path / "in.mkv", "-f lavfi -i testsrc2=s=96x64:d=300 -preset ultrafast")
    with started(source, output, "-f", BEST, "--timings", timings) as process:
        until(lambda: rows_of(timings))
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=HANG)[1]
    times = times_of(output)
    assert process.returncode == 130 and f"{len(times)} frames in" in said
    assert times == pytest.approx(np.arange(len(times)) / 25)


def test_profile_and_batch_take_it(tmp_path, capsys):
    (tmp_path / "in").mkdir()
    make_clip(tmp_path / "in" / "a.mkv")
    assert invoke(["batch", str(tmp_path / "in"), str(tmp_path / "out"), "-p", "offline"]) == 0
    assert len(video_of(tmp_path / "out" / "a.mkv")) == 25
    still = make(tmp_path / "b.mkv", "-f lavfi -i testsrc2=s=96x64:d=0.6 -c:v ffv1")
    noise = ["--noise", "gaussian:sigma=10", "--json"]
    capsys.readouterr()
    assert invoke(["profile", str(still), "-f", "auto", "-f", BEST, *noise]) == 0
    normal, best = json.loads(capsys.readouterr().out)["candidates"][-2:]
    assert best["quality"]["psnr"] > normal["quality"]["psnr"]
