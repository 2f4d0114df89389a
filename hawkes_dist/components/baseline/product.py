"""The factors of a product baseline, and any covariates.

`Background` divides each node's product by its mean over the windows. So with n events
attributed to a table's entry, N_p to node p's background, and Z_p the integral of its product, the
shapes' part of the complete log-likelihood is

    Σ n·log(entry) - Σ_p N_p·log Z_p.

Its gradient in an entry's logarithm is n less the number that the N_p would lead one to expect.
That is the gradient of log L too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.components.baseline.background import Attribution
from hawkes_dist.components.baseline.chains import Chain
from hawkes_dist.components.baseline.product_design import ProductDesign
from hawkes_dist.components.baseline.smoothing import Modes, best_with_bends
from hawkes_dist.components.component import Inverse, Point, Shrunk, Smoothing
from hawkes_dist.components.iterate import Arrays, Iterate
from hawkes_dist.model.baselines.steps import is_long_trend
from hawkes_dist.model.fields import ModelFields
from hawkes_dist.optimize.line_search import backtrack
from hawkes_dist.scan.backend import Parameters

_EFFECT_SPREAD = 10.0  # for a standardised covariate: wide, but a holiday with no events is finite
_LEAST_OWN_GAIN = 3.0  # for nodes to have shapes of their own: a Bayes factor of 20
_NEARLY_SHARED = 1e-4  # an own spread under which tables have a row for each node, and little else
_MOST_BENDS = 600  # steps of a trend that is also judged by its bends, as many as auto tries
_LONGEST_STEP = 2.0  # in a logarithm


class _Trial(NamedTuple):
    x: np.ndarray
    loss: float


@dataclass(frozen=True, eq=False)
class Product(Shrunk):
    """`shapes` is the x of the design, and `spreads` has its priors' widths."""

    design: ProductDesign
    first: tuple[np.ndarray, np.ndarray]  # both of those at a start
    has_spreads: bool  # that a warm start estimated, for these very factors
    has_floors: bool

    name = "shapes"
    other_arrays = ("spreads",)

    @property
    def is_calibrated(self) -> bool:
        return self.has_spreads

    def initial(self, x: Iterate, warm: Parameters | None) -> Arrays:
        return {"shapes": self.first[0], "spreads": self.first[1]}

    def apply(self, x: Iterate, at: Parameters) -> Parameters:
        return _with_tables(at, self.design.tables(x["shapes"], x["spreads"]))

    def penalty(self, x: Iterate, at: Parameters) -> float:
        return float(x["shapes"] @ self._prior_slope(x["shapes"], x["spreads"])) / 2

    def gradient(self, point: Point) -> np.ndarray:
        x, spreads = point.x["shapes"], point.x["spreads"]
        return self._prior_slope(x, spreads) - self._slope(x, spreads, point.once(Attribution.of))

    def preconditioner(self, point: Point) -> Inverse:
        return self._inverse(point.x["shapes"], point.x["spreads"], point.once(Attribution.of))

    def em_step(self, point: Point) -> Arrays:
        return {
            "shapes": self._maximised(
                point.x["shapes"], point.x["spreads"], point.once(Attribution.of), 1
            )
        }

    def without_excitation(self, point: Point) -> Arrays:
        """The attribution never changes, so shapes and spreads are fitted in turn with no pass."""
        x, spreads, counts = (
            point.x["shapes"],
            point.x["spreads"].copy(),
            point.once(Attribution.of),
        )
        for _ in range(3):
            x = self._maximised(x, spreads, counts, 6)
            spreads[:, 0] = [shared.spread for shared, _ in self._smoothings(x, spreads, counts)]
        return {"shapes": self._maximised(x, spreads, counts, 3), "spreads": spreads}

    def calibrated(self, x: Iterate, evaluate: Callable[[Iterate], Point]) -> Arrays:
        """From one pass, whose tables tell each node's events apart wherever they may differ."""
        apart = x["spreads"].copy()
        least = [_NEARLY_SHARED * factor.may_differ for factor in self.design.factors]
        apart[:, 1] = np.maximum(apart[:, 1], least)
        counts = Attribution.of(evaluate(x.updated(spreads=apart)))
        spreads = np.array(
            [
                (shared.spread, own.spread if own.gain > _LEAST_OWN_GAIN else 0.0)
                for shared, own in self._smoothings(x["shapes"], apart, counts)
            ]
        ).reshape(-1, 2)
        # Far from their new priors, the coefficients would have a huge loss.
        by_node = np.maximum(spreads, _NEARLY_SHARED * (apart > 0))
        shapes = self._maximised(x["shapes"], by_node, counts, 2).copy()
        for own, spread in zip(self.design.split(shapes).own, spreads[:, 1], strict=True):
            own *= spread > 0
        return {"shapes": shapes, "spreads": spreads}

    def smoothings(self, point: Point) -> list[Smoothing]:
        """For each factor: of its shared shape and the nodes' own together."""
        x, spreads, counts = point.x["shapes"], point.x["spreads"], point.once(Attribution.of)
        found = []
        for n, (shared, own) in enumerate(self._smoothings(x, spreads, counts)):
            both = Smoothing(shared.spread, *np.add(shared, own)[1:].tolist())
            baseline = self.design.factors[n].baseline
            if self.has_floors and baseline.kind == "trend" and baseline.bins <= _MOST_BENDS:
                both = both._replace(
                    if_smoother=self._with_bends(n, x, spreads, counts) - shared.gain
                )
            found.append(both)
        return found

    def _with_bends(self, n: int, x: np.ndarray, spreads: np.ndarray, counts: Attribution) -> float:
        shares = _shares(self._expected(x, spreads, counts)[1][n])
        theta, slope = (
            self.design.split(each).shared[n][None] for each in (x, self._slope(x, spreads, counts))
        )
        whole = counts.information.sum(keepdims=True)
        return best_with_bends(self.design.factors[n], shares, theta, slope, whole).gain

    def floored(self, x: Iterate, at: Parameters) -> Parameters:
        assert at.shapes is not None
        return _with_tables(at, self.design.floored(at.shapes.tables)) if self.has_floors else at

    def normalised(self, x: Iterate, at: Parameters) -> Parameters:
        assert at.shapes is not None
        return _with_tables(at, self.design.exported(x["shapes"], at.shapes.tables))

    def export(self, point: Point, at: Parameters, fields: ModelFields) -> ModelFields:
        assert at.shapes is not None and fields._training is not None
        design, covariates = self.design, self.design.covariates
        names = covariates.names if covariates else []
        return replace(
            fields,
            baseline=design.baseline,
            shape=at.shapes.tables[: len(design.factors)],
            effects=dict(zip(names, design.effects(point.x["shapes"]).tolist(), strict=True)),
            _covariates=covariates,
            _training=replace(fields._training, spreads=point.x["spreads"].tolist()),
        )

    def count_parameters(self, x: Iterate, at: Parameters) -> float:
        return len(self.design.units)

    def fingerprint(self) -> dict[str, Any]:
        return {"product": self.design.fingerprint()}

    def _smoothings(
        self, x: np.ndarray, spreads: np.ndarray, counts: Attribution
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
        self, x: np.ndarray, spreads: np.ndarray, counts: Attribution
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        tables, cells = self.design.tables(x, spreads), counts.cells
        return cells.expected(tables, counts.by_node / cells.integrals(tables))

    def _slope(self, x: np.ndarray, spreads: np.ndarray, counts: Attribution) -> np.ndarray:
        """Of log L."""
        design, slope = self.design, np.zeros(len(x))
        shared, own = design.split(slope)
        expected = self._expected(x, spreads, counts)[1]
        excess = [seen - due for seen, due in zip(counts.by_entry, expected, strict=False)]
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
        self, x: np.ndarray, spreads: np.ndarray, counts: Attribution, steps: int
    ) -> np.ndarray:
        """Newton steps on the complete log-likelihood, with the attribution held. No pass."""
        counts = counts._replace(information=counts.by_node)

        def at(x: np.ndarray) -> _Trial:
            tables = self.design.tables(x, spreads)
            seen = sum(np.sum(n * np.log(t)) for n, t in zip(counts.by_entry, tables, strict=False))
            due = np.sum(counts.by_node * np.log(counts.cells.integrals(tables)))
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

    def _modes(self, expected: list[np.ndarray]) -> list[Modes | Chain]:
        found: list[Modes | Chain] = []
        for factor, table in zip(self.design.factors, expected, strict=False):
            shares = _shares(table)
            found.append(Chain(shares) if is_long_trend(factor.baseline) else Modes(factor, shares))
        return found

    def _inverse(self, x: np.ndarray, spreads: np.ndarray, counts: Attribution) -> Inverse:
        """The shared coefficients are one block, as factors may overlap. Each δ_p is another."""
        design, (by_cell, by_entry) = self.design, self._expected(x, spreads, counts)
        priors = [f.roughness / spreads[n, 0] ** 2 for n, f in enumerate(design.factors)]
        if design.covariates:
            apart = design.standardised - design.standardised.mean(axis=0)
            within = np.einsum("pbi,pb,pbj->ij", apart, by_entry[-1], apart, optimize=True)
            priors.append(counts.certainty * within + np.eye(len(within)) / _EFFECT_SPREAD**2)
        blocks = [[counts.certainty * block for block in row] for row in self._overlaps(by_cell)]
        for n, prior in enumerate(priors):
            blocks[n][n] = blocks[n][n] + prior
        solve, shared = _solver(blocks), slice(sum(design.widths))
        modes = self._modes(by_entry) if spreads[:, 1].any() else []

        def apply(vector: np.ndarray) -> np.ndarray:
            solved = np.zeros(len(vector))
            solved[shared] = solve(vector[shared])
            for n in np.flatnonzero(spreads[:, 1]):
                rows = design.split(vector).own[n]
                design.split(solved).own[n][:] = modes[n].solved(
                    rows, counts.information, spreads[n, 1]
                )
            return solved

        return apply

    def _overlaps(self, by_cell: np.ndarray) -> list[list[Any]]:
        """Σ events·d·dᵀ over the cells, where d has every factor's row of its design."""
        design, bins = self.design, self.design.cells.bins
        binned = [factor.design for factor in design.factors]
        sizes = design.layout.sizes
        blocks: list[list[Any]] = []
        # Covariates may have a bin for each cell, so they are not tabulated.
        values = design.standardised.mean(axis=0)[bins[-1]] if design.covariates else None
        for one, rows in enumerate(binned):
            blocks.append([])
            for other, columns in enumerate(binned):
                if other < one:
                    blocks[one].append(blocks[other][one].T)
                    continue
                is_long = any(is_long_trend(design.factors[n].baseline) for n in (one, other))
                table = _table(by_cell, bins[[one, other]], (sizes[one], sizes[other]), is_long)
                blocks[one].append(rows.T @ table @ columns)
        if values is None:
            return blocks
        weighted = values * by_cell[:, None]
        sums = [
            np.column_stack([np.bincount(bins[n], column, sizes[n]) for column in weighted.T])
            for n in range(len(binned))
        ]
        across = [rows.T @ table for rows, table in zip(binned, sums, strict=True)]
        last = [*(block.T for block in across), values.T @ weighted]
        return [*([*row, block] for row, block in zip(blocks, across, strict=True)), last]


