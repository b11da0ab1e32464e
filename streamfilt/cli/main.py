"""The `streamfilt` program: its commands, and how each way of ending becomes an exit status."""

import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from io import TextIOWrapper
from pathlib import Path
from typing import Any, NoReturn

import typer
from typer.core import TyperCommand

from streamfilt.cli.arguments import typed_arguments
from streamfilt.cli.console import say
from streamfilt.errors import StreamfiltError, UsageError
from streamfilt.media.options import HEADINGS
from streamfilt.media.urls import masked
from streamfilt.version import __version__

COMMANDS = ("run", "inspect", "batch", "profile", "compare", "noise", "train", "filters", "devices")
FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130
_HELP = ("--help", "-h")


def main() -> NoReturn:
    arguments = typed_arguments()
    # Also where a script's `&` has made it ignored: `kill -INT` must still end a recording.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup stays nohup
            signal.signal(number, signal.default_int_handler)
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell
    status = invoke(arguments)
    if any(thread.name.startswith("streamfilt-") for thread in threading.enumerate()):
        # Python's shutdown can crash or hang beside a thread that is still inside FFmpeg.
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    sys.exit(status)


def invoke(arguments: Sequence[str]) -> int:
    """Carry out one command line and return its exit status."""
    first, *rest = arguments or ["--help"]
    for argument in arguments:
        masked(argument)  # so that a message which quotes it can hide it whole
    if first == "--version":
        print(f"streamfilt {__version__}")
        return 0
    try:
        application = _application([first] if first in COMMANDS else COMMANDS)
        if [first, *rest][-1] in _HELP and len(rest) == (first in COMMANDS):
            return _print_help(typer.main.get_command(application), first)
        status = application([first, *rest], "streamfilt", standalone_mode=False)
        return status if isinstance(status, int) else 0
    except typer.TyperException as error:
        say(f"error: {_usage_advice(error, first)}")
        return WRONG_USAGE
    except StreamfiltError as error:
        return _failed(str(error), WRONG_USAGE if isinstance(error, UsageError) else FAILED)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`: nobody is left to tell
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        advice = "set STREAMFILT_DEBUG=1 for a traceback"
        return _failed(f"{type(error).__name__}: {error} ({advice})", FAILED)


def _usage_advice(error: typer.TyperException, first: str) -> str:
    wrong = getattr(error, "option_name", None)
    if wrong in ("--strength", "--effort", "--chroma"):
        return f"{wrong[2:]} belongs to the filter: write -f auto:{wrong[2:]}=VALUE"
    if first == "run" and wrong in ("-i", "-o", "--input", "--output"):
        return f"there is no {wrong}: write streamfilt run SOURCE OUTPUT"
    if first not in COMMANDS and Path(first).suffix:
        return "a command comes first: write streamfilt run SOURCE OUTPUT"
    topic = f"{first} " if first in COMMANDS else ""
    return f"{error.format_message()} (see: streamfilt {topic}--help)"


def _print_help(program: Any, topic: str) -> int:
    """Without parsing, for which Typer would first load pydantic and double the wait."""
    context = typer.Context(program, info_name="streamfilt", **program.context_settings)
    if topic in COMMANDS:
        context = typer.Context(program.commands[topic], context, topic)
    print(context.get_help())
    return 0


def _failed(message: str, status: int) -> int:
    if os.environ.get("STREAMFILT_DEBUG"):
        import traceback

        for line in traceback.format_exc().splitlines():
            say(line)
    say(f"error: {message}")
    return status


def _application(commands: Sequence[str]) -> typer.Typer:
    application = typer.Typer(
        help="A real-time video denoiser. Try: streamfilt run noisy.mp4 clean.mp4",
        epilog="streamfilt COMMAND --help explains a command; --version prints the version.",
        callback=lambda: None,  # or a lone command would lose its name
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # boxed help takes three times as long to appear
        context_settings={"help_option_names": _HELP, "max_content_width": 100},
    )
    for name in commands:
        application.command(name, cls=_Command)(import_module(f"streamfilt.cli.{name}").command)
    return application


class _Command(TyperCommand):
    """Plain help that still groups the options under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            heading = getattr(parameter, "rich_help_panel", None)
            if record := parameter.get_help_record(ctx):
                name = record[0].partition(" / ")[0].partition(" <")[0]
                kind = f"{parameter.param_type_name.title()}s"
                sections.setdefault(heading or kind, []).append((name, record[1]))
        last = [*HEADINGS, "Options"]
        for heading in sorted(sections, key=lambda name: last.index(name) if name in last else -1):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])
