"""A product baseline's free parameters, laid out for some events.

A factor's logarithm for node p is D·(θ + δ_p): a design D, coefficients θ that all nodes share, and
the node's own δ_p. The covariates are one more factor, with no δ. The vector x has every θ, and
then each factor's δ.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from hawkes_dist.errors import InputError, listing, warn
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.model.baselines import steps
from hawkes_dist.model.baselines.cells_by_node import observed_cells
from hawkes_dist.model.baselines.covariates import Covariates
from hawkes_dist.model.baselines.product import Cells, ProductLayout
from hawkes_dist.model.model import Model
from hawkes_dist.options.model_options import Baseline, Product, as_product
from hawkes_dist.scan.device import HOST

FEW_OWN, EVENTS_AN_OWN = 20_000, 4  # a factor may have this many δ, or one for so many events
MOST_OWN_TERMS = 4_000_000  # nodes times the combinations of bins in which they differ
_LEAST_IN_CYCLE, _LEAST_IN_TREND = 0.001, 0.01  # of a factor's mean
_LOOSE = 1.0  # a spread that restrains little


class Factor(NamedTuple):
    baseline: Baseline
    design: Any  # sparse for a long trend, as is the next
    roughness: Any
    may_differ: bool  # between nodes


class Coefficients(NamedTuple):
    """Views of an x."""

    shared: list[np.ndarray]  # by factor, with the covariates last
    own: list[np.ndarray]  # (nodes, coefficients), or with no rows


@dataclass(frozen=True, eq=False)
class ProductDesign:
    factors: list[Factor]
    layout: ProductLayout
    cells: Cells
    nodes: int
    covariates: Covariates | None
    standardised: np.ndarray  # the covariates' values, less each node's mean, over `units`
    units: np.ndarray

    @classmethod
    def of(
        cls,
        events: EventMetadata,
        baseline: Product,
        covariates: Covariates | None,
        by_sequence: bool,
    ) -> ProductDesign:
        clock, window, nodes = events._clock, events._span, len(events.nodes)
        pinned = [steps.pinned_factor(each, clock, window, _ages(events)) for each in baseline]
        on_clock = [steps.Steps.of(each, clock, clock, window) for each in pinned]
        on_clock += [covariates.steps(clock, clock)] if covariates else []
        layout = ProductLayout(on_clock, events._beginnings, by_sequence)
        cells = observed_cells(layout, events._observation)
        standardised, units = np.zeros((1, 1, 0)), np.zeros(0)
        if covariates is not None:
            covariates, standardised, units = _standardised(covariates, cells)
        differing = [len(pinned)] * (len(standardised) > 1)
        factors = []
        for number, each in enumerate(pinned):
            design = steps.design_of(each)
            few = nodes * design.shape[1] <= max(FEW_OWN, len(events) / EVENTS_AN_OWN)
            terms = nodes * cells.grouped(tuple(sorted([*differing, number])))[0].shape[1]
            may_differ = not each.shared and nodes > 1 and few and terms <= MOST_OWN_TERMS
            differing += [number] * may_differ
            factors.append(Factor(each, design, steps.roughness_of(each), may_differ))
        return cls(factors, layout, cells, nodes, covariates, standardised, units)

    @property
    def baseline(self) -> Product:
        return tuple(factor.baseline for factor in self.factors)

    @property
    def widths(self) -> list[int]:
        """Of each θ."""
        return [f.design.shape[1] for f in self.factors] + [len(self.units)] * bool(self.covariates)

    def flat(self) -> tuple[np.ndarray, np.ndarray]:
        """The x of constant rates, and spreads as [factor, shared or own]."""
        own = sum(self.nodes * f.design.shape[1] for f in self.factors if f.may_differ)
        return np.zeros(sum(self.widths) + own), np.tile([_LOOSE, 0.0], (len(self.factors), 1))

    def split(self, x: np.ndarray) -> Coefficients:
        widths = [factor.design.shape[1] for factor in self.factors]
        own = [self.nodes * n * f.may_differ for n, f in zip(widths, self.factors, strict=True)]
        parts = [x[a:b] for a, b in pairwise(accumulate([*self.widths, *own], initial=0))]
        rows = zip(parts[len(self.widths) :], widths, strict=True)
        return Coefficients(parts[: len(self.widths)], [part.reshape(-1, n) for part, n in rows])

    def tables(self, x: np.ndarray, spreads: np.ndarray) -> list[np.ndarray]:
        """A factor whose own spread is 0 has one row."""
        shared, own = self.split(x)
        logs = [
            (shared[n] + own[n] if spreads[n, 1] else shared[n][None]) @ factor.design.T
            for n, factor in enumerate(self.factors)
        ]
        logs += [self.standardised @ shared[-1]] if self.covariates else []
        return [np.exp(table) for table in logs]

    def floored(self, tables: list[np.ndarray]) -> list[np.ndarray]:
        """No bin stays near 0 because it has been empty so far. A trend's last level goes on for
        ever, so it gets the higher floor."""
        floored = list(tables)
        for number, factor in enumerate(self.factors):
            least = _LEAST_IN_CYCLE if steps.is_cycle(factor.baseline) else _LEAST_IN_TREND
            floored[number] = np.maximum(tables[number], least * self._means(tables, number))
        return floored

    def effects(self, x: np.ndarray) -> np.ndarray:
        """Of the covariates, in their own units."""
        return self.split(x).shared[-1] / self.units if self.covariates else np.zeros(0)

    def exported(self, x: np.ndarray, tables: list[np.ndarray]) -> list[np.ndarray]:
        """As a model has them: each factor's with a mean of 1, and then the covariates'."""
        factors = [tables[n] / self._means(tables, n) for n in range(len(self.factors))]
        return [*factors, self.covariates.table(self.effects(x))] if self.covariates else factors

    def is_like(self, model: Model) -> bool:
        """Whether a model was fitted with just these factors."""
        fitted = model._training is not None and isinstance(model.baseline, tuple)
        forms = [list(map(_form, as_product(each))) for each in (model.baseline, self.baseline)]
        names = self.covariates.names if self.covariates else []
        return fitted and forms[0] == forms[1] and list(model.effects) == names

    def near(self, model: Model, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The x and spreads of whichever of a model's factors are like these, on its `places`."""
        x, spreads = self.flat()
        shared, own = self.split(x)
        theirs = model.baseline if isinstance(model.baseline, tuple) else ()
        for number, factor in enumerate(self.factors):
            alike = [n for n, each in enumerate(theirs) if _form(each) == _form(factor.baseline)]
            if not alike:
                continue
            other = next((n for n in alike if theirs[n] == factor.baseline), alike[0])
            table = model.shape[other]
            logs = np.log(np.maximum(table, 1e-9 * table.max() + 1e-300))
            logs -= logs.mean(1)[:, None]
            if factor.baseline.kind == "fourier":
                logs = np.linalg.lstsq(factor.design, logs.T)[0].T
            shared[number][:] = logs.mean(axis=0)
            if model._training is not None and len(model._training.spreads):
                spreads[number] = model._training.spreads[other]
            if len(logs) > 1 and factor.may_differ and spreads[number, 1]:
                own[number][:] = (logs[places] - shared[number]) * (places >= 0)[:, None]
            else:
                spreads[number, 1] = 0
        if self.covariates:
            shared[-1][:] = self.units * [model.effects.get(n, 0) for n in self.covariates.names]
        return x, spreads

    def _means(self, tables: list[np.ndarray], number: int) -> np.ndarray:
        """Of each row of a factor's table, over the windows."""
        return tables[number] @ _time_shares(self.cells, number, self.layout.sizes[number])[:, None]

    def fingerprint(self) -> dict[str, Any]:
        """Checkpoints store these names."""
        found = {
            f"factor {n}": {"kind": f.baseline.kind, "width": self.widths[n], "own": f.may_differ}
            | (self.layout.factors[n].basis.fingerprint() or {})
            for n, f in enumerate(self.factors)
        }
        if self.covariates:
            found["covariates"] = {"times": self.covariates.changes, "values": self.covariates.held}
        return found


