"""The sweep edge by edge, the search for edges, and the per-event sweep of a wide network."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import hawkes_dist as hd
from hawkes_dist.events.events import shard_of
from hawkes_dist.likelihood.log_likelihood import LogLikelihood
from hawkes_dist.model import alignment
from hawkes_dist.options.cluster_options import ComputeOptions
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.cpu import by_event
from hawkes_dist.scan.cpu.strategy import Sweep, SweepChooser
from hawkes_dist.scan.dispatch import make_backend
from hawkes_dist.scan.search import Query
from tests.support.definition import assert_same, awkward, by_definition, pair_rates
from tests.support.shards import (
    BACKENDS,
    BATCH,
    device_for,
    for_examples,
    interpreted_quickly,
    on_shards,
    routed,
    summed,
)

SEEDS = st.integers(0, 2**32)


def on_edges(events, model):
    return alignment.on_nonzero_edges(alignment.parameters_on(model, events._clock, (0, 0)))


@pytest.mark.parametrize("backend", BACKENDS)
def test_edge_by_edge_matches_the_definition_on_any_shards(backend):
    @for_examples(
        backend,
        150,
        SEEDS,
        st.integers(1, 4),
        st.sampled_from([3, 2048]),
        st.sampled_from([0, 2**22]),
    )
    def check(seed, parts, events_at_once, room):
        events, model = awkward(seed)
        at = on_edges(events, model)
        with (
            mock.patch.object(SweepChooser, "choose", return_value=Sweep.BY_EDGE),
            mock.patch("hawkes_dist.scan.cpu.by_edge._EVENTS_AT_ONCE", events_at_once),
            mock.patch("hawkes_dist.scan.cpu.meetings._LEAST_ROOM", room),
            routed(3 * seed + 1 + seed % 2),
        ):
            sums = summed(events, at, parts, backend)
        weights, duration = model._weights(), np.sum(events.ends - events.starts, keepdims=True)
        found = LogLikelihood(sums, at.mu, duration, weights.offspring())
        expected = by_definition(events, model)
        grad_alpha = expected[2].copy()  # the entries that are no edge have no gradient to check
        grad_alpha.reshape(-1)[at.edges] = found.grad_alpha(weights.edges.column)
        assert_same(
            (found.value(), found.grad_mu()[:, 0], grad_alpha, found.grad_gamma()), expected, model
        )


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_search_with_no_limit_finds_every_edge_that_would_gain(backend):
    @for_examples(backend, 100, SEEDS, st.integers(1, 4))
    def check(seed, parts):
        events, model = awkward(seed)
        at = on_edges(events, model)
        found = on_shards(events, at, parts, lambda b, s: b.search(at, s, Query(1.0, 1.0)), backend)
        listed = np.isin(
            np.arange(model.alpha.size), np.concatenate([each.edges for each in found])
        )
        gradient, idle = by_definition(events, model)[2].ravel(), model.alpha.ravel() == 0
        assert listed[idle & (gradient > 1e-8)].all() and not listed[~idle].any()
        if parts == 1 and (backend == "cpu" or len(events) <= BATCH[backend]):
            assert (gradient[listed] > -1e-8).all()
        assert not any(each.cut_off for each in found)


@pytest.mark.parametrize("name", BACKENDS)
def test_a_limit_keeps_each_targets_best_and_says_so(name):
    alpha = np.zeros((1, 12, 12))
    alpha[0, 5, [2, 7]] = 0.6, 0.3
    model = hd.Model(np.full(12, 0.01), alpha, [1])
    events = hd.simulate(model, 20_000)
    at = replace(on_edges(events, model), alpha=np.zeros(0), edges=np.zeros(0, np.int64))
    backend = make_backend(shard_of(events), 12, ComputeOptions(backend=name), device_for(name))
    carry = State(*np.zeros((2, 1, 12)))
    backend.summarise(at.gamma)
    query = Query(20_000 / len(events), 20_000, least_gain=20 / len(events), reach=3)
    with interpreted_quickly():
        every, best = (backend.search(at, carry, query._replace(most_edges=n)) for n in (12, 2))
    assert (every.edges.tolist(), every.cut_off) == ([62, 65, 67], False)  # siblings make 5 to 5
    assert (best.edges.tolist(), best.cut_off) == ([62, 67], True)


@settings(max_examples=100)
@given(SEEDS)
def test_a_wide_networks_results_by_event(seed):
    events, model = awkward(seed)
    at, found = on_edges(events, model), {}
    for wide in (True, False):
        with mock.patch.object(SweepChooser, "is_wide", return_value=wide):
            found[wide] = by_event.sweep(shard_of(events), at, spent=True, parents=True)
    rates = pair_rates(events, torch.tensor(model.alpha), torch.tensor(model.gamma)).numpy()
    np.testing.assert_allclose(found[True].excitation, rates.sum(1), rtol=1e-9, atol=1e-250)
    np.testing.assert_allclose(found[True].parent_rate, rates.max(1), rtol=1e-9, atol=1e-250)
    caused = np.flatnonzero(found[True].parent >= 0)
    assert rates[caused, found[True].parent[caused]] == pytest.approx(rates.max(1)[caused])
    np.testing.assert_allclose(found[True].spent, found[False].spent, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_edges_support_is_what_the_intensities_lose_without_it(backend):
    @for_examples(backend, 60, SEEDS, st.integers(1, 4))
    def check(seed, parts):
        events, model = awkward(seed, most=40)
        at = on_edges(events, model)
        found = sum(on_shards(events, at, parts, lambda b, carry: b.support(at, carry), backend))

        def intensities(alpha):
            rates = pair_rates(events, torch.tensor(alpha), torch.tensor(model.gamma))
            return model.mu[events.node] + rates.sum(1).numpy()

        for edge, support in list(zip(at.edges, found, strict=True))[:12]:
            others = model.alpha * (np.arange(model.alpha.size) != edge).reshape(model.alpha.shape)
            lost = np.log(intensities(model.alpha) / intensities(others)).sum()
            assert support == pytest.approx(lost, rel=1e-6, abs=1e-9)
