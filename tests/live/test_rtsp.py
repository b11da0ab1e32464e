"""Against GStreamer's RTSP server. Time limits here only catch hangs; benchmarks/ has the times."""

import signal
import time
import traceback

import numpy as np
import pytest

import streamfilt
from streamfilt.media.live.sources import feed
from streamfilt.media.opening import open_source
from streamfilt.media.settings import SourceSettings
from tests.engine.running import make_clip, rows_of, sound_of, started, times_of, video_of
from tests.live.background import Job
from tests.live.servers import PASSWORD, RtspServer, free_port
from tests.waiting import HANG, until


def pitch(samples, rate):
    return np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples)


def published(server):
    return server.recording.stat().st_size if server.recording.exists() else 0


@pytest.mark.parametrize(("transport", "name"), [("tcp", "out.mp4"), ("udp", "out.mkv")])
def test_a_stream_is_recorded_at_true_speed_with_its_sound(server, tmp_path, transport, name):
    output = tmp_path / name
    report = streamfilt.run(server.url(), output, filters="copy", frames=30, transport=transport)
    times = times_of(output)
    assert report.frames == len(times)
    steps = np.diff(times) * 25  # whole, if the camera's stamps set the pace
    assert np.median(abs(steps - steps.round())) < 0.05 and np.median(steps) > 0.9
    samples, rate = sound_of(output)
    assert pitch(samples, rate) == pytest.approx(440, abs=3)
    assert len(samples) / rate == pytest.approx(times[-1], abs=0.3)
    assert b"127.0.0.1" not in output.read_bytes()


def test_the_password_may_come_from_the_environment(server, monkeypatch):
    monkeypatch.setenv("STREAMFILT_PASSWORD", PASSWORD)
    source = open_source(server.url(password=None), SourceSettings(), print)
    source.close()
    assert source.description.endswith("/cam: 160x120 at 25 fps, h264, with sound")


@pytest.mark.parametrize("publishing", [False, True])
def test_a_wrong_password_path_or_port_is_named_and_no_password_shows(server, tmp_path, publishing):
    clip, path = make_clip(tmp_path / "in.mkv", 20), "pub" if publishing else "cam"
    closed = server.url(path).replace(str(server.port), str(free_port()))
    for url, cause in [
        (server.url(path, "w/rd-wrong"), "refused the login"),
        (server.url("nothing"), "no such path"),
        (closed, "connection refused"),
    ]:
        with pytest.raises(streamfilt.StreamfiltError, match=cause) as caught:
            streamfilt.run(*([clip, url] if publishing else [url]), filters="copy")
        error = caught.value
        while error:
            text = "".join(traceback.format_exception_only(error))
            assert "w/rd" not in text
            assert "w%2Frd" not in text
            error = error.__cause__ or error.__context__


def test_a_recording_goes_on_when_the_server_is_killed_and_restarted(server, tmp_path):
    output = tmp_path / "out.mkv"
    with Job(server.url(), output) as job:
        job.wait_for_frames(10)
        server.kill()
        job.wait_for(lambda: job.warnings)
        server.start()
        job.wait_for_frames(15)
    times = times_of(output)
    assert (job.report.reconnects, job.report.frames) == (1, len(times))
    assert np.diff(times).min() > 0
    assert np.diff(times).max() >= 0.2, "the pause before a reconnect stays a gap"
    samples, rate = sound_of(output)
    assert len(samples) / rate == pytest.approx(times[-1], abs=0.4)
    assert sum(original.discontinuous for original, _ in job.pairs) == 1
    assert [warning.split()[-1] for warning in job.warnings] == ["reconnecting", "back"]
    assert PASSWORD not in str(job.warnings)


def test_a_server_that_goes_silent_is_reopened(server, monkeypatch):
    monkeypatch.setattr(feed, "SILENCE_SECONDS", 0.5)
    with Job(server.url()) as job:
        job.wait_for_frames(3)
        server.freeze()
        job.wait_for(lambda: job.warnings)
        server.thaw()
        job.wait_for_frames(5)
    assert job.report.reconnects >= 1


def test_a_server_that_is_frozen_from_the_start_gives_no_answer(server):
    server.freeze()
    with pytest.raises(streamfilt.StreamfiltError, match=r"no answer in 0\.3 s.*--timeout"):
        streamfilt.run(server.url(), timeout=0.3)


