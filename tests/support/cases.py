"""Events that are hard on a backend, and a point of each form of model on them."""

from dataclasses import dataclass, replace

import numpy as np

import hawkes_dist as hd
from hawkes_dist.events.marks import MarkTable
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.spans import Spans
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.mark_weights import MarkWeights
from hawkes_dist.scan.shapes import Shapes
from tests.support.definition import awkward

FORMS = {
    "dense": set(),
    "sparse": {"sparse"},
    "mixture": {"sparse", "mixture"},
    "low rank": {"sparse", "low rank"},
    "marks": {"marks"},
    "unscored": {"sparse", "unscored"},
    "basis": {"basis"},
    "product": {"sparse", "product"},
    "all at once": {"sparse", "mixture", "low rank", "marks", "unscored", "product"},
    "gaps": {"sparse", "marks", "gaps"},
    "any": None,
}
_FEATURES = [
    "sparse",
    "mixture",
    "low rank",
    "marks",
    "unscored",
    "basis",
    "product",
    "no edges",
    "gaps",
]


@dataclass(frozen=True)
class Hats:
    """A basis of three functions, two of which are above zero at any time."""

    start: float
    step: float

    def terms(self, time, device):
        position = (time - self.start) / self.step
        column = device.xp.asarray(device.xp.floor(position), dtype=device.xp.int64)
        columns = device.xp.stack([column % 3, (column + 1) % 3], 1)
        return columns, device.xp.stack([1 - (position - column), position - column], 1)


@dataclass(frozen=True)
class Stripes:
    """A layout of two factors: one follows the time, and one the sequence."""

    step: float
    sizes = (4, 2)

    def bins(self, time, sequence):
        return np.array([time // self.step % 4, sequence % 2], np.int32)


def case(form, seed, most=60, nodes=None):
    random = np.random.default_rng([seed, len(form)])
    features = FORMS[form]
    if features is None:
        features = {name for name in _FEATURES if random.random() < 0.35}
    events, model = awkward(seed, most, nodes)
    events = _with_marks_and_history(events, features, random)
    nodes, gamma, alpha, shares = len(model.mu), model.gamma, model.alpha, None
    if "mixture" in features:
        kernels = random.choice([2, 5, 18])
        gamma = random.choice(gamma, kernels) * 10 ** random.uniform(-1, 1, kernels)
        alpha, shares = alpha[:1], random.dirichlet(np.ones(kernels))
    edges = Edges.every(len(alpha), nodes)
    if features & {"sparse", "no edges"}:
        kept = (random.random(alpha.size) < 0.6) | (np.arange(alpha.size) == 0)
        edges = edges.taken(np.flatnonzero(kept & ("no edges" not in features)))
    at = Parameters(model.mu[:, None], alpha.ravel()[edges.flat], gamma, edges, shares=shares)
    step = (np.ptp(events.time) or 1.0) / 7.3
    if "low rank" in features:
        sides = random.random((2, len(alpha), nodes, random.choice([1, 2, 5])))
        at = replace(at, factors=Factors(*sides * (sides > 0.1) / nodes))
    if "marks" in features:
        exponents = random.normal(size=len(gamma) if random.random() < 0.5 else 1)
        table, in_logs = MarkTable.of(events.mark), bool(seed % 2)
        at = replace(
            at, marks=MarkWeights.normalised(np.resize(exponents, len(gamma)), table, in_logs)
        )
    if "product" in features:
        tables = [random.uniform(0.2, 2, shape) for shape in ((nodes, 4), (1, 2))]
        at = replace(at, shapes=Shapes(Stripes(step), tables, random.uniform(0.5, 2, nodes)))
    elif "basis" in features:
        mu = at.mu * random.uniform(0.2, 2, (nodes, 3))
        at = replace(at, mu=mu, basis=Hats(events.time.min(), step))
    return events, at


def _with_marks_and_history(events, features, random):
    options = {"start": events.starts.min(), "end": events.ends.max()}
    if "marks" in features:
        marks = random.exponential(size=len(events)) * (random.random(len(events)) < 0.9)
        options["mark"] = np.r_[1.0, marks[1:]]
    if "unscored" in features and random.random() < 0.5:
        options |= {"condition_on": "earlier", "start": float(np.quantile(events.time, 0.3))}
    elif "unscored" in features:
        options |= {"condition_on": "first", "start": None}
    elif not features & {"marks", "gaps"}:
        return events
    sequence = events.sequence
    events = hd.Events.from_arrays(
        events.time, events.node, sequence, nodes=events.nodes, **options
    )
    if "gaps" not in features:
        return events
    # Edges fall on events too, and the events in gaps stay, to excite.
    count, size = len(events.starts), 2 * int(random.integers(1, 12))
    edges = np.sort(random.choice(np.r_[events.time, events.starts, events.ends], size))
    edges = edges + random.choice([0, 1e-3], size) * np.ptp(edges)
    edges = np.sort(edges).reshape(-1, 2).T
    windows = Spans.union(Spans(random.integers(0, count, size // 2), *edges))
    return replace(events, _windows=Observation.of(windows, len(events.nodes), count))
