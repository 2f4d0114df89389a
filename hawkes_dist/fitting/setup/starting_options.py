"""The options that say where a fit starts, which must agree on the number of kernels."""

from __future__ import annotations

import os
from dataclasses import replace
from numbers import Real

from hawkes_dist.errors import InputError
from hawkes_dist.model.fields import checked_decays
from hawkes_dist.model.model import Model, require_model
from hawkes_dist.options.fit_options import FitOptions

MOST_KERNELS = 64


def with_start_checked(options: FitOptions) -> FitOptions:
    """The options with `warm_start` as a Model, `decays` as an array, and `kernels` to match."""
    warm_start, decays = options.warm_start, options.decays
    sizes = {}
    if decays is not None:
        decays = checked_decays("decays", [decays] if isinstance(decays, Real) else decays)
        sizes["decays"] = len(decays)
    if isinstance(warm_start, str | os.PathLike):
        warm_start = Model.load(warm_start)
    if warm_start is not None:
        require_model(warm_start, "warm_start")
    if options.kernel_shape == "power_law":
        if options.kernels not in (1, "auto") or sizes.get("decays", 1) > 1:
            raise InputError(
                "A power law has its own kernels. Leave out kernels; decays can only be [1 / c]."
            )
        return replace(options, warm_start=warm_start, decays=decays, kernels=1)
    if warm_start is not None:
        asked = sizes.get("decays", options.kernels)
        is_given = bool(sizes) or asked != FitOptions.kernels or "kernels" in options.given
        if not (is_given and isinstance(asked, int)):
            sizes["warm_start"] = len(warm_start.gamma)
        elif asked > len(warm_start.gamma) and decays is None and not options.learn_decays:
            raise InputError(
                "The new kernels' decays need values. Give decays, or let them be learned."
            )
    kernels = _kernel_count(options.kernels, sizes)
    if (
        options.kernel_shape == "shared"
        and not options.auto
        and kernels == 1
        and not sizes
        and "kernels" not in options.given
    ):
        kernels = "auto"  # one kernel would have nothing to share
    return replace(options, warm_start=warm_start, decays=decays, kernels=kernels)


def _kernel_count(kernels: int | str, sizes: dict[str, int]) -> int | str:
    counts: set[int | str] = set(sizes.values())
    if kernels not in (FitOptions.kernels, "auto"):  # those give way
        counts.add(kernels)
    if len(counts) > 1:
        given = " and ".join(f"{name} has {size}" for name, size in sizes.items())
        raise InputError(f"kernels is {kernels}, but {given}. Match them, or leave kernels out.")
    count = counts.pop() if counts else kernels
    if isinstance(count, int) and count > MOST_KERNELS:
        raise InputError(
            f"There are {count} kernels, and the limit is {MOST_KERNELS}. "
            "Few data can tell 5 apart."
        )
    return count
