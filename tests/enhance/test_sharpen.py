import cv2
import numpy as np
import pytest
import skimage

from streamfilt.filters.enhance.unsharp import MOST_GAINS, Mask, Unsharp
from streamfilt.frame import Frame, FrameFormat
from tests.auto.test_levels import filtered as through
from tests.auto.test_levels import noisy
from tests.enhance.test_brighten import FORMATS
from tests.files.clips import make, samples
from tests.filters.pictures import filtered, random_planes
from tests.repairs.footage import SHAPE, energy, results, sample


def softened(pictures, sigma):
    return np.array([cv2.GaussianBlur(np.float32(own), (0, 0), sigma) for own in pictures])


def plain_unsharp(luma, mask, step):
    wide = np.pad(luma.astype(float), 8, "reflect")

    def cross(plane, apart):
        return [[np.roll(plane, k, axis) for k in (apart, -apart)] for axis in (0, 1)]

    soft = cv2.GaussianBlur(wide, (3, 3), 0)
    bands = [wide - soft, *(k * (soft - np.mean(cross(soft, 3 - k), (0, 1))) for k in (2, 1))]
    detail = np.tensordot(mask[:3], bands, 1)
    detail -= detail.clip(-mask.threshold * step, mask.threshold * step)
    highs, lows = np.max(cross(wide, 3), 1), np.min(cross(wide, 3), 1)
    highest = np.maximum(wide, highs.max(0)) + 4 * (wide - highs.min(0)).clip(0)
    lowest = np.minimum(wide, lows.min(0)) - 4 * (lows.max(0) - wide).clip(0)
    return (wide + detail).clip(lowest, highest)[8:-8, 8:-8]


@pytest.mark.parametrize("mask", [Mask(1, 0, 0, 0), Mask(-1, 9, -4, 1.5), Mask(*MOST_GAINS, 3)])
@pytest.mark.parametrize("bits", [8, 10, 14, 16])
def test_the_kernel_matches_a_plain_reading(bits, mask):
    form, step = FrameFormat(75, 40, "grey", bits), 1 << bits - 8
    given, result = random_planes(form, bits), form.allocate()
    (unsharp := Unsharp(form, False)).set(mask, 1)
    unsharp.apply(given, result, 1)
    errors = result[0] - plain_unsharp(given[0], mask, step).clip(0, form.peak)
    assert np.abs(errors).max() < 1.5 * step


@pytest.mark.parametrize("form", FORMATS, ids=lambda own: f"{own.colour}{own.bits}-{own.width}")
@pytest.mark.filterwarnings("error")
def test_colour_stays_in_every_format_and_no_strength_changes_nothing(form):
    planes = random_planes(form, 1)
    assert all(map(np.array_equal, filtered("sharpen:strength=0", form, planes), planes))
    kept = 3 if form.colour == "rgb" else 1
    assert all(map(np.array_equal, filtered("sharpen", form, planes)[kept:], planes[kept:]))


@pytest.mark.parametrize("sigma", [1, 1.4])
def test_it_comes_closer_to_the_original_than_ffmpegs_filters(sigma, tmp_path):
    truth = sample()[:8]
    given, denoised = through(noisy(softened(truth, sigma), 4))
    (raw := tmp_path / "in.raw").write_bytes(denoised[-1].tobytes())
    clip = make(tmp_path / "in.mkv", "-f rawvideo -pix_fmt gray -s 288x216 -i", raw, "-c:v", "ffv1")
    peers = [f"unsharp={side}:{side}:{k}" for side in (3, 5, 9) for k in (1, 2, 3)]
    errors = [
        energy(samples(clip, "gray", "-vf", peer).reshape(SHAPE), truth[-1])
        for peer in [*peers, "cas=0.5", "cas=1"]
    ]
    assert energy(through(given, 8, "auto,sharpen")[1][-1], truth[-1]) < min(errors)


def test_a_sharp_picture_changes_less_than_a_soft_one():
    picture = skimage.data.text()[None]
    sharp = cv2.resize(picture[0], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)[None]
    soft, sharpened = through(softened(sharp, 1.2), 8, "sharpen")
    assert energy(through(sharp, 8, "sharpen")[1], sharp) < energy(sharpened, soft) / 3


@pytest.mark.parametrize("strength", [1, 2])
@pytest.mark.parametrize("colour", ["grey", "rgb"])
def test_an_edge_gets_steeper_without_overshoot(colour, strength):
    y, x = np.indices(SHAPE)
    squares = np.where((x // 36 + y // 36) % 2, 180, 70)[None]
    given, result = through(softened(squares, 1.3), 8, f"sharpen:strength={strength}", colour)
    assert energy(result, squares) < 0.75 * energy(given, squares)
    middles = (x % 36 // 12 == 1) | (y % 36 // 12 == 1)
    assert result[0][middles].min() == 70 and result[0][middles].max() == 180


@pytest.mark.parametrize("text", ["", "auto,"])
def test_the_noise_of_a_flat_wall_does_not_rise(text):
    truth = softened(sample()[:8], 1.2)
    truth[:, :90] = 120
    before, after = (through(noisy(truth, 4), 8, text + own)[1] for own in ("copy", "sharpen"))
    assert after[-1, :80].std() < 1.1 * before[-1, :80].std()


def test_the_fields_of_a_frame_do_not_sharpen_each_other():
    form, row = FrameFormat(*SHAPE[::-1], "grey", interlaced=True), softened(sample()[:1], 1.2)[0]
    picture = row.astype(np.uint8)
    picture[1::2] = 100
    (result,) = results("sharpen", [Frame((picture,), form)])
    assert (result.planes[0][1::2] == 100).all() and (result.planes[0] != picture).any()
