"""The model."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError
from hawkes_dist.events.labels import label_column
from hawkes_dist.io.files import Location, PathLike
from hawkes_dist.model import graph, storage
from hawkes_dist.model.fields import (
    ModelFields,
    edge_table,
    fields_from_user,
)
from hawkes_dist.options.model_options import Baseline


class Model(ModelFields):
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
        super().__init__(**vars(fields_from_user(mu, alpha, gamma, nodes, unit, baseline, shape)))

    @staticmethod
    def _of(fields: ModelFields) -> Model:
        """A model that was fitted or loaded, which has more to it than a user can give."""
        model = Model.__new__(Model)
        ModelFields.__init__(model, **vars(fields))
        return model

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
        return edge_table(self)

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

    def save(self, folder: PathLike | Location) -> None:
        """Write the model as JSON and Parquet. A model already in the folder is replaced."""
        storage.save(self, folder)

    @classmethod
    def load(cls, folder: PathLike | Location) -> Model:
        """Read a model's folder, a run folder, or a JSON file with mu, alpha and gamma."""
        return cls._of(storage.load(folder))


def require_model(model: object, name: str = "model") -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"{name} must be a Model, not {type(model).__name__}. "
            "Use fit.model, Model(...) or Model.load."
        )
