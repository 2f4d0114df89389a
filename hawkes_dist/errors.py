"""The errors the package raises on purpose, and checks shared by its entry points."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real

# Each thread has its own. `warnings.catch_warnings` would change the whole process's.
_RECORDED: ContextVar[list[str] | None] = ContextVar("recorded_warnings", default=None)


class InputError(ValueError):
    """Something the user can mend. The message names the cause and the mend."""


class OutageError(InputError):
    """An object store did not answer. Nothing is known to be wrong with what it holds."""


class UnusableGpuError(InputError):
    """A GPU is there, and torch cannot compute on it."""


class ClusterError(RuntimeError):
    """A worker or the coordinator was lost."""


class IllegalAccessError(ClusterError):
    """Code on a GPU reached outside its arrays, as it would again."""


class StoppedError(KeyboardInterrupt):
    """A signal ended a command. Ray's waits let only a KeyboardInterrupt through."""

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(message)
        self.signal = signal


class FitWarning(UserWarning):
    """A reason to distrust a result, with what to do about it."""


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def finite_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)


def probability(name: str, value: object) -> float:
    if positive_number(name, value) >= 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}.")
    return positive_number(name, value)


def flag(name: str, value: object) -> bool:
    if type(value).__name__ != "bool":  # NumPy's has the same name
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def switch(name: str, value: object) -> bool:
    """A `flag` that also takes 0, 1 and None. Text such as "false" would count as true."""
    if value is None or (isinstance(value, Real) and value in (0, 1)):
        return bool(value)
    return flag(name, value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {value!r}.")
    return value


def listing(items: Sequence[object], most: int = 30) -> str:
    """Quote items for a message, leaving out the tail of a long list."""
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    """Such as "1 node" or "2,000 nodes"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings from the package instead of showing them."""
    messages: list[str] = []
    token = _RECORDED.set(messages)
    try:
        yield messages
    finally:
        _RECORDED.reset(token)


def warn(message: str) -> None:
    """Warn from the caller's own line, however deep in the package this is."""
    if (recorded := _RECORDED.get()) is not None:
        recorded.append(message)
        return
    frame, depth = sys._getframe(1), 2
    while frame.f_back and frame.f_globals["__name__"].startswith("hawkes_dist."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, FitWarning, stacklevel=depth)
