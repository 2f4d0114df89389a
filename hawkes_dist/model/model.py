"""The model."""

from __future__ import annotations

from copy import copy, deepcopy
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from hawkes_dist.errors import InputError, positive_number
from hawkes_dist.events.labels import label_column
from hawkes_dist.io.files import Location, PathLike
from hawkes_dist.model import graph, storage
from hawkes_dist.model.baselines.covariate_tables import read_covariates
from hawkes_dist.model.edge_tables import edge_table, factor_table, weights_from_table
from hawkes_dist.model.fields import ModelFields, checked, fields_from_user, with_marks
from hawkes_dist.model.power_law import LEAST_P, MOST_P, PowerLaw
from hawkes_dist.model.weights import Weights


class Model(ModelFields):
    """A multivariate Hawkes process with exponential kernels.

        λ_p(t) = μ_p(t) + Σ_{j: t_j < t} Σ_k alpha[k, p, node_j]·gamma[k]·exp(-gamma[k]·(t - t_j))

    The arrays are copied, and are then attributes that you may change.

    Parameters
    ----------
    mu : array_like of shape (nodes,)
        The base rates.
    alpha : array_like of shape (kernels, nodes, nodes)
        `alpha[k, target, source]` is the expected number of direct children of one source event.
    gamma : array_like of shape (kernels,)
        The decays.
    nodes : list, optional
        The labels. Without them, nodes are numbered from 0.
    unit : str, optional
        What rates and decays are per, such as "hour". They are converted to any events' unit.
    baseline : Baseline, str or list, optional
        How base rates vary in time. A list is a product. It goes with `shape`.
    shape : array_like of shape (terms,) or (nodes, terms), optional
        What multiplies `mu`: a level for each bin, or the coefficients of a Fourier series.
        For a product, a list with each factor's level in each of its bins.
    covariates : table, dict of columns or path, optional
        time, perhaps node, and values that hold until the next row. It goes with `effects`.
    effects : dict, optional
        For each covariate, what one more of it adds to the logarithm of the base rates.
    marks : array_like, optional
        A sample of marks, from which new events draw theirs. It goes with `mark_exponent`.
    mark_exponent : float or array_like of shape (kernels,), optional
        The a by which an event with the mark x has exp(a·x) times the children. That is scaled to a
        mean of 1 over `marks`.
    mark_form : {"exp", "power"}, default "exp"
        With "power", it has x^a times the children.

    Attributes
    ----------
    mu, gamma, nodes, baseline, shape, effects : as above
        A fit fills them in. `mu` is then each node's mean base rate over the fitted window, with
        any covariates held at their means.
    mark_exponents : ndarray or None
        The a of each kernel, if the model has marks.
    components : dict
        A `pyarrow.Table` for each that was named in the fit's `components`.
    """

    def __init__(
        self,
        mu: Any,
        alpha: Any,
        gamma: Any,
        nodes: Any = None,
        *,
        unit: str | None = None,
        baseline: Any = None,
        shape: Any = None,
        covariates: Any = None,
        effects: dict[str, float] | None = None,
        marks: Any = None,
        mark_exponent: Any = None,
        mark_form: str = "exp",
    ) -> None:
        given = mu, alpha, gamma, nodes, unit, baseline, shape, covariates, effects
        super().__init__(
            **vars(with_marks(fields_from_user(*given), marks, mark_exponent, mark_form))
        )

    @classmethod
    def from_edges(
        cls, edges: Any, mu: Any, gamma: Any, nodes: Any = None, *, unit: str | None = None
    ) -> Model:
        """A model from a list of its edges, for networks too wide for a dense alpha.

        Parameters
        ----------
        edges : table, dict of columns or path
            source, target, kernel and alpha, as from `edges`. One kernel needs no such column.
        mu : array_like of shape (nodes,)
            The base rates.
        gamma : array_like of shape (kernels,)
            The decays.
        nodes : list, optional
            The labels, in the order of `mu`. Without them, nodes are numbered from 0.
        unit : str, optional
            What rates and decays are per.

        Returns
        -------
        Model
        """
        no_edges = Weights.from_dense(np.zeros((1, 1, 1)))
        bare = fields_from_user(mu, no_edges, gamma, nodes, unit)
        weights = weights_from_table(edges, bare.nodes, len(bare.gamma))
        return cls._of(
            fields_from_user(
                bare.mu, weights, bare.gamma, bare.nodes if bare._labelled else None, unit
            )
        )

    @classmethod
    def from_power_law(
        cls, mu: Any, alpha: Any, c: float, p: float, horizon: float, **options: Any
    ) -> Model:
        """A model whose delays fall as (t + c)^-p.

        Parameters
        ----------
        mu : array_like of shape (nodes,)
            The base rates.
        alpha : array_like of shape (nodes, nodes)
            As [target, source]: the children that an average event has within the horizon.
        c, p : float
            p lies between 0.1 and 5.
        horizon : float
            The longest delay at which the power law must hold.
        options : dict
            The other arguments of `Model`.

        Returns
        -------
        Model
        """
        law = PowerLaw(*map(positive_number, ("c", "p", "horizon"), (c, p, horizon)))
        if not LEAST_P <= p <= MOST_P:
            raise InputError(f"p must lie between {LEAST_P} and {MOST_P:g}, not {p!r}.")
        gamma, shares = law.mixture()
        within = checked("alpha", alpha, 2, "(nodes, nodes)")
        model = cls(mu, shares[:, None, None] * within, gamma, **options)
        model._shares, model._power_law = shares, law
        return model

    @staticmethod
    def _of(fields: ModelFields) -> Model:
        """A model that was fitted or loaded, which has more to it than a user can give."""
        model = Model.__new__(Model)
        ModelFields.__init__(model, **vars(fields))
        return model

    def __repr__(self) -> str:
        half_lives = ", ".join(map(self._clock.show_span, self.half_lives))
        weights, delays = self._counted(), f"half-lives {half_lives}"
        if law := self.power_law:
            delays = f"a power law with c = {law['c']:.3g} and p = {law['p']:.3g}"
        rank = f" and a part of rank {weights.factors.rank}" if weights.factors else ""
        return f"<Model of {len(self.nodes):,} nodes and {len(weights):,} edges{rank}; {delays}>"

    @property
    def alpha(self) -> np.ndarray:
        """`alpha[k, target, source]`, dense. It is built on first use, and may then be changed."""
        return self._dense()

    @alpha.setter
    def alpha(self, alpha: np.ndarray) -> None:
        self._alpha = np.asarray(alpha, np.float64)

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
        """Each kernel's log 2 / gamma."""
        return np.log(2) / self.gamma

    @property
    def shares(self) -> np.ndarray | None:
        """After a fit with one α for all kernels: each kernel's share of every edge."""
        return None if self._weights().folded(self._shares) is None else copy(self._shares)

    @property
    def power_law(self) -> dict[str, float] | None:
        """c, p and the horizon, if the kernels stand for a power law."""
        return self._power_law._asdict() if self._power_law and self.shares is not None else None

    @property
    def spectral_radius(self) -> float:
        """The branching ratio. At 1 or over, the process explodes.

        Under a power law it counts the children that are born within the horizon.
        """
        return graph.spectral_radius(self._counted().pairs())

    def edges(self, *, low_rank: bool | None = None) -> pa.Table:
        """The non-zero entries of alpha, strongest first.

        Parameters
        ----------
        low_rank : bool, optional
            Whether to multiply out any low-rank part, which gives every pair of nodes a row. By
            default, only where it is all that the model has.

        Returns
        -------
        pyarrow.Table
            source, target, kernel and alpha.
        """
        return edge_table(self._listed(low_rank), self.nodes)

    def _listed(self, low_rank: bool | None = None) -> Weights:
        whole = self._is_purely_low_rank() if low_rank is None else low_rank
        return self._weights().listed() if whole else replace(self._weights(), factors=None)

    def factors(self) -> pa.Table:
        """The low-rank part of alpha, which a fit with `rank` has. Otherwise there are no rows.

        Returns
        -------
        pyarrow.Table
            kernel, node, component, as_target and as_source. Each component adds its target's
            `as_target` times its source's `as_source` to alpha. `as_target` adds up to 1.
        """
        return factor_table(self._weights(), self.nodes)

    def influence(self) -> pa.Table:
        """The expected descendants of one event on each node.

        Returns
        -------
        pyarrow.Table
            node, direct (its children), indirect, and total. The last two are infinite where a
            cascade can explode.
        """
        pairs = self._counted().pairs()
        direct, total = pairs.children(), graph.descendants(pairs)
        return pa.table(
            {
                "node": label_column(self.nodes),
                "direct": direct,
                "indirect": total - direct,
                "total": total,
            }
        )

    def with_covariates(self, covariates: Any) -> Model:
        """A copy of the model with other values of its covariates, such as later ones.

        Parameters
        ----------
        covariates : table, dict of columns or path
            As in `fit`. It takes the place of the model's own table.

        Returns
        -------
        Model
        """
        if self._covariates is None:
            raise InputError("This model has no covariates. Fit it with covariates=.")
        table, model = read_covariates(covariates, self._clock, self.nodes), deepcopy(self)
        model._covariates = table.centred_as(self._covariates)
        return model

    def to_networkx(self) -> Any:
        """The model as a graph.

        Returns
        -------
        networkx.DiGraph
            From source to target, with alpha over all kernels as `weight`. Nodes have `mu`.
            It has the `edges` that are listed by default.
        """
        import networkx

        pairs, network = self._listed().pairs(), networkx.DiGraph()
        network.add_nodes_from(
            (label, {"mu": float(mu)}) for label, mu in zip(self.nodes, self.mu, strict=True)
        )
        network.add_weighted_edges_from(
            (self.nodes[source], self.nodes[target], float(weight))
            for target, source, weight in zip(pairs.target, pairs.source, pairs.weight, strict=True)
        )
        return network

    def save(self, folder: PathLike | Location) -> None:
        """Write the model as JSON and Parquet.

        Parameters
        ----------
        folder : path or URI
            A model that is already there is replaced, and no other file.
        """
        storage.save(self, folder)

    @classmethod
    def load(cls, folder: PathLike | Location) -> Model:
        """Read a model.

        Parameters
        ----------
        folder : path or URI
            A saved model, a run folder, or a JSON file with the arguments of `Model`.

        Returns
        -------
        Model
        """
        return cls._of(storage.load(folder))


def require_model(model: object, name: str = "model") -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"{name} must be a Model, not {type(model).__name__}. "
            "Use fit.model, Model(...) or Model.load."
        )
