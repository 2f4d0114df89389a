import json
import os
import subprocess
import sys
from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

import hawkes_dist as hd
from hawkes_dist.events.events import shard_of
from hawkes_dist.experiments import workloads
from hawkes_dist.model import alignment
from hawkes_dist.scan import dispatch
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.gpu.chunked_backend import CHUNKS, ChunkedBackend
from hawkes_dist.scan.gpu.dense import chunks_torch, chunks_triton
from hawkes_dist.scan.gpu.torch_device import TorchDevice, without_tf32
from tests.support.definition import assert_same, by_definition, evaluated, small_model
from tests.support.processes import ROOT


@cache
def simulated():
    return hd.simulate(small_model(), events=400)


@pytest.mark.slow
def test_every_launch_compiles_for_ampere_and_hopper():
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    line = [sys.executable, ROOT / "tests/support/compile_triton.py"]
    jobs = [
        subprocess.Popen([*line, sm], env=environment, stdout=subprocess.PIPE)
        for sm in ("80", "90")
    ]
    for job in jobs:
        kernels = json.loads(job.communicate()[0])
        assert {k["constants"].get("CHUNK") for k in kernels} == {None, *CHUNKS}
        assert len(kernels) == 2 * (len(CHUNKS) + 4 + 2 * len(CHUNKS))
        for kernel in kernels:
            assert kernel["cubin"] > 0
            assert kernel["shared"] <= 48 * 1024, kernel
            assert kernel["spilled"] == 0, kernel
            # An offset that grows with the number of nodes is a product of two run-time numbers.
            assert kernel["wide_products"] and not kernel["narrow_products"], kernel


@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize(
    "baseline",
    [
        None,
        hd.Baseline("periodic", period=5, bins=3),
        hd.Baseline("fourier", period=5, harmonics=1),
    ],
)
def test_a_pass_stays_on_its_device_and_never_waits_for_it(precision, baseline):
    """Meta tensors have no values, so asking for one fails, as does mixing in a CPU tensor."""
    model = small_model(baseline=baseline, shape=baseline and [1, 0.5, 0.5])
    device = TorchDevice("meta")
    at = alignment.on_nonzero_edges(
        alignment.parameters_on(model, simulated()._clock, (0, 1))
    ).moved(device.put)
    backend = ChunkedBackend(shard_of(simulated()), 3, "torch", device, precision, 100)
    assert backend.replay(at, State(*np.zeros((2, 1, 3))), True).buffer.is_meta


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl


class PretendGpu(TorchFunctionMode):
    """Makes "cpu:1" as strict as a GPU, while its tensors keep their values."""

    NAME = torch.device("cpu:1")

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, leaves = getattr(function, "__name__", ""), tree_leaves((args, kwargs or {}))
        remote = any(isinstance(leaf, Remote) for leaf in leaves)
        if remote and name == "__get__" and function.__self__.__name__ == "device":
            return self.NAME
        local = [
            leaf
            for leaf in leaves
            if isinstance(leaf, np.ndarray) or (type(leaf) is torch.Tensor and leaf.ndim)
        ]
        if remote and (local or name in ("numpy", "__array__")):
            raise RuntimeError(f"{name} mixes the device with the host")
        result = function(*args, **(kwargs or {}))
        sent = any(isinstance(leaf, torch.device) and leaf == self.NAME for leaf in leaves)
        kind = Remote if (remote or sent) and name != "cpu" else torch.Tensor
        return tree_map(lambda t: t.as_subclass(kind) if isinstance(t, torch.Tensor) else t, result)


@pytest.mark.parametrize(
    "options",
    [
        {"kernels": 2},
        {"solver": "adam", "epochs": 3, "penalty": hd.Penalty(l1=0.1, hinge=0.05)},
        {"penalty": "auto", "baseline": hd.Baseline("fourier", period=5, shared=True)},
        {"penalty": hd.Penalty(nuclear=0.01, l2=0.01), "max_passes": 20},
        {"rank": 1, "max_passes": 40, "baseline": hd.Baseline("piecewise", bins=2)},
        {"mask": [(0, 0), (0, 1)], "warm_start": small_model()},
    ],
)
@pytest.mark.slow
def test_solvers_make_no_tensor_on_the_wrong_device(options, monkeypatch):
    expected, kernels = hd.fit(simulated(), backend="cpu", **options), []

    def on_pretend_gpu(shard, nodes, compute, device):
        kernels.append(
            ChunkedBackend(shard, nodes, "torch", TorchDevice(PretendGpu.NAME), "float64", None)
        )
        return kernels[-1]

    monkeypatch.setattr("hawkes_dist.cluster.group.make_backend", on_pretend_gpu)
    with PretendGpu():
        found = hd.fit(simulated(), **options)
        with pytest.raises(RuntimeError, match="mixes"):
            kernels[0].device.zeros(3) + torch.zeros(3)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-3)


