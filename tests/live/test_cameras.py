"""Choosing a camera and its mode on each system. What their drivers say is played back."""

from types import SimpleNamespace

import av
import numpy as np
import pytest

import streamfilt
from streamfilt.cli.main import invoke
from streamfilt.media.live.devices import cameras, linux, listing, modes
from streamfilt.media.live.devices.identity import SameDevice
from streamfilt.media.live.sources.feed import AvFeed, FeedError, open_input
from streamfilt.media.opening import open_source
from streamfilt.media.settings import SourceSettings
from tests.engine.running import make_clip, video_of
from tests.waiting import until

HD = {"video_size": "1280x720"}
CARDS = """ 0 [PCH            ]: HDA-Intel - HDA Intel PCH
                      HDA Intel PCH at 0xf7f10000 irq 31
 2 [C920           ]: USB-Audio - HD Pro Webcam C920
                      HD Pro Webcam C920 at usb-0000:00:14.0-2, high speed
"""
PCM = """00-00: ALC892 Analog : ALC892 Analog : playback 1 : capture 1
00-02: ALC892 Alt Analog : ALC892 Alt Analog : capture 1
00-03: HDMI 0 : HDMI 0 : playback 1
02-00: USB Audio : USB Audio : capture 1
"""


@pytest.fixture
def two_cameras(monkeypatch, tmp_path):
    devices = [
        SimpleNamespace(name="/dev/video2", description="USB Camera: C920", media_types=["video"]),
        SimpleNamespace(name="/dev/video0", description="Built-in Camera", media_types=["video"]),
        SimpleNamespace(name="mic", description="C920 microphone", media_types=["audio"]),
    ]
    monkeypatch.setattr(listing, "DRIVER", "v4l2")
    monkeypatch.setattr("av.device.enumerate_input_devices", lambda driver: devices)
    monkeypatch.setattr(linux, "SOUND", tmp_path)
    (tmp_path / "cards").write_text(CARDS)
    (tmp_path / "pcm").write_text(PCM)
    return devices


