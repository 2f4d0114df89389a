"""Choosing a device and a kernel. Nothing heavy is imported until it is chosen."""

from __future__ import annotations

import ctypes
import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from hawkes_dist.errors import InputError, one_of, warn, whole_number
from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Kernel, Parameters
from hawkes_dist.scan.carry import State

_CHECKED_EVENTS = 4096


@dataclass(frozen=True, kw_only=True)
class Compute:
    """How one worker sweeps its shard. None of it changes the answer, but for `precision`."""

    backend: str = "auto"
    device: str = "auto"
    precision: str = "float64"
    threads: int | None = None
    batch_size: int | None = None

    def __post_init__(self) -> None:
        one_of("backend", self.backend, ("auto", "cpu", "torch", "triton"))
        one_of("device", self.device, ("auto", "cpu", "cuda"))
        one_of("precision", self.precision, ("float64", "float32"))
        for name in ("threads", "batch_size"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name))
        if self.backend == "cpu" and (self.device == "cuda" or self.precision == "float32"):
            raise InputError(
                "backend=cpu runs in float64 on the CPU. "
                "For a GPU or float32, use backend=auto or torch."
            )

    def uses_gpus(self, available: int, where: str) -> bool:
        if self.device == "cuda" and not available:
            raise InputError(
                f"device=cuda was asked for, and {where} has no GPU. "
                "Check the driver, or use device=cpu."
            )
        return bool(available) and self.device != "cpu" and self.backend != "cpu"


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def gpu_count() -> int:
    """Asked of the driver, since importing torch takes longer than a small fit."""
    try:
        driver, count = (
            ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1"),
            ctypes.c_int(0),
        )
    except OSError:
        return 0
    failed = driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))
    return 0 if failed else count.value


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


def make_kernel(shard: Shard, nodes: int, compute: Compute, device: str) -> Kernel:
    """`device` is a torch name, such as "cpu" or "cuda:1"."""
    if device == "cpu" and compute.backend in ("auto", "cpu"):
        from hawkes_dist.scan.cpu.cpu_backend import CpuKernel

        if compute.precision != "float64":
            logging.getLogger(__name__).info("There is no GPU, so the fit runs in float64.")
        return CpuKernel(shard, nodes, compute.threads or core_count(), compute.batch_size)
    from hawkes_dist.scan.gpu.chunked_backend import ChunkedKernel
    from hawkes_dist.scan.gpu.torch_device import TorchDevice

    def chunked(events: Shard, backend: str) -> Kernel:
        return ChunkedKernel(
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


def verified_backend(shard: Shard, nodes: int, make: Callable[[Shard, str], Kernel]) -> str:
    """ "triton" if it compiles and agrees with the torch scan on the shard's first events."""
    sample, random = shard.head(_CHECKED_EVENTS), np.random.default_rng(0)
    span = np.ptp(sample.time) if len(sample) > 1 else 0.0
    gamma = np.array([len(sample) / 10 + 1, 3.0]) / (span or 1.0)
    at = Parameters(
        np.full((nodes, 1), gamma[0] / nodes), random.random(2 * nodes**2) / nodes, gamma
    )

    def sums(backend: str) -> tuple[list[np.ndarray], float]:
        kernel = make(sample, backend)
        found = kernel.replay(at.moved(kernel.device.put), State(*np.zeros((2, 2, nodes))), True)
        return [
            kernel.device.fetch(p) for p in (found.log_sum, found.mu, found.alpha, found.gamma)
        ], kernel.rounding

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
