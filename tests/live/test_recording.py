import gc
import io
import re
from contextlib import closing
from dataclasses import replace

import av
import numpy as np
import pytest

import streamfilt
from streamfilt.filters.core.halving import ColourHalver
from streamfilt.filters.core.planewise import Planewise
from streamfilt.frame import Frame, FrameFormat
from streamfilt.media import avframe
from streamfilt.media.encode.audio import AudioEncoder, add_audio
from streamfilt.media.encode.containers import container_for
from streamfilt.media.live.sinks import encoding
from streamfilt.media.live.sinks.encoding import LiveEncoding
from streamfilt.media.opening import open_sink, open_source
from streamfilt.media.settings import OutputSettings, SourceSettings
from tests.engine.running import make_clip, rows_of, sound_of, started, times_of, video_of
from tests.waiting import HANG, until

CAMERA = "camera:testsrc2=s=96x64:r=25,format=yuyv422[out0];sine=440[out1]"
SETTINGS = {"backend": "lavfi", "filters": "copy"}


@pytest.mark.parametrize("name", ["out.mp4", "out.mkv"])
@pytest.mark.slow
def test_a_killed_recording_lacks_at_most_two_seconds(tmp_path, name):
    output, timings = tmp_path / name, tmp_path / "t.csv"
    with started(CAMERA, output, "--backend", "lavfi", "-f", "copy", "--timings", timings) as run:
        written = until(lambda: [r for r in rows_of(timings)[50:] if r["dropped"] == "0"])
        run.kill()
    assert times_of(output)[-1] > float(written[-1]["pts_s"]) - 1


@pytest.mark.parametrize("name", ["out.mov", "out.webm", "out.ts", "out.avi"])
def test_other_containers_get_every_frame_and_the_sound(tmp_path, name):
    report = streamfilt.run(CAMERA, tmp_path / name, frames=10, **SETTINGS)
    frames = video_of(tmp_path / name)
    assert (len(frames), frames[0].format.name) == (report.frames, "yuv420p")
    samples, rate = sound_of(tmp_path / name)
    assert len(samples) / rate == pytest.approx(0.4, abs=0.15)


def test_segments_each_start_at_zero_and_together_hold_every_frame(tmp_path):
    report = streamfilt.run(CAMERA, tmp_path / "door.mkv", segment=1, frames=35, **SETTINGS)
    files = sorted(tmp_path.iterdir())
    assert all(re.fullmatch(r"door-\d{8}T\d{6}Z\.mkv", file.name) for file in files)
    segments = [times_of(file) for file in files]
    assert len(segments) > 1 and sum(map(len, segments)) == report.frames
    assert all(times[0] == 0 and times[-1] < 1 for times in segments)


def test_finished_segments_leave_no_threads_behind(tmp_path):
    psutil = pytest.importorskip("psutil")
    process, counts = psutil.Process(), []
    source = open_source(CAMERA, SourceSettings(backend="lavfi", frames=30), print)
    sink = open_sink(str(tmp_path / "%d.mkv"), source, OutputSettings(segment=1), print)
    gc.disable()  # as in a long run, where the oldest objects are hardly ever collected
    try:
        for frame in source:
            frame.pts = frame.index * 30_000  # three frames a segment
            sink.write(frame, frame)
            counts.append(process.num_threads())
    finally:
        gc.enable()
    sink.close()
    source.close()
    assert len(list(tmp_path.iterdir())) in (10, 11)
    assert counts[-1] <= counts[8]


def test_numbered_segments_pass_over_those_that_exist(tmp_path):
    (tmp_path / "cam00.mp4").write_text("yesterday")
    streamfilt.run(CAMERA, tmp_path / "cam%02d.mp4", segment=60, frames=2, **SETTINGS)
    assert (tmp_path / "cam00.mp4").read_text() == "yesterday"
    assert len(video_of(tmp_path / "cam01.mp4")) == 2


def test_a_file_in_real_time_takes_its_time_and_keeps_its_sound(tmp_path):
    clip = make_clip(tmp_path / "in.mkv", 0.8, sound=True)
    output = tmp_path / "out.mkv"
    report = streamfilt.run(clip, output, filters="copy", realtime=True, lossless=True)
    assert report.seconds > 0.76
    assert report.frames + report.dropped == 20
    originals = {round(frame.time, 2): frame.to_ndarray() for frame in video_of(clip)}
    for frame in video_of(output):
        assert np.array_equal(frame.to_ndarray(), originals[round(frame.time, 2)])
    samples, rate = sound_of(output)
    assert np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples) == pytest.approx(440, abs=3)


