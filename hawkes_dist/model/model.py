"""The model."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.events.clock import Clock
from hawkes_dist.events.labels import distinct_labels, label_column
from hawkes_dist.io.files import PathLike
from hawkes_dist.model import graph
from hawkes_dist.model.baselines.kinds import pinned, terms_of
from hawkes_dist.options.model_options import Baseline, as_baseline
from hawkes_dist.options.units import unit_name


@dataclass(frozen=True)
class Training:
    """What later steps need to know of the fit that made a model."""

    totals: np.ndarray  # events on each node
    duration: float
    learned_decays: bool
    parameters: int  # that were free and came out above zero


def checked(
    name: str, values: Any, dimensions: int, shape: str, signed: bool = False
) -> np.ndarray:
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, of shape {shape}.") from None
    if array.ndim != dimensions or not array.size:
        raise InputError(f"{name} must have the shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all() or (array.min() < 0 and not signed):
        raise InputError(
            f"{name} has a negative, NaN or infinite entry. "
            "Every entry must be finite, and 0 or more."
        )
    return array


def checked_decays(name: str, values: Any) -> np.ndarray:
    gamma = checked(name, values, 1, "(kernels,)", signed=True)
    if gamma.min() <= 0:
        raise InputError(
            f"{name} has the decay {gamma.min():g}. Every decay must be above 0, never negative."
        )
    return gamma


class Model:
    """λ_p(t) = μ_p(t) + Σ_{j: t_j < t} Σ_k alpha[k, p, node_j]·gamma[k]·exp(-gamma[k]·(t - t_j)).

    `alpha[k, target, source]` is the expected number of direct children. μ_p(t) is `mu[p]`; with a
    `baseline` it is `mu[p]` times `shape[p]`'s level in that bin, or its Fourier series.
    """

    def __init__(
        self,
        mu: Any,
        alpha: Any,
        gamma: Any,
        nodes: Any = None,
        *,
        unit: str | None = None,
        baseline: Baseline | str | None = None,
        shape: Any = None,
    ) -> None:
        self.mu = checked("mu", mu, 1, "(nodes,)")
        self.gamma = checked_decays("gamma", gamma)
        self.alpha = checked("alpha", alpha, 3, "(kernels, nodes, nodes)")
        size = len(self.mu)
        if self.alpha.shape != (wanted := (len(self.gamma), size, size)):
            raise InputError(
                f"alpha must have the shape {wanted} to match gamma and mu, not {self.alpha.shape}."
            )
        self.nodes = list(range(size)) if nodes is None else distinct_labels("nodes", nodes)
        if len(self.nodes) != size:
            raise InputError(
                f"nodes has {len(self.nodes)} labels and mu has {size} rates. Give one for each."
            )
        self._labelled = nodes is not None
        self._clock = Clock(None if unit is None else unit_name("unit", unit))
        self._training: Training | None = None
        form = as_baseline(baseline)
        self.baseline = form and pinned(form, self._clock, None)
        self.shape = _checked_shape(self.baseline, shape, size)

    def __repr__(self) -> str:
        half_lives = ", ".join(map(self._clock.show_span, self.half_lives))
        return (
            f"<Model of {len(self.nodes):,} nodes and {np.count_nonzero(self.alpha):,} edges; "
            f"half-lives {half_lives}>"
        )

    @property
    def unit(self) -> str | None:
        """What rates and decays are per, if that is known."""
        return self._clock.unit

    @property
    def origin(self) -> datetime | int:
        """What a time of 0 stood for in the events that the model was fitted to."""
        return self._clock.zero

    @property
    def half_lives(self) -> np.ndarray:
        return np.log(2) / self.gamma

    @property
    def spectral_radius(self) -> float:
        """The branching ratio. At 1 or over, the process explodes."""
        return graph.spectral_radius(self.alpha.sum(axis=0))

    def edges(self) -> pa.Table:
        """source, target, kernel and alpha for each non-zero entry, strongest first."""
        kernel, target, source = np.nonzero(self.alpha)
        values = self.alpha[kernel, target, source]
        labels = label_column(self.nodes)
        order = np.argsort(-values, kind="stable")
        ends = {"source": labels.take(source[order]), "target": labels.take(target[order])}
        return pa.table(ends | {"kernel": kernel[order].astype(np.int32), "alpha": values[order]})

    def influence(self) -> pa.Table:
        """For one event on each node: its expected children (direct), all its descendants (total),
        and the difference (indirect). Descendants are infinite where a cascade can explode."""
        children = self.alpha.sum(axis=0)
        direct, total = children.sum(axis=0), graph.descendants(children)
        return pa.table(
            {
                "node": label_column(self.nodes),
                "direct": direct,
                "indirect": total - direct,
                "total": total,
            }
        )

    def to_networkx(self) -> Any:
        """A DiGraph from source to target.

        Edges have `weight`, α over all kernels; nodes have `mu`.
        """
        import networkx

        weights, network = self.alpha.sum(axis=0), networkx.DiGraph()
        network.add_nodes_from(
            (label, {"mu": float(mu)}) for label, mu in zip(self.nodes, self.mu, strict=True)
        )
        network.add_weighted_edges_from(
            (self.nodes[source], self.nodes[target], float(weights[target, source]))
            for target, source in np.argwhere(weights)
        )
        return network

    def save(self, folder: PathLike) -> None:
        """Write the model as JSON and Parquet. A model already in the folder is replaced."""
        from hawkes_dist.model import storage

        storage.save(self, folder)

    @classmethod
    def load(cls, folder: PathLike) -> Model:
        """Read a model's folder, a run folder, or a JSON file with mu, alpha and gamma."""
        from hawkes_dist.model import storage

        return storage.load(folder)


def _checked_shape(baseline: Baseline | None, shape: Any, nodes: int) -> np.ndarray | None:
    if (baseline is None) != (shape is None):
        raise InputError("A model's baseline and shape go together. Give both, or neither.")
    if baseline is None:
        return None
    terms, fourier = terms_of(baseline), baseline.kind == "fourier"
    wanted = f"({terms},) or ({nodes}, {terms})"
    array = checked("shape", np.atleast_2d(shape), 2, wanted, signed=fourier)
    if array.shape not in ((1, terms), (nodes, terms)):
        raise InputError(f"shape must have the shape {wanted}, not {np.shape(shape)}.")
    if fourier:
        angles = np.linspace(0, 2 * np.pi, 64 * terms)[:, None] * np.arange(baseline.harmonics + 1)
        if (array @ np.hstack([np.cos(angles), np.sin(angles[:, 1:])]).T).min() < -1e-9:
            raise InputError("shape is a Fourier series that turns negative. Raise its first term.")
    return np.broadcast_to(array, (nodes, terms)).copy()


def require_model(model: object, name: str = "model") -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"{name} must be a Model, not {type(model).__name__}. "
            "Use fit.model, Model(...) or Model.load."
        )
