"""Simulating a model, from an empty past or from a history."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hawkes_dist import machine
from hawkes_dist.analysis import alignment
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.prediction.branching import Branching, Draws, TooManyEventsError
from hawkes_dist.analysis.prediction.future import Future
from hawkes_dist.errors import InputError, positive_number, whole_number
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.events.parsing.times import on_clock
from hawkes_dist.model.baselines.rates import basis_in
from hawkes_dist.model.model import Model, require_model
from hawkes_dist.options.analysis_options import AnalysisOptions
from hawkes_dist.options.declaration import describes_options
from hawkes_dist.options.read_options import ReadOptions

EXPLOSIVE_CAP = 10_000_000  # events, for a model whose spectral radius is 1 or over
_SLAB = 2**17  # events drawn and sorted at once, which stay in cache
_LARGEST_SLAB = 2**24
_CENTURY = 100 * 365.25 * 86400e9  # nanoseconds


@describes_options(AnalysisOptions)
def simulate(
    model: Model,
    end: Any = None,
    seed: int = AnalysisOptions.seed,
    *,
    events: int | None = None,
    max_events: int | None = None,
    history: Events | None = None,
) -> Events:
    """Simulate a model from an empty past, or continue some events.

    The same seed gives the same events. Any marks are drawn from the model's.

    Parameters
    ----------
    model : Model
        The process.
    history : Events, optional
        Events to go on from. `end` is then a time or a date on their clock.
    {options}

    Returns
    -------
    Events
        One sequence, from time 0; or each of the history's from its end, with the new events alone.

    Raises
    ------
    InputError
        Beyond `max_events`, or beyond what memory can hold.
    """
    room = machine.memory() // 40
    if history is not None:
        if end is None or events is not None:
            raise InputError("To continue a history, give end (a time), and not events.")
        return _continuation(model, history, end, seed, max_events, room)
    if events is not None and whole_number("events", events) > room:
        raise InputError(
            f"{events:,} events do not fit in memory. "
            "`hawkes-dist simulate` streams them to a file."
        )
    time, node, _, mark = Draws.joined(list(slabs(model, end, events, seed, max_events, room)))
    return Events(
        time=time,
        node=node,
        mark=mark if model._marks else None,
        _marked=model._marks is not None,
        nodes=list(model.nodes),
        sequences=None,
        starts=np.zeros(1),
        ends=np.array([time[-1] if end is None else end], float),
        _offsets=np.array([0, len(time)]),
        _clock=model._clock,
    )


def _continuation(
    model: Model, history: Events, end: Any, seed: int, cap: float | None, room: float
) -> Events:
    require_events(history, "history")
    (until,) = on_clock("end", [end], history._clock, ReadOptions())
    if until <= history.ends.max():
        raise InputError(
            f"end must be after the history's own end, {history._clock.show(history.ends.max())}. "
            "It is a time, and not a length of time."
        )
    future = Future(Analysis(model, history), until - history.ends.max(), None, seed)
    radius, parts, count = model.spectral_radius, [], 0
    cap = (
        positive_number("max_events", cap)
        if cap is not None
        else EXPLOSIVE_CAP
        if radius >= 1
        else room
    )
    for (number, left), start in zip(future.each_decayed(), history.ends, strict=True):
        try:
            draws = future.continued(number, left, until - start, 1, cap - count)
        except TooManyEventsError:
            raise too_many(cap, radius) from None
        parts.append(draws.take(np.argsort(draws.time)))
        count += len(draws.time)
    time, node, _, mark = Draws.joined(parts)
    return Events(
        time=np.minimum(time, until),
        node=node,
        mark=mark if model._marks else None,
        nodes=future.analysis.labels.to_pylist(),
        sequences=history.sequences,
        starts=history.ends,
        ends=np.full(len(parts), until),
        _offsets=np.r_[0, np.cumsum([len(part.time) for part in parts])],
        _clock=history._clock,
        _began=history._beginnings,
        _marked=model._marks is not None,
    )


def slabs(
    model: Model,
    end: float | None,
    events: int | None,
    seed: int,
    cap: float | None,
    room: float = math.inf,
) -> Iterator[Draws]:
    """Events in order, a stretch of time at once, so that memory stays bounded."""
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
    alignment.warn_of_unobserved(model, basis, basis.integrals(np.zeros(1), np.array(span[1:])))
    branching = Branching(at, random, model._marks and model._marks.table)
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
        yield inside.take(order)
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
