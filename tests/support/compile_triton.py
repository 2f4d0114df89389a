"""Compiles what real passes launch, for a real GPU, and prints what each binary needs as JSON.

It runs as a process of its own, since the tests' process has Triton in interpreter mode. Triton is
given a driver that names the GPU and nothing else, so it specialises each launch on its actual
arguments and compiles it just as it would there. Nothing is run.
"""

import json
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import triton
from triton.backends.compiler import GPUTarget

from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.edges import Edges
from hawkes_dist.scan.factors import Factors
from hawkes_dist.scan.gpu import launching, self_check
from hawkes_dist.scan.gpu.gpu_backend import GpuBackend
from hawkes_dist.scan.gpu.routing import Route
from hawkes_dist.scan.gpu.torch_device import TorchDevice
from hawkes_dist.scan.mark_weights import MarkWeights
from hawkes_dist.scan.search import Query


def passes_of_fits(backend):
    """Odd sizes and many forms, since Triton specialises on sizes of 1 or 16·n and on alignment."""
    nodes = backend.geometry.nodes
    for kernels, form in product((1, 3), ("plain", "shared", "marked")):
        slices, gamma = 1 if form == "shared" else kernels, np.geomspace(1, 9, kernels)
        edges = Edges(np.arange(0, slices * nodes**2, nodes - 1), nodes)
        at = Parameters(np.ones((nodes, 1)), np.ones(len(edges)), gamma, edges)
        if form == "shared":
            at = replace(at, shares=gamma, factors=Factors(*np.ones((2, 1, nodes, kernels))))
        if form == "marked":
            at = replace(at, marks=MarkWeights(gamma / 1e3, gamma, gamma, True))
        carry = State(*np.zeros((2, kernels * (2 if at.marks else 1), nodes)))
        for route, gradient in product(Route, (False, True)):
            if not (at.marks and route is Route.CHUNKS):
                backend.replay(at, carry, gradient, route)
        backend.curvature(at, carry)
        backend.evidence(at, carry, 0.0, by_pair=False)
        backend.search(at, carry, Query(1.0, 1.0, stride=kernels, first_kernel=slices - 1))


def launched_by(work):
    binaries = {}

    def compile_only(kernel, grid, *arguments, **settings):
        binary = kernel.warmup(*arguments, grid=grid, **settings)
        binaries[binary.hash] = binary, settings

    launching.launch = compile_only
    work()
    return binaries


def described(binary, settings):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "k.ptx").write_text(binary.asm["ptx"])
        target = re.search(r"\.target (\w+)", binary.asm["ptx"])[1]
        line = [triton.knobs.nvidia.ptxas.path, "-v", f"--gpu-name={target}", "k.ptx", "-o", "k.o"]
        log = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=True).stderr
    products = re.findall(r"arith\.muli (%\S+), (%\S+) : (?:tensor<\S*x)?i32", binary.asm["ttir"])
    constant = set(re.findall(r"(%\S+) = arith\.constant", binary.asm["ttir"]))
    return {
        "kernel": binary.name,
        "settings": settings,
        "cubin": len(binary.asm["cubin"]),
        "shared": binary.metadata.shared,
        "registers": int(re.search(r"Used (\d+) registers", log)[1]),
        "spilled": sum(map(int, re.findall(r"(\d+) bytes spill", log))),
        "narrow_products": [pair for pair in products if not constant & set(pair)],
        "wide_products": len(re.findall(r"arith\.muli .*i64", binary.asm["ttir"])),
    }


def main(architecture):
    target = GPUTarget("cuda", architecture, 32)
    triton.runtime.driver.set_active(
        SimpleNamespace(
            get_current_device=lambda: 0,
            get_current_stream=lambda _: 0,
            get_current_target=lambda: target,
        )
    )
    every, unchecked = {}, set()
    for (shard, geometry), precision in product(self_check.every_case(), ["float64", "float32"]):
        shard, rest = (
            replace(shard, mark=shard.node + 1.0),
            ("triton", TorchDevice("cpu"), precision, None),
        )
        sample = GpuBackend(*self_check.folded(shard, geometry), *rest)
        checked = launched_by(lambda sample=sample: list(self_check.answers(sample)))
        whole = GpuBackend(shard, geometry, *rest)
        used = launched_by(lambda whole=whole: passes_of_fits(whole))
        every |= checked | used
        unchecked |= used.keys() - checked.keys()
    found = [described(*each) | {"checked": key not in unchecked} for key, each in every.items()]
    print(json.dumps(found))


if __name__ == "__main__":
    main(int(sys.argv[1]))
