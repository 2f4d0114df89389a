"""Looks up a product baseline at each event before a sweep, and adds up its gradient after."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hawkes_dist.scan.backend import Parameters, Sums
from hawkes_dist.scan.cpu.compiled.jit import entry_point, helper, read_only
from hawkes_dist.scan.cpu.inputs import Added
from hawkes_dist.scan.cpu.thread_parts import ThreadParts
from hawkes_dist.scan.shapes import Layout, Shapes


class _Entries(NamedTuple):
    """Where events find their factors in `Shapes.flat`."""

    node: np.ndarray
    bins: np.ndarray  # [factor, event]
    firsts: np.ndarray  # by factor
    strides: np.ndarray  # from one node's row to the next


class ShapeRunner:
    def __init__(self, split: ThreadParts) -> None:
        self._split, self._threads = split.parts, split.threads
        self._layout: Layout | None = None

    @cached_property
    def _scale_and_inverse(self) -> np.ndarray:
        return np.empty((2, sum(map(len, self._split))))

    def added(self, at: Parameters, added: Added, gradient: bool) -> Added:
        """`added`, with each event's scale."""
        if (shapes := at.shapes) is None:
            return added
        if shapes.layout is not self._layout:
            self._layout, self._bins = shapes.layout, self._binned(shapes.layout)
        scale, inverse = self._scale_and_inverse
        lacking = gradient and not len(added.inverse)
        added, flat = Added(added.rate, inverse if lacking else added.inverse, scale), shapes.flat()
        self._threads.run(
            lambda n: _look_up(self._entries(n, shapes), flat, added.of(self._split[n]).scale)
        )
        return added

    def add_gradient(self, at: Parameters, added: Added, sums: Sums) -> None:
        """Once a sweep has filled in what `added` gave."""
        if (shapes := at.shapes) is None or sums.background is None:
            return

        def work(thread: int) -> np.ndarray:
            flat, own = np.zeros(shapes.size), added.of(self._split[thread])
            _attribute(
                self._entries(thread, shapes), read_only(at.mu), own.scale, own.inverse, flat
            )
            return flat

        sums.buffer[-shapes.size :] = sum(self._threads.run(work))

    def _binned(self, layout: Layout) -> list[np.ndarray]:
        def work(thread: int) -> np.ndarray:
            part = self._split[thread]
            return layout.bins(part.time, part.sequence_of_each()).astype(np.int32, copy=False)

        return self._threads.run(work)

    def _entries(self, thread: int, shapes: Shapes) -> _Entries:
        firsts = np.cumsum([len(shapes.scale), *(table.size for table in shapes.tables[:-1])])
        strides = np.array([table.shape[1] * (len(table) > 1) for table in shapes.tables])
        return _Entries(read_only(self._split[thread].node), self._bins[thread], firsts, strides)


@helper
def _entry(entries: _Entries, factor: int, event: int) -> int:
    row = entries.firsts[factor] + entries.strides[factor] * entries.node[event]
    return row + entries.bins[factor, event]


@entry_point
def _look_up(entries: _Entries, flat: np.ndarray, scale: np.ndarray) -> None:
    for event in range(len(scale)):
        product = flat[entries.node[event]]
        for factor in range(len(entries.firsts)):
            product *= flat[_entry(entries, factor, event)]
        scale[event] = product


@entry_point
def _attribute(
    entries: _Entries, mu: np.ndarray, scale: np.ndarray, inverse: np.ndarray, flat: np.ndarray
) -> None:
    for event in range(len(scale)):
        chance = mu[entries.node[event], 0] * scale[event] * inverse[event]
        flat[entries.node[event]] += chance * chance
        for factor in range(len(entries.firsts)):
            flat[_entry(entries, factor, event)] += chance
