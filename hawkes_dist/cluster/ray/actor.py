"""The Ray actor that owns one device and one shard."""

from __future__ import annotations

import os
import socket
from collections.abc import Callable
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import psutil
import ray

import hawkes_dist
from hawkes_dist.cluster.group import loaded
from hawkes_dist.cluster.ray.placement import RankAssignment
from hawkes_dist.cluster.worker import Procedure, Restriction, Worker, Workspace
from hawkes_dist.errors import ClusterError, recorded_warnings
from hawkes_dist.events.observation import Observation
from hawkes_dist.events.shards import Shard
from hawkes_dist.events.spans import Spans
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.io.sorted_parquet.shard_plans import ShardPlan
from hawkes_dist.likelihood.operations import ShardOperation
from hawkes_dist.likelihood.runner import PassRunner
from hawkes_dist.machine import Room
from hawkes_dist.notices import notices
from hawkes_dist.options.cluster_options import ClusterOptions
from hawkes_dist.scan.backend import Basis
from hawkes_dist.scan.dispatch import make_backend, require_cuda, room_on
from hawkes_dist.scan.shapes import Layout


class Health(NamedTuple):
    seconds_in_pass: float
    notices: list[str]


class ShardActor:
    """torch is imported only after `take_rank`, since CUDA reads its environment once."""

    _worker: Worker

    def identify(self) -> dict[str, Any]:
        """A driver of any release asks this first, so it keeps its name and its keys."""
        return {
            "version": hawkes_dist.__version__,
            "node": ray.get_runtime_context().get_node_id(),
            "host": socket.gethostname(),
            "address": ray.util.get_node_ip_address(),
            "gpus": [str(gpu) for gpu in ray.get_gpu_ids()],
            "pid": os.getpid(),
        }

    @ray.method(concurrency_group="health")
    def ping(self) -> Health:
        """Answers on a thread of its own."""
        worker = getattr(self, "_worker", None)
        return Health(worker.seconds_in_pass if worker else 0.0, notices())

    def take_rank(self, assignment: RankAssignment, options: ClusterOptions) -> int | None:
        """Take the device. The leader also opens the rendezvous, and returns its port."""
        self._assignment = assignment
        self._options = options
        address = ray.util.get_node_ip_address()
        os.environ.update(assignment.environment)
        # Collectives use the interface that Ray does, since the host's name may resolve elsewhere.
        for name, entries in psutil.net_if_addrs().items():
            if any(entry.address == address for entry in entries):
                os.environ.setdefault("GLOO_SOCKET_IFNAME", name)
                os.environ.setdefault("NCCL_SOCKET_IFNAME", f"={name}")
        import torch

        torch.set_num_threads(options.compute.threads or 1)
        if assignment.device != "cpu":
            require_cuda(f"The worker on {socket.gethostname()} ({address})", assignment.device)
            torch.cuda.set_device(assignment.device)
        if assignment.rank:
            return None
        # Bound here, since torch would listen on every interface.
        listener = socket.create_server(
            (address, 0), family=socket.AF_INET6 if ":" in address else socket.AF_INET
        )
        port = listener.getsockname()[1]
        self._store = torch.distributed.TCPStore(
            address,
            port,
            assignment.workers,
            True,
            self._timeout,
            wait_for_workers=False,
            master_listen_fd=listener.detach(),
        )
        return port

    def connect(self, address: str, port: int, coordinator: tuple[Any, bytes]) -> None:
        import torch
        import torch.distributed as dist

        from hawkes_dist.cluster.ray.peers import PeerCommunicator

        assignment, on_gpu = self._assignment, self._assignment.device != "cpu"
        try:
            if assignment.rank:
                self._store = dist.TCPStore(address, port, assignment.workers, False, self._timeout)
            dist.init_process_group(
                "cpu:gloo,cuda:nccl" if on_gpu else "gloo",  # by where each array is
                store=self._store,
                rank=assignment.rank,
                world_size=assignment.workers,
                timeout=self._timeout,
                device_id=torch.device(assignment.device) if on_gpu else None,
            )
        except RuntimeError as error:
            raise ClusterError(f"the workers could not connect to each other ({error})") from None
        self._communicator = PeerCommunicator(assignment.rank, coordinator, self._options.timeout)

    def run(self, task: Callable[[Any], Any], item: Any) -> Any:
        return task(item)

    def on_shard(self, task: Callable[[Shard, Any], Any], item: Any) -> Any:
        return self._worker.on_shard(task, item)

    def on_workspace(self, task: Callable[[Workspace, Any], Any], item: Any) -> Any:
        return self._worker.on_workspace(task, item)

    def room(self) -> Room:
        return room_on(self._assignment.device)

    def load(self, shard: Shard | ShardPlan, nodes: int) -> tuple[str, list[str]]:
        """Returns the backend that was chosen, and any warnings about it."""
        from hawkes_dist.cluster.ray.announcements import Announcements

        if hasattr(self, "_worker"):  # first, or two shards would share the device and the cache
            self._worker.close()
            del self._worker
        with recorded_warnings() as warnings:
            events = loaded(shard, self._options.cache)
            backend = make_backend(events, nodes, self._options.compute, self._assignment.device)
        self._announcements = Announcements(backend.device)
        self._worker = Worker(PassRunner(backend, self._communicator, self._announcements.announce))
        return backend.name, warnings

    def restrict(self, to: Restriction | None) -> None:
        self._worker.restrict(to)

    def stats(self, nodes: int, longest: float) -> EventStats:
        shard = self._worker.runner.backend.shard
        stand_in = Observation.of(Spans.one_each(np.zeros(1), np.array([longest])), nodes, 1)
        return EventStats.of(shard, stand_in)

    def evaluate(self, operation: ShardOperation) -> np.ndarray | None:
        """Every worker ends with the result, so only the leader sends it back."""
        reduced = self._worker.evaluate(operation)
        return reduced if self._assignment.rank == 0 else None

    def begin(self, procedure: Procedure) -> None:
        self._worker.begin(procedure)

    def lead(self, seconds: float) -> list[Any]:
        return self._worker.steps(seconds)

    def dismiss(self) -> None:
        self._announcements.dismiss()

    def follow(self, basis: Basis | Layout | None) -> None:
        """Join the leader's passes, over any number of steps, until it is told to `dismiss`."""
        for operation in self._announcements.listen(basis):
            self._worker.follow(operation)

    def checkpoint(self) -> Any:
        return self._worker.checkpoint()

    @property
    def _timeout(self) -> timedelta:
        return timedelta(seconds=self._options.timeout)
