"""Benchmarks of the GPU backends that need no GPU."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import hawkes_dist as hd
from hawkes_dist.analysis import alignment
from hawkes_dist.events.events import shard_of
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row, fastest, peak, reset_peak, timed
from hawkes_dist.scan.carry import State

# Seconds for one of each on an A100: half its peak in bytes and flops, and guesses for the rest.
_A100 = {
    "bytes": 1 / 1e12,
    "flops": 1 / 4.85e12,
    "atomic adds": 1 / 1e10,
    "copied": 1 / 1e10,
    "launches": 1e-5,
    "waits": 2e-5,
}


def _traced(name: str, options: Row) -> dict[str, float]:
    line = [sys.executable, "-m", "scripts.benchmarks.traced_fit", name, json.dumps(options)]
    return json.loads(subprocess.check_output(line, env=os.environ | {"TRITON_INTERPRET": "1"}))


def counts(compute: Row) -> Iterator[Row]:
    """Whole fits with backend=triton, traced."""
    inputs: dict[str, Row] = {"recovery-1000": {"penalty": "auto"}, "districts": {"kernels": 3}}
    for name, options in inputs.items():
        on_cpus = hd.fit(workloads.make(name)[0], backend="cpu", **options)
        found = _traced(name, options)
        yield {
            "fit": name,
            "passes": round(found["passes"]),
            "GB": found["bytes"] / 1e9,
            "Gflop": found["flops"] / 1e9,
            "million atomic adds": found["atomic adds"] / 1e6,
            "launches": round(found["launches"]),
            "waits a pass": found["waits"] / found["passes"],
            "GB copied": found["copied"] / 1e9,
            "A100, estimated s": sum(found[key] * each for key, each in _A100.items()),
            "host, s": found["host seconds"],
            "backend=cpu, s": on_cpus.seconds,
            "log L less backend=cpu's": found["log L"] - on_cpus.log_likelihood,
        }


def scaling(_: Row) -> Iterator[Row]:
    """Estimated seconds for a dense pass on several A100s, by the formulas of docs/gpu.md."""
    from hawkes_dist.scan.gpu.dense.chunk_sweep import chunk_size

    shapes = (
        ("sites-large", workloads.WORKLOADS["sites-large"][0], 2494, 1),
        ("hub", 2**26, 2000, 3),
    )
    for name, events, nodes, kernels in shapes:
        chunk = chunk_size(nodes)
        moved = 120 * nodes / chunk + 64 * chunk
        operations = 6 * nodes**2 / chunk + 100 * (chunk / 2 + 16)
        alone = events * kernels * (moved * _A100["bytes"] + operations * _A100["flops"])
        yield {"workload": name} | {
            str(gpus): alone / gpus + _messages(gpus, nodes, kernels) for gpus in (1, 8, 64)
        }


def _messages(workers: int, nodes: int, kernels: int) -> float:
    """Assumed seconds for what a pass sends, when its decays have changed."""
    if workers == 1:
        return 0.0
    driver, announcement, coordinator = 1.5e-3, 1e-4 * np.log2(workers), 1e-4
    carries = 2 * (workers - 1) * (50e-6 + 16 * kernels * nodes / 3e9)
    collectives = 3 * (workers - 1) * 10e-6 + 24 * kernels * nodes**2 / 25e9
    return float(driver + announcement + carries + coordinator + collectives)


def sparse_and_dense(compute: Row) -> Iterator[Row]:
    """torch's gradient on recovery-1000's true graph, by each route, in ns per event."""
    from hawkes_dist.scan.gpu.gpu_backend import GpuBackend, geometry_of
    from hawkes_dist.scan.gpu.routing import Route
    from hawkes_dist.scan.gpu.torch_device import TorchDevice

    events, truth = workloads.make("recovery-1000")
    at = alignment.on_nonzero_edges(alignment.parameters_on(truth, events._clock, (0, 0)))
    geometry, device = geometry_of(len(events), 1000), TorchDevice(compute["device"])
    backend = GpuBackend(shard_of(events), geometry, "torch", device, "float64", None)

    def gradient(route: Route) -> np.ndarray:
        return device.fetch(backend.replay(at, State(*np.zeros((2, 1, 1000))), True, route).buffer)

    routes = partial(gradient, Route.CHUNKS), partial(gradient, Route.PAIRS)
    np.testing.assert_allclose(routes[0](), routes[1](), rtol=1e-9)
    dense, sparse = np.array(fastest(*routes, rounds=3)) / len(events) * 1e9
    yield {"by chunks": dense, "by links": sparse, "ratio": dense / sparse}


def masked(compute: Row) -> Iterator[Row]:
    """A fit of 60,000 nodes on their true graph, and its peak memory."""
    truth = workloads.wide(60_000, np.random.default_rng(0))
    events = hd.simulate(truth, events=2_000_000)
    for backend in ("cpu", "torch"):
        reset_peak()
        options = {"device": "cpu"} if backend == "cpu" else compute
        seconds, fit = timed(
            partial(hd.fit, events, mask=truth.edges(), backend=backend, **options)
        )
        yield {
            "backend": backend,
            "s": seconds,
            "passes": fit.passes,
            "peak MB": peak() / 1e6,
            "log L": f"{fit.log_likelihood:.2f}",
        }
