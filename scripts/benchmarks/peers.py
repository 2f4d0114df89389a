"""tick, hawkes-rs and intensify, on one sequence that starts at 0. They are the `peers` extra."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from importlib.util import find_spec

import numpy as np

from hawkes_dist.events.events import Events
from hawkes_dist.machine import core_count
from hawkes_dist.model.model import Model

Pass = Callable[[], tuple[float, np.ndarray, np.ndarray]]  # log L, and its gradient in μ and α


def installed(module: str) -> bool:
    return find_spec(module) is not None


def _by_node(events: Events) -> list[np.ndarray]:
    return [events.time[events.node == p] for p in range(len(events.nodes))]


def tick_pass(events: Events, model: Model, threads: int) -> Pass:
    from tick.hawkes import ModelHawkesSumExpKernLogLik

    nodes, size, end = len(model.mu), len(events), float(events.ends[0])
    peer = ModelHawkesSumExpKernLogLik(model.gamma, n_threads=threads)
    peer.fit(_by_node(events), end_times=end)
    point = np.r_[model.mu, model.alpha.transpose(1, 2, 0).ravel()]
    peer.loss(point)  # fills its cache for these decays

    def run() -> tuple[float, np.ndarray, np.ndarray]:
        loss, slope = peer.loss(point), peer.grad(point)
        by_alpha = slope[nodes:].reshape(nodes, nodes, -1).transpose(2, 0, 1)
        return -size * loss - nodes * end, -size * slope[:nodes], -size * by_alpha

    return run


def hawkes_rs_pass(events: Events, model: Model) -> Pass:
    from hawkes import multivariate

    times = _by_node(events)
    point = multivariate.Parameters(model.mu, model.alpha[0], model.gamma[0])

    def run() -> tuple[float, np.ndarray, np.ndarray]:
        loss, slope = multivariate.negative_log_likelihood_and_gradient(
            point, times, events.ends[0]
        )
        return -loss, -slope[0], -np.reshape(slope[1], model.alpha.shape)

    return run


def hawkes_rs_fit(events: Events, decay: float | None) -> Callable[[], float]:
    """It always learns the decay. Each fit here is a call that returns its log L."""
    from hawkes import multivariate

    times, end = _by_node(events), events.ends[0]

    def run() -> float:
        found = multivariate.fit(times, end).parameters
        return -multivariate.negative_log_likelihood(found, times, end)

    return run


def tick_fit(events: Events, decay: float | None) -> Callable[[], float]:
    """With the decay fixed: 1,000 accelerated steps, of the largest size that keeps λ above zero.

    With its default start and line search, its solver raises an error on these events.
    """
    from tick.hawkes import ModelHawkesExpKernLogLik
    from tick.prox import ProxPositive
    from tick.solver import AGD

    times, nodes, end = _by_node(events), len(events.nodes), float(events.ends[0])
    start = np.r_[_half_rates(events), np.full(nodes**2, 0.5 / nodes)]
    steps = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6]

    def run() -> float:
        peer = ModelHawkesExpKernLogLik(decay, n_threads=core_count())
        peer.fit(times, end_times=end)
        while steps:
            solver = AGD(step=steps[0], linesearch=False, max_iter=1000, tol=1e-8, verbose=False)
            with suppress(RuntimeError):
                found = solver.set_model(peer).set_prox(ProxPositive()).solve(start)
                return -len(events) * peer.loss(found) - nodes * end
            steps.pop(0)  # so that later calls are not charged for this search
        raise RuntimeError("tick left the likelihood's domain at every step size")

    return run


def intensify_fit(events: Events, decay: float | None) -> Callable[[], float]:
    """Without a decay, it learns one for each pair of nodes, starting from 1."""
    intensify = import_module("intensify")  # its own annotations refuse its documented call
    warnings.filterwarnings("ignore", module="intensify")
    times, nodes, rates = _by_node(events), range(len(events.nodes)), _half_rates(events)
    kernel = partial(intensify.ExponentialKernel, 0.5 / len(nodes), decay or 1.0)
    options = {"T": float(events.ends[0]), "fit_decay": decay is None}

    def run() -> float:
        if len(nodes) == 1:
            process = intensify.UnivariateHawkes(rates[0], kernel())
            return process.fit(times[0], **options).log_likelihood
        kernels = [[kernel() for _ in nodes] for _ in nodes]
        process = intensify.MultivariateHawkes(len(nodes), rates.copy(), kernels)
        return process.fit(times, **options).log_likelihood

    return run


def _half_rates(events: Events) -> np.ndarray:
    """Where base rates start."""
    return np.bincount(events.node, minlength=len(events.nodes)) / events.ends[0] / 2


def intensify_power_law_fit(events: Events) -> Callable[[], float]:
    """Its exact, quadratic one, with no marks. The call returns its log L."""
    intensify = import_module("intensify")
    warnings.filterwarnings("ignore", module="intensify")

    def run() -> float:
        process = intensify.UnivariateHawkes(0.5, intensify.PowerLawKernel(0.05, 0.5, 0.1))
        return process.fit(events.time, T=float(events.ends[0])).log_likelihood

    return run
