"""The factors of a product baseline. Each is a step function, so every integral is a plain sum."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.model.baselines.basis import StepFunctions, TimeBasis, Window
from hawkes_dist.model.baselines.kinds import KIND_CLASSES
from hawkes_dist.model.baselines.piecewise import Piecewise
from hawkes_dist.options.model_options import Baseline
from hawkes_dist.scan.device import HOST

MOST_STEPS = 2016  # of a cycle or an age: every five minutes of a week
_MOST_DENSE = 128  # steps of a trend, beyond which its matrices are sparse
_FOURIER_STEPS = 288  # in a period
_FIRST_AGE = 0.1  # the first step of an age, as a share of the usual gap between events


@dataclass(frozen=True)
class Steps:
    """One factor's bins, on some clock."""

    basis: TimeBasis  # whose functions are each 1 in one bin
    of_age: bool = False  # and not of the time itself

    @classmethod
    def of(cls, baseline: Baseline, own: Clock, clock: Clock, window: Window) -> Steps:
        """Of a factor that was pinned to the clock `own`, over a window on `clock`."""
        if baseline.kind == "age":
            return cls(Piecewise(own.conversion_to(clock)[0] * np.array(baseline.cuts)), True)
        if baseline.kind == "fourier":
            baseline = replace(baseline, kind="periodic", bins=_FOURIER_STEPS)
        basis = KIND_CLASSES[baseline.kind].on_clock(baseline, own, clock, window)
        if not isinstance(basis, StepFunctions):
            raise InputError(f"A {baseline.kind} baseline cannot be multiplied. Use it alone.")
        return cls(basis)

    def bins(self, time: np.ndarray) -> np.ndarray:
        return self.basis.terms(time, HOST)[0][:, 0]


def count_steps(baseline: Baseline) -> int:
    return _FOURIER_STEPS if baseline.kind == "fourier" else baseline.bins


def is_cycle(baseline: Baseline) -> bool:
    return baseline.kind in ("periodic", "fourier")


def is_long_trend(baseline: Baseline) -> bool:
    return baseline.kind in ("trend", "piecewise") and baseline.bins > _MOST_DENSE


def design_of(baseline: Baseline) -> Any:
    """A factor's logarithm in each bin is this times its coefficients."""
    if is_long_trend(baseline):
        from scipy.sparse import eye_array

        return eye_array(baseline.bins, format="csr")
    if baseline.kind != "fourier":
        return np.eye(baseline.bins)
    middles = 2 * np.pi * (np.arange(_FOURIER_STEPS) + 0.5) / _FOURIER_STEPS
    angles = np.outer(middles, np.arange(1, baseline.harmonics + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


def roughness_of(baseline: Baseline) -> Any:
    """R such that θᵀ·R·θ adds up the squared changes of the logarithm from each bin to the next."""
    design = design_of(baseline)
    changes = (
        design - np.roll(design, 1, axis=0) if is_cycle(baseline) else design[1:] - design[:-1]
    )
    return changes.T @ changes


def pinned_factor(
    baseline: Baseline, clock: Clock, window: Window | None, ages: tuple[float, float] | None
) -> Baseline:
    """As `BaselineKind.pinned`. `ages` are the usual gap between events, and the greatest age."""
    if baseline.kind != "age":
        baseline = KIND_CLASSES[baseline.kind].pinned(baseline, clock, window)
    elif baseline.cuts is not None:
        cuts = np.array([c if isinstance(c, Real) else np.nan for c in baseline.cuts], float)
        if not (np.diff(np.r_[0, cuts, np.inf]) > 0).all():
            raise InputError("An age's cuts must be rising numbers above 0, in the unit of time.")
        baseline = replace(baseline, cuts=cuts.tolist(), bins=len(cuts) + 1)
    elif ages is None:
        raise InputError("An age needs cuts, where there are no events to divide.")
    else:
        first = min(_FIRST_AGE * ages[0], ages[1] / baseline.bins)
        # Each step is at least as long as the first.
        growing = np.geomspace(first, ages[1], baseline.bins)[:-1]
        cuts = np.maximum(growing, first * np.arange(1, baseline.bins))
        baseline = replace(baseline, cuts=cuts.tolist())
    if count_steps(baseline) > MOST_STEPS and not is_long_trend(baseline):
        raise InputError(
            f"A cycle or an age in a product may have {MOST_STEPS:,} bins at most. Use fewer."
        )
    return baseline
