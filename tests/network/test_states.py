"""The columns of the graph's regressions, against sums over every pair of events."""

import numpy as np
import pytest
from scipy import integrate, stats

import hawkes_dist as hd
from hawkes_dist.network import screening, sharing
from hawkes_dist.network.columns import Columns, Share
from hawkes_dist.network.delays import Delays
from hawkes_dist.network.neighbours import Neighbours
from hawkes_dist.network.states import POOLED
from tests.support.gaps import gapped
from tests.support.split_group import SplitGroup

DECAYS = np.array([30.0, 1.0, 0.02])
LAWS = [stats.gamma(order, scale=1 / decay) for order in (1, 4) for decay in DECAYS]
NEIGHBOURS = {
    "none": (None, None),
    "table": ([(0, 2), (2, 1)], {0: [2], 1: [2], 2: [0, 1]}),
    "all": ("all", {0: [1, 2], 1: [0, 2], 2: [0, 1]}),
}


def columns_on(events, shards, neighbours=None, are_cascades=False):
    group, observation = SplitGroup(events, shards), events._observation
    delays = Delays(DECAYS, 0.0, 1 + (neighbours is not None))
    whole = Share(
        delays, observation, None, np.diff(events._offsets), observation.lengths, are_cascades
    )
    shares = sharing.shares(group, whole, Neighbours.read(neighbours, events))
    return [Columns(space, share) for space, share in zip(group.spaces, shares, strict=True)]


def joined(parts):
    return np.vstack([values for values, _ in parts]), sum(integrals for _, integrals in parts)


def windows_of(events, target):
    observation = events._observation
    return list(zip(*observation.groups[observation.group_of[target]], strict=True))


def by_definition(events, target, source, sign, linked, windows):
    """`linked[s]` are the sequences whose events count in s. `sign` is -1 for the future."""
    is_source = (events.node == source) | (source == POOLED)
    times = {s: events.time[is_source & np.isin(events.sequence, linked[s])] for s in linked}
    rows = np.flatnonzero((events.node == target) & events.scored)
    lags = [sign * (events.time[i] - times[events.sequence[i]]) for i in rows]
    values = [[law.pdf(lag[lag > 0]).sum() for law in LAWS] for lag in lags]
    integrals = [
        sum(
            sign * (law.cdf(sign * (end - times[s])) - law.cdf(sign * (start - times[s]))).sum()
            for s, start, end in windows
        )
        for law in LAWS
    ]
    return np.reshape(values, (-1, len(LAWS))), np.array(integrals)


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("kind", NEIGHBOURS)
@pytest.mark.parametrize("seed", [0, 1])
def test_states_and_integrals_on_any_shards(seed, kind):
    """The events have ties, gaps, unscored ones, and with one seed windows for each node."""
    events, (given, linked) = gapped(seed, by_node=seed)[0], NEIGHBOURS[kind]
    assert len(np.unique(events.time + 100 * events.sequence)) < len(events)
    links = [{s: [s] for s in range(3)}, *[linked] * bool(linked)]
    splits = [columns_on(events, shards, given) for shards in (1, 2, 7, 120)]
    for target, source, sign in [(0, 1, 1), (1, 1, 1), (2, POOLED, 1), (1, 0, -1), (2, 2, -1)]:
        windows = windows_of(events, target)
        parts = [by_definition(events, target, source, sign, each, windows) for each in links]
        expected = [np.hstack(each) for each in zip(*parts, strict=True)]
        for split in splits:
            if source == POOLED:
                found = [each.pooled(target) for each in split]
            else:
                found = [(each.past if sign > 0 else each.future)(target, source) for each in split]
            assert_same(joined(found), expected)


