"""Every sweep, form of model, operation and sharding, against the one O(N²) definition."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from hawkes_dist.events.events import shard_of
from hawkes_dist.scan.backend import Sums
from hawkes_dist.scan.cpu import per_event
from hawkes_dist.scan.cpu.strategy import Sweep
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.gpu.routing import Route
from hawkes_dist.scan.search import Query
from tests.support.cases import FORMS, case
from tests.support.oracle import Oracle
from tests.support.shards import interpreted_quickly, on_shards

TRITON = pytest.mark.slow
BACKENDS = ["cpu", "torch", pytest.param("triton", marks=TRITON)]
ROUTES = [
    *(("cpu", sweep) for sweep in Sweep),
    *(("torch", route) for route in Route),
    *(pytest.param("triton", route, marks=TRITON) for route in Route),
]
EXAMPLES = {"cpu": 12, "torch": 4, "triton": 1}  # of each form, on each route


def examples(backend, form, salt):
    """Events, a point, its oracle, and a function that runs some work on each of some shards."""
    first = 1000 * list(FORMS).index(form) + 100 * salt
    for seed in range(first, first + EXAMPLES[backend]):
        random = np.random.default_rng(seed)
        if backend == "triton":  # with few examples, none may be trivial
            drawn = (case(form, seed + 10**4 * n, 40, nodes=3) for n in range(99))
            events, at = next(each for each in drawn if len(each[0]) == 40)
            sharding = {"parts": 2, "batch_size": None}
        else:
            events, at = case(form, seed)
            sizes = [None, 1, 3, 17] if backend == "cpu" else [None, 9]
            sharding = {"parts": random.integers(1, 5), "batch_size": random.choice(sizes)}
        threads = int(random.integers(1, 4))

        def run(work, events=events, at=at, sharding=sharding, threads=threads):
            with interpreted_quickly() if backend == "triton" else nullcontext():
                return on_shards(events, at, work, backend, threads=threads, **sharding)

        yield events, at, Oracle(events, at), run


def assert_close(found, expected, scale=1.0, tolerance=1e-9):
    """Relative to the largest entry, once each is times `scale`."""
    found, expected = np.asarray(found) * scale, np.asarray(expected) * scale
    largest = np.abs(expected).max(initial=0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * largest + 1e-12)


def assert_sums(sums, at, oracle):
    slopes = oracle.gradient(oracle.log_sum)
    assert_close(sums.log_sum[0], oracle.log_sum.item())
    assert_close(sums.grad_mu, slopes["mu"], at.mu)
    assert_close(sums.grad_gamma, slopes["gamma"], at.gamma)
    for kernel in range(at.slices):
        own = at.edges.kernel == kernel
        assert_close(sums.grad_alpha[own], slopes["alpha"][own])
    assert_close(sums.grad_shares, slopes.get("shares", []))
    assert_close(sums.grad_marks, slopes.get("marks", []))
    for name, found in sums.grad_factors._asdict().items() if at.factors else []:
        assert_close(found, slopes[name])
    if at.shapes:
        for number, table in enumerate(at.shapes.tables):
            assert_close(sums.background.tables[number], slopes[f"table {number}"] * table)
        chances = (oracle.base_rates / oracle.intensities * oracle.scored).detach().numpy()
        assert_close(sums.background.scale, np.bincount(oracle.node, chances**2, oracle.nodes))


def assert_exposure(sums, at, oracle):
    mixing = np.random.default_rng(0).uniform(1, 2, oracle.nodes)
    slopes = oracle.gradient((oracle.exposure @ oracle.exposure.new_tensor(mixing)).sum())
    assert_close(sums.exposure, oracle.exposure.detach())
    assert_close(sums.exposure_slope @ mixing, slopes["gamma"], at.gamma)
    assert_close(sums.exposure_by_marks @ mixing, slopes.get("marks", []))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("backend", "route"), ROUTES)
def test_the_value_and_gradient(backend, route, form):
    for _, at, oracle, run in examples(backend, form, list(type(route)).index(route)):
        taken = Route.PAIRS if route is Route.CHUNKS and at.marks else route  # chunks take no marks

        def sums(gradient, at=at, run=run, taken=taken):
            parts = run(lambda each, carry: each.replay(at, carry, gradient, taken).buffer)
            return Sums(HOST, at, gradient, sum(parts))

        assert_sums(found := sums(True), at, oracle)
        assert_exposure(found, at, oracle)
        if backend != "triton" or form == "any":
            assert_close(sums(False).log_sum[0], oracle.log_sum.item())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("backend", BACKENDS)
def test_the_curvature(backend, form):
    for number, (events, at, oracle, run) in enumerate(examples(backend, form, 5)):
        route = [[Sweep.SPARSE], [Sweep.BY_EDGE]][number % 2] if backend == "cpu" else []
        found = sum(run(lambda each, carry, at=at, route=route: each.curvature(at, carry, *route)))
        weight = (oracle.scored / oracle.intensities).detach().numpy()[:, None]
        base, columns = oracle.base_terms.detach().numpy(), oracle.columns(at.edges)
        rows = (
            (np.c_[base, columns[:, at.edges.target == node]] * weight)[events.node == node]
            for node in range(oracle.nodes)
        )
        expected = np.concatenate([(each.T @ each).ravel() for each in rows])
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-250)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("by_pair", [False, True])
def test_the_evidence(backend, form, by_pair):
    for number, (_, at, oracle, run) in enumerate(examples(backend, form, 6 + by_pair)):
        floor = at.mu.min() * by_pair
        route = [[Sweep.BY_SOURCE], [Sweep.BY_EDGE]][number % 2] if backend == "cpu" else []
        asked = floor, by_pair, *route
        found = sum(run(lambda each, carry, at=at, asked=asked: each.evidence(at, carry, *asked)))
        rates = oracle.columns(at.edges) * at.alpha
        if by_pair:
            rates = rates @ (at.edges.pair[:, None] == np.unique(at.edges.pair))
        rates, whole = (
            rates[oracle.scored.numpy()],
            oracle.intensities[oracle.scored, None].detach().numpy(),
        )
        assert_close(found[0], (rates / whole).sum(axis=0))
        assert_close(found[1], -np.log1p(-rates / (whole + floor)).sum(axis=0), tolerance=1e-6)


@pytest.mark.parametrize("form", [form for form in FORMS if form not in ("dense", "basis")])
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_search_with_no_limit_lists_every_edge_that_would_gain(backend, form):
    for events, at, oracle, run in examples(backend, form, 8):
        at = replace(at, alpha=at.alpha[::2], edges=at.edges.taken(np.arange(0, len(at.alpha), 2)))
        oracle, every = Oracle(events, at), Edges.every(at.slices, oracle.nodes)
        lists = run(lambda each, carry, at=at: each.search(at, carry, Query(1.0, 1.0)))
        exposure = oracle.exposure.detach().numpy()
        exposure = (exposure if at.shares is None else at.shares @ exposure).ravel()[every.column]
        gain = (oracle.scored / oracle.intensities).detach().numpy() @ oracle.columns(
            every
        ) - exposure
        listed = np.isin(every.flat, np.concatenate([each.edges for each in lists]))
        idle = ~np.isin(every.flat, at.edges.flat)
        assert listed[idle & (gain > 1e-8)].all() and not listed[~idle].any()
        assert not any(each.cut_off for each in lists)
        if len(lists) == 1 and backend == "cpu":
            assert (gain[listed] > -1e-8).all()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("nodes", [None, 400], ids=["narrow", "wide"])
def test_the_results_for_each_event(form, nodes):
    for seed in range(2 if nodes else 12):
        events, at = case(form, seed, nodes=nodes)
        if nodes and len(at.alpha):
            few = np.unique(np.r_[0, np.arange(len(at.alpha))[:: len(at.alpha) // 2000]])
            at = replace(at, alpha=at.alpha[few], edges=at.edges.taken(few))
        events = replace(events, _windows=None)  # the analyses take the gaps off afterwards
        found, oracle = per_event.sweep(shard_of(events), at, True, True), Oracle(events, at)
        rates, scored = oracle.pair_rates.detach().numpy(), events.scored
        np.testing.assert_allclose(found.excitation, rates.sum(1), rtol=1e-9, atol=1e-250)
        assert_close(found.compensator[scored], oracle.excited_so_far().detach().numpy()[scored])
        if not (at.marks and at.factors):  # where a parent is judged by one component at a time
            np.testing.assert_allclose(found.parent_rate, rates.max(1), rtol=1e-9, atol=1e-250)
            caused = np.flatnonzero(found.parent >= 0)
            assert rates[caused, found.parent[caused]] == pytest.approx(rates.max(1)[caused])


@pytest.mark.parametrize("form", ["dense", "all at once"])
@pytest.mark.parametrize("sweep", [Sweep.BY_TARGET, Sweep.BY_EDGE])
def test_enough_events_for_snapshots_and_for_several_runs_of_a_target(form, sweep):
    nodes, most = (131, 900) if sweep is Sweep.BY_TARGET else (1, 2300)
    drawn = (case(form, seed, most, nodes) for seed in range(99))
    events, at = next(each for each in drawn if len(each[0]) == most and len(each[1].gamma) < 6)
    parts = on_shards(events, at, lambda b, carry: b.replay(at, carry, True, sweep).buffer, parts=1)
    assert_sums(Sums(HOST, at, True, sum(parts)), at, Oracle(events, at))
