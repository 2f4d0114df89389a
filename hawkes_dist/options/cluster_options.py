"""Where and how the passes run."""

from __future__ import annotations

from dataclasses import dataclass, field

from hawkes_dist.errors import InputError, one_of, positive_number, whole_number
from hawkes_dist.options.declaration import option


@dataclass(frozen=True, kw_only=True)
class ComputeOptions:
    """How one worker sweeps its shard. None of it changes the answer, but for `precision`."""

    backend: str = option("auto", "The code that sweeps the events: auto, cpu, torch or triton.")
    device: str = option("auto", "Where the workers compute: auto, cpu or cuda.")
    precision: str = option("float64", "float64, or float32 for a GPU whose float64 is slow.")
    threads: int | None = option(None, "Threads a worker. By default, a share of the cores.")
    batch_size: int | None = option(None, "Events swept at once. By default, what memory allows.")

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


@dataclass(frozen=True, kw_only=True)
class ClusterOptions:
    """The workers, and how long to wait for them."""

    compute: ComputeOptions = field(default_factory=ComputeOptions)
    workers: int | None = option(
        1, "Processes that share the events. Unset, one for each GPU. Several run on Ray."
    )
    address: str | None = option(None, "HOST:PORT of the head of a Ray cluster to join.")
    retries: int = option(3, "Restarts of the workers before the fit gives up.")
    heartbeat: float = option(60.0, "Seconds of silence after which a worker is lost.")
    timeout: float = option(1800.0, "Seconds that a pass may take before its worker is stuck.")
    wait: float = option(3600.0, "Seconds to wait for workers, or for a store that is out.")
    autoscale: bool = option(False, "Wait for workers that the cluster does not have yet.")
    cache: str | None = option(None, "The folder for memory-mapped shards, else the temporary one.")

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole_number("workers", self.workers)
        whole_number("retries", self.retries, least=0)
        for name in ("heartbeat", "timeout", "wait"):
            positive_number(name, getattr(self, name))
