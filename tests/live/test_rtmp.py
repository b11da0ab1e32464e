"""Publishing to nginx's RTMP module, as to a streaming service."""

import av
import psutil
import pytest

import streamfilt
from tests.engine.running import sound_of, started, times_of
from tests.files.clips import make, refusal, run
from tests.live.background import Job
from tests.live.servers import free_port
from tests.waiting import HANG, until

pytestmark = pytest.mark.slow

NOISY = "camera:testsrc2=s=1280x720:r=30,noise=alls=25:allf=t"
KEY = "abcd-SECRET-1234"


@pytest.mark.parametrize(("bitrate", "limit"), [(None, 4e6), ("900k", 9e5)])
def test_a_soundless_camera_gets_silence_and_a_bounded_rate(bitrate, limit, rtmp_port, tmp_path):
    with Job(
        NOISY, f"rtmp://127.0.0.1:{rtmp_port}/live/{KEY}", backend="lavfi", bitrate=bitrate
    ) as job:
        job.wait_for(lambda: sum(not record.dropped for record in job.records) > 60)
    received = tmp_path / f"{KEY}.flv"
    seconds, (samples, rate) = times_of(received)[-1], sound_of(received)
    assert not samples.any() and len(samples) / rate == pytest.approx(seconds, abs=0.5)
    with av.open(received) as container:
        bits = 8 * sum(packet.size for packet in container.demux(video=0))
    # The encoder's buffer holds a second.
    assert limit / 4 < bits / seconds and bits < limit * (seconds + 1.1)


@pytest.mark.parametrize("is_typed", [True, False])
def test_the_key_is_in_no_message_and_no_command_line(is_typed, rtmp_port, tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMFILT_OUTPUT_PASSWORD", KEY)
    arguments = ["camera:testsrc2", "--backend", "lavfi", "-f", "copy"]
    with started(*arguments, f"rtmp://127.0.0.1:{rtmp_port}/live/{KEY * is_typed}") as process:
        until((tmp_path / f"{KEY}.flv").exists)
        family = [own := psutil.Process(process.pid), *own.children()]
        assert len(family) > 1 and KEY not in str([member.cmdline() for member in family])
    with started(*arguments, f"rtmp://127.0.0.1:{free_port()}/live/{KEY * is_typed}") as process:
        said = process.communicate(timeout=HANG)[1]
    assert "connection refused" in said and KEY not in said


def test_a_file_keeps_to_a_bitrate(tmp_path):
    source = make(
        tmp_path / "in.mkv", "-f lavfi -i testsrc2=s=320x240:d=4,noise=alls=40:allf=t -c:v ffv1"
    )
    run(source, tmp_path / "out.mp4", "--bitrate", "300k", "--preset", "ultrafast")
    assert (tmp_path / "out.mp4").stat().st_size * 8 < 300e3 * 5.2
    assert "like 2500k or 4M" in refusal(2, source, tmp_path / "other.mp4", "--bitrate", "2500")
    with pytest.raises(streamfilt.UsageError, match="lossless"):
        streamfilt.run(source, tmp_path / "other.mkv", bitrate="1M", lossless=True)
