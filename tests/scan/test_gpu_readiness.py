import inspect
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from unittest import mock
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

import hawkes_dist as hd
from hawkes_dist.analysis import alignment
from hawkes_dist.analysis.autograd import on_device
from hawkes_dist.events.events import shard_of
from hawkes_dist.experiments import workloads
from hawkes_dist.fitting.setup.memory import MemoryNeeds
from hawkes_dist.machine import Room
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.scan import dispatch
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.gpu import batches, batching, launching, self_check
from hawkes_dist.scan.gpu.dense import chunks_torch, chunks_triton
from hawkes_dist.scan.gpu.dense.chunk_sweep import CHUNKS
from hawkes_dist.scan.gpu.gpu_backend import GpuBackend, geometry_of
from hawkes_dist.scan.gpu.routing import Route
from hawkes_dist.scan.gpu.sparse import links_torch, links_triton
from hawkes_dist.scan.gpu.tiles import TILES
from hawkes_dist.scan.gpu.torch_device import TorchDevice, at_full_precision
from tests.support.definition import (
    answer,
    assert_same,
    by_definition,
    evaluated,
    leaves,
    small_model,
)
from tests.support.processes import ROOT
from tests.support.shards import interpreted_quickly, routed


@cache
def simulated():
    return hd.simulate(small_model(), events=400)


def backend_on(device, events, name="torch", precision="float64", batch_size=None):
    shard, geometry = shard_of(events), geometry_of(len(events), len(events.nodes))
    return GpuBackend(shard, geometry, name, TorchDevice(device), precision, batch_size)


def point_of(model, events):
    return alignment.on_nonzero_edges(alignment.parameters_on(model, events._clock, (0, 1)))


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
        assert {k["settings"].get("CHUNK") for k in kernels} == {None, *CHUNKS}
        assert {k["settings"].get("TILE") for k in kernels} == {None, *TILES}
        # Of the dense scan and the edge-list pass in each precision, and then the walk.
        assert len(kernels) == 2 * (3 * len(CHUNKS) + 4 + 4 * len(TILES) + 2) + 1
        for kernel in kernels:
            assert kernel["cubin"] > 0
            assert kernel["shared"] <= 48 * 1024, kernel
            assert kernel["spilled"] == 0, kernel
            assert kernel["checked"], f"a fit launches what the self-check does not: {kernel}"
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
@pytest.mark.slow
def test_a_pass_stays_on_its_device_and_never_waits_for_it(precision, baseline):
    """Meta tensors have no values, so asking for one fails, as does mixing in a CPU tensor."""
    model = small_model(baseline=baseline, shape=baseline and [1, 0.5, 0.5])
    at = replace(point_of(model, simulated()), factors=Factors(*np.ones((2, 1, 3, 2))))
    backend, carry = (
        backend_on("meta", simulated(), "torch", precision, 100),
        State(*np.zeros((2, 1, 3))),
    )
    for route in Route:
        assert backend.replay(at, carry, True, route).buffer.is_meta
    assert backend.curvature(at, carry).is_meta and backend.evidence(at, carry, 0.1, True).is_meta


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl


class PretendGpu(TorchFunctionMode):
    """Makes "cpu:1" as strict as a GPU, while its tensors keep their values."""

    NAME = torch.device("cpu:1")

    def __init__(self):
        super().__init__()
        self.waits = []  # the size of each array that the host waited for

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
        if remote and name in (
            "cpu",
            "item",
            "tolist",
            "nonzero",
            "__float__",
            "__int__",
            "__bool__",
        ):
            self.waits.append(args[0].numel())
        result = function(*args, **(kwargs or {}))
        sent = any(isinstance(leaf, torch.device) and leaf == self.NAME for leaf in leaves)
        kind = Remote if (remote or sent) and name != "cpu" else torch.Tensor
        return tree_map(lambda t: t.as_subclass(kind) if isinstance(t, torch.Tensor) else t, result)