def _shares(expected: np.ndarray) -> np.ndarray:
    """Of a table's events, in each bin."""
    return (expected.sum(axis=0) + 1e-100) / (expected.sum() + 1e-100 * expected.shape[1])


def _table(values: np.ndarray, bins: np.ndarray, shape: tuple[int, int], is_sparse: bool) -> Any:
    """The values added up for each pair of bins."""
    if is_sparse:
        from scipy.sparse import csr_array

        return csr_array((values, tuple(bins)), shape)
    return np.bincount(bins[0] * shape[1] + bins[1], values, shape[0] * shape[1]).reshape(shape)


def _solver(blocks: list[list[Any]]) -> Inverse:
    """With a little more on the diagonal: one factor can rise as another falls, to no effect."""
    if all(isinstance(block, np.ndarray) for row in blocks for block in row):
        from scipy.linalg import cho_factor, cho_solve

        hessian = np.block(blocks)
        return partial(cho_solve, cho_factor(hessian + np.diag(1e-9 * hessian.diagonal() + 1e-4)))
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = sparse.block_array([[sparse.coo_array(block) for block in row] for row in blocks])
    matrix = (matrix + sparse.diags_array(1e-9 * matrix.diagonal() + 1e-4)).tocsc()
    return splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve


def _with_tables(at: Parameters, tables: list[np.ndarray]) -> Parameters:
    assert at.shapes is not None
    return replace(at, shapes=at.shapes.with_first(tables))
