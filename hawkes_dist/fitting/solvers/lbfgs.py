"""L-BFGS on an active set, in rounds: a revision of the set, then a few steps on it."""

from __future__ import annotations

from dataclasses import dataclass, field

from hawkes_dist.components.component import Inverse, Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.checkpoints.records import part_of
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.fitting.results import Record, Stop
from hawkes_dist.fitting.solvers import active_set
from hawkes_dist.fitting.solvers.preconditioner import preconditioner_at, promised_gain
from hawkes_dist.fitting.solvers.solver import Solver
from hawkes_dist.optimize import lbfgs
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.device import Device

_QUIET_STEPS = 3  # in a row, which together gain less than the tolerance. One may be bad luck.
_ROUND = 6  # steps, which fill the history; half as many while revisions gain over half as much
_LARGEST_FRACTION = 0.5  # of a Newton step in a revision, since edges that move together overshoot
_REVISION_TRIALS = 4  # each a sixth as bold as the last
_UNSEEN = 1e-3  # of the tolerance: a change in the loss that counts as none
_OVERSTATED = 10.0  # the model of the Hessian can promise this much more than there is to gain


@dataclass
class Lbfgs(Solver):
    steps: int = 0
    quiet_steps: int = 0
    round_ends: int = 0  # at this many steps
    round_start_loss: float = -1e300  # not -inf, which a checkpoint's JSON could not hold
    last_round_gain: float = 0.0  # of its steps, without its revision
    edges_settled: bool = True
    step_fraction: float = _LARGEST_FRACTION  # of the next revision: see `active_set.leaving`
    history: lbfgs.History = field(default_factory=lbfgs.History)

    method = "lbfgs"

    @property
    def is_quiet(self) -> bool:
        return self.quiet_steps >= _QUIET_STEPS

    @property
    def round_is_over(self) -> bool:
        return self.steps >= self.round_ends

    def is_crawling(self, point: Point) -> bool:
        """Whether this round gained over a twentieth of what the last did: slow convergence."""
        return self.round_start_loss - point.loss > self.last_round_gain / 20

    def step(self, objective: Objective, point: Point) -> tuple[Point, Stop | None]:
        point = self.advance(objective, point)
        return self.verdict(objective, point) if self.is_quiet else (point, None)

    def advance(self, objective: Objective, point: Point) -> Point:
        revises = objective.has_active_set(point.x)
        if revises and self.round_is_over:
            point = self._start_round(objective, point)
        self.steps += 1
        # A round's last step takes the full gradient, which the next revision needs.
        loss = _Loss(objective, len(point.x.gamma), fully=revises and self.round_is_over)
        lower = lbfgs.step(loss, self.history, point, _UNSEEN * objective.negligible)
        if lower is None:
            # The history may have misled. With none, there is nothing else to try.
            self.quiet_steps += 1 if self.history.pairs else _QUIET_STEPS
            self.history = lbfgs.History()
            return point
        quiet = point.loss - lower.loss < objective.tolerance / _QUIET_STEPS
        self.quiet_steps = self.quiet_steps + 1 if quiet else 0
        return lower

    def verdict(self, objective: Objective, point: Point) -> tuple[Point, Stop | None]:
        """Steps that stop gaining do not prove an optimum. Short of one, it starts afresh."""
        point = self._revise(objective, point, final=True)
        if not self.is_quiet:
            return point, None
        if _is_stationary(objective, point):
            return point, Stop.CONVERGED
        self.history = lbfgs.History()
        point = self.advance(objective, point)
        return point, Stop.STALLED if self.is_quiet else None

    def record(self) -> Record:
        record = super().record()
        for number, pair in enumerate(record.pop("lbfgs.history").pairs):
            record |= {f"history.step{number}": pair.step, f"history.change{number}": pair.change}
        return record

    def restore(self, record: Record, device: Device) -> None:
        super().restore(record, device)
        vectors = {name: device.put(v) for name, v in part_of("history", record).items()}
        pairs = [(vectors[f"step{n}"], vectors[f"change{n}"]) for n in range(len(vectors) // 2)]
        self.history = lbfgs.History(pairs)

    def _start_round(self, objective: Objective, point: Point) -> Point:
        self.last_round_gain = max(self.round_start_loss - point.loss, 0)
        revised = self._revise(objective, point, final=False)
        self.edges_settled = point.loss - revised.loss <= self.last_round_gain / 2
        self.round_start_loss = revised.loss
        self.round_ends = self.steps + (_ROUND if self.edges_settled else _ROUND // 2)
        return revised

    def _revise(self, objective: Objective, point: Point, final: bool) -> Point:
        """Let edges leave and enter. If that gains, the steps no longer count as quiet.

        The set may double, or grow by an edge for every eight events. Leaving alone pays for its
        pass only if a fifth of the edges go, or if this is the `final` word on which are zero.
        """
        if not objective.has_active_set(point.x):
            return point
        point = objective.with_full_gradient(point)
        most = max(len(point.x.edges), objective.scales.events // 8, active_set.FEW_EDGES)
        entering, promised = active_set.candidates(objective, point, most)
        if promised < objective.tolerance:
            entering = entering.none()
        rates = objective.background.leaving(point, self.step_fraction) & (point.x["base"] != 0)
        leaving = int(active_set.leaving(point, self.step_fraction).sum()) + int(rates.sum())
        if not len(entering.flat) and leaving <= (0 if final else len(point.x.edges) // 5):
            return point
        step_fraction = self.step_fraction
        for _ in range(_REVISION_TRIALS):
            trial = objective.evaluate(
                active_set.revised(objective, point, entering, step_fraction)
            )
            if trial.loss <= point.loss + _UNSEEN * objective.tolerance:
                self.history = _carried(self.history, point.x, trial.x)
                self.step_fraction = min(2 * step_fraction, _LARGEST_FRACTION)
                if point.loss - trial.loss > objective.tolerance / _QUIET_STEPS:
                    self.quiet_steps = 0
                return trial
            step_fraction /= 6
        return point


class _Loss:
    """The objective as an `optimize.lbfgs.Function`."""

    def __init__(self, objective: Objective, decays: int, fully: bool) -> None:
        self._objective, self._decays = objective, decays
        self._evaluate = objective.evaluate_fully if fully else objective.evaluate

    def position(self, point: Point) -> Array:
        return self._objective.vector(point.x)

    def gradient(self, point: Point) -> Array:
        return self._objective.gradient(point)

    def preconditioner(self, point: Point) -> Inverse:
        return preconditioner_at(self._objective, point)

    def moved(self, point: Point, step: Array) -> Point:
        return self._evaluate(self._objective.moved(point.x, step))

    def first_length(self, direction: Array) -> float:
        """No decay changes by more than a factor e."""
        return 1 / max(1.0, float(abs(direction[-self._decays :]).max()))


def _is_stationary(objective: Objective, point: Point) -> bool:
    """Whether the point meets the optimality conditions, to within the tolerance. No pass.

    They are a zero gradient in whatever is free to move, and none that points inward from a bound.
    Each is measured as a gain in log L, so that no unit or count matters.
    """
    gain = promised_gain(objective, point)
    if point.full_gradient is not None and objective.has_active_set(point.x):
        gain += active_set.candidates(objective, point, most=1)[1]
    return gain < _OVERSTATED * objective.tolerance


def _carried(history: lbfgs.History, before: Iterate, after: Iterate) -> lbfgs.History:
    """A history moved to another active set. It has zeros for the new edges."""
    old, new = before.edges, after.edges
    if not history.pairs:
        return history
    if not len(old):
        return lbfgs.History() if len(new) else history
    xp, device, size = after.scales.xp, after.scales.device, len(after["base"])
    rest = len(history.pairs[0].step) - size - len(old)
    place = xp.clip(xp.searchsorted(old.flat, new.flat), 0, len(old) - 1)
    later = size + len(old) + device.arange(rest)
    taken_from = xp.concatenate([device.arange(size), size + place, later])
    known = device.ones(len(taken_from))
    known[size:-rest] = old.flat[place] == new.flat
    return history.mapped(lambda vector: vector[taken_from] * known)
