"""Residuals by time rescaling, and tests of them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.errors import warn
from hawkes_dist.events.events import Events
from hawkes_dist.events.ties import tied
from hawkes_dist.model.model import Model


def compensators(aligned: AlignedModel) -> np.ndarray:
    """At each event, its node's ∫λ so far, with the sequences laid end to end.

    So no wait is lost at a window's end, which would favour short residuals.
    """
    events, shard = aligned.events, aligned.shard
    time = (
        shard.time
        if shard.starts is None
        else np.maximum(shard.time, events.starts[events.sequence])
    )
    base = aligned.base.so_far(events.starts, events.ends, time, shard.node, events.sequence)
    return base + aligned.by_event(spent=True).spent


def by_node(aligned: AlignedModel) -> tuple[np.ndarray, np.ndarray]:
    """The order that groups the scored events by node, and the residuals in that order."""
    node = aligned.shard.node
    order = np.argsort(node.astype(np.uint16) if aligned.nodes < 2**16 else node, kind="stable")
    order = order if aligned.shard.starts is None else order[aligned.events.scored[order]]
    reached, grouped = compensators(aligned)[order], node[order]
    before = np.r_[0.0, np.where(grouped[1:] == grouped[:-1], reached[:-1], 0)]
    return order, np.maximum(reached - before[: len(reached)], 0)


def residuals(model: Model, events: Events) -> pa.Table:
    """For each event, its node's ∫λ since that node's last event.

    Parameters
    ----------
    model : Model
        Its nodes are matched to the events' by label.
    events : Events
        The events to check it against.

    Returns
    -------
    pyarrow.Table
        node and residual, in the order of the events. Under the model, residuals are Exp(1).
        That of an event which is not scored is null.
    """
    aligned = AlignedModel(model, events)
    order, grouped = by_node(aligned)
    values = np.zeros(len(events))
    values[order] = grouped
    residual = pa.array(values, mask=~events.scored)
    return pa.table({"node": aligned.labels.take(aligned.shard.node), "residual": residual})


def goodness_of_fit(model: Model, events: Events) -> pa.Table:
    """A Kolmogorov-Smirnov test of each node's residuals.

    Parameters
    ----------
    model : Model
        Its nodes are matched to the events' by label.
    events : Events
        The events to check it against.

    Returns
    -------
    pyarrow.Table
        node, events, statistic, p_value, tied_share and reliable. A small `p_value` says that the
        model is wrong. `reliable` is false where enough times are tied to fail any model.
    """
    from scipy.stats import kstwo

    return ks_tests(AlignedModel(model, events), kstwo.sf)


def rough_p_values(statistic: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """By Vrbik's (2018) correction of the limit for many events. Exact ones take 2 ms a node."""
    from scipy.special import kolmogorov

    scaled = statistic * np.sqrt(sizes)
    return kolmogorov(scaled + 1 / (6 * np.sqrt(sizes)) + (scaled - 1) / (4 * sizes))


def ks_tests(
    aligned: AlignedModel, p_values: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> pa.Table:
    """`goodness_of_fit`, given how to judge a statistic for a number of events."""
    events, (order, grouped) = aligned.events, by_node(aligned)
    present, firsts, sizes = np.unique(
        aligned.shard.node[order], return_index=True, return_counts=True
    )
    statistic = np.zeros(len(present))
    for number, (first, size) in enumerate(zip(firsts, sizes, strict=True)):
        gaps = -np.expm1(-np.sort(grouped[first : first + size])) - np.arange(size) / size
        statistic[number] = max(gaps.max(), 1 / size - gaps.min())
    node = aligned.shard.node
    is_tied = tied(events.time, events._offsets)
    tied_share = np.bincount(node[order], is_tied[order], aligned.nodes)[present] / sizes
    own_ties = np.bincount(node[order], (grouped == 0) & is_tied[order], aligned.nodes)[present]
    # A residual of 0 moves the statistic by 1/n, and its 5% point is 1.36/√n.
    reliable = (own_ties <= 0.3 * np.sqrt(sizes)) & (tied_share <= 0.2)
    if not reliable.all():
        warn(
            f"Tied times make the KS test unreliable on {np.sum(~reliable):,} of "
            f"{len(present):,} nodes. "
            "Read the events with ties=jitter to test them."
        )
    columns = {"node": aligned.labels.take(present), "events": sizes, "statistic": statistic}
    return pa.table(
        columns
        | {"p_value": p_values(statistic, sizes), "tied_share": tied_share, "reliable": reliable}
    )
