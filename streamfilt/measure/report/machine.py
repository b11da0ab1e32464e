"""The machine and software that a figure was measured on. It names no user and no host."""

import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np

from streamfilt.version import __version__

_VECTORS = {"AVX512_SKX": "AVX-512", "AVX2": "AVX2", "SSE2": "SSE2", "ASIMD": "NEON"}


def describe_machine() -> dict[str, str | int]:
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    affinity = getattr(os, "sched_getaffinity", None)
    return {
        "processor": _processor(),
        "cores": len(affinity(0)) if affinity else os.cpu_count() or 1,
        "vectors": next((name for key, name in _VECTORS.items() if features.get(key)), "none"),
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "python": platform.python_version(),
        "streamfilt": __version__,
        **{package: version(package) for package in ("numba", "numpy", "av")},
    }


def _processor() -> str:
    with suppress(OSError, subprocess.SubprocessError):
        if sys.platform == "darwin":
            command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.check_output(command, text=True, timeout=5).strip()
        if match := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()
