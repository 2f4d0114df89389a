"""From the tests' statistics to q-values, intervals and the user's table."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
from scipy import special

from hawkes_dist.network.delays import Delays
from hawkes_dist.network.search import Tests

LEVEL = 0.05  # of q, under which a pair is called an edge in summaries and warnings
# A real common cause is not quite symmetric, and leans to either side. So the mirror test has the
# margin of a two-sided one.
_BOTH_WAYS = 2
_QUANTILE = float(special.ndtri(0.975))


def q_values(z: np.ndarray, allowances: np.ndarray, family: int, tries: int) -> np.ndarray:
    """Benjamini and Hochberg's, over a `family` of pairs in which the untested have p = 1.

    The shape of the delays was chosen on the same events. That hardly matters once a true edge has
    set it. With none, chance has had several `tries`, so no q is under the least one times those.
    """
    p = np.where(z > 0, special.ndtr(-z) / allowances, 1)
    order, q = np.argsort(p), np.ones(len(p))
    adjusted = p[order] * family / np.arange(1, len(p) + 1)
    q[order] = np.minimum.accumulate(adjusted[::-1])[::-1]
    return np.clip(q, min(q.min(initial=1) * tries, 1), 1)


def table_of(
    tests: Tests, delays: Delays, labels: pa.Array, has_mirror: bool
) -> tuple[pa.Table, np.ndarray]:
    """The surest pairs first, and the place of each row among the tests."""
    alpha, nodes = tests.alpha, len(labels)
    q, q_directed = (
        q_values(
            z,
            tests.allowances,
            nodes * (nodes - 1),
            len(delays.decays),
        )
        for z in (tests.z, tests.z_directed)
    )
    q_directed = np.clip(_BOTH_WAYS * q_directed, q, 1)
    # log L falls by slope·u + u² / (2·error²) as α moves by u. The interval ends where that is
    # z²/2.
    fall, slope = _QUANTILE**2, tests.slope
    reach = fall / (slope + np.sqrt(slope**2 + fall / tests.error**2) + 1e-300)
    sign = np.where(alpha < 0, -1, 1)
    least = np.minimum(
        np.abs(alpha) - reach, np.abs(tests.adjusted[:, 0]) - _QUANTILE * tests.adjusted[:, 1]
    )
    near, far = sign * np.maximum(least, 0) + 0.0, alpha + sign * reach
    columns = {
        "source": labels.take(tests.pairs.source),
        "target": labels.take(tests.pairs.target),
        "sign": sign,
        "alpha": alpha,
        "lower": np.minimum(near, far),
        "upper": np.maximum(near, far),
        "delay": pa.array(delays.quantile(np.abs(tests.responses), 0.5), mask=alpha == 0),
        "q_value": q,
        "q_directed": pa.array(q_directed, mask=np.full(len(q), not has_mirror)),
    }
    order = np.lexsort((-tests.z, -tests.z_directed, q_directed if has_mirror else q))
    return pa.table(columns).take(order), order


def found(table: pa.Table, column: str) -> np.ndarray:
    """Which rows are discoveries by one of the q-values."""
    return table[column].fill_null(1).to_numpy() < LEVEL
