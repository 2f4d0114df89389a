"""A quick test of a fit's residuals, for its warnings."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.replay import Batch, Past
from hawkes_dist.analysis.residual_replay import residuals_of
from hawkes_dist.analysis.tallies import ExactKs, Ties
from hawkes_dist.errors import counted
from hawkes_dist.events.shards import Shard

_FEWEST = 50  # events of a node. With fewer, the wait that the sample's end cuts off would matter.
_LEVEL = 1e-3  # for all the nodes together


def misfit(analysis: Analysis, most: int) -> str | None:
    """What a KS test on the first `most` events shows, if it plainly fails.

    A fit draws its own residuals toward Exp(1), so a failure counts for more than its level says.
    """
    task = partial(_tested, analysis.aligned)
    size, failing, tested = analysis.run(
        lambda shards: shards.on_shards(task, [most] + [0] * (shards.size - 1))[0]
    )
    if not failing:
        return None
    where = f" on {failing:,} of {counted(tested, 'node')}" * (len(analysis.events.nodes) > 1)
    which = f" of the first {size:,} events" * (size < len(analysis.events))
    return f"The residuals{which} fail a KS test{where}"


def _tested(aligned: AlignedModel, shard: Shard, most: int) -> tuple[int, int, int]:
    """The events that were read, the nodes that fail, and those that were tested."""
    head = shard.head(most)
    totals = np.bincount(head.node[head.scored()], minlength=aligned.nodes)
    if totals.max() < _FEWEST:
        return len(head), 0, 0
    found = residuals_of(Batch(aligned, head, Past.empty(aligned, False)), np.zeros(aligned.nodes))
    distribution, ties, busy = ExactKs(totals), Ties(aligned.nodes), totals >= _FEWEST
    distribution.add(found)
    ties.add(found)
    # A tied event's residual may be anything, which moves the statistic by 1/n at most.
    excess = np.fromiter(distribution.statistics(_FEWEST), float) - ties.any[busy] / totals[busy]
    # By the Dvoretzky-Kiefer-Wolfowitz inequality, chance passes d at most 2·exp(-2·n·d²) of the
    # time.
    critical = np.sqrt(math.log(2 * busy.sum() / _LEVEL) / (2 * totals[busy]))
    return len(head), int(np.sum(excess > critical)), int(busy.sum())
