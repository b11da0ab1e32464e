"""The process that talks to a server for a publisher.

PyAV holds the interpreter's lock while it connects and disconnects, and has no time-out for
writing, so in the main process a frozen server would stop every thread, and Ctrl-C too.

Its stdin carries a line of JSON and then a NUT stream. It prints "ready", and later "connected".
"""

import json
import sys
from io import FileIO

import av


def main() -> None:
    print("ready", flush=True)
    stdin = FileIO(0)
    target = json.loads(stdin.readline())
    try:
        _relay(stdin, target["url"], target["format"], target["options"])
    except av.FFmpegError as error:
        sys.exit(f"{type(error).__name__}: {error.strerror}")  # str(error) has the password


def _relay(stdin: FileIO, url: str, format: str, options: dict[str, str]) -> None:
    source = av.open(stdin, "r", "nut", container_options={"probesize": "32"})
    output = av.open(url, "w", format, container_options=options)
    streams = [output.add_stream_from_template(stream, opaque=True) for stream in source.streams]
    output.start_encoding()
    print("connected", flush=True)
    for packet in source.demux():
        if packet.size:
            packet.stream = streams[packet.stream_index]
            output.mux(packet)
    output.close()
