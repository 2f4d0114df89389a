"""The components that a fit's options ask for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hawkes_dist.components import registry
from hawkes_dist.components.baseline.background import Background
from hawkes_dist.components.baseline.base_rates import (
    NoRates,
    QuadraticRates,
    RateCounts,
    SharedRates,
)
from hawkes_dist.components.baseline.product import Product
from hawkes_dist.components.baseline.product_design import ProductDesign
from hawkes_dist.components.component import Component
from hawkes_dist.components.delays.kernels import Kernels
from hawkes_dist.components.delays.mixture import MixtureShape
from hawkes_dist.components.delays.power_law import USUAL_P, PowerLawShape
from hawkes_dist.components.edge_weights import EdgeWeights
from hawkes_dist.components.factorisation import Factorisation
from hawkes_dist.components.low_rank import LowRank, LowRankOnEdges
from hawkes_dist.components.marks import Marks
from hawkes_dist.errors import InputError
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.setup import warm_starts
from hawkes_dist.fitting.setup.masks import Mask
from hawkes_dist.fitting.setup.width import keeps_factors
from hawkes_dist.model.baselines.covariate_tables import read_covariates
from hawkes_dist.model.baselines.kinds import basis_of, pinned
from hawkes_dist.model.baselines.observed import observed_only
from hawkes_dist.model.fields import checked_exponents
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.model_options import as_product

_LEAST_BACKGROUND = 0.5  # events in the whole window: Jeffreys's estimate where none was seen


def has_product(options: FitOptions) -> bool:
    """Whether base rates are constants times some factors."""
    has_factors = isinstance(options.baseline, tuple) or options.covariates is not None
    return has_factors or registry.scale_sequences(options.components)


def background(events: EventMetadata, options: FitOptions) -> Background:
    is_constant = has_product(options) or options.has_no_background
    baseline = None if is_constant else pinned(options.baseline, events._clock, events._span)
    basis = basis_of(baseline, events._clock, events._clock, events._span)
    observed = basis.observed(basis.exposure(events._observation.of_sequences))
    if observed.sum() < min(basis.size, 2):
        raise InputError(
            "The window does not cover enough of the baseline to fit it. "
            "Use a shorter period, cuts inside the window, or a constant baseline."
        )
    least = _LEAST_BACKGROUND if _has_floors(options) else 0.0
    fields = observed_only(basis, observed), baseline, observed, least
    if options.has_no_background:
        return NoRates(*fields)
    own = RateCounts(*fields) if basis.quadratic_form() is None else QuadraticRates(*fields)
    return SharedRates(*fields, shape=own) if baseline and baseline.shared else own


def product_design(events: EventMetadata, options: FitOptions) -> ProductDesign | None:
    if not has_product(options):
        return None
    covariates = None
    if options.covariates is not None:
        covariates = read_covariates(options.covariates, events._clock, events.nodes)
    by_sequence = registry.scale_sequences(options.components)
    return ProductDesign.of(events, as_product(options.baseline), covariates, by_sequence)


def others(
    events: EventMetadata,
    options: FitOptions,
    design: ProductDesign | None,
    mask: Mask | None,
    kernels: int | str,
) -> Iterator[Component]:
    """Those after the background, in the order of their coordinates, which checkpoints rely on."""
    model, count = options.warm_start, kernels if isinstance(kernels, int) else 1
    yield EdgeWeights(are_separate=not options.explicit_penalty.nuclear)
    if options.rank is not None:
        form, beside_edges = Factorisation(options.rank, len(events)), options.penalty == "auto"
        whole = LowRank(form, options.explicit_penalty, beside_edges)
        yield whole if keeps_factors(options) else LowRankOnEdges(form)
    if design is not None and design.widths:
        first = design.near(model, warm_starts.places_in(model, events)) if model else design.flat()
        yield Product(design, first, bool(model and design.is_like(model)), _has_floors(options))
    if marks := _marks(events, options, count):
        yield marks
    for name in options.components:
        yield registry.kind_of(name)(events, model.components.get(name) if model else None)
    are_alike = mask is None or mask.treats_kernels_alike(count)
    are_alike &= not (marks and marks.fixed is not None and len(marks.fixed) > 1)
    decays = options.learn_decays, options.auto, are_alike
    if options.kernel_shape == "shared":
        yield MixtureShape(*decays)
    elif options.kernel_shape == "power_law":
        yield PowerLawShape(*decays, model.power_law["p"] if model and model.power_law else USUAL_P)
    yield Kernels(*decays)


def _has_floors(options: FitOptions) -> bool:
    """A model that is chosen to predict should hold no event to be impossible."""
    return options.auto or options.penalty == "auto"


def _marks(events: EventMetadata, options: FitOptions, kernels: int) -> Marks | None:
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
    fixed = None if learned else checked_exponents(exponent, kernels)[: np.size(exponent)]
    return Marks(form, learned, fixed, reference)
