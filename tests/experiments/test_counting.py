"""The counts behind the estimates for GPUs."""

import numpy as np
import pytest
import torch

import hawkes_dist as hd
from hawkes_dist.events.events import shard_of
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.gpu.gpu_backend import GpuBackend, geometry_of
from hawkes_dist.scan.gpu.torch_device import TorchDevice
from scripts.benchmarks.counting import Tally


def counted(work, hollow=False):
    tally = Tally()
    tally.hollow = hollow
    with tally.counting():
        work()
    return tally.counts


@pytest.mark.parametrize("hollow", [False, True])
def test_torch_operations_are_counted_as_by_hand(hollow):
    a, b, places = torch.ones(100, 70).double(), torch.ones(70, 90).double(), torch.arange(70) % 3
    assert counted(lambda: a @ b, hollow) == {
        "launches": 1, "waits": 0, "flops": 2 * 100 * 70 * 90, "bytes": 8 * (7000 + 6300 + 9000),
    }  # fmt: skip
    assert counted(lambda: a.clone().index_add_(1, places, a), hollow)["atomic adds"] == 7000
    assert counted(lambda: float(places.nonzero().sum()), hollow)["waits"] == 2


def test_a_sample_of_programs_stands_for_a_whole_launch(gpus):
    if gpus:
        pytest.skip("it counts in Triton's interpreter")
    random = np.random.default_rng(0)
    events = hd.Events.from_arrays(random.random(1500), np.arange(1500) % 2)
    at = Parameters(np.ones((2, 1)), np.ones(4), np.ones(1), Edges.every(1, 2))
    backend = GpuBackend(
        shard_of(events), geometry_of(1500, 2), "triton", TorchDevice("cpu"), "float64", None
    )
    whole, sampled = (
        counted(lambda: backend.replay(at, State(*np.zeros((2, 1, 2))), True), hollow)
        for hollow in (False, True)
    )
    # Each of 12 tiles adds two sums for each of two links, and three for its own node.
    assert whole["atomic adds"] == sampled["atomic adds"] == 12 * (4 + 3)
    assert sampled["flops"] == pytest.approx(whole["flops"], rel=0.1)