def test_dropped_frames_leave_the_recording_at_true_speed(tmp_path):
    output, settings = tmp_path / "out.mkv", SourceSettings(backend="lavfi", frames=25)
    source = open_source(CAMERA, settings, print)
    frames = list(source)
    sink = open_sink(str(output), source, OutputSettings(), print)
    for frame in (kept := frames[:3] + frames[10::7]):
        sink.write(frame, frame)
    sink.close()
    source.close()
    assert times_of(output) == pytest.approx([frame.seconds for frame in kept], abs=0.002)


@pytest.mark.parametrize(
    ("size", "flags"),
    [("96x64", {}), ("1280x720", {}), ("1280x720", {"crf": 30}), ("96x64", {"codec": "vp9"})],
)
def test_the_encoder_holds_no_frame_back(size, flags):
    source = open_source(
        f"camera:testsrc2=s={size}", SourceSettings(backend="lavfi", frames=5), print
    )
    live = LiveEncoding(
        source, source.params, container_for("out.mkv"), OutputSettings(**flags), print
    )
    video = live.muxer(io.BytesIO(), {}).video
    assert [len(video.encode(frame)) for frame in source] == [1] * 5
    source.close()


def test_before_and_after_side_by_side(tmp_path):
    streamfilt.run(CAMERA, tmp_path / "out.mp4", frames=2, side_by_side=True, **SETTINGS)
    assert video_of(tmp_path / "out.mp4")[0].width == 192


def test_side_by_side_reuses_its_frames(tmp_path, monkeypatch):
    made, clip = [], make_clip(tmp_path / "in.mkv", 4)
    monkeypatch.setattr(
        avframe._PICTURES, "_make", lambda own: made.append(own) or avframe._allocate(own)
    )
    streamfilt.run(clip, tmp_path / "out.mkv", filters="pind", side_by_side=True, lossless=True)
    assert len(made) < 25


@pytest.mark.parametrize("codec", ["h264", "hevc", "vp9", "av1"])
@pytest.mark.parametrize("rate", [5, 50])
def test_key_frames_come_each_second_whatever_rate_the_camera_states(tmp_path, codec, rate):
    with closing(open_source(CAMERA, SourceSettings(backend="lavfi", frames=1), print)) as source:
        (frame,) = source
        sink = open_sink(str(tmp_path / "a.mkv"), source, OutputSettings(codec=codec), print)
        for frame.pts in range(0, 250_000, 90_000 // rate):
            sink.write(frame, frame)
        sink.close()
    with av.open(tmp_path / "a.mkv") as file:
        keys = [float(p.pts * p.time_base) for p in file.demux(video=0) if p.is_keyframe]
    assert keys == pytest.approx([0, 1, 2], abs=0.02)


def test_sound_that_drifts_is_stretched_without_a_gap():
    with av.open(io.BytesIO(), "w", "nut") as output:
        context = add_audio(output, "pcm_s16le", 48_000, 1).codec_context
        encoder, samples = AudioEncoder(context, 0.15, 0, 10, encoding._SOUND_STRETCH), []
        for k in range(2000):
            sound = av.AudioFrame.from_ndarray(np.full((1, 800), 9000, np.int16), layout="mono")
            sound.sample_rate = 8000
            samples += [np.frombuffer(own, np.int16) for own in encoder.encode(sound, k * 0.1001)]
    samples = np.concatenate(samples)
    assert len(samples) / 48_000 == pytest.approx(200.2, abs=0.06) and samples[999:].min() > 8000


def test_live_sound_can_be_opus_or_left_out(tmp_path):
    streamfilt.run(CAMERA, tmp_path / "a.mkv", frames=9, audio_codec="opus", **SETTINGS)
    streamfilt.run(CAMERA, tmp_path / "b.mkv", frames=2, audio=False, **SETTINGS)
    with av.open(tmp_path / "a.mkv") as opus, av.open(tmp_path / "b.mkv") as silent:
        assert opus.streams.audio[0].codec.canonical_name == "opus" and not silent.streams.audio
    with pytest.raises(streamfilt.UsageError, match="AVI cannot hold opus"):
        streamfilt.run(CAMERA, tmp_path / "a.avi", audio_codec="opus", **SETTINGS)


def test_a_full_disk_ends_the_recording_with_its_cause(tmp_path):
    resource = pytest.importorskip("resource")
    output = tmp_path / "out.mkv"
    camera = "camera:testsrc2=s=320x240,noise=alls=50:allf=t"
    with started(camera, output, "--backend", "lavfi", "-f", "copy", "--lossless") as run:
        until(lambda: output.exists() and output.stat().st_size > 100_000)
        resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))
        assert run.wait(HANG) == 1
        _, failure = run.stderr.read().splitlines()
    assert failure.startswith(f"error: cannot write '{output}': File too large")
    assert video_of(output)


