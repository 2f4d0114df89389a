"""Choosing a device and a backend. Nothing heavy is imported until it is chosen."""

from __future__ import annotations

import logging
import os
from dataclasses import replace
from typing import TYPE_CHECKING

from hawkes_dist import machine
from hawkes_dist.errors import InputError, UnusableGpuError, warn
from hawkes_dist.events.shards import Shard
from hawkes_dist.machine import Room, core_count
from hawkes_dist.options.cluster_options import ClusterOptions, ComputeOptions
from hawkes_dist.scan.backend import Backend

if TYPE_CHECKING:
    from hawkes_dist.scan.gpu.batches import Geometry
    from hawkes_dist.scan.gpu.torch_device import TorchDevice


def require_cuda(where: str, device: str = "cuda") -> None:
    import torch

    if torch.version.cuda is None:
        raise UnusableGpuError(
            f"{where} has a GPU, but its torch ({torch.__version__}) is a CPU-only build. "
            "Install a CUDA build there, or use device=cpu."
        )
    try:  # only a launch shows that the build has code for this architecture
        torch.ones(1, device=device).add_(1).item()
    except RuntimeError as error:
        raise UnusableGpuError(
            f"{where} has a GPU, but torch cannot use it ({str(error).strip().splitlines()[0]}). "
            "Install a torch that suits the card and its driver (see nvidia-smi), "
            "or use device=cpu."
        ) from None


def without_gpus(options: ClusterOptions, error: UnusableGpuError) -> ClusterOptions:
    """The options to go on with, unless a GPU was asked for."""
    if options.compute.device != "auto" or options.compute.backend == "triton":
        raise error
    warn(f"Using the CPU. {error}")
    return replace(options, compute=replace(options.compute, device="cpu"))


def room_on(device: str) -> Room:
    """A GPU's counts what this process holds there already."""
    if device == "cpu":
        return Room(machine.memory(), None)
    import torch

    free = torch.cuda.mem_get_info(device)[0]
    return Room(machine.memory(), free + torch.cuda.memory_reserved(device))


def make_backend(shard: Shard, nodes: int, compute: ComputeOptions, device: str) -> Backend:
    """`device` is a torch name, such as "cpu" or "cuda:1"."""
    if device == "cpu" and compute.backend in ("auto", "cpu"):
        from hawkes_dist.scan.cpu.cpu_backend import CpuBackend

        if compute.precision != "float64":
            logging.getLogger(__name__).info("There is no GPU, so the fit runs in float64.")
        return CpuBackend(shard, nodes, compute.threads or core_count(), compute.batch_size)
    from hawkes_dist.scan.gpu.gpu_backend import GpuBackend, geometry_of
    from hawkes_dist.scan.gpu.torch_device import TorchDevice

    geometry, on = geometry_of(len(shard), nodes), TorchDevice(device)
    name, precision = compute.backend, compute.precision
    if shard.mark is not None:  # an outlying mark's weight could overflow float32
        precision = "float64"
    if name == "auto":
        name = verified_backend(shard, geometry, on, precision)
    if (
        compute.backend == "triton"
        and device == "cpu"
        and os.environ.get("TRITON_INTERPRET") != "1"
    ):
        raise InputError("backend=triton needs a GPU, and there is none. Use backend=auto.")
    try:
        return GpuBackend(shard, geometry, name, on, precision, compute.batch_size)
    except ImportError as error:
        raise InputError(
            f"backend=triton cannot be used: {error}. Install triton, or use backend=auto."
        ) from None


def verified_backend(shard: Shard, geometry: Geometry, device: TorchDevice, precision: str) -> str:
    """The name "triton" if it compiles and agrees with torch on the shard's first events."""
    from hawkes_dist.scan.gpu.self_check import disagreement

    try:
        if (wrong := disagreement(shard, geometry, device, precision)) is None:
            return "triton"
        problem = f"their {wrong} disagrees with torch's"
    except Exception as error:  # a compiler can fail in any way at all
        problem = f"{type(error).__name__}: {error}"
    warn(
        f"The Triton kernels cannot be used ({problem}). Using the slower torch backend; "
        "see `hawkes-dist doctor`."
    )
    return "torch"