@pytest.fixture
def pretend_gpu(monkeypatch):
    """With room for a solver's vectors, however short they are."""

    def make(shard, nodes, compute, device):
        geometry, device = geometry_of(len(shard), nodes), TorchDevice(PretendGpu.NAME)
        return GpuBackend(shard, geometry, "torch", device, "float64", None)

    @contextmanager
    def entered():
        monkeypatch.setattr("hawkes_dist.cluster.group.make_backend", make)
        monkeypatch.setattr("hawkes_dist.cluster.group.room_on", lambda _: Room(2**40, 2**35))
        monkeypatch.setattr(MemoryNeeds, "solves_on_device", lambda needs, _: needs.may_use_device)
        with PretendGpu() as gpu:
            with pytest.raises(RuntimeError, match="mixes"):
                TorchDevice(PretendGpu.NAME).zeros(3) + torch.zeros(3)
            yield gpu

    return entered


@pytest.mark.parametrize(
    ("options", "waits_a_pass"),
    [
        ({"kernels": 2, "max_passes": 25}, 1),
        ({"penalty": "auto", "baseline": hd.Baseline("fourier", period=5, shared=True)}, 1),
        ({"rank": 1, "max_passes": 40, "baseline": hd.Baseline("piecewise", bins=2)}, 1),
        ({"mask": [(0, 0), (0, 1)], "warm_start": small_model()}, 1),
        ({"kernel_shape": "shared", "kernels": 2, "baseline": "trend", "max_passes": 20}, 1),
        # These solve on the device.
        ({"solver": "adam", "epochs": 30, "penalty": hd.Penalty(l1=0.1, hinge=0.05)}, 4),
        ({"solver": "adam", "epochs": 30, "adam_coordinates": "softplus"}, 4),
        ({"penalty": hd.Penalty(nuclear=0.01, l2=0.01), "max_passes": 20}, 12),
    ],
)
@pytest.mark.slow
def test_fits_keep_the_host_and_the_device_apart(options, waits_a_pass, pretend_gpu):
    expected = hd.fit(simulated(), backend="cpu", **options)
    with pretend_gpu() as gpu:
        found = hd.fit(simulated(), **options)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-3)
    assert waits_a_pass / 3 <= len(gpu.waits) / (found.passes + 2) <= waits_a_pass


def test_autograd_leaves_tensors_on_their_device(pretend_gpu):
    model, events = small_model(), simulated()
    expected = by_definition(events, model)
    with pretend_gpu() as gpu, hd.Likelihood(events) as likelihood:
        sent = [leaf.detach().to(gpu.NAME) for leaf in leaves(model)]
        runner = likelihood._session.local_runner()
        found = on_device(runner, events._observation, *sent)
        assert gpu.waits == [1, 1]  # the one decay, and the verdict
        found = [part.cpu().numpy() for part in found]
    assert_same(found, expected, model)


def test_autograd_on_a_torch_backend_builds_no_model_but_to_explain_an_error():
    point = leaves(small_model())
    with hd.Likelihood(simulated(), backend="torch") as likelihood:
        with mock.patch("hawkes_dist.analysis.evaluation.Model", side_effect=AssertionError):
            value = likelihood.differentiable(*point)
        found = [value.item(), *(g.numpy() for g in torch.autograd.grad(value, point))]
        assert_same(found, by_definition(simulated(), small_model()), small_model())
        with pytest.raises(hd.InputError, match="alpha has a negative"):
            likelihood.differentiable(point[0], point[1] - 1e-6, point[2])
        with pytest.raises(hd.InputError, match="intensity of 0"):
            likelihood.differentiable(0 * point[0], *point[1:])


def test_autograd_is_not_touched_by_autocast_and_gives_a_value_of_its_own():
    point, expected = leaves(small_model()), by_definition(simulated(), small_model())[0]
    with (
        routed(0),
        hd.Likelihood(simulated(), backend="torch", precision="float32") as likelihood,
        torch.autocast("cpu"),
    ):
        value = likelihood.differentiable(*point)
    value /= float(expected)
    assert value.item() == pytest.approx(1, rel=1e-6)


