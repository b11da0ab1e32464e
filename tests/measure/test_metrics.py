import gc
import math
from dataclasses import replace

import av
import numpy as np
import pytest
from skimage import color, metrics

from streamfilt.frame import Frame
from streamfilt.measure.colour import to_unit_rgb
from streamfilt.measure.metrics.scores import linear_ncd, psnr, score
from streamfilt.measure.noise import Noise
from tests.measure.frames import flat, grey, rgb, stacked, waves, yuv


def pair(form, noise="gaussian:sigma=12"):
    clean = waves(form)
    return clean, Noise(noise).process(clean)


def as_av(frame, pixel_format):
    result = av.VideoFrame(frame.format.width, frame.format.height, pixel_format)
    for target, plane in zip(result.planes, frame.planes, strict=True):
        rows = np.frombuffer(target, plane.dtype).reshape(target.height, -1)
        rows[:, : target.width] = plane
    result.pts, result.time_base = 0, frame.time_base
    return result


def ffmpeg_statistics(name, clean, test, pixel_format, folder, monkeypatch):
    monkeypatch.chdir(folder)
    frames = [as_av(frame, pixel_format) for frame in (test, clean)]
    graph = av.filter.Graph()
    metric = graph.add(name, "stats_file=stats")
    inputs = [graph.add_buffer(template=frame) for frame in frames]
    for index, node in enumerate(inputs):
        node.link_to(metric, 0, index)
    metric.link_to(graph.add("buffersink"))
    graph.configure()
    for node, frame in zip(inputs, frames, strict=True):
        node.push(frame)
        node.push(None)
    graph.pull()
    del graph, metric, inputs, node
    gc.collect()  # FFmpeg writes the file out when the graph is freed.
    fields = (field.partition(":") for field in (folder / "stats").read_text().split())
    return {key: float(value) for key, _, value in fields if value}


@pytest.mark.parametrize(
    ("form", "pixel_format"),
    [
        (yuv(), "yuv420p"),
        (yuv(163, 301), "yuv420p"),
        (yuv(bits=10, chroma_shift=(1, 0)), "yuv422p10le"),
        (rgb(), "gbrp"),
        (grey(bits=16), "gray16le"),
    ],
)
@pytest.mark.slow
def test_psnr_and_ssim_equal_ffmpegs(form, pixel_format, tmp_path, monkeypatch):
    clean, test = pair(form)
    ours = score([clean], [test])
    theirs = {}
    for name in ("psnr", "ssim"):
        theirs |= ffmpeg_statistics(name, clean, test, pixel_format, tmp_path, monkeypatch)
    assert ours["mse"] == pytest.approx(theirs["mse_avg"], abs=0.006)
    assert ours["psnr"] == pytest.approx(theirs["psnr_avg"], abs=0.006)
    assert ours["ssim"] == pytest.approx(theirs["All"], abs=1e-5)


@pytest.mark.parametrize("bits", [8, 16])
def test_metrics_equal_scikit_images(bits):
    clean, test = pair(rgb(300, 200, bits=bits), "gaussian,nm2")
    ours, a, b = score([clean], [test]), stacked(clean), stacked(test)
    assert ours["mse"] == pytest.approx(metrics.mean_squared_error(a, b))
    assert ours["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(a, b))
    assert ours["nmse"] == pytest.approx(metrics.normalized_root_mse(a, b) ** 2)
    assert ours["snr"] == pytest.approx(-20 * math.log10(metrics.normalized_root_mse(a, b)))
    assert ours["mae"] == pytest.approx(np.abs(a.astype(int) - b).mean())
    truth, result = color.rgb2luv(a), color.rgb2luv(b)
    ncd = np.linalg.norm(result - truth, axis=2).sum() / np.linalg.norm(truth, axis=2).sum()
    assert ours["ncd"] == pytest.approx(ncd, rel=1e-4)


def test_linear_ncd_undoes_no_gamma():
    half_light = 116 * (128 / 255) ** (1 / 3) - 16
    ncd = linear_ncd(flat(rgb(), 255), flat(rgb(), 128))
    assert ncd == pytest.approx(1 - half_light / 100, rel=1e-4)


def test_yuv_is_read_as_scikit_image_reads_it():
    frame = waves(yuv(chroma_shift=(0, 0)))
    expected = color.ycbcr2rgb(stacked(frame).astype(float))
    assert np.moveaxis(to_unit_rgb(frame), 0, 2) == pytest.approx(expected, abs=1e-4)


def test_lost_colour_tags_are_no_error():
    clean = waves(yuv(matrix="bt709"))
    assert score([clean], [replace(clean, format=yuv())])["ncd"] == 0


def test_mr_mse_restores_each_planes_mean():
    clean, noisy = pair(yuv())
    dim = replace(noisy, planes=tuple(p // k for p, k in zip(noisy.planes, (2, 3, 1), strict=True)))
    pairs = zip(clean.planes, dim.planes, strict=True)
    errors = np.concatenate([(b * (a.mean() / b.mean()) - a).ravel() for a, b in pairs])
    assert score([clean], [dim])["mr_mse"] == pytest.approx(np.mean(errors**2))
    offset = score([flat(grey(), 100)], [flat(grey(), 110)])
    assert (offset["mse"], offset["mr_mse"]) == pytest.approx((100, 0), abs=1e-9)


def test_a_clips_psnr_comes_from_its_mean_error_not_its_mean_psnr():
    clean, test = [flat(grey(), 100)] * 2, [flat(grey(), 100), flat(grey(), 110)]
    expected = pytest.approx(10 * math.log10(255**2 / 50))
    assert score(clean, test)["psnr"] == psnr(clean, test) == expected


def test_the_detector_is_scored_by_what_it_changed():
    clean, noisy, test = (flat(rgb(10, 10), 100) for _ in range(3))
    noisy.planes[1][0] = 200  # Ten pixels struck,
    test.planes[1][0, :2] = 200  # two of them missed,
    test.planes[2][5:8, :3] = 110  # and nine clean ones spoiled.
    scores = score([clean], [test], [noisy])
    assert scores["recall"] == 8 / 10
    assert scores["precision"] == 8 / 17
    assert scores["spoiled"] == 9 / 90
    assert scores["noise_reduction"] == pytest.approx(10 * math.log10(100_000 / 20_900))


@pytest.mark.parametrize("form", [grey(1, 1), yuv(3, 7), yuv(9, 9), rgb(2, 200, bits=16)])
def test_equal_frames_of_any_size_are_perfect(form):
    frames = [waves(form)]
    scores = score(frames, frames, frames)
    assert (scores["psnr"], scores["mse"], scores["ncd"]) == (math.inf, 0, 0)
    assert scores["ssim"] == pytest.approx(1)
    assert math.isnan(scores["recall"])


def test_black_frames_divide_nothing_by_zero():
    black, white = [flat(rgb(), 0)], [flat(rgb(), 255)]
    assert score(black, white)["snr"] == -math.inf
    assert score(white, black)["mr_mse"] == 255**2
    assert score(white, black)["ncd"] == pytest.approx(1)


def test_alpha_counts_only_where_both_have_it():
    opaque, clear = flat(rgb(alpha=True), 10), flat(rgb(alpha=True), 10, 10, 10, 0)
    assert score([opaque], [clear])["mse"] == 25
    assert score([opaque], [Frame(clear.planes[:3], rgb())])["mse"] == 0


def test_unlike_frames_are_refused():
    with pytest.raises(ValueError, match="cannot compare"):
        score([waves(rgb())], [waves(yuv(chroma_shift=(0, 0)))])
