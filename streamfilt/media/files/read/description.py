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
    """For its headers. Only the source reads its packets."""
    params: StreamParams
    excerpt: Excerpt
    other_streams: list[Stream]
    """All that an output should have beside the video."""
    tracks: TrackQueues
    profile: bytes | None
    coded_timecode: str | None
    """The one that the first frame holds."""
    is_carried: bool = False
    """Whether an output takes packets from `tracks`."""
    final_index: int | None = None
    """That of the last frame, once the whole file has been read."""

    @property
    def timecode(self) -> str | None:
        """That of the first frame given out, wherever in the file it is kept."""
        input = self.input
        holders = [input.video, *input.container.streams, input.container]
        tags = [{key.lower(): value for key, value in own.metadata.items()} for own in holders]
        first = dpx.timecode_of(input.image_bytes(0, dpx.HEADER_BYTES))
        first = next((own["timecode"] for own in tags if "timecode" in own), first)
        skipped = self.excerpt.first_time - (input.video.start_time or 0) * input.time_base
        frames = 0 if self.excerpt.is_from_the_start else max(round(skipped * input.rate), 0)
        return advanced(first, frames, input.rate) if first else self.coded_timecode

    def carry(self, tracks: Iterable[int], lead_in: float) -> TrackQueues:
        """Have the packets of these streams kept. For one sink, before any frame is read."""
        self.tracks.keep_only(tracks)
        self.tracks.lead_in = lead_in if self.excerpt.is_from_the_start else 0.0
        self.is_carried = True
        return self.tracks

    def cover(self, stream: Stream) -> bytes:
        """The picture of a cover art stream, which comes before the first frame."""
        return self.tracks.peek(stream.index)