def test_float32_takes_a_mark_whose_weight_it_could_not_hold():
    events = hd.Events.from_arrays([1, 2, 3, 4], [0, 1, 0, 1], mark=[0, 0, 100, 0], end=5)
    model = hd.Model([1, 1], np.eye(2)[None] / 2, [200], marks=[0, 1], mark_exponent=1)
    with hd.Likelihood(events, backend="torch", precision="float32") as likelihood:
        assert likelihood.value(model) == pytest.approx(hd.score(model, events).log_likelihood)


def test_the_padding_of_small_batches_counts_against_the_devices_memory(monkeypatch):
    monkeypatch.setattr(TorchDevice, "free_memory", lambda _: 40 * 10**6)
    events = hd.Events.from_arrays(np.arange(20_000), np.arange(20_000) % 5000)
    kept = batches.Batches(shard_of(events), 1000, geometry_of(20_000, 5000), TorchDevice("cpu"))
    tiles = [vars(batch.tiles).values() for batch in kept.resident]
    assert 0 < sum(t.nbytes for each in tiles for t in each if torch.is_tensor(t)) < 10**7


@pytest.fixture
def layouts(monkeypatch):
    """The number of events in each set of batches that is laid out."""
    sizes, lay_out = [], batching.Batches
    monkeypatch.setattr(batching, "Batches", lambda s, *a: sizes.append(len(s)) or lay_out(s, *a))
    return sizes


def test_only_the_pass_that_ran_out_of_memory_gets_smaller_batches(monkeypatch):
    sweep, sizes = links_torch.sweep, []

    def cramped(sources, *others):
        sizes.append(sources.batch.size)
        if sources.batch.size * len(sources.gamma) > 500:
            raise torch.OutOfMemoryError
        return sweep(sources, *others)

    monkeypatch.setattr(links_torch, "sweep", cramped)
    probe = workloads.dense(small_model(), kernels=12)
    with routed(1), hd.Likelihood(simulated(), backend="torch") as likelihood:
        assert_same(answer(likelihood, probe), by_definition(simulated(), probe), probe)
        assert sizes[:5] == [400, 32, 100, 32, 25]  # between two tries, one chunk is tried
        sizes.clear()
        likelihood.value(small_model())
        assert sizes == [400]


def test_what_no_batch_can_mend_is_reported_at_once(monkeypatch, layouts):
    monkeypatch.setattr(links_torch, "sweep", Mock(side_effect=torch.OutOfMemoryError))
    with routed(1), pytest.raises(hd.InputError, match="do not fit in the memory"):
        evaluated(simulated(), small_model(), backend="torch")
    assert layouts == [400, 32]


def test_the_workers_are_asked_for_their_memory():
    events = hd.Events.from_arrays([1, 2], [0, 1], nodes=range(20_000))
    needs = MemoryNeeds.of(events, FitOptions(solver="adam"))  # 96 GB of solver, 26 GB a pass
    large, small = Room(25 * 10**9, 300 * 10**9), Room(200 * 10**9, 16 * 10**9)
    with mock.patch("hawkes_dist.machine.memory", return_value=2 * 10**9):
        needs.require([large, large], distributed=True)
        assert needs.solves_on_device([large]) and not needs.solves_on_device([small])
        with pytest.raises(hd.InputError, match="on each GPU"):
            needs.require([large, small], distributed=True)
        with pytest.raises(hd.InputError, match="on the first worker"):
            needs.require([large._replace(gpu=80 * 10**9)], distributed=True)


def test_a_hosts_workers_share_what_may_be_pinned(monkeypatch):
    monkeypatch.setattr("hawkes_dist.machine.memory", lambda: 2**40)
    monkeypatch.setattr("hawkes_dist.machine.gpu_count", lambda: 8)
    assert 8 * 4 * batches.pinned_room() == 2**40 / 4  # eight workers, with four sets each


def test_a_launch_makes_its_tensors_device_the_current_one():
    tensor, kernel = Mock(device=torch.device("cuda:3")), mock.MagicMock()
    with mock.patch("torch.cuda.device") as current:
        kernel[(1,)].side_effect = lambda _: current.return_value.__enter__.assert_called_once()
        launching.launch(kernel, (1,), tensor)
    current.assert_called_once_with(tensor.device)
    kernel[(1,)].assert_called_once_with(tensor)


