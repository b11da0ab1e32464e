import cv2
import numpy as np
import pytest

import streamfilt
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.filters.enhance.lift import Lift
from streamfilt.frame import Frame, FrameFormat
from tests.auto.test_levels import EFFORTS, noisy
from tests.files.clips import make, samples
from tests.filters.pictures import filtered, random_planes
from tests.repairs.footage import SHAPE, pan, results, through

FORMATS = [
    FrameFormat(64, 48, "yuv", 8, (1, 1), full_range=False),
    FrameFormat(63, 47, "yuv", 10, (1, 1), full_range=False, matrix="bt709"),
    FrameFormat(62, 45, "yuv", 8, (2, 0), interlaced=True),
    FrameFormat(64, 50, "yuv", 8, (1, 1), interlaced=True, alpha=True),
    FrameFormat(64, 48, "yuv", 16, (1, 0)),
    FrameFormat(62, 47, "grey", 8, interlaced=True),
    FrameFormat(33, 21, "rgb", 8),
    FrameFormat(32, 20, "rgb", 12),
    FrameFormat(31, 20, "grey", 16),
    FrameFormat(1, 1, "yuv", 8, (1, 1)),
]


def lit(count=1, speed=0, seed=0):
    """A scene whose levels run from black to white."""
    scene = pan(count, speed, seed)
    low, high = np.percentile(scene, (0.5, 98))
    return ((scene - low) * 255 / (high - low)).clip(0, 255)


def brightened(pictures, text="brighten"):
    return through(text, np.rint(pictures).clip(0, 255).astype(np.uint8)).astype(float)


@pytest.mark.parametrize("gain", [1, 1.5, 4, 8])
@pytest.mark.parametrize("bits", [8, 10, 16])
def test_the_kernel_follows_the_curve(bits, gain):
    form = FrameFormat(256, 2, "grey", bits)
    levels, (result,) = np.tile(np.linspace(0, 1, 256), (2, 1)), form.allocate()
    (lift := Lift(form, bits)).set(gain, 0, 0)
    lift.apply([np.rint(levels * form.peak).astype(form.dtype)], [result], 1)
    # The kernel's series leaves out a little of the highest gain.
    x = (1 - 1 / gain) * (1 - levels)
    assert np.abs(result / form.peak - levels * (1 - x**16) / (1 - x)).max() < 0.8 / 255


@pytest.mark.parametrize("form", FORMATS, ids=lambda own: f"{own.colour}{own.bits}-{own.width}")
@pytest.mark.filterwarnings("error")
def test_in_every_format_nothing_darkens_and_no_strength_changes_nothing(form):
    planes = random_planes(form, 1)
    assert all(map(np.array_equal, filtered("brighten:strength=0", form, planes), planes))
    scene, (black, white) = cv2.resize(lit()[0], (form.width, form.height)), form.limits(0)
    for k, plane in enumerate(planes[: form.channels]):
        is_chroma = k and form.colour == "yuv"
        plane[:] = 1 << form.bits - 1 if is_chroma else black + scene * (white - black) / 1000
    result = filtered("brighten", form, planes)
    assert (result[0] >= planes[0]).all()
    assert form.width == 1 or result[0].mean() > 1.3 * planes[0].mean()
    assert all(map(np.array_equal, result[form.channels :], planes[form.channels :]))


@pytest.mark.parametrize(("share", "least"), [(0.5, 0.7), (0.25, 0.6)])
def test_a_dim_scene_is_right_from_the_first_frame_and_does_not_pump(share, least):
    truth = lit(30, speed=2)
    levels = brightened(noisy(truth * share, 2)).mean((1, 2)) / truth.mean((1, 2))
    assert least < levels.min() and levels.max() < 1.05
    assert np.abs(np.diff(levels)).max() < 0.005


def test_a_well_lit_scene_passes_bit_for_bit_however_dark_its_subject():
    picture = np.rint(lit())
    picture[:, 90:190, 100:190] *= 0.2
    assert np.array_equal(brightened(picture), np.rint(picture))


def test_a_subject_before_a_window_is_lifted_with_no_halo_and_nothing_burnt():
    picture = np.rint(lit() * 0.3)
    picture[:, :110, 190:] = np.linspace(200, 250, 98).round()
    result = brightened(picture)
    assert result[..., :180].mean() > 1.6 * picture[..., :180].mean() and result.max() < 255
    assert all(np.ptp(result[picture == level]) <= 1 for level in np.unique(picture))


