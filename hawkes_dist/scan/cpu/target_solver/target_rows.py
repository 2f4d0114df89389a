"""Each event's row, grouped by target: see `scan.targets`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.cpu.compiled.jit import entry_point
from hawkes_dist.scan.cpu.compiled.simd import LANES, gather, load, store
from hawkes_dist.scan.cpu.inputs import Batch, add_base_terms
from hawkes_dist.scan.cpu.time_order.anchors import (
    Anchored,
    count_events,
    open_sequence,
    open_stretch,
)


class Rows(NamedTuple):
    """A row has each kernel's edges, padded as by `PackedAlpha`, and then the basis functions."""

    values: np.ndarray
    first: np.ndarray  # by target: where its rows begin
    events: np.ndarray
    side: np.ndarray  # a whole number of vectors


@entry_point
def fill(
    batch: Batch,
    state: Anchored,
    starts: np.ndarray,
    sources: np.ndarray,
    gamma: np.ndarray,
    base_at: np.ndarray,
    base: np.ndarray,
    rows: Rows,
    cursor: np.ndarray,
) -> None:
    """`cursor` has where each target's next row goes, and `base_at` its basis functions' place.

    With no `sources`, every source has an edge.
    """
    kernels, time, node = len(gamma), batch.time, batch.node
    for sequence in range(len(batch.offsets) - 1):
        first, last = batch.offsets[sequence], batch.offsets[sequence + 1]
        open_sequence(state, time[first], sequence > 0)
        waiting = first
        while first < last:
            size = open_stretch(state, time[first:last], gamma)
            for i in range(size):
                if len(batch.added) and batch.added[first + i] == math.inf:  # it is not scored
                    waiting = count_events(state, batch, waiting, first + i, last, i)
                    continue
                target = node[np.uint64(first + i)]
                at = cursor[np.uint64(target)]
                cursor[np.uint64(target)] = at + rows.side[np.uint64(target)]
                shift = at - starts[np.uint64(target * kernels)]
                for k in range(kernels):
                    row, scale = (
                        np.uint64(target * kernels + k),
                        gamma[k] * state.decay_factor[k, i],
                    )
                    for j in range(starts[row], starts[row + np.uint64(1)], LANES):
                        if len(sources):
                            terms = gather(state.decayed[k], sources, j)
                        else:
                            terms = load(state.decayed[k], j - starts[row])
                        store(rows.values, shift + j, terms * scale)
                add_base_terms(batch, base, 0, first + i, 1.0)
                for function in range(base.shape[1]):
                    rows.values[np.uint64(at + base_at[np.uint64(target)] + function)] = base[
                        0, function
                    ]
                    base[0, function] = 0.0
                waiting = count_events(state, batch, waiting, first + i, last, i)
            first += size
