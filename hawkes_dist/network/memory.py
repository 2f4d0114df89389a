"""Whether the workers have room for the rows of every target."""

from __future__ import annotations

from hawkes_dist.errors import InputError
from hawkes_dist.machine import Room, show_bytes

# Bytes, counted from the arrays.
_FIXED = 8e8  # the libraries, and the blocks of the pairs that are being tested
_AN_EVENT, _A_COPY = 150, 130  # in both directions of time, and by node; a neighbour's
_SETS_OF_DELAYS = 4  # for each event: its node's past, the pooled past, and the shape's two


def require_room(rooms: list[Room], events: int, copies: int, sources: float, delays: int) -> None:
    """An event's target has so many `sources` on average."""
    rows = 8 * events * (sources + _SETS_OF_DELAYS * delays) / len(rooms)
    needed = _FIXED + rows + _AN_EVENT * events / len(rooms) + _A_COPY * copies
    for room in rooms:
        if needed > room.host or rows > (room.gpu or room.host):
            raise InputError(
                f"The graph of {events:,} events needs about {show_bytes(needed)} on each worker, "
                f"and one has {show_bytes(min(room.host, room.gpu or room.host))}. Use more "
                "machines, a shorter window (start= and end=), or fewer nodes (max_nodes=)."
            )
