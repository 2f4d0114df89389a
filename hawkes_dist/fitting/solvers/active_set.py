"""The edges that a solver iterates on, and the rules by which they enter and leave.

Most of α is zero at the optimum, and a pass costs less on fewer edges. The optimality conditions
for a count c with gradient g are g = 0 where c > 0, and g ≥ 0 where c = 0. A solver in √c can
reach neither side of that boundary by itself: it only approaches zero, and once there it sees no
gradient. So now and then a full gradient is taken. Edges on their way to zero are put there and
leave the active set, and edges at zero with g < 0 enter it.
"""

from __future__ import annotations

from typing import NamedTuple

from hawkes_dist.components import curvature, penalties
from hawkes_dist.components.component import Point, Term
from hawkes_dist.components.iterate import Iterate
from hawkes_dist.fitting.objective import Objective
from hawkes_dist.scan.carry import Array
from hawkes_dist.scan.edges import Edges

FEW_EDGES = 2000  # so many may always enter at once, since they cost next to nothing


class Candidates(NamedTuple):
    """Edges that stand at zero although the loss would fall if they rose."""

    flat: Array
    children: Array  # about the count that each would get
    gain: Array  # and about what that would add to log L

    def where(self, kept: Array) -> Candidates:
        return Candidates(*(column[kept] for column in self))

    def none(self) -> Candidates:
        return self.where(slice(0))


def candidates(
    objective: Objective, point: Point, most: int, despite_shrinkage: bool = False
) -> tuple[Candidates, float]:
    """The `most` best candidates in a full gradient, and the gain of all of them together.

    An edge with g < 0 and the curvature h would get the count -g / h: see `estimated_gain`.
    Shrinkage makes zero a local minimum of every edge, so that it takes a jump to leave it.
    """
    assert point.full_gradient is not None
    (allowed, gain), scales, nodes = point.full_gradient, objective.scales, objective.scales.nodes
    if allowed is None:
        rising = (gain.reshape(-1, nodes, nodes) > scales.groups.dense(point.exposure)).reshape(-1)
    else:
        rising = gain > point.exposure[scales.groups.columns(Edges(allowed, nodes))]
    rising[point.x.edges.taken(point.at.alpha > 0).places_in(allowed, scales.device)] = False
    if objective.shrinkage and not despite_shrinkage:
        rising[:] = False
    places = scales.device.positions(rising)
    edges = Edges(places if allowed is None else allowed[places], nodes)
    cost = point.exposure[scales.groups.columns(edges)]
    if objective.penalty.l1:
        cost = cost + penalties.weights(objective.penalty, edges, scales) * objective.penalty.l1
    sharpness = curvature.curvature_estimate(point.x, point.at, edges)
    descent = scales.xp.clip(gain[places] - cost, 0, None)
    children = descent / (point.x.exposure_of(edges) * sharpness)
    every = Candidates(edges.flat, children, curvature.estimated_gain(children, sharpness, scales))
    kept = children > 0
    if len(edges) > most:
        kept &= every.gain > scales.device.nth_largest(every.gain, most + 1)
    return every.where(kept), float(every.gain.sum())


def leaving(point: Point, step_fraction: float) -> Array:
    """Which edges are on their way to zero.

    A Newton step in an edge's own count is -g / (BURSTINESS·h). The edge leaves if `step_fraction`
    of that step would already reach zero. It must also explain under half an event, or it might be
    some event's only cause, and the loss would be infinite without it.
    """
    counts = point.x["weights"] ** 2
    sharpness = curvature.BURSTINESS * point.once(curvature.active_curvature)
    overshoots = counts * sharpness <= step_fraction * point.grad_counts
    return (overshoots & (point.explained < 0.5)) | (counts == 0)


def revised(
    objective: Objective, point: Point, entering: Candidates, step_fraction: float
) -> Iterate:
    """Without the edges and base rates that are leaving, and with those that enter.

    Each target is then scaled back to the total count that it had, since the data fix that sharply.
    """
    x = point.x.updated(base=objective.background.revised(point, step_fraction))
    x = entered(restricted(x, ~leaving(point, step_fraction)), entering, step_fraction)
    terms = [each for each in point.components if isinstance(each, Term)]
    before, after = (sum(term.target_counts(each) for term in terms) for each in (point.x, x))
    factor = x.scales.xp.sqrt(before / (after + 1e-300))
    for term in terms:
        x = x.updated(**term.scaled(x, factor))
    return x


def entered(x: Iterate, entering: Candidates, step_fraction: float = 1.0) -> Iterate:
    """The iterate with each candidate at `step_fraction` of a Newton step, -g / (BURSTINESS·h).

    Each count was estimated as if no other edge entered. Where a target's candidates together claim
    the share s of its events, they are divided by 1 + s, so that they never claim more than all.
    """
    scales, (wide, new) = x.scales, joined(x, entering.flat)
    target, counts = wide.edges.target[new], entering.children / curvature.BURSTINESS
    claimed = scales.device.add_up(target, counts, scales.nodes) / scales.totals
    wide["weights"][new] = scales.xp.sqrt(step_fraction * counts / (1 + claimed)[target])
    return wide


def joined(x: Iterate, flat: Array) -> tuple[Iterate, Array]:
    """A new iterate with the edges `flat` added at zero, and where those now stand."""
    device, union = x.scales.device, x.scales.device.union(x.edges.flat, flat)
    weights = device.zeros(len(union))
    weights[x.edges.places_in(union, device)] = x["weights"]
    wide = x.updated(Edges(union, x.scales.nodes), weights=weights)
    return wide, device.xp.searchsorted(union, flat)


def restricted(x: Iterate, kept: Array) -> Iterate:
    return x.updated(x.edges.taken(kept), weights=x["weights"][kept])


def without(objective: Objective, x: Iterate, dropped: Array) -> Iterate:
    """Give the dropped edges' children to the background, so that every event keeps a cause."""
    orphans = x.by_target(x["weights"] ** 2 * dropped)
    return restricted(x, ~dropped).updated(base=objective.background.raised(x, orphans))
