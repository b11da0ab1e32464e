"""Getting every frame that decodes out of a stream of packets, damaged or not."""

from collections.abc import Iterable, Iterator
from typing import cast

import av

from streamfilt.media.avframe import Packet, fraction
from streamfilt.media.files.read.probe import MAX_PIXELS

_MAX_REPLAY_BYTES = 32 << 20
_REORDER_DEPTH = 3
# FFmpeg's own VP8 and VP9 decoders ignore the alpha that WebM stores beside the picture.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}


class Decoder:
    def __init__(self, stream: av.VideoStream) -> None:
        self.context = _context_for(stream)
        self.context.options = {"max_pixels": MAX_PIXELS}
        self.context.thread_type = "AUTO"
        self.lost = 0
        """Packets that gave no frame because of an error."""
        self.blemished = 0
        """Frames in which the decoder had to hide damage."""

    def decode(self, packets: Iterable[Packet]) -> Iterator[av.VideoFrame]:
        since_key: list[Packet] = []
        bytes_held = pending = 0
        last_pts: int | None = None
        for packet in packets:
            if not self.context.is_open:
                self._allow_reordering(packet)
            if packet.is_keyframe or bytes_held > _MAX_REPLAY_BYTES:
                since_key, bytes_held = [], 0
            if packet.is_keyframe or since_key:
                since_key.append(packet)
                bytes_held += packet.size
            pending += not packet.is_discard
            for picture in self._send(packet):
                pending, last_pts = pending - 1, picture.pts
                yield picture
        for picture in self._send(None):
            pending, last_pts = pending - 1, picture.pts
            yield picture
        if pending and since_key and (self.lost or any(p.is_corrupt for p in since_key)):
            yield from self._replay(since_key, last_pts)

    def _allow_reordering(self, first: Packet) -> None:
        """The H.264 decoder drops a frame each time it finds more reordering than it expected.

        Where frames are timed by their order of decoding, as in AVI, more room would delay them.
        """
        if self.context.name == "h264" and (first.pts is not None or first.dts is None):
            self.context.reorder_depth = max(self.context.reorder_depth, _REORDER_DEPTH)

    def _send(self, packet: Packet | None) -> list[av.VideoFrame]:
        try:
            pictures = self.context.decode(packet)
        except av.FFmpegError:
            self.lost += 1
            return []
        self.blemished += sum(picture.is_corrupt for picture in pictures)
        return pictures

    def _replay(self, packets: list[Packet], last_pts: int | None) -> Iterator[av.VideoFrame]:
        """The frames that were still inside the decoder when an error ended its draining.

        With frame threads the error of one of the last packets comes during the drain, which
        PyAV cannot resume. A decoder without them reports each error at once.
        """
        codec = self.context
        self.context = cast(av.VideoCodecContext, av.CodecContext.create(codec.name, "r"))
        self.context.extradata = codec.extradata
        self.context.width, self.context.height = codec.width, codec.height
        self.context.sample_aspect_ratio = fraction(codec.sample_aspect_ratio)
        self.context.options = {"max_pixels": MAX_PIXELS}
        counted = self.lost, self.blemished
        for packet in [*packets, None]:
            for picture in self._send(packet):
                if picture.pts is not None and (last_pts is None or picture.pts > last_pts):
                    yield picture
        self.lost = max(counted[0], self.lost - counted[0])
        self.blemished = max(counted[1], self.blemished - counted[1])


def _context_for(stream: av.VideoStream) -> av.VideoCodecContext:
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    name = _ALPHA_DECODERS.get(stream.codec_context.name)
    if name is None or tags.get("alpha_mode") != "1":
        return stream.codec_context
    context = cast(av.VideoCodecContext, av.CodecContext.create(name, "r"))
    for tag in ("color_range", "colorspace", "color_trc", "color_primaries"):
        setattr(context, tag, getattr(stream.codec_context, tag))
    return context
