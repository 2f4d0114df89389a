"""The two sets of marks over which weights have a mean of 1.

The solver's are all the events', so that a main shock does not upset its counts. A model's are the
scored events', which are what the process itself makes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.events.marks import MarkTable
from hawkes_dist.model.mark_law import MarkLaw
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.factors import Factors

_LARGEST_SHIFT = 100.0  # in the logarithm of α


def law_of_scored(law: MarkLaw, scored: MarkTable, exponents: np.ndarray) -> MarkLaw:
    """Or `law` itself, if the scored events have next to no children."""
    if not (scored.values.any() if law.in_logs else len(scored.values)):
        return law
    new = law._replace(table=scored)
    shift = new.weights(exponents).offsets - law.weights(exponents).offsets
    return new if np.abs(shift).max() < _LARGEST_SHIFT else law


def under(law: MarkLaw, at: Parameters) -> Parameters:
    """The same intensities, with weights that have a mean of 1 over the law's marks."""
    if at.marks is None:
        return at
    marks, shares = law.weights(at.marks.exponents), at.shares
    ratio = np.exp(np.clip(marks.offsets - at.marks.offsets, -_LARGEST_SHIFT, _LARGEST_SHIFT))
    if shares is not None:
        overall = shares @ ratio / shares.sum()
        shares, ratio = shares * ratio / overall, np.array([overall])
    factors = at.factors and Factors(at.factors.targets, at.factors.sources * ratio[:, None, None])
    alpha = at.alpha * ratio[at.edges.kernel]
    return replace(at, alpha=alpha, factors=factors, shares=shares, marks=marks)
