"""The CPU's search for edges: a walk back from each of a target's events, into one M-vector."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu.compiled import elementary
from hawkes_dist.scan.cpu.compiled.jit import entry_point, helper, read_only
from hawkes_dist.scan.cpu.compiled.simd import LANES, load, prefetch, store
from hawkes_dist.scan.cpu.edge_order.by_node import ByNode, EdgeRows
from hawkes_dist.scan.cpu.edge_order.runner import EdgeRunner
from hawkes_dist.scan.cpu.inputs import weight_of, weights_of
from hawkes_dist.scan.search import CandidateSet, Query, best_of_each_target
from hawkes_dist.scan.shared_delays import effective_decays

_NEGLIGIBLE = 1e-18  # a term of G, which is compared with a number of events
_FOUND_AT_ONCE = 2**18


class _Kernel(NamedTuple):
    """What a search of one slice of α reads. It has one exponential, or a mixture of them."""

    number: int
    peaks: np.ndarray  # each exponential's share times its decay
    node: np.ndarray
    offsets: np.ndarray
    decay_factor: np.ndarray  # [exponential, event]: from each event to the next
    marks: np.ndarray | None  # [exponential, event]: the weights that they give
    weight: np.ndarray  # by slot: 1/λ
    carry: np.ndarray  # [exponential, source]
    exposure: np.ndarray
    least_exposure: float
    jump: float  # h·n = jump / exposure + filling, for a target with n events
    filling: float
    l1: float
    least_gain: float
    last_share: float  # a walk ends where the weight has decayed to this share of itself
    most_steps: int
    stride: int


class _Scratch(NamedTuple):
    gradient: np.ndarray  # by source; all zero between targets
    touched: np.ndarray
    terms: np.ndarray  # by source, where `touched` has them all; else zero
    found: np.ndarray  # target·M + source
    gain: np.ndarray

    @classmethod
    def allocate(cls, nodes: int) -> _Scratch:
        room = nodes + _FOUND_AT_ONCE
        touched = np.empty(nodes // 8 + 1, np.uint32)  # with more, it is quicker to read them all
        return cls(
            np.zeros(nodes),
            touched,
            np.zeros(nodes, np.int32),
            np.empty(room, np.int64),
            np.empty(room),
        )


def search(
    runner: EdgeRunner,
    at: Parameters,
    carry: State,
    weight: np.ndarray,
    exposure: np.ndarray,
    query: Query,
) -> CandidateSet:
    """`weight` has each event's 1/λ, by its slot among the runner's events."""
    shard, nodes = runner.shard, len(at.mu)
    shares = np.ones(1) if at.shares is None else at.shares
    decay_factor, sharpness = (
        np.zeros((len(shares), len(shard) + LANES)),
        effective_decays(at.gamma, at.shares),
    )
    parts, marks = [], weights_of(shard, at)
    for k in range(int(query.first_kernel), at.slices):
        own = slice(k, k + len(shares))
        for decay, row in zip(at.gamma[own], decay_factor, strict=True):
            _fill_decay_factors(read_only(shard.time), decay, row)
        exposed = np.maximum(shares @ exposure[own], 1e-9)
        kernel = _Kernel(
            number=k,
            peaks=shares * at.gamma[own],
            node=read_only(shard.node),
            offsets=read_only(shard.offsets),
            decay_factor=decay_factor,
            marks=None if marks is None else marks[own],
            weight=weight,
            carry=read_only(carry.decayed[own]),
            exposure=exposed,
            least_exposure=exposed.min(),
            jump=sharpness[k] * query.time_an_event * len(shard) / 2,
            filling=1 / (3 + 2 * sharpness[k] * query.window),
            l1=float(query.l1 * len(shard)),
            least_gain=float(query.least_gain * len(shard)),
            last_share=math.exp(-query.max_lag),
            most_steps=int(min(query.most_steps, len(shard))),
            stride=int(query.stride),
        )
        lists = _search_kernel(runner, runner.rows(at), kernel, query)
        parts += [CandidateSet(each.edges + k * nodes**2, each.cut_off) for each in lists]
    edges = np.sort(np.concatenate([np.zeros(0, np.int64), *(part.edges for part in parts)]))
    return CandidateSet(edges, any(part.cut_off for part in parts))


def _search_kernel(
    runner: EdgeRunner, rows: EdgeRows, kernel: _Kernel, query: Query
) -> list[CandidateSet]:
    events, nodes, lists = runner.events, len(kernel.exposure), []
    most = query.most_edges + query.more_an_event * (np.diff(events.starts) - 1)

    def task_for_thread() -> Callable[[int, int], None]:
        scratch = _Scratch.allocate(nodes)

        def task(first: int, last: int) -> None:
            while first < last:
                first, count = _search_targets(events, rows, kernel, scratch, first, last)
                lists.append(best_of_each_target(scratch.found[:count], scratch.gain[:count], most))

        return task

    runner.share_out(task_for_thread)
    return lists


@entry_point
def _fill_decay_factors(time: np.ndarray, decay: float, decay_factor: np.ndarray) -> None:
    """Where a sequence ends, the value means nothing and is never read."""
    for event in range(len(time) - 1):
        decay_factor[event] = time[event + 1] - time[event]
    for event in range(0, len(time), LANES):
        store(decay_factor, event, elementary.decay(load(decay_factor, event) * decay))


@helper
def _add(scratch: _Scratch, count: int, source: int, term: float) -> int:
    """Returns the new count of terms. Their sources are noted for as long as there is room."""
    scratch.touched[np.uint64(min(count, len(scratch.touched) - 1))] = source
    scratch.gradient[np.uint32(source)] += term
    return count + 1


@helper
def _walk(
    kernel: _Kernel, part: int, scratch: _Scratch, count: int, event: int, end: int, weight: float
) -> Any:
    """Back over the events end:event. Returns the count, and the weight that is left at `end`."""
    least = max(kernel.last_share * weight, _NEGLIGIBLE)
    for earlier in range(event - 1, max(end, event - kernel.most_steps) - 1, -1):
        weight *= kernel.decay_factor[np.uint64(part), np.uint64(earlier)]
        if not weight > least:
            return count, 0.0
        term = weight * weight_of(kernel.marks, part, earlier)
        count = _add(scratch, count, kernel.node[np.uint64(earlier)], term)
    return count, weight if event - end <= kernel.most_steps else 0.0


@helper
def _add_carry(carry: np.ndarray, scratch: _Scratch, count: int, weight: float) -> int:
    for source in range(len(carry)):
        if weight * carry[source] > _NEGLIGIBLE:
            count = _add(scratch, count, source, weight * carry[source])
    return count


@helper
def _fetch_early(kernel: _Kernel, part: int, event: int) -> None:
    """Where a later walk begins, which is far from any cache."""
    for line in range(4):
        prefetch(kernel.decay_factor, part * kernel.decay_factor.shape[1] + event - 8 * line)
        prefetch(kernel.node, event - 16 * line)


@helper
def _add_gradient(
    events: ByNode, kernel: _Kernel, part: int, scratch: _Scratch, count: int, target: int
) -> int:
    """Add one exponential's terms to `scratch.gradient`, and return the new count of terms.

    A walk that reaches the target's previous event hands its weight on to that event's walk, so no
    event is passed twice.
    """
    handed_on = 0.0
    for slot in range(events.starts[target + 1] - 1, events.starts[target], -1):
        sequence = events.sequence[slot]
        follows = slot - 1 > events.starts[target] and events.sequence[slot - 1] == sequence
        end = events.tie_start[slot - 1] if follows else kernel.offsets[sequence]
        _fetch_early(kernel, part, events.tie_start[max(slot - 2, 0)])
        weight = handed_on + kernel.peaks[part] * kernel.weight[slot]
        count, left = _walk(kernel, part, scratch, count, events.tie_start[slot], end, weight)
        handed_on = left if follows else 0.0
        if left and sequence == 0 and not follows:
            count = _add_carry(kernel.carry[part], scratch, count, left)
    return count


@helper
def _judge(
    kernel: _Kernel, scratch: _Scratch, found: int, target: int, size: int, source: int
) -> int:
    """Returns the new count of edges found."""
    exposure = kernel.exposure[source]
    descent = max(scratch.gradient[source] - exposure - kernel.l1, 0.0)
    spread = kernel.jump + kernel.filling * exposure  # h·n·exposure
    # The gain is at most (r - 1)² / 2h, which rules out nearly all without a logarithm.
    if descent * descent * size <= 2 * kernel.least_gain * spread * exposure:
        return found
    excess = descent / exposure
    scratch.found[found] = target * len(scratch.gradient) + source
    scratch.gain[found] = ((1 + excess) * math.log1p(excess) - excess) * size * exposure / spread
    if scratch.terms[source]:
        # The estimate can see several children in one near pair. c pairs gain no more than this.
        most = scratch.terms[source] * (math.log1p(excess) - excess / (1 + excess))
        scratch.gain[found] = min(scratch.gain[found], most)
    return found + (scratch.gain[found] >= kernel.least_gain)


@entry_point
def _search_targets(
    events: ByNode, rows: EdgeRows, kernel: _Kernel, scratch: _Scratch, first: int, last: int
) -> tuple[int, int]:
    """Returns the first target that there was no room for, and how many edges were found."""
    gradient, nodes, found = scratch.gradient, len(scratch.gradient), 0
    for target in range(first, last):
        if found + nodes >= len(scratch.found):
            return target, found
        size = events.starts[target + 1] - events.starts[target] - 1
        if target % kernel.stride or not size:
            continue
        count, row = 0, kernel.number * nodes + target
        for part in range(len(kernel.peaks)):
            count = _add_gradient(events, kernel, part, scratch, count, target)
        for edge in range(rows.starts[row], rows.starts[row + 1]):
            gradient[rows.source[edge]] = 0.0
        least = kernel.least_exposure  # and then the least gradient that `_judge` can pass
        least += math.sqrt(2 * kernel.least_gain * kernel.jump * least / size)
        listed = count < len(scratch.touched)
        for place in range(count if listed else 0):
            scratch.terms[scratch.touched[place]] += 1
        for place in range(count if listed else nodes):
            source = np.uint64(scratch.touched[place] if listed else place)
            if gradient[source] > least:
                found = _judge(kernel, scratch, found, target, size, np.int64(source))
            gradient[source] = 0.0
            if listed:
                scratch.terms[source] = 0
    return last, found