def test_a_solver_that_fills_the_device_says_so(monkeypatch):
    monkeypatch.setattr(
        "hawkes_dist.fitting.objective.Objective.parameters",
        Mock(side_effect=torch.OutOfMemoryError),
    )
    with pytest.raises(hd.InputError, match="do not fit in the memory"):
        hd.fit(simulated(), backend="torch")


def test_batches_follow_free_memory_and_stream_when_they_do_not_fit(monkeypatch):
    events, truth = workloads.make("recovery-10", 60_000)
    model, found = workloads.dense(truth), {}
    for free in (8 * 10**6, 10**9):
        monkeypatch.setattr(TorchDevice, "free_memory", lambda _, free=free: free)
        with hd.Likelihood(events, backend="torch") as likelihood:
            value = likelihood.value(model)
            kept = likelihood._session.local_runner().backend.batching.kept[-1]
        found[free] = len(kept.resident), len(kept.shards)
        assert value == pytest.approx(hd.score(model, events).log_likelihood, rel=1e-12)
    assert found[10**9] == (1, 1)
    assert 0 < found[8 * 10**6][0] < found[8 * 10**6][1]


@pytest.mark.parametrize(
    ("steps", "step", "named"),
    [
        (None, None, None),
        (chunks_triton, "replay_events", "value by chunks"),
        (links_triton, "sweep", "value by links"),
        (links_triton, "add_squares", "curvature"),
        (links_triton, "walk", "search"),
        (chunks_triton, "scan", "ZeroDivisionError"),
    ],
)
@pytest.mark.slow
def test_auto_checks_every_kernel_on_the_users_events(
    steps, step, named, monkeypatch, gpus, recwarn
):
    if steps:  # the others are torch's, which is quicker here
        for ours, theirs in ((chunks_triton, chunks_torch), (links_triton, links_torch)):
            for name, function in inspect.getmembers(theirs, inspect.isfunction):
                monkeypatch.setattr(ours, name, function, raising=False)
        right = getattr(steps, step)
        faults = {"scan": lambda _: 1 / 0, "add_squares": Mock(), "walk": Mock()}
        monkeypatch.setattr(steps, step, faults.get(step, lambda *a: right(*a) * 1.001))
    shard, device = shard_of(simulated()).head(60), TorchDevice("cuda" if gpus else "cpu")
    geometry = geometry_of(60, 30 if steps else 3)
    shard = replace(shard, node=np.arange(60, dtype=np.int32) % geometry.nodes)
    with interpreted_quickly():
        chosen = dispatch.verified_backend(shard, geometry, device, "float64")
    assert chosen == ("torch" if steps else "triton")
    assert [named in str(w.message) for w in recwarn if "Triton" in str(w.message)] == [
        True
    ] * bool(steps)


def test_the_check_of_a_wide_network_is_small():
    nodes = 200_000
    events = hd.Events.from_arrays(np.arange(nodes), np.arange(nodes), nodes=range(nodes))
    geometry = geometry_of(nodes, nodes)
    sample, folded = self_check.folded(shard_of(events), geometry)
    assert (len(sample), sample.node.max(), folded) == (10_240, 199, geometry._replace(nodes=200))


def test_tf32_is_off_in_a_pass_and_put_back():
    products = torch.backends.cuda.matmul
    with at_full_precision():  # puts back whatever the test finds
        products.fp32_precision = "tf32"
        with at_full_precision():
            assert products.fp32_precision == "ieee"
        assert products.fp32_precision == "tf32"


def test_a_missing_gpu_is_named(monkeypatch):
    monkeypatch.setattr("hawkes_dist.cluster.group.gpu_count", lambda: 0)
    with pytest.raises(hd.InputError, match="has no GPU"):
        hd.fit(simulated(), device="cuda")
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with pytest.raises(hd.InputError, match="needs a GPU"):
        hd.fit(simulated(), backend="triton")
