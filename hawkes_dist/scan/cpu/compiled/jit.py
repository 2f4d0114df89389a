"""How the CPU backend's functions are compiled and cached."""

from __future__ import annotations

import hashlib
import math
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache

from hawkes_dist.notices import notice
from hawkes_dist.scan import carry, cpu

# No "nnan" or "ninf": a zero intensity has to come out as -inf. No reference counting: these
# functions never allocate, and it would cost an atomic operation for each array in each call.
_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy", "_nrt": False}


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled code calls."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options, **_OPTIONS)(function)  # type: ignore[call-overload]


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the result on disk where that is possible."""
    # Numba watches only a function's own file, and would miss a change to the helpers it inlines.
    function.__qualname__ += f"_{_digest()}"
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    try:
        compiled._cache = _OptionalCache(function)  # as its enable_caching() does
    except RuntimeError:
        notice("No folder for compiled code can be written: set NUMBA_CACHE_DIR to keep it.")
    return compiled


class _OptionalCache(FunctionCache):
    """Numba's own ends the program if the disk is full, or was when a file was written."""

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            notice(
                f"Compiled code cannot be kept in {self.cache_path} ({type(error).__name__}). "
                "Empty that folder or free some space, or set NUMBA_CACHE_DIR."
            )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None


def read_only(array: np.ndarray) -> np.ndarray:
    """Numba compiles again for read-only arrays, which Ray hands out: make all inputs alike."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros on cache lines of their own, so no vector straddles two and no thread shares one."""
    size = math.prod(shape)
    padded = np.zeros(size + 16)
    skip = -padded.ctypes.data % 64 // 8
    return padded[skip : skip + size].reshape(shape)


@cache
def _digest() -> str:
    """Of all that a function can inline."""
    sources = {*Path(cpu.__file__).parent.rglob("*.py"), Path(carry.__file__)}
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(sources)))).hexdigest()[:8]


class _CompileNotice(event.Listener):
    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(cpu.__name__):
            notice("Compiling code for this kind of model. It can take a minute, and is done once.")

    def on_end(self, ended: event.Event) -> None:
        """Only the start is news."""


event.register("numba:compile", _CompileNotice())
advance = helper(carry.advance)
