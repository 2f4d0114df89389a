"""Passes with a low-rank part."""

from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from hawkes_dist.events.events import shard_of
from hawkes_dist.likelihood.log_likelihood import LogLikelihood
from hawkes_dist.model import alignment
from hawkes_dist.scan.cpu import by_event
from hawkes_dist.scan.cpu.strategy import Sweep, SweepChooser
from tests.support.definition import awkward, log_likelihood, pair_rates
from tests.support.factored import with_factors
from tests.support.shards import BACKENDS, for_examples, routed, summed

SEEDS = st.integers(0, 2**32)


@pytest.mark.parametrize("how", [*Sweep, "no edges", "torch", "triton"])
def test_factors_and_edges_match_the_definition_on_any_shards(how):
    backend = how if how in BACKENDS else "cpu"

    @for_examples(backend, 40, SEEDS, st.integers(1, 4))
    def check(seed, parts):
        check_factors(how, backend, seed, parts)


def check_factors(how, backend, seed, parts):
    events, listed = awkward(seed)
    model, _ = with_factors(listed, seed, edges=how != "no edges")
    at, weights = alignment.parameters_on(model, events._clock, (0, 0)), model._weights()
    with mock.patch.object(SweepChooser, "choose", return_value=how), routed(seed):
        sums = summed(events, at, parts, backend)
    duration = np.sum(events.ends - events.starts, keepdims=True)
    found = LogLikelihood(sums, at.mu, duration, weights.offspring())
    (targets, sources), exposure = at.factors, sums.exposure[:, :, None]
    ours = [
        found.grad_mu()[:, 0],
        found.grad_alpha(weights.edges.column),
        found.grad_gamma() * at.gamma,
        sums.grad_factors.targets - (sources * exposure).sum(1)[:, None],
        sums.grad_factors.sources - exposure * targets.sum(1)[:, None],
    ]
    arrays = model.mu, at.alpha, np.zeros(len(at.gamma)), targets, sources
    mu, values, log_step, u, v = point = [torch.tensor(a, requires_grad=True) for a in arrays]
    alpha = (u @ v.mT).flatten().index_add(0, torch.tensor(at.edges), values)
    gamma = torch.tensor(at.gamma) * log_step.exp()
    value = log_likelihood(events, mu, alpha.reshape(listed.alpha.shape), gamma)
    assert found.value() == pytest.approx(value.item(), rel=1e-9, abs=1e-12)
    for own, right in zip(ours, torch.autograd.grad(value, point), strict=True):
        largest = np.abs(right.numpy()).max(initial=0)
        np.testing.assert_allclose(own, right, rtol=0, atol=1e-9 * largest + 1e-13)


@settings(max_examples=100)
@given(SEEDS, st.booleans())
def test_results_by_event_with_factors(seed, edges):
    events, listed = awkward(seed)
    model, dense = with_factors(listed, seed, edges)
    found, expected = (
        by_event.sweep(
            shard_of(events),
            alignment.on_nonzero_edges(alignment.parameters_on(each, events._clock, (0, 0))),
            spent=True,
            parents=True,
        )
        for each in (model, dense)
    )
    rates = pair_rates(events, torch.tensor(dense.alpha), torch.tensor(dense.gamma)).numpy()
    np.testing.assert_allclose(found.excitation, rates.sum(1), rtol=1e-9, atol=1e-250)
    np.testing.assert_allclose(found.parent_rate, rates.max(1), rtol=1e-9, atol=1e-250)
    caused = np.flatnonzero(found.parent >= 0)
    assert rates[caused, found.parent[caused]] == pytest.approx(rates.max(1)[caused])
    np.testing.assert_allclose(found.spent, expected.spent, rtol=1e-9, atol=1e-9)
