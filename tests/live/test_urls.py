import random
import string
from urllib.parse import unquote, urlsplit

import pytest

from streamfilt.media.urls import Address, redact


def test_any_punctuation_reaches_the_server_and_nothing_else():
    rng = random.Random(4)
    for _ in range(500):
        password = "Zq" + "".join(rng.choices(string.punctuation + " é", k=6)) + "Zq"
        url = f"rtsp://admin:{password}@cam.local:554/live?channel=1"
        parts = urlsplit(Address(url, "UNSET").reveal())
        assert (parts.hostname, parts.port, parts.path) == ("cam.local", 554, "/live")
        assert unquote(parts.password) == password
        assert redact(f"cannot open '{url}': no") == (
            "cannot open 'rtsp://admin:***@cam.local:554/live?channel=1': no"
        )


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        ("rtsp://u:p%40ss@cam/1", "rtsp://u:p%40ss@cam/1"),
        ("RTSP://u:100%@cam/1", "rtsp://u:100%25@cam/1"),
        ("rtsp://me@example.org:pw@cam/1", "rtsp://me%40example.org:pw@cam/1"),
        ("rtsp://u@cam/1", "rtsp://u:from%2Fenv%2541@cam/1"),
        ("rtsp://cam/1", "rtsp://cam/1"),
        ("http://cam:8080/a@2x.mjpg", "http://cam:8080/a@2x.mjpg"),
        ("udp://@239.0.0.1:1234", "udp://@239.0.0.1:1234"),
    ],
)
def test_what_ffmpeg_is_given(monkeypatch, typed, sent):
    monkeypatch.setenv("SECRET", "from/env%41")
    assert Address(typed, "SECRET").reveal() == sent


@pytest.mark.parametrize(
    "url",
    [
        "rtsp://u:hunter2@[::1]:554/x",
        "rtsp://u:123/hunter2@cam/x",
        "rtsp://u:hunter2://hunter2@cam/x",
        "rtsp://:hunter2@cam/x",
        "rtsp:/u:hunter2@cam/x",
        "rtsp//u:hunter2@cam/x",
        "http://cam/videostream.cgi?user=admin&pwd=hunter2&rate=0",
        "http://cam/video?loginuse=admin&loginpas=hunter2",
        "rtsp://cam/user=admin_password=hunter2_channel=1",
        "srt://host:9000?passphrase=hunter2",
        "srt://host:9000?streamid=#!::r=live/hunter2,m=publish",
        "rtmp://host/live/hunter2",
        "rtmps://host:443/app/hunter2?backup=hunter2",
        "rtmp://host/hunter2",
        "rtmp:/host/live/hunter2",
        "srt://host:9000?passphrase=it's:hunter2",
        "https://bucket/a.m3u8?X-Amz-Credential=hunter2&X-Amz-Signature=hunter2",
        "https://host/live?api-key=hunter2",
        "https://host/live?hunter2",
        "https://host/live?hunter2hunter2==",
        "https://host/live?stream=hunter2&mode=hunter2",
        "https://host/live#access=hunter2",
        "https://host:8443/live?to=a@hunter2&s=hunter2",
        "https://host/live;session=hunter2",
        "https://host/exp=1~hmac=hunter2/a.m3u8",
        "https://hunter2@host/live",
        "https://hunter2:x-oauth-basic@host/live",
        "rtsps://host:7441/hunter2Xq9TbW4mZr?enableSrtp",
    ],
)
def test_passwords_are_hidden_wherever_cameras_put_them(url):
    assert "hunter2" not in f"{redact(url)} {Address(url, 'UNSET')} {[Address(url, 'UNSET')]}"
    assert redact(redact(url)) == redact(url)


def test_a_parameter_is_hidden_whole_and_the_message_around_it_is_kept():
    address = Address("srt://host:9000?passphrase=two words&mode=caller", "UNSET")
    assert str(address) == "srt://host:9000?passphrase=***&mode=caller"
    assert redact("'srt://host?passphrase=abc': failed") == "'srt://host?passphrase=***': failed"


def test_other_text_is_left_alone():
    advice = "cannot open http://admin:***@cam/video: give user:password@ in the URL, or user@"
    for text in (
        advice,
        "rtmp://host/live/: no",
        "C:/clips/a@2x.mp4",
        "rtsp://cam:554/live: refused",
        "my key=value.mp4",
        "rtsp://admin@cam/cam/realmonitor?channel=1&subtype=0",
        "rtsp://cam/Streaming/Channels/101",
        "file:///clips/take=2.mp4",
    ):
        assert redact(text) == text
