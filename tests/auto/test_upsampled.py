"""Arrays that were made from 4:2:0 or 4:2:2."""

import av
import cv2
import numpy as np
import pytest

import streamfilt
from streamfilt.filters.core import upsampled
from tests.auto.scenes import grainy, pan, psnr, quantised, struck


def decoded(pictures):
    codes = {2: cv2.COLOR_YUV2BGR_I420, 3: cv2.COLOR_YUV2BGR_YUY2}
    return [cv2.cvtColor(picture, codes[picture.ndim]) for picture in pictures]


@pytest.fixture(scope="module")
def video():
    """As I420."""
    planes = zip(pan(10), pan(10, seed=1), pan(10, seed=2), strict=True)
    return [
        quantised(np.vstack([y, *(c[::2, ::2].reshape(-1, y.shape[1]) for c in chroma)]))
        for y, *chroma in planes
    ]


@pytest.fixture(scope="module")
def webcam():
    """As YUYV."""
    planes = zip(pan(10), pan(10, seed=1), pan(10, seed=2), strict=True)
    return [
        quantised(np.dstack([y, np.dstack([u[:, ::2], v[:, ::2]]).reshape(y.shape)]))
        for y, u, v in planes
    ]


def test_only_colour_that_was_repeated_counts(video, webcam):
    clean = decoded(video[:1])
    for pictures, rows in ((video, 2), (webcam, 1)):
        assert upsampled.repeated_rows(decoded(struck(grainy(pictures[:1], 10), 0.03))[0]) == rows
    for damaged in (grainy(clean, 2), struck(clean, 0.005), struck(clean, 0.005, [0, 255])):
        assert upsampled.repeated_rows(damaged[0]) == 0


@pytest.mark.parametrize("share", [0, 0.02])
@pytest.mark.parametrize("kind", ["video", "webcam"])
def test_it_is_cleaned_as_well_as_in_full(request, kind, share, monkeypatch):
    pictures = request.getfixturevalue(kind)
    noisy, truth = decoded(struck(grainy(pictures, 6), share)), decoded(pictures)
    short = list(streamfilt.Chain().stream(noisy))
    assert np.array_equal(list(streamfilt.Chain("auto:strength=0").stream(noisy)), noisy)
    monkeypatch.setattr(upsampled, "repeated_rows", lambda image, most: 0)
    full = list(streamfilt.Chain().stream(noisy))
    assert not np.array_equal(short, full) and psnr(short, truth) > psnr(full, truth) - 0.1


def test_faint_noise_is_not_replaced_by_rounding(video):
    """Filtering the planes and then converting them rounds twice, and this only once."""
    smooth = [cv2.GaussianBlur(picture, (0, 0), 4) for picture in video]
    noisy, truth = grainy(smooth, 1.5), decoded(smooth)
    frames = (av.VideoFrame.from_ndarray(picture, "yuv420p") for picture in noisy)
    planar = decoded(frame.to_ndarray() for frame in streamfilt.Chain().stream(frames))
    packed = list(streamfilt.Chain().stream(decoded(noisy)))
    assert psnr(packed, truth) > psnr(planar, truth) + 0.3


def test_alpha_passes_and_changes_nothing(video):
    noisy = decoded(grainy(video[:3], 6))
    alpha = quantised(pan(1, seed=3)[0])
    expected = [np.dstack([own, alpha]) for own in streamfilt.Chain().stream(noisy)]
    found = streamfilt.Chain().stream(np.dstack([own, alpha]) for own in noisy)
    assert np.array_equal(list(found), expected)


@pytest.mark.parametrize("in_full", [False, True])
def test_finer_colour_after_a_dark_start_is_noticed(webcam, in_full):
    truth = decoded(webcam)
    noisy = grainy(truth, 10) if in_full else decoded(grainy(webcam, 10))
    late = list(streamfilt.Chain().stream([np.zeros_like(noisy[0]), *noisy]))
    assert (
        psnr(late[-1], truth[-1]) > psnr(list(streamfilt.Chain().stream(noisy))[-1], truth[-1]) - 1
    )
