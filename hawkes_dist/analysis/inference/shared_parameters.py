"""Parameters that all targets depend on, as directions in which standard errors differentiate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.analysis.analysis import Analysis
from hawkes_dist.analysis.replay import Batch, replayed
from hawkes_dist.likelihood.log_likelihood import LogLikelihood
from hawkes_dist.model.baselines import steps
from hawkes_dist.model.baselines.cells_by_node import observed_cells
from hawkes_dist.model.baselines.product_rates import ProductRates
from hawkes_dist.model.mark_law import MarkLaw
from hawkes_dist.model.model import Model
from hawkes_dist.model.power_law import PowerLaw
from hawkes_dist.options.model_options import as_product
from hawkes_dist.scan.backend import Parameters
from hawkes_dist.scan.mark_weights import on_scale
from hawkes_dist.scan.shapes import Layout

LEAST_SHARE = 1e-4  # a smaller one is at its bound, and is held


class Estimates(NamedTuple):
    names: list[str]
    kernels: np.ndarray  # or -1
    values: np.ndarray
    jacobian: np.ndarray  # of the values in the directions; a row of zeros is a value that is held
    in_logs: bool = False  # whether intervals are symmetric in the logarithm


class Directions(ABC):
    size: int

    @abstractmethod
    def moved(self, at: Parameters, step: np.ndarray) -> Parameters: ...

    @abstractmethod
    def slopes(self, at: Parameters, found: LogLikelihood) -> np.ndarray:
        """Of log L."""

    @abstractmethod
    def estimates(self) -> Estimates: ...

    def log_productivity(self) -> tuple[float, np.ndarray]:
        """What these parameters add to the logarithm of a power law's K / α, and its gradient."""
        return 0.0, np.zeros(self.size)

    def prior_curvature(self) -> np.ndarray:
        return np.zeros((self.size, self.size))


class LogDecays(Directions):
    def __init__(self, model: Model, learned: np.ndarray) -> None:
        self._gamma, self._chosen = model.gamma, np.eye(len(model.gamma))[:, learned]
        self.size = len(learned)

    def moved(self, at: Parameters, step: np.ndarray) -> Parameters:
        return replace(at, gamma=at.gamma * np.exp(self._chosen @ step))

    def slopes(self, at: Parameters, found: LogLikelihood) -> np.ndarray:
        return at.gamma * found.grad_gamma() @ self._chosen

    def estimates(self) -> Estimates:
        kernels, gamma = np.arange(len(self._gamma)), self._gamma
        return Estimates(
            ["gamma"] * len(gamma), kernels, gamma, gamma[:, None] * self._chosen, True
        )


class LogShares(Directions):
    """Each share against the largest."""

    def __init__(self, shares: np.ndarray) -> None:
        free = (shares > LEAST_SHARE) & (np.arange(len(shares)) != shares.argmax())
        self._shares, self._chosen = shares, np.eye(len(shares))[:, free]
        self.size = int(free.sum())

    def moved(self, at: Parameters, step: np.ndarray) -> Parameters:
        shares = self._shares * np.exp(self._chosen @ step)
        return replace(at, shares=shares / shares.sum())

    def slopes(self, at: Parameters, found: LogLikelihood) -> np.ndarray:
        assert at.shares is not None
        slopes = found.sums.grad_shares - found.sums.exposure @ found.offspring.sum(axis=0)
        return at.shares * (slopes - at.shares @ slopes) @ self._chosen

    def estimates(self) -> Estimates:
        shares = self._shares
        jacobian = (np.diag(shares) - np.outer(shares, shares)) @ self._chosen
        jacobian[shares <= LEAST_SHARE] = 0
        return Estimates(["share"] * len(shares), np.arange(len(shares)), shares, jacobian, True)


