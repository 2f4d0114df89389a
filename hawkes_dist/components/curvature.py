"""How sharply the data fix an edge's count, estimated with no pass.

Write one target's intensity as λ = Σ_j c_j·f_j, where c_j is the count of its base rate or of an
edge, and f_j is a density over the windows. The expected Hessian of -log L in the counts is then

    H_jk = ∫ f_j·f_k / λ dt.

Take λ to be steady at n / T, for n events in a time T, and write f_j = 1/T + δ_j. If different
sources fluctuate independently, the δ_j are orthogonal, and

    H = 1·1ᵀ / n + diag(h),    h_j = ∫ δ_j² dt · T / n.

The first term says that the target's total is known as well as any Poisson count. The second says
how well the data tell an edge from the rest, and is what this module estimates.

Two overlaps are neglected: between one source's kernels, and between slow kernels of any sources,
which all fill up alike. So h only scales steps and ranks edges. No reported number rests on it.
"""

from __future__ import annotations

import numpy as np

from hawkes_dist.fitting.objective import Problem
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.shared_delays import effective_decays

# The estimate takes sources to be Poisson. Real ones come in bursts, which makes δ larger, so a
# step assumes this many times the curvature. The value was found by trial.
BURSTINESS = 3.0


def curvature_estimate(problem: Problem, at: Parameters, active: Edges, edges: Edges) -> Array:
    """h for each of `edges`, as if its own count were zero. `active` are the edges of `at`.

    It has two parts.

    Jumps: each of a source's m events adds γ·exp(-γt) / m to f, so ∫δ² = γ / 2m and h = γT / 2mn.
    Two things are refined. For m we take the exposure, which is what f is divided by. For n we
    take only the events that keep λ steady: the base rate's, and those of edges whose jumps blur
    together. An edge with a count c has the share 1 / (1 + c·h) of them, and the rest stand in
    sharp peaks that hide nothing else. At least a hundredth of n is taken to be steady.

    Filling: f also starts from nothing in each window, of length W. For a slow kernel it is then
    a ramp, with h = 1 / 3n; for a fast one h = 1 / 2γWn. 1 / (3 + 2γW)n has both limits.
    """
    jump, steady = jumps_and_steady_counts(problem, at, active)
    jumps = jump[edges.column] / steady[edges.target]
    return jumps + filling(problem, at)[edges.kernel] / problem.totals[edges.target]


def jumps_and_steady_counts(problem: Problem, at: Parameters, active: Edges) -> tuple[Array, Array]:
    """γT / 2m for each kernel and source, and n for each target. A low-rank part blurs."""
    device, totals = problem.device, problem.totals
    exposure = problem.exposure_estimate(at)
    gamma = effective_decays(at.gamma, at.shares)
    jump = device.put(np.repeat(gamma / 2, problem.nodes)) * problem.duration / exposure
    counts = at.alpha * exposure[active.column]
    blurred = counts / (1 + counts * jump[active.column] / totals[active.target])
    steady = at.mu @ problem.base.exposure + device.add_up(active.target, blurred, problem.nodes)
    if at.factors is not None:
        steady = steady + at.factors.children(exposure.reshape(-1, problem.nodes)).sum(0)
    return jump, problem.xp.maximum(steady, totals / 100)


def filling(problem: Problem, at: Parameters) -> Array:
    """For each kernel, h·n."""
    return problem.device.put(1 / (3 + 2 * effective_decays(at.gamma, at.shares) * problem.window))


def edge_worth(problem: Problem, count: Array, curvature: Array) -> Array:
    """About what an edge with this count and this h adds to log L.

    An edge acts like a watch on a region where 1/h events are expected without it, which is the
    Poisson count with curvature h. Seeing c more there has the log-likelihood ratio
    (1/h + c)·log(1 + c·h) - c. That is h·c²/2 for faint jumps, and about c·log(c·h) for plain ones.
    The slope of log L at a count of zero is c·h, which gives c for an edge that is not yet open.
    """
    excess = count * curvature
    return ((1 + excess) * problem.xp.log1p(excess) - excess) / curvature
