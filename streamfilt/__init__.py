"""A real-time video denoiser: `Chain` filters frames, `run` filters files and streams."""

from importlib import import_module
from typing import TYPE_CHECKING

from streamfilt.errors import StreamfiltError, UsageError

if TYPE_CHECKING:
    from streamfilt.engine.api import run
    from streamfilt.engine.chain import Chain
    from streamfilt.engine.report import Report

__version__ = "0.1.0"
__all__ = ["Chain", "Report", "StreamfiltError", "UsageError", "run"]

# Loaded on first use, so that `streamfilt --help` waits for neither numba nor FFmpeg.
_HOMES = {"Chain": "engine.chain", "Report": "engine.report", "run": "engine.api"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamfilt' has no attribute {name!r}")
    return getattr(import_module(f"streamfilt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
