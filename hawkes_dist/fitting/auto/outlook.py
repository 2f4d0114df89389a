"""The level at which a trend goes on after the record ends.

Its last level suits growth or decline. But a record that happens to end in a holiday would then be
quiet for ever. So after a lull it returns to the mean of the last few steps, and the trend's own
past says how many: the number that would best have foretold a quarter of its length, from each
earlier step. A high last level is kept, since it may be the start of a wave.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hawkes_dist.model.fields import ModelFields

_FEWEST_STEPS = 12
_LULL = 1.25  # that mean over the last level
_PLAINLY = 0.9  # of the last level's deviance, which a mean must get under


def with_outlook(fields: ModelFields, factors: list[str]) -> ModelFields:
    """After a lull the trend gets one more step, from a step's length after the record's end."""
    if not isinstance(fields.baseline, tuple):
        return fields
    baselines, tables = list(fields.baseline), list(fields.shape)
    for n in (n for n, name in enumerate(factors) if name.startswith("trend")):
        table, cuts = tables[n], tuple(baselines[n].cuts or ())
        weights = fields.mu if len(table) > 1 else np.ones(1)
        steps = _steps_to_average(table, weights) if table.shape[1] >= _FEWEST_STEPS else 1
        level = table[:, -steps:].mean(axis=1)
        if weights @ level > _LULL * (weights @ table[:, -1]):
            cuts = (*cuts, cuts[-1] + 2 * (cuts[-1] - cuts[-2]))
            baselines[n] = replace(baselines[n], cuts=cuts, bins=len(cuts) + 1)
            tables[n] = np.c_[table, level]
    return replace(fields, baseline=tuple(baselines), shape=tables)


def _steps_to_average(table: np.ndarray, weights: np.ndarray) -> int:
    """By the Poisson deviance of the mean level ahead, from each step but the first quarter's."""
    size = table.shape[1]
    sums, origins = np.cumsum(np.pad(table, ((0, 0), (1, 0))), 1), np.arange(size // 4, size)

    def mean(first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return (sums[:, stop] - sums[:, first]) / (stop - first)

    stops = np.minimum(origins + size // 4, size)
    ahead, deviances = mean(origins, stops), {}
    for steps in 2 ** np.arange(int(np.log2(size)) + 1):
        level = mean(np.maximum(origins - steps, 0), origins)
        each = ahead * np.log(ahead / level) - ahead + level
        deviances[int(steps)] = weights @ each @ (stops - origins)
    best = min(deviances, key=deviances.__getitem__)
    return best if deviances[best] < _PLAINLY * deviances[1] else 1
