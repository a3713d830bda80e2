"""Results that are kept in memory for the next caller, within one allowance of bytes.

A limit on the number of entries cannot do this: the lines of one window take a kilobyte, and those of another 10 MB.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

Kept = TypeVar("Kept")

# The lines that one model draws must fit several times over. Six systems in ten windows take about 5 MB.
MOST_BYTES = 32 * 1024**2
_ENTRY_BYTES = 1024  # for the key and the objects around the arrays, so that empty results also count

_memos: list[Any] = []
_kept_bytes = 0


def memoize(function: Callable[..., Kept]) -> "functools._lru_cache_wrapper[Kept]":
    """Keep the results of a function that returns an array, an object with `nbytes`, or a tuple of those.

    When the allowance is used up, everything is dropped. What is still in use comes back at its next call.
    """

    @functools.cache
    @functools.wraps(function, updated=())
    def memo(*arguments: Any, **keywords: Any) -> Kept:
        global _kept_bytes
        result = function(*arguments, **keywords)
        parts: tuple[Any, ...] = result if isinstance(result, tuple) else (result,)
        if _kept_bytes > MOST_BYTES:
            clear_memos()
        _kept_bytes += _ENTRY_BYTES + sum(part.nbytes for part in parts)
        return result

    _memos.append(memo)
    return memo


def clear_memos() -> None:
    global _kept_bytes
    for memo in _memos:
        memo.cache_clear()
    _kept_bytes = 0
