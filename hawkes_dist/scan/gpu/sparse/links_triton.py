"""The steps of `links_torch`, each fused into one Triton kernel.

No size is specialised on, so a few events launch the same binaries as a whole shard. Offsets that
are products are 64 bits wide. Times are differenced and sums are kept in float64.
"""

from __future__ import annotations

import torch
import triton
import triton.language as tl
from torch import Tensor

from hawkes_dist.scan.carry import State
from hawkes_dist.scan.gpu import launching
from hawkes_dist.scan.gpu.batches import Batch
from hawkes_dist.scan.gpu.launching import advance
from hawkes_dist.scan.gpu.sparse.links import Sources, Squares, Totals, Walks

RUN, RUNS = 16, 128  # places that a thread scans in turn, and threads in a program
LINKS = 4  # that a tile reads at once
BLOCK = 32  # events, and columns of the curvature, that a program holds at once
WALKS, STEPS = 16, 32


@triton.jit(do_not_specialize=["places", "runs"])
def scan_runs_kernel(
    time, segment, gamma, decayed, ages, run_decayed, run_ages, places, runs,
    REDUCE: tl.constexpr, RUN: tl.constexpr, RUNS: tl.constexpr,
):  # fmt: skip
    """One thread for each run of places and row.

    With REDUCE it gives what the run alone leaves at its last place. Without, it scans the run in
    place, from the state that the runs before it leave.
    """
    real = decayed.dtype.element_ty
    row = tl.program_id(1).to(tl.int64)
    run = tl.program_id(0) * RUNS + tl.arange(0, RUNS)
    rate, first, own = tl.load(gamma + row), run * RUN, row * runs + run
    follows = (run > 0) & (run < runs)
    then = tl.load(time + first - 1, mask=follows, other=0.0)
    was = tl.load(segment + first - 1, mask=follows, other=-2)
    count, age = tl.zeros((RUNS,), real), tl.zeros((RUNS,), real)
    if not REDUCE:
        count = tl.load(run_decayed + own - 1, mask=follows, other=0.0)
        age = tl.load(run_ages + own - 1, mask=follows, other=0.0)
    step, steps = 0, tl.minimum(places, RUN)
    while step < steps:
        place = first + step
        inside, entry = place < places, row * places + place
        now = tl.load(time + place, mask=inside, other=0.0)
        here = tl.load(segment + place, mask=inside, other=-3)
        span = tl.where(inside & (here == was), now - then, 0.0)
        decay_factor = tl.where(here == was, tl.exp((-rate * span).to(real)), 0.0)
        new_count = tl.load(decayed + entry, mask=inside, other=0.0)
        new_age = tl.load(ages + entry, mask=inside, other=0.0)
        count, age = advance(count, age, decay_factor, span.to(real), new_count, new_age)
        if not REDUCE:
            tl.store(decayed + entry, count, mask=inside)
            tl.store(ages + entry, age, mask=inside)
        then, was = now, here
        step += 1
    if REDUCE:
        tl.store(run_decayed + own, count, mask=run < runs)
        tl.store(run_ages + own, age, mask=run < runs)


@triton.jit
def _meet(slot_event, slot_time, slot_sequence, first_slot, source, stop, now, own):
    """For each event and source: its last slot before `stop`, whether that counts, and its age."""
    first, last = tl.load(first_slot + source), tl.load(first_slot + source + 1) - 1
    low, high = first[None, :] + 0 * stop[:, None], last[None, :] + 0 * stop[:, None]
    width = tl.max(last - first)
    while width > 0:
        middle = (low + high + 1) >> 1
        before = tl.load(slot_event + middle) < stop[:, None]
        low, high = tl.where(before, middle, low), tl.where(before, high, middle - 1)
        width = width >> 1
    live = tl.load(slot_sequence + low) == own[:, None]
    return low, live, tl.where(live, now[:, None] - tl.load(slot_time + low), 0.0)


@triton.jit
def _decay_factor(gamma, row, age, live, real: tl.constexpr):
    return tl.where(live, tl.exp((-tl.load(gamma + row)[None, :] * age).to(real)), 0.0)


