"""Events that the package's own simulator has no part in, for checking its answers."""

from __future__ import annotations

import numpy as np


def with_descendants(
    random: np.random.Generator,
    time: np.ndarray,
    node: np.ndarray,
    alpha: np.ndarray,
    delay: float | np.ndarray,
    end: float,
    order: int | np.ndarray = 1,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times and nodes of some immigrants and all their descendants, and each one's ancestor.

    Delays are Erlang, with this mean and order, or with those of each source.
    """
    orders, scales = (np.broadcast_to(each, len(alpha)) for each in (order, delay / order))
    ancestor, generations = np.arange(len(time)), []
    while len(time):
        generations.append((time, node, ancestor))
        children = random.poisson(alpha[:, node].T)
        source = node
        parent, node = np.divmod(np.repeat(np.arange(children.size), children.ravel()), len(alpha))
        time = time[parent] + random.gamma(orders[source[parent]], scales[source[parent]])
        time, node, ancestor = time[time < end], node[time < end], ancestor[parent][time < end]
    time, node, ancestor = map(np.concatenate, zip(*generations, strict=True))
    return time, node, ancestor
