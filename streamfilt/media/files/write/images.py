"""Writing one image, or a numbered image for each frame."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import cast

import av

from streamfilt.errors import UsageError
from streamfilt.frame import Frame
from streamfilt.media.avframe import AvFrame, side_data
from streamfilt.media.encode.codecs import choose_encoding
from streamfilt.media.encode.containers import Container
from streamfilt.media.encode.fitting import Fitter
from streamfilt.media.encode.params import StreamParams
from streamfilt.media.encode.quality import encoder_options
from streamfilt.media.encode.video import open_encoder
from streamfilt.media.files.headers import dpx
from streamfilt.media.files.headers.embedding import EMBEDDERS, ImageExtras
from streamfilt.media.files.headers.notes import read_notes
from streamfilt.media.files.read.input import Input
from streamfilt.media.files.read.patterns import Pattern
from streamfilt.media.files.write.staging import (
    BeforeRename,
    StagedFile,
    remove_leftovers,
    unwritable,
    writing_to,
)
from streamfilt.media.ports import Sink, Warn
from streamfilt.media.settings import OutputSettings

_PHOTOGRAPHS = ("mjpeg", "png", "tiff", "webp")


class ImageSink(Sink):
    """No image gets its name until all are written."""

    def __init__(
        self,
        target: Path | Pattern,
        input: Input | None,
        numbers: Sequence[int],
        container: Container,
        params: StreamParams,
        settings: OutputSettings,
        warn: Warn,
        before_rename: BeforeRename | None = None,
    ) -> None:
        """`numbers` are those of the source's images, if it is a sequence."""
        if settings.codec:
            warn(f"an image's codec follows from its name, so {settings.codec} is not used")
        self._target, self._numbers, self._container = target, numbers, container
        self._params, self._settings = params, replace(settings, codec=None)
        self._warn = cache(warn)  # so that each warning is given once
        self._input, self._before_rename = input, before_rename
        self._skipped = len(input.images) - len(numbers) if input else 0
        self._staged: list[StagedFile] = []
        self._encoder = _ImageEncoder(container, params, self._settings, self._warn)
        StagedFile(self._path(0, 0), settings.overwrite).discard()

    def write(self, frame: Frame, original: Frame) -> None:
        if self._staged and isinstance(self._target, Path):
            numbered = self._target.with_name(f"{self._target.stem}%04d{self._target.suffix}")
            raise UsageError(
                f"'{self._target}' holds one image, but the source has more: write '{numbered}', "
                "or add --frames 1"
            )
        attached = side_data(original)
        params = replace(self._params.following(frame), field_order=None)
        if params != self._encoder.params:
            self._encoder = _ImageEncoder(self._container, params, self._settings, self._warn)
        path = self._path(len(self._staged), original.pts)
        position = self._skipped + original.pts
        source = self._input.image_bytes(position) if self._input else b""
        try:
            data = self._encoder.encode(frame, attached, source)
            self._staged.append(StagedFile(path, self._settings.overwrite))
            self._staged[-1].path.write_bytes(data)
        except (OSError, av.FFmpegError) as error:
            raise unwritable(f"'{path}'", error) from None

    def close(self) -> None:
        with writing_to(self._path(0, 0)):
            for staged in self._staged:
                staged.commit(self._before_rename)
            remove_leftovers(self._path(0, 0))

    def abort(self) -> None:
        for staged in self._staged:
            staged.discard()

    def _path(self, count: int, position: int) -> Path:
        if isinstance(self._target, Path):
            return self._target
        return self._target.path(self._numbers[position] if self._numbers else count + 1)


class _ImageEncoder:
    def __init__(
        self, container: Container, params: StreamParams, settings: OutputSettings, warn: Warn
    ) -> None:
        self.params, self._name, self._warn = params, container.name, warn
        self._encoding = encoding = choose_encoding(container, params, settings, warn)
        self._options = encoder_options(encoding, params, settings, warn)
        # A photograph keeps its orientation tag; a frame of video is turned, as any viewer expects.
        self._tagged = encoding.encoder in EMBEDDERS and params.codec in _PHOTOGRAPHS
        params = replace(params, field_order=None)
        self._fit = Fitter(params, encoding, warn, upright=not self._tagged)

    def encode(self, frame: Frame, attached: dict[str, bytes], source: bytes) -> bytes:
        """`source` is the file that the frame came from, if that is an image."""
        encoder, fit = self._encoding.encoder, self._fit
        context = cast(av.VideoCodecContext, av.CodecContext.create(encoder, "w"))
        context.time_base = frame.time_base
        open_encoder(context, fit, self.params, self._options, 1)
        if isinstance(frame, AvFrame) and attached:
            # This forces a copy, or an unfiltered frame's side data would be written twice.
            frame = replace(frame, views=())
        picture = fit(frame)
        data = b"".join(bytes(packet) for packet in context.encode(picture) + context.encode(None))
        profile = attached.get("ICC_PROFILE")
        channels = b"GRAY" if self._encoding.layout.colour == "grey" else b"RGB "
        if profile and not (encoder in EMBEDDERS and profile[16:20] == channels):
            remedy = "CMYK is read as RGB" if profile[16:20] == b"CMYK" else ".png and .tif keep it"
            self._warn(f"this {self._name} output has no colour profile: {remedy}")
            profile = None
        notes = read_notes(source)
        lost = notes.lost_in(encoder) + ["EXIF"] * ("EXIF" in attached and encoder not in EMBEDDERS)
        lost += ["logarithmic transfer"] * (dpx.is_logarithmic(source) and encoder != "dpx")
        if lost:
            remedy = "the source's own format can hold that"
            self._warn(f"this {self._name} output has lost the {', '.join(lost)}: {remedy}")
        if encoder not in EMBEDDERS:
            return dpx.with_header_of(source, data)
        turn = self.params.turn if self._tagged else (False, False, False)
        extras = ImageExtras(
            profile, attached.get("EXIF"), turn, self.params.codec == "tiff", notes
        )
        return EMBEDDERS[encoder](data, extras, (fit.width, fit.height))