def test_it_follows_a_slow_change_within_seconds_and_a_cut_at_once():
    dimming = lit() * np.interp(range(90), (0, 25), (0.5, 0.3))[:, None, None]
    other = lit(2, seed=5) * 0.6
    result = brightened(np.concatenate([dimming, other]))
    assert result[89].mean() == pytest.approx(brightened(dimming[-1:]).mean(), rel=0.04)
    assert np.abs(np.diff(result[:90].mean((1, 2)))).max() < 2
    assert np.array_equal(result[90:], brightened(other))


@pytest.mark.parametrize("text", ["brighten", "auto,brighten"])
def test_a_covered_lens_stays_dark(text):
    assert brightened(noisy(np.full((8, *SHAPE), 6.0), 3), text).mean() < 8


@pytest.mark.parametrize("black", [0, 16])
def test_bars_stay_black_and_do_not_change_the_gain(black):
    picture = lit() * 0.3 + 20
    result = brightened(np.pad(picture, ((0, 0), (40, 40), (0, 0)), constant_values=black))
    assert (result[:, :40] == black).all() and result[:, 40:-40].mean() > 1.4 * picture.mean()


@pytest.mark.parametrize("colour", ["rgb", "yuv"])
def test_hues_and_saturation_stay(colour):
    hues = np.broadcast_to(np.linspace(0, 360, SHAPE[1]), SHAPE)
    hsv = np.dstack([hues, np.full(SHAPE, 0.5), 0.1 + lit()[0] / 1200]).astype(np.float32)
    form = FrameFormat(*SHAPE[::-1], colour, 12)
    matrix, rest = (np.eye(3), 0) if colour == "rgb" else (form.rgb_to_yuv, [0, 2048, 2048])
    given = np.rint(cv2.cvtColor(hsv, cv2.COLOR_HSV2RGB) @ matrix.T * 4095 + rest)
    result = np.dstack(
        filtered("brighten", form, list(given.astype("u2").transpose(2, 0, 1).copy()))
    )
    rgb = (result - np.array(rest)) / 4095 @ np.linalg.inv(matrix).T
    hue, saturation, value = cv2.split(cv2.cvtColor(rgb.astype(np.float32), cv2.COLOR_RGB2HSV))
    assert value.mean() > 1.8 * hsv[..., 2].mean()
    assert np.abs((hue - hues + 180) % 360 - 180).max() < 2
    assert np.abs(saturation - 0.5).max() < 0.03


@pytest.mark.parametrize("effort", EFFORTS)
def test_after_auto_the_lift_leaves_no_level_out(effort):
    ramp = noisy(np.broadcast_to(np.linspace(4, 40, SHAPE[1]), (6, *SHAPE)), 2)

    def share_of_levels(text):
        counts = np.bincount(brightened(ramp, text)[-1].astype(int).ravel())[30:90]
        return np.mean(counts > 0)

    assert share_of_levels(f"auto:effort={effort},brighten") == 1
    assert share_of_levels(f"auto:effort={effort},copy,brighten") < 0.6


def test_both_fields_get_one_gain():
    form, picture = FrameFormat(*SHAPE[::-1], "grey", interlaced=True), lit()[0] * 0.3
    picture[::2, :30], picture[100:120] = 130, 40
    (result,) = results("brighten", [Frame((picture.astype(np.uint8),), form)])
    assert np.ptp(result.planes[0][100:120]) <= 1 and result.planes[0][100, 0] > 50


def test_threads_do_not_change_the_result():
    form = FORMATS[0]
    planes = [own // 4 + 96 * bool(k) for k, own in enumerate(random_planes(form, 2))]
    one, two = (filtered(FrameChain("auto,brighten,sharpen", n), form, planes) for n in (1, 2))
    assert all(map(np.array_equal, one, two))


@pytest.mark.parametrize("transfer", ["smpte2084", "arib-std-b67", "bt709"])
def test_hdr_passes_unchanged_with_a_note(transfer, tmp_path):
    dark = "-f lavfi -i testsrc2=s=64x48:d=0.2,lutyuv=y=val/4+12:u=128:v=128 -pix_fmt yuv420p10le"
    source = make(tmp_path / "in.mkv", f"{dark} -color_trc {transfer} -c:v ffv1")
    summary = streamfilt.run(source, out := tmp_path / "out.mkv", filters="brighten", lossless=True)
    is_hdr = transfer != "bt709"
    assert np.array_equal(samples(source), samples(out)) == is_hdr
    assert ("HDR" in summary.notes[-1]) == is_hdr