def test_the_batch_halves_until_it_fits(monkeypatch):
    replay, sizes = chunks_torch.replay_events, []

    def cramped(batch, *others):
        sizes.append(batch.size)
        if batch.size > 60:
            raise torch.OutOfMemoryError
        return replay(batch, *others)

    monkeypatch.setattr(chunks_torch, "replay_events", cramped)
    assert_same(
        evaluated(simulated(), small_model(), backend="torch"),
        by_definition(simulated(), small_model()),
        small_model(),
    )
    assert sizes[:4] == [400, 200, 100, 50]
    monkeypatch.setattr(chunks_torch, "summarise_chunks", Mock(side_effect=torch.OutOfMemoryError))
    with pytest.raises(hd.InputError, match="do not fit in the memory"):
        evaluated(simulated(), small_model(), backend="torch")


def test_a_solver_that_fills_the_device_says_so(monkeypatch):
    monkeypatch.setattr(
        "hawkes_dist.fitting.problem.Problem.exposure_estimate",
        Mock(side_effect=torch.OutOfMemoryError),
    )
    with pytest.raises(hd.InputError, match="do not fit in the memory"):
        hd.fit(simulated(), backend="torch")


def test_batches_follow_free_memory_and_stream_when_they_do_not_fit(monkeypatch):
    events, truth = workloads.make("recovery-10", 60_000)
    model, found = workloads.dense(truth), {}
    for free in (2 * 10**6, 10**9):
        monkeypatch.setattr(TorchDevice, "free_memory", lambda _, free=free: free)
        with hd.Likelihood(events, backend="torch") as likelihood:
            value = likelihood.value(model)
            batches = likelihood._session._group._worker.runner.backend._batches
        found[free] = batches.resident, len(batches.shards)
        assert value == pytest.approx(hd.score(model, events).log_likelihood, rel=1e-12)
    assert found[10**9] == (1, 1)
    assert 0 < found[2 * 10**6][0] < found[2 * 10**6][1]


@pytest.mark.parametrize("fault", [None, "wrong", "broken"])
def test_auto_checks_triton_on_the_users_events(fault, monkeypatch, gpus, recwarn):
    replay = chunks_triton.replay_events
    if fault:
        monkeypatch.setattr(
            chunks_triton,
            "replay_events",
            lambda *a: replay(*a) * 1.001 if fault == "wrong" else 1 / 0,
        )

    def make(shard, backend):
        return ChunkedBackend(
            shard, 3, backend, TorchDevice("cuda" if gpus else "cpu"), "float64", None
        )

    assert dispatch.verified_backend(shard_of(simulated()).head(50), 3, make) == (
        "torch" if fault else "triton"
    )
    assert any("Triton kernels cannot be used" in str(w.message) for w in recwarn) == bool(fault)


def test_tf32_is_off_in_a_pass_and_put_back():
    products = torch.backends.cuda.matmul
    with without_tf32():  # puts back whatever the test finds
        products.fp32_precision = "tf32"
        with without_tf32():
            assert products.fp32_precision == "ieee"
        assert products.fp32_precision == "tf32"


def test_a_missing_gpu_or_cuda_build_is_named(monkeypatch):
    monkeypatch.setattr("hawkes_dist.cluster.group.gpu_count", lambda: 0)
    with pytest.raises(hd.InputError, match="has no GPU"):
        hd.fit(simulated(), device="cuda")
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with pytest.raises(hd.InputError, match="needs a GPU"):
        hd.fit(simulated(), backend="triton")
    monkeypatch.setattr("hawkes_dist.cluster.group.gpu_count", lambda: 1)
    monkeypatch.setattr(torch.version, "cuda", None)
    with pytest.raises(hd.InputError, match="CPU-only build"):
        hd.fit(simulated())
