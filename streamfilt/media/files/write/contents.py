"""Giving an output all else that its source has: tracks, tags, chapters and header fields."""

from contextlib import suppress
from dataclasses import replace

from av.stream import Disposition, Stream

from streamfilt.media.encode.containers import Container
from streamfilt.media.encode.muxer import Muxer
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.files.headers import dpx, matroska, quicktime
from streamfilt.media.files.headers.extras import HeaderExtras
from streamfilt.media.files.read.description import FileDescription
from streamfilt.media.files.read.input import is_cover
from streamfilt.media.files.read.timecode import at_rate
from streamfilt.media.files.write.tags import chapters_within, file_tags, track_tags, unusual_keys
from streamfilt.media.files.write.tracks import OutputTrack, add_track, attach, state_canvas
from streamfilt.media.ports import Warn
from streamfilt.media.settings import OutputSettings

_NOT_CARRIED = {"DOVI_METADATA": "Dolby Vision", "DYNAMIC_HDR_PLUS": "HDR10+"}


def header_extras(
    file: FileDescription, params: StreamParams, settings: OutputSettings, warn: Warn
) -> HeaderExtras:
    input, extras = file.input, HeaderExtras()
    reader = {"mov": quicktime.read_extras, "matroska": matroska.read_extras}.get(input.kind)
    if reader and input.regular_file:
        with suppress(OSError):
            extras = reader(input.regular_file, input.video.index)
    if params.format.shapes[0] != file.params.format.shapes[0]:
        if (extras.crop or extras.projection) and not settings.side_by_side:
            warn("the filters change the size, so the header's crop or 360-degree view is left out")
        boxes = {k: v for k, v in extras.boxes.items() if k not in ("entry", "trak")}
        extras = replace(extras, crop=None, projection=b"", boxes=boxes)
    location = file_tags(input.container).get("location")
    return replace(extras, profile=file.profile, location=location)


def add_tracks(
    file: FileDescription, muxer: Muxer, container: Container, lossless: bool, warn: Warn
) -> dict[int, OutputTrack]:
    """Copy or convert each stream, or warn that it is left out. The keys are source indices."""
    tracks, others = {}, file.other_streams
    for stream in sorted(others, key=_is_attached):
        if _is_attached(stream) and attach(muxer.output, container, stream, file.cover(stream)):
            continue
        if track := add_track(muxer.output, container, stream, lossless, warn):
            tracks[stream.index] = track
            state_canvas(track.stream, file.params.format)
    # Packets come nearly in order, so a sparse subtitle track need not hold back many frames.
    muxer.output.container_options["max_interleave_delta"] = "3000000"
    return tracks


def _is_attached(stream: Stream) -> bool:
    return stream.type == "attachment" or is_cover(stream)


def add_tags(
    file: FileDescription,
    muxer: Muxer,
    container: Container,
    params: StreamParams,
    elsewhere: frozenset[str],
    warn: Warn,
) -> None:
    """Add the tags and chapters, but not those in `elsewhere`, which are copied as boxes."""
    source, video, output = file.input.container, muxer.video.stream, muxer.output
    video.metadata.update(track_tags(file.input.video, container, copied=False))
    video.disposition = Disposition(file.input.video.disposition)
    output.metadata.update({k: v for k, v in file_tags(source).items() if k not in elsewhere})
    if timecode := file.timecode:
        timecode = at_rate(timecode, file.params.rate, params.rate)
        video.metadata["timecode"] = timecode
        if "timecode" in output.metadata:
            output.metadata["timecode"] = timecode
    video.metadata.pop("stereo_mode", None)
    if container.is_matroska and params.stereo and params.stereo[0] in matroska.STEREO_MODES:
        mode = matroska.STEREO_MODES[params.stereo[0]][params.stereo[1]]
        if container.muxer == "matroska" or params.stereo[0] <= 2:  # WebM has only those two
            video.metadata["stereo_mode"] = mode
    unusual = unusual_keys(output.metadata, container)
    if unusual and not any(map(is_cover, output.streams)):  # that flag would drop the cover
        output.container_options["movflags"] += "+use_metadata_tags"
    chapters = chapters_within(source, file.excerpt.origin, file.excerpt.length)
    if container.chapters:
        output.set_chapters(chapters)
    elif chapters:
        warn(f"the chapters are left out: {container.name} cannot hold them, .mkv can")


def warn_of_foreseen_losses(
    file: FileDescription, container: Container, extras: HeaderExtras, is_amended: bool, warn: Warn
) -> None:
    for kind in sorted(file.params.attached & _NOT_CARRIED.keys()):
        warn(f"the video's {_NOT_CARRIED[kind]} metadata is left out: no output can be given it")
    if extras.crop and not is_amended:
        warn(f"the crop is left out, so the edges show: {container.name} cannot hold it, .mkv can")
    if dpx.is_logarithmic(file.input.image_bytes(0, dpx.HEADER_BYTES)):
        warn(f"{container.name} cannot say that the scan is logarithmic: .dpx can")
