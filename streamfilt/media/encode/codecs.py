"""Choosing the video encoder and its pixel format, so that as little as possible is lost."""

import re
from dataclasses import dataclass

import av

from streamfilt.errors import UsageError, suggestion
from streamfilt.media.encode.containers import Container
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.pixels import Layout, is_float, layout_of, planar_name
from streamfilt.media.ports import Warn
from streamfilt.media.settings import VIDEO_ENCODERS, OutputSettings

_FOR_PLAYBACK = ("libx264", "libx265", "libsvtav1", "libvpx", "libvpx-vp9", "mpeg2video")
"""With these encoders, few players take RGB or unusual subsampling."""
_CAN_BE_LOSSLESS = ("libx264", "libx264rgb", "libx265", "libvpx-vp9", "libwebp", "jpeg2000", "y4m")
_ANY_SIZE = ("libvpx", "libvpx-vp9", "ffv1", "mjpeg", "y4m", "rawvideo", "jpeg2000")
# A source in a mastering codec is written in one too, unless the user asks for compression.
_MASTERS = dict.fromkeys(("prores", "dnxhd", "cfhd", "v210"), "prores_aw") | dict.fromkeys(
    ("ffv1", "huffyuv", "ffvhuff", "utvideo", "magicyuv"), "ffv1"
)
_Y4M_FORMATS = (
    "gray gray9le gray10le gray12le gray16le yuv411p yuva444p".split()  # noqa: SIM905
    + [
        f"yuv{sampling}p{bits}"
        for sampling in (420, 422, 444)
        for bits in ("", "9le", "10le", "12le", "14le", "16le")
    ]
)
_FEW_COLOURS = re.compile(r"mono|pal8|bayer|xyz|(rgb|bgr)(4$|4_|8|444|555|565)")
_SMALLEST_FOR_HEVC = 32


@dataclass(frozen=True)
class Encoding:
    encoder: str
    pixel_format: str
    lossless: bool

    @property
    def layout(self) -> Layout:
        return layout_of(self.pixel_format)

    @property
    def size_step(self) -> tuple[int, int]:
        """What the width and the height must be multiples of."""
        if self.encoder in _ANY_SIZE:
            return 1, 1
        across, down = self.layout.chroma_shift
        return 1 << across, 1 << down


def choose_encoding(
    container: Container, params: StreamParams, settings: OutputSettings, warn: Warn
) -> Encoding:
    source = _needed(params)
    if settings.codec:
        candidates = [named_encoder(settings.codec)]
        if settings.lossless and candidates == ["libx264"]:
            candidates.append("libx264rgb")
    elif settings.lossless:
        candidates = _lossless_encoders(container, params)
    else:
        candidates = [_usual_encoder(container, params, source, settings)]
    encodings = [_encoding(name, container, params, settings.lossless) for name in candidates]
    exact = [encoding for encoding in encodings if _is_exact(encoding, params)]
    encoding = (exact or encodings)[0]
    if settings.lossless:
        _check_lossless(encoding, container, bool(exact), warn)
    if source.alpha and not encoding.layout.alpha:
        warn(f"this {container.name} output has no alpha: .mov, .mkv, .webm and .png keep it")
    if encoding.layout.bits < source.bits:
        warn(
            f"{source.bits}-bit samples become {encoding.layout.bits}-bit in this "
            f"{container.name} output: --lossless to .mkv keeps them"
        )
    return encoding


def _needed(params: StreamParams) -> Layout:
    layout = Layout.of(params.format)
    return layout._replace(alpha=layout.alpha and params.transparent)


def named_encoder(name: str) -> str:
    try:
        codec = av.Codec(VIDEO_ENCODERS.get(name.lower(), name.lower()), "w")
        if codec.type == "video":
            return codec.name
    except ValueError:
        pass
    usual = "choose h264, hevc, av1, vp9, prores, ffv1 or another of FFmpeg's video encoders"
    remedy = suggestion(
        name, [*VIDEO_ENCODERS, *VIDEO_ENCODERS.values(), "ffv1", "mpeg4", "mjpeg"], usual
    )
    raise UsageError(f"unknown video codec '{name}': {remedy}")


def _lossless_encoders(container: Container, params: StreamParams) -> list[str]:
    if not container.lossless:
        raise UsageError(f"{container.name} cannot be lossless: write .mkv or .png")
    return ["libx265"] * _needs_hevc(container, params) + list(container.lossless)


