"""News of a wait, such as for a compiler. Each is told once in a process."""

from __future__ import annotations

import logging

_TOLD: list[str] = []


def notice(message: str) -> None:
    if message not in _TOLD:
        _TOLD.append(message)
        logging.getLogger(__name__).info(message)


def notices() -> list[str]:
    """All so far. No user reads a worker's log, so its driver asks for these and tells them."""
    return list(_TOLD)
