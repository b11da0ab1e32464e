"""--crf, --bitrate, --preset and --lossless in each encoder's own terms."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from streamfilt.errors import UsageError, suggestion
from streamfilt.media.encode.codecs import Encoding, named_encoder
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.ports import Warn
from streamfilt.media.settings import MAX_CRF, OutputSettings, parse_bitrate

Options = dict[str, str]

PRESETS = (
    "ultrafast",
    "superfast",
    "veryfast",
    "faster",
    "fast",
    "medium",
    "slow",
    "slower",
    "veryslow",
    "placebo",
)
_DEFAULT_PRESET = "fast"
_HARDWARE = ("_nvenc", "_qsv", "_amf", "_videotoolbox", "_v4l2m2m")
_PRORES_PROFILES = {"Proxy": 0, "LT": 1, "Standard": 2, "HQ": 3, "4444": 4, "XQ": 5}
_FRAME_PACKINGS: dict[object, int] = {(1, False): 3, (2, False): 4}
"""x264's numbers for side-by-side and top-and-bottom 3D, with the left view first."""
_QUANTISED = ("mjpeg", "mpeg1video", "mpeg2video", "mpeg4", "wmv1", "wmv2", "flv", "h263", "h263p")
_FIXED: dict[str, Options] = {
    "ffv1": {"level": "3", "g": "1"},  # slices for threads, and checksums
    "png": {"pred": "paeth"},
    "apng": {"pred": "paeth"},
    "tiff": {"compression_algo": "deflate"},
    "exr": {"compression": "zip16"},
    "jpeg2000": {"pred": "dwt53"},
    "dnxhd": {"profile": "dnxhr_hq"},
}


@dataclass(frozen=True)
class _Request:
    encoding: Encoding
    params: StreamParams
    crf: float
    speed: int
    """An index into PRESETS."""
    threads: int | None


def encoder_options(
    encoding: Encoding, params: StreamParams, settings: OutputSettings, warn: Warn
) -> Options:
    options = _quality_options(encoding, params, settings, warn)
    if settings.bitrate is None:
        return options
    limit, encoder = parse_bitrate(settings.bitrate), encoding.encoder
    if encoder not in (*_TUNABLE, *_QUANTISED) and not encoder.endswith(_HARDWARE):
        warn(f"{encoder.removesuffix('_aw')} cannot keep to a bitrate: choose --codec h264")
        return options
    # The bitrate is only a ceiling, below which the crf still holds. The buffer lasts a second.
    options |= {"maxrate": str(limit), "bufsize": str(limit)}
    if encoder in _QUANTISED:
        options |= {"qmax": "31"}
    return options | ({"b": str(limit)} if "b" in options else {})


def _quality_options(
    encoding: Encoding, params: StreamParams, settings: OutputSettings, warn: Warn
) -> Options:
    preset = settings.preset or _DEFAULT_PRESET
    if encoding.encoder not in _TUNABLE:
        return _other_options(encoding, params, settings, warn)
    build, usual_crf, _ = _TUNABLE[encoding.encoder]
    crf = usual_crf if settings.crf is None else settings.crf
    _check_crf(crf, encoding.encoder)
    if encoding.encoder == "libsvtav1" and preset.isdecimal():
        request = _Request(encoding, params, crf, 0, settings.encoder_threads)
        return build(request) | {"preset": preset}
    return build(_Request(encoding, params, crf, _speed(preset), settings.encoder_threads))


def check_names(settings: OutputSettings) -> None:
    """Refuse a codec, crf or preset that is wrong whatever the source is."""
    encoder = named_encoder(settings.codec) if settings.codec else ""
    _check_crf(settings.crf, encoder)
    if settings.preset and not encoder.endswith(_HARDWARE) and encoder != "libsvtav1":
        _speed(settings.preset)


def _check_crf(crf: float | None, encoder: str) -> None:
    top, which = (_TUNABLE[encoder][2], f" for {encoder}") if encoder in _TUNABLE else (MAX_CRF, "")
    if crf is not None and not 0 <= crf <= top:
        raise UsageError(f"crf must be from 0 to {top}{which}, not {crf:g}")


def _speed(preset: str) -> int:
    if preset not in PRESETS:
        remedy = suggestion(preset, PRESETS, f"choose from {', '.join(PRESETS)}")
        raise UsageError(f"unknown preset '{preset}': {remedy}")
    return PRESETS.index(preset)


