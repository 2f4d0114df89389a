"""Starting a large fit on its first events.

The search for decays, and most steps toward the optimum, are as well done on a twentieth of the
events. Their Hessian serves for the first Newton step on the whole, with the decays held.

That holds only where the head is like the rest, which is checked three times: by its rate, by its
gaps, and by how much the whole can still gain. Otherwise the fit goes on as if there were no head.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from hawkes_dist.components.iterate import Iterate
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.checkpoints.records import Record, iterate_from, record_of_iterate
from hawkes_dist.fitting.objective import Problem
from hawkes_dist.fitting.parameterization import Parameterization
from hawkes_dist.fitting.results import Optimum, Step, Stop
from hawkes_dist.fitting.stages import starts as start
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.runner import PassRunner

_SHARE = 20
_FEWEST, _MOST = 4_000, 2_000_000  # events in a head, which grows as √N between them
_EVENTS_A_PARAMETER = 30
_ROUGH = 0.5  # in log L: what a head's fit may leave ungained
_BY_CHANCE = 3.0  # times what is expected


def head_of(problem: Problem, kernels: int) -> Problem | None:
    """The leader's first events as a problem of their own, if they can stand for the whole."""
    backend, whole, settings = problem.runner.backend, problem.stats, problem.settings
    size = min(problem.events // _SHARE, round(math.sqrt(problem.events * _FEWEST * 2)), _MOST)
    parameters = settings.count_allowed(kernels, problem.nodes) + problem.base.size
    if min(size, len(backend.shard) - 1) < max(_FEWEST, _EVENTS_A_PARAMETER * parameters):
        return None
    if backend.shard.starts is not None:  # history comes with the head, and does not count
        size = int(np.searchsorted(np.cumsum(backend.shard.scored()), size)) + 1
    shard = backend.shard.head(size)
    if shard.until is not None:
        shard = replace(shard, ends=np.r_[shard.ends[:-1], shard.until], until=None)
    if shard.sequences[-1] >= len(shard.sequences):  # it would miss the time of an empty sequence
        return None
    starts = whole.starts[shard.sequences]
    stats = EventStats.of(shard, problem.nodes, starts, shard.ends)
    watched = settings.basis.watched(settings.basis.integrals(starts, shard.ends))
    if not (watched.all() and _is_alike(stats, whole)):
        return None
    return Problem(
        PassRunner(backend.on(shard), Communicator()),
        stats,
        replace(
            settings,
            tolerance=max(settings.tolerance, _ROUGH / len(shard)),
            decays=None if settings.learn_decays else settings.decays,
            warm_start=None,
        ),
    )


def _is_alike(head: EventStats, whole: EventStats) -> bool:
    """In its rate, in every node's, and in having its share of each length of gap.

    Excitation makes counts vary about three times as much as Poisson's. This allows five of those.
    """
    share = head.duration / whole.duration
    counts = np.r_[head.totals, head.events]
    expected = share * np.r_[whole.totals, whole.events]
    if (np.abs(counts - expected) > np.maximum(15 * np.sqrt(expected), 0.03 * expected)).any():
        return False
    lengths = whole.short_gap * 0.25 ** np.arange(30)
    seen, unseen = head.gaps_under(2 * lengths), share * whole.gaps_under(lengths / 2)
    return bool((unseen <= seen + 3 * np.sqrt(seen) + 3).all())


def gained_by_chance(problem: Problem, head: Problem, first: Optimum, end: Optimum) -> bool:
    """Each parameter that was fitted to the head is expected to lose N / 2n on the whole."""
    parameters = np.count_nonzero(problem.device.fetch(end.iterate.sqrt_counts)) + problem.base.size
    expected = (parameters + 10) * problem.events / head.events / 2
    return end.stop is Stop.CONVERGED and bool(first.loss - end.loss < _BY_CHANCE * expected)


class HeadStage:
    """A `Stage` of one step: a whole fit of the head, judged on all the events."""

    def __init__(
        self, whole: Parameterization, head: Parameterization, fit: Generator[Step, None, Optimum]
    ) -> None:
        self._whole, self._head, self._fit = whole, head, fit
        self._iterate: Iterate | None = None

    def run(self) -> Generator[Step, None, Optimum]:
        problem, head = self._whole.problem, self._head.problem
        if self._iterate is None:
            self._iterate = start.warm(problem, self._head.parameters(_finished(self._fit).iterate))
            problem.passes += math.ceil(head.passes * head.events / problem.events)
        point = self._whole.evaluate_fully(self._iterate, problem.allowed(self._iterate.kernels))
        yield Step.at(problem.passes, point, "head")
        return Optimum.at(point, Stop.CONVERGED if math.isfinite(point.loss) else Stop.NOT_FINITE)

    def record(self) -> Record:
        assert self._iterate is not None
        return record_of_iterate(self._iterate) | {"stage.restarts": True}

    def restore(self, record: Record) -> None:
        self._iterate = iterate_from(record, self._whole.problem)


def _finished(steps: Generator[Step, None, Optimum]) -> Optimum:
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value