class PowerLawShape(Directions):
    """log c and p."""

    def __init__(self, law: PowerLaw, scale: float, learned_c: bool) -> None:
        self._law, self._scale, self._chosen = law, scale, np.eye(2)[:, 0 if learned_c else 1 :]
        self.size = self._chosen.shape[1]

    def moved(self, at: Parameters, step: np.ndarray) -> Parameters:
        self._moved = self._at(step)
        gamma, shares = self._moved.mixture()
        marks = at.marks and at.marks.taken(np.zeros(len(gamma), int))
        return replace(at, gamma=self._scale * gamma, shares=shares, marks=marks)

    def slopes(self, at: Parameters, found: LogLikelihood) -> np.ndarray:
        assert at.shares is not None
        unmoved = np.array_equal(at.shares, self._law.mixture()[1])  # as along other directions
        in_logs, in_shares = (self._law if unmoved else self._moved).slopes()
        by_share = (
            found.sums.grad_shares - found.sums.exposure @ found.offspring.sum(0) / at.shares.sum()
        )
        return (in_logs @ (at.gamma * found.grad_gamma()) + in_shares @ by_share) @ self._chosen

    def estimates(self) -> Estimates:
        c, p, _ = self._law
        return Estimates(
            ["c", "p"], np.full(2, -1), np.array([c, p]), np.diag([c, 1]) @ self._chosen, True
        )

    def log_productivity(self) -> tuple[float, np.ndarray]:
        steps = 1e-5 * np.eye(self.size)
        slopes = [
            np.log(self._at(-step).integral / self._at(step).integral) / 2e-5 for step in steps
        ]
        return -np.log(self._law.integral), np.array(slopes)

    def _at(self, step: np.ndarray) -> PowerLaw:
        log_c, p = self._chosen @ step
        return self._law._replace(c=self._law.c * np.exp(log_c), p=self._law.p + p)


class MarkExponents(Directions):
    def __init__(self, law: MarkLaw, exponents: np.ndarray) -> None:
        self._law, self._exponents = law, exponents
        self._each = law.learned == "each" or bool(np.ptp(exponents))
        self._values = exponents if self._each else exponents[:1]
        self.size = len(self._values) if law.is_fitted else 0

    def moved(self, at: Parameters, step: np.ndarray) -> Parameters:
        return replace(at, marks=self._law.weights(self._exponents + step / self._law.deviation))

    def slopes(self, at: Parameters, found: LogLikelihood) -> np.ndarray:
        slopes = found.grad_marks() / self._law.deviation
        return (slopes if self._each else slopes.sum(keepdims=True))[: self.size]

    def estimates(self) -> Estimates:
        values = self._values
        kernels = np.arange(len(values)) if self._each else np.full(1, -1)
        jacobian = np.eye(len(values), self.size) / self._law.deviation
        return Estimates(["a"] * len(values), kernels, values, jacobian)

    def log_productivity(self) -> tuple[float, np.ndarray]:
        law, weights = self._law, self._law.weights(self._exponents[:1])
        reference = on_scale(np.array([law.reference_mark]), law.in_logs)
        slope = (reference - weights.centres) / law.deviation
        return float(weights.exponents[0] * reference[0] - weights.offsets[0]), slope[: self.size]


