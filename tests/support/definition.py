"""The oracle at a model's own arrays, and events that are hard on a backend."""

import numpy as np
import torch

import hawkes_dist as hd
from tests.support.oracle import Oracle


def pair_rates(events, alpha, gamma):
    """[i, j]: what event j adds to event i's intensity."""
    return Oracle.of(events, alpha[0, 0], alpha, gamma).pair_rates


def log_likelihood(events, mu, alpha, gamma, base=None):
    """`base` is (each event's base rate, their whole integral), where rates are not constant."""
    oracle = Oracle.of(events, mu, alpha, gamma)
    if base is None:
        return oracle.log_likelihood()
    oracle.base_rates, integral = base
    return oracle.log_likelihood(integral)


def leaves(model):
    return [
        torch.tensor(array, requires_grad=True) for array in (model.mu, model.alpha, model.gamma)
    ]


def by_definition(events, model):
    point = leaves(model)
    value = log_likelihood(events, *point)
    return [part.detach().numpy() for part in (value, *torch.autograd.grad(value, point))]


def evaluated(events, model, **options):
    with hd.Likelihood(events, **options) as likelihood:
        return answer(likelihood, model)


def answer(likelihood, model):
    value, gradient = likelihood.value_and_gradient(model)
    return value, gradient.mu, gradient.alpha, gradient.gamma


def assert_same(found, expected, model, tolerance=1e-9):
    """Relative to the largest entry: of μ's gradient, of each kernel's α's, and of log γ's."""
    groups = [
        (found[0], expected[0]),
        (found[1], expected[1]),
        *zip(found[2], expected[2], strict=True),
    ]
    for own, right in [*groups, (found[3] * model.gamma, expected[3] * model.gamma)]:
        np.testing.assert_allclose(own, right, rtol=0, atol=tolerance * np.abs(right).max() + 1e-13)


def awkward(seed, most=150, nodes=None):
    """Heavy ties, Unix times, long gaps, silent nodes, several sequences, and decays from
    1e-6 to 1e6."""
    random = np.random.default_rng(seed)
    size = int(random.choice([1, 2, 7, most // 3, most, most]))
    nodes, kernels = nodes or int(random.choice([1, 2, 5, 11])), int(random.integers(1, 4))
    step = 10.0 ** random.uniform(-6, 3)
    gaps = (
        step * random.exponential(size=size) * (random.random(size) > random.choice([0, 0.5, 0.9]))
    )
    gaps *= np.where(random.random(size) < 0.02, 1e5, 1)
    time = random.choice([0, 1.7e9]) + np.cumsum(gaps)
    sequence = random.integers(random.choice([1, 1, 3, 20]), size=size)
    window = {"start": time[0] - step, "end": time[-1] + step} if random.random() < 0.5 else {}
    node = random.integers(max(1, nodes - random.integers(2)), size=size)
    events = hd.Events.from_arrays(time, node, sequence, nodes=range(nodes), **window)
    gamma = np.where(
        random.random(kernels) < 0.5,
        10 ** random.uniform(-6, 6, kernels),
        10 ** random.uniform(-2, 1, kernels) / step,
    )
    alpha = random.random((kernels, nodes, nodes)) * (
        random.random((kernels, nodes, nodes)) < random.choice([0.3, 1])
    )
    return events, hd.Model(random.uniform(0.01, 1, nodes) / step, alpha / nodes, gamma)


def small_model(**options):
    alpha = [[[0.3, 0.0, 0.2], [0.4, 0.0, 0.0], [0.0, 0.3, 0.2]]]
    return hd.Model([0.5, 0.2, 0.3], alpha, [2.0], **options)
