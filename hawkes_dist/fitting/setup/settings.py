"""A fit's options, checked against its events and put in the terms that the solver works in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hawkes_dist.analysis import alignment
from hawkes_dist.components.edge_weights import EdgeList, LowRankOnEdges, Structure
from hawkes_dist.components.low_rank import LowRank
from hawkes_dist.components.product_design import ProductDesign
from hawkes_dist.errors import InputError
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.events.statistics import EventStats
from hawkes_dist.fitting.setup import warm_starts
from hawkes_dist.fitting.setup.masks import Mask, mask_and_kernels
from hawkes_dist.fitting.setup.memory import MemoryNeeds
from hawkes_dist.fitting.setup.width import keeps_factors, searches_for_edges
from hawkes_dist.model.baselines.basis import TimeBasis
from hawkes_dist.model.baselines.covariate_tables import read_covariates
from hawkes_dist.model.baselines.kinds import basis_of, pinned
from hawkes_dist.model.baselines.watched import watched_only
from hawkes_dist.model.fields import checked_exponents
from hawkes_dist.model.mark_law import MarkLaw
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.model_options import Baseline, Penalty, as_product
from hawkes_dist.scan.backend import Parameters


class MarkSettings(NamedTuple):
    form: str
    learned: str | None  # shared or each
    fixed: np.ndarray | None  # one exponent, or one for each kernel
    reference: float | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """It holds no labels, dates or files, and is sent to the leader as it is."""

    kernels: int | None  # None: chosen from the data
    decays: np.ndarray | None
    learn_decays: bool
    solver: str
    penalty: Penalty
    select_edges: bool
    baseline: Baseline | None  # pinned to the events' clock
    basis: TimeBasis  # of the `watched` functions alone
    watched: np.ndarray  # which of the baseline's functions some window reaches
    structure: Structure
    low_rank: LowRank | None  # a part of α beside the edges
    mask: Mask | None
    wide: bool  # edges are searched for
    warm_start: Parameters | None
    tolerance: float
    max_passes: int
    learning_rate: float
    epochs: int
    adam_coordinates: str
    shared: bool  # the kernels have one α
    power_law: bool  # and are a power law, whose 1 / c is the one decay here
    first_p: float | None  # of that, from a warm start
    marks: MarkSettings | None
    no_background: bool
    shrinkage: float  # in events; 0 for none
    product: ProductDesign | None  # it multiplies constant rates
    warm_shapes: tuple[np.ndarray, np.ndarray] | None  # its x and spreads, from a warm start
    has_spreads: bool  # that a warm start estimated, for these very factors
    warm_start_grew: bool  # to more kernels, whose decays are guesses
    memory: MemoryNeeds
    solves_on_device: bool = False  # and not on the host; the driver asks the workers
    # Those below are for `auto`.
    chosen: tuple[str, ...] = ()  # the options that trials are to choose
    guarded: bool = False  # no kernel may be too slow to resolve, and no base rate zero
    is_trial: bool = False  # one start is enough
    hasty: bool = False  # the graph need only be roughly right
    probes: bool = False  # for a time scale that it lacks
    keeps_edges: bool = False  # those of the warm start, with no search for others

    @property
    def has_parts(self) -> bool:
        return self.shared or self.product is not None or self.marks is not None

    def mark_law(self, stats: EventStats) -> MarkLaw | None:
        if self.marks is None or stats.marks is None:
            return None
        law = MarkLaw(stats.marks, self.marks.form, self.marks.learned, self.marks.reference)
        law.require_suitable(stats.marks.values)
        if law.in_logs and not (stats.marks.values.any() and law.reference_mark > 0):
            raise InputError(
                "A power needs marks, and a mark_reference, above 0. Use mark_form=exp."
            )
        return law

    @property
    def factor_credit(self) -> float:
        """Beside chosen edges, each node is credited with half an event on each side of the
        low-rank part. So any node can follow any other, however rare."""
        return 0.5 / self.low_rank.rank if self.low_rank and self.select_edges else 0.0

    @property
    def shared_shape(self) -> bool:
        return self.baseline is not None and self.baseline.shared

    @property
    def is_edge_list(self) -> bool:
        """Whether every parameter of α is one edge's own."""
        return self.structure.separable and self.low_rank is None

    @property
    def is_plain_maximum(self) -> bool:
        """Whether nothing but a mask restrains α."""
        return self.is_edge_list and not self.penalty and not self.select_edges

    @property
    def kernels_are_alike(self) -> bool:
        """Whether they may change places, since no mask gives each its own edges."""
        return self.mask is None or self.mask.treats_kernels_alike(self.kernels or 1)

    def count_allowed(self, kernels: int, nodes: int) -> int:
        """The entries of α that may be above zero."""
        return kernels * nodes**2 if self.mask is None else len(self.mask.flat(kernels))

    def out_of_passes(self, passes: int) -> bool:
        """Adam has its epochs, and no limit on passes."""
        return passes >= self.max_passes and self.solver != "adam"


