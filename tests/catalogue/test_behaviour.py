"""What a comparison with the references on single random pictures cannot show."""

from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.errors import UsageError
from streamfilt.filters.core.params import Number
from streamfilt.filters.core.registry import catalogue
from streamfilt.frame import Frame, FrameFormat
from streamfilt.measure.metrics.scores import psnr
from streamfilt.measure.noise import Noise
from streamfilt.media.convert import convert
from streamfilt.media.opening import open_source
from streamfilt.media.settings import SourceSettings
from tests.filters.pictures import filtered, random_planes
from tests.filters.test_against_references import check

SAMPLES = Path(__file__).parents[2] / "samples"
NAMES = [
    name
    for name, spec in catalogue().items()
    if spec.family not in ("Automatic", "Repairs", "Enhancement", "Switching", "Utility")
]
GRAIN = dict.fromkeys(("diffusion", "fbdiffusion", "bilateral", "oslms"), "gaussian=10")
SUITED = dict.fromkeys(NAMES, "nm4=0.1") | GRAIN | {"mean": "gaussian=25"}
RGB = FrameFormat(45, 21, "rgb")


@cache
def scene(colour):
    with closing(open_source(str(SAMPLES / "reference.mp4"), SourceSettings(), print)) as source:
        frame = next(iter(source))
    return frame if colour == "yuv" else convert(frame, FrameFormat(640, 360, "rgb"))


def changed(before, after):
    return np.any(np.not_equal(before, after), 0)


@pytest.mark.parametrize("colour", ["yuv", "rgb"])
def test_defaults_improve_real_footage(colour):
    clean = scene(colour)
    with_noise = {model: Noise(model).process(clean) for model in set(SUITED.values())}
    for name, model in SUITED.items():
        noisy = with_noise[model]
        gain = psnr([clean], [FrameChain(name).process(noisy)]) - psnr([clean], [noisy])
        assert gain > 1, name


@pytest.mark.parametrize("name", NAMES)
def test_flat_pictures_stay_flat_at_the_ends_of_every_range(name):
    """A 0 / 0 or an overflow would show here."""
    spec = catalogue()[name]
    defaults = {param.name: param.default for param in spec.params}
    ends = [{p.name: end} for p in spec.params if isinstance(p, Number) for end in (p.low, p.high)]
    for change in [{}, *ends]:
        if spec.check and spec.check(defaults | change):
            continue
        built, target = spec.build(RGB, **defaults | change), RGB.allocate()
        for colour in ((0, 0, 0), (255, 255, 255), (77, 77, 77), (255, 0, 128)):
            planes = [np.full(RGB.shapes[0], value, np.uint8) for value in colour]
            built.apply(planes, target, 1)
            mixes_channels = name == "mimo" and len(set(colour)) > 1
            assert mixes_channels or np.array_equal(target, planes), (change, colour)


@pytest.mark.parametrize("name", ["vmf", "ddf", "anmf", "anpf", "parzen:bandwidth=silverman"])
def test_passes_equal_a_repeated_filter(name):
    planes = random_planes(RGB, seed=4)
    once, thrice = (filtered(f"{name}:passes={count}", RGB, planes) for count in (1, 3))
    assert np.array_equal(thrice, filtered(",".join([name] * 3), RGB, planes))
    assert not np.array_equal(thrice, once)


@pytest.mark.parametrize("name", ["bvdf", "ddf", "sbvdf", "sddf"])
def test_rounding_does_not_make_angles_between_greys(name):
    grey = [np.maximum(random_planes(RGB, seed=5)[0], 1)] * 3
    assert np.array_equal(filtered(name, RGB, grey), grey)


def test_sodmf_goes_down_whole_columns_across_its_bands():
    check("sodmf", 70, 150, "yuv", threads=2)


def test_diffusion_keeps_steps_smaller_than_a_level():
    planes = [np.full(RGB.shapes[0], 100, np.uint8) for _ in range(3)]
    planes[0][10, 20] = 104
    one_pass = "diffusion:step=0.01:passes=1"
    assert np.array_equal(filtered(",".join([one_pass] * 3), RGB, planes), planes)
    assert filtered("diffusion:step=0.01:passes=3", RGB, planes)[0][10, 20] == 103


@pytest.mark.parametrize("share", [0.01, 0.05, 0.15])
def test_anpf_replaces_about_the_noisy_share_of_a_picture_it_only_samples(share):
    y, x = np.mgrid[:400, :600]
    smooth = tuple(
        (128 + 90 * np.sin(x / n) * np.cos(y / 31)).astype(np.uint8) for n in (9, 17, 29)
    )
    noisy = Noise(f"nm4={share}").process(Frame(smooth, FrameFormat(600, 400, "rgb")))
    result = FrameChain("anpf").process(noisy)
    assert changed(noisy.planes, result.planes).mean() == pytest.approx(share, rel=0.15)


def test_anpf_carries_its_bandwidth_until_the_noise_changes():
    def bandwidth(chain, frame):
        chain.process(frame)
        return int(chain.notes()[0].split()[-1])

    noise, chain = Noise("nm4=0.05"), FrameChain("anpf")
    frames = [noise.process(scene("rgb")) for _ in range(4)]
    alone = [bandwidth(FrameChain("anpf"), frame) for frame in frames]
    assert len(set(alone)) > 1
    assert [bandwidth(chain, frame) for frame in frames] == [alone[0]] * 4
    other = next(i for i, h in enumerate(alone) if h != alone[0])
    assert bandwidth(chain, replace(frames[other], discontinuous=True)) == alone[other]
    assert bandwidth(chain, scene("rgb")) == bandwidth(FrameChain("anpf"), scene("rgb"))


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("rank=10", "from 1 to 9"),
        ("lum=6", "from 1 to 5"),
        ("rom:ranks=4", "an odd number from 1 to 9"),
        ("wrom=W13", "W1 to W12, or 9 or 25 numbers"),
        ("wrom=1|-1|0|0|0|0|0|0|0", "must add up to"),
        ("swvf=0|0|0|0|0|0|0|0|0", "must add up to"),
        ("wmedian=0|0|0|0|0.001|0|0|0|0", "must reach 0.01"),
        ("ddf:kappa=nan", "a number from 0 to 1"),
        ("similarity=200:rational", "10 or less"),
        ("fbdiffusion=40:20", "at least beta1"),
    ],
)
def test_senseless_parameters_are_refused(text, remedy):
    with pytest.raises(UsageError, match=remedy):
        FrameChain(text)
