"""How well a model predicts events."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hawkes_dist.analysis import alignment
from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.replay import Batch, replayed
from hawkes_dist.cluster.session import Session
from hawkes_dist.errors import InputError
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.events.labels import positions
from hawkes_dist.events.metadata import with_nodes
from hawkes_dist.likelihood.log_likelihood import compensator
from hawkes_dist.model.model import Model

_UNSEEN = 0.5  # the events that the constant-rate model credits a node with, at least


@dataclass(frozen=True, kw_only=True)
class Score:
    """What `score` returns.

    Attributes
    ----------
    events : int
        The number of events that were scored.
    log_likelihood : float
        It is -inf if the model holds some event to be impossible.
    per_event : float
        That, divided by `events`.
    constant_per_event : float
        The same for constant rates: those of the model's training data, or else the best ones.
    impossible_events : int
        The events to which the model gives no intensity.
    parameters : int
        The model's free parameters that are not zero.
    aic, bic : float
        The information criteria. Lower is better.
    """

    events: int
    log_likelihood: float
    per_event: float
    constant_per_event: float
    impossible_events: int
    parameters: int
    aic: float
    bic: float


def score(model: Model, events: Events, *, history: Events | None = None) -> Score:
    """The log-likelihood of events over their window.

    Parameters
    ----------
    model : Model
        Its nodes are matched to the events' by label.
    events : Events
        The events to score.
    history : Events, optional
        Events before the window, which excite what follows but are not scored. Sequences are
        matched by label.

    Returns
    -------
    Score
    """
    require_events(events)
    return score_after(model, events, history, None)


def score_after(
    model: Model, events: Events, history: Events | None, session: Session | None
) -> Score:
    joined, scored = (events, None) if history is None else _after(model, history, events)
    return score_of(Analysis(model, joined, session), scored)


def score_of(analysis: Analysis, scored: np.ndarray | None = None) -> Score:
    """`scored` says which events are, where their windows cannot."""
    model, events, aligned = analysis.model, analysis.events, analysis.aligned
    at, parts = aligned.at, replayed(analysis, partial(_sums, aligned, scored))
    log_sum, impossible, totals, exposure = (np.sum(each, 0) for each in zip(*parts, strict=True))
    value = float(
        log_sum
        - compensator(at.mu, aligned.base_exposure(), aligned.groups.offspring(at), exposure)
    )
    durations = aligned.observation.durations
    parameters = int(np.count_nonzero(at.mu)) + len(at.alpha) + len(at.gamma)
    parameters += int(np.count_nonzero(at.factors or []))
    constant = np.maximum(totals, 1e-300) / np.where(durations > 0, durations, np.inf)
    if (training := model._training) is not None:
        parameters = training.parameters
        constant = (
            np.maximum(training.totals, _UNSEEN)
            / training.duration
            * alignment.rate_scale(model, events._clock)
        )
    size = max(int(totals.sum()), 1)
    return Score(
        events=int(totals.sum()),
        log_likelihood=value,
        per_event=value / size,
        constant_per_event=float(totals @ np.log(constant + 1e-300) - constant @ durations) / size,
        impossible_events=int(impossible),
        parameters=parameters,
        aic=2 * parameters - 2 * value,
        bic=parameters * math.log(size) - 2 * value,
    )


def _sums(
    aligned: AlignedModel, scored: np.ndarray | None, batches: Iterator[Batch]
) -> tuple[float, int, np.ndarray, np.ndarray]:
    """A shard's Σ log λ, impossible events, events on each node, and exposure."""
    log_sum, impossible, totals = 0.0, 0, np.zeros(aligned.nodes, np.int64)
    exposure = np.zeros((len(aligned.at.gamma), aligned.groups.count * aligned.nodes))
    for batch in batches:
        shard = batch.shard
        own = shard.scored() if scored is None else scored[batch.past.events :][: len(shard)]
        rates = (batch.base_rates() + batch.excitation())[own]
        with np.errstate(divide="ignore"):
            log_sum += np.log(rates).sum()
        impossible += int(np.count_nonzero(rates == 0))
        totals += np.bincount(shard.node[own], minlength=aligned.nodes)
        exposure += aligned.exposure(shard)
    return log_sum, impossible, totals, exposure


def _after(model: Model, history: Events, events: Events) -> tuple[Events, np.ndarray]:
    """The events with their history in front, on the model's nodes, and which are to be scored."""
    require_events(history, "history")
    if (events.time < events.starts[events.sequence]).any():
        raise InputError(
            "These events have their own history, by condition_on. Leave out history=."
        )
    if history._clock.dated != events._clock.dated or (history.sequences is None) != (
        events.sequences is None
    ):
        raise InputError(
            "The history and the events must both have dates or both numbers, and both "
            "sequences or neither."
        )
    scale, shift = history._clock.conversion_to(events._clock)
    places = positions(
        history.sequences or [0], events.sequences or [0], history._sequence_spellings
    )
    if events._sequence_spellings:  # then it is the events that know how labels were written
        back = positions(
            events.sequences or [], history.sequences or [], events._sequence_spellings
        )
        places = np.full(len(places), -1)
        places[back[back >= 0]] = np.flatnonzero(back >= 0)
    sequence = places[history.sequence]
    kept = sequence >= 0
    time, sequence = scale * history.time[kept] + shift, sequence[kept]
    # Two clocks round differently.
    rounding = 4 * np.spacing(max(abs(shift), np.abs(time).max(initial=0)))
    if (time > events.starts[sequence] + rounding).any():
        raise InputError(
            "The history has events after the start of the window to be scored. "
            "Cut it there with end=."
        )
    time = np.where(time > events.starts[sequence] - rounding, events.starts[sequence], time)
    nodes = [alignment.node_places(model, part)[part.node] for part in (history, events)]
    sequence = np.r_[sequence, events.sequence]
    order = np.argsort(sequence, kind="stable")
    alignment.require_marks(model, history)
    mark = None
    if history.mark is not None and events.mark is not None:
        mark = np.r_[history.mark[kept], events.mark][order]
    began, matched = events._beginnings.copy(), places >= 0
    earlier = scale * history._beginnings[matched] + shift
    began[places[matched]] = np.minimum(began[places[matched]], earlier)
    joined = replace(
        events,
        time=np.r_[time, events.time][order],
        node=np.r_[nodes[0][kept], nodes[1]][order],
        mark=mark,
        condition_on="earlier",
        **with_nodes(events, alignment.node_places(model, events), model.nodes),
        _node_spellings={},
        _began=began,
        _offsets=np.r_[0, np.cumsum(np.bincount(sequence, minlength=len(events.starts)))],
    )
    return joined, np.r_[np.zeros(len(time), bool), events.scored][order]
