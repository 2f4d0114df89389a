"""A fit's options, checked against its events and put in the terms that the leader works in."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hawkes_dist.components.component import Component
from hawkes_dist.errors import InputError
from hawkes_dist.events.metadata import EventMetadata
from hawkes_dist.fitting.setup import model_form, warm_starts
from hawkes_dist.fitting.setup.masks import Mask, mask_and_kernels
from hawkes_dist.fitting.setup.memory import MemoryNeeds
from hawkes_dist.fitting.setup.width import searches_for_edges
from hawkes_dist.model.baselines.basis import TimeBasis
from hawkes_dist.model.baselines.product import Cells
from hawkes_dist.options.fit_options import FitOptions
from hawkes_dist.options.model_options import Penalty
from hawkes_dist.scan.backend import Parameters


@dataclass(frozen=True, kw_only=True)
class Settings:
    """It holds no events or files, and is sent to the leader as it is."""

    components: tuple[Component, ...]
    basis: TimeBasis  # of the base rates
    cells: Cells | None  # of any product that multiplies them
    kernels: int | None  # None: chosen from the data
    mask: Mask | None
    wide: bool  # edges are searched for
    penalty: Penalty
    shrinkage: float  # in events; 0 for none
    selects_edges: bool
    is_unpenalised_mle: bool  # nothing but a mask restrains α
    warm_start: Parameters | None
    tolerance: float
    max_passes: float  # infinite for Adam, which has its epochs
    memory: MemoryNeeds

    @property
    def mask_treats_kernels_alike(self) -> bool:
        return self.mask is None or self.mask.treats_kernels_alike(self.kernels or 1)


def settings_for(events: EventMetadata, options: FitOptions) -> Settings:
    """`options` have been through `with_start_checked`."""
    _check_sizes(events, options)
    _check_background(events, options)
    _check_softplus(events, options)
    mask, kernels = mask_and_kernels(events, options)
    background, warm_start = model_form.background(events, options), None
    if options.warm_start is not None:
        warm_start = warm_starts.warm_start(events, options, background, mask)
        kernels = len(warm_start.gamma)
    design, selects_edges = model_form.product_design(events, options), options.penalty == "auto"
    return Settings(
        components=(background, *model_form.others(events, options, design, mask, kernels)),
        basis=background.basis,
        cells=design.cells if design else None,
        kernels=kernels if isinstance(kernels, int) else None,
        mask=mask,
        wide=searches_for_edges(events, options),
        penalty=options.explicit_penalty,
        shrinkage=float(options.shrinkage or 0),
        selects_edges=selects_edges,
        is_unpenalised_mle=not (options.rank or options.explicit_penalty or selects_edges),
        warm_start=warm_start,
        tolerance=options.tolerance,
        max_passes=math.inf if options.method == "adam" else options.max_passes,
        memory=MemoryNeeds.of(events, options, mask),
    )


def _check_sizes(events: EventMetadata, options: FitOptions) -> None:
    nodes = len(events.nodes)
    if not len(events):
        raise InputError("There are no events to fit. Give a longer window, or more rows.")
    if not events._duration > 0:
        raise InputError(
            "The window has no length, so no rate can be fitted. "
            "Give start= and end=, or more events."
        )
    if options.rank is not None and options.rank > nodes:
        raise InputError(
            f"rank is {options.rank}, and there are {nodes} nodes. Use a rank up to {nodes}."
        )


def _check_background(events: EventMetadata, options: FitOptions) -> None:
    if not options.has_no_background:
        return
    if events.condition_on is None or options.covariates is not None:
        raise InputError(
            "With baseline=zero nothing can cause a sequence's first event, or follow a covariate. "
            "Read the events with condition_on=first or earlier, and give no covariates."
        )
    if model_form.has_product(options):
        raise InputError("With baseline=zero there is no base rate to scale. Leave out components.")
    if options.penalty == "auto" and not options.rank and len(events.nodes) > 1:
        raise InputError(
            "With baseline=zero an event whose edge is not chosen would have no cause. "
            "Add rank=1, which lets any node follow any other."
        )


def _check_softplus(events: EventMetadata, options: FitOptions) -> None:
    others = options.baseline, options.covariates, options.rank, options.components or None
    is_plain = all(each is None for each in others) and options.kernel_shape == "free"
    if options.adam_coordinates == "softplus" and (events._marked or not is_plain):
        raise InputError(
            "adam_coordinates=softplus is for the paper's model: constant base rates and free "
            "kernels, with no rank, covariates, components or marks. Use adam_coordinates=log."
        )
