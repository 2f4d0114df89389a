"""Compiles whatever the launcher launches, for real GPUs, and prints what each kernel needs as
JSON.

It runs as a process of its own, since the tests' process has Triton in interpreter mode.
"""

import json
import re
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import torch
import triton
from triton.backends.compiler import GPUTarget

from hawkes_dist.events.shards import Shard
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.carry import State
from hawkes_dist.scan.gpu.chunked_backend import ChunkedBackend
from hawkes_dist.scan.gpu.dense import chunks_triton
from hawkes_dist.scan.gpu.torch_device import TorchDevice

POINTERS = {torch.float64: "*fp64", torch.float32: "*fp32", torch.int32: "*i32"}
launches = {}


def record(kernel, grid, *arguments, num_warps, maxnreg=None, **constants):
    kinds = [POINTERS[a.dtype] if isinstance(a, torch.Tensor) else "i32" for a in arguments]
    launches[kernel.__name__, num_warps, *kinds, *constants.items()] = (
        kernel,
        kinds,
        constants,
        {"num_warps": num_warps, "maxnreg": maxnreg},
    )


chunks_triton.launch, device = record, TorchDevice("meta")
shard = Shard(
    np.arange(20_000.0), np.zeros(20_000, np.int32), np.array([0, 20_000]), np.array([2e4])
)
for nodes, precision, gradient in product(
    [1, 100, 500, 2000, 50_000], ["float64", "float32"], [False, True]
):
    at = Parameters(device.zeros(nodes, 1), device.zeros(nodes**2), np.ones(1))
    ChunkedBackend(shard, nodes, "triton", device, precision, 20_000).replay(
        at, State(*np.zeros((2, 1, nodes))), gradient
    )

architecture, found = int(sys.argv[1]), []
for kernel, kinds, constants, options in launches.values():
    signature = dict(zip(kernel.arg_names, kinds, strict=False)) | dict.fromkeys(
        constants, "constexpr"
    )
    aligned = {
        (i,): [["tt.divisibility", 16]] for i, kind in enumerate(kinds) if kind.startswith("*")
    }
    source = triton.compiler.ASTSource(kernel, signature, constants, aligned)
    binary = triton.compile(source, GPUTarget("cuda", architecture, 32), options)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "k.ptx").write_text(binary.asm["ptx"])
        target = re.search(r"\.target (\w+)", binary.asm["ptx"])[1]
        line = [triton.knobs.nvidia.ptxas.path, "-v", f"--gpu-name={target}", "k.ptx", "-o", "k.o"]
        log = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=True).stderr
    products = re.findall(r"arith\.muli (%\S+), (%\S+) : (?:tensor<\S*x)?i32", binary.asm["ttir"])
    constant = set(re.findall(r"(%\S+) = arith\.constant", binary.asm["ttir"]))
    found.append(
        {
            "kernel": kernel.__name__,
            "constants": constants,
            "cubin": len(binary.asm["cubin"]),
            "shared": binary.metadata.shared,
            "registers": int(re.search(r"Used (\d+) registers", log)[1]),
            "spilled": sum(map(int, re.findall(r"(\d+) bytes spill", log))),
            "narrow_products": [pair for pair in products if not constant & set(pair)],
            "wide_products": len(re.findall(r"arith\.muli .*i64", binary.asm["ttir"])),
        }
    )
print(json.dumps(found))
