"""Benchmarks of one value and gradient. `compute` has the options of `Likelihood`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row, fastest, timed, with_memory
from hawkes_dist.machine import core_count
from hawkes_dist.scan.reference import difference
from scripts.benchmarks import peers

# For each workload: the paper's A100 in ns per event, and the prefix that tick and hawkes-rs get.
_COMPARED = {
    "districts": (129, 2_000_000, 0),
    "recovery-100": (None, 1_000_000, 1_000_000),
    "sites-small": (935, 64_138, 64_138),
    "sites": (1151, 200_000, 100_000),
    "sites-large": (1478, 0, 0),
    "hub": (3676, 0, 0),
}


def answer(likelihood: hd.Likelihood, model: hd.Model) -> tuple[Any, ...]:
    value, gradient = likelihood.value_and_gradient(model)
    return value, gradient.mu, gradient.alpha, gradient.gamma


def _multiply_adds_a_nanosecond() -> float:
    matrix = np.ones((1500, 1500))
    return 1500**3 / fastest(lambda: matrix @ matrix, seconds=1)[0] / 1e9


def full_size(compute: Row) -> Iterator[Row]:
    """Every workload whole, with a dense α."""
    rate = _multiply_adds_a_nanosecond()
    for name, (paper, _, _) in _COMPARED.items():
        events, truth = workloads.make(name)
        model = workloads.dense(truth, 3 if name == "hub" else None)
        with hd.Likelihood(workloads.prefix(events, 20_000), **compute) as warming:
            answer(warming, model)
        with hd.Likelihood(events, **compute) as likelihood:
            megabytes, _ = with_memory(partial(answer, likelihood, model))
            each = fastest(partial(answer, likelihood, model), rounds=1)[0] / len(events) * 1e9
        yield {
            "workload": name,
            "events": len(events),
            "ns per event": each,
            "the paper's A100": paper,
            "working MB": megabytes,
            f"3·K·M multiply-adds at the peak ({rate:.0f} a ns), ns": 3
            * model.alpha[:, 0].size
            / rate,
        }


def against_peers(compute: Row) -> Iterator[Row]:
    """The peers on a prefix, taking turns with us on that prefix and on the whole."""
    for name, (_, *sizes) in _COMPARED.items():
        if not any(sizes):
            continue
        events, truth = workloads.make(name)
        model = workloads.dense(truth)
        builders: list[Any] = [partial(peers.tick_pass, threads=core_count()), peers.hawkes_rs_pass]
        for peer, size, build in zip(("tick", "hawkes"), sizes, builders, strict=True):
            if size and peers.installed(peer):
                part = workloads.prefix(events, size)
                megabytes, (setting_up, theirs) = with_memory(
                    partial(timed, partial(build, part, model))
                )
                with (
                    hd.Likelihood(part, **compute) as same,
                    hd.Likelihood(events, **compute) as whole,
                ):
                    gap = difference(theirs(), answer(same, model)[:3])
                    times = fastest(
                        theirs, partial(answer, same, model), partial(answer, whole, model)
                    )
                if gap > 1e-8:
                    raise RuntimeError(f"{peer} differs from us by {gap:.1e} on {name}")
                slow, prefixed, full = np.divide(times, [size, size, len(events)]) * 1e9
                yield {
                    "workload": name,
                    "peer": peer.replace("hawkes", "hawkes-rs"),
                    "its events": size,
                    "its ns per event": slow,
                    "its set-up": setting_up / size * 1e9,
                    "its MB": max(megabytes, 0),
                    "ours, whole": full,
                    "ratio": slow / full,
                    "ratio, same events": slow / prefixed,
                    "difference": f"{gap:.0e}",
                }
                del theirs


def parallel(compute: Row) -> Iterator[Row]:
    """Two threads against one, and two one-thread Ray workers against one process."""
    for name in ("districts", "sites"):
        events, truth = workloads.make(name)
        model = workloads.dense(truth)
        with ExitStack() as stack:
            layouts = {"threads": 1}, {"threads": 2}, {"threads": 1, "workers": 2}
            ready = [
                stack.enter_context(hd.Likelihood(events, **compute | layout)) for layout in layouts
            ]
            one, threads, workers = fastest(
                *(partial(answer, each, model) for each in ready), rounds=8
            )
        yield {
            "workload": name,
            "one, s": one,
            "two threads, ×": one / threads,
            "two workers, ×": one / workers,
        }


def growth(compute: Row) -> Iterator[Row]:
    """Ten times the events."""

    def first_pass(events: hd.Events, model: hd.Model) -> None:
        with hd.Likelihood(events, **compute) as likelihood:
            answer(likelihood, model)

    for name, size in (("districts", 1_000_000), ("sites", 500_000)):
        events, truth = workloads.make(name, 10 * size)
        model, part = workloads.dense(truth), workloads.prefix(events, size)
        first_pass(part, model)
        memory = [with_memory(partial(first_pass, each, model))[0] for each in (part, events)]
        with hd.Likelihood(part, **compute) as few, hd.Likelihood(events, **compute) as many:
            short, long = fastest(partial(answer, few, model), partial(answer, many, model))
        yield {
            "workload": name,
            "events": size,
            "time, ×": long / short,
            "working MB": memory[0],
            "at ten times": memory[1],
        }


def strategies(compute: Row) -> Iterator[Row]:
    """Each of the CPU backend's sweeps, forced, in ns per event; and the one it chooses."""
    from hawkes_dist.analysis import alignment
    from hawkes_dist.events.events import shard_of
    from hawkes_dist.likelihood.communicator import Communicator
    from hawkes_dist.likelihood.operations import GradientPass
    from hawkes_dist.likelihood.runner import PassRunner
    from hawkes_dist.scan.cpu.cpu_backend import CpuBackend
    from hawkes_dist.scan.cpu.strategy import Sweep, SweepChooser

    for name in ("districts", "recovery-100", "recovery-250", "recovery-1000", "sites-small"):
        events, truth = workloads.make(name, min(workloads.WORKLOADS[name][0], 300_000))
        shard, nodes = shard_of(events), len(truth.mu)
        for kind, model in (("dense", workloads.dense(truth)), ("true", truth)):
            at = alignment.on_nonzero_edges(alignment.parameters_on(model, events._clock, (0, 0)))
            runner = PassRunner(CpuBackend(shard, nodes, 1, None), Communicator())
            row = {}
            for sweep in Sweep:
                if sweep in (Sweep.BY_EDGE, Sweep.BY_SOURCE) and kind == "dense" and nodes > 100:
                    continue  # it would take minutes
                with mock.patch.object(SweepChooser, "choose", return_value=sweep):
                    best = fastest(partial(runner.run, GradientPass(at)), seconds=0.2)[0]
                row[sweep.value] = best / len(events) * 1e9
            yield {
                "workload": name,
                "α": kind,
                **row,
                "chosen": SweepChooser(shard, shard.totals(nodes)).choose(at).value,
            }


