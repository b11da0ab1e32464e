"""Certificates are checked, for each protocol and in both directions."""

import logging
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler

import pytest
import trustme

import streamfilt
from tests.files.clips import VIDEO, make
from tests.live.background import Job
from tests.live.servers import TlsFront, serving

pytestmark = pytest.mark.slow

OURS, OTHERS = trustme.CA(), trustme.CA()
CAMERA = "camera:testsrc2=s=96x64"


@pytest.fixture
def ca_file(tmp_path):
    OURS.cert_pem.write_to_path(tmp_path / "ca.pem")
    return tmp_path / "ca.pem"


@pytest.fixture(params=["file", "playlist", "rtsps", "rtmps in", "rtmps out"])
def secure(request, tmp_path):
    """A function that runs with the given options, and the front whose certificate it meets."""
    kind = request.param
    with ExitStack() as stack:
        if kind == "rtsps":
            server = request.getfixturevalue("server")
            port, url = (
                server.port,
                server.url().replace("rtsp:", "rtsps:").replace(f"127.0.0.1:{server.port}", "HOST"),
            )
        elif kind.startswith("rtmps"):
            port, url = request.getfixturevalue("rtmp_port"), "rtmps://HOST/live/key"
            if kind == "rtmps in":
                stack.enter_context(
                    Job(CAMERA, f"rtmp://127.0.0.1:{port}/live/key", backend="lavfi")
                )
        else:
            name = make(tmp_path / ("clip.mkv" if kind == "file" else "clip.m3u8"), VIDEO).name
            plain = stack.enter_context(
                serving(partial(SimpleHTTPRequestHandler, directory=tmp_path))
            )
            port, url = int(plain.rpartition(":")[2]), f"https://HOST/{name}"
        front = stack.enter_context(TlsFront(port, OURS.issue_cert("localhost")))
        url = url.replace("HOST", f"localhost:{front.port}")

        def run(**options):
            if kind != "rtmps out":
                return streamfilt.run(url, filters="copy", frames=3, **options).frames
            with Job(
                CAMERA,
                url,
                backend="lavfi",
                **{k: str(v) if k == "ca_file" else v for k, v in options.items()},
            ) as job:
                job.wait_for(
                    lambda: (
                        job.records and any(path.stat().st_size for path in tmp_path.glob("*.flv"))
                    )
                )
            for line in job.warnings:
                logging.getLogger("streamfilt").warning(line)
            return job.report.frames

        yield run, front


def test_a_trusted_certificate_connects_in_silence(secure, ca_file, caplog, monkeypatch):
    run, _ = secure
    assert run(ca_file=ca_file)
    monkeypatch.setenv("SSL_CERT_FILE", str(ca_file))  # as the system's store
    assert run(verify_tls=True) and not caplog.text


def test_an_untrusted_one_connects_with_a_warning(secure, caplog):
    assert secure[0]()
    assert caplog.text.count("was not verified") == 1


@pytest.mark.parametrize("fault", ["issuer", "name"])
def test_strictness_refuses_it(secure, fault, ca_file):
    run, front = secure
    front.certificate = (
        OURS.issue_cert("elsewhere.test") if fault == "name" else OTHERS.issue_cert("localhost")
    )
    for options in ({"verify_tls": True}, {"ca_file": ca_file}):
        with pytest.raises(streamfilt.StreamfiltError, match="certificate is not trusted"):
            run(**options)


def test_what_verified_once_must_verify_at_every_reconnect(server, ca_file, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(ca_file))
    with TlsFront(server.port, good := OURS.issue_cert("localhost")) as front:
        url = (
            server.url()
            .replace("rtsp:", "rtsps:")
            .replace(f"127.0.0.1:{server.port}", f"localhost:{front.port}")
        )
        with Job(url) as job:
            job.wait_for_frames(3)
            shown = []
            front.certificate = bad = OTHERS.issue_cert("localhost")
            monkeypatch.setattr(
                bad, "configure_cert", lambda c, own=bad.configure_cert: shown.append(own(c))
            )
            front.hang_up()
            job.wait_for(lambda: len(shown) >= 4)
            assert [line.split()[-1] for line in job.warnings] == ["reconnecting"]
            front.certificate = good
            job.wait_for(lambda: job.warnings[-1].endswith("is back"))


@pytest.mark.parametrize("packing", ["", "-hls_key_info_file keys.txt", "-hls_segment_type fmp4"])
def test_the_parts_of_a_playlist_on_another_server_are_checked_too(
    packing, ca_file, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "keys.txt").write_text("clip.key\nclip.key\n")
    (tmp_path / "clip.key").write_text("sixteen bytes ok")
    with (
        serving(partial(SimpleHTTPRequestHandler, directory=tmp_path)) as plain,
        TlsFront(int(plain.rpartition(":")[2]), OURS.issue_cert("localhost")) as front,
    ):
        parts = f"-g 5 -hls_time 0.4 -hls_base_url https://localhost:{front.port}/ {packing}"
        make(tmp_path / "clip.m3u8", f"{VIDEO} {parts}")
        assert streamfilt.run(f"{plain}/clip.m3u8", filters="copy", ca_file=ca_file).frames == 25
        with pytest.raises(streamfilt.StreamfiltError):
            streamfilt.run(f"{plain}/clip.m3u8", filters="copy", verify_tls=True)


def test_a_missing_part_of_a_secure_playlist_is_told(ca_file, tmp_path, caplog):
    with (
        serving(partial(SimpleHTTPRequestHandler, directory=tmp_path)) as plain,
        TlsFront(int(plain.rpartition(":")[2]), OURS.issue_cert("localhost")) as front,
    ):
        make(tmp_path / "clip.m3u8", f"{VIDEO} -g 5 -hls_time 0.2 -hls_list_size 0")
        (tmp_path / "clip2.ts").unlink()
        url = f"https://localhost:{front.port}/clip.m3u8"
        assert streamfilt.run(url, filters="copy", ca_file=ca_file).frames == 20
        assert f"skipped a part of {url}" in caplog.text and "404" in caplog.text


def test_a_wrong_ca_file(tmp_path):
    (tmp_path / "text.pem").write_text("words")
    for name, cause in (("text.pem", "no PEM certificate"), ("none.pem", "No such file")):
        with pytest.raises(streamfilt.UsageError, match=cause):
            streamfilt.run("https://127.0.0.1:1/", ca_file=tmp_path / name)
