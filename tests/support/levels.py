"""Sequences of unequal activity."""

from functools import cache

import numpy as np

import hawkes_dist as hd


@cache
def unequal_sequences(alpha, sequences=300, seed=0):
    """Stretches of a process whose base rates step between them; and the level of each."""
    levels = np.random.default_rng(seed).gamma(2, 1 / 2, sequences)
    levels /= levels.mean()
    cuts, matrix = 40.0 * np.arange(1, sequences), [[[alpha, 0], [alpha, 0]]]
    trend = hd.Baseline("trend", cuts=cuts)
    drawn = hd.simulate(
        hd.Model([0.4, 0.2], matrix, [2], baseline=trend, shape=levels), 40.0 * sequences, seed
    )
    sequence, time = np.divmod(drawn.time, 40)
    labels = np.char.add("s", np.char.zfill(sequence.astype(int).astype(str), 4))
    events = hd.Events.from_arrays(time, drawn.node, labels, 0, 40)
    return events, levels[np.unique(sequence).astype(int)]
