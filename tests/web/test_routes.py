"""What programs get from --serve, and what it refuses."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

import streamfilt
from streamfilt.cli.main import invoke
from streamfilt.engine.pipeline import load_pipeline, resolve
from streamfilt.media.opening import open_source
from streamfilt.web.export import Export
from streamfilt.web.guard import MAX_CONNECTIONS
from streamfilt.web.viewers import MAX_VIEWERS
from tests.engine.running import make_clip, rows_of, video_of
from tests.files.clips import make, refusal
from tests.live.quirks import HttpCamera
from tests.measure.outputs import ParsedPage
from tests.waiting import HANG, until
from tests.web.serving import CAMERA, next_part, pixels, served

ROUTES = "/ /health /stats.json /snapshot.jpg /stream.mjpg /picture /command.txt /other".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def camera():
    with served(*CAMERA, "-f", "auto:effort=normal") as server:
        until(lambda: server.stats["frames"])
        yield server


def test_nothing_is_encoded_without_a_viewer_and_each_frame_once_for_all(camera):
    until(lambda: camera.stats["frames"] > 10)
    before = camera.stats
    assert before["version"] == 1 and before["encoded"] == 0 and before["noise"][0] > 3
    with ExitStack() as stack:
        streams = [stack.enter_context(camera.open("/stream.mjpg")) for _ in range(5)]
        parts = [next_part(stream) for _ in range(10) for stream in streams]
    assert pixels(parts[0]).shape == pixels(camera.get("/snapshot.jpg")).shape == (120, 160, 3)
    after = camera.stats
    assert len(set(parts)) >= 2 and after["encoded"] <= after["frames"] - before["frames"] + 2


def test_viewers_are_bounded_and_idle_connections_lock_nobody_out(camera):
    until(lambda: not camera.stats["viewers"])
    with ExitStack() as stack:
        for _ in range(MAX_VIEWERS):
            assert stack.enter_context(camera.open("/stream.mjpg")).status == 200
        assert camera.ask("/snapshot.jpg")[0] == 503
        for _ in range(MAX_CONNECTIONS + 10):
            stack.enter_context(socket.create_connection(("127.0.0.1", camera.port)))
        assert camera.stats["viewers"] == MAX_VIEWERS
    until(lambda: not camera.stats["viewers"])


@pytest.mark.slow
def test_a_stuck_viewer_holds_up_nobody_and_costs_no_encoding():
    source = "camera:color=gray:s=640x480:r=25,noise=alls=90:allf=t"
    with served(source, "--backend", "lavfi", "-f", "copy") as server:
        with server.open("/stream.mjpg") as stuck:
            until(lambda: server.stats["frames"] > 60)
            assert server.stats["encoded"] < 20 and server.get("/snapshot.jpg")
            assert pixels(next_part(stuck)).shape == (480, 640, 3)
        server.process.send_signal(signal.SIGINT)
        assert "Traceback" not in server.process.communicate(timeout=HANG)[1]


@pytest.mark.parametrize(
    ("changes", "status", "cause"),
    [
        ({"filters": "atuo", "bypass": True}, 400, "did you mean 'auto'"),
        ({"filters": "auto:effort=best"}, 400, "looks ahead"),
        ({"filters": "wmedian:weights=/etc/passwd"}, 400, "weights must be"),
        ({"filters": ",".join(["auto"] * 7)}, 400, "up to 6"),
        ({"filters": "svmf", "strength": 2}, 400, "no strength"),
        ({"filters": None}, 400, "is text"),
        ({"strength": float("nan")}, 400, "from 0 to 4"),
        ({"chroma": True}, 400, "from 0 to 4"),
        ({"bypass": 1}, 400, "true or false"),
        ({"output": "x.mkv"}, 400, "unknown setting"),
        (b"[" * 9000, 400, "one JSON object"),
        (b" " * 20_000, 413, "size"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_is_named_and_changes_nothing(camera, changes, status, cause):
    answer = camera.ask("/settings", changes)
    assert answer[0] == status and cause in answer[1].decode()
    assert (camera.stats["filters"], camera.stats["bypass"]) == ("auto", False)


def test_other_sites_are_refused(camera):
    for headers in (
        {"Host": "evil.example"},
        {"Host": "localhost.evil.example"},
        {"Host": "evil.example@127.0.0.1"},
        {"Origin": "http://evil.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ):
        assert {camera.ask(route, **headers)[0] for route in ROUTES} == {403}
    assert camera.ask("/settings", {"bypass": True}, **{"Content-Type": "text/plain"})[0] == 415
    assert camera.ask("/", Host="localhost:1", Origin="http://localhost:1")[0] == 200
    assert camera.ask("/../../pyproject.toml")[0] == 404


@pytest.mark.parametrize("own", ["", "my+secret"])
def test_beyond_loopback_every_route_needs_the_token(own, monkeypatch):
    monkeypatch.setenv("STREAMFILT_TOKEN", own)
    with served(*CAMERA, "-f", "copy", place="0.0.0.0:0") as server:
        token = own or server.url.partition("?token=")[2]
        assert len(token) > 8 and "my+secret" not in server.said
        assert {server.ask(f"{r}{q}")[0] for r in ROUTES for q in ("", "?token=%C3%A9%FF")} == {401}
        assert server.ask("/settings", {"bypass": True})[0] == 401
        assert server.ask("/snapshot.jpg", Authorization=f"Bearer {token}")[0] == 200
        route = f"/stats.json?token={token.replace('+', '%2B')}"
        assert server.ask(route)[0] == 200 and server.ask(route, Host="denoiser:8080")[0] == 200
        assert server.ask("/stats.json?token=guess", Host="evil.example")[0] == 401


def test_a_wrong_place_is_one_line_before_anything_starts(camera, tmp_path):
    arguments = [tmp_path / "missing.mkv", tmp_path / "out.mkv", "--serve"]
    assert "the port is in use" in refusal(1, *arguments, camera.port)
    assert "[HOST:]PORT" in refusal(2, *arguments, "99999")
    assert "[HOST:]PORT" in refusal(2, *arguments, "http://localhost")
    assert not list(tmp_path.iterdir())


def test_beside_an_output_it_changes_no_frame_and_ends_with_the_file(tmp_path, caplog):
    clip = make_clip(tmp_path / "in.mkv")
    for name, serve in (("plain.mkv", None), ("served.mkv", 0)):
        streamfilt.run(clip, tmp_path / name, lossless=True, serve=serve)
    pairs = zip(video_of(tmp_path / "plain.mkv"), video_of(tmp_path / "served.mkv"), strict=True)
    assert all((a.to_ndarray() == b.to_ndarray()).all() for a, b in pairs)
    assert "serving at http://127.0.0.1:" in caplog.text


def test_a_new_chain_reaches_a_recording_and_is_warned_of(tmp_path):
    with served(*CAMERA, tmp_path / "out.mkv", "-f", "copy", "--trace", tmp_path / "t.json") as run:
        run.get("/settings", {"filters": "pind,auto:effort=normal", "strength": 2})
        until(lambda: run.stats["noise"] and run.stats["running"] == "pind,auto:strength=2")
        assert run.ask("/player", {"seek": 1})[0] == 400
        run.process.send_signal(signal.SIGINT)
        said = run.process.communicate(timeout=HANG)[1]
    assert (
        "changed from the page" in said and "found grain" in said and video_of(tmp_path / "out.mkv")
    )


def test_the_command_line_and_the_pipeline_file_give_what_was_shown(tmp_path):
    clip = make_clip(tmp_path / "it's $(a) `b`; ü.mkv")
    with served(clip, "--frames", 7) as server:
        server.get("/settings", {"filters": "wmedian:weights=1|1|1|1|3|1|1|1|1,auto", "chroma": 2})
        command = server.get("/command.txt").decode()
        (tmp_path / "p.toml").write_bytes(server.get("/pipeline.toml"))
        chain = server.stats["filters"]
    assert chain.endswith("auto:chroma=2") and load_pipeline(tmp_path / "p.toml").chain == chain
    assert shlex.split(command)[4:] == ["-f", chain, "--frames", "7"]
    path = {"PATH": os.pathsep.join([os.path.dirname(sys.executable), os.defpath])}  # noqa: PTH120
    subprocess.run(command, shell=True, check=True, env=os.environ | path)
    assert len(video_of(clip.with_stem(f"{clip.stem}-clean"))) == 7


def test_a_named_effort_is_exported_since_it_forbids_stepping_down():
    with served(*CAMERA, "-f", "auto:effort=normal") as server:
        for route in ("/command.txt", "/pipeline.toml"):
            assert b"auto:effort=normal" in server.get(route)
        server.get("/settings", {"filters": "auto"})
        assert b"effort" not in server.get("/command.txt")


def exported(source, pipeline, output=None):
    with closing(open_source(str(source), pipeline.source, print)) as opened:
        return shlex.split(Export(str(source), output, opened, pipeline).command("copy", False))[1:]


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("a.dv", "-s 720x576 -pix_fmt yuv420p"),
        ("a.mxf", ""),
        ("a.ogv", ""),
        ("a.sgi", "-frames:v 1"),
        ("a.MP4", ""),
        ("a%02d.png", ""),
    ],
)
def test_the_output_that_a_command_proposes_can_be_written(tmp_path, name, how):
    make(tmp_path / name, f"-f lavfi -i testsrc2=s=96x64:d=0.12 {how}")
    assert invoke(exported(tmp_path / name, resolve(None))) == 0
    assert list(tmp_path.glob("*-clean.*"))


@pytest.mark.parametrize(
    "text",
    [
        "[source]\nverify_tls = true\nstart = 0.00004\nduration = 100000\naudio = false",
        "[output]\nverify_tls = true\nwait = true\ntimeout = 2.5\naudio_codec = 'opus'",
        "threads = 3\n[output]\ncrf = 0\nbitrate = '2M'\nside_by_side = true\ncodec = 'hevc'",
        "[source]\nlive = false\nstream = 0\nframes = 2\n[output]\nlossless = true",
    ],
)
def test_a_command_has_every_setting_of_its_pipeline(tmp_path, monkeypatch, text):
    def chosen(pipeline):
        tables = ({"threads": pipeline.threads}, vars(pipeline.source), vars(pipeline.output))
        return {item for table in tables for item in table.items() if item not in defaults}

    def job(source, output, pipeline, hooks, **more):
        raise SystemExit(chosen(pipeline))

    (file := tmp_path / "p.toml").write_text(f"version = 1\n{text}")
    defaults = set()
    defaults, pipeline = chosen(resolve(None)), load_pipeline(file).overridden(realtime=True)
    monkeypatch.setattr("streamfilt.api.launch.run_job", job)
    with pytest.raises(SystemExit) as caught:
        invoke(exported(make_clip(tmp_path / "a.mkv"), pipeline, "rtsps://relay/yard"))
    assert caught.value.code == chosen(pipeline)


def test_the_page_takes_only_two_filters_that_look_ahead(tmp_path):
    with served(make_clip(tmp_path / "in.mkv"), "-f", "copy") as server:
        status, text = server.ask("/settings", {"filters": ",".join(["auto:effort=best"] * 3)})
    assert status == 400 and b"up to 2 filters that look ahead, as auto:effort=best does" in text


def test_a_lost_camera_shows_in_every_route_for_programs():
    with HttpCamera() as camera, served(f"{camera.url}/parts?key=hunter2", "-f", "copy") as server:
        until(lambda: server.ask("/health")[0] == 200)
        assert server.stats["state"] == "running" and b"hunter2" not in server.get("/stats.json")
        camera.is_gone = True
        age = until(lambda: (own := server.stats)["state"] == "lost" and own["frame_age_s"])
        assert {server.ask(own)[0] for own in ("/health", "/snapshot.jpg", "/stream.mjpg")} == {503}
        until(lambda: server.stats["frame_age_s"] > age)
        camera.is_gone = False
        until(lambda: server.ask("/snapshot.jpg")[0] == 200)


def test_the_command_hides_secrets_and_suits_powershell():
    job = Export(
        "rtsp://me:pass word@cam/a&b", "-it's.mkv", SimpleNamespace(live=True), resolve(None)
    )
    expected = "streamfilt run 'rtsp://***:***@cam/a&b' './-it''s.mkv' -f 'pind,svmf'"
    assert job.command("pind,svmf", is_windows=True) == expected


def test_pictures_are_upright_and_square_and_keep_their_colours(tmp_path):
    colour = "color=s=128x48:d=0.1,format=yuv420p10le,lutyuv=512:416:328,setsar=2"  # 30a050
    plain = make(tmp_path / "a.mp4", f"-f lavfi -i {colour} -colorspace bt709 -pix_fmt yuv420p10le")
    clip = make(tmp_path / "b.mp4", f"-i {plain} -c copy -metadata:s:v rotate=90")
    with served(clip, "-f", "copy") as server:
        for picture, rows in ((pixels(server.get("/snapshot.jpg")), 256), (server.lossless(), 128)):
            assert picture.shape == (rows, 48, 3) and abs(picture - (0x30, 0xA0, 0x50)).max() <= 4


def test_while_it_waits_for_a_camera_the_page_and_health_answer():
    with socket.socket() as camera:  # it never listens
        camera.bind(("127.0.0.1", 0))
        with served(f"rtsp://127.0.0.1:{camera.getsockname()[1]}/", "--wait") as server:
            status, health = server.ask("/health")
            assert (status, json.loads(health)) == (503, {"state": "starting", "frame_age_s": None})
            assert b"<html" in server.get("/")
            assert server.ask("/stats.json")[0] == server.ask("/settings", {})[0] == 503


def test_a_chain_that_fails_on_a_frame_never_replaces_the_running_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("def f(p):\n    assert p.dtype == 'u1'\n    return p")
    deep = [f"{CAMERA[0]},format=yuv420p10le", *CAMERA[1:]]
    chain = "copy -f ffmpeg:format=yuv420p -f py:mine.f"
    with served(*deep, "out.mkv", "-f", chain) as server:
        status, answer = server.ask("/settings", {"filters": f"opencv:bilateral -f {chain}"})
        assert status == 400 and b"10-bit" in answer
        frames = server.stats["frames"]
        until(lambda: server.stats["frames"] > frames + 2)
        assert server.stats["running"] == server.stats["filters"] == chain.replace(" -f f", ",f")


def test_the_first_chain_can_always_be_had_again():
    first = ",".join(["pind"] * 8)
    with served(*CAMERA, "-f", first) as server:
        for back in ({"filters": first}, {"reset": True}):
            server.get("/settings", {"filters": "svmf"})
            assert json.loads(server.get("/settings", back))["filters"] == first


def test_the_summary_the_report_and_the_timings_name_what_ran(tmp_path):
    report, timings = tmp_path / "r.html", tmp_path / "t.csv"
    with served(*CAMERA, "-f", "copy,pind", "--report", report, "--timings", timings) as server:
        until(lambda: [name for name, _ in server.stats["filter_times"]] == ["copy", "pind"])
        for changes in ({"filters": "svmf"}, {"bypass": True}):
            frames = json.loads(server.get("/settings", changes))["frames"]
            until(lambda: server.stats["frames"] > frames + 5)  # noqa: B023
        server.process.send_signal(signal.SIGINT)
        said = server.process.communicate(timeout=HANG)[1]
    counts = dict(re.findall(r"(?m)^(\S+): (\d+) frames? at", said))
    assert list(counts) == ["copy,pind", "svmf", "bypass"]
    assert sum(map(int, counts.values())) == int(re.search(r"(\d+) frames in", said)[1])
    assert f"chain 2: svmf, {counts['svmf']} frames" in ParsedPage(report).texts
    assert "chain 1 / pind" in ParsedPage(report).texts
    timed = [row for row in rows_of(timings) if row["filter2_pind_ms"]]
    assert len(timed) == int(counts["copy,pind"])