def torch_scan(compute: Row) -> Iterator[Row]:
    """The torch backend against the paper's three scans on sites-small, and float32's error."""
    from hawkes_dist.experiments.ablation import reference_row

    events, truth = workloads.make("sites-small")
    model, chunked = workloads.dense(truth), compute | {"backend": "torch"}
    seconds, megabytes, expected = reference_row(
        ("three scans", events, model, compute.get("device", "cpu"))
    )
    yield {
        "method": "the paper's three scans",
        "ns per event": seconds / len(events) * 1e9,
        "working MB": megabytes,
    }
    for precision in ("float64", "float32"):
        with hd.Likelihood(events, **chunked, precision=precision) as likelihood:
            megabytes, found = with_memory(partial(answer, likelihood, model))
            each = fastest(partial(answer, likelihood, model))[0] / len(events) * 1e9
        yield {
            "method": f"torch backend, {precision}",
            "ns per event": each,
            "working MB": megabytes,
            "error in log L per event": f"{abs(found[0] - expected[0]) / len(events):.0e}",
            "relative error in the gradient": f"{difference(found[1:], expected[1:]):.0e}",
        }


def analyses(compute: Row) -> Iterator[Row]:
    """What follows a fit, in dense passes over sites; and the simulator's speed."""
    events, truth = workloads.make("sites")
    for kind, model in (("true", truth), ("dense", workloads.dense(truth))):
        with hd.Likelihood(events, **compute) as likelihood:
            tasks = partial(hd.residuals, model, events), partial(hd.attribute, model, events)
            one, *others = fastest(partial(answer, likelihood, model), *tasks, rounds=2)
        for task, seconds in zip(("residuals", "attribute"), others, strict=True):
            yield {"task": f"{task}, {kind} α", "s": seconds, "passes' time": seconds / one}
    seconds = fastest(partial(workloads.make, "districts"), rounds=2)[0]
    yield {
        "task": "simulate districts",
        "s": seconds,
        "million events a second": workloads.WORKLOADS["districts"][0] / seconds / 1e6,
    }
