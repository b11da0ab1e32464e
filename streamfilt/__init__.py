"""A real-time video denoiser: `Chain` filters frames, `run` filters files and streams,
and `inspect` says what is wrong with a file.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.version import __version__ as __version__

if TYPE_CHECKING:
    from streamfilt.api.frames import Chain
    from streamfilt.api.inspecting import inspect
    from streamfilt.api.running import run
    from streamfilt.engine.inspection.findings import Finding, Inspection
    from streamfilt.engine.report import Report

__all__ = [
    "Chain",
    "Finding",
    "Inspection",
    "Report",
    "StreamfiltError",
    "UsageError",
    "inspect",
    "run",
]

# Loaded on first use, so that `streamfilt --help` waits for neither numba nor FFmpeg.
_HOMES = {
    "Chain": "api.frames",
    "Report": "engine.report",
    "run": "api.running",
    "inspect": "api.inspecting",
    "Finding": "engine.inspection.findings",
    "Inspection": "engine.inspection.findings",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamfilt' has no attribute {name!r}")
    return getattr(import_module(f"streamfilt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
