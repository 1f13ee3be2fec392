"""BLAS threads, which slow a fit down several times whenever a core is busy.

A fit is thousands of small or skinny products, so threads only wait for each other. The
user's setting comes back when the last fit ends, and for large dense factorisations.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_state: dict[str, Any] = {"depth": 0, "limiter": None}


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _move(step: int) -> None:
    with _LOCK:
        _state["depth"] += step
        if _state["depth"] > 0 and _state["limiter"] is None:
            _state["limiter"] = _blas().limit(limits=1)
        elif _state["depth"] <= 0 and _state["limiter"] is not None:
            _state["limiter"].restore_original_limits()
            _state["limiter"] = None


@contextmanager
def _moved(step: int) -> Iterator[None]:
    _move(step)
    try:
        yield
    finally:
        _move(-step)


def one_thread() -> Any:
    """A context manager or decorator that holds BLAS to one thread."""
    return _moved(1)


def all_threads() -> Any:
    """Lift that limit for one large dense operation."""
    return _moved(-1000)
