"""Whether an address is live is decided from what its protocol says, unless a flag says."""

import subprocess
import time
from contextlib import suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler

import pytest

import streamfilt
from streamfilt.cli.main import invoke
from tests.engine.running import started, video_of
from tests.files.clips import SOUND, VIDEO, Probe, make
from tests.live.background import Job
from tests.live.servers import serving
from tests.waiting import HANG

pytestmark = pytest.mark.slow

CLIP = "-f lavfi -i testsrc2=s=96x64:d={} -c:v libx264 -g 5 -sc_threshold 0"


def chunks_of(data, pause=0.0, ending=b"0\r\n\r\n", requests=None):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            (requests if requests is not None else []).append(self.path)
            with suppress(OSError):
                self.wfile.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
                step = len(data) // 50 + 1
                for part in (data[at : at + step] for at in range(0, len(data), step)):
                    self.wfile.write(b"%x\r\n%b\r\n" % (len(part), part))
                    time.sleep(pause)
                self.wfile.write(ending)

    return Handler


@pytest.mark.parametrize(("name", "seconds"), [("clip.ts", 4), ("clip.mkv", 30), ("clip.flv", 4)])
def test_a_finished_clip_in_chunks_is_read_once_and_whole(name, seconds, tmp_path):
    data, requests = make(tmp_path / name, CLIP.format(seconds)).read_bytes(), []
    with serving(chunks_of(data, requests=requests)) as url:
        report = streamfilt.run(url, filters="copy")
    assert (report.frames, report.dropped, len(requests)) == (25 * seconds, 0, 1)


def test_a_file_that_breaks_off_says_so(tmp_path, caplog):
    with serving(
        chunks_of(make(tmp_path / "clip.ts", CLIP.format(30)).read_bytes(), ending=b"")
    ) as url:
        streamfilt.run(url, filters="copy")
    assert "is cut short" in caplog.text


@pytest.mark.parametrize(
    ("ending", "live", "goes_on"),
    [(b"0\r\n\r\n", None, False), (b"", None, True), (b"0\r\n\r\n", True, True)],
)
def test_a_stream_in_chunks_ends_only_with_its_last_chunk(ending, live, goes_on, tmp_path):
    data = make(tmp_path / "clip.ts", CLIP.format(2)).read_bytes()
    with serving(chunks_of(data, 0.06, ending)) as url, Job(url, live=live) as job:
        job.wait_for(lambda: job.result.done() or any("is back" in line for line in job.warnings))
    assert bool(job.report.reconnects) == goes_on


def test_no_live_reads_a_slow_stream_as_a_file(tmp_path):
    with serving(chunks_of(make(tmp_path / "clip.ts", CLIP.format(1)).read_bytes(), 0.03)) as url:
        report = streamfilt.run(url, filters="auto:effort=best", live=False)
    assert (report.frames, report.dropped) == (25, 0)


class Playlist(SimpleHTTPRequestHandler):
    """Live HLS, which moves on by a segment each time that it is asked."""

    first, is_down, is_closed = 0, False, False

    def do_GET(self):
        kind = type(self)
        if kind.is_down:
            return self.send_error(503)
        if self.path != "/live.m3u8":
            return super().do_GET()
        kind.first += not kind.is_closed
        lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:1", f"#EXT-X-MEDIA-SEQUENCE:{kind.first}"]
        lines += [f"#EXTINF:0.4,\n{n}.ts" for n in range(kind.first, kind.first + 4)]
        text = "\n".join(lines + ["#EXT-X-ENDLIST"] * kind.is_closed) + "\n"
        self.send_response(200)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def playlist(tmp_path):
    segments = f"-f hls -hls_time 0.4 -hls_list_size 0 -hls_segment_filename {tmp_path}/%d.ts"
    make(tmp_path / "whole.m3u8", f"{CLIP.format(120)} {segments}")
    handler = type("Own", (Playlist,), {})
    with serving(partial(handler, directory=tmp_path)) as url:
        yield handler, url


def test_live_hls_outlasts_an_outage_and_ends_when_its_playlist_does(playlist, tmp_path):
    state, url = playlist
    with Job(f"{url}/live.m3u8", tmp_path / "out%d.mkv", segment=1) as job:
        job.wait_for_frames(5)
        state.is_down = True
        job.wait_for(lambda: job.warnings)
        state.is_down = False
        job.wait_for(lambda: len(job.warnings) == 2)
        state.is_closed = True
        job.wait_for(job.result.done)
    assert job.report.reconnects == 1 and (tmp_path / "out1.mkv").exists()


def test_finished_hls_is_a_file(playlist):
    assert streamfilt.run(f"{playlist[1]}/whole.m3u8", filters="copy").frames == 3000


def test_dash_is_named(tmp_path):
    make(tmp_path / "clip.mpd", f"{CLIP.format(1)} -f dash")
    with (
        serving(partial(SimpleHTTPRequestHandler, directory=tmp_path)) as url,
        pytest.raises(streamfilt.StreamfiltError, match="DASH is not supported"),
    ):
        streamfilt.run(f"{url}/clip.mpd")


def test_a_refused_login_names_the_camera_and_the_cause(capsys):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(401)
            self.send_header("WWW-Authenticate", 'Basic realm="camera"')
            self.end_headers()

    with serving(Refusing) as url:
        assert invoke(["run", url.replace("//", "//viewer:not this one@") + "/video"]) == 1
    line = capsys.readouterr().err.splitlines()[-1]
    assert f"viewer:***@{url[7:]}/video: the server refused the login (401): give user:" in line


@pytest.mark.parametrize(
    "coding", ["-c:v mjpeg -f mjpeg", "-c:v libx264 -tune zerolatency -g 5 -f h264"]
)
def test_a_pipe_can_be_live_as_rpicam_vid_gives_it(coding, tmp_path):
    command = f"ffmpeg -v error -re -f lavfi -i testsrc2=s=96x64:d=4 {coding} -".split()
    arguments = ["-", tmp_path / "%d.mkv", "-f", "copy", "--live", "--segment", 60]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as camera,
        started(*arguments, stdin=camera.stdout) as run,
    ):
        said = run.communicate(timeout=HANG)[1]
    assert run.returncode == 0 and "warning" not in said and video_of(tmp_path / "0.mkv")


def test_a_live_source_keeps_its_field_order(tmp_path):
    fields = "-vf setfield=bff -flags +ildct+ilme -x264-params bff=1"
    data = make(tmp_path / "clip.ts", f"{CLIP.format(3)} {fields}").read_bytes()
    with serving(chunks_of(data, 0.06)) as url:
        streamfilt.run(url, tmp_path / "out.mkv", filters="copy", frames=5, live=True)
    assert {
        (f["interlaced_frame"], f["top_field_first"]) for f in Probe(tmp_path / "out.mkv").frames
    } == {(1, 0)}


@pytest.mark.parametrize("packing", ["mpegts", "fmp4"])
def test_a_missing_part_of_finished_hls_is_told(packing, tmp_path, caplog):
    parts = f"-g 5 -hls_time 0.2 -hls_list_size 0 -hls_segment_type {packing}"
    path = make(tmp_path / "clip.m3u8", f"{VIDEO} {SOUND} {parts}")
    assert streamfilt.run(path, filters="copy").frames == 25 and not caplog.text
    next(tmp_path.glob("clip2.*")).unlink()
    assert streamfilt.run(path, filters="copy").frames == 20
    assert "1 gap in the data" in caplog.text
