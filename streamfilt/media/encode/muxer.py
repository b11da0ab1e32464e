"""One output container with its video encoder and other tracks, at any address FFmpeg writes to."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import av
from av.stream import Stream

from streamfilt.frame import Frame
from streamfilt.media.avframe import TAG_ERRORS, Packet, fraction
from streamfilt.media.encode.codecs import Encoding
from streamfilt.media.encode.containers import Container
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.encode.quality import Options
from streamfilt.media.encode.video import VideoTrack
from streamfilt.media.ports import Warn
from streamfilt.media.settings import OutputSettings


class Muxer:
    """The target is not opened until the first packet. Writing raises FFmpeg's errors."""

    def __init__(
        self,
        target: Any,
        container: Container,
        params: StreamParams,
        settings: OutputSettings,
        warn: Warn,
        encoder_options: Options | None = None,
        encoding: Encoding | None = None,
    ) -> None:
        """`target` is an address or a file object. The caller adds other streams to `output`."""
        self._container = container
        self.output = av.open(
            target, "w", container.muxer, container_options=dict(container.options), **TAG_ERRORS
        )
        self.video = VideoTrack(
            self.output, container, params, settings, warn, encoder_options, encoding
        )
        self._last_dts: dict[int, int] = {}

    def write(self, frame: Frame | None, is_key: bool = False) -> None:
        """A frame of None flushes the encoder."""
        self.mux(self.video.encode(frame, is_key), self.video.stream)

    def mux(self, packets: Iterable[Packet], stream: Stream) -> None:
        for packet in packets:
            self.output.start_encoding()  # does nothing the second time
            if stream is self.video.stream:
                self._continue_decoding_times(packet)
            elif not self._put_in_order(packet, stream):
                continue
            packet.stream = stream
            try:
                self.output.mux_one(packet)
            except (av.InvalidDataError, av.error.PatchWelcomeError):
                # The muxer has dropped a damaged packet of a copied track, maybe an earlier one.
                if len(self.output.streams) == 1:
                    raise

    def close(self) -> None:
        self.output.close()

    def abandon(self) -> None:
        with suppress(av.FFmpegError, OSError):
            self.output.close()

    def _continue_decoding_times(self, packet: Packet) -> None:
        """An encoder that takes over from another guesses its first DTS, which may go back."""
        if packet.dts is not None:
            last = self._last_dts.get(self.video.stream.index)
            packet.dts = packet.dts if last is None else max(packet.dts, last + 1)
            self._last_dts[self.video.stream.index] = packet.dts

    def _put_in_order(self, packet: Packet, stream: Stream) -> bool:
        """Make the packet's time follow the last one's. Returns False if it must be dropped.

        Muxers fail on a time that repeats or goes back, as those of real files' sound and subtitles
        do.
        """
        last = self._last_dts.get(stream.index)
        tick = fraction(stream.time_base)
        scale = (fraction(packet.time_base) or tick) / tick
        stamp = packet.dts if packet.pts is None else packet.pts
        time = (last or 0) if stamp is None else round(stamp * scale)
        if time < 0 and self._container.muxer == "nut" and self._last_dts:
            return False  # an encoder's lead-in: NUT can shift its times only at the first packet
        if last is not None and time <= last:
            if stream.type == "audio" and (last - time) * tick > 0.1:
                return False
            time = last + (stream.type != "subtitle" or self._container.muxer != "matroska")
        packet.duration = max(0, round((packet.duration or 0) * scale))
        packet.pts = packet.dts = self._last_dts[stream.index] = time
        packet.time_base = tick
        return True
