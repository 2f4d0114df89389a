"""A warm start from a subsample: the first events of a large fit.

The search for decays, and most steps toward the optimum, are as well done on a twentieth of the
events. Their Hessian serves for the first Newton step on the whole, with the decays fixed.

That holds only where the subsample is like the rest, which is checked three times: by its rate, by
its gaps, and by how much the whole can still gain. Otherwise the plan goes on to its next start.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from hawkes_dist.components.component import Point
from hawkes_dist.components.scales import Scales
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.spans import Spans
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.checkpoints import stored_names
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.passes import Passes
from hawkes_dist.fitting.results import Checkpoint, Optimum, Steps, Stop
from hawkes_dist.fitting.solvers import by_target
from hawkes_dist.fitting.stages.journal import Journal
from hawkes_dist.fitting.stages.search import Attempt, Start
from hawkes_dist.likelihood.communicator import Communicator
from hawkes_dist.likelihood.runner import PassRunner

_SHARE = 20  # so that its whole fit costs a few passes
_FEWEST, _MOST = 4_000, 2_000_000  # events in a subsample, which grows as √N between them
_EVENTS_A_PARAMETER = 30  # at least, or its optimum says little of the whole's
_ROUGH = 0.5  # in log L: what its fit may leave ungained, as chance does for one parameter
_BY_CHANCE = 3.0  # times what is expected


@dataclass(frozen=True)
class FromSubsample(Start):
    start: Start  # of the subsample's own fit

    def fit(self, attempt: Attempt) -> Steps[Optimum | None]:
        journal, objective, _, kernels, _ = attempt
        name = stored_names.SUBSAMPLE_STAGE.format(kernels=kernels)
        if journal.is_replaying:
            is_wanted = journal.resumes_with(name)
        else:  # with the decays fixed, solving each target on its own is quicker still
            is_wanted = objective.kernels.learned or not by_target.has_rows(objective, kernels)
        if objective.passes.are_used_up or not is_wanted:
            return None
        if (part := _subsample(objective, kernels)) is None:
            return None
        with closing(part.passes.runner.backend):
            first = yield from journal.follow(name, objective, "head", self._fitted(attempt, part))
            name = stored_names.AFTER_SUBSAMPLE_STAGE.format(kernels=kernels)
            best = yield from journal.minimise(name, replace(objective, subsample=part), first.x)
        is_trusted = objective.passes.are_used_up or _gained_by_chance(part, first, best)
        return best if is_trusted else None

    def _fitted(self, attempt: Attempt, part: Objective) -> Iterator[Point]:
        """One step: the subsample's whole fit, evaluated on all the events."""
        whole, journal = attempt.objective, Journal(part.passes, Checkpoint())
        steps = self.start.fit(attempt._replace(journal=journal, objective=part))
        try:
            while True:
                next(steps)
        except StopIteration as end:
            x = whole.warm_start(part.parameters(end.value.x))
        whole.passes.count += math.ceil(
            part.passes.count * part.scales.events / whole.scales.events
        )
        yield whole.evaluate_fully(x)


def _subsample(objective: Objective, kernels: int) -> Objective | None:
    """The leader's first events as an objective of their own, if they can stand for the whole."""
    passes, whole, basis = objective.passes, objective.scales.stats, objective.background.basis
    backend = passes.runner.backend
    size = min(whole.events // _SHARE, round(math.sqrt(whole.events * _FEWEST * 2)), _MOST)
    parameters = objective.allowed.count(kernels) + whole.nodes * objective.background.width
    if min(size, len(backend.shard) - 1) < max(_FEWEST, _EVENTS_A_PARAMETER * parameters):
        return None
    if backend.shard.observation is not None:  # its first windows need not be like the rest
        return None
    if backend.shard.starts is not None:  # history comes with the subsample, and does not count
        size = int(np.searchsorted(np.cumsum(backend.shard.scored()), size)) + 1
    shard = backend.shard.head(size)
    if shard.until is not None:
        shard = replace(shard, ends=np.r_[shard.ends[:-1], shard.until], until=None)
    if shard.sequences[-1] >= len(shard.sequences):  # it would miss the time of an empty sequence
        return None
    starts = whole.observation.windows.starts[shard.sequences]
    windows = Spans.one_each(starts, shard.ends)
    stats = EventStats.of(shard, Observation.of(windows, whole.nodes, len(starts)))
    if not (basis.observed(basis.integrals(starts, shard.ends)).all() and _is_alike(stats, whole)):
        return None
    tolerance = stats.events * max(objective.tolerance / whole.events, _ROUGH / len(shard))
    return replace(
        objective,
        passes=Passes(PassRunner(backend.on(shard), Communicator()), passes.device, passes.limit),
        scales=Scales(stats, passes.device, basis, None),
        tolerance=tolerance,
        negligible=tolerance,
    )


def _is_alike(part: EventStats, whole: EventStats) -> bool:
    """In its rate, in every node's, and in having its share of each length of gap.

    Excitation makes counts vary about three times as much as Poisson's. This allows five of those.
    """
    share = part.duration / whole.duration
    counts = np.r_[part.totals, part.events]
    expected = share * np.r_[whole.totals, whole.events]
    if (np.abs(counts - expected) > np.maximum(15 * np.sqrt(expected), 0.03 * expected)).any():
        return False
    lengths = whole.short_gap * 0.25 ** np.arange(30)
    seen, unseen = part.gaps_under(2 * lengths), share * whole.gaps_under(lengths / 2)
    return bool((unseen <= seen + 3 * np.sqrt(seen) + 3).all())


def _gained_by_chance(part: Objective, first: Optimum, end: Optimum) -> bool:
    """Each parameter that was fitted to n events is expected to lose N / 2n on all N."""
    parameters = int((end.x["weights"] != 0).sum()) + len(end.x["base"])
    expected = (parameters + 10) * end.x.scales.events / part.scales.events / 2
    return end.stop is Stop.CONVERGED and bool(first.loss - end.loss < _BY_CHANCE * expected)
