"""Whether the spectral radius, its interval and the warnings can be believed."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

import hawkes_dist as hd
from hawkes_dist.experiments.measuring import Row
from scripts.benchmarks.drawing import with_descendants

Random = np.random.Generator
_GRID = np.linspace(0, 1, 20_000, endpoint=False)  # the window, on which a nuisance is a rate
_NEAR = 0.15


def _steps(random: Random) -> np.ndarray:
    cuts = np.sort(random.uniform(0.03, 0.97, random.integers(1, 5)))
    logs = np.cumsum(
        random.choice([-1, 1], len(cuts) + 1) * random.uniform(0.4, 1.4, len(cuts) + 1)
    )
    return np.exp(logs[np.searchsorted(cuts, _GRID)])


def _bursts(random: Random) -> np.ndarray:
    rate = np.ones(len(_GRID))
    for start in random.uniform(0, 0.98, random.integers(1, 5)):
        rate[(start < _GRID) & (_GRID < start + random.uniform(0.005, 0.04))] = random.uniform(
            3, 15
        )
    return rate


def _growth(random: Random) -> np.ndarray:
    return np.exp(random.choice([-1, 1]) * random.uniform(1, 4) * _GRID ** random.uniform(1, 2))


def _cycle(random: Random) -> np.ndarray:
    phase = 2 * np.pi * (random.uniform(5, 60) * _GRID + random.random())
    return 1 + random.uniform(0.3, 0.9) * np.sin(phase)


def _gaps(random: Random) -> np.ndarray:
    rate = np.ones(len(_GRID))
    for start in random.uniform(0, 0.9, random.integers(1, 6)):
        rate[(start < _GRID) & (_GRID < start + random.uniform(0.01, 0.15))] = 0
    return rate


NUISANCES: dict[str, Callable[[Random], np.ndarray]] = {
    "steps": _steps,
    "bursts": _bursts,
    "growth": _growth,
    "cycle": _cycle,
    "gaps": _gaps,
}


def with_nuisance(seed: int, is_excited: bool) -> tuple[hd.Events, str, float]:
    """2,000 to 10,000 events on 1 to 5 nodes, the name of their nuisance, and their radius.

    Every third input has two nuisances. Mean delays are from a third of the mean wait to five.
    """
    random, names = np.random.default_rng([seed, is_excited]), list(NUISANCES)
    chosen = [names[seed % 5], *([names[(seed + 1 + seed // 15 % 4) % 5]] * (seed % 3 == 2))]
    rate = np.prod([NUISANCES[name](random) for name in chosen], axis=0)
    nodes, size = int(random.integers(1, 6)), random.uniform(2000, 10_000)
    radius = random.uniform(0.3, 0.9) * is_excited
    alpha = radius * (0.6 * np.eye(nodes) + 0.4 * np.roll(np.eye(nodes), 1, axis=0))
    cells = random.choice(len(rate), random.poisson(size * (1 - radius)), p=rate / rate.sum())
    first = (cells + random.random(len(cells))) * size / len(rate)
    delay = np.exp(random.uniform(np.log(1 / 3), np.log(5)))
    time, node, _ = with_descendants(
        random, first, random.integers(0, nodes, len(first)), alpha, delay, size
    )
    seen = rate[(time / size * len(rate)).astype(int)] > 0
    return (
        hd.Events.from_arrays(time[seen], node[seen], None, 0, size),
        " and ".join(chosen),
        radius,
    )


def nuisances(compute: Row) -> Iterator[Row]:
    """auto=True on events with steps, bursts, growth, cycles and gaps, beside a plain fit."""
    for is_excited, inputs in ((False, 100), (True, 30)):
        errors, false_gaps = [], 0
        for seed in range(inputs):
            events, name, radius = with_nuisance(seed, is_excited)
            fits = hd.fit(events, **compute), hd.fit(events, auto=True, **compute)
            errors.append([abs(fit.model.spectral_radius - radius) for fit in fits])
            false_gaps += "gaps" in fits[1].chosen.get("mend", []) and "gaps" not in name
        plain, auto = np.transpose(errors)
        yield {
            "true radius": "0.3 to 0.9" if is_excited else "0",
            "inputs": inputs,
            f"within {_NEAR}: a plain fit": int(np.sum(plain <= _NEAR)),
            "auto": int(np.sum(auto <= _NEAR)),
            "its mean error": auto.mean(),
            "its largest": auto.max(),
            "gaps found where none was made": false_gaps,
        }


def slow_excitation(compute: Row) -> Iterator[Row]:
    """auto=True where the only drift is real excitation: 10,000 events, and ten seeds."""
    for radius, delay in ((0.5, 10), (0.8, 50), (0.9, 100)):
        truth = hd.Model([1 - radius], [[[radius]]], [1 / delay])
        fits = (
            hd.fit(hd.simulate(truth, 10_000, seed), auto=True, **compute) for seed in range(10)
        )
        found = np.array([fit.model.spectral_radius for fit in fits])
        near = int(np.sum(np.abs(found - radius) <= _NEAR))
        yield {
            "radius": radius,
            "mean delay, in waits": delay,
            "median": np.median(found),
            "near": near,
        }


def _ring(nodes: int) -> list[np.ndarray]:
    return [0.3 * np.eye(nodes) + 0.25 * np.roll(np.eye(nodes), 1, axis=0)]


def _models() -> dict[str, tuple[hd.Model, float, Row]]:
    """With the length of the window, and the options of the fit."""
    random = np.random.default_rng(5)
    two = [[[0.2, 0.1], [0.1, 0.2]], [[0.2, 0], [0.1, 0.1]]]
    return {
        "one node": (hd.Model([0.5], [[[0.5]]], [2]), 2000, {}),
        "a chain of two equal nodes": (
            hd.Model([0.5] * 2, [[[0.3, 0], [0.3, 0.3]]], [2]),
            1000,
            {},
        ),
        "three unlinked equal nodes": (hd.Model([0.4] * 3, [0.4 * np.eye(3)], [2]), 1500, {}),
        "three nodes, all linked": (
            hd.Model([0.3] * 3, random.uniform(0.05, 0.3, (1, 3, 3)), [2]),
            1500,
            {},
        ),
        "six nodes, all faintly linked": (
            hd.Model([0.3] * 6, random.uniform(0.01, 0.15, (1, 6, 6)), [2]),
            700,
            {},
        ),
        "a ring of eight": (hd.Model([0.3] * 8, _ring(8), [2]), 1500, {}),
        "the same, with penalty=auto": (
            hd.Model([0.3] * 8, _ring(8), [2]),
            1500,
            {"penalty": "auto"},
        ),
        "two nodes and two kernels": (hd.Model([0.3] * 2, two, [5, 0.3]), 3000, {"kernels": 2}),
    }


def _holds(truth: hd.Model, events: hd.Events, **options: object) -> tuple[bool, float]:
    """Whether the radius's interval holds the truth, and the share of the true pairs' that do."""
    model = hd.fit(events, **options).model  # type: ignore[arg-type]
    *rows, radius = hd.standard_errors(model, events, totals=True).to_pylist()
    alpha = truth.alpha.sum(axis=0)
    pairs = [(r, alpha[r["target"], r["source"]]) for r in rows if r["parameter"] == "alpha_total"]
    held = [row["lower"] <= true <= row["upper"] for row, true in pairs if true]
    return radius["lower"] <= truth.spectral_radius <= radius["upper"], float(np.mean(held))


def intervals(compute: Row) -> Iterator[Row]:
    """How often the 95% intervals hold the truth, in 1,000 fits of each model."""
    for name, (truth, end, options) in _models().items():
        draws = (hd.simulate(truth, end, seed) for seed in range(1000))
        radius, pairs = np.mean([_holds(truth, e, **options, **compute) for e in draws], axis=0)
        yield {"model": name, "the radius": radius, "each pair": pairs}
    truth, found = hd.Model([0.5], [[[0.5]]], [2]), []
    for seed in range(1000):  # whose delays are not exponential
        law = hd.Model.from_power_law([0.5], [[0.5]], c=0.5, p=3, horizon=1000)
        found.append(_holds(truth, hd.simulate(law, 2000, seed), **compute))
    radius, pairs = np.mean(found, axis=0)
    yield {
        "model": "one node, with delays by a power law",
        "the radius": radius,
        "each pair": pairs,
    }


_WARNINGS = {
    "a gap or an outlying date": "gap",
    "silent nodes": "fall silent",
    "outlying marks": "beyond the other marks",
    "repeated rows": "repeat another",
    "waits for times": "in no order",
    "ties": "jitter",
    "excitation by chance": "chance would give",
    "a failed KS test": "KS test",
}


def false_warnings(compute: Row) -> Iterator[Row]:
    """Plain fits of 1,000 clean records: 500 to 20,000 events on 1 to 8 nodes, with radii of 0.3 to
    0.9. Some are in several sequences, have marks, or have a clock 500 times finer than the
    delays."""
    fired = dict.fromkeys(_WARNINGS, 0)
    for seed in range(1000):
        random = np.random.default_rng(seed)
        nodes, radius, size = (
            int(random.integers(1, 9)),
            random.uniform(0.3, 0.9),
            500 * 40 ** random.random(),
        )
        alpha = radius * (0.6 * np.eye(nodes) + 0.4 * np.roll(np.eye(nodes), 1, axis=0))
        sequences, delay = random.choice([1, 1, 10]), 10 ** random.uniform(-1.5, 0)
        first, end = random.poisson(size * (1 - radius)), size / sequences
        immigrants = random.uniform(0, end, first), random.integers(0, nodes, first)
        time, node, ancestor = with_descendants(random, *immigrants, alpha, delay, end)
        if seed % 3 == 0:
            time = np.floor(time / delay * 500) * delay / 500
        mark = random.exponential(size=len(time)).round(1) if seed % 4 == 0 else None
        order = random.permutation(len(time))
        events = hd.Events.from_arrays(
            time[order], node[order], ancestor[order] % sequences, 0, end, mark=mark
        )
        said = " ".join(hd.fit(events, **compute).warnings)
        for name, words in _WARNINGS.items():
            fired[name] += words in said
    for name, count in fired.items():
        yield {"warning": name, "in 1,000": count}
