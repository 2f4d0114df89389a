"""`hawkes-dist doctor`: the one command to run on a new machine or cluster."""

from __future__ import annotations

import os
import platform
import time
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

import hawkes_dist as hd
from hawkes_dist import machine
from hawkes_dist.analysis.evaluation import evaluate_on
from hawkes_dist.cli import output
from hawkes_dist.cli.config import compose, conversion
from hawkes_dist.cli.config.arguments import Arguments
from hawkes_dist.cluster.group import WorkerGroup
from hawkes_dist.cluster.session import Session, needs_ray
from hawkes_dist.errors import ClusterError, InputError, recorded_warnings
from hawkes_dist.io.files import Location
from hawkes_dist.machine import core_count, gpu_count
from hawkes_dist.options.cluster_options import ClusterOptions
from hawkes_dist.scan.reference import difference

_NODES, _CHECKED, _TIMED = 22, 600, 200_000
_ALLOWED = {"float64": 1e-9, "float32": 1e-4}
_REDUCED = 2**22  # doubles in the timed all-reduce


def command(arguments: Arguments) -> int:
    cluster = conversion.cluster_options(compose.one_config(arguments, []))
    runs = _runs_folder()
    output.show_facts(_machine(None) | {"Run folders": runs})
    random = np.random.default_rng(0)
    model = hd.Model(
        np.full(_NODES, 0.5), random.random((3, _NODES, _NODES)) / 50, [10.0, 0.5, 0.02]
    )
    drawn = hd.simulate(model, events=_CHECKED)
    small = hd.Events.from_arrays(np.round(drawn.time, 1), drawn.node, nodes=model.nodes)
    rows = [("where", "backend", "precision", "error", "ns per event", "")]
    known = _definition(model, small)
    for where, chosen in _places(cluster):
        with Session(chosen) as holder:  # keeps Ray up while workers come and go
            with recorded_warnings() as fallbacks:  # a fit would go on without the GPU
                on_gpus = _describe(holder) if holder.distributed else holder.run(_has_a_gpu)
            rows += [(where, "", "", "", "", f"FAILED: {message}") for message in fallbacks]
            if fallbacks:
                chosen = replace(chosen, compute=replace(chosen.compute, device="cpu"))
            holder.release_workers()
            for backend, precision in _backends(on_gpus, holder.distributed):
                compute = replace(chosen.compute, backend=backend, precision=precision)
                outcome = _trial(replace(chosen, compute=compute), model, small, known)
                rows.append((where, backend, precision, *outcome))
    print(
        "\nThe value and gradient against the O(N²) definition, and the time of a pass (22 "
        "nodes, 3 kernels):"
    )
    output.show_rows(rows)
    failed = any(verdict.startswith("FAILED") for verdict in (runs, *(row[-1] for row in rows)))
    print("\nSome checks failed." if failed else "\nAll checks passed.")
    return int(failed)


def _runs_folder() -> str:
    """Whether a fit could write where it does by default, which in the image is /runs."""
    runs = Location.of("runs")
    probe = (runs / "probe" if runs.exists() else runs).draft()
    try:
        probe.write(b"")
        probe.remove()
    except InputError as error:
        return f"FAILED: {runs} cannot be written to. {error}"
    return f"{runs} can be written to"


def _machine(_: object) -> dict[str, str]:
    import torch

    def version(name: str) -> str:
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:
            return "not installed"

    cards = [torch.cuda.get_device_properties(n) for n in range(torch.cuda.device_count())]
    gpus = ", ".join(
        f"{c.name} (sm_{c.major}{c.minor}, {machine.show_bytes(c.total_memory)})" for c in cards
    )
    return {
        "Host": f"{platform.node()}: {core_count()} cores, {machine.show_bytes(machine.memory())}, "
        f"Python {platform.python_version()}",
        "Versions": f"hawkes-dist {hd.__version__}, "
        + ", ".join(f"{n} {version(n)}" for n in ("torch", "triton", "ray", "numba", "pyarrow")),
        "CUDA": f"{torch.version.cuda}, NCCL {torch.cuda.nccl.version()}"
        if cards
        else torch.version.cuda or "none in this torch build",
        "GPUs": gpus or (f"{gpu_count()}, which torch cannot use" if gpu_count() else "none"),
    }


def _has_a_gpu(group: WorkerGroup) -> bool:
    return group.rooms()[0].gpu is not None


def _describe(session: Session) -> bool:
    """Print each worker's machine and time an all-reduce. Returns whether the workers have GPUs."""
    machines = session.run(lambda group: group.map(_machine, [None] * group.size))
    print(f"\nCluster: {len(machines)} workers")
    output.show_rows([(rank, m["Host"], f"GPUs: {m['GPUs']}") for rank, m in enumerate(machines)])
    library, seconds = session.run(lambda group: group.map(_all_reduce, [None] * group.size))[0]
    print(
        f"All-reduce ({library}): {machine.show_bytes(8 * _REDUCED)} in {1e3 * seconds:.1f} ms, "
        "and the sum is right."
    )
    return bool(library == "nccl")


