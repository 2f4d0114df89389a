"""Choosing the graph of a wide network, where edges are searched for.

An edge there rests on a few events, so its log-likelihood ratio can be measured with all else
fixed, and no path of thresholds is needed: it stays if that is more than it adds to the criterion.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hawkes_dist.components.component import Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Optimum, Steps
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.active_set import Candidates
from hawkes_dist.fitting.solvers.em import em_step
from hawkes_dist.fitting.stages.selection import Effort, Selection, extended_bic
from hawkes_dist.likelihood.operations import EvidencePass
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges

NODES_A_UNIT = 500  # a rough fit may leave 1 in log L ungained for so many nodes
_SETTLED = 0.01  # of all that the rounds have gained
_LAG = 3.0  # where a search is truncated, in units of 1/γ, which holds 95% of the children
_KEPT = 0.85  # of the threshold, in the rounds
_ENTERS = 0.7  # of that: the gain of an edge at zero is only an estimate
_LISTED = 0.7  # of that: a search's gains are rougher still, and a shard sees only part of each
_LONGEST_WALK = 1000  # events, for a mixture: its slowest kernel may reach all of them
_EM_STEPS = 3  # after edges enter. Their parents are plain, so EM converges at once.
_MOST_PRUNINGS = 12  # each halves a target's weak edges, so this clears thousands
_FEW = 0.01  # of the edges: so few weak ones go all at once


class WideSelection(Selection):
    THOROUGH, QUICK = Effort(rounds=8), Effort(rounds=3)

    def select(self, x: Iterate) -> Steps[Optimum]:
        """The rounds are rough, and differ a little with the number of workers. So they keep the
        edges near the threshold, which are judged once the fit has converged."""
        # Among very many self-edges, chance alone would carry the decays off.
        first = yield from self.follow(_em(self.objective.with_decays_fixed(), x, _EM_STEPS))
        self._first_criterion = self._criterion(first)
        best = yield from self.rounds(first, tried=x.edges.flat[:0])
        threshold = self._threshold(best.x)
        best = yield from self.refit(best.x, tolerance=self.nodes / NODES_A_UNIT)
        best = yield from self.judge_faint_self_edges(best, threshold)
        return (yield from self.follow(self._pruned(best.x, 0, threshold)))

    def propose(self, fit: Optimum, tried: Array) -> Candidates:
        """An edge may be tried again here, since a round that does not gain is the last."""
        if self.journal.has_next_answer:  # a search takes too long to repeat for nothing
            return Candidates(tried[:0], np.zeros(0), np.zeros(0))
        return searched(self.objective, fit.x, _ENTERS * _KEPT * self._threshold(fit.x), tried[:0])

    def refit_and_prune(self, fit: Optimum, entering: Candidates) -> Steps[tuple[Optimum, bool]]:
        x, threshold = active_set.entered(fit.x, entering), _KEPT * self._threshold(fit.x)
        other = yield from self.follow(self._pruned(x, _EM_STEPS, threshold))
        if self.objective.background.couples_targets:  # EM leaves such a baseline's shape alone
            other = yield from self.refit(other.x, tolerance=self.nodes / NODES_A_UNIT)
        before, after = self._criterion(fit), self._criterion(other)
        gained = self._first_criterion - min(before, after)
        return other if after < before else fit, before - after <= _SETTLED * gained

    def gains(self, fit: Optimum) -> Array:
        return self._likelihood_ratios(fit.x, self.objective.parameters(fit.x))

    def _likelihood_ratios(self, x: Iterate, at: Parameters) -> Array:
        """One pass, for what log L would lose without each edge.

        All else is fixed, except that every node gets one more background event: some event may
        have no other cause.
        """
        lifted = self.objective.with_more_background(at, 1.0)
        _, lost = self.objective.passes.run(EvidencePass(lifted, floor=0.0, by_pair=False))
        return lost - at.alpha * x.exposure_of(x.edges)

    def _criterion(self, fit: Optimum) -> float:
        """Without the self-edges' cost. EM only shrinks those that are on their way out, so which
        have reached zero depends on how each sweep rounds."""
        self_edges = int((fit.x.edges.diagonal & (fit.x["weights"] != 0)).sum())
        return extended_bic(self.objective, fit) - self_edges

    def _threshold(self, x: Iterate) -> float:
        return self.cost_of_edge(max(int((~x.edges.diagonal).sum()), self.nodes))

    def _pruned(self, x: Iterate, em_steps: int, threshold: float) -> Iterator[Point]:
        """Edges that tell the same story each look weak, until some have gone. So a target loses
        only the weaker half of its weak edges at a time."""
        (point,) = _em(self.objective, x, em_steps)
        yield point
        for _ in range(_MOST_PRUNINGS):
            edges, ratios = point.x.edges, self._likelihood_ratios(point.x, point.at)
            weak = np.flatnonzero((ratios < threshold) & ~edges.diagonal)
            if not len(weak) or self.objective.passes.are_used_up:
                break
            is_last = len(weak) < _FEW * len(edges)
            weak = weak[np.lexsort((ratios[weak], edges.target[weak]))]
            target = edges.target[weak]
            place = np.arange(len(weak)) - np.searchsorted(target, target)
            dropped = np.zeros(len(edges), bool)
            dropped[weak[is_last | (place < np.bincount(target)[target] / 2)]] = True
            (point,) = _em(self.objective, active_set.without(self.objective, point.x, dropped), 1)
            yield point
            if is_last:
                break


def _em(objective: Objective, x: Iterate, steps: int) -> Iterator[Point]:
    """Only the last point, and only once it is asked for."""
    point = objective.evaluate(x)
    for _ in range(steps):
        trial = objective.evaluate(em_step(objective, point))
        point = trial if trial.loss < point.loss else point
    yield point


def searched(objective: Objective, x: Iterate, least_gain: float, tried: Array) -> Candidates:
    """Two passes: a search, and the exact gradient at what it finds that was not `tried`."""
    found = objective.search(
        objective.parameters(active_set.joined(x, tried)[0] if len(tried) else x),
        least_gain=_LISTED * least_gain / x.scales.events,
        most_edges=16,
        more_an_event=1 / 16,
        max_lag=_LAG,
        most_steps=_LONGEST_WALK if "shares" in x else math.inf,
    )
    listed = Edges(x.scales.device.union(found.edges, x.edges.flat), x.scales.nodes)
    point = objective.on_edges(listed).evaluate_fully(x)
    entering, _ = active_set.candidates(objective, point, len(listed), despite_shrinkage=True)
    return entering.where(entering.gain > least_gain)
