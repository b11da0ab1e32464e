"""Calling a user's function or class for each frame, and checking what it gives back."""

import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from streamfilt.errors import StreamfiltError
from streamfilt.filters.user.blame import blame, code_of, place_of
from streamfilt.frame import Frame, FrameFormat, Plane
from streamfilt.interface import Filter, OnCompile, VideoInfo

if TYPE_CHECKING:
    from streamfilt.filters.user.bgr import BgrDetour


class UserFilter(Filter):
    """Runs a plugin, which is the user's function, class or other callable.

    A class gets one instance for each plane, and new ones whenever the video starts afresh.
    """

    def __init__(
        self, name: str, plugin: Any, wants_bgr: bool, threads: int, values: dict[str, Any]
    ) -> None:
        self._name, self._plugin, self._values = name, plugin, values
        self._wants_bgr, self._threads = wants_bgr, threads
        self._format: FrameFormat | None = None
        self._calls: list[Callable[[Plane], Any]] = []
        self._detour: BgrDetour | None = None

    def prepare(self, given: VideoInfo, on_compile: OnCompile = None) -> None:
        form = given.format
        self._set_up(form, on_compile)
        if not _uses_numba(self._plugin):
            return
        # numba compiles at the first call: once for rows with a gap between them, once without.
        if on_compile:
            on_compile()
        for gap in (0,) if self._wants_bgr else (0, 64):
            planes = (
                np.full((rows, columns + gap), form.peak // 2, form.dtype)[:, :columns]
                for rows, columns in form.shapes
            )
            self.push(Frame(tuple(planes), form))
            self.reset()

    def _set_up(self, form: FrameFormat, on_compile: OnCompile = None) -> None:
        self._format, self._calls = form, []
        if self._wants_bgr:
            from streamfilt.filters.user.bgr import BgrDetour
            from streamfilt.simd.codegen.native import announcing_compilation

            with announcing_compilation(on_compile):
                self._detour = BgrDetour(form, self._threads)

    def reset(self) -> None:
        self._calls = []

    def push(self, frame: Frame) -> list[Frame]:
        form = frame.format
        if form is not self._format and form != self._format:
            self._set_up(form)
        if frame.discontinuous or not self._calls:
            count = 1 if self._detour else form.channels
            self._calls = [self._guarded(self._new_call) for _ in range(count)]
        if self._detour:
            image = self._detour.enter(frame)
            result = self._checked([self._guarded(self._calls[0], image)], image)
            return [self._detour.leave(result, frame)]
        planes = list(frame.planes)
        for number, call in enumerate(self._calls):
            # A decoder may still need the plane, to decode the next frames from.
            given = planes[number].view()
            given.flags.writeable = False
            box = [self._guarded(call, given)]  # a name for the result would count as a reference
            if box[0] is not given:
                self._checked(box, given)
                planes[number] = box[0] if _is_ours(box) else np.array(box[0], order="C")
        return [replace(frame, planes=tuple(planes))]

    def _new_call(self) -> Callable[[Plane], Any]:
        make: Callable[..., Callable[[Plane], Any]] = self._plugin
        return (
            make(**self._values) if inspect.isclass(self._plugin) else partial(make, **self._values)
        )

    def _guarded(self, call: Callable[..., Any], *arguments: Plane) -> Any:
        try:
            return call(*arguments)
        except (Exception, SystemExit) as error:
            hint = (
                "; change a copy of the plane" if "readonly" in str(error).replace("-", "") else ""
            )
            raise StreamfiltError(
                f"{self._name} failed in {blame(error, self._plugin)}{hint}"
            ) from error

    def _checked(self, box: Sequence[Any], given: Plane) -> Plane:
        assert self._format
        result, bits = box[0], self._format.bits
        if not isinstance(result, np.ndarray):
            fault = "None" if result is None else f"a {type(result).__name__}"
            fault += ": return an array like the one it was given"
        elif result.shape != given.shape:
            fault = (
                f"the shape {result.shape}, not {given.shape}: ffmpeg:scale and crop change sizes"
            )
        elif result.dtype != given.dtype:
            fault = (
                f"{result.dtype}, not {given.dtype}: round it, clip it and convert it with astype"
            )
        elif 8 < bits < 16 and result.max() >> bits:
            fault = f"{result.max()}, beyond {bits} bits: clip it to {self._format.peak}"
        else:
            return result
        raise StreamfiltError(f"{self._name} ({place_of(self._plugin)}) returned {fault}")


def _uses_numba(plugin: Any) -> bool:
    code = code_of(plugin)
    module = inspect.getmodule(plugin) or inspect.getmodule(code)
    nearby = (plugin, getattr(plugin, "func", None), *(vars(module).values() if module else ()))
    return any(type(value).__module__.startswith("numba.") for value in nearby)


def _references(box: Sequence[Any]) -> tuple[int, int]:
    return sys.getrefcount(box[0]), sys.getrefcount(box[0].base)


_UNSHARED = _references([np.empty(1)[:]])


def _is_ours(box: Sequence[Plane]) -> bool:
    """Whether nobody can write to the array later, so that it can go on without a copy."""
    count, of_base = _references(box)
    result, base = box[0], box[0].base
    if count > _UNSHARED[0] or type(result) is not np.ndarray or not result[:1].flags.c_contiguous:
        return False
    if base is None:
        return bool(result.flags.owndata)
    # numba's arrays lie in memory that counts its own users.
    is_alone = getattr(base, "refcount", 0) == 1 or (
        type(base) is np.ndarray and base.flags.owndata
    )
    return bool(is_alone) and of_base <= _UNSHARED[1]
