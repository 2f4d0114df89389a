"""The three steps of `chunks_torch`, each fused into one Triton kernel.

Every offset that involves the number of nodes is 64 bits wide. Times are differenced and sums are
kept in float64; the rest is in the precision of the arrays handed in.
"""

from __future__ import annotations

import torch
import triton
import triton.language as tl
from torch import Tensor

from hawkes_dist.scan.carry import State, Summary
from hawkes_dist.scan.gpu import launching
from hawkes_dist.scan.gpu.batches import Batch
from hawkes_dist.scan.gpu.dense.chunks_torch import Gradient
from hawkes_dist.scan.gpu.launching import advance

GROUP = 32  # places that one program scans in turn
QUERIES, SOURCES = 16, 32  # the tile of event pairs that a program holds at once


@triton.jit(do_not_specialize=["size", "places", "nodes"])
def summarise_kernel(
    time,
    node,
    sequence,
    gamma,
    decay_factor,
    span,
    decayed,
    ages,
    size,
    places,
    nodes,
    CHUNK: tl.constexpr,
):
    """One program for each chunk and kernel."""
    number, k = tl.program_id(0).to(tl.int64), tl.program_id(1).to(tl.int64)
    real = decayed.dtype.element_ty
    first, rate, place = number * CHUNK, tl.load(gamma + k), k * places + number + 1
    until, going_on = tl.load(time + first + CHUNK), tl.load(sequence + first + CHUNK)
    unbroken = tl.load(sequence + first) == going_on
    length = tl.where(unbroken, until - tl.load(time + first), 0.0)
    tl.store(span + place, length.to(real))
    tl.store(decay_factor + place, tl.where(unbroken, tl.exp((-rate * length).to(real)), 0.0))
    event = first + tl.arange(0, CHUNK)
    lasting = (event < size) & (tl.load(sequence + event) == going_on)
    age = tl.where(lasting, until - tl.load(time + event), 0.0)
    left = tl.exp((-rate * age).to(real))
    entry = place * nodes + tl.load(node + event)
    tl.atomic_add(decayed + entry, left, mask=lasting, sem="relaxed")
    tl.atomic_add(ages + entry, left * age.to(real), mask=lasting, sem="relaxed")


@triton.jit(do_not_specialize=["places", "groups", "nodes"])
def scan_kernel(
    decay_factor, span, decayed, ages, group_decay_factor, group_span, group_decayed, group_ages,
    places, groups, nodes,
    REDUCE: tl.constexpr, GROUP: tl.constexpr, WIDTH: tl.constexpr,
):  # fmt: skip
    """One program for each group of places, kernel and strip of nodes.

    With REDUCE it joins the group into one summary. Without, it scans the group in place, from
    the state that the groups before it leave.
    """
    group, k = tl.program_id(0).to(tl.int64), tl.program_id(1).to(tl.int64)
    column = tl.program_id(2).to(tl.int64) * WIDTH + tl.arange(0, WIDTH)
    inside, own = column < nodes, k * groups + group
    count, age = tl.zeros((WIDTH,), tl.float64), tl.zeros((WIDTH,), tl.float64)
    if not REDUCE:
        count += tl.load(
            group_decayed + (own - 1) * nodes + column, mask=inside & (group > 0), other=0.0
        )
        age += tl.load(
            group_ages + (own - 1) * nodes + column, mask=inside & (group > 0), other=0.0
        )
    whole_factor, length = tl.full((), 1.0, tl.float64), tl.full((), 0.0, tl.float64)
    place, last = k * places + group * GROUP, k * places + tl.minimum((group + 1) * GROUP, places)
    while place < last:
        entry = place * nodes + column
        step_decay_factor = tl.load(decay_factor + place)
        step_span = tl.load(span + place)
        new_count = tl.load(decayed + entry, mask=inside, other=0.0)
        new_age = tl.load(ages + entry, mask=inside, other=0.0)
        count, age = advance(count, age, step_decay_factor, step_span, new_count, new_age)
        whole_factor, length = whole_factor * step_decay_factor, length + step_span
        if not REDUCE:
            tl.store(decayed + entry, count, mask=inside)
            tl.store(ages + entry, age, mask=inside)
        place += 1
    if REDUCE:
        tl.store(group_decayed + own * nodes + column, count, mask=inside)
        tl.store(group_ages + own * nodes + column, age, mask=inside)
        tl.store(group_decay_factor + own, whole_factor, mask=tl.program_id(2) == 0)
        tl.store(group_span + own, length, mask=tl.program_id(2) == 0)


@triton.jit
def _pairs(
    time, node, sequence, now, own, first, stop, rate, real: tl.constexpr, SOURCES: tl.constexpr
):
    """For each event, SOURCES earlier ones from `first`: which count; nodes, ages and factors."""
    other = first[:, None] + tl.arange(0, SOURCES)[None, :]
    live = other < stop[:, None]
    live = live & (tl.load(sequence + other, mask=live, other=-2) == own[:, None])
    age = tl.where(live, now[:, None] - tl.load(time + other, mask=live, other=0.0), 0.0)
    return (
        live,
        tl.load(node + other, mask=live, other=0),
        age.to(real),
        tl.exp((-rate * age).to(real)),
    )


