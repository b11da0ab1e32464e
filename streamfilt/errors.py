"""Errors meant for users: one line that names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class StreamfiltError(Exception):
    """The job failed. The command line exits with status 1."""


class UsageError(StreamfiltError, ValueError):
    """The request itself is wrong. The command line exits with status 2."""


def suggestion(word: str, known: Iterable[str], otherwise: str) -> str:
    """The remedy for a misspelt word: the nearest known one, or `otherwise`."""
    word, known = word.lower(), list(known)
    swapped = [other for other in known if sorted(other) == sorted(word)]
    nearest = get_close_matches(word, swapped or known, n=1, cutoff=0 if swapped else 0.6)
    return f"did you mean '{nearest[0]}'?" if nearest else otherwise
