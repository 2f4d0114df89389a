"""The base rates of a product baseline."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hawkes_dist.events.observation import Observation
from hawkes_dist.model.baselines.cells_by_node import observed_cells
from hawkes_dist.model.baselines.periodic import Periodic
from hawkes_dist.model.baselines.piecewise import Piecewise
from hawkes_dist.model.baselines.product import ProductLayout
from hawkes_dist.model.baselines.rates import BaseRates, Forcing, LinearRates, basis_in, in_pieces
from hawkes_dist.model.baselines.steps import Steps
from hawkes_dist.scan.backend import Parameters

# Many sequences each step at their own times. Past this many, a forecast's base rates are averaged
# over so many equal parts of the horizon.
MOST_CUTS = 256


def rates_of(at: Parameters) -> BaseRates:
    """Of a model's parameters, whose shapes have no scale."""
    if at.shapes is None:
        return LinearRates(at.mu, basis_in(at))
    assert isinstance(at.shapes.layout, ProductLayout)
    return ProductRates(at.mu, at.shapes.layout, at.shapes.tables)


@dataclass(frozen=True)
class ProductRates(BaseRates):
    mu: np.ndarray
    layout: ProductLayout
    tables: list[np.ndarray]

    def at(self, time: np.ndarray, node: np.ndarray, sequence: np.ndarray | int) -> np.ndarray:
        rates = self.mu[node, 0]
        for table, bins in zip(self.tables, self.layout.bins(time, sequence), strict=True):
            rates = rates * table[node % len(table), bins]
        return rates

    def exposure(self, observation: Observation) -> np.ndarray:
        return observed_cells(self.layout, observation).integrals(self.tables)[:, None]

    def between(self, edges: np.ndarray, observation: Observation) -> np.ndarray:
        layout = replace(self.layout, factors=[Steps(Piecewise(edges[1:-1])), *self.layout.factors])
        tables = [np.ones((1, len(edges) - 1)), *self.tables]
        return observed_cells(layout, observation).expected(tables, self.mu[:, 0])[1][0][0]

    def so_far(
        self,
        starts: np.ndarray,
        ends: np.ndarray,
        time: np.ndarray,
        node: np.ndarray,
        sequence: np.ndarray,
    ) -> np.ndarray:
        """The factors that follow the time have one primitive, which serves every bin of age."""
        grid = self.layout.grid(starts.min(), ends.max())
        bins = self.layout.bins((grid[:-1] + grid[1:]) / 2, 0)
        factors = list(zip(self.layout.factors, self.tables, bins, strict=False))
        on_time = [(table, row) for factor, table, row in factors if not factor.of_age]
        by_age = next((table for factor, table, _ in factors if factor.of_age), np.ones((1, 1)))
        edges = self.layout.began[:, None] + self.layout.age_edges
        edges = np.clip(edges, starts[:, None], ends[:, None])
        groups = [np.arange(len(node))]
        if any(len(table) > 1 for table, _ in on_time):
            groups = np.split(np.argsort(node, kind="stable"), np.cumsum(np.bincount(node))[:-1])
        found = np.empty(len(node))
        for rows in filter(len, groups):
            steps = np.diff(grid)
            for table, row in on_time:
                steps = steps * table[node[rows[0]] % len(table), row]
            primitive = np.r_[0, np.cumsum(steps)]
            at_edges, reached = (np.interp(each, grid, primitive) for each in (edges, time[rows]))
            if self.layout.by_sequence:
                (levels,) = self.tables[-1]
                at_edges, reached = at_edges * levels[:, None], reached * levels[sequence[rows]]
            found[rows] = _by_age(at_edges, reached, by_age, node[rows], sequence[rows])
        return self.mu[node, 0] * found

    def peak(self, start: float, end: float, sequence: int) -> np.ndarray:
        peak, reached = self.mu[:, 0], self.layout.bins(np.array([start, end]), sequence)
        for factor, table, (low, high) in zip(
            self.layout.factors, self.tables, reached, strict=False
        ):
            some = table if isinstance(factor.basis, Periodic) else table[:, low : high + 1]
            peak = peak * some.max(axis=1)
        return peak * self.tables[-1][0, sequence] if self.layout.by_sequence else peak

    def forcing(self, ends: np.ndarray, sequences: np.ndarray, horizon: float) -> Forcing:
        from scipy.sparse import diags_array

        cuts = np.array([0.0, horizon])
        for end, began in zip(ends, self.layout.began[sequences], strict=True):
            jumps = np.r_[self.layout.grid(end, end + horizon), began + self.layout.age_edges] - end
            cuts = np.union1d(
                cuts, jumps[(jumps > 1e-9 * horizon) & (jumps < horizon * (1 - 1e-9))]
            )
            if len(ends) > 1 and len(cuts) > MOST_CUTS:
                cuts = np.linspace(0, horizon, MOST_CUTS + 1)
                break

        def mean(low: float, high: float) -> np.ndarray:
            cells = self.layout.cells(ends + low, ends + high, sequences)
            return cells.integrals(self.tables) / (high - low)

        by_node = any(len(table) > 1 for table in self.tables)
        return Forcing(diags_array(self.mu[:, 0]) if by_node else self.mu, [], cuts, mean)

    def in_sequences(self, some: slice | np.ndarray) -> ProductRates:
        layout, tables = replace(self.layout, began=self.layout.began[some]), self.tables
        tables = [*tables[:-1], tables[-1][:, some]] if layout.by_sequence else tables
        return replace(self, layout=layout, tables=tables)

    def dies_out_at(self) -> float:
        ending = [
            factor.basis.dies_out_at(table)
            for factor, table in zip(self.layout.factors, self.tables, strict=False)
        ]
        return min(ending, default=np.inf)


def _by_age(
    edges: np.ndarray,
    reached: np.ndarray,
    table: np.ndarray,
    node: np.ndarray,
    sequence: np.ndarray,
) -> np.ndarray:
    """`so_far` of an age alone, where each sequence's bins have these `edges`."""
    lengths = np.diff(edges)
    earlier = np.cumsum(lengths, axis=0) - lengths

    def compute(some: slice) -> np.ndarray:
        own = sequence[some]
        passed = np.clip(reached[some, None] - edges[own, :-1], 0, lengths[own]) + earlier[own]
        return np.einsum("ij,ij->i", table[node[some] % len(table)], passed)

    return in_pieces(len(node), table.shape[1], compute)
