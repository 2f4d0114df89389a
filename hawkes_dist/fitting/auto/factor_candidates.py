"""The factors of a baseline that some events could have."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from hawkes_dist.cluster.session import Session
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.likelihood.operations import GradientPass
from hawkes_dist.model.baselines.cells_by_node import observed_cells
from hawkes_dist.model.baselines.piecewise import Piecewise
from hawkes_dist.model.baselines.product import ProductLayout
from hawkes_dist.model.baselines.steps import Steps
from hawkes_dist.options.model_options import as_baseline, as_product
from hawkes_dist.options.units import UNITS
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.shapes import Shapes

FEWEST_CYCLES = 3  # in the window. Fewer are a trend.
_MOST_CYCLES = 20_000
_SEVERAL_SEQUENCES = 10
_BINS = 2**16  # of the histogram in which periods are looked for
_NEIGHBOURS = 51  # frequencies, whose median power stands for the noise at one
_SIGNIFICANT = 25.0  # times the noise. By chance, the highest of all frequencies has about 11.
_STRETCHES = 512  # of the window, in which bursts are looked for
_FINER = 16  # frequencies between two of the periodogram's own, to place a peak
_FAMILIAR = 24.0, 168.0, 1440.0, 10080.0, 3600.0, 86400.0, 604800.0, 365.25


def candidate_factors(
    session: Session, events: EventMetadata, stats: EventStats, nodes: Sequence[int] = ()
) -> list[str]:
    """By their names as options. A cycle is also sought in the events of each of `nodes`."""
    first, last = events._span
    cycles = {}
    if events.unit in UNITS:
        day = UNITS["day"] / events._clock.tick
        cycles = {"hour_of_day": day, "day_of_week": 7 * day, "periodic:year:24": 365.25 * day}
    period = strongest_period(session, events, stats.resolution or 0.0, nodes)
    if period is not None and not any(
        _divides(period, known) for known in list(cycles.values())[:2]
    ):
        cycles = {name: known for name, known in cycles.items() if not _divides(known, period)} | {
            f"periodic:{period!r}:24": period
        }
    found = [n for n, p in cycles.items() if FEWEST_CYCLES <= (last - first) / p <= _MOST_CYCLES]
    found = [name for each in found if (name := _resolved(events, stats, each))]
    several = len(events.starts) >= _SEVERAL_SEQUENCES
    if not several or np.ptp(events._beginnings) > stats.typical_window / 10:
        most = (last - first) / stats.resolution if stats.resolution else np.inf
        found.append(f"trend:{int(max(min(np.clip(stats.events ** (1 / 3), 6, 100), most), 2))}")
    return found + ["age"] * several


def most_bins(events: EventMetadata, stats: EventStats, cycle: str) -> float:
    """Of a cycle, if none is to be finer than the clock."""
    if not stats.resolution:
        return np.inf
    period = as_product(as_baseline(cycle))[0].period
    length = UNITS[period] / events._clock.tick if isinstance(period, str) else period
    return length / stats.resolution * (1 + 1e-6)


def _resolved(events: EventMetadata, stats: EventStats, cycle: str) -> str | None:
    """The cycle with fewer bins if the clock needs that, or None if it is too quick to see."""
    most, (baseline,) = most_bins(events, stats, cycle), as_product(as_baseline(cycle))
    if most >= baseline.bins:
        return cycle
    return f"periodic:{baseline.period}:{int(most)}" if most >= 2 else None


def strongest_period(
    session: Session, events: EventMetadata, resolution: float, nodes: Sequence[int] = ()
) -> float | None:
    """From a peak in the periodogram of all nodes' events; or of one of `nodes`, since cycles with
    unequal phases can cancel.

    Excitation raises the power smoothly over frequencies, and a cycle at one alone.
    """
    counts, observed, span = _binned(session, events)
    task = partial(_counts_of, nodes, events._span)
    own = np.sum(session.run(lambda group: group.on_shards(task, [None] * group.size)), axis=0)
    for each in (counts, _without_bursts(counts, observed), *own):
        excess = each - each.sum() * observed / observed.sum()
        if (period := _highest_peak(excess, span, resolution)) is not None:
            return period
    return None


def _counts_of(
    nodes: Sequence[int], span: tuple[float, float], shard: Shard, _: None
) -> np.ndarray:
    times = (shard.time[(shard.node == node) & shard.scored()] for node in nodes)
    return np.array([np.histogram(time, _BINS, span)[0] for time in times])


def _without_bursts(counts: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """A burst has power at every frequency, and would drown a cycle. So the busiest stretches are
    scaled down to the rest."""
    events, time = (each.reshape(_STRETCHES, -1).sum(axis=1) for each in (counts, observed))
    rate = events / (time + 1e-300)
    scale = np.minimum(np.quantile(rate[time > 0], 0.8) / (rate + 1e-300), 1)
    return counts * np.repeat(scale, _BINS // _STRETCHES)


def _highest_peak(excess: np.ndarray, span: float, resolution: float) -> float | None:
    from scipy.ndimage import median_filter

    excess = excess * np.hanning(_BINS)  # or a trend would leak into every frequency
    fine = np.abs(np.fft.rfft(excess, _FINER * _BINS)) ** 2
    noise = median_filter(fine[::_FINER], _NEIGHBOURS, mode="mirror") / np.log(2) + 1e-100
    height = fine / np.repeat(noise, _FINER)[: len(fine)]
    cycles = np.arange(len(fine)) / _FINER
    # A period needs several bins, and its neighbours must not be those of a trend.
    peaks = (height > _SIGNIFICANT) & (cycles > 2 * FEWEST_CYCLES) & (cycles < _BINS / 8)
    peaks &= cycles * resolution < 0.4 * span  # beyond, the clock's own ticks show as a cycle
    peaks[1:-1] &= (fine[1:-1] >= fine[:-2]) & (fine[1:-1] >= fine[2:])
    if not peaks.any():
        return None
    top = int(np.argmax(fine * peaks))
    below, at, above = np.log(fine[top - 1 : top + 2])
    frequency = (top + (above - below) / (2 * (2 * at - above - below))) / _FINER
    # The strongest wave may be an overtone.
    order = max(n for n in (1, 2, 3) if n == 1 or peaks[max(top // n - 4, 0) : top // n + 5].any())
    return _rounded(span * order / frequency, 2 / (frequency * np.sqrt(height[top])))


def _binned(session: Session, events: EventMetadata) -> tuple[np.ndarray, np.ndarray, float]:
    """The events and the observed time in equal bins, and the bins' whole length."""
    (first, last), nodes = events._span, len(events.nodes)
    cuts = np.linspace(first, last, _BINS + 1)[1:-1]
    layout = ProductLayout([Steps(Piecewise(cuts))], events._beginnings)
    shapes = Shapes(layout, [np.ones((1, _BINS))], np.ones(nodes))
    # With no edges, every event is attributed to the background.
    no_edges = np.zeros(0), np.array([_BINS / (last - first)]), Edges.none(nodes)
    at = Parameters(np.ones((nodes, 1)), *no_edges, shapes=shapes)
    counts = session.run(lambda group: group.evaluate(GradientPass(at))).background.tables[0][0]
    cells = observed_cells(layout, events._observation)
    return counts, np.bincount(cells.bins[0], cells.durations, _BINS), last - first


def _rounded(period: float, error: float) -> float:
    """To a familiar period, or else to the fewest digits, within a relative error."""
    guesses = [*_FAMILIAR, *(float(f"{period:.{digits}g}") for digits in range(1, 17))]
    return next((guess for guess in guesses if abs(guess / period - 1) <= error), period)


def _divides(period: float, longer: float) -> bool:
    times = longer / period
    return round(times) >= 1 and abs(times / round(times) - 1) < 0.01
