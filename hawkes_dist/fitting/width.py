"""When a network is too wide for the gradient at every edge, so that edges are searched for."""

from __future__ import annotations

import numpy as np

from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.options.fit_options import FitOptions

MOST_DENSE_NODES = 3000  # up to here a dense gradient is small, and quicker than a search


def iterates_on_every_edge(options: FitOptions) -> bool:
    return options.method == "adam" or bool(options.rank or options.explicit_penalty.nuclear)


def searches_for_edges(events: EventMetadata, options: FitOptions) -> bool:
    nodes = len(events.nodes)
    if nodes <= MOST_DENSE_NODES or options.mask is not None or iterates_on_every_edge(options):
        return False
    if options.penalty == "auto" or options.explicit_penalty.l1:
        return True
    # The plain maximum has many edges, but only between nodes that share a sequence.
    return pairs_in_sequences(events) < nodes**2


def pairs_in_sequences(events: EventMetadata) -> float:
    return float(np.sum(np.diff(events._offsets).astype(float) ** 2) / 2)
