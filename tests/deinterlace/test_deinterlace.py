"""`deinterlace` keeps real lines, beats bwdif on the others, and finds out what a file omits."""

from dataclasses import replace
from fractions import Fraction

import cv2
import numpy as np
import pytest

import streamfilt
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.filters.core.planes import q14
from streamfilt.filters.core.weights import shipped
from streamfilt.filters.deinterlace import formulas
from streamfilt.filters.deinterlace.deinterlacer import PASSES
from streamfilt.frame import Frame, FrameFormat
from streamfilt.media.convert import convert
from streamfilt.simd.codegen.dense import WEIGHT_BITS
from tests.files.clips import BEEP, FLASH, Probe, make, refusal, run, sound_lead
from tests.repairs.footage import EFFORTS, as_frames, drawn, energy, filmed, pan, results, sample
from tests.repairs.test_cadence import pulled_down, woven
from tests.repairs.test_formats import FORMATS
from tests.split.test_split import assert_same, both, here  # noqa: F401


def marked(frames, order="tff"):
    form = replace(frames[0].format, interlaced=order is not None)
    return [replace(own, format=form, pts=own.index, field_order=order) for own in frames]


def through(chain, pictures, order="tff"):
    return np.array([own.planes[0] for own in results(chain, marked(as_frames(pictures), order))])


def moving(count=12, speed=3):
    return np.rint(pan(count, speed)).astype(np.uint8)


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize("effort", EFFORTS)
def test_real_lines_stay_and_the_others_beat_bwdif(effort, order):
    truth = sample()[:16]
    given, first = woven(truth, order), int(order == "bff")
    result = through(f"deinterlace:effort={effort}", given, order)
    assert np.array_equal(result[::2, first::2], given[:, first::2])
    assert np.array_equal(result[1::2, 1 - first :: 2], given[:, 1 - first :: 2])
    assert energy(result, truth) < 0.6 * energy(through("ffmpeg:bwdif", given, order), truth)


def test_best_is_better_and_a_frame_for_each_frame_is_the_first_fields():
    truth = moving()
    normal, best = (through(f"deinterlace:effort={own}", woven(truth)) for own in EFFORTS)
    assert energy(best, truth) < energy(normal, truth)
    assert np.array_equal(through("deinterlace:rate=frame", woven(truth)), normal[::2])


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_still_picture_keeps_its_full_detail(effort):
    given = np.random.default_rng(0).integers(0, 256, (1, 64, 96), np.uint8).repeat(4, 0)
    assert np.array_equal(through(f"deinterlace:effort={effort}", given), given.repeat(2, 0))


@pytest.mark.parametrize("effort", EFFORTS)
def test_a_title_and_a_thin_line_over_a_pan_do_not_twitter(effort):
    def title(mask, _):
        cv2.putText(mask, "THE END - fin", (30, 110), 0, 0.9, 255, 1)
        mask[131, 20:260] = 255

    truth = filmed(drawn(0.6 * pan(16, 4), title))
    is_ink = drawn(np.zeros((1, *truth.shape[1:])), title)[0] > 120
    ours, peers = (
        np.abs(
            np.diff(through(own, woven(truth))[2:-2, is_ink] - 1.0 * truth[2:-2, is_ink], axis=0)
        ).mean()
        for own in (f"deinterlace:effort={effort}", "ffmpeg:bwdif")
    )
    assert ours < min(peers, 6)


@pytest.mark.parametrize("order", ["tff", None])
def test_progressive_frames_pass_through(order):
    given, chain = filmed(moving(8, 6)), FrameChain("deinterlace", 1)
    assert np.array_equal(through(chain, given, order), given.repeat(2, 0))
    assert chain.notes() == ["found no interlaced frames"]


def test_only_the_combed_frames_of_pulldown_are_changed():
    film = filmed(moving(16, 6))
    given = pulled_down(film)
    is_whole = [any(np.array_equal(own, other) for other in film) for own in given]
    is_kept = (through("deinterlace:rate=frame", given) == given).all((1, 2))
    assert is_kept.tolist() == is_whole


@pytest.mark.parametrize(("order", "word"), [("tff", "top"), ("bff", "bottom")])
def test_the_field_order_is_found_where_it_is_not_stated(order, word):
    given, chain = woven(moving(), order), FrameChain("deinterlace", 1)
    assert np.array_equal(through(chain, given, None), through("deinterlace", given, order))
    assert chain.notes() == [f"deinterlaced 6 of 6 frames, with the {word} field first"]


