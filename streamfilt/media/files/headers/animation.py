"""How often a GIF or an animated PNG plays. FFmpeg reads the count, but does not report it."""

import re
from contextlib import suppress

from streamfilt.media.encode.containers import Container
from streamfilt.media.files.read.input import Input

_HEAD_BYTES = 1 << 20
_GIF_REPEATS = re.compile(rb"(?s)\x21\xff\x0b(?:NETSCAPE2\.0|ANIMEXTS1\.0)\x03\x01(..)")
_APNG_PLAYS = re.compile(rb"(?s)\0\0\0\x08acTL....(....)")
_FOR_EVER, _MOST = 0, 65535


def playing_as_often(container: Container, input: Input) -> Container:
    """The GIF or APNG container, set to play as often as the source. A video loops for ever."""
    plays = min(_plays(input), _MOST)
    if container.muxer == "apng":
        return container.with_options(plays=str(plays))
    return container.with_options(loop=str({_FOR_EVER: 0, 1: -1}.get(plays, plays - 1)))


def _plays(input: Input) -> int:
    head = b""
    if input.kind in ("gif", "apng") and input.regular_file:
        with suppress(OSError), input.regular_file.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    if head.startswith(b"GIF"):
        if not (found := _GIF_REPEATS.search(head)):
            return 1
        repeats = int.from_bytes(found[1], "little")
        return repeats + 1 if repeats else _FOR_EVER
    return int.from_bytes(found[1]) if (found := _APNG_PLAYS.search(head)) else _FOR_EVER
