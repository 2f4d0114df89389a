"""The cells of a product baseline, where nodes differ in when they were observed."""

from __future__ import annotations

import numpy as np

from hawkes_dist.events.observation import Observation
from hawkes_dist.events.spans import Spans
from hawkes_dist.model.baselines.product import Cells, ProductLayout


def observed_cells(layout: ProductLayout, observation: Observation) -> Cells:
    def of(windows: Spans) -> Cells:
        return layout.cells(windows.starts, windows.ends, windows.sequence)

    if not observation.differs_by_node:
        return of(observation.windows)
    parts = [(of(windows), nodes) for windows, nodes in observation.members()]
    return CellsByNode(layout, parts, len(observation.group_of))


class CellsByNode(Cells):
    """Each group's cells, end to end. Their `durations` are a mean over the nodes."""

    def __init__(
        self, layout: ProductLayout, parts: list[tuple[Cells, np.ndarray]], nodes: int
    ) -> None:
        durations = np.concatenate([cells.durations * len(own) / nodes for cells, own in parts])
        super().__init__(layout, np.hstack([cells.bins for cells, _ in parts]), durations, None)
        self._by_group, self._nodes = parts, nodes

    def given(self, tables: list[np.ndarray]) -> Cells:
        if not self.layout.by_sequence:
            return self
        parts = [(cells.given(tables), own) for cells, own in self._by_group]
        return CellsByNode(self.layout, parts, self._nodes)

    def integrals(self, tables: list[np.ndarray]) -> np.ndarray:
        found = np.full(self._nodes, 1e-300)  # for a node that was never observed
        for cells, own in self._by_group:
            found[own] += cells.integrals(_on_nodes(tables, own))
        return found

    def expected(
        self, tables: list[np.ndarray], levels: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        by_cell, by_entry = [], [np.zeros(table.shape) for table in tables]
        for cells, own in self._by_group:
            in_cells, in_entries = cells.expected(_on_nodes(tables, own), levels[own])
            by_cell.append(in_cells)
            for whole, part in zip(by_entry, in_entries, strict=True):
                whole[own if len(whole) > 1 else slice(None)] += part
        return np.concatenate(by_cell), by_entry


def _on_nodes(tables: list[np.ndarray], nodes: np.ndarray) -> list[np.ndarray]:
    return [table if len(table) == 1 else table[nodes] for table in tables]
