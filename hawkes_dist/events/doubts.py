"""Signs of a faulty record that sorting, or moving ties apart, would hide."""

from __future__ import annotations

import numpy as np

from hawkes_dist.events.clock import Clock
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.resolution import resolution_of, sample_of
from hawkes_dist.events.tie_pairs import TiePairs

Doubts = tuple[tuple[str, str, str], ...]
_FEWEST = 100  # rows, from which their order says anything
_CROWDED = 6.0  # the largest over the median. Even times give 2, and 100 exponential waits 7.5.


def about_order(time: np.ndarray, clock: Clock) -> Doubts:
    """Waits fall from one row to the next half the time, and crowd toward zero."""
    head = time[:4096]
    if clock.dated or len(head) < _FEWEST:
        return ()
    falls, rises = np.count_nonzero(head[1:] < head[:-1]), np.count_nonzero(head[1:] > head[:-1])
    if (
        3 * min(falls, rises) < falls + rises
        or head.min() < 0
        or head.max() <= _CROWDED * np.median(head)
    ):
        return ()
    fact = "The times are in no order, and crowd toward 0, as the waits between events would."
    advice = (
        "If each is the time since the last event, add them up first, or name another column with "
        "time=. Sorted as they are, they look highly excited."
    )
    return (("Order", fact, advice),)


def about_repeats(
    events: EventMetadata, time: np.ndarray, node: np.ndarray, mark: np.ndarray | None
) -> Doubts:
    """Of events in order, whose ties are about to be moved apart."""
    pairs = TiePairs.of(time, node, mark, events._offsets, resolution_of(events, sample_of(time)))
    if not (pairs.repeats and pairs.are_simultaneous):
        return ()
    fact = (
        f"{pairs.repeats:,} rows repeat another's time and node, which is more than the clock can "
        "explain."
    )
    advice = (
        "Moved apart, each becomes an instant child, and a few of those can hide all the other "
        "excitation. Read them with drop_repeats=true, or with ties=strict."
    )
    return (("Repeated rows", fact, advice),)
