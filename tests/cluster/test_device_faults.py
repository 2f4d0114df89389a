"""GPUs that are there, and fail."""

from unittest.mock import Mock

import pytest
import torch

import hawkes_dist as hd
from hawkes_dist.cluster import group
from hawkes_dist.cluster.session import Session
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions
from tests.support.definition import small_model

ILLEGAL = "Triton Error [CUDA]: an illegal memory access was encountered"


@pytest.fixture(params=["CPU-only build", "driver on your system is too old", "no kernel image"])
def unusable(request, monkeypatch):
    def ones(*size, device=None, real=torch.ones, **options):
        if str(device).startswith("cuda"):
            raise RuntimeError(f"CUDA error: {request.param}\nMore advice.")
        return real(*size, device=device, **options)

    monkeypatch.setattr(group, "gpu_count", lambda: 1)
    monkeypatch.setattr(torch.version, "cuda", None if "build" in request.param else "13.0")
    monkeypatch.setattr(torch, "ones", ones)
    return request.param


def test_auto_warns_and_uses_the_cpu_and_cuda_is_refused(unusable):
    events = hd.simulate(small_model(), events=200)
    with pytest.warns(hd.FitWarning, match=f"Using the CPU.*{unusable}"):
        assert hd.fit(events).backend == "cpu"
    with pytest.raises(hd.InputError, match=unusable):
        hd.fit(events, device="cuda")


@pytest.mark.parametrize("unusable", ["CPU-only build"], indirect=True)
def test_the_doctor_does_not_pass_over_it(unusable, cli, capsys, monkeypatch):
    from hawkes_dist.cli.main import main

    monkeypatch.setattr("hawkes_dist.cli.doctor._backends", lambda *_: [])
    assert main(["doctor", "cluster.workers=1"]) == 1
    assert "CPU-only" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("asked", "fault", "expected"),
    [("auto", ILLEGAL, "torch"), ("triton", ILLEGAL, "triton"), ("auto", "NCCL error", "triton")],
)
def test_workers_restart_on_torch_after_an_illegal_access(asked, fault, expected, monkeypatch):
    def make_backend(shard, nodes, compute, device):
        backend = Mock(device=Mock(out_of_memory=MemoryError))
        backend.name = "torch" if compute.backend == "torch" else "triton"
        return backend

    monkeypatch.setattr(group, "make_backend", make_backend)
    task = Mock(side_effect=[RuntimeError(fault), "done"])
    with Session(ClusterOptions(compute=ComputeOptions(backend=asked))) as session:
        session.hold(hd.Events.from_arrays([1, 2]))
        found = session.run(lambda workers: (workers.on_shards(task, [None]), workers.backend))
    assert found == (["done"], expected)
