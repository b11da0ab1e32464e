"""Every format that auto takes, and chains of repairs."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

import streamfilt
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.filters.repair.spots.judge import Judge
from streamfilt.filters.repair.spots.repairs import Repairs
from streamfilt.filters.repair.spots.view import View, as_pairs
from streamfilt.frame import Frame, FrameFormat
from streamfilt.interface import VideoInfo
from streamfilt.measure.noise import Noise
from streamfilt.media.convert import convert
from streamfilt.simd.runtime.pool import Schedules
from tests.filters.pictures import filtered, random_planes
from tests.repairs.footage import (
    EFFORTS,
    MODELS,
    SHAPE,
    as_frames,
    damaged,
    energy,
    filmed,
    pan,
    results,
    through,
)

WIDTH, HEIGHT = SHAPE[::-1]
FORMATS = {
    "4:2:0 odd": FrameFormat(WIDTH - 1, HEIGHT - 3, "yuv", 8, (1, 1), full_range=False),
    "4:2:2 10 bits": FrameFormat(WIDTH, HEIGHT, "yuv", 10, (1, 0), full_range=False),
    "4:1:1": FrameFormat(WIDTH, HEIGHT, "yuv", 8, (2, 0), full_range=False),
    "4:4:4 16 bits": FrameFormat(WIDTH, HEIGHT, "yuv", 16),
    "rgb with alpha": FrameFormat(WIDTH, HEIGHT, "rgb", alpha=True),
}


def samples(frames):
    return np.array([np.concatenate([own.ravel() for own in frame.planes]) for frame in frames])


def coloured(form):
    rgb = FrameFormat(form.width, form.height, "rgb")
    pictures = filmed(pan())[:, : form.height, : form.width]
    planes = [(own.copy(), own // 2 + 40, 200 - own // 2) for own in pictures]
    return [convert(Frame(own, rgb), form) for own in planes]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("name", MODELS)
def test_damage_goes_in_every_format(name, form):
    truth, noise = coloured(FORMATS[form]), Noise(MODELS[name], 1)
    given = [noise.process(frame) for frame in truth]
    result, given, truth = (samples(own)[3:] for own in (results(name, given), given, truth))
    left = 0.6 if name == "steady" else 0.5  # it needs five frames to begin
    assert energy(result, truth) < left * energy(given, truth)
    assert result.max() <= FORMATS[form].peak


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(("name", "zoom"), [("dropouts", 4), ("dirt", 4), ("dropouts", 9)])
@pytest.mark.slow
def test_large_pictures_are_repaired_in_every_format(name, zoom, form):
    """They are judged at a half or at a quarter of their size."""
    small, noise = FORMATS[form], Noise(MODELS[name], 1)
    large = replace(small, width=zoom * small.width + 1, height=zoom * small.height + 2)

    def enlarged(frame):
        pairs = zip(frame.planes, large.shapes, strict=True)
        return Frame(tuple(cv2.resize(plane, shape[::-1]) for plane, shape in pairs), large)

    truth = coloured(small)[: 24 // zoom + 4]
    truth, given = [*map(enlarged, truth)], [enlarged(noise.process(frame)) for frame in truth]
    result, given, truth = (samples(own[3:]) for own in (results(name, given), given, truth))
    assert energy(result, truth) < (0.6 if name == "dirt" else 0.5) * energy(given, truth)
    assert result.max() <= large.peak


def test_coloured_static_is_repaired_in_a_first_frame():
    truth = convert(as_frames(filmed(pan(1)))[0], FORMATS["4:2:2 10 bits"])
    given = [Noise("bursts:count=3", seed).process(truth) for seed in range(8)]
    result = [results("dropouts", [frame])[0] for frame in given]
    truth = samples([truth])
    assert energy(samples(result), truth) < 0.7 * energy(samples(given), truth)


def test_the_remembered_past_gets_a_repair_in_its_own_cell_and_colours():
    view, fills = View((16, 16), 2), np.float32([[1, 2, 3, 4, 50, 200]])
    view.repair(Repairs(np.array([2]), np.array([5]), np.ones_like(fills), fills), Schedules())
    luma, colour = np.full((16, 16), 128), np.full((8, 8, 2), 128)
    luma[4:6, 10:12], colour[2, 5] = [[1, 2], [3, 4]], (50, 200)
    assert np.array_equal(view.luma[0], luma)
    assert np.array_equal(as_pairs(view.colour), colour)


def test_planes_that_lie_upside_down_in_memory_are_repaired_alike():
    given = damaged(filmed(pan(6)), "dropouts")
    chain, result = FrameChain("dropouts", 1), np.empty_like(given)[:, ::-1]
    for frame, target in zip(as_frames(given[:, ::-1].copy()[:, ::-1]), result, strict=True):
        chain.prepare(VideoInfo(frame.format))
        chain.planewise.fill(frame.format, frame.planes, [target])
    assert np.array_equal(result, through("dropouts", given))


@pytest.mark.parametrize("name", MODELS)
def test_fields_are_repaired_apart(name):
    fields = filmed(pan(24))[:, ::2]

    def woven(pictures):
        return pictures.reshape(12, 2, -1, WIDTH).transpose(0, 2, 1, 3).reshape(12, -1, WIDTH)

    truth, given = woven(fields), woven(damaged(fields, MODELS[name]))
    frames = [replace(f, format=replace(f.format, interlaced=True)) for f in as_frames(given)]
    result = np.array([frame.planes[0] for frame in results(name, frames)])
    assert np.array_equal(result[:, 1::2], through(name, given[:, 1::2].copy()))
    assert energy(result[3:], truth[3:]) < 0.6 * energy(given[3:], truth[3:])


@pytest.mark.parametrize("size", [(1, 1), (2, 5), (8, 8), (9, 70), (301, 10), (33, 17)])
@pytest.mark.parametrize("name", MODELS)
def test_awkward_sizes_stay_inside_their_planes(name, size):
    form, chain = FrameFormat(*size, "yuv", 8, (1, 1)), FrameChain(name, 1)
    for seed in range(4):
        result = filtered(chain, form, random_planes(form, seed))
        assert [plane.shape for plane in result] == list(form.shapes)


@pytest.mark.parametrize("effort", EFFORTS)
def test_all_in_one_chain_with_any_number_of_threads(effort, monkeypatch):
    monkeypatch.setattr("streamfilt.simd.runtime.pool._SMALLEST_SHARED", 0)
    names = ["deflicker", "scratches", "dropouts", "dirt", "auto"]
    text = ",".join(f"{name}:effort={effort}" for name in names)
    given = damaged(filmed(truth := pan(24)), ",".join(MODELS.values()))
    one, three = (through(FrameChain(text, threads), given) for threads in (1, 3))
    assert np.array_equal(one, three)
    assert energy(one[3:], truth[3:]) < 0.2 * energy(given[3:], truth[3:])


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("name", MODELS)
def test_a_reset_forgets_everything(name, effort):
    given, chain = damaged(filmed(pan(6)), MODELS[name]), FrameChain(f"{name}:effort={effort}", 1)
    first = through(chain, given)
    chain.reset()
    assert np.array_equal(through(chain, given), first)


def test_auto_searches_the_level_that_a_repair_at_a_quarter_of_the_size_lacks():
    chain = FrameChain("dropouts,auto", 1)
    for frame in as_frames(filmed(pan(3, speed=2).repeat(9, 1).repeat(9, 2))):
        chain.process(frame)
    search = chain.planewise._sequences[0].filters[1].search
    assert np.median(search._found[1][..., 0]) == 2 * 9 / 2


@pytest.mark.parametrize("zoom", [1, 4])
def test_auto_starts_from_the_vectors_of_a_repair_before_it(zoom):
    truth = pan(8, speed=9).repeat(zoom, 1).repeat(zoom, 2)
    given, chain = filmed(truth), FrameChain("dropouts,auto", 1)
    result = np.array([chain.process(frame).planes[0] for frame in as_frames(given)])
    first, second = (own.search for own in chain.planewise._sequences[0].filters)
    assert np.array_equal(first._found[-2], second._found[-2])
    assert np.median(second.vectors[..., 0]) == pytest.approx(9 * 32 * zoom, abs=4)
    assert energy(result, truth) < 1.02 * energy(through("auto", through("dropouts", given)), truth)


@pytest.mark.parametrize("name", ["scratches", "deflicker"])
def test_held_frames_come_out_when_a_picture_too_small_to_repair_follows(name):
    shapes = [(64, 64)] * 20 + [(6, 64)]
    frames = (np.full(shape, 100, np.uint8) for shape in shapes)
    assert [f.shape for f in streamfilt.Chain(f"{name}:effort=best").stream(frames)] == shapes


@pytest.mark.parametrize(("effort", "most"), [("normal", 18_432), ("best", 49_152)])
def test_static_is_not_judged_cell_by_cell(effort, most, monkeypatch):
    judged, verdicts = [], Judge.verdicts

    def counting(judge, places, least):
        judged.append(len(places))
        return verdicts(judge, places, least)

    monkeypatch.setattr(Judge, "verdicts", counting)
    static = np.random.default_rng(0).normal(128, 60, (4, 576, 720)).clip(16, 235).astype(np.uint8)
    through(f"dropouts:effort={effort}", static)
    assert 0 < sum(judged) <= most * len(static)
