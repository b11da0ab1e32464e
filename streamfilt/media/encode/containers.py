"""What each kind of output file can hold, and what it gets when the user does not choose."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from streamfilt.errors import UsageError


@dataclass(frozen=True)
class Container:
    name: str
    muxer: str
    video: tuple[str, ...]
    """Encoders, the usual one first."""
    lossless: tuple[str, ...] = ()
    alpha: str | None = None
    """The encoder for video with alpha."""
    audio: str | None = None
    """The encoder for sound that cannot be copied."""
    lossless_audio: str | None = None
    copies_audio: tuple[str, ...] | None = None
    """The audio codecs that players expect in it. None allows all that FFmpeg can write."""
    subtitles: str | None = None
    """The encoder for text subtitles that cannot be copied."""
    copies_subtitles: tuple[str, ...] | None = ()
    chapters: bool = False
    rotation: bool = False
    """Whether it stores the angle of display. If not, the picture itself is turned."""
    timed: bool = True
    """Whether frames have times of their own. If not, they follow at the nominal rate."""
    coarse: bool = False
    """Whether its timestamps count whole frames."""
    options: dict[str, str] = field(default_factory=dict)

    @property
    def is_matroska(self) -> bool:
        return self.muxer in ("matroska", "webm")

    @property
    def is_quicktime(self) -> bool:
        return self.muxer in ("mp4", "mov", "3gp")

    @property
    def follows_changes(self) -> bool:
        """Whether size, aspect and fields are stated in the stream, and so may change midway."""
        return self.muxer in ("mpegts", "vob", "h264", "hevc")

    def with_options(self, **options: str) -> "Container":
        return replace(self, options=options)


_H26X = ("libx264", "libx265")
_LOSSLESS_H26X = ("libx264", "libx264rgb", "libx265")
_BROADCAST_AUDIO = ("aac", "mp2", "mp3", "ac3", "eac3", "dts")

MP4 = Container(
    "MP4",
    "mp4",
    _H26X,
    lossless=(*_LOSSLESS_H26X, "ffv1"),
    audio="aac",
    lossless_audio="alac",
    copies_audio=(*_BROADCAST_AUDIO, "alac", "flac", "opus"),
    subtitles="mov_text",
    copies_subtitles=("mov_text", "dvd_subtitle"),
    chapters=True,
    rotation=True,
    options={"movflags": "+faststart"},
)
MOV = replace(
    MP4,
    name="MOV",
    muxer="mov",
    video=(*_H26X, "prores_aw"),
    lossless=(*_LOSSLESS_H26X, "png", "ffv1"),
    alpha="prores_aw",
    lossless_audio="pcm_s24le",
    copies_audio=(*_BROADCAST_AUDIO, "alac", "amr_nb", "adpcm_ima_qt", "pcm_"),
    copies_subtitles=("mov_text",),
)
MKV = Container(
    "MKV",
    "matroska",
    (*_H26X, "ffv1"),
    lossless=("ffv1",),
    alpha="ffv1",
    audio="aac",
    lossless_audio="flac",
    subtitles="ass",
    copies_subtitles=None,
    chapters=True,
    rotation=True,
    options={"default_mode": "passthrough"},
)
WEBM = Container(
    "WebM",
    "webm",
    ("libvpx-vp9", "libsvtav1"),
    lossless=("libvpx-vp9",),
    alpha="libvpx-vp9",
    audio="libopus",
    copies_audio=("opus", "vorbis"),
    subtitles="webvtt",
    copies_subtitles=("webvtt",),
    chapters=True,
    rotation=True,
)
TS = Container(
    "MPEG-TS",
    "mpegts",
    _H26X,
    lossless=_LOSSLESS_H26X,
    audio="aac",
    copies_audio=(*_BROADCAST_AUDIO, "aac_latm", "opus", "truehd"),
    copies_subtitles=("dvb_subtitle",),
)
M2TS = replace(TS, options={"mpegts_m2ts_mode": "1"}, copies_subtitles=("hdmv_pgs_subtitle",))
AVI = Container(
    "AVI",
    "avi",
    ("libx264", "ffv1"),
    lossless=("ffv1",),
    alpha="ffv1",
    audio="pcm_s16le",
    copies_audio=("mp2", "mp3", "ac3", "dts", "pcm_s16le", "pcm_s24le", "pcm_u8", "adpcm_"),
    coarse=True,
)
MPG = Container(
    "MPEG-PS",
    "vob",
    ("mpeg2video",),
    audio="ac3",
    copies_audio=("mp2", "mp3", "ac3", "dts"),
    copies_subtitles=("dvd_subtitle",),
    coarse=True,
)
WMV = Container("WMV", "asf", ("wmv2",), audio="wmav2", copies_audio=("wma", "mp3"))
Y4M = Container("y4m", "yuv4mpegpipe", ("y4m",), lossless=("y4m",), timed=False)
RAW_H264 = Container("raw H.264", "h264", ("libx264",), lossless=("libx264",), timed=False)
RAW_HEVC = Container("raw HEVC", "hevc", ("libx265",), lossless=("libx265",), timed=False)

CONTAINERS = {
    ".mp4": MP4,
    ".m4v": MP4,
    ".mov": MOV,
    ".mkv": MKV,
    ".webm": WEBM,
    ".ts": TS,
    ".m2ts": M2TS,
    ".mts": M2TS,
    ".avi": AVI,
    ".mpg": MPG,
    ".mpeg": MPG,
    ".vob": MPG,
    ".wmv": WMV,
    ".asf": WMV,
    ".3gp": replace(
        MP4, name="3GP", muxer="3gp", video=("libx264",), copies_audio=("aac", "amr_nb", "amr_wb")
    ),
    ".flv": Container("FLV", "flv", ("libx264",), audio="aac", copies_audio=("aac", "mp3")),
    ".nut": Container(
        "NUT", "nut", ("ffv1",), lossless=("ffv1",), alpha="ffv1", audio="flac", chapters=True
    ),
    ".gif": Container("GIF", "gif", ("gif",), alpha="gif"),
    ".apng": Container(
        "APNG", "apng", ("apng",), lossless=("apng",), alpha="apng", options={"plays": "0"}
    ),
    ".y4m": Y4M,
    ".264": RAW_H264,
    ".h264": RAW_H264,
    ".265": RAW_HEVC,
    ".h265": RAW_HEVC,
    ".hevc": RAW_HEVC,
}


def _image(name: str, encoder: str, *, lossless: bool = True, alpha: bool = True) -> Container:
    return Container(
        name, "image2", (encoder,), (encoder,) * lossless, encoder if alpha else None, timed=False
    )


IMAGES = {
    ".png": _image("PNG", "png"),
    ".jpg": _image("JPEG", "mjpeg", lossless=False, alpha=False),
    ".jpeg": _image("JPEG", "mjpeg", lossless=False, alpha=False),
    ".tif": _image("TIFF", "tiff"),
    ".tiff": _image("TIFF", "tiff"),
    ".webp": _image("WebP", "libwebp"),
    ".bmp": _image("BMP", "bmp"),
    ".dpx": _image("DPX", "dpx"),
    ".exr": _image("OpenEXR", "exr"),
    ".jp2": _image("JPEG 2000", "jpeg2000"),
    ".pam": _image("PAM", "pam"),
    ".pgm": _image("PGM", "pgm", alpha=False),
    ".ppm": _image("PPM", "ppm", alpha=False),
    ".qoi": _image("QOI", "qoi"),
    ".tga": _image("Targa", "targa"),
}


def container_for(name: str) -> Container:
    if name == "-":
        return Y4M
    known = CONTAINERS | IMAGES
    suffix = Path(name).suffix.lower()
    if suffix not in known:
        raise UsageError(
            f"cannot write '{name}': its extension is not a known format; "
            "use .mp4, .mkv, .mov, .webm, .y4m or .png"
        )
    return known[suffix]
