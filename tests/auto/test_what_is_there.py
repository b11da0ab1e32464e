"""Brief events and snow stay, dust goes, and noise is judged where it is."""

from threading import Event

import cv2
import numpy as np
import pytest

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.filters.auto.denoiser import Denoiser
from streamfilt.filters.auto.dust import Dusted
from streamfilt.interface import VideoInfo
from tests.auto.test_levels import EFFORTS, filtered, noisy
from tests.repairs import footage
from tests.repairs.footage import drawn, energy, pan
from tests.waiting import HANG, until


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("sigma", [2, 5, 10])
@pytest.mark.parametrize(("end", "width"), [((200, 150), 1), ((250, 41), 1), ((40, 40), 6)])
def test_a_faint_event_of_one_frame_stays_and_leaves_no_ghost(end, width, sigma, effort):
    event = cv2.line(np.zeros(footage.SHAPE, np.uint8), (40, 40), end, 255, width, cv2.LINE_AA)
    event, truth = event / 255 * 4.5 * sigma, np.full((16, *event.shape), 50.0)
    truth[12] += event
    _, result = filtered(noisy(truth, sigma), 8, f"auto:effort={effort}")
    shares = ((result - 50.0) * event).sum((1, 2)) / np.square(event).sum()
    assert shares[12] > 0.4 and np.abs(shares[[11, 13]]).max() < 0.2
    assert result[8:12].std() < 0.3 * sigma


def spotted(is_dust, fall=(1, 9)):
    def draw(mask, number):
        footage.snow(mask, 7 * number**2 if is_dust else number, 15 if is_dust else 80, fall, 3)

    plain = pan(20, speed=0) * 0.6
    return plain, drawn(plain, draw)


def share_left(text, plain, truth):
    _, result = filtered(noisy(truth, 3), 8, text)
    return ((result - plain) * (truth - plain))[10:].sum() / np.square(truth - plain)[10:].sum()


@pytest.mark.parametrize("effort", ["normal", "best"])
@pytest.mark.parametrize("fall", [(1, 9), (-12, 8), (0, 14)])
def test_snow_is_no_dust(fall, effort):
    assert share_left(f"auto:effort={effort}", *spotted(False, fall)) > 0.9


@pytest.mark.parametrize("name", ["auto", "auto:effort=best", "despeckle"])
def test_dust_goes_unless_that_is_turned_off(name):
    pictures = spotted(True, (131, 97))
    assert share_left(name, *pictures) < 0.5 and share_left(f"{name}:dust=false", *pictures) > 0.9


def screen(count):
    page = np.full((360, 480), 235, np.uint8)
    for line in range(18):
        cv2.putText(
            page,
            f"{line} the quick brown fox jumps over the lazy dog" * 2,
            (4, 16 + 20 * line),
            0,
            0.45,
            30,
        )
    return np.repeat(page[None], count, 0).astype(float)


@pytest.mark.parametrize("effort", EFFORTS)
@pytest.mark.parametrize("corners", [[(240, 320)], [(13, 21), (203, 301)]])
def test_noisy_insets_are_cleaned_and_the_text_beside_them_stays(corners, effort):
    truth = screen(14)
    given, insets = truth.copy(), [np.s_[:, y : y + 120, x : x + 160] for y, x in corners]
    for inset in insets:
        truth[inset] = pan(14)[:, :120, :160]
        given[inset] = noisy(truth[inset], 6)
    given, result = filtered(given, 8, chain := FrameChain(f"auto:effort={effort}", 1))
    assert all(energy(result[own][6:], truth[own][6:]) < 0.35 * 36 for own in insets)
    assert energy(result[:, 150:190], truth[:, 150:190]) < 0.1
    assert any("cleaned an inset" in note for note in chain.notes())


def test_no_frame_sets_up_more_than_one_denoiser_for_insets(monkeypatch):
    given, made, set_up = screen(8), [], Denoiser.__init__
    for y, x in ((13, 21), (13, 301), (203, 21)):
        given[:, y : y + 120, x : x + 160] = noisy(pan(8)[:, :120, :160], 6)
    frames, chain = (
        footage.as_frames(np.rint(given).clip(0, 255).astype(np.uint8)),
        FrameChain("auto", 1),
    )
    chain.process(frames[0])
    monkeypatch.setattr(Denoiser, "__init__", lambda *own: made.append(frame.index) or set_up(*own))
    for frame in frames[1:]:
        chain.process(frame)
    assert len(made) == len(set(made)) == 3


