"""The actor that turns shards' summaries into their carries.

Only O(K·M) numbers a shard pass through it, as one array each way. It stands on the leader's node,
and they talk over a local socket, since a Ray call takes longer than all the rest of a small pass.
"""

from __future__ import annotations

import os
import secrets
import tempfile
import threading
from multiprocessing.connection import Client, Listener
from typing import Any

import numpy as np

from hawkes_dist.scan.carry import State, Summary, carries


def as_row(summary: Summary) -> np.ndarray:
    """[state row, its decay factor and span, then `decayed` and `ages`]"""
    decay_factor = np.broadcast_to(summary.decay_factor, (len(summary.decayed), 1))
    return np.hstack(
        [decay_factor, np.full_like(decay_factor, summary.span), summary.decayed, summary.ages]
    )


def carries_of(summaries: np.ndarray) -> np.ndarray:
    """From every shard's `as_row`, in order, to the state that enters each."""
    maps = [Summary(s[:, :1], s[0, 1], *np.hsplit(s[:, 2:], 2)) for s in summaries[:-1]]
    rows, nodes = summaries.shape[1], summaries.shape[2] // 2 - 1
    return np.array(carries(maps, State(*np.zeros((2, rows, nodes)))))


class Coordinator:
    def ping(self) -> None:
        """Answers for as long as the actor is alive and running."""

    def listen(self) -> tuple[Any, bytes]:
        """Serve the one leader that calls with this address and key."""
        folder, key = tempfile.TemporaryDirectory(), secrets.token_bytes()
        address = os.path.join(folder.name, "carries") if os.name == "posix" else None
        listener = Listener(address, authkey=key)

        def serve() -> None:
            with folder, listener:
                leader = listener.accept()
            with leader:  # which an error closes, so that the leader does not wait
                while True:
                    leader.send(carries_of(leader.recv()))

        threading.Thread(target=serve, daemon=True).start()
        return listener.address, key


class CoordinatorLink:
    """The leader's end of the socket. It raises `OSError` or `EOFError` if the other is lost."""

    def __init__(self, address: Any, key: bytes, timeout: float) -> None:
        self._connection, self._timeout = Client(address, authkey=key), timeout

    def carries(self, summaries: np.ndarray) -> np.ndarray:
        self._connection.send(summaries)
        if not self._connection.poll(self._timeout):
            raise TimeoutError(f"no carries in {self._timeout:g} s")
        return self._connection.recv()
