"""Ending the threads that filtering leaves behind, so that the calling program can fork."""

import gc
import sys
import traceback


def end_filter_threads(has_cycles: bool) -> None:
    """PyAV's codecs and graphs are reference cycles, and keep their threads until collected."""
    if has_cycles:
        gc.collect()
    if pool := sys.modules.get("streamfilt.simd.runtime.pool"):
        pool.dismiss_workers()


def end_run_threads(failure: BaseException | None) -> None:
    """A failure's traceback would keep the whole job alive, so it loses its local variables."""
    seen: set[BaseException] = set()
    while failure and failure not in seen:
        seen.add(failure)
        traceback.clear_frames(failure.__traceback__)
        failure = failure.__cause__ or failure.__context__
    end_filter_threads(has_cycles=True)