def test_a_sequence_with_no_event_is_still_exposed_to_its_neighbours():
    windows = {"sequence": [0, 1, 2], "start": [0] * 3, "end": [9] * 3}
    with pytest.warns(hd.FitWarning, match="no events"):
        events = hd.Events.from_arrays([1, 2, 3, 4], [0, 1, 0, 1], [1] * 4, windows=windows)
    numbers = {label: n for n, label in enumerate(events.sequences)}
    linked = {numbers[0]: [numbers[1]], numbers[1]: [], numbers[2]: [numbers[1]]}
    expected = by_definition(events, 0, 1, 1, linked, windows_of(events, 0))[1]
    for shards in (1, 3):
        split = columns_on(events, shards, [(0, 1), (1, 2)])
        np.testing.assert_allclose(joined([each.past(0, 1) for each in split])[1][6:], expected)


@pytest.mark.parametrize("shards", [1, 4, 30])
def test_in_a_cascade_a_node_that_has_fired_is_not_at_risk(shards):
    random = np.random.default_rng(0)
    sequence, node = np.nonzero(random.random((6, 8)) < 0.7)
    events = hd.Events.from_arrays(random.uniform(0, 9, len(node)).round(), node, sequence, 0, 10)
    split, own = columns_on(events, shards, are_cascades=True), {s: [s] for s in range(6)}
    for target, source in [(0, 1), (3, 7), (5, 2)]:
        fired = [events.time[(events.node == target) & (events.sequence == s)] for s in own]
        windows = [(s, 0, time.min(initial=10)) for s, time in enumerate(fired)]
        found = joined([each.past(target, source) for each in split])
        assert_same(found, by_definition(events, target, source, 1, own, windows))
        at_risk = joined([each.base(target) for each in split])[1][0]
        assert at_risk == pytest.approx(sum(end for *_, end in windows))


@pytest.mark.parametrize("which", [1, 4])
def test_a_dip_follows_the_nearest_event(which):
    events, law = gapped(2, by_node=True)[0], LAWS[which]
    peak, sizes = law.pdf((which // 3) * 3 / DECAYS[which % 3]), np.diff(events._offsets)
    lengths = events._observation.lengths

    def left(time, s, sign):
        lags = sign * np.subtract.outer(
            time, events.time[(events.node == 0) & (events.sequence == s)]
        )
        nearest = np.where(lags > 0, lags, 1e9).min(axis=-1, initial=1e9)
        return 1 - law.pdf(nearest) / peak

    rows = np.flatnonzero((events.node == 1) & events.scored)
    values = [
        [left(events.time[i], s, sign) * (sizes[s] - 1) / lengths[s] for sign in (1, -1)]
        for i, s in zip(rows, events.sequence[rows], strict=True)
    ]
    integrals = np.zeros(2)
    for s, start, end in windows_of(events, 1):
        grid = np.linspace(start, end, 20_001)
        integrals += [
            integrate.trapezoid(left(grid, s, n), grid) * sizes[s] / lengths[s] for n in (1, -1)
        ]
    for shards in (1, 5, 120):
        found = joined(
            [each.quiet(1, 0, each.delays[which]) for each in columns_on(events, shards)]
        )
        np.testing.assert_allclose(found[0], values, atol=1e-12)
        np.testing.assert_allclose(found[1], integrals, rtol=3e-4)


def test_the_mass_that_a_clock_shows_is_the_sum_over_its_ticks():
    ticks = 0.05 * np.arange(1, 200_000)
    expected = [0.05 * law.pdf(ticks).sum() for law in LAWS]
    np.testing.assert_allclose(Delays(DECAYS, 0.05, 1).seen, expected, rtol=1e-9)


def test_the_screen_keeps_the_true_pairs_on_any_shards():
    alpha = np.roll(np.eye(100), 1, axis=0)[None] * 0.3
    events = hd.simulate(hd.Model(np.full(100, 0.02), alpha, [5]), events=8000)
    totals = np.bincount(events.node).astype(float)
    alone, *others = (
        screening.candidates(SplitGroup(events, n), totals, totals) for n in (1, 3, 8)
    )
    assert all(np.array_equal(alone, other) for other in others)
    assert np.sum(alpha[0][alone] > 0) == 100 and len(alone.target) < 1000
