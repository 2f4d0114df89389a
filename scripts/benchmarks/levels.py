"""What a level for each sequence mends, and whether its intervals hold."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

import hawkes_dist as hd
from hawkes_dist.experiments.measuring import Row
from scripts.benchmarks.drawing import with_descendants

_LEVELS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "gamma": lambda random, size: random.gamma(2, 1 / 2, size),
    "gamma, within 20%": lambda random, size: random.gamma(25, 1 / 25, size),
    "equal": lambda random, size: np.ones(size),
    "log-normal": lambda random, size: random.lognormal(size=size),
    "0.4 or 1.6": lambda random, size: random.choice([0.4, 1.6], size),
}


def radius_and_coverage(compute: Row) -> Iterator[Row]:
    """Three nodes, and the mean of 5 or 50 seeds. Only gamma levels follow the model's prior."""
    cases = [(200, 100, "gamma", 0.0), *((200, 100, kind, 0.4) for kind in _LEVELS)]
    cases += [(3000, 6, "gamma", 0.4), (10, 20, "gamma, within 20%", 0.4)]
    for sequences, length, kind, radius in cases:
        seeds = range(5 if sequences > 10 else 50)
        found = [_one(seed, sequences, length, kind, radius, compute) for seed in seeds]
        names = "events each", "radius without", "with levels", "coverage"
        means = dict(zip(names, np.mean(found, axis=0), strict=True))
        yield {"sequences": sequences, "levels": kind, "true radius": radius, **means}


def _one(
    seed: int, sequences: int, length: float, kind: str, radius: float, compute: Row
) -> list[float]:
    random = np.random.default_rng(seed)
    levels = _LEVELS[kind](random, sequences)
    counts = random.poisson(np.outer(levels / levels.mean(), [0.3, 0.2, 0.1]) * length)
    sequence, node = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 3)
    alpha = radius * np.array([[1, 0, 0], [1, 0, 0], [0, 0, 1]])
    immigrants = random.uniform(0, length, len(node))
    time, node, ancestor = with_descendants(random, immigrants, node, alpha, 0.5, length)
    events = hd.Events.from_arrays(time, node, sequence[ancestor], 0, length)

    plain = hd.fit(events, **compute).model
    model = hd.fit(events, components="sequence_levels", **compute).model
    table = model.components["sequence_levels"]
    true = levels[table["sequence"].to_numpy()]
    true /= true.mean()  # a sequence with no event is not in the table
    holds = (table["lower"].to_numpy() < true) & (true < table["upper"].to_numpy())
    return [len(events) / sequences, plain.spectral_radius, model.spectral_radius, holds.mean()]
