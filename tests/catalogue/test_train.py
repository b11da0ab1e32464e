from dataclasses import replace

import numpy as np
import pytest

from streamfilt.cli.main import invoke
from streamfilt.engine.filtering.chain import FrameChain
from streamfilt.engine.pipeline import load_pipeline
from streamfilt.filters.core.registry import catalogue
from streamfilt.filters.core.syntax import parse_chain
from streamfilt.frame import Frame, FrameFormat
from streamfilt.measure.metrics.scores import psnr
from streamfilt.measure.noise import Noise
from streamfilt.measure.train.examples import draw_examples
from streamfilt.measure.train.fitting import Trainer
from tests.catalogue.test_behaviour import SAMPLES, scene

CLEAN, NOISY = str(SAMPLES / "reference.mp4"), str(SAMPLES / "noisy.mp4")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def quickly(monkeypatch):
    monkeypatch.setattr("streamfilt.measure.train.examples.COUNT", 40_000)


def weights_of(chain):
    return np.array(parse_chain(chain, catalogue())[0].values["weights"])


@pytest.mark.parametrize("name", ["oslms", "swvf"])
def test_the_defaults_are_what_the_sample_teaches(name):
    assert invoke(["train", name, CLEAN, NOISY]) == 0
    learned = weights_of(load_pipeline(f"{name}.toml").chain)
    np.testing.assert_allclose(learned, weights_of(name), atol=0.05)


@pytest.mark.parametrize("model", ["gaussian=20", "random=0.1"])
def test_oslms_learns_the_noise_at_hand_and_keeps_brightness(model):
    clean, noise = scene("yuv"), Noise(model)
    chain = Trainer("oslms").train([(clean, noise.process(clean))]).chain
    unseen = noise.process(clean)
    own, default = (psnr([clean], [FrameChain(c).process(unseen)]) for c in (chain, "oslms"))
    assert own > default + 0.3
    assert weights_of(chain).sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("method", "kappa"), [("sigmoidal", "0"), ("linear", "0.5")])
def test_swvf_trusts_the_centre_less_as_the_noise_grows(method, kappa, quickly):
    clean, trainer = scene("rgb"), Trainer("swvf", method, kappa)
    noisy = [Noise(f"nm4={share}").process(clean) for share in (0.03, 0.25)]
    light, heavy = (trainer.train([(clean, frame)]) for frame in noisy)
    shares = [
        weights_of(result.chain)[4] / weights_of(result.chain).sum() for result in (light, heavy)
    ]
    assert shares[0] > shares[1] > 1 / 9
    unweighted = FrameChain(f"swvf={'|'.join('1' * 9)}:{kappa}").process(noisy[0])
    assert light.after > psnr([clean], [unweighted]) + 2


def test_swvf_learns_without_a_clean_clip_and_the_pipeline_runs(quickly):
    assert invoke(["noise", CLEAN, "noisy.y4m", "-m", "nm4=0.05", "--frames", "2"]) == 0
    assert invoke(["train", "swvf", "noisy.y4m", "-o", "my weights.toml"]) == 0
    assert invoke(["run", "noisy.y4m", "out.y4m", "-p", "my weights.toml"]) == 0
    noisy, chain = Noise("nm4=0.05").process(scene("yuv")), load_pipeline("my weights.toml").chain
    own, plain = (psnr([scene("yuv")], [FrameChain(c).process(noisy)]) for c in (chain, "ddf"))
    assert own > plain + 1


def test_every_frame_has_an_equal_share_and_windows_stay_in_their_field():
    form = FrameFormat(8, 8, "grey", 10, full_range=False, interlaced=True)
    fields = np.tile(np.array([[0], [400]], np.uint16), (4, 8))
    frames = [Frame((fields + 4 * number,), form) for number in range(5)]
    examples = draw_examples(zip(frames, frames, strict=True), in_rgb=False)
    assert (examples.windows == examples.truth[:, None]).all()
    values, counts = np.unique(examples.truth, return_counts=True)
    assert list(values) == [*range(5), *range(100, 105)]
    np.testing.assert_allclose(counts / counts.sum(), 0.1, rtol=0.05)


@pytest.mark.parametrize("name", ["oslms", "swvf"])
def test_a_tiny_grey_picture_gives_usable_weights(name, quickly):
    clean = Frame((np.zeros((1, 2), np.uint8),), FrameFormat(2, 1, "grey"))
    noisy = replace(clean, planes=(np.array([[0, 9]], np.uint8),))
    result = Trainer(name).train([(clean, noisy)])
    assert result.after >= result.before


@pytest.mark.parametrize(
    ("arguments", "status", "remedy"),
    [
        (["median", CLEAN, NOISY], 2, "oslms or swvf"),
        (["oslms", NOISY], 2, "give CLEAN, then NOISY"),
        (["swvf", CLEAN, NOISY, NOISY], 2, "too many"),
        (["oslms", CLEAN, NOISY, "--kappa", "1"], 2, "are for swvf"),
        (["swvf", NOISY, "--kappa", "2"], 2, "from 0 to 1"),
        (["swvf", NOISY, "--method", "best"], 2, "sigmoidal or linear"),
        (["swvf", NOISY, "--estimate", "medain"], 2, "median"),
        (["swvf", CLEAN, NOISY, "--estimate", "median"], 2, "only one"),
        (["oslms", CLEAN, CLEAN, "--frames", "1"], 2, "no noise"),
        (["oslms", CLEAN, "missing.mp4"], 1, "missing.mp4"),
        (["oslms", CLEAN, NOISY, "-o", "old.toml"], 1, "add -y"),
        (["swvf", "old.toml", "-o", "old.toml", "-y"], 2, "already used"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(arguments, status, remedy, tmp_path, capsys):
    (tmp_path / "old.toml").write_text("mine")
    assert invoke(["train", *arguments]) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert remedy in line
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.toml": "mine"}
