"""Observed counts, and those that a model expects given the events before each moment."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.cpu.compiled.elementary import UNDERFLOW


class Counts(NamedTuple):
    observed: np.ndarray  # in each bin of time
    expected: np.ndarray  # ∫λ over all nodes there
    expected_by_node: np.ndarray


def counts_between(analysis: Analysis, edges: np.ndarray) -> Counts:
    """In the bins between rising `edges` that cover the windows."""
    aligned = analysis.aligned
    task = _bin_by_bin if analysis.events._windows else _from_shard
    parts = analysis.on_shards(partial(task, aligned, edges))
    observed, births, exposure = (np.sum(each, 0) for each in zip(*parts, strict=True))
    background = (aligned.at.mu * aligned.base_exposure()).sum(axis=1)
    return Counts(
        observed,
        aligned.base.between(edges, aligned.observation) + births,
        background + aligned.groups.children(aligned.at, exposure).sum(axis=0),
    )


def _bin_by_bin(aligned: AlignedModel, edges: np.ndarray, shard: Shard) -> list[np.ndarray]:
    """As `_from_shard`, for windows with gaps. It takes the exposure of each bin in turn."""
    offspring, (observed, births) = (
        aligned.groups.offspring(aligned.at),
        np.zeros((2, len(edges) - 1)),
    )
    exposure = np.zeros(offspring.shape)
    for batch in aligned.batches(shard):
        born_in = np.searchsorted(edges[1:-1], batch.time, "right")
        observed += np.bincount(born_in[batch.scored()], minlength=len(observed))
        for number in range(born_in.min(), len(observed)):
            starts, ends = (np.full(len(batch.ends), edge) for edge in edges[number : number + 2])
            own = aligned.exposure(replace(batch, starts=starts, ends=ends))
            births[number] += np.sum(offspring * own)
            exposure += own
    return [observed, births, exposure]


def _from_shard(aligned: AlignedModel, edges: np.ndarray, shard: Shard) -> list[np.ndarray]:
    """By bin, the events and the children that are born; and the exposure.

    An event brings its children at once, and they are born later. So a bin's births are the
    children brought in it, plus those unborn as it begins, less those unborn as it ends. A window's
    end takes away the children that are not yet born.
    """
    gamma, bins, offspring = aligned.at.gamma, len(edges) - 1, aligned.offspring()
    observed, brought = np.zeros((2, bins))
    lasting, exposure = np.zeros((len(gamma), bins)), np.zeros(offspring.shape)

    def add(kernel: int, children: np.ndarray, time: np.ndarray, where: np.ndarray) -> None:
        brought[:] += np.bincount(where, children, bins)
        unborn = children * _decay_factors(gamma[kernel] * (edges[where + 1] - time))
        lasting[kernel] += np.bincount(where, unborn, bins)

    for batch in aligned.batches(shard):
        sequence, firsts = batch.sequence_of_each(), batch.offsets[:-1]
        opens, ends = np.maximum(aligned.starts[sequence], batch.time), aligned.ends[sequence]
        born_in, ended_in = (np.searchsorted(edges[1:-1], t, "right") for t in (opens, batch.ends))
        observed += np.bincount(born_in[batch.scored()], minlength=bins)
        exposure += aligned.exposure(batch)
        for k, rate in enumerate(gamma):
            children = aligned.weights(batch, k) * offspring[k, batch.node]
            if batch.starts is not None:
                children *= _decay_factors(rate * (opens - batch.time))
            add(k, children, opens, born_in)
            left = np.add.reduceat(children * _decay_factors(rate * (ends - opens)), firsts)
            add(k, -left, batch.ends, ended_in)
    unborn = np.zeros(len(gamma))
    for number, width in enumerate(np.diff(edges)):
        before, unborn = unborn, unborn * np.exp(-gamma * width) + lasting[:, number]
        brought[number] += np.sum(before - unborn)
    return [observed, brought, exposure]


def _decay_factors(exponent: np.ndarray) -> np.ndarray:
    """exp(-exponent). Most of these underflow, which is slow to find out."""
    return np.exp(-exponent, out=np.zeros(len(exponent)), where=exponent < UNDERFLOW)
