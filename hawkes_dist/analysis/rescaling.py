"""Residuals by time rescaling, and tests of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.residual_replay import Residuals, with_residuals
from hawkes_dist.analysis.tallies import BinnedKs, ExactKs, Tally, Ties, tallied
from hawkes_dist.errors import warn
from hawkes_dist.events.events import Events
from hawkes_dist.events.resolution import heaping, resolution_of, sample_of
from hawkes_dist.events.shards import Shard
from hawkes_dist.io.sorted_parquet import shard_plans
from hawkes_dist.model.model import Model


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
    analysis = Analysis(model, events)

    def columns(batches: Iterator[Residuals]) -> list[tuple[pa.Array, pa.Array]]:
        return [(analysis.labels.take(each.batch.shard.node), each.column()) for each in batches]

    empty = analysis.labels[:0], pa.array([], pa.float64())
    parts = zip(empty, *with_residuals(analysis, columns)[0], strict=True)
    return pa.table(list(map(pa.concat_arrays, parts)), ["node", "residual"])


def goodness_of_fit(model: Model, events: Events) -> pa.Table:
    """A Kolmogorov-Smirnov test of each node's residuals.

    The p-values hold on events that the model has not seen. On those that it was fitted to, they
    are conservative: the fit draws the residuals toward Exp(1). A small one then still shows a
    wrong model, but a large one does not show a right one.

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
    return ks_tests(Analysis(model, events), exact_p_values)[0]


def exact_p_values(statistic: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    from scipy.stats import kstwo

    return kstwo.sf(statistic, sizes)


def rough_p_values(statistic: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """By Vrbik's (2018) correction of the limit for many events. Exact ones take 2 ms a node."""
    from scipy.special import kolmogorov

    scaled = statistic * np.sqrt(sizes)
    return kolmogorov(scaled + 1 / (6 * np.sqrt(sizes)) + (scaled - 1) / (4 * sizes))


def ks_tests(
    analysis: Analysis,
    p_values: Callable[[np.ndarray, np.ndarray], np.ndarray],
    *others: Callable[[], Tally],
) -> tuple[pa.Table, list[Any]]:
    """`goodness_of_fit`, given how to judge a statistic for a number of events; and other tallies,
    from the same replay."""
    events, totals = analysis.events, analysis.totals
    fits = isinstance(events, Events) or totals.sum() <= shard_plans.IN_MEMORY
    makers = partial(ExactKs if fits else BinnedKs, totals), partial(Ties, len(totals))
    distribution, ties, *rest = tallied(analysis, *makers, *others)
    present = np.flatnonzero(totals)
    sizes, statistic = totals[present], np.fromiter(distribution.statistics(), float)
    tied_share, own_ties = ties.any[present] / sizes, ties.own[present]
    # A residual of 0 moves the statistic by 1/n, and its 5% point is 1.36/√n.
    reliable = (own_ties <= 0.3 * np.sqrt(sizes)) & (tied_share <= 0.2)
    if not reliable.all():
        warn(
            f"Tied times make the KS test unreliable on {np.sum(~reliable):,} of "
            f"{len(present):,} nodes. {_against_ties(analysis)}"
        )
    columns = {"node": analysis.labels.take(present), "events": sizes, "statistic": statistic}
    columns |= {
        "p_value": p_values(statistic, sizes),
        "tied_share": tied_share,
        "reliable": reliable,
    }
    return pa.table(columns), rest


def _against_ties(analysis: Analysis) -> str:
    events, sample = analysis.events, np.concatenate(analysis.on_shards(_some_times))
    resolution = resolution_of(events, sample)
    if resolution is not None and heaping(sample, events._clock, resolution):
        return "Some times were rounded more than others, so judge the model by held-out scores."
    return "If all times were rounded alike, read them with ties=jitter to test them."


def _some_times(shard: Shard) -> np.ndarray:
    return sample_of(shard.time)