def test_devices_lists_the_names_that_run_takes(two_cameras, capsys):
    assert invoke(["devices"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "camera:0  Built-in Camera  (/dev/video0)",
        "camera:2  USB Camera: C920  (/dev/video2)",
        "--microphone 0  HDA Intel PCH",
        "--microphone 1  HDA Intel PCH (input 2)",
        "--microphone 2  HD Pro Webcam C920",
    ]
    assert listing.find_device("microphone", "webcam").address == "plughw:CARD=C920,DEV=0"
    assert listing.find_device("microphone", "intel").address == "plughw:CARD=PCH,DEV=0"


def test_a_camera_is_found_by_number_path_or_part_of_its_name(two_cameras):
    for wanted in ("2", "/dev/video2", "c920", "USB Camera: C920"):
        assert listing.find_device("camera", wanted).address == "/dev/video2"
    with pytest.raises(streamfilt.StreamfiltError, match=r"fits camera:0 .* and camera:2"):
        listing.find_device("camera", "camera")
    with pytest.raises(streamfilt.StreamfiltError, match="did you mean 'built-in camera'"):
        listing.find_device("camera", "builtin camera")


@pytest.mark.parametrize(
    ("driver", "settings", "expected"),
    [
        ("v4l2", {"size": "1280x720"}, [HD | {"input_format": "mjpeg"}, HD]),
        ("v4l2", {"size": "1280x720", "fps": 10}, [HD | {"framerate": "10"}]),
        ("v4l2", {"input_format": "nv12"}, [{"input_format": "nv12"}]),
        ("avfoundation", {"size": "1280x720"}, [HD | {"framerate": "30"}, HD]),
        ("dshow", {"fps": 60, "input_format": "mjpeg"}, [{"framerate": "60"}]),
        ("dshow", {"fps": 5, "input_format": "nv12"}, [{"framerate": "5", "pixel_format": "nv12"}]),
    ],
)
def test_the_options_given_to_each_driver(driver, settings, expected):
    tried = modes.device_options(driver, SourceSettings(**settings), [])
    buffering = ("fpsprobesize", "rtbufsize")
    assert [{k: v for k, v in mode.items() if k not in buffering} for mode in tried] == expected


def test_a_camera_without_mjpeg_is_opened_raw_and_its_mode_is_reported(two_cameras, monkeypatch):
    def raw_only(driver, target, options):
        assert (target, driver) == ("/dev/video2", "v4l2")
        if "input_format" in options:
            raise FeedError("Invalid argument")
        return AvFeed(open_input("testsrc2=s=64x48:r=10,format=yuyv422", "lavfi", {}))

    monkeypatch.setattr(cameras, "DeviceFeed", raw_only)
    warnings = []
    source = open_source("camera:c920", SourceSettings(size="1280x720", fps=30), warnings.append)
    source.close()
    assert source.description == "camera:c920: 64x48 at 10 fps, yuyv422"
    assert warnings == ["the camera gives 64x48, not 1280x720", "the camera gives 10 fps, not 30"]


def test_frames_from_before_the_run_starts_are_not_kept():
    clock = "camera:color=s=16x16:r=50,format=gray,geq=lum=N"
    source = open_source(clock, SourceSettings(backend="lavfi", frames=2), print)
    until(lambda: source._timeline._last > 0.3)  # as if kernels were compiling
    first, second = source
    source.close()
    assert first.planes[0][0, 0] > 10
    assert (first.index, first.seconds, second.index) == (0, 0, 1)


@pytest.mark.parametrize("backend", ["opencv", None])
def test_opencv_is_a_backend_and_the_fallback_and_is_reopened_at_its_end(tmp_path, backend):
    pytest.importorskip("cv2", exc_type=ImportError)
    clip, output = make_clip(tmp_path / "in.mkv", 0.4), tmp_path / "out.mkv"
    settings = {"filters": "copy", "frames": 11, "lossless": True}
    report = streamfilt.run(f"camera:{clip}", output, backend=backend, **settings)
    assert report.reconnects >= 1
    seen = video_of(output)[0].to_ndarray(format="rgb24").astype(int)
    assert min(np.abs(seen - f.to_ndarray(format="rgb24")).mean() for f in video_of(clip)) < 2


MAC_MODES = "Supported modes:\n" + "".join(
    f"  {size}@[1.000000 {rate}.000000]fps\n"
    for size, rate in [
        ("640x480", 30),
        ("1280x720", 30),
        ("1280x720", 60),
        ("720x1280", 30),
        ("1552x1552", 30),
    ]
)
DSHOW_LIST = """"HD (Pro) Webcam" (video)
  Alternative name "@device_pnp_usb#vid_046d"
Could not enumerate audio only devices (or none found).
"""
DSHOW_MODES = """ Pin "Capture" (alternative pin name "0")
  pixel_format=yuyv422  min s=640x480 fps=5 max s=640x480 fps=30
  pixel_format=yuyv422  min s=640x480 fps=5 max s=640x480 fps=30 (tv, bt470bg/bt709/unknown)
  vcodec=mjpeg  min s=1920x1080 fps=5 max s=1920x1080 fps=60.0002
"""


@pytest.fixture
def system(monkeypatch):
    """Poses as another system. Each opening is noted in the list, and refused with EIO."""
    openings = []

    def pose(driver, names, log=""):
        def enumerate_devices(_):
            if names is None:
                raise av.error.FFmpegError(5, "I/O error")
            return [
                SimpleNamespace(name=str(k), description=name, media_types=["video"])
                for k, name in enumerate(names)
            ]

        def refuse(driver, target, options):
            openings.append((driver, target, options))
            raise FeedError(
                "OpenCV cannot open it" if driver == "opencv" else "I/O error", OSError, log
            )

        def driver_log(driver, target, options):
            return (
                DSHOW_LIST
                if "list_devices" in options
                else DSHOW_MODES
                if driver == "dshow"
                else MAC_MODES
            )

        monkeypatch.setattr(listing, "DRIVER", driver)
        monkeypatch.setattr("av.device.enumerate_input_devices", enumerate_devices)
        monkeypatch.setattr(cameras, "DeviceFeed", refuse)
        for module in (listing, modes):
            monkeypatch.setattr(module, "driver_log", driver_log)
        return openings

    return pose


def failure_of(name, **settings):
    with pytest.raises(streamfilt.StreamfiltError) as caught:
        streamfilt.run(name, **settings)
    return str(caught.value)


@pytest.mark.parametrize(
    ("asked", "size", "rate"),
    [
        ({}, "1280x720", "30"),
        ({"fps": 15}, "1280x720", "30"),
        ({"fps": 50}, "1280x720", "60"),
        ({"size": "640x360"}, "640x480", "30"),
    ],
)
def test_a_mac_is_asked_for_a_mode_that_it_has(system, asked, size, rate):
    openings = system("avfoundation", ["FaceTime HD Camera"])
    failure_of("camera:0", **asked)
    _, target, options = openings[0]
    assert (target, options["video_size"], options["framerate"]) == ("0:none", size, rate)


@pytest.mark.parametrize("wanted", ["1", "screen", "Capture screen 0"])
@pytest.mark.parametrize("backend", [None, "ffmpeg", "opencv"])
def test_a_macs_desktop_is_never_captured(system, wanted, backend):
    openings = system("avfoundation", ["FaceTime [uid:A]", "Capture screen 0 [uid:1]"])
    assert "no " in failure_of(f"camera:{wanted}", backend=backend) and not openings


def test_opencv_on_a_mac_gets_its_own_number_for_the_same_camera(system, capsys):
    openings = system("avfoundation", ["FaceTime  [uid:ZZ]", "C920 [uid:0x14]"])
    failure_of("camera:facetime", backend="opencv")
    assert openings[0][:2] == ("opencv", 1)
    invoke(["devices"])
    assert "camera:0  FaceTime\n    640x480@30 1280x720@30" in capsys.readouterr().out


def test_windows_with_no_microphone_still_has_its_camera(system, capsys):
    openings = system("dshow", None)
    failure_of("camera:0")
    assert openings[0][1] == "video=@device_pnp_usb#vid_046d"
    assert (openings[-1][2]["api"], openings[-1][2]["coding"]) == ("CAP_DSHOW", "mjpeg")
    invoke(["devices"])
    assert capsys.readouterr().out.splitlines() == [
        "camera:0  HD (Pro) Webcam",
        "    yuyv422: 640x480@30",
        "    mjpeg: 1920x1080@60",
    ]


@pytest.mark.parametrize(
    ("driver", "target", "api"),
    [
        ("v4l2", "/dev/video0", "CAP_V4L2"),
        ("dshow", 0, "CAP_DSHOW"),
        ("avfoundation", 0, "CAP_AVFOUNDATION"),
    ],
)
def test_opencv_may_not_choose_another_back_end(system, driver, target, api):
    openings = system(driver, ["Webcam"])
    failure_of("camera:0")
    assert openings[-1][:2] == ("opencv", target) and openings[-1][2]["api"] == api


def found_again(find):
    try:
        return find().address
    except FeedError:
        return None


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (["A [uid:a]", "B [uid:b]"], ["B [uid:b]"], None),
        (["A [uid:a]", "B [uid:b]"], ["B [uid:b]", "A [uid:a]"], "1"),
        (["A [uid:a]", "A [uid:b]"], ["A [uid:b]"], None),
        (["A", "B"], ["B", "A"], "1"),
        (["A", "A"], ["A"], None),
        (["A", "A"], ["A", "A"], "0"),
    ],
)
def test_a_reconnect_finds_the_same_camera_in_a_list_or_none(system, before, after, expected):
    system("avfoundation", before)
    assert (find := SameDevice("camera", "0"))().address == "0"
    system("avfoundation", after)
    assert found_again(find) == expected


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (["A usb1 "], ["B usb2 "], None),
        (["A usb1 "], ["B usb2 ", "A usb1 "], "/dev/video1"),
        (["A usb1 "], ["A usb2 "], None),
        (["A usb1 77"], ["A usb2 77"], "/dev/video0"),
        (["A usb1 77"], ["A usb1 88"], None),
        (["A usb1 01", "A usb2 01"], ["A usb2 01"], None),
    ],
)
def test_on_linux_a_camera_is_known_by_its_port_or_its_serial(monkeypatch, before, after, expected):
    def plug_in(lines):
        entries = [linux.Entry(f"/dev/video{k}", *own.split(" ")) for k, own in enumerate(lines)]
        monkeypatch.setattr(linux, "cameras", lambda: entries)
        monkeypatch.setattr(linux, "camera_at", {own.address: own for own in entries}.get)

    monkeypatch.setattr(listing, "DRIVER", "v4l2")
    plug_in(before)
    assert (find := SameDevice("camera", "0"))().address == "/dev/video0"
    plug_in(after)
    assert found_again(find) == expected


def test_opencv_is_tried_when_ffmpeg_lists_nothing(system):
    openings = system("dshow", [])
    failure_of("camera:0")
    assert [opening[:2] for opening in openings] == [("opencv", 0)]


@pytest.mark.parametrize("driver", ["dshow", "avfoundation"])
def test_eio_means_busy_or_forbidden_unless_the_driver_blames_the_mode(system, driver):
    system(driver, ["Webcam"])
    assert "in use, or not allowed" in failure_of("camera:0")
    system(driver, ["Webcam"], "Could not set video options")
    assert "try another --size" in failure_of("camera:0")


def test_a_pi_camera_module_is_pointed_to_libcamera(system, capsys):
    system("v4l2", ["unicam-image", "bcm2835-isp-capture0"])
    assert "rpicam-vid" in failure_of("camera:0")
    invoke(["devices"])
    listed = capsys.readouterr()
    assert "rpicam-vid" in listed.err and "isp" not in listed.out.partition("--microphone")[0]
