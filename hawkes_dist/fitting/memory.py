"""About how much memory a fit takes."""

from __future__ import annotations

from hawkes_dist import machine
from hawkes_dist.errors import (
    InputError,
)
from hawkes_dist.events.events import Events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting import width
from hawkes_dist.options.fit_options import FitOptions


def memory_needed(events: EventMetadata, options: FitOptions) -> float:
    """About the bytes that a fit and its report take in one process, from measured peaks."""
    kernels = options.kernels if isinstance(options.kernels, int) else 3
    entries, libraries = kernels * len(events.nodes) ** 2, 4e8
    in_memory = len(events) if isinstance(events, Events) else min(len(events), 2**24) / 8
    common = libraries + 100 * in_memory + 1000 * kernels * len(events.nodes)
    if width.iterates_on_every_edge(options):
        return common + 8 * 36 * entries
    if options.mask is not None:
        return common
    if not width.searches_for_edges(events, options):
        return common + 8 * 8 * entries + 250 * min(entries, len(events) / 3)
    if options.penalty == "auto":
        return common
    return common + 100 * kernels * min(width.pairs_in_sequences(events), 2 * len(events))


def require_memory(events: EventMetadata, options: FitOptions) -> None:
    if (needed := memory_needed(events, options)) > machine.memory():
        raise InputError(
            f"{len(events.nodes):,} nodes need about {machine.show_bytes(needed)} of memory, "
            f"and there is {machine.show_bytes(machine.memory())}. Use penalty=auto or a mask, "
            "which need no matrix; or keep fewer nodes (max_nodes= or min_count=) or kernels."
        )
