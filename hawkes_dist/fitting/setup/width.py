"""When a network is too wide for the gradient at every edge, so that edges are searched for."""

from __future__ import annotations

import numpy as np

from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.options.fit_options import FitOptions

MOST_DENSE_NODES = 3000  # up to here a dense gradient is small, and quicker than a search
_MOST_DENSE_SHARED = 1000  # for chosen edges, whose dense gradient would have some ten kernels
_MOST_DENSE_IN_SEQUENCES = 10_000  # long ones may still each keep to a few nodes


def iterates_on_every_edge(options: FitOptions) -> bool:
    dense = options.method == "adam" or bool(options.explicit_penalty.nuclear)
    return dense and not keeps_factors(options)


def keeps_factors(options: FitOptions) -> bool:
    """Whether a rank can be fitted without multiplying it out, which a mask, a hinge and the
    nuclear norm all need."""
    penalty = options.explicit_penalty
    entrywise = options.mask is not None or penalty.nuclear or penalty.hinge
    return options.rank is not None and not entrywise


def searches_for_edges(events: EventMetadata, options: FitOptions) -> bool:
    nodes = len(events.nodes)
    shared = options.kernel_shape != "free" and options.penalty == "auto"
    most = _MOST_DENSE_SHARED if shared else MOST_DENSE_NODES
    if nodes <= most or options.mask is not None or iterates_on_every_edge(options):
        return False
    if options.rank or options.penalty == "auto" or options.explicit_penalty.l1:
        return True
    # The unpenalised MLE has many edges, but only between nodes that share a sequence.
    if len(events.starts) == 1:
        return False
    return nodes > _MOST_DENSE_IN_SEQUENCES or pairs_in_sequences(events) < nodes**2


def pairs_in_sequences(events: EventMetadata) -> float:
    """No more pairs of nodes than this ever share a sequence."""
    return float(np.sum(np.minimum(np.diff(events._offsets), len(events.nodes)) ** 2.0))
