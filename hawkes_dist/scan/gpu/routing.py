"""Whether a pass goes by chunks or by links. Both give the same answer; only the cost differs.

Costs are counted in operations per event, with a byte or an atomic add at about what an A100 could
do in its time. They are estimates: none was timed on a GPU.
"""

from __future__ import annotations

import enum

import numpy as np

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.gpu.batches import Geometry

_A_SEARCH, _A_PART = 150, 80  # for one link: finding its slot, and fading one kernel there
_A_PAIR, _A_BYTE = 200, 8  # in a chunk, with its atomic add; and of the carries
_SPARSE = 8  # α is made dense only if one entry in this many is an edge, or if it is small
_SMALL = 250_000  # entries, or 2 MB


class Route(enum.Enum):
    CHUNKS = "by chunks"
    PAIRS = "by links that are pairs of nodes"
    EDGES = "by links that are edges"


def choose(
    at: Parameters, edges: np.ndarray | None, shares: np.ndarray, geometry: Geometry
) -> Route:
    """`edges` is None for all of them, and `shares` has each node's share of the events."""
    nodes, chunk, kernels = geometry.nodes, geometry.chunk, len(at.gamma)
    if edges is None:
        listed, pairs = at.slices * nodes, float(nodes)
    else:
        pair = edges % nodes**2
        listed = shares[pair // nodes].sum()
        pairs = listed if at.slices == 1 else shares[np.unique(pair) // nodes].sum()
    costs = {Route.PAIRS: pairs * (_A_SEARCH + kernels * _A_PART)}
    if at.slices > 1:
        costs[Route.EDGES] = listed * (_A_SEARCH + _A_PART)
    if at.marks is None and at.slices * nodes**2 <= max(_SPARSE * len(at.alpha), _SMALL):
        carries = (6 * nodes + 120 * _A_BYTE) * nodes / chunk
        costs[Route.CHUNKS] = kernels * (carries + _A_PAIR * (chunk / 2 + 8))
    return min(costs, key=costs.__getitem__)
