"""Arrays that a decoder made from 4:2:0."""

import cv2
import numpy as np
import pytest

import streamfilt
from streamfilt.filters import upsampled
from tests.auto.scenes import grainy, pan, psnr, quantised, struck


def decoded(pictures):
    return [cv2.cvtColor(picture, cv2.COLOR_YUV2BGR_I420) for picture in pictures]


@pytest.fixture(scope="module")
def video():
    """As I420."""
    planes = zip(pan(10), pan(10, seed=1), pan(10, seed=2), strict=True)
    return [
        quantised(np.vstack([y, *(c[::2, ::2].reshape(-1, y.shape[1]) for c in chroma)]))
        for y, *chroma in planes
    ]


def test_only_colour_that_was_repeated_counts(video):
    clean = decoded(video[:1])
    assert upsampled.is_upsampled(decoded(struck(grainy(video[:1], 10), 0.03))[0])
    for damaged in (grainy(clean, 2), struck(clean, 0.005), struck(clean, 0.005, [0, 255])):
        assert not upsampled.is_upsampled(damaged[0])


@pytest.mark.parametrize("share", [0, 0.02])
def test_it_is_cleaned_as_well_as_in_full(video, share, monkeypatch):
    noisy, truth = decoded(struck(grainy(video, 6), share)), decoded(video)
    short = list(streamfilt.Chain().stream(noisy))
    assert np.array_equal(list(streamfilt.Chain("auto:strength=0").stream(noisy)), noisy)
    monkeypatch.setattr(upsampled, "is_upsampled", lambda image: False)
    full = list(streamfilt.Chain().stream(noisy))
    assert not np.array_equal(short, full) and psnr(short, truth) > psnr(full, truth) - 0.1


def test_finer_colour_after_a_dark_start_is_noticed(video):
    truth = decoded(video)
    noisy = grainy(truth, 10)
    late = list(streamfilt.Chain().stream([np.zeros_like(noisy[0]), *noisy]))
    assert (
        psnr(late[-1], truth[-1]) > psnr(list(streamfilt.Chain().stream(noisy))[-1], truth[-1]) - 1
    )
