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

from hawkes_dist.components.component import ROOT_CURVATURE, Point
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.components.scales import Scales
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.shared_delays import effective_decays

# The estimate takes sources to be Poisson. Real ones come in bursts, which makes δ larger, so a
# step assumes this many times the curvature. The value was found by trial.
BURSTINESS = 3.0


def curvature_estimate(x: Iterate, at: Parameters, edges: Edges) -> Array:
    """h for each of `edges`, as if its own count were zero. `at` is the point of `x`.

    It has two parts.

    Jumps: each of a source's m events adds γ·exp(-γt) / m to f, so ∫δ² = γ / 2m and h = γT / 2mn.
    Two things are refined. For m we take the exposure, which is what f is divided by. For n we
    take only the events that keep λ steady: the base rate's, and those of edges whose jumps blur
    together. An edge with a count c has the share 1 / (1 + c·h) of them, and the rest stand in
    sharp peaks that hide nothing else. At least a hundredth of n is taken to be steady.

    Filling: f also starts from nothing in each window, of length W. For a slow kernel it is then
    a ramp, with h = 1 / 3n; for a fast one h = 1 / 2γWn. 1 / (3 + 2γW)n has both limits.
    """
    jump, steady = jumps_and_steady_counts(x, at)
    jumps = jump[edges.column] / steady[edges.target]
    if x.scales.groups.count > 1:
        jumps = _in_own_windows(jumps, x.scales, at, edges)
    return jumps + filling(x.scales, at)[edges.kernel] / x.scales.totals[edges.target]


def _in_own_windows(jumps: Array, scales: Scales, at: Parameters, edges: Edges) -> Array:
    """Where nodes have their own windows, T and m are those of the target's.

    If the source is active for only the share s of them, f is that much higher there and absent
    elsewhere, which adds (1/s - 1) / n. A kernel's tail makes the source active for 1/γ longer,
    which the counts do not allow for.
    """
    xp, gamma = scales.xp, scales.device.put(effective_decays(at.gamma, at.shares))[edges.kernel]
    of_target, of_source = scales.durations[edges.target], scales.durations[edges.source]
    overlap = scales.overlap(edges)
    with_tail = xp.clip(overlap + 1 / (gamma * of_source), None, 1)
    absence = (
        xp.clip(of_target / (with_tail * of_source) - 1, 0, None) / scales.totals[edges.target]
    )
    return (jumps * of_target / scales.duration / with_tail + absence) * (with_tail / overlap) ** 2


def active_curvature(point: Point) -> Array:
    """h for each of a point's own edges."""
    return curvature_estimate(point.x, point.at, point.x.edges)


def jumps_and_steady_counts(x: Iterate, at: Parameters) -> tuple[Array, Array]:
    """γT / 2m for each kernel and source, and n for each target. A low-rank part blurs."""
    scales, edges, gamma = x.scales, x.edges, effective_decays(at.gamma, at.shares)
    jump = scales.device.put(np.repeat(gamma / 2, scales.nodes)) * scales.duration / x.exposure
    counts = at.alpha * x.exposure_of(edges)
    blurred = counts / (1 + counts * jump[edges.column] / scales.totals[edges.target])
    steady = (at.mu * scales.base_exposure).sum(1) + x.by_target(blurred)
    if at.factors is not None:
        steady = steady + at.factors.children(x.exposure.reshape(-1, scales.nodes)).sum(0)
    return jump, scales.xp.maximum(steady, scales.totals / 100)


def filling(scales: Scales, at: Parameters) -> Array:
    """For each kernel, h·n."""
    return scales.device.put(1 / (3 + 2 * effective_decays(at.gamma, at.shares) * scales.window))


def estimated_gain(count: Array, curvature: Array, scales: Scales) -> Array:
    """About what an edge with this count and this h adds to log L.

    An edge acts like a count over a region where 1/h events are expected without it, which is the
    Poisson count with curvature h. Seeing c more there has the log-likelihood ratio
    (1/h + c)·log(1 + c·h) - c. That is h·c²/2 for faint jumps, and about c·log(c·h) for plain ones.
    The slope of log L at a count of zero is c·h, which gives c for an edge that is not yet open.
    """
    excess = count * curvature
    return ((1 + excess) * scales.xp.log1p(excess) - excess) / curvature


def resolved_share(count: Array, curvature: Array) -> Array:
    """r = c·h / (1 + c·h): the share of an edge's children that stand out from the background."""
    excess = BURSTINESS * curvature * count
    return excess / (1 + excess)


def root_curvature(count: Array, curvature: Array, slope: Array, scales: Scales) -> Array:
    """A positive model of the loss's second derivative in x = √c, where `slope` is its g in c.

    An edge's own jumps lower its h to h / (1 + c·h), so the chain rule gives 4·r + 2·g. Taking |g|
    keeps that convex. Near zero both terms can vanish, and a g that crosses zero by chance would
    fling the edge far. So 1.5·√h is added, up to 1: √h is the standard deviation of g.
    """
    xp, resolved = scales.xp, resolved_share(count, curvature)
    return ROOT_CURVATURE * resolved + 2 * xp.abs(slope) + xp.clip(1.5 * xp.sqrt(curvature), 0, 1)
