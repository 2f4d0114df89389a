"""Results for each event, by whichever sweep suits."""

from __future__ import annotations

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan import shared_delays
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.cpu.inputs import Outputs
from hawkes_dist.scan.cpu.offsets import factor_parents
from hawkes_dist.scan.cpu.source_rows import general_results
from hawkes_dist.scan.cpu.strategy import SweepChooser
from hawkes_dist.scan.cpu.time_order import anchored_results


def sweep(
    shard: Shard, at: Parameters, compensator: bool = False, parents: bool = False
) -> Outputs:
    """As if no event came before the shard."""
    outputs = Outputs.zeros(len(shard), compensator, parents)
    if at.marks is None and at.factors is None and not (compensator and shard.starts is not None):
        free = shared_delays.expanded(at)
        if not SweepChooser(shard, shard.totals(len(at.mu))).is_wide(free):
            anchored_results.sweep(shard, free, outputs)
            return outputs
    if parents and at.factors is not None and at.marks is None:
        # A parent may act through several components, which the other sweep judges one by one.
        factor_parents.find_parents(shard, shared_delays.expanded(at), outputs)
        general_results.sweep(shard, at, outputs._replace(parent=outputs.parent[:0]))
    else:
        general_results.sweep(shard, at, outputs)
    return outputs
