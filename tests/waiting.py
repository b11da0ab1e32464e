"""Waiting for an event, with a limit that only catches a hang."""

import time

HANG = 120


def until(condition):
    deadline = time.monotonic() + HANG
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result
