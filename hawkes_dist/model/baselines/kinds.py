"""From a user's `Baseline` to the class of its kind. None stands for constant rates."""

from __future__ import annotations

from hawkes_dist.events.clock import Clock
from hawkes_dist.model.baselines.basis import BaselineKind, Constant, TimeBasis, Window
from hawkes_dist.model.baselines.fourier import Fourier
from hawkes_dist.model.baselines.periodic import Periodic
from hawkes_dist.model.baselines.piecewise import Piecewise
from hawkes_dist.options.model_options import Baseline

KIND_CLASSES: dict[str, type[BaselineKind]] = {
    "periodic": Periodic,
    "fourier": Fourier,
    "piecewise": Piecewise,
    "trend": Piecewise,
}


def pinned(baseline: Baseline | None, clock: Clock, window: Window | None) -> Baseline | None:
    """The same baseline with its names and dates as numbers on a clock."""
    if baseline is None:
        return None
    return KIND_CLASSES[baseline.kind].pinned(baseline, clock, window)


def basis_of(baseline: Baseline | None, own: Clock, clock: Clock, window: Window) -> TimeBasis:
    """The functions of a baseline that was pinned to the clock `own`, over a window on `clock`."""
    if baseline is None:
        return Constant()
    return KIND_CLASSES[baseline.kind].on_clock(baseline, own, clock, window)
