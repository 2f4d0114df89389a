"""Small networks with a known graph, under the nuisances that make false edges."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

import hawkes_dist as hd
from scripts.benchmarks.drawing import with_descendants

Random = np.random.Generator
Arrivals = tuple[np.ndarray, np.ndarray]  # times and nodes
NODES, END, DELAY = 8, 4000.0, 0.3
_RATE, _CELLS = 0.3, 40_000
_SILENCED = 0.8  # of a target's rate, just after an inhibiting event
_TIME = (np.arange(_CELLS) + 0.5) * END / _CELLS


def _following(random: Random, shape: np.ndarray) -> Arrivals:
    """Poisson events, whose rates have a row of `shape` for each node or one for them all."""
    means = np.broadcast_to(shape / shape.mean(axis=-1, keepdims=True), (NODES, _CELLS))
    counts = random.poisson(means * _RATE * END / _CELLS).ravel()
    node, cell = np.divmod(np.repeat(np.arange(len(counts)), counts), _CELLS)
    return (cell + random.random(len(cell))) * END / _CELLS, node


def _steady(random: Random) -> Arrivals:
    return _following(random, np.ones(_CELLS))


def _drives(count: int, scale: float) -> Callable[[Random], Arrivals]:
    def draw(random: Random) -> Arrivals:
        smooth = gaussian_filter1d(random.normal(size=(count, _CELLS)), scale * _CELLS / END)
        return _following(random, np.exp(0.7 * smooth / smooth.std())[np.arange(NODES) % count])

    return draw


def _cycle(random: Random) -> Arrivals:
    phases = random.uniform(0, 2 * np.pi, (NODES, 1))
    return _following(random, 1 + 0.8 * np.sin(2 * np.pi * _TIME / 24 + phases))


def _steps(random: Random) -> Arrivals:
    return _following(random, np.exp(random.normal(size=6))[(_TIME * 6 / END).astype(int)])


def _bursts(random: Random) -> Arrivals:
    time, node = (each[::3] for each in _steady(random))
    sizes = np.minimum(random.pareto(1.2, len(time)) + 1, 80).astype(int)
    return np.repeat(time, sizes) + random.exponential(DELAY, sizes.sum()), np.repeat(node, sizes)


def _rests(random: Random) -> Arrivals:
    time = np.cumsum(0.8 + random.exponential(1.6, (NODES, int(END))), axis=1)
    return time[time < END], np.nonzero(time < END)[0]


def _hidden_parent(random: Random) -> Arrivals:
    """An unrecorded node excites all the others, each after a delay of its own."""
    time, node = _steady(random)
    hidden = random.uniform(0, END, int(END * _RATE))
    parent, child = np.nonzero(random.random((len(hidden), NODES)) < 0.3)
    born = hidden[parent] + random.exponential(DELAY * (1 + child) / 2)
    return np.r_[time, born], np.r_[node, child]


# The first events; and each node's own children, and the order and mean of every delay.
KINDS: dict[str, tuple[Callable[[Random], Arrivals], float, int, float]] = {
    "none": (_steady, 0.3, 1, DELAY),
    "a slow hidden drive": (_drives(1, 15), 0.3, 1, DELAY),
    "a fast hidden drive": (_drives(1, 1), 0.3, 1, DELAY),
    "two drives": (_drives(2, 15), 0.3, 1, DELAY),
    "a cycle with unequal phases": (_cycle, 0.3, 1, DELAY),
    "steps in the rate": (_steps, 0.3, 1, DELAY),
    "bursts": (_bursts, 0, 1, DELAY),
    "refractory nodes": (_rests, 0, 1, DELAY),
    "delayed responses": (_steady, 0.3, 8, 5 * DELAY),
    "quick and delayed edges together": (_steady, 0.3, 1, DELAY / 3),
    "unequal sequences": (_steady, 0.3, 1, DELAY),
    "a coarse clock": (_steady, 0.3, 1, DELAY),
    "gaps": (_steady, 0.3, 1, DELAY),
    "inhibition": (_steady, 0, 1, DELAY),
    "equal edges both ways": (_steady, 0.3, 1, DELAY),
    "a hidden parent with unequal delays": (_hidden_parent, 0.3, 1, DELAY),
}


def network(kind: str, seed: int, has_edges: bool) -> tuple[hd.Events, np.ndarray]:
    """The events, and α[target, source] between nodes."""
    order: Any
    delay: Any
    random, (draw, own, order, delay) = np.random.default_rng([seed, has_edges]), KINDS[kind]
    alpha, ring = np.zeros((NODES, NODES)), random.permutation(NODES)
    alpha[ring, np.roll(ring, 1)] = random.uniform(0.06, 0.2, NODES) * has_edges
    if kind == "equal edges both ways":
        alpha = (alpha + alpha.T) * 0.8
    if kind == "inhibition" and has_edges:
        alpha[ring[::2], np.roll(ring, 1)[::2]] = -_SILENCED * _RATE * DELAY
    time, node = draw(random)
    time, node = time[time < END], node[time < END]
    given: dict[str, Any] = {"start": 0, "end": END}
    if kind == "unequal sequences":  # each is a hundredth of the window
        level = random.lognormal(-0.5, 1, 100)
        sequence, time = random.choice(100, len(time), p=level / level.sum()), time / 100
        given["end"] = END / 100
    children = alpha.clip(0) + own * np.eye(NODES)
    if kind == "quick and delayed edges together":
        is_late = np.arange(NODES) % 2 == 1  # by source
        order, delay = np.where(is_late, 8, 1), np.where(is_late, 5 * DELAY, delay)
    time, node, ancestor = with_descendants(
        random, time, node, children, delay, given["end"], order
    )
    kept = np.ones(len(time), bool)
    for target, source in np.argwhere(alpha < 0):
        fired = np.sort(np.r_[-np.inf, time[node == source]])
        wait = time - fired[np.searchsorted(fired, time) - 1]
        kept &= (node != target) | (random.random(len(time)) > _SILENCED * np.exp(-wait / DELAY))
    if kind == "gaps":
        kept = time % 500 < 350
    if kind == "a coarse clock":
        time = np.floor(time / DELAY) * DELAY
    if kind == "unequal sequences":
        given["sequence"] = sequence[ancestor]
    return hd.Events.from_arrays(time[kept], node[kept], **given), alpha


def cascades(seed: int, has_edges: bool, nodes: int = 30) -> tuple[hd.Events, np.ndarray]:
    """3,000 of unequal popularity. A node joins of itself or through an edge, and only once."""
    random = np.random.default_rng([seed, has_edges])
    alpha = np.zeros((nodes, nodes))
    for step in (1, 7):
        alpha += np.roll(np.diag(random.uniform(0.15, 0.4, nodes)), step, axis=0) * has_edges
    popularity = random.lognormal(-0.5, 1, (3000, 1))
    time = random.exponential(1 / (0.01 * popularity), (3000, nodes))
    # The first point of a Poisson process with the mass α, or none.
    mass = random.exponential(size=(3000, nodes, nodes)) / (alpha + 1e-12)
    wait = np.where(mass < 1, -DELAY * np.log1p(-mass.clip(0, 1 - 1e-12)), np.inf)
    for _ in range(nodes):
        time = np.minimum(time, (time[:, None] + wait).min(axis=2))
    sequence, node = np.nonzero(time < 10)
    return hd.Events.from_arrays(time[sequence, node], node, sequence, 0, 10), alpha


def edges_of(rows: list[dict[str, Any]], column: str) -> set[tuple[Any, Any, int]]:
    """The discoveries, as source, target and sign."""
    kept = [row for row in rows if row[column] is not None and row[column] < 0.05]
    return {(row["source"], row["target"], row["sign"]) for row in kept}


def true_edges(alpha: np.ndarray) -> set[tuple[Any, Any, int]]:
    return {(q, p, int(np.sign(alpha[p, q]))) for p, q in np.argwhere(alpha).tolist() if p != q}


def f1(found: set[Any], true: set[Any]) -> float:
    return 2 * len(found & true) / max(len(found) + len(true), 1)
