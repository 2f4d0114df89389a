"""About how much memory a fit takes."""

from __future__ import annotations

from hawkes_dist import machine
from hawkes_dist.errors import (
    InputError,
)
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.options.fit_options import FitOptions


def memory_needed(events: EventMetadata, options: FitOptions) -> float:
    """About the bytes that a fit takes in one process. The constants are from measured peaks."""
    kernels = options.kernels if isinstance(options.kernels, int) else 3
    entries = kernels * len(events.nodes) ** 2
    copies_of_alpha = 8.0
    if options.mask is not None and not options.rank:
        copies_of_alpha = 1.5
    elif options.method == "adam" or options.rank or options.explicit_penalty.nuclear:
        copies_of_alpha = 36  # these iterate on every edge
    libraries = 4e8
    active_set = 250 * min(entries, len(events) / 3)
    events_in_memory = 12 * min(len(events), 2**24)
    return libraries + 8 * entries * copies_of_alpha + active_set + events_in_memory


def require_memory(events: EventMetadata, options: FitOptions) -> None:
    if (needed := memory_needed(events, options)) > machine.memory():
        raise InputError(
            f"{len(events.nodes):,} nodes need about {machine.show_bytes(needed)} of memory for "
            f"their matrices, and there is {machine.show_bytes(machine.memory())}. "
            "Keep fewer nodes (max_nodes= or min_count=), or use fewer kernels."
        )
