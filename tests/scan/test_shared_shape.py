"""Passes whose kernels share one α, and the evidence for edges."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import strategies as st

import hawkes_dist as hd
from hawkes_dist.model import alignment
from hawkes_dist.scan import shared_delays
from hawkes_dist.scan.cpu.strategy import SweepChooser
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.search import Query
from tests.support.definition import awkward, pair_rates
from tests.support.factored import with_factors
from tests.support.products import Definition, ordinary, with_product
from tests.support.shards import BACKENDS, for_examples, on_shards, routed, summed

SEEDS = st.integers(0, 2**32)


def sharing(at, seed):
    """The first kernel's edges, under up to seven decays, and perhaps with factors."""
    random, at = np.random.default_rng(seed), alignment.on_nonzero_edges(at)
    gamma = random.choice(at.gamma, random.integers(2, 8)) * 10 ** random.uniform(-1, 1)
    first, nodes = at.edges < len(at.mu) ** 2, len(at.mu)
    factors = Factors(*random.random((2, 1, nodes, 2)) / nodes) if random.random() < 0.5 else None
    gamma, shares = gamma * random.uniform(0.5, 2, len(gamma)), random.dirichlet(gamma * 0 + 1)
    return replace(
        at,
        alpha=at.alpha[first],
        edges=at.edges[first],
        gamma=gamma,
        shares=shares,
        factors=factors,
    )


def check_against_autograd(events, at, sums, base, leaves=()):
    nodes = len(at.mu)
    arrays = (
        at.alpha,
        at.shares,
        np.zeros(len(at.gamma)),
        *(at.factors or np.zeros((2, 1, nodes, 1))),
    )
    values, shares, log_step, u, v = point = [torch.tensor(a, requires_grad=True) for a in arrays]
    alpha = (u @ v.mT).flatten().index_add(0, torch.tensor(at.edges), values).reshape(nodes, nodes)
    rates = pair_rates(
        events, shares[:, None, None] * alpha, torch.tensor(at.gamma) * log_step.exp()
    )
    value = (base + rates.sum(1)).log().sum()
    assert sums.log_sum[0] == pytest.approx(value.item(), rel=1e-9, abs=1e-12)
    ours = [
        sums.grad_alpha,
        sums.grad_shares,
        sums.grad_gamma * at.gamma,
        *(sums.grad_factors or []),
    ]
    expected = torch.autograd.grad(value, [*point, *leaves])
    for own, right in zip(ours, expected, strict=False):
        largest = np.abs(right.numpy()).max(initial=0)
        np.testing.assert_allclose(own, right, rtol=0, atol=1e-9 * largest + 1e-13)
    return expected[len(point) :]


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_shared_shape_matches_the_definition_on_any_shards(backend):
    @for_examples(backend, 100, SEEDS, st.integers(1, 4), st.booleans())
    def check(seed, parts, together):
        events, model = awkward(seed)
        at = sharing(alignment.parameters_on(model, events._clock, (0, 0)), seed)
        with mock.patch.object(SweepChooser, "keeps_mixture", return_value=together), routed(seed):
            sums = summed(events, at, parts, backend)
        check_against_autograd(events, at, sums, torch.tensor(model.mu[events.node]))


@pytest.mark.parametrize("backend", BACKENDS)
def test_it_does_so_under_a_product_baseline(backend):
    @for_examples(backend, 30, SEEDS, st.integers(1, 4), st.booleans())
    def check(seed, parts, together):
        events, plain = ordinary(seed)
        model, table = with_product(events, plain, seed)
        at, exact = (
            sharing(alignment.on_windows(model, events)[1], seed),
            Definition(events, model, table),
        )
        with mock.patch.object(SweepChooser, "keeps_mixture", return_value=together), routed(seed):
            sums = summed(events, at, parts, backend)
        slopes = check_against_autograd(events, at, sums, exact.base()[0], exact.shape)
        for attributed, slope, shape in zip(
            sums.background.tables, slopes, model.shape, strict=False
        ):
            np.testing.assert_allclose(attributed, slope.numpy() * shape, atol=1e-10)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_search_lists_every_edge_whose_gradient_passes_its_exposure(backend):
    @for_examples(backend, 30, SEEDS)
    def check(seed):
        events, model = awkward(seed, nodes=11)
        at = sharing(alignment.parameters_on(model, events._clock, (0, 0)), seed)
        every = replace(at, alpha=at.dense_alpha().ravel(), edges=None)
        sums = summed(events, every, 1)
        exposure = np.tile(at.shares @ sums.exposure, len(at.mu))
        rising = np.flatnonzero(sums.grad_alpha > exposure * (1 + 1e-9) + 2e-9)
        (found,) = on_shards(
            events, at, 1, lambda b, carry: b.search(at, carry, Query(1.0, 1.0)), backend
        )
        assert set(rising) - set(at.edges) <= set(found.edges)


@pytest.mark.parametrize("backend", BACKENDS)
def test_evidence_matches_the_definition_on_any_shards(backend):
    @for_examples(backend, 40, SEEDS, st.integers(1, 4), st.booleans())
    def check(seed, parts, shared):
        events, listed = awkward(seed)
        at = alignment.parameters_on(with_factors(listed, seed)[0], events._clock, (0, 0))
        at = sharing(at, seed) if shared else at
        found = sum(
            on_shards(events, at, parts, lambda b, carry: b.evidence(at, carry, 0.1), backend)
        )
        free, nodes = shared_delays.expanded(at), len(at.mu)
        alpha, gamma = free.dense_alpha(), torch.tensor(at.gamma)
        rates = pair_rates(events, torch.tensor(alpha), gamma).numpy() @ (
            events.node[:, None] == np.arange(nodes)
        )
        whole = at.mu[events.node, 0] + rates.sum(1)
        if free.factors:
            whole += pair_rates(events, torch.tensor(free.factors.dense()), gamma).sum(1).numpy()
        for pair, (attributed, support) in zip(
            np.unique(at.edges % nodes**2), found.T, strict=True
        ):
            own = rates[:, pair % nodes] * (events.node == pair // nodes)
            assert attributed == pytest.approx(np.sum(own / whole), rel=1e-8, abs=1e-12)
            assert support == pytest.approx(
                -np.log1p(-own / (whole + 0.1)).sum(), rel=1e-6, abs=1e-10
            )


def test_an_edges_worth_is_near_what_a_fit_without_it_loses():
    truth = hd.Model([0.5, 0.4], [[[0.0, 0.0], [0.15, 0.0]]], [2.0], ["a", "b"])
    events, fixed = hd.simulate(truth, events=20_000), {"decays": [2.0], "learn_decays": False}
    fit = hd.fit(events, mask=[("a", "b")], **fixed)
    lost = fit.log_likelihood - hd.fit(events, mask=np.zeros((2, 2), bool), **fixed).log_likelihood
    (row,) = hd.evidence(fit.model, events).to_pylist()
    assert (row["source"], row["target"], row["worth"]) == ("a", "b", pytest.approx(lost, rel=0.01))
    background = np.sum(hd.attribute(fit.model, events)["background"])
    assert row["events"] == pytest.approx(len(events) - background)
    with pytest.raises(hd.InputError, match="Give the events too"):
        hd.evidence(fit.model)
