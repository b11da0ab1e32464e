"""When a connection is tried again."""

from collections.abc import Iterator


def pauses() -> Iterator[float]:
    """Seconds between attempts to connect. The cap bounds the wait after a server's return."""
    yield from (0.1, 0.25, 0.5, 1.0)
    while True:
        yield 2.0
