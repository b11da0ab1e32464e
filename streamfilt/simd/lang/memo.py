"""Tracing a formula takes milliseconds, so the result is cached."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar, cast

Arguments = ParamSpec("Arguments")
Made = TypeVar("Made")


def once(make: Callable[Arguments, Made]) -> Callable[Arguments, Made]:
    """Like `functools.cache`, for a function whose result is code for the current CPU."""

    @lru_cache(maxsize=256)
    def remembered(target: object, *args: Any, **named: Any) -> Made:
        return make(*args, **named)

    @wraps(make)
    def for_this_cpu(*args: Arguments.args, **named: Arguments.kwargs) -> Made:
        from streamfilt.simd.codegen.target import current

        return cast(Callable[..., Made], remembered)(current(), *args, **named)

    return for_this_cpu
