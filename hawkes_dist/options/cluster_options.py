"""Where and how the passes run."""

from __future__ import annotations

from dataclasses import dataclass, field

from hawkes_dist.errors import InputError, one_of, positive_number, whole_number


@dataclass(frozen=True, kw_only=True)
class ComputeOptions:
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


@dataclass(frozen=True, kw_only=True)
class ClusterOptions:
    """docs/configuration.md describes these, under `cluster`."""

    compute: ComputeOptions = field(default_factory=ComputeOptions)
    workers: int | None = 1
    address: str | None = None
    retries: int = 3
    heartbeat: float = 60.0
    timeout: float = 1800.0
    wait: float = 3600.0
    autoscale: bool = False
    cache: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole_number("workers", self.workers)
        whole_number("retries", self.retries, least=0)
        for name in ("heartbeat", "timeout", "wait"):
            positive_number(name, getattr(self, name))
