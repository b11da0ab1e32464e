"""Calling FFmpeg in a thread that can be left behind, since nothing can interrupt such a call."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Event, Thread
from typing import TypeVar

Result = TypeVar("Result")

_TICK, _SECONDS_TO_END = 0.05, 2


def run_aside(
    work: Callable[[], Result],
    on_tick: Callable[[], None] = lambda: None,
    discard: Callable[[Result], object] = lambda result: None,
    cancelled: Event | None = None,
) -> Result:
    """Call `work` in a thread of its own, and wait for the result.

    Ctrl-C ends the wait, and so does an error from `on_tick`. A result that comes after that goes
    to `discard`. Work that watches `cancelled` gets a moment to end by itself.
    """
    outcome: Future[Result] = Future()

    def carry_out() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = Thread(target=carry_out, name="streamfilt-aside", daemon=True)
    thread.start()
    try:
        while not wait([outcome], _TICK).done:
            on_tick()
    except BaseException:
        outcome.add_done_callback(lambda late: late.exception() or discard(late.result()))
        if cancelled:
            cancelled.set()
            thread.join(_SECONDS_TO_END)
        raise
    thread.join()
    return outcome.result()