def _needs_hevc(container: Container, params: StreamParams) -> bool:
    """Outside Matroska, HDR10 metadata can only be given to the encoder."""
    stated = params.mastering_display is not None
    return stated and not container.is_matroska and "libx265" in container.video


def _usual_encoder(
    container: Container, params: StreamParams, source: Layout, settings: OutputSettings
) -> str:
    if source.alpha and container.alpha:
        return container.alpha
    master = _MASTERS.get(params.codec or "")
    compress = any(value is not None for value in (settings.crf, settings.preset, settings.bitrate))
    if master in container.video and not compress and not _needs_hevc(container, params):
        return master
    deep = source.bits > 10 or (source.bits > 8 and params.codec == "hevc")
    fits = min(params.format.width, params.format.height) >= _SMALLEST_FOR_HEVC
    if (params.hdr or deep) and fits and not params.field_order and "libx265" in container.video:
        return "libx265"
    if source.bits > 8 and fits and "libsvtav1" in container.video:
        return "libsvtav1"  # PyAV's VP9 encoder is built for 8 bits only
    return container.video[0]


def _encoding(encoder: str, container: Container, params: StreamParams, lossless: bool) -> Encoding:
    if encoder == "gif":
        return Encoding(encoder, "rgba", False)  # given a palette on its way to the encoder
    wanted = _needed(params)
    if lossless:
        wanted = Layout.of(params.format)
    elif encoder in _FOR_PLAYBACK:
        usual = wanted.colour == "yuv" and wanted.chroma_shift in ((0, 0), (1, 0))
        if wanted.colour != "grey" and not usual:
            wanted = wanted._replace(colour="yuv", chroma_shift=(1, 1))
    if container.muxer == "image2" and encoder != "mjpeg" and wanted.colour == "yuv":
        wanted = wanted._replace(colour="rgb", chroma_shift=(0, 0))
    names = _pixel_formats(encoder, container) or [planar_name(wanted)]
    if encoder == "libx264" and params.field_order and (params.format.height + 1) // 2 % 2:
        # Each field of 4:2:0 needs an even number of rows, which 486 lines do not give.
        names = [name for name in names if not layout_of(name).chroma_shift[1]]
    return Encoding(encoder, min(names, key=lambda name: _loss(name, wanted)), lossless)


def _pixel_formats(encoder: str, container: Container) -> list[str]:
    if encoder == "y4m":
        return _Y4M_FORMATS
    names = [format.name for format in av.Codec(encoder, "w").video_formats or ()]
    if encoder == "libx265" or (encoder.startswith("libvpx") and not container.alpha):
        names = [name for name in names if not layout_of(name).alpha]
    elif encoder.startswith("libvpx"):
        names = [name for name in names if not layout_of(name).alpha or name == "yuva420p"]
    elif encoder == "ffv1":  # FFmpeg before version 7 cannot read 12-bit YUV with alpha
        names = [name for name in names if not re.fullmatch("yuva.*12le", name)]
    return [name for name in names if not _FEW_COLOURS.match(name)] or names


def _loss(name: str, wanted: Layout) -> tuple[int, ...]:
    """What storing `wanted` as `name` would cost, the worst kind of loss first."""
    layout = layout_of(name)
    coarser = [a - b for a, b in zip(layout.chroma_shift, wanted.chroma_shift, strict=True)]
    if wanted.colour == "grey":
        coarser = [sum(layout.chroma_shift) - 2, 0]
    return (
        layout.colour == "grey" != wanted.colour,
        wanted.alpha and not layout.alpha,
        max(0, wanted.bits - layout.bits),
        layout.colour != wanted.colour,
        sum(max(0, step) for step in coarser),
        sum(abs(step) for step in coarser),
        is_float(name),
        layout.bits,
        layout.alpha,
        name != planar_name(layout),
    )


def _is_exact(encoding: Encoding, params: StreamParams) -> bool:
    across, down = encoding.size_step
    fits = params.format.width % across == 0 and params.format.height % down == 0
    layout, source = encoding.layout, _needed(params)
    same_alpha = layout.alpha or not source.alpha
    return fits and same_alpha and layout[:3] == source[:3]


def _check_lossless(encoding: Encoding, container: Container, exact: bool, warn: Warn) -> None:
    if encoding.encoder not in _CAN_BE_LOSSLESS and av.Codec(encoding.encoder, "w").lossy:
        raise UsageError(f"{encoding.encoder} has no lossless mode: leave out --codec")
    if not exact:
        warn(
            f"this {container.name} output cannot hold the samples as they are, so they are "
            f"converted to {encoding.pixel_format} first: .mkv keeps them exactly"
        )