def _all_reduce(_: object) -> tuple[str, float]:
    import torch
    import torch.distributed as dist

    size = dist.get_world_size()
    device, library = ("cuda", "nccl") if "nccl" in dist.get_backend() else ("cpu", "gloo")
    for _ in range(3):
        buffer = torch.full((_REDUCED,), dist.get_rank() + 1.0, dtype=torch.float64, device=device)
        dist.all_reduce(torch.zeros(1, device=device))  # so that all start together
        float(buffer[0])
        began = time.perf_counter()
        dist.all_reduce(buffer)
        float(buffer[0])  # waits for a GPU
        seconds = time.perf_counter() - began
        if not (buffer == size * (size + 1) / 2).all():
            raise ClusterError("an all-reduce gave a wrong sum")
    return library, seconds


def _places(cluster: ClusterOptions) -> list[tuple[str, ClusterOptions]]:
    """This process, unless it is a job's driver; and workers, unless one GPU is all there is."""
    places = []
    alone = replace(cluster, workers=1, address=None)
    if not needs_ray(alone):
        places.append(("this process", alone))
    if needs_ray(cluster):
        places.append(("workers", cluster))
    elif cluster.workers is None and not gpu_count():
        places.append(("workers", replace(cluster, workers=2)))
    return places


def _backends(on_gpus: bool, distributed: bool) -> list[tuple[str, str]]:
    if on_gpus:
        backends = [("torch", "float64"), ("triton", "float64"), ("triton", "float32")]
        return backends if distributed else [*backends, ("cpu", "float64")]
    backends = [("cpu", "float64"), ("torch", "float64")]
    if os.environ.get("TRITON_INTERPRET") == "1":
        backends.append(("triton", "float64"))
    return backends


def _definition(model: hd.Model, events: hd.Events) -> list[np.ndarray]:
    """The O(N²) log-likelihood and, by autograd, its gradient."""
    import torch

    from hawkes_dist.scan.reference import naive

    leaves = [
        torch.tensor(array, requires_grad=True) for array in (model.mu, model.alpha, model.gamma)
    ]
    value = naive(torch.tensor(events.time), torch.tensor(events.node).long(), *leaves)
    return [part.detach().numpy() for part in (value, *torch.autograd.grad(value, leaves))]


def _wrong_kernel(session: Session) -> str | None:
    """Each worker checks every variant of every kernel, as it would check those of a fit."""
    precision = session.options.compute.precision
    found = session.run(lambda group: group.map(_self_check, [precision] * group.size))
    return next(filter(None, found), None)


def _self_check(precision: str) -> str | None:
    import torch

    from hawkes_dist.scan.gpu import self_check
    from hawkes_dist.scan.gpu.torch_device import TorchDevice

    if not torch.cuda.is_available():  # Triton's interpreter would take an hour
        return None
    device = TorchDevice(torch.device("cuda", torch.cuda.current_device()))
    found = (self_check.disagreement(*case, device, precision) for case in self_check.every_case())
    return next(filter(None, found), None)


def _trial(
    cluster: ClusterOptions, model: hd.Model, small: hd.Events, known: list[np.ndarray]
) -> tuple[Any, ...]:
    interpreted = cluster.compute.backend == "triton" and os.environ.get("TRITON_INTERPRET") == "1"
    timed = _TIMED if cluster.compute.backend == "cpu" or not gpu_count() else 20 * _TIMED
    cluster = replace(
        cluster,
        retries=0,
        compute=replace(
            cluster.compute,
            device="cpu" if cluster.compute.backend == "cpu" else cluster.compute.device,
        ),
    )
    try:
        with Session(cluster) as session:
            session.hold(small)
            value, gradient = evaluate_on(session, small, model, True)
            if cluster.compute.backend == "triton" and (wrong := _wrong_kernel(session)):
                return "", "", f"FAILED: its {wrong} disagrees with torch's"
            nanoseconds = "interpreted" if interpreted else _nanoseconds(session, model, timed)
    except (InputError, ClusterError, RuntimeError) as error:
        return "", "", f"FAILED: {str(error).splitlines()[-1]}"
    gap = difference((value, gradient.mu, gradient.alpha, gradient.gamma), known)
    verdict = "ok" if gap <= _ALLOWED[cluster.compute.precision] else "FAILED: wrong answer"
    return f"{gap:.0e}", nanoseconds, verdict


def _nanoseconds(session: Session, model: hd.Model, size: int) -> str:
    """An event, in a second pass. The first compiles."""
    session.hold(events := hd.simulate(model, events=size))
    for _ in range(2):
        began = time.perf_counter()
        evaluate_on(session, events, model, True)
    return f"{(time.perf_counter() - began) / size * 1e9:,.1f}"
