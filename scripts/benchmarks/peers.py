"""tick, hawkes-rs and intensify, on one sequence that starts at 0. They are the `peers` extra."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec

import numpy as np

from hawkes_dist.events.events import Events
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


def hawkes_rs_fit(events: Events) -> Model:
    from hawkes import multivariate

    found = multivariate.fit(_by_node(events), events.ends[0]).parameters
    return Model(found.baseline, np.asarray(found.excitation)[None], [found.decay])


def tick_fit(events: Events, decay: float, threads: int) -> Model:
    """1,000 accelerated steps, of the largest size at which every λ stays above zero.

    With its default start and line search, its solver raises an error on these events.
    """
    from tick.hawkes import ModelHawkesExpKernLogLik
    from tick.prox import ProxPositive
    from tick.solver import AGD

    nodes, end = len(events.nodes), float(events.ends[0])
    peer = ModelHawkesExpKernLogLik(decay, n_threads=threads)
    peer.fit(_by_node(events), end_times=end)
    start = np.r_[
        np.bincount(events.node, minlength=nodes) / end / 2, np.full(nodes**2, 0.5 / nodes)
    ]
    for step in (1e-3, 1e-4, 1e-5, 1e-6):
        solver = AGD(step=step, linesearch=False, max_iter=1000, verbose=False)
        with suppress(RuntimeError):
            found = solver.set_model(peer).set_prox(ProxPositive()).solve(start)
            return Model(found[:nodes], found[nodes:].reshape(1, nodes, nodes), [decay])
    raise RuntimeError("tick left the likelihood's domain at every step size")


def intensify_fit(events: Events, learn_decay: bool) -> Callable[[], float]:
    """From a decay of 1. The call returns its log L."""
    intensify = import_module("intensify")  # its own annotations refuse its documented call
    warnings.filterwarnings("ignore", module="intensify")
    times, nodes = _by_node(events), range(len(events.nodes))

    def run() -> float:
        kernels = [
            [intensify.ExponentialKernel(0.1 / len(nodes), 1.0) for _ in nodes] for _ in nodes
        ]
        process = intensify.MultivariateHawkes(len(nodes), np.full(len(nodes), 0.3), kernels)
        return process.fit(times, T=float(events.ends[0]), fit_decay=learn_decay).log_likelihood

    return run


def intensify_power_law_fit(events: Events) -> Callable[[], float]:
    """Its exact, quadratic one, with no marks. The call returns its log L."""
    intensify = import_module("intensify")
    warnings.filterwarnings("ignore", module="intensify")

    def run() -> float:
        process = intensify.UnivariateHawkes(0.5, intensify.PowerLawKernel(0.05, 0.5, 0.1))
        return process.fit(events.time, T=float(events.ends[0])).log_likelihood

    return run