def _form(baseline: Baseline) -> tuple[object, ...]:
    period = baseline.period if steps.is_cycle(baseline) else None
    return baseline.kind, period, steps.count_steps(baseline)


def _ages(events: EventMetadata) -> tuple[float, float]:
    """The usual gap between a sequence's events, and the greatest age."""
    lengths, sizes = events._observation.lengths, np.maximum(np.diff(events._offsets), 1)
    gap = np.median((lengths / sizes)[lengths > 0])
    windows = events._observation.windows
    return float(gap), float(np.max(windows.ends - events._beginnings[windows.sequence]))


def _time_shares(cells: Cells, number: int, size: int) -> np.ndarray:
    return HOST.add_up(cells.bins[number], cells.durations, size) / cells.durations.sum()


def _standardised(
    covariates: Covariates, cells: Cells
) -> tuple[Covariates, np.ndarray, np.ndarray]:
    """The covariates with their centres; their standardised values; and their deviations."""
    held = covariates.held
    shares = _time_shares(cells, -1, held.shape[1])
    means = shares @ held
    centred = held - means[:, None]
    covariance = np.einsum("pbi,b,pbj->ij", centred, shares, centred, optimize=True) / len(held)
    units = np.sqrt(np.diagonal(covariance))
    if (still := units <= 1e-12 * np.abs(means).max(axis=0)).any():
        names = [name for name, same in zip(covariates.names, still, strict=True) if same]
        raise InputError(
            f"The covariates {listing(names)} never change inside the fitted window, so they have "
            "no effect to measure. Give a row with each one's value at the start, or leave it out."
        )
    if np.linalg.eigvalsh(covariance / np.outer(units, units))[0] < 1e-10:
        warn("Some covariates add up to another, so their effects cannot be told apart. Drop one.")
    return replace(covariates, centres=means.mean(axis=0)), centred / units, units
