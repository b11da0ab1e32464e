"""All that an output is told of the file that it comes from."""

from collections.abc import Iterable
from dataclasses import dataclass

from av.stream import Stream

from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.headers import dpx
from streamfilt.media.files.read.excerpt import Excerpt
from streamfilt.media.files.read.input import Input
from streamfilt.media.files.read.packets import TrackQueues
from streamfilt.media.files.read.timecode import advanced


@dataclass
class FileDescription:
    input: Input
    """An output may read its headers. Only the source reads its packets."""
    params: StreamParams
    excerpt: Excerpt
    other_streams: list[Stream]
    """The streams that an output should have beside the video."""
    tracks: TrackQueues
    profile: bytes | None
    coded_timecode: str | None
    """The timecode that is coded in the first frame."""
    is_carried: bool = False
    """Whether an output takes packets from `tracks`."""
    final_index: int | None = None
    """The index of the last frame, once the whole file has been read."""

    @property
    def timecode(self) -> str | None:
        """The timecode of the first frame given out, wherever the file keeps it."""
        input = self.input
        holders = [input.video, *input.container.streams, input.container]
        tags = [{key.lower(): value for key, value in part.metadata.items()} for part in holders]
        first = dpx.timecode_of(input.image_bytes(0, dpx.HEADER_BYTES))
        first = next((found["timecode"] for found in tags if "timecode" in found), first)
        skipped = self.excerpt.first_time - (input.video.start_time or 0) * input.time_base
        frames = 0 if self.excerpt.is_from_the_start else max(round(skipped * input.rate), 0)
        return advanced(first, frames, input.rate) if first else self.coded_timecode

    def carry(self, tracks: Iterable[int], lead_in: float) -> TrackQueues:
        """Keep the packets of these streams. One sink may call this, before any frame is read."""
        self.tracks.keep_only(tracks)
        self.tracks.lead_in = lead_in if self.excerpt.is_from_the_start else 0.0
        self.is_carried = True
        return self.tracks

    def cover(self, stream: Stream) -> bytes:
        """The picture of a cover art stream, which comes before the first frame."""
        return self.tracks.peek(stream.index)
