"""Seeded models in the shapes of the paper's data, and events simulated from them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hawkes_dist.analysis import alignment
from hawkes_dist.analysis.prediction.branching import Branching
from hawkes_dist.analysis.prediction.simulation import simulate
from hawkes_dist.events.events import Events
from hawkes_dist.model.graph import spectral_radius
from hawkes_dist.model.model import Model
from hawkes_dist.model.weights import Weights

Random = np.random.Generator


def _radius(alpha: np.ndarray) -> float:
    return spectral_radius(Weights.from_dense(alpha).pairs())


def districts(random: Random) -> Model:
    """Like Chicago's crimes: 22 nodes, and time scales of minutes, hours and days."""
    shape = 3, 22, 22
    alpha = np.where(random.random(shape) < 0.2, random.standard_exponential(shape), 0)
    alpha += np.multiply.outer([2, 3, 6], np.eye(22))
    alpha *= 0.7 / _radius(alpha)
    return Model(random.uniform(0.2, 0.8, 22), alpha, [10, 0.5, 0.02])


def sites(nodes: int, random: Random) -> Model:
    """Like MemeTracker: Zipf activity, ten targets for each source, 3,000 events an hour."""
    activity = random.permutation(np.arange(1, nodes + 1) ** -0.8)
    activity /= activity.sum()
    # The largest of log-weights plus Gumbel noise are a weighted draw without replacement.
    targets = np.argsort(np.log(activity) + random.gumbel(size=(nodes, nodes)))[:, -10:]
    alpha = 0.3 * np.eye(nodes)
    alpha[targets, np.arange(nodes)[:, None]] += 0.4 * random.dirichlet(np.ones(10), nodes)
    return Model(900 * activity, alpha[None], [1.0])


def hub(nodes: int, _: Random | None = None) -> Model:
    """The paper's scaling study: node 0 alone has a base rate, and it excites every node."""
    first = np.eye(nodes)[0]
    return Model(0.1 * first, 0.1 * np.outer(np.ones(nodes), first)[None], [1.5])


def scale_free(nodes: int, random: Random) -> Model:
    """Preferential attachment, with weights of 0.1 to 0.3 and the paper's μ and γ."""
    alpha, urn = np.zeros((nodes, nodes)), [0]
    for newcomer in range(1, nodes):
        partners: set[int] = set()
        while len(partners) < min(2, newcomer):
            partners.add(urn[random.integers(len(urn))])
        for partner in sorted(partners):
            alpha[tuple(random.permutation([newcomer, partner]))] = random.uniform(0.1, 0.3)
            urn += [newcomer, partner]
        urn.append(newcomer)
    alpha *= 0.8 / max(_radius(alpha[None]), 0.8)
    return Model(np.full(nodes, 0.001), alpha[None], [1.0])


def bollobas(nodes: int, radius: float, seed: int) -> Model:
    """The paper's recovery study, on the directed scale-free graph of Bollobás et al.

    Its adjacency matrix is taken as α[target, source], as in the paper's equation, so the hubs are
    sources. Parallel edges count once, and all have the weight that gives this spectral radius.
    """
    import networkx

    graph = networkx.scale_free_graph(nodes, seed=seed)
    alpha = (networkx.to_numpy_array(graph, range(nodes)) > 0)[None].astype(float)
    return Model(np.full(nodes, 0.001), alpha * radius / _radius(alpha), [1.0])


def wide(nodes: int, random: Random) -> Model:
    """Two targets for each source, drawn in proportion to 1/√rank, so that a few have many."""
    appeal = random.permutation(np.arange(1, nodes + 1) ** -0.5)
    targets = random.choice(nodes, (2, nodes), p=appeal / appeal.sum())
    targets[1] = (targets[1] + (targets[0] == targets[1])) % nodes
    edges = {
        "source": np.tile(np.arange(nodes), 2),
        "target": targets.ravel(),
        "alpha": random.uniform(0.1, 0.3, 2 * nodes),
    }
    return Model.from_edges(edges, np.full(nodes, 0.001), [1.0])


def in_sequences(truth: Model, sequences: int, length: float, seed: int = 0) -> Events:
    """Independent windows from 0 to `length`, each from an empty past."""
    at = alignment.on_nonzero_edges(alignment.parameters_on(truth, truth._clock, (0, length)))
    branching = Branching(at, np.random.default_rng(seed), truth._marks and truth._marks.table)
    draws, _ = branching.descendants(
        branching.immigrants(0, length, sequences, np.inf), length, np.inf
    )
    return Events.from_arrays(draws.time, draws.node, draws.run, 0, length, truth.nodes)


def wide_sequences(nodes: int, seed: int = 0) -> tuple[Events, Model]:
    """Ten sequences for each node, of about 20 events each."""
    truth = wide(nodes, np.random.default_rng(seed))
    truth.mu[:] = 12 / 50 / nodes
    return in_sequences(truth, 10 * nodes, 50.0, seed), truth


WORKLOADS: dict[str, tuple[int, Callable[[Random], Model]]] = {
    "districts": (7_834_628, districts),
    "sites-small": (64_138, partial(sites, 835)),
    "sites": (1_077_125, partial(sites, 1925)),
    "sites-large": (32_687_780, partial(sites, 2494)),
    "hub": (2**22, partial(hub, 2000)),
    "wide-small": (4_000_000, partial(wide, 20_000)),
    "wide": (20_000_000, partial(wide, 100_000)),
    **{f"recovery-{m}": (10**6, partial(scale_free, m)) for m in (10, 50, 100, 250, 500, 1000)},
}


def make(name: str, events: int | None = None, seed: int = 0) -> tuple[Events, Model]:
    size, build = WORKLOADS[name]
    truth = build(np.random.default_rng(seed))
    return simulate(truth, events=events or size, seed=seed), truth


def dense(truth: Model, kernels: int | None = None) -> Model:
    """A point near the truth with no zero in it, as a fit's first passes see."""
    gamma = truth.gamma if kernels is None else truth.gamma * np.geomspace(10, 0.1, kernels)
    nodes = len(truth.mu)
    alpha = np.broadcast_to(truth.alpha, (len(gamma), nodes, nodes)) * len(truth.gamma) / len(gamma)
    return Model(truth.mu + 1e-4, alpha + 0.01 / nodes, gamma)


def prefix(events: Events, size: int) -> Events:
    return Events.from_arrays(events.time[:size], events.node[:size], start=0, nodes=events.nodes)
