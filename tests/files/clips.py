"""Small files made, and looked at, with the ffmpeg programs: an FFmpeg other than the product's."""

import json
import shlex
import shutil
import subprocess
from contextlib import redirect_stderr
from io import StringIO
from typing import NamedTuple

import numpy as np
import pytest

from streamfilt.cli.main import invoke

VIDEO = "-f lavfi -i testsrc2=s=64x48:r=25:d=1"
SOUND = "-f lavfi -i sine=d=1:r=48000"
# One white frame and one beep, both 0.6 s in.
FLASH = "-f lavfi -i \"color=black:s=64x48:r=25:d=1,drawbox=c=white:t=fill:enable='eq(n,15)'\""
BEEP = "-f lavfi -i \"aevalsrc='sin(6283*t)*between(t,0.6,0.7)':d=1:s=48000\""


def program(name, *arguments):
    if not shutil.which(name):
        pytest.skip(f"the {name} program is not installed")
    command = [name, "-v", "error", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stderr
    return done.stdout


def make(path, options=VIDEO, *more):
    path.parent.mkdir(parents=True, exist_ok=True)
    program("ffmpeg", "-y", *shlex.split(options), *more, f"file:{path}")
    return path


class Probe:
    def __init__(self, path):
        sections = "-show_streams -show_frames -show_chapters -show_format -of json".split()  # noqa: SIM905
        found = json.loads(program("ffprobe", *sections, f"file:{path}").decode(errors="replace"))
        self.streams, self.chapters = found["streams"], found["chapters"]
        self.tags = {key.lower(): value for key, value in found["format"].get("tags", {}).items()}
        self.video = self.of_type("video")[0]
        self.frames = [f for f in found["frames"] if f.get("stream_index") == self.video["index"]]

    def of_type(self, kind):
        return [stream for stream in self.streams if stream["codec_type"] == kind]

    @property
    def times(self):
        return [float(frame["best_effort_timestamp_time"]) for frame in self.frames]

    @property
    def size(self):
        return self.video["width"], self.video["height"]


def samples(path, pixel_format=None, *options):
    """Every frame's bytes as a player would show them: turned upright, none repeated."""
    convert = ["-pix_fmt", pixel_format] if pixel_format else []
    output = ["-map", "0:V:0", "-vsync", "passthrough", *options, *convert, "-f", "rawvideo", "-"]
    return np.frombuffer(program("ffmpeg", "-i", f"file:{path}", *output), np.uint8)


def distance(first, second):
    assert first.shape == second.shape
    return np.abs(first.astype(int) - second).mean()


def sound_lead(path):
    """Seconds from the last flash of a FLASH and BEEP clip to its last beep."""
    brightness = samples(path, "gray").reshape(-1, 64 * 48).mean(axis=1)
    flash = Probe(path).times[np.flatnonzero(brightness > 128)[-1]]
    timed = ["-af", "aresample=48000:async=1:min_hard_comp=0.01:first_pts=0", "-ac", "1"]
    raw = program("ffmpeg", "-copyts", "-i", path, *timed, "-f", "f32le", "-")
    loud = np.flatnonzero(np.abs(np.frombuffer(raw, np.float32)) > 0.3) / 48000
    return loud[loud > loud[-1] - 0.2][0] - flash


class Result(NamedTuple):
    status: int
    warnings: list[str]
    errors: list[str]


def attempt(*arguments):
    messages = StringIO()
    with redirect_stderr(messages):
        status = invoke(["run", "-f", "copy", *map(str, arguments)])
    lines = messages.getvalue().splitlines()
    return Result(
        status, *([line for line in lines if line.startswith(k)] for k in ("warning:", "error:"))
    )


def run(*arguments):
    """The warnings of a run that must succeed, as one text."""
    result = attempt(*arguments)
    assert result.status == 0, result.errors
    return "\n".join(result.warnings)


def refusal(status, *arguments):
    result = attempt(*arguments)
    assert result.status == status
    (line,) = result.errors
    assert "STREAMFILT_DEBUG" not in line
    return line