class Effects(Directions):
    """Each covariate's effect, while the other factors give way to it as far as their priors let.

    A warm summer may be the temperature or the trend. So each covariate is regressed on the other
    factors' bins, with the weights ρ² that events have in the information about the background,
    and its direction is what is left. That costs no pass for any of those bins.
    """

    def __init__(self, analysis: Analysis) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        model, aligned = analysis.model, analysis.aligned
        covariates, rates = model._covariates, aligned.base
        assert covariates is not None and isinstance(rates, ProductRates)
        self._effects, self._layout, self.size = model.effects, rates.layout, len(covariates.names)
        self._cells = observed_cells(rates.layout, aligned.observation)
        values = covariates.held - covariates.centres
        self._units = values.std(axis=(0, 1)) + 1e-300
        tables = [np.ones((aligned.nodes, 1)), *rates.tables[: len(model.shape)]]
        to_tables, prior = _other_factors(model, tables[1:])
        task = partial(_normal_equations, rates.layout, tables, values / self._units)
        square, product = (sum(each) for each in zip(*replayed(analysis, task), strict=True))
        ridge = 1e-6 * sparse.eye_array(to_tables.shape[1])
        matrix = sparse.csc_array(to_tables.T @ square @ to_tables + prior + ridge)
        slopes = splu(matrix).solve(to_tables.T @ product)
        self._prior = slopes.T @ (prior @ slopes)
        parts = np.split(-(to_tables @ slopes), np.cumsum([table.size for table in tables])[:-1])
        self._logs = [p.reshape(*t.shape, -1) for p, t in zip(parts[1:], tables[1:], strict=True)]
        self._logs.append(values / self._units)

    def moved(self, at: Parameters, step: np.ndarray) -> Parameters:
        assert at.shapes is not None
        pairs = zip(at.shapes.tables, self._logs, strict=False)
        return replace(at, shapes=at.shapes.with_first([t * np.exp(u @ step) for t, u in pairs]))

    def slopes(self, at: Parameters, found: LogLikelihood) -> np.ndarray:
        assert at.shapes is not None and found.sums.background is not None
        seen, due = (
            found.sums.background.tables,
            self._cells.expected(at.shapes.tables, at.mu[:, 0])[1],
        )
        parts = zip(seen, due, self._logs, strict=False)
        return np.sum([np.tensordot(n - e, logs, 2) for n, e, logs in parts], axis=0)

    def estimates(self) -> Estimates:
        names, values = (
            [f"effect of {n}" for n in self._effects],
            np.array([*self._effects.values()]),
        )
        return Estimates(names, np.full(self.size, -1), values, np.diag(1 / self._units))

    def prior_curvature(self) -> np.ndarray:
        return self._prior


def _normal_equations(
    layout: Layout, tables: list[np.ndarray], values: np.ndarray, batches: Iterator[Batch]
) -> tuple[Any, np.ndarray]:
    """A shard's XᵀX and XᵀY. X marks each event's entry in every table, Y has its covariates, and
    both are scaled by its chance of being background."""
    from scipy import sparse

    size = sum(table.size for table in tables)
    square, product = sparse.csr_array((size, size)), np.zeros((size, values.shape[2]))
    for batch in batches:
        shard, node, base = batch.shard, batch.shard.node, batch.base_rates()
        bins, rows = layout.bins(shard.time, shard.sequence_of_each()), np.arange(len(shard))
        chance = base / (base + batch.excitation() + 1e-300) * shard.scored()
        entries = [
            sparse.csr_array((chance, (rows, node % len(t) * t.shape[1] + b)), (len(rows), t.size))
            for t, b in zip(tables, [0, *bins], strict=False)
        ]
        design = sparse.hstack(entries, "csr")
        square += design.T @ design
        product += design.T @ (chance[:, None] * values[node % len(values), bins[len(tables) - 1]])
    return square, product


def _other_factors(model: Model, tables: list[np.ndarray]) -> tuple[Any, Any]:
    """From the nodes' levels and the factors' coefficients to those levels and every table's
    entries; and the coefficients' prior precision. A model that was not fitted has no priors."""
    from scipy import sparse

    nodes = len(model.nodes)
    spreads = model._training.spreads if model._training else [(np.inf, np.inf)] * len(tables)
    blocks, priors = [sparse.eye_array(nodes)], [sparse.csr_array((nodes, nodes))]
    for factor, table, (shared, own) in zip(
        as_product(model.baseline), tables, spreads, strict=True
    ):
        design, roughness = map(
            sparse.csr_array, (steps.design_of(factor), steps.roughness_of(factor))
        )
        columns = [sparse.kron(np.ones((len(table), 1)), design)]
        priors.append(roughness / shared**2)
        if len(table) > 1:
            columns.append(sparse.kron(sparse.eye_array(nodes), design))
            priors.append(sparse.kron(sparse.eye_array(nodes), roughness / (own or np.inf) ** 2))
        blocks.append(sparse.hstack(columns))
    return sparse.block_diag(blocks, "csr"), sparse.block_diag(priors, "csr")
