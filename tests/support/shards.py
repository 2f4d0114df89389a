"""A pass over shards, in this process, on any backend."""

from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np
import torch
from hypothesis import given, settings

from hawkes_dist.events.events import shard_of
from hawkes_dist.options.cluster_options import ComputeOptions
from hawkes_dist.scan.backend import Sums
from hawkes_dist.scan.carry import State, carries
from hawkes_dist.scan.device import HOST
from hawkes_dist.scan.dispatch import make_backend
from hawkes_dist.scan.gpu import routing
from hawkes_dist.scan.gpu.routing import Route

# For tests through the public interface. Triton's kernels meet every form in the conformance test.
BACKENDS = ["cpu", "torch"]
BATCH = {"cpu": 8, "torch": 24}


def for_examples(backend, most, *strategies):
    """Runs a function at once on drawn examples: on fewer, the slower the backend is here."""
    examples = most if backend == "cpu" else max(most // 4, 10)
    return lambda check: settings(max_examples=examples)(given(*strategies)(check))()


@contextmanager
def interpreted_quickly():
    """The interpreter's time goes by operations, and not by their width. Short runs also give a
    few events a scan of several levels. Its overflow checks only compute what nothing asserts."""
    from triton.runtime.interpreter import interpreter_builder as builder

    with (
        mock.patch.multiple("hawkes_dist.scan.gpu.sparse.links_triton", RUN=4, LINKS=64),
        mock.patch.object(builder, "options", replace(builder.options, sanitize_overflow=False)),
    ):
        yield


def routed(seed):
    """A GPU backend takes the route that the seed picks, if the point allows it."""

    def choose(at, *_):
        route = list(Route)[seed % 3]
        return Route.PAIRS if at.marks and route is Route.CHUNKS else route

    return mock.patch.object(routing, "choose", choose)


def device_for(backend):
    return "cuda" if backend != "cpu" and torch.cuda.is_available() else "cpu"


def on_shards(events, at, work, backend="cpu", parts=2, threads=2, batch_size=None):
    """Each shard's result, on the host."""
    compute = ComputeOptions(backend=backend, threads=threads, batch_size=batch_size)
    device = device_for(backend)
    backends = [make_backend(s, len(at.mu), compute, device) for s in shard_of(events).split(parts)]
    summaries = [each.summarise(at.gamma, at.marks) for each in backends]
    states = carries(summaries, State(*np.zeros((2, *summaries[0].decayed.shape))))
    found = [work(each, carry) for each, carry in zip(backends, states, strict=False)]
    return [each.cpu().numpy() if torch.is_tensor(each) else each for each in found]


def summed(events, at, parts, backend="cpu"):
    """The `Sums` of a gradient pass."""
    found = on_shards(
        events,
        at,
        lambda b, carry: b.replay(at, carry, True).buffer,
        backend,
        parts,
        2,
        BATCH[backend],
    )
    return Sums(HOST, at, True, sum(found))