def settings_for(events: EventMetadata, options: FitOptions) -> Settings:
    """`options` have been through `with_start_checked`."""
    nodes, window = len(events.nodes), alignment.span_of(events)
    if not len(events):
        raise InputError("There are no events to fit. Give a longer window, or more rows.")
    if not np.sum(events.ends - events.starts) > 0:
        raise InputError(
            "The window has no length, so no rate can be fitted. "
            "Give start= and end=, or more events."
        )
    if options.rank is not None and options.rank > nodes:
        raise InputError(
            f"rank is {options.rank}, and there are {nodes} nodes. Use a rank up to {nodes}."
        )
    product, shared = _product(events, options), options.kernel_shape != "free"
    _check_background(events, options)
    _check_softplus(events, options)
    constant = product or options.has_no_background
    baseline = None if constant else pinned(options.baseline, events._clock, window)
    mask, kernels = mask_and_kernels(events, options)
    if shared and mask is not None and mask.entries is not None:
        if not mask.treats_kernels_alike(mask.kernels):
            raise InputError(
                "With kernel_shape=shared an edge is in every kernel. "
                "Leave out the mask's kernel column."
            )
        mask = replace(mask, entries=None)
    memory = MemoryNeeds.of(events, options, 0 if mask is None else len(mask.pairs))
    marks = _marks(events, options, kernels)
    if shared or product or marks:
        memory = memory._replace(may_use_device=False)
    basis = basis_of(baseline, events._clock, events._clock, window)
    watched = basis.watched(basis.integrals(events.starts, events.ends))
    if watched.sum() < min(basis.size, 2):
        raise InputError(
            "The window does not cover enough of the baseline to fit it. "
            "Use a shorter period, cuts inside the window, or a constant baseline."
        )
    warm_start = warm_shapes = None
    if (model := options.warm_start) is not None:
        warm_start = warm_starts.warm_start(events, options, baseline, basis, mask)
        warm_shapes = product.near(model, warm_starts.places_in(model, events)) if product else None
        warm_start = replace(warm_start, mu=warm_start.mu[:, watched])
    structure: Structure = EdgeList()
    low_rank = None if options.rank is None else LowRank(options.rank, len(events))
    if low_rank is not None and not keeps_factors(options):
        structure, low_rank = LowRankOnEdges(low_rank), None
    return Settings(
        kernels=len(warm_start.gamma)
        if warm_start
        else kernels
        if isinstance(kernels, int)
        else None,
        decays=options.decays,
        learn_decays=options.learn_decays,
        solver=options.method,
        penalty=options.explicit_penalty,
        select_edges=options.penalty == "auto",
        baseline=baseline,
        basis=watched_only(basis, watched),
        watched=watched,
        structure=structure,
        low_rank=low_rank,
        mask=mask,
        wide=searches_for_edges(events, options),
        warm_start=warm_start,
        tolerance=options.tolerance,
        max_passes=options.max_passes,
        learning_rate=options.learning_rate,
        epochs=options.epochs,
        adam_coordinates=options.adam_coordinates,
        shared=shared,
        power_law=options.kernel_shape == "power_law",
        first_p=model.power_law["p"] if model and model.power_law else None,
        marks=marks,
        memory=memory,
        no_background=options.has_no_background,
        shrinkage=float(options.shrinkage or 0),
        product=product,
        warm_shapes=warm_shapes,
        has_spreads=bool(product and model and product.is_like(model)),
        warm_start_grew=bool(
            model
            and warm_start
            and options.decays is None
            and len(warm_start.gamma) > len(model.gamma)
        ),
    )


def _marks(events: EventMetadata, options: FitOptions, kernels: int | str) -> MarkSettings | None:
    exponent, form, reference = options.mark_exponent, options.mark_form, options.mark_reference
    learned = exponent if isinstance(exponent, str) else None
    if not events._marked:
        if (learned, form, reference) != ("shared", "exp", None):
            raise InputError(
                "These events have no marks for the mark options. Read them with mark=."
            )
        return None
    if options.kernel_shape == "power_law" and learned == "each":
        raise InputError("A power law has one mark exponent. Leave out mark_exponent=each.")
    fixed = None
    if learned is None:
        fixed = checked_exponents(exponent, kernels if isinstance(kernels, int) else 1)[
            : np.size(exponent)
        ]
    return MarkSettings(form, learned, fixed, reference)


def _check_background(events: EventMetadata, options: FitOptions) -> None:
    if not options.has_no_background:
        return
    if events.condition_on is None or options.covariates is not None:
        raise InputError(
            "With baseline=zero nothing can cause a sequence's first event, or follow a covariate. "
            "Read the events with condition_on=first or earlier, and give no covariates."
        )
    if options.penalty == "auto" and not options.rank and len(events.nodes) > 1:
        raise InputError(
            "With baseline=zero an event whose edge is not chosen would have no cause. "
            "Add rank=1, which lets any node follow any other."
        )


def _check_softplus(events: EventMetadata, options: FitOptions) -> None:
    others = options.baseline, options.covariates, options.rank
    is_plain = all(each is None for each in others) and options.kernel_shape == "free"
    if options.adam_coordinates == "softplus" and (events._marked or not is_plain):
        raise InputError(
            "adam_coordinates=softplus is for the paper's model: constant base rates and free "
            "kernels, with no rank, covariates or marks. Use adam_coordinates=log."
        )


def _product(events: EventMetadata, options: FitOptions) -> ProductDesign | None:
    if not isinstance(options.baseline, tuple) and options.covariates is None:
        return None
    covariates = None
    if options.covariates is not None:
        covariates = read_covariates(options.covariates, events._clock, events.nodes)
    return ProductDesign.of(events, as_product(options.baseline), covariates)
