"""The tasks that put blocks of columns on a worker. Each returns its share of their integrals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hawkes_dist.cluster.worker import Workspace
from hawkes_dist.network.columns import Columns, Share
from hawkes_dist.network.delays import Delay
from hawkes_dist.regression.rows import Request, intensity

Part = tuple[np.ndarray, np.ndarray]  # [event, column], and the columns' integrals
BACKGROUND, EDGES, SHAPE, PAIR = "background", "edges", "shape", "pair"
BASE_RATES = 2  # the column of a background that has the cycles and trend
_ROUNDING = 1e-9  # of a sum, below which a difference from it is nothing


class NodePairs(NamedTuple):
    """In order of target, and then of source."""

    target: np.ndarray
    source: np.ndarray

    def taken(self, which: np.ndarray) -> NodePairs:
        return NodePairs(self.target[which], self.source[which])

    def by_target(self) -> Iterator[tuple[int, slice]]:
        targets, firsts, counts = np.unique(self.target, return_index=True, return_counts=True)
        return zip(targets.tolist(), map(slice, firsts, firsts + counts), strict=True)


def backgrounds(space: Workspace, share: Share) -> np.ndarray:
    """All that a target does with no edge into it: its base rates, and its own past.

    In cascades the others' pooled past is there too, since any node is likelier to join a busy one.
    """
    space.kept.clear()
    space.kept[Columns] = columns = Columns(space, share)
    found = []
    for target in range(len(share.observation.group_of)):
        own = columns.past(target, target)
        past = _without(columns.pooled(target), own) if share.are_cascades else own
        found.append(columns.keep((BACKGROUND, target), columns.base(target), past))
    return np.array(found)


def forget(space: Workspace, _: None) -> None:
    space.kept.clear()


def scores(space: Workspace, item: tuple[NodePairs, dict[int, Request]]) -> np.ndarray:
    """[Σ x/λ, Σ (x/λ)² or ∫x; pair; distribution of delays], with each target's λ as requested."""
    (pairs, requests), columns = item, Columns.on(space)
    found = np.zeros((3, len(pairs.target), len(columns.delays)))
    for target, some in pairs.by_target():
        inverse = 1 / intensity(space, requests[target])
        for n in range(some.start, some.stop):
            values, integrals = columns.past(target, pairs.source[n])
            found[:, n] = inverse @ values, inverse**2 @ values**2, integrals
    return found


def edges(space: Workspace, item: tuple[NodePairs, np.ndarray]) -> np.ndarray:
    """A column for each source, whose delays have the pair's shape."""
    (pairs, shapes), columns, found = item, Columns.on(space), [np.zeros(0)]
    for target, some in pairs.by_target():
        own = zip(pairs.source[some], shapes[some], strict=True)
        parts = (_mixed(columns.past(target, source), shape) for source, shape in own)
        found.append(columns.keep((EDGES, target), *parts))
    return np.concatenate(found)


def shapes(
    space: Workspace, item: tuple[NodePairs, np.ndarray, dict[int, Request], bool]
) -> np.ndarray:
    """One block for the rows of all these targets. It has the rest of λ, as requested, and then
    what the edges would add under each distribution of delays. With the mirror it also has what
    they would add if they acted both forward and backward in time."""
    (pairs, alpha, requests, has_mirror), columns = item, Columns.on(space)

    size, first = len(columns.delays), 0
    rests = [intensity(space, requests[target]) for target, _ in pairs.by_target()]
    block = np.zeros((sum(map(len, rests)), 1 + size * (1 + has_mirror)))
    integrals = np.zeros(block.shape[1])
    sides = [(columns.past, slice(1, 1 + size)), (columns.future, slice(1 + size, None))]
    for rest, (target, some) in zip(rests, pairs.by_target(), strict=True):
        rows, first = slice(first, first + len(rest)), first + len(rest)
        block[rows, 0] = rest
        for source, weight in zip(pairs.source[some], alpha[some], strict=True):
            for states, place in sides[: 1 + has_mirror]:
                values, integral = states(target, source)
                values *= weight
                block[rows, place] += values
                integrals[place] += weight * integral
    if has_mirror:
        block[:, 1 + size :] += block[:, 1 : 1 + size]
        integrals[1 + size :] += integrals[1 : 1 + size]
    return columns.keep(SHAPE, (block, integrals))


def responses(space: Workspace, item: tuple[NodePairs, np.ndarray]) -> np.ndarray:
    """The source's past under each of some shapes, which are a matrix's columns."""
    (pairs, mixing), columns = item, Columns.on(space)

    def parts(target: int, source: int) -> list[Part]:
        values, integrals = columns.past(target, source)
        return [(values @ mixing, integrals @ mixing)]

    return _for_each_pair(space, pairs, parts)


def mirrors(space: Workspace, item: tuple[NodePairs, np.ndarray]) -> np.ndarray:
    """The source's past under the shape, and then all that a common cause could look like: its
    future under the shape; its past plus its future under each exponential; and the pooled past
    of all the other nodes."""
    (pairs, shape), columns = item, Columns.on(space)
    exponential = columns.delays.orders == 1

    @lru_cache(1)
    def others(target: int) -> Part:
        return _without(columns.pooled(target), columns.past(target, target))

    def parts(target: int, source: int) -> list[Part]:
        past, future = columns.past(target, source), columns.future(target, source)
        both = (past[0] + future[0])[:, exponential], (past[1] + future[1])[exponential]
        return [_mixed(past, shape), _mixed(future, shape), both, _without(others(target), past)]

    return _for_each_pair(space, pairs, parts)


def dips(space: Workspace, item: tuple[NodePairs, Delay]) -> np.ndarray:
    """A dip after the source's events, one before them, and their mean."""
    (pairs, delay), columns = item, Columns.on(space)

    def parts(target: int, source: int) -> list[Part]:
        each = columns.quiet(target, source, delay)
        return [each, _mixed(each, np.full(2, 0.5))]

    return _for_each_pair(space, pairs, parts)


def _for_each_pair(
    space: Workspace, pairs: NodePairs, parts: Callable[[int, int], list[Part]]
) -> np.ndarray:
    """A block of these parts, under the pair's number, in place of those of earlier pairs."""
    for name in [name for name in space.kept if isinstance(name, tuple) and name[0] == PAIR]:
        del space.kept[name]
    columns, each = Columns.on(space), enumerate(zip(*pairs, strict=True))
    return np.array([columns.keep((PAIR, number), *parts(*pair)) for number, pair in each])


def _mixed(part: Part, shape: np.ndarray) -> Part:
    return (part[0] @ shape)[:, None], np.array([part[1] @ shape])


def _without(whole: Part, some: Part) -> Part:
    values, integrals = (
        np.where(a - b > _ROUNDING * a, a - b, 0) for a, b in zip(whole, some, strict=True)
    )
    return values, integrals