def _x264(request: _Request) -> Options:
    rate = {"qp": "0"} if request.encoding.lossless else {"crf": f"{request.crf:g}"}
    hdr = dict(zip(("mastering-display", "cll"), _hdr10(request.params), strict=True))
    packing = {"frame-packing": _FRAME_PACKINGS.get(request.params.stereo)}
    return rate | {"preset": PRESETS[request.speed], "x264-params": _parameters(hdr | packing)}


def _x265(request: _Request) -> Options:
    display, light = _hdr10(request.params)
    parameters = {
        "log-level": "none",
        "master-display": display,
        "max-cll": light,
        "lossless": 1 if request.encoding.lossless else None,
        "pools": request.threads,
    }
    return {
        "crf": f"{request.crf:g}",
        "preset": PRESETS[request.speed],
        "x265-params": _parameters(parameters),
        "a53cc": "1",
    }


def _hdr10(params: StreamParams) -> tuple[str | None, str | None]:
    """The mastering display and the light levels, as x264 and x265 spell them."""
    light = ",".join(map(str, params.light_level)) if params.light_level else None
    if params.mastering_display is None:
        return None, light
    rx, ry, gx, gy, bx, by, wx, wy = (round(v * 50_000) for v in params.mastering_display[:8])
    least, most = (round(value * 10_000) for value in params.mastering_display[8:])
    return f"G({gx},{gy})B({bx},{by})R({rx},{ry})WP({wx},{wy})L({most},{least})", light


def _vpx(request: _Request) -> Options:
    options = {
        "crf": str(round(request.crf)),
        "deadline": "realtime" if request.speed < 3 else "good",
        "cpu-used": str((8, 7, 6, 5, 4, 3, 2, 1, 0, 0)[request.speed]),
    }
    if request.encoding.encoder == "libvpx":  # its crf works below a ceiling on the bit rate
        return options | {"b": "200M", "auto-alt-ref": "0", "crf": str(max(4, round(request.crf)))}
    if request.encoding.lossless:
        options |= {"lossless": "1", "crf": "0"}
    return options | {"b": "0", "row-mt": "1"}


def _av1(request: _Request) -> Options:
    os.environ.setdefault("SVT_LOG", "0")  # nothing else stops its page of notes on stderr
    return {
        "crf": str(max(1, round(request.crf))),
        "preset": str((12, 11, 10, 9, 8, 6, 5, 4, 2, 0)[request.speed]),
        "svtav1-params": _parameters({"lp": 1 if request.threads == 1 else None}),
    }


# For each encoder: what builds its options, its default crf and its highest.
_TUNABLE: dict[str, tuple[Callable[[_Request], Options], int, int]] = {
    "libx264": (_x264, 18, 51),
    "libx264rgb": (_x264, 18, 51),
    "libx265": (_x265, 20, 51),
    "libvpx": (_vpx, 8, 63),
    "libvpx-vp9": (_vpx, 24, 63),
    "libsvtav1": (_av1, 24, 63),
}


def _other_options(
    encoding: Encoding, params: StreamParams, settings: OutputSettings, warn: Warn
) -> Options:
    encoder = encoding.encoder
    check_names(settings)
    if encoder.endswith(_HARDWARE):
        quality = str(round(20 if settings.crf is None else settings.crf))
        options = {"cq" if encoder.endswith("_nvenc") else "global_quality": quality}
        return options | ({"preset": settings.preset} if settings.preset else {})
    unused = [name for name in ("crf", "preset") if getattr(settings, name) is not None]
    if unused and not encoding.lossless:
        codec = encoder.removesuffix("_aw")
        warn(f"{codec} has no use for {' or '.join(unused)}: it is written at its usual quality")
    if encoder in _QUANTISED:
        return {"qmin": "2", "qmax": "2", "b": "200M"}
    if encoder == "libwebp":
        lossless = encoding.lossless or params.codec == "png" or params.format.colour == "rgb"
        return {"lossless": "1"} if lossless else {"quality": "95"}
    if encoder.startswith("prores"):
        same = _PRORES_PROFILES.get(params.profile or "", 3) if params.codec == "prores" else 3
        full_chroma = encoding.layout.chroma_shift == (0, 0)
        return {"profile": str(max(same, 4) if full_chroma else min(same, 3)), "vendor": "apl0"}
    if encoder == "ffv1" and min(params.format.width, params.format.height) < 16:
        return {"level": "1", "g": "1"}  # too small to slice
    return dict(_FIXED.get(encoder, {}))


def _parameters(values: Mapping[str, object]) -> str:
    return ":".join(f"{key}={value}" for key, value in values.items() if value is not None)
