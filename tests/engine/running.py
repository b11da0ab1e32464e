"""Small clips, and the real program run on them."""

import csv
import subprocess
import sys
from contextlib import contextmanager

import av
import numpy as np


def make_clip(path, seconds=1.0, size="96x64", sound=False):
    """Lossless noisy video at 25 fps, and a 440 Hz tone if asked for."""
    graph = f"testsrc2=s={size}:r=25:d={seconds},noise=alls=30:allf=t[out0]"
    graph += f";sine=440:d={seconds}[out1]" * sound
    with av.open(graph, format="lavfi") as source, av.open(str(path), "w") as output:
        streams = [output.add_stream("ffv1", 25)]
        encoder = streams[0].codec_context
        encoder.width, encoder.height = map(int, size.split("x"))
        streams += [output.add_stream("pcm_s16le", 44100, layout="mono")] if sound else []
        for frame in source.decode():
            output.mux(streams[isinstance(frame, av.AudioFrame)].encode(frame))
        for stream in streams:
            output.mux(stream.encode(None))
    return path


def video_of(path, format=None):
    """The frames that decode, also from a file that was cut off."""
    frames = []
    with av.open(str(path), format=format) as container:
        try:
            frames.extend(container.decode(video=0))
        except av.InvalidDataError:
            assert frames
    return frames


def times_of(path):
    return np.array([frame.time for frame in video_of(path)])


def sound_of(path):
    """The first channel's samples, and their rate."""
    with av.open(str(path)) as container:
        frames = list(container.decode(audio=0))
    return np.concatenate([frame.to_ndarray()[0] for frame in frames]), frames[0].sample_rate


def rows_of(timings):
    if not timings.exists():
        return []
    return list(csv.DictReader(timings.read_text().splitlines()))


@contextmanager
def started(*arguments, **more):
    """`streamfilt run` as a process, which is killed at the end if it still runs."""
    command = [sys.executable, "-m", "streamfilt", "run", *map(str, arguments)]
    with subprocess.Popen(command, **{"stderr": subprocess.PIPE, "text": True} | more) as process:
        try:
            yield process
        finally:
            process.kill()