@pytest.mark.parametrize(("scroll", "repeats"), [(3, 1), (0, 2)])
def test_a_webcam_is_cleaned_beside_scrolling_text_or_at_half_the_rate(scroll, repeats):
    given = np.array([np.roll(page, -scroll * k, 0) for k, page in enumerate(screen(30))])
    inset, truth = np.s_[:, 200:320, 300:460], pan(30 // repeats)[:, :120, :160]
    given[inset] = noisy(truth, 4).repeat(repeats, 0)
    _, result = filtered(given, 8, "auto")
    assert energy(result[inset][20:], truth.repeat(repeats, 0)[20:]) < 0.35 * 16


def restless_patch(kind):
    """A camera's picture with noise in one part."""
    still = np.repeat(cv2.GaussianBlur(pan(1)[0], (0, 0), 3)[None], 24, 0).astype(float)
    noise = noisy(0 * still, 6)
    if kind == "all of it has faint noise":
        still[:, 60:160, 80:200] += noise[:, 60:160, 80:200]
        return noisy(still, 0.6)
    for k, frame in enumerate(still):  # the codec has frozen all but a passer-by
        place = np.s_[60:160, 20 * k % 200 : 20 * k % 200 + 64]
        frame[place] += noise[k][place]
    return still


@pytest.mark.parametrize("kind", ["all of it has faint noise", "the part moves"])
def test_a_cameras_own_picture_sets_up_no_denoiser_for_an_inset(kind, monkeypatch):
    made, set_up = [], Denoiser.__init__
    monkeypatch.setattr(Denoiser, "__init__", lambda *own: made.append(1) or set_up(*own))
    filtered(restless_patch(kind), 8, "auto")
    assert len(made) == 1


def test_a_clean_inset_is_left():
    truth = screen(14)
    truth[:, 100:220, 100:260] = footage.sample()[:14, :120, :160]
    filtered(truth, 8, chain := FrameChain("auto", 1))
    assert not any("inset" in note for note in chain.notes())


@pytest.mark.parametrize("effort", ["fast", "normal"])
@pytest.mark.parametrize("coarseness", [0.6, 1.5])
def test_coarse_noise_in_a_still_scene_is_not_given_back_as_events(coarseness, effort, monkeypatch):
    truth = np.repeat(footage.sample()[:1], 60, 0)
    noise = np.array([cv2.GaussianBlur(own, (0, 0), coarseness) for own in noisy(0 * truth, 1)])
    given, text = truth + 5 * noise / noise.std(), f"auto:effort={effort}"
    with_events = energy(filtered(given, 8, text)[1][30:], truth[30:])
    monkeypatch.setattr("streamfilt.filters.auto.tuning.EVENTS.sigmas", 99)
    assert with_events < 1.1 * energy(filtered(given, 8, text)[1][30:], truth[30:])


@pytest.mark.parametrize("effort", EFFORTS)
def test_soft_flashes_that_are_hardly_above_the_noise_keep_their_peak(effort):
    y, x = np.indices(footage.SHAPE)
    spots = sum(
        np.exp(-((x - left) ** 2 + (y - top) ** 2) / 50)
        for top in range(30, 200, 50)
        for left in range(30, 270, 45)
    )
    truth = np.full((18, *footage.SHAPE), 40.0)
    truth[14] += 12 * spots
    _, result = filtered(noisy(truth, 6), 8, f"auto:effort={effort}")
    assert ((result[14] - 40.0) * spots).sum() / (12 * spots**2).sum() > 0.7
    assert result[10:13].std() < 0.2 * 6


def test_a_camera_does_not_wait_for_the_removal_of_dust_to_be_set_up(monkeypatch):
    plain, dusty = spotted(True, (131, 97))
    frames, chain, is_set_up = (
        footage.as_frames(footage.filmed(dusty)),
        FrameChain("auto", 1),
        Event(),
    )
    built = Dusted._built
    monkeypatch.setattr(Dusted, "_built", lambda own: is_set_up.wait(HANG) and built(own))
    chain.prepare(VideoInfo(frames[0].format, is_live=True))
    assert energy(list(map(chain.process, frames))[-1].planes[0], dusty[-1]) < 4
    is_set_up.set()
    until(
        lambda: (
            energy(list(map(chain.process, frames))[-1].planes[0], plain[-1])
            < 0.6 * energy(dusty, plain)
        )
    )
