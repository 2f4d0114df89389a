"""Python objects that Arrow's own threads use.

Such a thread may drop its last reference after the call has returned, and takes the interpreter's
lock to do so. If Python is shutting down by then, the process aborts or hangs. So the exit waits
for these objects, and the data is copied into buffers that Arrow owns.
"""

from __future__ import annotations

import atexit
import io
import time
import weakref
from typing import Any, TypeVar

import pyarrow as pa

Lent = TypeVar("Lent")

_PATIENCE = 2.0  # seconds. A reader that the program still holds is never released.
_lent: weakref.WeakSet[Any] = weakref.WeakSet()


def lent(thing: Lent) -> Lent:
    _lent.add(thing)
    return thing


def lent_stream(file: io.BufferedIOBase) -> pa.NativeFile:
    return pa.BufferedInputStream(pa.PythonFile(lent(file), "r"), io.DEFAULT_BUFFER_SIZE)


@atexit.register
def _wait_for_their_return() -> None:
    deadline = time.monotonic() + _PATIENCE
    while _lent and time.monotonic() < deadline:
        time.sleep(0.001)