@triton.jit
def _events(slot_event, time, sequence, tie_start, slot, size):
    """A slot that is no event stands in for a near one, and is not `present`."""
    event = tl.load(slot_event + slot)
    present = (event >= 0) & (event < size)
    event = tl.minimum(tl.maximum(event, 0), size - 1)
    return (
        event,
        present,
        tl.load(time + event),
        tl.load(sequence + event),
        tl.load(tie_start + event),
    )


@triton.jit(do_not_specialize=["size", "slots", "links", "parts", "marked_rows"])
def sweep_kernel(
    time, sequence, tie_start, slot_event, slot_time, slot_sequence, first_slot, tile_node,
    first_link, link_source, link_kernel, heights, gamma, decayed, ages,
    busy, other, intensity, totals, floor, size, slots, links, parts, marked_rows,
    SLOPES: tl.constexpr, EVIDENCE: tl.constexpr, TILE: tl.constexpr, LINKS: tl.constexpr,
):  # fmt: skip
    """One program for each tile: a round over its target's links for λ, then one for the totals."""
    real = decayed.dtype.element_ty
    tile = tl.load(busy + tl.program_id(0))
    target, slot = tl.load(tile_node + tile), tile * TILE + tl.arange(0, TILE)
    event, present, now, own, stop = _events(slot_event, time, sequence, tie_start, slot, size)
    total = tl.where(present, tl.load(other + event), float("inf"))
    last, entries = tl.load(first_link + target + 1), links.to(tl.int64) * parts
    for sweep in tl.static_range(1 + SLOPES + EVIDENCE):
        done, weight = tl.load(first_link + target), 1.0 / total[:, None]
        while done < last:
            listed = done + tl.arange(0, LINKS) < last
            link = tl.minimum(done + tl.arange(0, LINKS), last - 1)
            source, kernel = tl.load(link_source + link), tl.load(link_kernel + link).to(tl.int64)
            met, live, age = _meet(
                slot_event, slot_time, slot_sequence, first_slot, source, stop, now, own
            )
            live, rates, part = live & listed[None, :], tl.zeros((TILE, LINKS), tl.float64), 0
            while part < parts:
                decay_factor = _decay_factor(gamma, kernel + part, age, live, real)
                entry, place = ((kernel + part) * slots)[None, :] + met, link * parts + part
                count = decay_factor * tl.load(decayed + entry)
                if sweep == 1 and SLOPES:
                    aged = decay_factor * tl.load(ages + entry) + age * count
                    _add_down(totals + place, count * weight, listed)
                    _add_down(totals + entries + place, aged * weight, listed)
                    if marked_rows > 0:
                        marked = decay_factor * tl.load(
                            decayed + marked_rows.to(tl.int64) * slots + entry
                        )
                        _add_down(totals + 2 * entries + place, marked * weight, listed)
                else:
                    rates += tl.load(heights + place)[None, :] * count
                part += 1
            if sweep == 0:
                total += tl.sum(rates, 1)
            elif EVIDENCE:
                rest = tl.maximum(total[:, None] - rates, 1e-16 * total[:, None]) + tl.load(floor)
                _add_down(totals + link, rates * weight, listed)
                _add_down(totals + links + link, tl.log(1.0 + rates / rest), listed)
            done += LINKS
    tl.store(intensity + event, total, mask=present)


@triton.jit
def _add_down(into, terms, mask):
    """One atomic add for each column of a tile."""
    tl.atomic_add(into, tl.sum(terms, 0), mask=mask, sem="relaxed")


@triton.jit
def _gradients(
    slot_event, slot_time, slot_sequence, first_slot, link_source, link_kernel, heights, gamma,
    decayed, columns, values, member, side, first, functions, terms, slots, parts,
    event, stop, now, own, BLOCK: tl.constexpr,
):  # fmt: skip
    """The gradient of each event's λ in some `member`s of its target's block."""
    u, term = tl.zeros((BLOCK, BLOCK), tl.float64), 0
    while term < terms:
        at = event.to(tl.int64) * terms + term
        u += tl.where(
            tl.load(columns + at)[:, None] == member[None, :], tl.load(values + at)[:, None], 0.0
        )
        term += 1
    listed, link = (member >= functions) & (member < side), first + member - functions
    source = tl.load(link_source + link, mask=listed, other=0)
    kernel = tl.load(link_kernel + link, mask=listed, other=0).to(tl.int64)
    met, live, age = _meet(slot_event, slot_time, slot_sequence, first_slot, source, stop, now, own)
    part = 0
    while part < parts:
        decay_factor = _decay_factor(gamma, kernel + part, age, live, decayed.dtype.element_ty)
        height = tl.load(heights + link * parts + part, mask=listed, other=0.0)
        u += (
            height[None, :]
            * decay_factor
            * tl.load(decayed + ((kernel + part) * slots)[None, :] + met)
        )
        part += 1
    return u


