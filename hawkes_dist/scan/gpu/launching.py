"""What all Triton kernels share."""

from __future__ import annotations

import types
from contextlib import nullcontext
from typing import Any

import torch
import triton
import triton.language as tl

from hawkes_dist.scan import carry

# Triton looks for `tl` and the annotations in a function's globals, so it is given these.
Array = tl.tensor
advance = triton.jit(types.FunctionType(carry.advance.__code__, globals()))


def launch(kernel: Any, grid: tuple[int, ...], *arguments: Any, **settings: Any) -> None:
    """On the device of the first argument: Triton would take the thread's current one.

    Every launch goes through here, so that a test can compile exactly what is launched.
    """
    device = arguments[0].device
    with torch.cuda.device(device) if device.type == "cuda" else nullcontext():
        kernel[grid](*arguments, **settings)
