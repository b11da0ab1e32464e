"""Frames that repeat, blend or hold two fields, and the repairs on such frames."""

import numpy as np
import pytest

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.filters.motion.cadence import Cadence
from streamfilt.filters.motion.combing import Combing
from tests.auto.scenes import coded
from tests.files.clips import Probe, attempt, make, refusal, run, samples
from tests.repairs.footage import EFFORTS, damaged, energy, filmed, pan, sample, through
from training.spots.footage import retimed


def thumbnails(pictures):
    return np.rint(np.reshape(pictures, (-1, 54, 4, 72, 4)).mean((2, 4))).astype(np.uint8)


def transferred(pictures, blends, crf=18):
    """From 18 frames a second to 30."""
    return np.array(coded(retimed([pictures], 0.6, blends, 0.01)[0], crf=crf))


def test_repeats_that_a_codec_has_changed_are_told_from_other_frames():
    given = transferred(damaged(filmed(sample()), "blotches"), blends=False)
    numbers, cadence = np.arange(0.01, 29, 0.6).astype(int), Cadence()
    assert sum(map(np.array_equal, given, given[1:])) < len(given) / 4
    found = list(map(cadence.add, thumbnails(given)))
    assert np.mean(found[1:] == (np.diff(numbers) == 0)) > 0.95


@pytest.mark.parametrize("model", ["blotches:count=1", "flicker:sigma=0.02", "camera:sigma=3"])
def test_a_still_scene_has_no_repeats(model):
    given = filmed(damaged(filmed(pan(30, speed=0)), model))
    found = np.array(list(map(Cadence().add, thumbnails(given))))
    changes = np.abs(np.diff(thumbnails(given).astype(int), axis=0))
    assert not (found[1:] & ((changes.max((1, 2)) > 8) | (changes.mean((1, 2)) > 1.5))).any()


@pytest.mark.parametrize("speed", [0, 1, 5])
def test_the_nearest_other_picture_lies_beyond_a_blend(speed):
    given = transferred(damaged(filmed(pan(16, speed)), "blotches:count=12"), blends=True, crf=12)
    shown = retimed([255 * np.eye(16)[:, None]], 0.6, True, 0.01)[0][:, 0] > 30
    cadence, right = Cadence(seeks_blends=True), []
    for number, thumbnail in enumerate(thumbnails(given)):
        assert not cadence.add(thumbnail)
        for sign in (-1, 1) if number > 6 else ():
            other = number - 3 + sign * cadence.distance(3, sign > 0)
            right.append(not (shown[number - 3] & shown[other]).any())
    assert np.mean(right) > 0.9


def test_dirty_frames_that_share_nothing_are_compared_with_the_next():
    cadence, distances = Cadence(seeks_blends=True), []
    for thumbnail in thumbnails(damaged(filmed(pan(20, 1)), "blotches:count=12")):
        cadence.add(thumbnail)
        distances.append(cadence.distance(2, True))
    assert set(distances) == {1}


@pytest.mark.parametrize("blends", [False, True])
@pytest.mark.slow
def test_dirt_goes_from_a_transfer_and_more_so_at_best(blends):
    film = filmed(sample())
    truth, given = (transferred(own, blends) for own in (film, damaged(film, "blotches")))
    floor = 2 * energy(truth, retimed([film], 0.6, blends, 0.01)[0])
    live, best = (energy(through(f"dirt:effort={own}", given), truth) - floor for own in EFFORTS)
    assert best < min(live, 0.25 * (energy(given, truth) - floor))


def woven(pictures, order="tff"):
    first, second = (0, 1) if order == "tff" else (1, 0)
    frames = pictures[::2].copy()
    frames[:, first::2], frames[:, second::2] = pictures[::2, first::2], pictures[1::2, second::2]
    return frames


def pulled_down(film):
    """Three fields of one picture, and two of the next."""
    return woven(film.repeat(np.resize([3, 2], len(film)), 0)[: len(film) // 4 * 10])


def verdict(pictures):
    combing = Combing()
    return [combing.add(own, 8) for own in pictures], combing.order


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize(
    "scene", [lambda: sample()[::2][:14], lambda: pan(30, 1), lambda: pan(30, 9)]
)
def test_combing_and_its_order_are_seen(scene, order):
    seen, found = verdict(damaged(filmed(woven(scene(), order)), "dropouts"))
    assert all(seen[6:]) and found == order


def test_pulldown_counts_as_interlaced_throughout():
    assert all(verdict(filmed(pulled_down(pan(40, 3))))[0][12:])


@pytest.mark.parametrize(
    "model", ["camera:sigma=12", "dropouts", "bursts", "tracking", "tracking,gaussian=4", "jitter"]
)
@pytest.mark.parametrize("scene", [sample, lambda: pan(30, 0), lambda: pan(30, 9)])
def test_progressive_video_is_not_taken_for_interlaced(scene, model):
    assert not any(verdict(damaged(filmed(scene()), model))[0])


@pytest.mark.parametrize("text", ["auto", "dropouts:effort=best,auto:effort=best", "dirt"])
def test_unmarked_fields_are_filtered_apart(text):
    truth, chain = woven(pan(40, 5)), FrameChain(text, 1)
    given = filmed(truth)
    assert energy(through(chain, given)[4:], truth[4:]) < 1.02 * energy(given[4:], truth[4:])
    assert sum("--fields tff" in note for note in chain.notes()) == 1


COMBED = "-f lavfi -i testsrc2=s=160x120:r=50:d=1,scroll=h=0.02,tinterlace=4"


@pytest.mark.parametrize(
    ("stated", "given"), [("prog", "tff"), ("tff", "bff"), ("bff", "progressive")]
)
def test_the_users_word_overrides_the_files(stated, given, tmp_path):
    source = make(tmp_path / "in.mkv", f"{COMBED},setfield={stated} -c:v ffv1")
    for name, flags in (("exact.mkv", ["--lossless"]), ("coded.mp4", [])):
        run(source, output := tmp_path / name, "--fields", given, *flags)
        flags = {(own["interlaced_frame"], own["top_field_first"]) for own in Probe(output).frames}
        assert flags == {{"tff": (1, 1), "bff": (1, 0), "progressive": (0, 0)}[given]}
    assert np.array_equal(samples(tmp_path / "exact.mkv"), samples(source))


def test_fields_progressive_stops_the_search_for_combing(tmp_path):
    source = make(tmp_path / "in.avi", f"{COMBED},setfield=prog -c:v ffvhuff")
    for name, flags in (("found.y4m", []), ("told.y4m", ["--fields", "progressive"])):
        assert attempt(source, tmp_path / name, "-f", "auto", *flags).status == 0
    assert not np.array_equal(*(samples(tmp_path / name) for name in ("found.y4m", "told.y4m")))
    assert "tff, bff, progressive" in refusal(2, source, "--fields", "sideways")