@pytest.mark.parametrize(
    ("output", "settings", "filtered", "written"),
    [
        ("out.mkv", {}, (1, 1), "yuv420p"),
        ("out.mkv", {"depth": 10}, (1, 1), "yuv420p10le"),
        ("out.mkv", {"lossless": True}, (1, 0), "yuv422p"),
        ("out.y4m", {}, (1, 0), "yuv422p"),
        ("out.mkv", {"side_by_side": True}, (1, 0), "yuv420p"),
        ("out.mkv", {"filters": "svmf"}, (1, 0), "yuv420p"),
    ],
)
def test_colour_is_halved_first_only_if_the_output_keeps_no_more(
    output, settings, filtered, written, tmp_path, monkeypatch
):
    seen, push = set(), Planewise.push

    def spy(own, frame):
        seen.add(frame.format.chroma_shift)
        return push(own, frame)

    monkeypatch.setattr(Planewise, "push", spy)
    streamfilt.run(CAMERA, tmp_path / output, frames=3, backend="lavfi", **settings)
    assert seen == {filtered} and video_of(tmp_path / output)[0].format.name == written


def test_halved_colour_is_the_mean_of_two_rows_with_no_tint():
    picture, rng = FrameFormat(70, 40, "yuv", 8, (1, 0)), np.random.default_rng(0)
    planes = tuple(rng.integers(0, 256, shape, np.uint8) for shape in picture.shapes)
    halved = ColourHalver().process(Frame(planes, picture))
    assert halved.planes[0] is planes[0] and halved.format.shapes[1] == (20, 35)
    for old, new in zip(planes[1:], halved.planes[1:], strict=True):
        assert np.array_equal(new, np.rint(old.reshape(20, 2, 35).mean(1)))
    woven = Frame(planes, replace(picture, interlaced=True))
    assert ColourHalver().process(woven) is woven


@pytest.mark.parametrize(
    ("pixels", "flags", "recorded", "published", "warns"),
    [
        ("gray", {}, "h264 yuv420p", "h264 yuv420p", False),
        ("rgb24", {}, "h264 yuv420p", "h264 yuv420p", False),
        ("yuv422p10le", {}, "h264 yuv420p10le", "h264 yuv420p", True),
        ("gray16le", {}, "hevc yuv420p12le", "h264 yuv420p", True),
        ("yuv420p10le,setparams=color_trc=smpte2084", {}, "hevc yuv420p10le", "h264 yuv420p", True),
        ("yuv420p10le", {"depth": 10}, "h264 yuv420p10le", "h264 yuv420p10le", False),
        ("yuv420p10le", {"codec": "hevc"}, "hevc yuv420p10le", "hevc yuv420p10le", False),
        ("gray16le", {"codec": "ffv1"}, "ffv1 gray16le", "ffv1 gray16le", False),
    ],
)
def test_published_video_plays_anywhere_and_a_recording_keeps_its_depth(
    pixels, flags, recorded, published, warns
):
    camera = f"camera:testsrc2=s=96x64,format={pixels}"
    with closing(open_source(camera, SourceSettings(backend="lavfi", frames=1), print)) as source:
        (frame,) = source
    for is_published, expected in ((False, recorded), (True, published)):
        warnings, kind = [], container_for("a.mkv")
        settings = OutputSettings(**flags)
        live = LiveEncoding(
            source, source.params, kind, settings, warnings.append, is_published=is_published
        )
        writer = encoding.LiveWriter(file := io.BytesIO(), live, {})
        writer.write(frame, frame)
        writer.close()
        with av.open(io.BytesIO(file.getvalue())) as written:
            codec = written.streams.video[0].codec_context
            assert f"{codec.name} {codec.pix_fmt}" == expected
        assert any("play" in line for line in warnings) == warns