@triton.jit(do_not_specialize=["size", "slots", "parts", "functions", "terms"])
def squares_kernel(
    time, sequence, tie_start, slot_event, slot_time, slot_sequence, first_slot, tile_node,
    first_link, link_source, link_kernel, heights, gamma, decayed,
    runs, columns, values, inverse, squares, first_square, size, slots, parts, functions, terms,
    TILE: tl.constexpr, BLOCK: tl.constexpr,
):  # fmt: skip
    """One program for each run of a target's tiles, and each square on or above the diagonal."""
    done, last = tl.load(runs + tl.program_id(0)), tl.load(runs + tl.program_id(0) + 1)
    target, down, across = tl.load(tile_node + done // TILE), tl.program_id(1), tl.program_id(2)
    first = tl.load(first_link + target)
    side = functions + tl.load(first_link + target + 1) - first
    if (down <= across) & (across * BLOCK < side):
        row, column = down * BLOCK + tl.arange(0, BLOCK), across * BLOCK + tl.arange(0, BLOCK)
        sums = tl.zeros((BLOCK, BLOCK), tl.float64)
        while done < last:
            slot = done + tl.arange(0, BLOCK)
            event, present, now, own, stop = _events(
                slot_event, time, sequence, tie_start, slot, size
            )
            weight = tl.where(present, tl.load(inverse + event), 0.0)[:, None]
            left = weight * _gradients(
                slot_event, slot_time, slot_sequence, first_slot, link_source, link_kernel, heights,
                gamma, decayed, columns, values, row, side, first, functions, terms, slots, parts,
                event, stop, now, own, BLOCK,
            )  # fmt: skip
            right = left
            if down < across:
                right = weight * _gradients(
                    slot_event, slot_time, slot_sequence, first_slot, link_source, link_kernel,
                    heights, gamma, decayed, columns, values, column, side, first, functions, terms,
                    slots, parts, event, stop, now, own, BLOCK,
                )  # fmt: skip
            sums = tl.dot(tl.trans(left), right, sums, out_dtype=tl.float64)
            done += BLOCK
        block = squares + tl.load(first_square + target)
        inside = (row < side)[:, None] & (column < side)[None, :]
        tl.atomic_add(
            block + row[:, None] * side + column[None, :], sums, mask=inside, sem="relaxed"
        )
        if down < across:
            tl.atomic_add(
                block + column[None, :] * side + row[:, None], sums, mask=inside, sem="relaxed"
            )


@triton.jit(
    do_not_specialize=["walks", "nodes"],
    do_not_specialize_on_alignment=["gamma", "parent", "low", "high", "now", "weight", "row"],
)
def walk_kernel(
    time, node, gamma, parent, low, high, now, weight, row, gradient, terms, walks, nodes,
    WALKS: tl.constexpr, STEPS: tl.constexpr,
):  # fmt: skip
    """One program for WALKS walks, which take STEPS steps at once."""
    walk = tl.program_id(0) * WALKS + tl.arange(0, WALKS)
    first = tl.load(low + walk, mask=walk < walks, other=0)
    last = tl.load(high + walk, mask=walk < walks, other=0)
    walk = tl.minimum(walk, walks - 1)
    rate, own = tl.load(gamma), tl.load(row + walk).to(tl.int64) * nodes
    start, height = tl.load(now + walk), tl.load(weight + walk)
    done, longest = 0, tl.max(last - first)
    while done < longest:
        earlier = first[:, None] + done + tl.arange(0, STEPS)[None, :]
        live = earlier < last[:, None]
        age = tl.where(live, start[:, None] - tl.load(time + earlier, mask=live, other=0.0), 0.0)
        term = (
            height[:, None] * tl.load(parent + earlier, mask=live, other=0.0) * tl.exp(-rate * age)
        )
        entry = own[:, None] + tl.load(node + earlier, mask=live, other=0)
        tl.atomic_add(gradient + entry, term, mask=live, sem="relaxed")
        tl.atomic_add(terms + entry, live.to(tl.int32), mask=live, sem="relaxed")
        done += STEPS


def scan_events(time: Tensor, segment: Tensor, gamma: Tensor, state: State) -> None:
    """The runs' last places are a shorter list of the same kind, which is scanned in between."""
    rows, places = state.decayed.shape
    runs = triton.cdiv(places, RUN)
    joined = State(*(part.new_empty(rows, runs) for part in state))
    grid = triton.cdiv(runs, RUNS), rows
    arguments = time, segment, gamma, *state, *joined, places, runs
    settings = {"RUN": RUN, "RUNS": RUNS, "num_warps": RUNS // 32}
    if runs > 1:
        launching.launch(scan_runs_kernel, grid, *arguments, REDUCE=True, **settings)
        # Nothing reads the last run's state, so any place may stand for its last.
        lasts = torch.arange(RUN - 1, runs * RUN, RUN, device=time.device).clamp_(max=places - 1)
        scan_events(time[lasts], segment[lasts], gamma, joined)
    launching.launch(scan_runs_kernel, grid, *arguments, REDUCE=False, **settings)


def _arrays(sources: Sources) -> tuple[Tensor, ...]:
    batch, tiles, links = sources.batch, sources.batch.tiles, sources.links
    return (
        *(batch.time, batch.sequence, batch.tie_start),
        *(tiles.event, tiles.time, tiles.sequence, tiles.first_slot, tiles.node),
        *(links.first, links.source, links.kernel, sources.heights, sources.gamma),
        sources.state.decayed,
    )


def sweep(sources: Sources, other: Tensor, totals: Totals, entries: int) -> Tensor:
    tiles, links, intensity = sources.batch.tiles, sources.links, torch.empty_like(other)
    wanted = totals.evidence if totals.slopes is None else totals.slopes
    marked_rows = len(sources.state.decayed) - len(sources.gamma)
    launching.launch(
        sweep_kernel,
        (len(tiles.busy),),
        *_arrays(sources),
        *(
            sources.state.ages,
            tiles.busy,
            other,
            intensity,
            intensity if wanted is None else wanted,
        ),
        other.new_full((1,), totals.floor),  # Triton would pass a number as float32
        *(sources.batch.size, len(tiles.event), len(links), links.parts, marked_rows),
        SLOPES=totals.slopes is not None,
        EVIDENCE=totals.evidence is not None,
        TILE=tiles.size,
        LINKS=LINKS,
        num_warps=tiles.size // 32,
        maxnreg=168,
    )
    return intensity


def add_squares(
    sources: Sources, columns: Tensor, values: Tensor, inverse: Tensor, into: Squares, entries: int
) -> None:
    tiles, blocks = sources.batch.tiles, triton.cdiv(into.longest_side, BLOCK)
    launching.launch(
        squares_kernel,
        (len(tiles.runs) - 1, blocks, blocks),
        *_arrays(sources),
        *(
            tiles.runs,
            columns.int().contiguous(),
            values.contiguous(),
            inverse,
            into.sums,
            into.first,
        ),
        *(
            sources.batch.size,
            len(tiles.event),
            sources.links.parts,
            into.functions,
            values.shape[1],
        ),
        TILE=tiles.size,
        BLOCK=BLOCK,
        num_warps=8,
        maxnreg=255,
    )


def walk(
    batch: Batch,
    walks: Walks,
    gamma: Tensor,
    parent: Tensor,
    gradient: Tensor,
    terms: Tensor,
    entries: int,
) -> None:
    launching.launch(
        walk_kernel,
        (triton.cdiv(len(walks.low), WALKS),),
        *(batch.time, batch.node, gamma, parent, *walks, gradient, terms),
        *(len(walks.low), gradient.shape[1]),
        WALKS=WALKS,
        STEPS=STEPS,
        num_warps=4,
    )
