"""Simulating a model from an empty past."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hawkes_dist import machine
from hawkes_dist.analysis.branching import Branching, Draws, TooManyEventsError
from hawkes_dist.errors import InputError, positive_number, whole_number
from hawkes_dist.events.events import Events
from hawkes_dist.model import alignment
from hawkes_dist.model.baselines.rates import basis_in
from hawkes_dist.model.model import Model, require_model
from hawkes_dist.options.analysis_options import AnalysisOptions
from hawkes_dist.options.declaration import describes_options

EXPLOSIVE_CAP = 10_000_000  # events, for a model whose spectral radius is 1 or over
_SLAB = 2**17  # events drawn and sorted at once, which stay in cache
_LARGEST_SLAB = 2**24
_CENTURY = 100 * 365.25 * 86400e9  # nanoseconds


@describes_options(AnalysisOptions)
def simulate(
    model: Model,
    end: float | None = None,
    seed: int = AnalysisOptions.seed,
    *,
    events: int | None = None,
    max_events: int | None = None,
) -> Events:
    """Simulate a model from an empty past. The same seed gives the same events.

    Parameters
    ----------
    model : Model
        The process.
    {options}

    Returns
    -------
    Events
        One sequence, from time 0.

    Raises
    ------
    InputError
        Beyond `max_events`, or beyond what memory can hold.
    """
    room = machine.memory() // 40
    if events is not None and whole_number("events", events) > room:
        raise InputError(
            f"{events:,} events do not fit in memory. "
            "`hawkes-dist simulate` streams them to a file."
        )
    parts = list(slabs(model, end, events, seed, max_events, room))
    time = np.concatenate([np.zeros(0), *(time for time, _ in parts)])
    return Events(
        time=time,
        node=np.concatenate([np.zeros(0, np.int32), *(node for _, node in parts)]),
        nodes=list(model.nodes),
        sequences=None,
        starts=np.zeros(1),
        ends=np.array([time[-1] if end is None else end], float),
        _offsets=np.array([0, len(time)]),
        _clock=model._clock,
    )


def slabs(
    model: Model,
    end: float | None,
    events: int | None,
    seed: int,
    cap: float | None,
    room: float = math.inf,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Times and nodes in order, a stretch of time at once, so that memory stays bounded."""
    require_model(model)
    if (end is None) == (events is None):
        raise InputError("Give either end (a time) or events (a count), and not both.")
    horizon = math.inf if end is None else positive_number("end", end)
    wanted = math.inf if events is None else whole_number("events", events)
    radius, clock = model.spectral_radius, model._clock
    if cap is None:
        cap = math.inf if events else EXPLOSIVE_CAP if radius >= 1 else room
    else:
        cap = positive_number("max_events", cap)
    span = 0.0, min(horizon, _CENTURY / clock.tick)
    random = np.random.default_rng(whole_number("seed", seed, least=0))
    at = alignment.on_nonzero_edges(alignment.parameters_on(model, clock, span))
    basis = basis_in(at)
    alignment.warn_of_unwatched(model, basis, basis.integrals(np.zeros(1), np.array(span[1:])))
    branching = Branching(at, random)
    dry = branching.base.dies_out_at()
    if not (rate := branching.base.peak(*span, 0).sum()):
        if events:
            raise InputError("Every mu is 0, so no event ever happens. Raise one above 0.")
        return
    if end is not None and not branching.base.varies and rate * end > 1.1 * cap + 100:
        raise too_many(cap, radius)
    now, count, later = 0.0, 0, Draws.joined([])
    length = min(wanted + 10, _SLAB) / rate * max(1 - radius, 0.001)
    while now < horizon and count < wanted:
        until = min(now + length, horizon)
        try:
            founders = Draws.joined([later, branching.immigrants(now, until, 1, _LARGEST_SLAB)])
            inside, later = branching.descendants(
                founders, until, _LARGEST_SLAB if radius < 1 else 8 * _SLAB
            )
        except TooManyEventsError:
            if now + (length := length / 8) == now:
                raise too_many(cap, radius) from None
            continue
        order = np.argsort(inside.time)[: int(min(wanted - count, len(inside.time)))]
        if (count := count + len(order)) > cap:
            raise too_many(cap, radius)
        yield inside.time[order], inside.node[order]
        now = until
        length = length * min(2, max(min(wanted, _SLAB), len(later.time)) / (len(inside.time) + 1))
        if count < wanted < math.inf and not len(later.time) and now > dry:
            raise InputError(
                "The base rates die out before that many events happen. Give end= instead."
            )


def too_many(cap: float, radius: float) -> InputError:
    cause = (
        f"The model is explosive (spectral radius {radius:.3g}), and the" if radius >= 1 else "The"
    )
    return InputError(
        f"{cause} simulation passed the cap of {cap:,.0f} events. "
        "Simulate a shorter time, lower alpha, or raise max_events."
    )
