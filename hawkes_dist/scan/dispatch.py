"""Choosing a device and a backend. Nothing heavy is imported until it is chosen."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable

import numpy as np

from hawkes_dist.errors import InputError, needs_cpu, warn
from hawkes_dist.events.shards import Shard
from hawkes_dist.machine import core_count
from hawkes_dist.options.cluster_options import ComputeOptions
from hawkes_dist.scan.backend import Backend, Parameters
from hawkes_dist.scan.carry import State

_CHECKED_EVENTS = 4096


def require_cuda(where: str) -> None:
    import torch

    if torch.version.cuda is None:
        raise InputError(
            f"{where} has a GPU, but its torch ({torch.__version__}) is a CPU-only build. "
            "Install a CUDA build there, or use device=cpu."
        )
    if not torch.cuda.is_available():
        raise InputError(
            f"torch cannot use the GPU on {where}. "
            "Check the driver with nvidia-smi, or use device=cpu."
        )


def make_backend(shard: Shard, nodes: int, compute: ComputeOptions, device: str) -> Backend:
    """`device` is a torch name, such as "cpu" or "cuda:1"."""
    if device == "cpu" and compute.backend in ("auto", "cpu"):
        from hawkes_dist.scan.cpu.cpu_backend import CpuBackend

        if compute.precision != "float64":
            logging.getLogger(__name__).info("There is no GPU, so the fit runs in float64.")
        threads = compute.threads or core_count()
        if shard.is_plain:
            return CpuBackend(shard, nodes, threads, compute.batch_size)
        from hawkes_dist.scan.cpu.weighted.weighted_backend import WeightedBackend

        return WeightedBackend(shard, nodes, threads, compute.batch_size)
    if not shard.is_plain:
        raise needs_cpu("Events with marks or with condition_on")
    from hawkes_dist.scan.gpu.chunked_backend import ChunkedBackend
    from hawkes_dist.scan.gpu.torch_device import TorchDevice

    def chunked(events: Shard, backend: str) -> Backend:
        return ChunkedBackend(
            events, nodes, backend, TorchDevice(device), compute.precision, compute.batch_size
        )

    if compute.backend == "auto":
        return chunked(shard, verified_backend(shard, nodes, chunked))
    if (
        compute.backend == "triton"
        and device == "cpu"
        and os.environ.get("TRITON_INTERPRET") != "1"
    ):
        raise InputError("backend=triton needs a GPU, and there is none. Use backend=auto.")
    try:
        return chunked(shard, compute.backend)
    except ImportError as error:
        raise InputError(
            f"backend=triton cannot be used: {error}. Install triton, or use backend=auto."
        ) from None


def verified_backend(shard: Shard, nodes: int, make: Callable[[Shard, str], Backend]) -> str:
    """The name "triton" if it compiles and agrees with torch on the shard's first events."""
    sample, random = shard.head(_CHECKED_EVENTS), np.random.default_rng(0)
    span = np.ptp(sample.time) if len(sample) > 1 else 0.0
    gamma = np.array([len(sample) / 10 + 1, 3.0]) / (span or 1.0)
    at = Parameters(
        np.full((nodes, 1), gamma[0] / nodes), random.random(2 * nodes**2) / nodes, gamma
    )

    def sums(name: str) -> tuple[list[np.ndarray], float]:
        backend = make(sample, name)
        found = backend.replay(at.moved(backend.device.put), State(*np.zeros((2, 2, nodes))), True)
        return [
            backend.device.fetch(p)
            for p in (found.log_sum, found.grad_mu, found.grad_alpha, found.grad_gamma)
        ], backend.rounding

    expected, rounding = sums("torch")
    try:
        pairs = zip(sums("triton")[0], expected, strict=True)
        allowed = max(1e-9, 1e3 * rounding)
        if all(
            np.abs(found - right).max() <= allowed * np.abs(right).max() for found, right in pairs
        ):
            return "triton"
        problem = "they disagree with the torch scan"
    except Exception as error:  # a compiler can fail in any way at all
        problem = f"{type(error).__name__}: {error}"
    warn(
        f"The Triton kernels cannot be used ({problem}). Using the slower torch backend; "
        "see `hawkes-dist doctor`."
    )
    return "torch"
