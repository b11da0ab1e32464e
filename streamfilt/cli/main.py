"""The `streamfilt` program: its commands, and how each way of ending becomes an exit status."""

import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated, NoReturn

import typer

from streamfilt import __version__
from streamfilt.cli.console import say
from streamfilt.errors import StreamfiltError, UsageError

COMMANDS = ("run", "batch", "profile", "compare", "noise", "train", "filters", "devices")
FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130


def main() -> NoReturn:
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup stays nohup
            signal.signal(number, signal.default_int_handler)
    status = invoke(sys.argv[1:])
    if any(
        thread.daemon and thread.name.startswith("streamfilt") for thread in threading.enumerate()
    ):
        # Python's shutdown can crash or hang beside a thread that is still inside FFmpeg.
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    sys.exit(status)


def invoke(arguments: Sequence[str]) -> int:
    """Carry out one command line and return its exit status."""
    try:
        status = _application()(arguments or ["--help"], "streamfilt", standalone_mode=False)
        return status if isinstance(status, int) else 0
    except typer.TyperException as error:
        topic = f"{arguments[0]} " if arguments[0] in COMMANDS else ""
        say(f"error: {error.format_message()} (see: streamfilt {topic}--help)")
        return WRONG_USAGE
    except StreamfiltError as error:
        return _failed(str(error), WRONG_USAGE if isinstance(error, UsageError) else FAILED)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        advice = "set STREAMFILT_DEBUG=1 for a traceback"
        return _failed(f"{type(error).__name__}: {error} ({advice})", FAILED)


def _failed(message: str, status: int) -> int:
    if os.environ.get("STREAMFILT_DEBUG"):
        import traceback

        for line in traceback.format_exc().splitlines():
            say(line)
    say(f"error: {message}")
    return status


def _application() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    app.callback()(_program)
    for name in COMMANDS:
        if find_spec(f"streamfilt.cli.{name}"):
            app.command(name)(import_module(f"streamfilt.cli.{name}").command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamfilt {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """A real-time video denoiser. Try: streamfilt run noisy.mp4 clean.mp4"""