@pytest.mark.parametrize("at", [6, 7])
def test_a_cut_leaves_no_ghost(at):
    truth = np.concatenate([moving(at), 255 - moving(12 - at)[:, ::-1]])
    errors = np.square(through("deinterlace", woven(truth)) - 1.0 * truth).mean((1, 2))
    doubled = [energy(own[1:-1:2], (own[:-2:2] + 1.0 * own[2::2]) / 2) / 2 for own in truth]
    assert (errors < 1.2 * np.array(doubled))[2:].all()


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_keeps_its_own_lines_and_gains(name):
    grey = as_frames(moving(8, 5))
    truth = [convert(own, FORMATS[name]) for own in grey]
    for frame in truth:  # colour that moves too
        for plane in frame.planes[1:]:
            plane[:] = cv2.resize(frame.planes[0], plane.shape[::-1])
    given = [replace(own, planes=tuple(p.copy() for p in own.planes)) for own in truth[::2]]
    for frame, later in zip(given, truth[1::2], strict=True):
        for plane, other in zip(frame.planes, later.planes, strict=True):
            plane[1::2] = other[1::2]
    result = results("deinterlace", marked(given))
    for number, (own, right) in enumerate(zip(result, truth, strict=True)):
        assert own.format == right.format
        for plane, clean, combed in zip(
            own.planes, right.planes, given[number // 2].planes, strict=True
        ):
            assert np.array_equal(plane[number % 2 :: 2], clean[number % 2 :: 2])
            assert energy(plane, clean) < 0.6 * energy(combed, clean)


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (3, 2), (7, 9), (33, 17)])
def test_tiny_and_odd_pictures_and_a_lone_frame_work(shape):
    form = FrameFormat(*shape[::-1], "yuv", 8, (1, 1))
    frame = Frame(tuple(np.full(own, 77, np.uint8) for own in form.shapes), form)
    for count in (1, 3):
        result = results("deinterlace:effort=best", marked([frame] * count))
        assert len(result) == 2 * count
        assert all((plane == 77).all() for own in result for plane in own.planes)


def test_it_holds_back_one_frame_and_any_number_of_threads_agree():
    given, chain = marked(as_frames(woven(moving()))), FrameChain("deinterlace", 3)
    answers = [list(chain.push(own)) for own in given]
    assert list(map(len, answers)) == [0, 2, 2, 2, 2, 2]
    assert [own.pts * own.time_base for own in answers[2]] == [Fraction(2, 50), Fraction(3, 50)]
    ours = [own.planes[0] for own in (*(f for some in answers for f in some), *chain.flush())]
    assert np.array_equal(ours, through("deinterlace", woven(moving())))
    assert "effort=normal" in refusal(
        2, "camera:testsrc2", "--backend", "lavfi", "-f", "deinterlace:effort=best"
    )


@pytest.mark.parametrize(
    "design", [own for pair in PASSES for own in pair], ids=lambda own: own.name
)
@pytest.mark.slow
def test_the_kernel_computes_what_was_trained(design):
    from training import deinterlace

    random, weights = np.random.default_rng(0), shipped(formulas.WEIGHTS, design.name)
    base = cv2.GaussianBlur(random.uniform(0, q14.PEAK, (24, 70)), (0, 0), 1)
    names = [f"field{k}" for k in formulas.UNMOVED] + [f"moved{k}" for k in design.moved]
    planes = {own: np.uint16(base + random.normal(0, 300, base.shape)) for own in names}
    planes |= {f"phase{k}": random.integers(0, 256, (12, 35), np.uint8) for k in design.moved}
    matrices = [weights[str(k)] / (1 << WEIGHT_BITS) for k in range(4)]
    expected = deinterlace.filled(design, matrices, deinterlace.inputs_of(design, planes))
    words = np.zeros((12, 35), np.uint32)
    deinterlace.run(
        [formulas.filling_kernel(design, weights).bind([words], deinterlace.named(planes))]
    )
    errors = np.abs(words.view(np.uint16).reshape(-1, 2) - np.clip(expected, 0, q14.PEAK))
    # Its sums have 16 bits. They may err by less than the rounding to 8 bits does.
    assert errors.mean() < q14.LEVEL / 4
    assert errors.max() < q14.LEVEL


def test_a_file_comes_out_progressive_at_twice_the_rate_and_in_step(tmp_path):
    clip = make(tmp_path / "in.mkv", f"{FLASH} {BEEP} -vf setfield=bff -c:v ffv1 -c:a flac")
    output = tmp_path / "out.mkv"
    assert not run(clip, output, "-f", "deinterlace,auto")
    found = Probe(output)
    assert found.times == pytest.approx(np.arange(50) / 50, abs=0.0011)
    assert not any(own["interlaced_frame"] for own in found.frames)
    assert sound_lead(output) == pytest.approx(-0.02, abs=0.005)
    assert "interlaced:" not in str(streamfilt.run(clip, filters="deinterlace"))


@pytest.mark.parametrize("chain", ["deinterlace", "deinterlace:effort=best:rate=frame"])
def test_pieces_join_to_nearly_the_plain_result(chain, tmp_path, here):  # noqa: F811
    source = "-f lavfi -i testsrc2=s=96x64:r=50:d=6,tinterlace=4,setfield=tff -c:v ffv1"
    assert_same(*both(make(tmp_path / "in.mkv", source), "a.mkv", "--lossless", "-f", chain), False)
    assert len(here) > 1
