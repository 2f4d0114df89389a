"""About how much memory a fit takes."""

from __future__ import annotations

from hawkes_dist import machine
from hawkes_dist.errors import InputError
from hawkes_dist.events.events import Events
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting import width
from hawkes_dist.options.fit_options import FitOptions

# Bytes, from the peaks that `scripts/benchmark memory` measures.
_LIBRARIES = 3.7e8
_AN_EVENT = 100  # most of it for the report
# These two are counted from the arrays, and not measured.
_A_SHAPED_EVENT = 60  # its bins, scale and 1/λ
_A_MIXED_EVENT = 220  # its source's state, in a dozen kernels
_A_NODE = 1000
_ITERATED = 240  # a parameter that the solver moves, with L-BFGS's history
_DIFFERENTIATED = 50  # an entry of α that only has a gradient taken


def memory_needed(events: EventMetadata, options: FitOptions, masked_edges: int = 0) -> float:
    """About the bytes that a fit and its report take in one process."""
    kernels, nodes = options.kernels if isinstance(options.kernels, int) else 3, len(events.nodes)
    entries = kernels * nodes**2
    in_memory = len(events) if isinstance(events, Events) else min(len(events), 2**24) / 8
    common = _LIBRARIES + _AN_EVENT * in_memory + _A_NODE * kernels * nodes
    if isinstance(options.baseline, tuple) or options.covariates is not None or options.auto:
        common += _A_SHAPED_EVENT * len(events)
    if options.kernel_shape == "shared" or options.auto:
        common += _A_MIXED_EVENT * len(events)
    if options.mask is not None and not options.explicit_penalty.nuclear:
        return common + _ITERATED * kernels * masked_edges
    if width.iterates_on_every_edge(options):
        return common + _ITERATED * entries
    if options.rank is not None:
        return common + _ITERATED * 2 * kernels * nodes * options.rank
    if not width.searches_for_edges(events, options):
        return common + _DIFFERENTIATED * entries + _ITERATED * min(entries, len(events) / 3)
    if options.penalty == "auto":
        return common
    return common + _ITERATED * min(kernels * width.pairs_in_sequences(events), 1.2 * len(events))


def require_memory(events: EventMetadata, options: FitOptions, masked_edges: int) -> None:
    if (needed := memory_needed(events, options, masked_edges)) > machine.memory():
        raise InputError(
            f"{len(events.nodes):,} nodes need about {machine.show_bytes(needed)} of memory, "
            f"and there is {machine.show_bytes(machine.memory())}. Use penalty=auto, a rank or a "
            "mask, which need no matrix; or keep fewer nodes (max_nodes=, min_count=) or kernels. "
            "For very many events, `hawkes-dist prepare` lets a fit read them from disk."
        )
