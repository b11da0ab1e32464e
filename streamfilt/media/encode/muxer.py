"""One output container with its video encoder and other tracks, at any address FFmpeg writes to."""

from collections.abc import Iterable
from contextlib import suppress

import av
from av.stream import Stream

from streamfilt.frame import Frame
from streamfilt.media.avframe import Packet, fraction
from streamfilt.media.encode.containers import Container
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.encode.quality import Options
from streamfilt.media.encode.video import VideoTrack
from streamfilt.media.files.input import TAG_ERRORS
from streamfilt.media.files.tracks import Track, add_track
from streamfilt.media.ports import Warn
from streamfilt.media.settings import OutputSettings


class Muxer:
    """Nothing is opened until `start`, or the first packet. Errors in writing are FFmpeg's."""

    def __init__(
        self,
        url: str,
        container: Container,
        params: StreamParams,
        settings: OutputSettings,
        warn: Warn,
        encoder_options: Options | None = None,
    ) -> None:
        """`encoder_options` override those that follow from `settings`."""
        self._container, self._lossless, self._warn = container, settings.lossless, warn
        self.output = av.open(
            url, "w", container.muxer, container_options=dict(container.options), **TAG_ERRORS
        )
        self.video = VideoTrack(self.output, container, params, settings, warn, encoder_options)
        self.tracks: dict[int, Track] = {}
        """By the index of the source's stream."""
        self._last_dts: dict[int, int] = {}

    def add_tracks(self, streams: Iterable[Stream]) -> None:
        """Before `start`. Each is copied, converted, or left out with a warning."""
        for stream in streams:
            if track := add_track(self.output, self._container, stream, self._lossless, self._warn):
                self.tracks[stream.index] = track

    def start(self) -> None:
        """Open the address and write the header."""
        self.output.start_encoding()  # does nothing the second time

    def write(self, frame: Frame) -> None:
        for packet in self.video.encode(frame):
            self._mux(packet, self.video.stream)

    def carry(self, packet: Packet) -> None:
        """Take a packet of one of the source's other streams, timed on the video's clock."""
        if track := self.tracks.get(packet.stream_index):
            for converted in track.convert(packet):
                self._mux(converted, track.stream)

    def close(self) -> None:
        for packet in self.video.encode(None):
            self._mux(packet, self.video.stream)
        for track in self.tracks.values():
            for packet in track.convert(None):
                self._mux(packet, track.stream)
        self.output.close()

    def abandon(self) -> None:
        """Let go of the output without emptying the encoders."""
        with suppress(av.FFmpegError, OSError):
            self.output.close()

    def _mux(self, packet: Packet, stream: Stream) -> None:
        self.start()
        if stream is not self.video.stream and not self._put_in_order(packet, stream):
            return
        packet.stream = stream
        try:
            self.output.mux_one(packet)
        except (av.InvalidDataError, av.error.PatchWelcomeError):
            # The muxer has dropped a damaged packet of a copied track, maybe an earlier one.
            if not self.tracks:
                raise

    def _put_in_order(self, packet: Packet, stream: Stream) -> bool:
        """Muxers fail on a time that repeats or goes back, as real files' sound and cues do."""
        last = self._last_dts.get(stream.index)
        tick = fraction(stream.time_base)
        scale = (fraction(packet.time_base) or tick) / tick
        stamp = packet.dts if packet.pts is None else packet.pts
        time = (last or 0) if stamp is None else round(stamp * scale)
        if last is not None and time <= last:
            if stream.type == "audio" and (last - time) * tick > 0.1:
                return False
            time = last + (stream.type != "subtitle" or self._container.muxer != "matroska")
        packet.duration = max(0, round((packet.duration or 0) * scale))
        packet.pts = packet.dts = self._last_dts[stream.index] = time
        packet.time_base = tick
        return True
