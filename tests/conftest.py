import os
import signal

import pytest

# A shell's `&` makes Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Where everything is installed, a skipped test is a failed one."""
    report = yield
    if report.skipped and os.environ.get("STREAMFILT_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, but STREAMFILT_NO_SKIPS is set: {report.longrepr}"
    return report


@pytest.fixture(params=["avx2", "baseline"])
def other_cpu(request, monkeypatch):
    """Generate code for a lesser CPU than this one."""
    from streamfilt.simd.codegen.target import host

    if request.param == "avx2" and not host().has("avx2"):
        pytest.skip("this CPU lacks AVX2")
    monkeypatch.setenv("NUMBA_CPU_NAME", "haswell" if request.param == "avx2" else "generic")
    monkeypatch.setenv("NUMBA_CPU_FEATURES", "+avx2,+fma" if request.param == "avx2" else "")
