"""One source's state under exponential and Erlang delays, at any times.

For a decay γ, the state is four moments of the ages u = γ·(t - t_j) of the events before t:

    m_r = Σ_j u^r / r! · exp(-u),        r = 0, 1, 2, 3.

γ·m_0 sums exponential densities, and γ·m_3 those of the Erlang distribution of order 4. The mass
that is still to come is m_0 for the first, and m_0 + m_1 + m_2 + m_3 for the second. When every age
grows by v, the binomial theorem gives m_r' = exp(-v) · Σ_{s ≤ r} m_s · v^(r-s) / (r-s)!. So a
stretch of events is still an affine map, and m_0 and m_1 / γ are the `State` of `scan.carry`.
"""

from __future__ import annotations

import math

import numpy as np

from hawkes_dist.scan.cpu.compiled.jit import entry_point, helper

MOMENTS = 4
DENSITY, SPENT = 0, 1  # what `sweep` writes: the densities, or their integrals so far
_FORGOTTEN = 60.0  # an age, in units of 1 / γ, at which under 1e-21 of any mass is left


@entry_point
def sweep(
    sequence: np.ndarray,
    time: np.ndarray,
    at_sequence: np.ndarray,
    at_time: np.ndarray,
    decays: np.ndarray,
    state: np.ndarray,
    since: tuple[int, float, float],
    wanted: int,
    out: np.ndarray,
) -> float:
    """Merge the source's events with the points `at`. Both are in order of sequence and time.

    `state[decay, moment]` holds at `since`, which is a sequence, a time and a count of its events.
    It ends as the state at the last point, and the count there is returned. An event at a point's
    own time is not before it. `out[point]` gets the exponentials and then the Erlangs.
    """
    (current, now, count), event, scales = since, 0, len(decays)
    for point in range(len(at_time)):
        if at_sequence[point] != current:
            current, count = at_sequence[point], 0.0
            event = _first_of(sequence, current, event)
            for k in range(scales):
                for r in range(MOMENTS):
                    state[k, r] = 0.0
        while event < len(time) and sequence[event] == current and time[event] < at_time[point]:
            if count:
                _age(state, decays, time[event] - now)
            for k in range(scales):
                state[k, 0] += 1.0
            now, count, event = time[event], count + 1.0, event + 1
        if count:
            _age(state, decays, at_time[point] - now)
            now = at_time[point]
        for k in range(scales):
            if wanted == DENSITY:
                out[point, k] = decays[k] * state[k, 0]
                out[point, scales + k] = decays[k] * state[k, 3]
            else:
                out[point, k] = count - state[k, 0]
                out[point, scales + k] = out[point, k] - state[k, 1] - state[k, 2] - state[k, 3]
    return count


@helper
def _age(state: np.ndarray, decays: np.ndarray, wait: float) -> None:
    for k in range(len(decays)):
        v = decays[k] * wait
        m0, m1, m2, m3 = state[k, 0], state[k, 1], state[k, 2], state[k, 3]
        # Denormal numbers are slow, so a state that has all but vanished becomes zero.
        factor = math.exp(-v) if v < _FORGOTTEN and m0 > 1e-30 else 0.0
        v = min(v, _FORGOTTEN)
        state[k, 0] = factor * m0
        state[k, 1] = factor * (m1 + v * m0)
        state[k, 2] = factor * (m2 + v * (m1 + 0.5 * v * m0))
        state[k, 3] = factor * (m3 + v * (m2 + 0.5 * v * (m1 + v * m0 * (1 / 3))))


@helper
def _first_of(sequence: np.ndarray, wanted: int, low: int) -> int:
    high = len(sequence)
    while low < high:
        middle = (low + high) // 2
        if sequence[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low
