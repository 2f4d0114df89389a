"""How many workers a cluster has room for, and on which devices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from hawkes_dist.errors import InputError
from hawkes_dist.options.cluster_options import ClusterOptions

_MOST_DRIVERS = 16  # of a sweep, since each is a process on one node


@dataclass(frozen=True)
class Demand:
    workers: int
    cpus: int  # for each worker
    gpus: int

    @property
    def bundle(self) -> dict[str, Any]:
        return {"CPU": self.cpus} | ({"GPU": self.gpus} if self.gpus else {})

    def slots_on(self, nodes: list[dict[str, float]]) -> int:
        return sum(
            int(min(node.get(name, 0) // need for name, need in self.bundle.items()))
            for node in nodes
        )


def growing_if_empty(options: ClusterOptions, nodes: list[dict[str, float]]) -> ClusterOptions:
    """A head that lends no cores is waiting for workers, as on KubeRay once they have idled out."""
    is_empty = not any(node.get("CPU") for node in nodes)
    return replace(options, autoscale=True) if is_empty else options


def demand_for(options: ClusterOptions, nodes: list[dict[str, float]], shrink: bool) -> Demand:
    """A GPU for each worker where there are GPUs, else an even share of the cores.

    With `shrink`, too few slots mean fewer workers instead of an error.
    """
    compute = options.compute
    gpus = int(sum(node.get("GPU", 0) for node in nodes))
    expected = options.autoscale and compute.device == "cuda"
    on_gpus = expected or compute.uses_gpus(gpus, "the cluster")
    gpus_each = 1 if on_gpus else 0
    workers = options.workers or (max(gpus, 1) if on_gpus else 1)
    least = Demand(workers, compute.threads or 1, gpus_each)
    slots = least.slots_on(nodes)
    if slots < workers and not options.autoscale:
        if not slots or not (shrink or options.workers is None):
            each = f"{least.cpus} CPU and 1 GPU" if on_gpus else f"{least.cpus} CPU"
            raise InputError(
                f"{workers} workers were asked for, and the cluster can give {slots} (each "
                f"needs {each}). "
                "Lower cluster.workers or add nodes; "
                "if the cluster grows on demand, set cluster.autoscale=true."
            )
        workers = slots
    cpus = least.cpus
    while (
        compute.threads is None
        and not on_gpus
        and Demand(workers, cpus + 1, 0).slots_on(nodes) >= workers
    ):
        cpus += 1
    return Demand(workers, cpus, gpus_each)


def next_demand(
    options: ClusterOptions,
    nodes: list[dict[str, float]],
    asked: Demand | None,
    is_ready: bool,
    shrink: bool,
) -> Demand | None:
    """What to ask for now, having `asked` already. It is None while lost nodes leave no room.

    What is granted, or is being scaled up to, stands, unless it has no GPUs and some have come.
    """
    try:
        wanted = demand_for(options, nodes, shrink)
    except InputError:
        if shrink:
            return None
        raise
    stands = asked is not None and (is_ready or options.autoscale) and wanted.gpus <= asked.gpus
    return asked if stands else wanted


@dataclass(frozen=True)
class RankAssignment:
    rank: int
    workers: int
    device: str
    environment: dict[str, str]


def assign_ranks(identities: list[dict[str, Any]]) -> list[RankAssignment]:
    """Ray shows an actor only its own GPU, but NCCL needs to see its peers' to reach them directly.

    So, as Ray Train does, each worker sees all of the group's GPUs on its node, and picks its own.
    """
    assignments = []
    for rank, own in enumerate(identities):
        visible = sorted(
            gpu for other in identities if other["node"] == own["node"] for gpu in other["gpus"]
        )
        device, environment = "cpu", {}
        if own["gpus"]:
            device = f"cuda:{visible.index(own['gpus'][0])}"
            # A collective that times out must fail, not hang.
            environment = {
                "CUDA_VISIBLE_DEVICES": ",".join(visible),
                "TORCH_NCCL_ASYNC_ERROR_HANDLING": "1",
            }
        assignments.append(RankAssignment(rank, len(identities), device, environment))
    return assignments


def share_of(
    options: ClusterOptions, nodes: list[dict[str, float]], free: dict[str, float], fits: int
) -> tuple[ClusterOptions, int]:
    """The options for each of several fits that share what is free, and how many can run at once.

    Whatever workers and threads the user has given stand.
    """
    options = growing_if_empty(options, nodes)
    whole = demand_for(options, nodes, shrink=False)
    total = {name: sum(node.get(name, 0) for node in nodes) for name in whole.bundle}
    if any(free.get(name, 0) < amount / 2 for name, amount in total.items()):
        free = total  # the fits queue behind the other jobs, and are not left with the crumbs
    fits = min(fits, _MOST_DRIVERS)
    gpus, cpus = int(free.get("GPU", 0)), int(free.get("CPU", 0))
    workers = options.workers or max(1, gpus // fits if whole.gpus else 1)
    threads = options.compute.threads or max(1, min(cpus // (fits * workers), whole.cpus))
    each = Demand(workers, threads, whole.gpus)
    room = min(each.slots_on(nodes), each.slots_on([free])) // workers
    shared = replace(options, workers=workers, compute=replace(options.compute, threads=threads))
    return shared, fits if options.autoscale else max(1, min(room, fits))
