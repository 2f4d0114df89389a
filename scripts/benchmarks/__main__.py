"""Runs benchmarks and prints their tables, as docs/performance.md holds them."""

from __future__ import annotations

import argparse
import logging
import warnings
from typing import Any

from hawkes_dist.errors import FitWarning
from hawkes_dist.experiments.measuring import Row
from scripts.benchmarks import (
    answers,
    catalogues,
    commands,
    fits,
    gpu,
    graphs,
    levels,
    passes,
    peer_fits,
    real_files,
    wide,
    workers,
)

SECTIONS = {
    "pass": passes.full_size,
    "peers": passes.against_peers,
    "parallel": passes.parallel,
    "growth": passes.growth,
    "strategies": passes.strategies,
    "torch": passes.torch_scan,
    "torch-routes": gpu.sparse_and_dense,
    "analyses": passes.analyses,
    "convergence": fits.convergence,
    "peer-fits": peer_fits.on_simulated,
    "held-out": fits.held_out,
    "levels": levels.radius_and_coverage,
    "start-up": commands.start_up,
    "reading": commands.reading,
}
LONG_SECTIONS = {
    "real-fits": peer_fits.on_real_files,
    "fits-by-size": peer_fits.by_size,
    "selection": fits.selection,
    "etas": catalogues.growth,
    "etas-peer": catalogues.beside_intensify,
    "san-jacinto": catalogues.san_jacinto,
    "auto": real_files.auto,
    "nuisances": answers.nuisances,
    "slow-excitation": answers.slow_excitation,
    "intervals": answers.intervals,
    "false-warnings": answers.false_warnings,
    "graph": graphs.known_graphs,
    "graph-calibration": graphs.calibration,
    "auto-rivals": real_files.rivals,
    "auto-graphs": real_files.graphs,
    "pass-overhead": workers.overhead,
    "many-workers": workers.many,
    "gpu-counts": gpu.counts,
    "gpu-scaling": gpu.scaling,
    "gpu-masked": gpu.masked,
    "largest": fits.largest,
    "wide": wide.recovery,
    "wide-small": wide.on_workers,
    "memetracker": wide.memetracker,
    "memory": wide.memory,
    "out-of-core": commands.out_of_core,
    "prepare": commands.preparing,
    "sort-engines": commands.sort_engines,
}


def main() -> None:
    known = SECTIONS | LONG_SECTIONS
    listed = f"By default: {', '.join(SECTIONS)}. Only when named: {', '.join(LONG_SECTIONS)}."
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__, epilog=listed)
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    parser.add_argument("--gpu", action="store_true", help="run on CUDA, and fail without it")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(known):
        parser.error(f"unknown section {', '.join(unknown)}. {listed}")
    warnings.simplefilter("ignore", FitWarning)
    logging.getLogger("hawkes_dist").setLevel(logging.ERROR)
    for name in arguments.sections or SECTIONS:
        print(f"\n## {name}\n\n{known[name].__doc__}\n", flush=True)
        print(
            markdown(list(known[name]({"device": "cuda" if arguments.gpu else "cpu"}))), flush=True
        )


def markdown(rows: list[Row]) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return "" if value is None else str(value)
        return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 100 else f"{value:.3g}"

    names = list({name: None for row in rows for name in row})
    lines = [
        names,
        ["---"] * len(names),
        *([cell(row.get(name)) for name in names] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    main()
