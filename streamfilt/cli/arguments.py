"""Keeping secrets that were typed as arguments out of the list of processes."""

import json
import os
import sys
from contextlib import suppress

from streamfilt.media.urls import masked

_VARIABLE = "STREAMFILT_TYPED_ARGUMENTS"


def typed_arguments() -> list[str]:
    """If they hold a secret, the program first starts again with it in the environment.

    Only a process's own user can read that. Windows cannot replace a process, and shows a
    command line only to its user anyway.
    """
    if hidden := os.environ.pop(_VARIABLE, None):
        return list(json.loads(hidden))
    typed = sys.argv[1:]
    shown = list(map(masked, typed))
    if shown != typed and os.name == "posix" and sys.orig_argv[-len(typed) :] == typed:
        command = sys.orig_argv[: -len(typed)] + shown
        with suppress(OSError):
            os.execve(
                sys.executable,
                [sys.executable, *command[1:]],
                os.environ | {_VARIABLE: json.dumps(typed)},
            )
    return typed