def test_a_decoder_that_is_too_slow_skips_ahead_and_says_so(server, monkeypatch):
    def slowly(packet, decoded=feed.decoded):  # a busy machine only makes it slower
        time.sleep(0.08 * (packet.stream.type == "video"))
        return decoded(packet)

    monkeypatch.setattr(feed, "decoded", slowly)
    with Job(server.url()) as job:
        job.wait_for(lambda: job.warnings)
        job.wait_for(lambda: job.source.skipped >= 20)  # the warning comes with the first
    assert job.warnings[0].startswith("decoding cannot keep up")
    assert job.report.dropped >= 20


def test_a_duration_ends_while_the_server_is_away(server):
    with Job(server.url(), duration=1) as job:
        job.wait_for_frames(1)
        server.kill()
        assert job.result.result(HANG).frames >= 1


@pytest.mark.parametrize("publishing", [False, True])
@pytest.mark.slow
def test_a_signal_ends_a_run_whose_server_is_frozen(server, tmp_path, publishing):
    output = server.url("pub-with-sound") if publishing else tmp_path / "out.mp4"
    timings = tmp_path / "t.csv"
    with started(server.url(), output, "-f", "copy", "--timings", timings) as process:
        until(lambda: published(server) if publishing else rows_of(timings))
        server.freeze()
        process.send_signal(signal.SIGTERM if publishing else signal.SIGINT)
        assert process.wait(HANG) == 130
        messages = process.stderr.read()
    assert "w/rd" not in messages + timings.read_text()
    assert "admin:***@" in messages
    if not publishing:
        assert f"\n{len(video_of(output))} frames in" in messages


def test_what_is_published_reaches_the_server(server, tmp_path):
    clip = make_clip(tmp_path / "in.mkv", 20)
    with Job(clip, server.url("pub"), crf=10) as job:
        job.wait_for(lambda: published(server) > 100_000)
    received, originals = video_of(server.recording)[:10], video_of(clip)
    sent = [originals[record.index] for record in job.records if not record.dropped][:10]
    for theirs, ours in zip(received, sent, strict=True):
        assert np.abs(theirs.to_ndarray().astype(int) - ours.to_ndarray()).mean() < 4
    assert {frame.pict_type for frame in received} <= {1, 2}  # B-frames would add delay


def test_publishing_resumes_when_the_server_returns(server):
    with Job("camera:testsrc2=s=96x64", server.url("pub"), backend="lavfi") as job:
        job.wait_for(lambda: published(server))
        server.kill()
        job.wait_for(lambda: job.warnings)
        before = published(server)
        server.start()
        job.wait_for(lambda: published(server) > before and len(job.warnings) == 2)
    assert [warning.split()[-1] for warning in job.warnings] == ["reconnecting", "back"]


def test_publishing_to_a_server_that_never_answers_fails(server):
    server.freeze()
    with pytest.raises(streamfilt.StreamfiltError, match=r"cannot publish to .* no answer"):
        streamfilt.run(
            "camera:testsrc2", server.url("pub"), backend="lavfi", filters="copy", timeout=1
        )


@pytest.mark.parametrize("publishing", [False, True])
def test_with_wait_a_server_may_start_later(server, publishing):
    server.kill()
    ends = ("camera:testsrc2=s=96x64", server.url("pub")) if publishing else (server.url(),)
    with Job(*ends, wait=True, backend="lavfi" if publishing else None) as job:
        job.wait_for(lambda: job.warnings)
        server.start()
        job.wait_for(lambda: published(server) if publishing else job.records)
    assert "connection refused" in job.warnings[0] and job.warnings[0].endswith("waiting for it")
    assert sum("waiting" in line for line in job.warnings) == 1


def test_a_wrong_password_is_not_waited_out(server):
    with pytest.raises(streamfilt.StreamfiltError, match="401"):
        streamfilt.run(server.url(password="wrong"), wait=True)


def test_a_camera_that_speaks_only_udp_just_opens(server, tmp_path):
    with RtspServer(tmp_path, udp_only=True) as camera:
        assert streamfilt.run(camera.url(), filters="copy", frames=3).frames
        with pytest.raises(streamfilt.StreamfiltError, match="--transport udp"):
            streamfilt.run(camera.url(), transport="tcp")
