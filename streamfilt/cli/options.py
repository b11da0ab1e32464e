"""Options that several commands share. Each defaults to None, which lets a pipeline decide."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

FILTERING, EXCERPT, ENCODING = "Filtering", "Part of the source", "Output"
LIVE, MEASURING, WORKERS = "Cameras and streams", "Measuring", "Where it runs"


def seconds(text: str) -> float:
    """90, 1:30 and 0:01:30.0 are the same time."""
    match = re.fullmatch(r"(?:(?:(\d+):)?(\d+):)?(\d+\.?\d*|\.\d+)s?", text.strip())
    if not match:
        raise typer.BadParameter(f"give seconds like 90.5 or a time like 1:30, not '{text}'")
    hours, minutes, rest = (float(part or 0) for part in match.groups())
    return hours * 3600 + minutes * 60 + rest


def option(names: str, metavar: str | None, panel: str, text: str, **more: Any) -> Any:
    return typer.Option(
        *names.split(),
        metavar=metavar,
        help=text,
        rich_help_panel=panel,
        show_default=False,
        **more,
    )


def _time(name: str, panel: str, text: str) -> Any:
    return option(name, "SECONDS", panel, text, parser=seconds)


Filters = Annotated[
    list[str] | None,
    option(
        "--filters -f",
        "CHAIN",
        FILTERING,
        "Filters in order, like 'pind,svmf:theta=3'. Several -f are joined. "
        "Also ffmpeg:bwdif, or py:mine.soften for your own. See: streamfilt filters.",
    ),
]
PipelineName = Annotated[
    str | None,
    option(
        "--pipeline -p",
        "NAME|FILE",
        FILTERING,
        "Saved settings: webcam, cctv, tape, film, thermal, impulse, offline or a TOML file. "
        "Flags override them.",
    ),
]
Threads = Annotated[
    int | None,
    option("--threads", "N", FILTERING, "Threads for the filters. Default: one a core, up to 8."),
]

Start = Annotated[float | None, _time("--start", EXCERPT, "Begin here, like 90 or 1:30.")]
Duration = Annotated[float | None, _time("--duration", EXCERPT, "Stop after this much video.")]
Frames = Annotated[int | None, option("--frames", "N", EXCERPT, "Stop after this many frames.")]
Stream = Annotated[
    int | None, option("--stream", "N", EXCERPT, "Which video stream of a file, counted from 0.")
]

Codec = Annotated[
    str | None,
    option("--codec", "NAME", ENCODING, "Like h264, hevc, av1 or ffv1. Default: by container."),
]
Crf = Annotated[
    float | None, option("--crf", "N", ENCODING, "Quality: lower is better and larger.")
]
Bitrate = Annotated[
    str | None,
    option("--bitrate", "RATE", ENCODING, "The video's limit, like 2500k or 4M."),
]
Preset = Annotated[
    str | None, option("--preset", "NAME", ENCODING, "Encoder speed, like veryfast or slow.")
]
Lossless = Annotated[
    bool | None, option("--lossless/--no-lossless", None, ENCODING, "Encode without any loss.")
]
Depth = Annotated[
    int | None,
    option(
        "--depth", "BITS", ENCODING, "8, 10, 12 or 16. 10 keeps skies smooth. Default: as it is."
    ),
]
SideBySide = Annotated[
    bool | None,
    option("--side-by-side/--no-side-by-side", None, ENCODING, "Write before and after together."),
]
EncoderThreads = Annotated[
    int | None, option("--encoder-threads", "N", ENCODING, "Threads for the encoder.")
]
Segment = Annotated[
    float | None, _time("--segment", ENCODING, "Split a live recording into files of this length.")
]
Keep = Annotated[
    str | None,
    option("--keep", "AGE|SIZE", ENCODING, "Delete the oldest segments beyond this: 7d, 200G."),
]
Audio = Annotated[
    bool | None,
    option("--audio/--no-audio", None, ENCODING, "--no-audio leaves the sound out."),
]
AudioCodec = Annotated[
    str | None,
    option("--audio-codec", "aac|opus", ENCODING, "For live sound. Browsers' WebRTC needs opus."),
]
Overwrite = Annotated[bool, option("--overwrite -y", None, ENCODING, "Replace existing files.")]

Size = Annotated[str | None, option("--size", "WxH", LIVE, "Ask a camera for this picture size.")]
Fps = Annotated[
    float | None, option("--fps", "N", LIVE, "Frame rate of a camera or of numbered images.")
]
InputFormat = Annotated[
    str | None, option("--input-format", "NAME", LIVE, "Ask a camera for mjpeg, yuyv422, nv12...")
]
Backend = Annotated[
    str | None,
    option("--backend", "NAME", LIVE, "ffmpeg or opencv. Default: ffmpeg, then opencv."),
]
Transport = Annotated[
    str | None,
    option("--transport", "tcp|udp", LIVE, "How RTSP is carried. Default: tcp, then udp."),
]
Realtime = Annotated[
    bool | None, option("--realtime/--no-realtime", None, LIVE, "Play a file as if it were live.")
]
Live = Annotated[
    bool | None,
    option("--live/--no-live", None, LIVE, "Whether a URL or pipe is live. Default: as it says."),
]
Microphone = Annotated[
    str | None, option("--microphone", "NAME", LIVE, "Add its sound. See: streamfilt devices.")
]
CaFile = Annotated[
    str | None, option("--ca-file", "FILE.pem", LIVE, "Trust only these TLS certificates.")
]
VerifyTls = Annotated[
    bool | None,
    option("--verify-tls/--no-verify-tls", None, LIVE, "Refuse a certificate that is not trusted."),
]
Timeout = Annotated[
    float | None,
    _time("--timeout", LIVE, "Wait so long for an answer, or for a frame. Default: 30, and 4."),
]
Wait = Annotated[
    bool | None,
    option("--wait/--no-wait", None, LIVE, "Keep trying what is not there at the start."),
]

Timings = Annotated[
    Path | None, option("--timings", "FILE.csv", MEASURING, "Write each frame's timings.")
]
ReportFile = Annotated[
    Path | None, option("--report", "FILE.html", MEASURING, "Write a page of plots.")
]
TraceFile = Annotated[
    Path | None, option("--trace", "FILE.json", MEASURING, "Write a trace in Chrome's format.")
]

Scheduler = Annotated[
    str | None,
    option("--scheduler", "ADDRESS", WORKERS, "A Dask cluster that sees the same files."),
]
