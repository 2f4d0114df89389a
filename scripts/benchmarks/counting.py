"""Counting what torch operations and Triton kernels would ask of a GPU, on a machine with none.

Bytes are those that each operation reads and writes, whether or not a cache would hold them. An
exponential or a logarithm counts as 25 flops. It needs TRITON_INTERPRET=1.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map
from triton.runtime import interpreter

_TRANSCENDENTAL = 25
_LARGE = 4096  # entries
_PRODUCTS = {"mm", "bmm", "mv", "dot", "addmm", "baddbmm", "addmv"}
_GATHERS = {"index", "index_select", "gather", "take"}
_SCATTERS = {"index_add", "scatter_add", "index_put", "index_copy", "index_fill", "put", "scatter"}
_MOVES = {"copy", "_to_copy", "clone", "cat", "stack", "flip", "roll", "constant_pad_nd", "fill"}
_FREE = {"empty", "empty_like", "new_empty", "empty_strided", "_unsafe_view", "lift_fresh"}
_WAITS = {"_local_scalar_dense", "nonzero", "_unique2", "masked_select"}
_SAMPLED = {"sweep_kernel": 4, "replay_kernel": 3, "squares_kernel": 2}  # programs; else 1


class Tally(TorchDispatchMode):
    """While `hollow`, large arrays of values are allocated and not computed. Indices still are,
    since they steer the kernels."""

    def __init__(self) -> None:
        super().__init__()
        self.counts: Counter[str] = Counter()
        self.hollow = self.paused = False
        self._launches: dict[Any, dict[str, float]] = {}

    def add(self, **amounts: float) -> None:
        if not self.paused:
            self.counts.update(amounts)

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name, kwargs = func.overloadpacket.__name__.rstrip("_"), kwargs or {}
        if self.paused or func.is_view or name in _FREE:
            return func(*args, **kwargs)
        inputs = _tensors((args, kwargs))
        waits = name in _WAITS or (
            name == "index" and any(t.dtype == torch.bool for t in inputs[1:])
        )
        result = _hollow(func, args, kwargs) if self.hollow and not waits else None
        result = func(*args, **kwargs) if result is None else result
        self.add(launches=1, waits=waits, **_cost(name, inputs, _tensors(result)))
        return result

    @contextmanager
    def counting(self) -> Iterator[None]:
        builder, launcher = interpreter.InterpreterBuilder, interpreter.GridExecutor
        watchers: list[tuple[type, str, Callable[..., dict[str, float]]]] = [
            (builder, "create_masked_load", lambda at, mask, *_: _touched(at, mask)),
            (builder, "create_masked_store", lambda at, _, mask, *__: _touched(at, mask)),
            (builder, "create_atomic_rmw", lambda _, at, __, mask, *___: _atomic(at, mask)),
            (builder, "binary_op", lambda left, *_: _flops(left, 1)),
            (
                builder,
                "unary_op",
                lambda x, op: _flops(x, _TRANSCENDENTAL if op in (np.exp, np.log) else 1),
            ),
            (builder, "create_dot", lambda a, b, *_: _flops(a, 2 * b.data.shape[-1])),
            (interpreter.ReduceOps, "sum", lambda x: _flops(x.handle, 1)),
        ]
        run = launcher.__call__
        with ExitStack() as stack, np.errstate(all="ignore"), self:
            shared = interpreter.interpreter_builder  # whose overflow checks no binary has
            options = replace(shared.options, sanitize_overflow=False)
            stack.enter_context(mock.patch.object(shared, "options", options))
            for owner, name, cost in watchers:
                watched = self._watched(getattr(owner, name), cost)
                stack.enter_context(mock.patch.object(owner, name, watched))
            stack.enter_context(
                mock.patch.multiple(  # the arrays are on the host already, and may be huge
                    launcher,
                    __call__=lambda launch, *args, **kwargs: self._launch(
                        run, launch, args, kwargs
                    ),
                    _init_args_hst=lambda _, args, kwargs: (args, kwargs),
                    _restore_args_dev=lambda *_: None,
                )
            )
            yield

    def _watched(self, method: Callable[..., Any], cost: Callable[..., Any]) -> Callable[..., Any]:
        def watched(owner: Any, *args: Any) -> Any:
            self.add(**cost(*args))
            return method(owner, *args)

        return watched

    def _launch(self, run: Any, launch: Any, args: Any, kwargs: Any) -> None:
        """While `hollow`, evenly spaced programs are interpreted, and stand for the whole grid."""
        self.add(launches=1)
        if not self.hollow:
            return run(launch, *args, **kwargs)
        grid, name = (*launch.grid, 1, 1)[:3], launch.fn.__name__
        sizes = name, grid, *(getattr(each, "shape", each) for each in args), *kwargs.values()
        if sizes in self._launches:
            return self.add(**self._launches[sizes])
        most = _SAMPLED.get(name, 1), *[4 if name == "squares_kernel" else 1] * 2
        picks = [_spaced(size, count) for size, count in zip(grid, most, strict=True)]
        launch.grid = tuple(map(len, picks))
        builder, weight = interpreter.interpreter_builder, math.prod(grid) / math.prod(launch.grid)

        def counts_of(arguments: Any) -> Counter[str]:
            def place(*index: int) -> None:
                builder.grid_idx = tuple(pick[n] for pick, n in zip(picks, index, strict=True))

            counts: Counter[str] = Counter()
            with (
                mock.patch.object(self, "counts", counts),
                mock.patch.object(builder, "set_grid_idx", place),
            ):
                run(launch, *arguments, **kwargs)
            return counts

        if name == "squares_kernel":
            found = _by_steps(
                counts_of, list(args), launch.arg_names.index("runs"), picks[0], kwargs["BLOCK"]
            )
        else:
            found = counts_of(args)
        self._launches[sizes] = {key: weight * amount for key, amount in found.items()}
        return self.add(**self._launches[sizes])


def _by_steps(counts_of: Any, args: list[Any], place: int, picked: list[int], step: int) -> Any:
    """A run of the curvature has many like steps, so it is traced with none and with one."""
    runs, found = args[place].numpy(), []
    if len(picked) > 1 and np.diff(picked).min() < 2:  # shortening one run would move the next
        return counts_of(args)
    for length in (0, step):
        short = runs.copy()
        short[np.add(picked, 1)] = runs[picked] + length
        found.append(counts_of([*args[:place], torch.from_numpy(short), *args[place + 1 :]]))
    (none, one), steps = found, np.diff(runs).mean() / step
    return {key: none[key] + steps * (one[key] - none[key]) for key in one}


def _spaced(size: int, most: int) -> list[int]:
    count = min(size, most)
    return [(2 * n + 1) * size // (2 * count) for n in range(count)]


def _touched(pointers: Any, mask: Any) -> dict[str, float]:
    """Lanes that ask for one address share it."""
    distinct = np.unique(pointers.data[np.broadcast_to(mask.data, pointers.data.shape)])
    return {"bytes": len(distinct) * pointers.get_element_ty().primitive_bitwidth // 8}


def _atomic(pointers: Any, mask: Any) -> dict[str, float]:
    adds = int(np.broadcast_to(mask.data, pointers.data.shape).sum())
    return {"atomic adds": adds, "bytes": 2 * _touched(pointers, mask)["bytes"], "flops": adds}


def _flops(handle: Any, each: int) -> dict[str, float]:
    return {"flops": each * handle.data.size * (handle.data.dtype.kind == "f")}


def _tensors(tree: Any) -> list[torch.Tensor]:
    return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, torch.Tensor)]


def _hollow(func: Any, args: Any, kwargs: Any) -> Any:
    """The result with no values in it, or None if they are needed."""
    if "device" in kwargs:
        kwargs = kwargs | {"device": "meta"}
    on_meta = tree_map(lambda x: x.to("meta") if torch.is_tensor(x) else x, (args, kwargs))
    try:
        result = func(*on_meta[0], **on_meta[1])
    except (NotImplementedError, RuntimeError):  # its shape depends on values
        return None
    if not torch.is_tensor(result) or not (result.is_floating_point() or result.ndim > 1):
        return None
    if max(each.numel() for each in _tensors((args, result))) < _LARGE:
        return None
    if func._schema.is_mutable:
        return args[0]
    return torch.empty_strided(result.shape, result.stride(), dtype=result.dtype)


def _cost(name: str, inputs: list[torch.Tensor], outputs: list[torch.Tensor]) -> dict[str, float]:
    def size(tensors: list[torch.Tensor]) -> int:
        return sum(min(t.numel() * t.element_size(), t.untyped_storage().nbytes()) for t in tensors)

    if name in _GATHERS:
        return {"bytes": size(inputs[1:]) + 2 * size(outputs)}
    if name in _SCATTERS:
        adds = inputs[-1].numel() * name.endswith("add")
        return {
            "bytes": size(inputs[1:]) + 2 * size(inputs[-1:]),
            "atomic adds": adds,
            "flops": adds,
        }
    made = name.startswith("new_") or name.endswith("_like")
    moved = size(outputs) + (0 if made else size(inputs))
    values = [t.numel() for t in inputs + outputs if t.is_floating_point()]
    if made or name in _MOVES or not inputs or not values:
        return {"bytes": moved}
    if name in _PRODUCTS:
        return {"bytes": moved, "flops": 2 * outputs[0].numel() * inputs[-2].shape[-1]}
    each = _TRANSCENDENTAL if name.startswith(("exp", "log")) else 1
    return {"bytes": moved, "flops": each * max(values)}
