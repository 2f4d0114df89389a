"""Telling an object store's outage from a fault in a file, and waiting for it to pass."""

from __future__ import annotations

import logging
import math
import re
import time
from collections.abc import Callable
from typing import TypeVar

from hawkes_dist.errors import OutageError

Result = TypeVar("Result")

# pyarrow raises a plain OSError, with the store's own name for the error in its text.
_PASSING = re.compile(
    r"SERVICE_UNAVAILABLE|SLOW_DOWN|THROTTLING|INTERNAL_FAILURE|NETWORK_CONNECTION|REQUEST_TIMEOUT"
    r"|HTTP status (5\d\d|429)|google::cloud::Status\((UNAVAILABLE|DEADLINE_EXCEEDED)"
)
_LONGEST_PAUSE = 30.0


def is_outage(error: BaseException) -> bool:
    return isinstance(error, OSError) and bool(_PASSING.search(str(error)))


def outage_at(place: object, error: BaseException) -> OutageError:
    return OutageError(
        f"The store that holds {place} did not answer ({error}). Try again when it is back."
    )


def outlasting(seconds: float, action: Callable[[], Result]) -> Result:
    """Do `action`, again and again for so long as a store is out. It must bear repeating."""
    deadline, pause = math.inf, 0.5
    while True:
        try:
            return action()
        except OutageError as error:
            deadline = min(deadline, time.monotonic() + seconds)  # the action may have run long
            if time.monotonic() + pause > deadline:
                raise
            logging.getLogger(__name__).warning(
                "%s Waiting %g s.", str(error).split(" Try")[0], pause
            )
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)
