"""Marks, a power law and unscored events, against the definition."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import hawkes_dist as hd
from hawkes_dist.model.power_law import PowerLaw
from tests.support import marked, oracle
from tests.support.definition import assert_same, leaves
from tests.support.shards import BACKENDS, for_examples, routed

SEEDS = st.integers(0, 2**32)
CONDITIONS = st.sampled_from([None, "earlier", "first"])


def some_model(events, seed, form):
    random, nodes = np.random.default_rng(seed), len(events.nodes)
    kernels = int(random.integers(1, 4))
    alpha = random.random((kernels, nodes, nodes)) * (random.random((kernels, nodes, nodes)) < 0.6)
    marks = {"marks": events.mark, "mark_exponent": random.normal(size=kernels), "mark_form": form}
    gamma = 10 ** random.uniform(-3, 2, kernels)
    return hd.Model(random.uniform(0.1, 1, nodes), alpha, gamma, **(marks if form else {}))


def by_definition(events, scored, model, form):
    mu, alpha, gamma = point = leaves(model)
    weight = torch.ones(len(gamma), len(events))
    if form:
        point.append(torch.tensor(model.mark_exponents, requires_grad=True))
        weight = marked.weights(events.mark, events.mark, point[-1], form)
    value = marked.log_likelihood(events, scored, mu, alpha, weight, oracle.Exponentials(gamma))
    return [part.detach().numpy() for part in (value, *torch.autograd.grad(value, point))]


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_value_and_gradient_are_the_definitions(backend):
    @for_examples(backend, 40, SEEDS, CONDITIONS, st.sampled_from([None, "exp", "power"]))
    def check(seed, condition_on, form):
        events, scored = marked.drawn(seed, condition_on, bool(form))
        model = some_model(events, seed, form)
        expected = by_definition(events, scored, model, form)
        with routed(seed), hd.Likelihood(events, backend=backend) as likelihood:
            value, slopes = likelihood.value_and_gradient(model)
            assert likelihood.value(model) == pytest.approx(value, rel=1e-12)
        assert_same((value, slopes.mu, slopes.alpha, slopes.gamma), expected[:4], model)
        if form:
            np.testing.assert_allclose(slopes.mark_exponents, expected[4], rtol=1e-8, atol=1e-9)
        found = hd.score(model, events)
        assert (found.log_likelihood, found.events) == (pytest.approx(value), scored.sum())


@pytest.mark.parametrize("p", [0.1, 0.6, 1.0, 1.05, 2.0, 3.0, 5.0])
@pytest.mark.parametrize("horizon", [10, 1e4, 1e9])
def test_the_sum_of_exponentials_is_within_its_stated_error(p, horizon):
    law = PowerLaw(1.0, p, horizon)
    (gamma, shares), delay = law.mixture(), np.r_[0, np.geomspace(1e-3, horizon, 3000)]
    density = (shares * gamma) @ np.exp(-np.outer(gamma, delay))
    error = np.abs(density * law.integral * (delay + 1) ** p - 1).max()
    assert error < (2e-5 if p <= 3 else 2e-4)


@settings(max_examples=25)
@given(SEEDS, CONDITIONS, st.sampled_from([0.5, 0.9, 1.1, 2.0]))
def test_a_power_laws_value_is_the_definitions(seed, condition_on, p):
    events, scored = marked.drawn(seed, condition_on)
    plain, c, horizon = some_model(events, seed, None), 0.05, 200.0
    model = hd.Model.from_power_law(
        plain.mu, plain.alpha[0], c, p, horizon, marks=events.mark, mark_exponent=0.7
    )
    integral = ((horizon + c) ** (1 - p) - c ** (1 - p)) / (1 - p)
    weight = marked.weights(events.mark, events.mark, torch.tensor([0.7]).double(), "exp")
    mu, productivity = torch.tensor(plain.mu), torch.tensor(plain.alpha[:1] / integral)
    expected = marked.log_likelihood(
        events, scored, mu, productivity, weight, oracle.PowerLaw(c, p)
    )
    found = hd.score(model, events).log_likelihood
    assert found == pytest.approx(expected.item(), abs=2e-5 * len(events))


def test_huge_marks_do_not_overflow():
    events, _ = marked.drawn(1, None, size=60)
    values = []
    for shift in (0, 1e6):
        moved = hd.Events.from_arrays(events.time, mark=events.mark + shift)
        model = hd.Model([1], [[[0.5]]], [1], marks=moved.mark, mark_exponent=2)
        values.append(hd.score(model, moved).log_likelihood)
    assert values[1] == pytest.approx(values[0], rel=1e-8)
