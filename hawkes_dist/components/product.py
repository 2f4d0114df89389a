"""A product baseline in the solver.

Each node's product is divided by its mean over the windows. The solver's base rates are then mean
rates, as if they were constant, and the compensator does not depend on the shapes. With n events
attributed to a table's entry, N_p to node p's background, and Z_p the integral of its product, the
shapes' part of the complete log-likelihood is

    Σ n·log(entry) - Σ_p N_p·log Z_p.

Its gradient in an entry's logarithm is n less the number that the N_p would lead one to expect.
That is the gradient of log L too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hawkes_dist.components.iterate import Iterate, Part
from hawkes_dist.components.product_design import ProductDesign
from hawkes_dist.components.smoothing import Modes, Smoothing
from hawkes_dist.fitting.objective import Evaluation
from hawkes_dist.optimize.line_search import backtrack
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.shapes import Shapes

_EFFECT_SPREAD = 10.0  # for a standardised covariate: wide, but a holiday with no events is finite
_LEAST_OWN_GAIN = 3.0  # for nodes to have shapes of their own
_NEARLY_SHARED = 1e-4  # an own spread under which tables have a row for each node, and little else
_LONGEST_STEP = 2.0  # in a logarithm


class _Counts(NamedTuple):
    """The events that are attributed to the background."""

    by_entry: list[np.ndarray]
    by_node: np.ndarray
    information: np.ndarray  # by node: Σρ², which is less where attribution is in doubt

    @classmethod
    def of(cls, found: Evaluation) -> _Counts:
        assert found.background is not None
        by_node = (found.at.mu * found.grad_log_intensity_mu)[:, 0]
        return cls(found.background.tables, by_node, found.background.scale)


class _Trial(NamedTuple):
    x: np.ndarray
    loss: float


@dataclass(frozen=True)
class ProductPart(Part):
    design: ProductDesign

    field = "shapes"

    def applied(self, iterate: Iterate, at: Parameters) -> Parameters:
        return self.with_tables(at, self.design.tables(self.of(iterate), _spreads(iterate)))

    def with_tables(self, at: Parameters, tables: list[np.ndarray]) -> Parameters:
        design = self.design
        scale = design.cells.durations.sum() / design.cells.integrals(tables)
        return replace(at, shapes=Shapes(design.layout, tables, scale * np.ones(design.nodes)))

    def prior(self, iterate: Iterate) -> float:
        x = self.of(iterate)
        return float(x @ self._prior_slope(x, _spreads(iterate))) / 2

    def gradient(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        x, spreads = self.of(iterate), _spreads(iterate)
        return self._prior_slope(x, spreads) - self._slope(x, spreads, _Counts.of(found))

    def em_step(self, iterate: Iterate, found: Evaluation) -> np.ndarray:
        return self._maximised(self.of(iterate), _spreads(iterate), _Counts.of(found), 1)

    def preconditioner(
        self, iterate: Iterate, found: Evaluation
    ) -> Callable[[np.ndarray], np.ndarray]:
        return self._inverse(self.of(iterate), _spreads(iterate), _Counts.of(found))

    def without_excitation(self, iterate: Iterate, found: Evaluation) -> Iterate:
        """The shared shapes and spreads of a Poisson process, whose attribution never changes."""
        x, spreads, counts = self.of(iterate), _spreads(iterate).copy(), _Counts.of(found)
        for _ in range(3):
            x = self._maximised(x, spreads, counts, 6)
            spreads[:, 0] = [shared.spread for shared, _ in self._smoothings(x, spreads, counts)]
        return replace(iterate, shapes=self._maximised(x, spreads, counts, 3), spreads=spreads)

    def by_node(self, iterate: Iterate) -> Iterate:
        """The same point, such that a pass tells each node's events apart wherever it may."""
        spreads = _spreads(iterate).copy()
        least = [_NEARLY_SHARED * factor.may_differ for factor in self.design.factors]
        spreads[:, 1] = np.maximum(spreads[:, 1], least)
        return replace(iterate, spreads=spreads)

    def calibrated(self, iterate: Iterate, found: Evaluation) -> Iterate:
        """With the spreads that the data ask for, from a pass at `by_node`'s point."""
        spreads = np.array(
            [
                (shared.spread, own.spread if own.gain > _LEAST_OWN_GAIN else 0.0)
                for shared, own in self.smoothings(iterate, found)
            ]
        ).reshape(-1, 2)
        # Far from their new priors, the coefficients would have a huge loss.
        by_node = np.maximum(spreads, _NEARLY_SHARED * (_spreads(iterate) > 0))
        x = self._maximised(self.of(iterate), by_node, _Counts.of(found), 2).copy()
        for own, spread in zip(self.design.split(x).own, spreads[:, 1], strict=True):
            own *= spread > 0
        return replace(iterate, shapes=x, spreads=spreads)

    def smoothings(self, iterate: Iterate, found: Evaluation) -> list[tuple[Smoothing, Smoothing]]:
        """For each factor: of its shared shape, and of the nodes' own."""
        return self._smoothings(self.of(iterate), _spreads(iterate), _Counts.of(found))

    def _smoothings(
        self, x: np.ndarray, spreads: np.ndarray, counts: _Counts
    ) -> list[tuple[Smoothing, Smoothing]]:
        coefficients, slopes = map(self.design.split, (x, self._slope(x, spreads, counts)))
        found = []
        for n, modes in enumerate(self._modes(self._expected(x, spreads, counts)[1])):
            whole = counts.information.sum(keepdims=True)
            shared = modes.best(coefficients.shared[n][None], slopes.shared[n][None], whole)
            own = Smoothing(0.0, 0.0, 0.0, 0.0)
            if spreads[n, 1]:
                own = modes.best(coefficients.own[n], slopes.own[n], counts.information)
            found.append((shared, own))
        return found

    def _expected(
        self, x: np.ndarray, spreads: np.ndarray, counts: _Counts
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        tables, cells = self.design.tables(x, spreads), self.design.cells
        return cells.expected(tables, counts.by_node / cells.integrals(tables))

    def _slope(self, x: np.ndarray, spreads: np.ndarray, counts: _Counts) -> np.ndarray:
        """Of log L."""
        design, slope = self.design, np.zeros(len(x))
        shared, own = design.split(slope)
        expected = self._expected(x, spreads, counts)[1]
        excess = [seen - due for seen, due in zip(counts.by_entry, expected, strict=True)]
        for number, factor in enumerate(design.factors):
            by_node = excess[number] @ factor.design
            shared[number][:] = by_node.sum(axis=0)
            if spreads[number, 1]:
                own[number][:] = by_node
        if design.covariates:
            shared[-1][:] = np.tensordot(excess[-1], design.standardised, 2)
        return slope

    def _prior_slope(self, x: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        slope = x / _EFFECT_SPREAD**2
        (shared, own), (of_shared, of_own) = self.design.split(x), self.design.split(slope)
        for n, factor in enumerate(self.design.factors):
            of_shared[n][:] = factor.roughness @ shared[n] / spreads[n, 0] ** 2
            of_own[n][:] = own[n] @ factor.roughness / spreads[n, 1] ** 2 if spreads[n, 1] else 0
        return slope

    def _maximised(
        self, x: np.ndarray, spreads: np.ndarray, counts: _Counts, steps: int
    ) -> np.ndarray:
        """Newton steps on the complete log-likelihood, with the attribution held. No pass."""
        counts = counts._replace(information=counts.by_node)

        def at(x: np.ndarray) -> _Trial:
            tables = self.design.tables(x, spreads)
            seen = sum(np.sum(n * np.log(t)) for n, t in zip(counts.by_entry, tables, strict=True))
            due = np.sum(counts.by_node * np.log(self.design.cells.integrals(tables)))
            return _Trial(x, float(due - seen + x @ self._prior_slope(x, spreads) / 2))

        def lower_than(best: _Trial) -> _Trial:
            gradient = self._prior_slope(best.x, spreads) - self._slope(best.x, spreads, counts)
            step = -self._inverse(best.x, spreads, counts)(gradient)
            length = _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
            found = backtrack(
                lambda t: at(best.x + t * step), best.loss, gradient @ step, length, 1e-6
            )
            return found or best

        best = at(x)
        for _ in range(steps):
            best = lower_than(best)
        return best.x

    def _modes(self, expected: list[np.ndarray]) -> list[Modes]:
        return [
            Modes(factor, (table.sum(axis=0) + 1e-100) / (table.sum() + 1e-100 * table.shape[1]))
            for factor, table in zip(self.design.factors, expected, strict=False)
        ]

    def _inverse(
        self, x: np.ndarray, spreads: np.ndarray, counts: _Counts
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The shared coefficients are one block, as factors may overlap. Each δ_p is another."""
        from scipy.linalg import block_diag, cho_factor, cho_solve

        design, (by_cell, by_entry) = self.design, self._expected(x, spreads, counts)
        priors = [f.roughness / spreads[n, 0] ** 2 for n, f in enumerate(design.factors)]
        certainty = counts.information.sum() / (counts.by_node.sum() + 1e-100)
        if design.covariates:
            apart = design.standardised - design.standardised.mean(axis=0)
            within = np.einsum("pbi,pb,pbj->ij", apart, by_entry[-1], apart, optimize=True)
            priors.append(certainty * within + np.eye(len(within)) / _EFFECT_SPREAD**2)
        hessian = certainty * self._overlaps(by_cell) + block_diag(*priors)
        # One factor can rise as another falls, which changes nothing.
        cholesky = cho_factor(hessian + np.diag(1e-9 * np.diagonal(hessian) + 1e-4))
        modes = self._modes(by_entry) if spreads[:, 1].any() else []

        def apply(vector: np.ndarray) -> np.ndarray:
            solved = np.zeros(len(vector))
            solved[: len(hessian)] = cho_solve(cholesky, vector[: len(hessian)])
            for n in np.flatnonzero(spreads[:, 1]):
                rows = design.split(vector).own[n]
                design.split(solved).own[n][:] = modes[n].solved(
                    rows, counts.information, spreads[n, 1]
                )
            return solved

        return apply

    def _overlaps(self, by_cell: np.ndarray) -> np.ndarray:
        """Σ events·d·dᵀ over the cells, where d has every factor's row of its design."""
        design, bins = self.design, self.design.cells.bins
        binned = [factor.design for factor in design.factors]
        sizes = design.layout.sizes
        blocks: list[list[np.ndarray]] = []
        # Covariates may have a bin for each cell, so they are not tabulated.
        values = design.standardised.mean(axis=0)[bins[-1]] if design.covariates else None
        for one, rows in enumerate(binned):
            blocks.append([])
            for other, columns in enumerate(binned):
                if other < one:
                    blocks[one].append(blocks[other][one].T)
                    continue
                pair = bins[one] * sizes[other] + bins[other]
                table = np.bincount(pair, by_cell, sizes[one] * sizes[other])
                blocks[one].append(rows.T @ table.reshape(sizes[one], -1) @ columns)
        if values is None:
            return np.block(blocks)
        weighted = values * by_cell[:, None]
        sums = [
            np.column_stack([np.bincount(bins[n], column, sizes[n]) for column in weighted.T])
            for n in range(len(binned))
        ]
        across = [rows.T @ table for rows, table in zip(binned, sums, strict=True)]
        last = [*(block.T for block in across), values.T @ weighted]
        return np.block([*([*row, block] for row, block in zip(blocks, across, strict=True)), last])


def _spreads(iterate: Iterate) -> np.ndarray:
    assert iterate.spreads is not None
    return iterate.spreads
