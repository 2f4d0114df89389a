"""Whole fits with one kernel and constant rates, against the fastest peer on each input."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hawkes_dist as hd
from hawkes_dist.experiments import workloads
from hawkes_dist.experiments.measuring import Row, fastest, timed
from hawkes_dist.report.rendering import png
from hawkes_dist.report.style import ACCENT, INK, MUTED, panels
from scripts.benchmarks import peers, real_files

CHART = Path(__file__).parents[2] / "docs/images/time_by_size.png"
_LIMIT = 20.0  # seconds, after which a peer is stopped
_COLOURS = {"hawkes-dist": INK, "intensify": ACCENT, "tick": MUTED, "hawkes-rs": "#3a8f5c"}


class _Peer(NamedTuple):
    module: str
    fit: Callable[[hd.Events, float | None], Callable[[], float]]
    decays: tuple[str, ...]


_PEERS = {
    "intensify": _Peer("intensify", peers.intensify_fit, ("fixed", "learned")),
    "tick": _Peer("tick", peers.tick_fit, ("fixed",)),
    "hawkes-rs": _Peer("hawkes", peers.hawkes_rs_fit, ("learned",)),
}


def on_real_files(compute: Row) -> Iterator[Row]:
    """Public files. Ties are jittered first, since the libraries treat them differently."""
    names = "miyagi_2003.csv", "bitcoin_trades.csv", "san_jacinto.csv", "chicago_2014.csv"
    for name in (*names, "usgs_month.csv", "chicago_2018.parquet"):
        read = real_files.read(name, ties="jitter")
        events = hd.Events.from_arrays(read.time - read.starts[0], read.node, start=0)
        for decay in (float(hd.fit(events).model.gamma[0]), None):
            yield {"file": name} | _race(events, decay, compute)


def on_simulated(compute: Row) -> Iterator[Row]:
    """Scale-free graphs with μ = 0.3."""
    for nodes, size in ((2, 2000), (5, 100_000), (10, 10**6), (50, 100_000)):
        for decay in (1.0, None):
            yield _race(_simulated(nodes, size), decay, compute)


def by_size(compute: Row) -> Iterator[Row]:
    """Five nodes and ever more events. It also draws docs/images/time_by_size.png."""
    figure, axes = panels(1, 2, 3.6, sharey=True)
    for each, decay in zip(axes, (1.0, None), strict=True):
        rows, running = list[Row](), _able(decay)
        for size in (10**3, 10**4, 10**5, 10**6, 10**7):
            events = _simulated(5, size)
            times = {name: _trial(name, events, decay) for name in running}
            # One that has taken this long would be stopped at the next size.
            running = [name for name in running if times[name] < _LIMIT / 10]
            times["hawkes-dist"] = fastest(_ours(events, decay, compute), seconds=1)[0]
            rows.append({"decay": _kind(decay), "events": size} | times)
        for name, colour in _COLOURS.items():
            points = [(row["events"], row[name]) for row in rows if row.get(name, np.inf) < np.inf]
            if points:
                each.loglog(*zip(*points, strict=True), ".-", color=colour, label=name)
        each.set(title=f"Decay {_kind(decay)}", xlabel="events, on five nodes")
        each.legend(frameon=False, loc="lower right")
        yield from rows
    axes[0].set_ylabel("seconds for a whole fit")
    CHART.write_bytes(png(figure))


def _simulated(nodes: int, size: int) -> hd.Events:
    truth = workloads.scale_free(nodes, np.random.default_rng(0))
    truth.mu[:] = 0.3
    return hd.simulate(truth, events=size)


def _kind(decay: float | None) -> str:
    return "learned" if decay is None else "fixed"


def _able(decay: float | None) -> list[str]:
    return [n for n, p in _PEERS.items() if _kind(decay) in p.decays and peers.installed(p.module)]


def _ours(events: hd.Events, decay: float | None, compute: Row) -> Callable[[], float]:
    held: Row = {} if decay is None else {"decays": [decay], "learn_decays": False}
    return lambda: hd.fit(events, **held, **compute).log_likelihood


def _race(events: hd.Events, decay: float | None, compute: Row) -> Row:
    """Each peer has a trial, and the fastest then takes turns with us."""
    trials = {name: _trial(name, events, decay) for name in _able(decay)}
    row = {"nodes": len(events.nodes), "events": len(events), "decay": _kind(decay)}
    ours, best = _ours(events, decay, compute), min(trials, key=trials.__getitem__, default=None)
    if best is None or trials[best] == np.inf:
        return row | {"peer": f"none within {_LIMIT:.0f} s", "our ms": 1e3 * fastest(ours)[0]}
    theirs = _PEERS[best].fit(events, decay)
    gain = ours() - theirs()
    slow, fast = fastest(theirs, ours, seconds=2, rounds=2)
    times = {"its ms": 1e3 * slow, "our ms": 1e3 * fast, "ratio": slow / fast}
    return row | {"peer": best, **times, "our log L less its": gain}


def _trial(name: str, events: hd.Events, decay: float | None) -> float:
    """Seconds, or infinity if the peer is stopped. Only a process can be stopped."""
    context = multiprocessing.get_context("spawn")
    results, sender = context.Pipe(duplex=False)
    process = context.Process(target=_time_peer, args=(name, events, decay, sender))
    process.start()
    sender.close()
    try:
        results.recv()  # it has been imported
        seconds = results.recv() if results.poll(_LIMIT) else np.inf
        return results.recv() if seconds < _LIMIT / 5 else seconds
    except EOFError:
        raise RuntimeError(
            f"{name} failed on {len(events):,} events. Its error is above."
        ) from None
    finally:
        process.kill()
        process.join()


def _time_peer(name: str, events: hd.Events, decay: float | None, sender: Connection) -> None:
    run = _PEERS[name].fit(events, decay)
    sender.send(None)
    sender.send(timed(run)[0])
    sender.send(fastest(run, seconds=0.5, rounds=1)[0])