@triton.jit(do_not_specialize=["size", "chunks", "nodes", "kernels"])
def replay_kernel(
    time, node, sequence, tie_start, gamma, alpha, excitation, excitation_ages, base, intensity,
    by_alpha, by_carry, by_gamma, size, chunks, nodes, kernels,
    GRADIENT: tl.constexpr, CHUNK: tl.constexpr, QUERIES: tl.constexpr, SOURCES: tl.constexpr,
):  # fmt: skip
    """One program for QUERIES events: a round over the kernels for λ, then one for the gradient."""
    real = alpha.dtype.element_ty
    event = tl.program_id(0).to(tl.int64) * QUERIES + tl.arange(0, QUERIES)
    inside = event < size
    event = tl.minimum(event, size - 1)
    now, own, stop = tl.load(time + event), tl.load(sequence + event), tl.load(tie_start + event)
    target, number = tl.load(node + event).to(tl.int64), stop // CHUNK
    first = number * CHUNK
    carried = tl.load(sequence + first) == own
    span = tl.where(carried, now - tl.load(time + first), 0.0)
    longest, total = tl.max(stop - first), tl.load(base + event)
    for sweep in tl.static_range(1 + GRADIENT):
        k = tl.full((), 0, tl.int64)
        while k < kernels:
            rate, row = tl.load(gamma + k), (k * nodes + target) * nodes
            reading = (k * chunks + number) * nodes + target
            decay_factor = tl.where(carried, tl.exp((-rate * span).to(real)), 0.0).to(tl.float64)
            count = decay_factor * tl.load(excitation + reading)
            if sweep == 1:
                weight = rate / total
                age = decay_factor * tl.load(excitation_ages + reading) + span * count
                tl.atomic_add(by_carry + reading, weight * decay_factor, mask=inside, sem="relaxed")
            done = 0
            while done < longest:
                live, source, ages, left = _pairs(
                    time, node, sequence, now, own, first + done, stop, rate, real, SOURCES
                )
                entry = row[:, None] + source
                terms = tl.load(alpha + entry, mask=live, other=0.0) * left
                count += tl.sum(terms.to(tl.float64), 1)
                if sweep == 1:
                    age += tl.sum((terms * ages).to(tl.float64), 1)
                    tl.atomic_add(
                        by_alpha + entry,
                        weight[:, None] * left,
                        mask=live & inside[:, None],
                        sem="relaxed",
                    )
                done += SOURCES
            if sweep == 0:
                total += rate * count
            else:
                slope = tl.sum(tl.where(inside, (count - rate * age) / total, 0.0))
                tl.atomic_add(by_gamma + k, slope, sem="relaxed")
            k += 1
    tl.store(intensity + event, total, mask=inside)


def summarise_chunks(batch: Batch, chunk: int, gamma: Tensor, into: Summary) -> None:
    kernels, places, nodes = into.decayed.shape
    arguments = batch.time, batch.node, batch.sequence, gamma, *into, batch.size, places, nodes
    launching.launch(
        summarise_kernel,
        (places - 1, kernels),
        *arguments,
        CHUNK=chunk,
        num_warps=min(chunk // 32, 4),
    )


def scan(summaries: Summary) -> None:
    """Reduce each group, scan the groups, then scan within each: work-efficient, as Blelloch's."""
    kernels, places, nodes = summaries.decayed.shape
    groups, width = triton.cdiv(places, GROUP), 32 if nodes <= 64 else 128
    joined = Summary(*(part.new_empty(kernels, groups, part.shape[2]) for part in summaries))
    grid = groups, kernels, triton.cdiv(nodes, width)
    arguments = *summaries, *joined, places, groups, nodes
    settings = {"GROUP": GROUP, "WIDTH": width, "num_warps": width // 32}
    if groups > 1:
        launching.launch(scan_kernel, grid, *arguments, REDUCE=True, **settings)
        scan(joined)
    launching.launch(scan_kernel, grid, *arguments, REDUCE=False, **settings)


def replay_events(
    batch: Batch,
    chunk: int,
    gamma: Tensor,
    alpha: Tensor,
    excitation: State,
    base: Tensor,
    gradient: Gradient | None,
) -> Tensor:
    intensity, (kernels, chunks, nodes) = torch.empty_like(base), excitation.decayed.shape
    outputs = gradient or (intensity,) * 3  # never touched without a gradient
    launching.launch(
        replay_kernel,
        (triton.cdiv(batch.size, QUERIES),),
        *(
            batch.time,
            batch.node,
            batch.sequence,
            batch.tie_start,
            gamma,
            alpha,
            *excitation,
            base,
            intensity,
        ),
        *(*outputs, batch.size, chunks, nodes, kernels),
        GRADIENT=gradient is not None,
        CHUNK=chunk,
        QUERIES=QUERIES,
        SOURCES=SOURCES,
        num_warps=4,
        maxnreg=128,  # left to itself, ptxas spills a few registers on sm_90
    )
    return intensity


def bytes_an_event(kernels: int, chunk: int) -> int:
    """Pairs stay in registers, so `replay_events` has no temporaries."""
    return 0
