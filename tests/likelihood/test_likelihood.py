from functools import cache

import numpy as np
import pytest
import torch

import hawkes_dist as hd
from tests.support.definition import (
    assert_same,
    awkward,
    by_definition,
    evaluated,
    leaves,
    small_model,
)


@cache
def simulated():
    return hd.simulate(small_model(), events=200)


@pytest.mark.parametrize("seed", range(10))
def test_shuffling_rows_changes_no_bit(seed):
    events, model = awkward(seed)
    orders = np.arange(len(events)), np.random.default_rng(seed).permutation(len(events))
    kept, shuffled = (
        hd.Events.from_arrays(
            events.time[o], events.node[o], events.sequence[o], nodes=events.nodes
        )
        for o in orders
    )
    for one, other in zip(
        *(evaluated(each, model, backend="cpu") for each in (kept, shuffled)), strict=True
    ):
        np.testing.assert_array_equal(one, other)


def test_nodes_are_matched_by_label_and_absent_ones_still_cost():
    model = small_model(nodes=["c", "a", "b"])
    labels = np.array(model.nodes)[simulated().node]
    time, labels = simulated().time[labels != "a"], labels[labels != "a"]
    expected = by_definition(hd.Events.from_arrays(time, labels, nodes=model.nodes), model)
    assert_same(evaluated(hd.Events.from_arrays(time, labels), model), expected, model)
    with pytest.raises(hd.InputError, match="never seen the nodes 'z'"):
        evaluated(hd.Events.from_arrays([1, 2], ["a", "z"]), model)


def test_a_model_is_converted_to_the_events_unit():
    hourly, by_minute = (
        hd.Events.from_arrays(simulated().time * n, simulated().node, unit=u)
        for n, u in ((1, "hour"), (60, "minute"))
    )
    model = small_model(unit="hour")
    value, *gradient = by_definition(hourly, model)
    assert_same(evaluated(by_minute, model), [value - 200 * np.log(60), *gradient], model)


def test_an_impossible_event_is_minus_infinity_and_never_nan():
    with hd.Likelihood(simulated()) as likelihood:
        model = hd.Model([0, 0, 0], small_model().alpha, [1])
        assert likelihood.value(model) == -np.inf
        with pytest.raises(hd.InputError, match="intensity of 0"):
            likelihood.value_and_gradient(model)
    with pytest.raises(hd.InputError, match="closed"):
        likelihood.value(model)


def test_autograd_reaches_a_parameterisation_of_ones_own():
    point = leaves(small_model())
    with hd.Likelihood(simulated()) as likelihood:
        value = likelihood.differentiable(*point)
        found = [value.item(), *(g.numpy() / 3 for g in torch.autograd.grad(3 * value, point))]
        assert_same(found, by_definition(simulated(), small_model()), small_model())
        factor = torch.rand(
            3, 1, dtype=torch.float64, requires_grad=True, generator=torch.manual_seed(0)
        )
        assert torch.autograd.gradcheck(
            lambda u: likelihood.differentiable(point[0], (u @ u.T)[None], point[2]), factor
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hd.Events.from_arrays([], []), "no events"),
        (
            lambda: hd.Events.from_arrays([1, np.nan], [0, 0]),
            "nan at position 1|None at position 1",
        ),
        (lambda: hd.Events.from_arrays([1, np.inf], [0, 0]), "inf at position 1"),
        (lambda: hd.Events.from_arrays([1, 2], [0]), "node has 1 values"),
        (lambda: hd.Events.from_arrays(np.ones((2, 2)), [0, 0]), "one-dimensional"),
        (lambda: hd.Events.from_arrays([1, 2], [0, None]), "empty or NaN at position 1"),
        (lambda: hd.Events.from_arrays([1, 2], [0, 5], nodes=[0, 1]), "nodes does not list"),
        (lambda: hd.Events.from_arrays([1, 2], [0, 0], nodes=[0, 0]), "more than once"),
        (lambda: hd.Events.from_arrays([1, 2], [0, 0], start=3, end=0), "after its end"),
        (lambda: hd.Events.from_arrays([1, 2], [0, 0], end=np.inf), "finite number"),
        (lambda: hd.Model([1], [[[0.1]]], [-1]), "above 0"),
        (lambda: hd.Model([1, 1], [[[0.1]]], [1]), "shape"),
        (lambda: hd.Model([np.nan], [[[0.1]]], [1]), "NaN"),
        (lambda: hd.fit(simulated(), decays=[-1]), "above 0"),
        (lambda: hd.fit(simulated(), kernels=0), "kernels"),
        (lambda: hd.fit(simulated(), kernels=2, decays=[1]), "kernels is 2"),
        (lambda: hd.fit(simulated(), learn_decays=False), "Fixed decays need values"),
        (lambda: hd.fit(simulated(), solver="sgd"), "auto, adam"),
        (lambda: hd.fit(simulated(), penalty=0.1), "Penalty"),
        (lambda: hd.fit(simulated(), workers=0), "workers"),
        (lambda: hd.fit(simulated(), baseline="hour_of_day"), "no unit"),
        (
            lambda: hd.fit(simulated(), baseline=hd.Baseline("periodic", period=1e6)),
            "does not cover",
        ),
        (lambda: hd.fit(simulated(), mask=[("x", "y")]), "are not nodes"),
        (lambda: hd.fit(simulated(), decays=1, learn_decays="false"), "True or False"),
        (lambda: hd.fit(simulated(), decays=[[1], [1, 2]]), "array of numbers"),
        (lambda: hd.fit(simulated(), np.array([1, 2]), penalty=np.ones(2)), "kernels"),
        (lambda: hd.simulate(small_model(), events=9, max_events="x"), "max_events"),
        (
            lambda: hd.simulate(
                small_model(baseline=hd.Baseline("piecewise", cuts=[5]), shape=[2, 0]), events=999
            ),
            "die out",
        ),
        (lambda: hd.fit([1, 2, 3]), "must be Events"),
        (lambda: hd.fit(hd.Events.from_arrays([5], [0])), "no length"),
        (
            lambda: hd.fit(hd.Events.from_arrays(range(300_000), range(300_000))),
            "300,000 nodes need",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(hd.InputError, match=message):
        call()


def test_a_second_derivative_is_refused_and_not_zero():
    mu, alpha, gamma = leaves(small_model())
    with hd.Likelihood(simulated()) as likelihood:
        for through in (torch.clone, torch.exp):  # the second has a curvature of its own

            def value(decays, through=through):
                return likelihood.differentiable(mu, alpha, through(decays))

            with pytest.raises(RuntimeError, match="first derivatives only"):
                torch.autograd.functional.hessian(value, gamma)
        along = torch.autograd.functional.jvp(value, gamma, torch.ones_like(gamma))[1]
        assert along.item() == pytest.approx(
            torch.autograd.grad(value(gamma), gamma)[0].sum().item()
        )
