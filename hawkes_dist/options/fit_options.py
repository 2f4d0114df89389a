"""What to fit, and how to solve for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hawkes_dist.errors import (
    InputError,
    finite_number,
    flag,
    one_of,
    positive_number,
    probability,
    whole_number,
)
from hawkes_dist.options.declaration import option
from hawkes_dist.options.model_options import Penalty, as_baseline
from hawkes_dist.options.read_options import as_list

MAY_BE_CHOSEN = (
    "baseline",
    "penalty",
    "kernels",
    "kernel_shape",
    "learn_decays",
    "rank",
    "shrinkage",
    "tolerance",
    "mark_form",
    "mark_exponent",
)
MENDS = "gaps", "clock"
_PASSES_OF_AUTO = 10_000


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """Checked here as far as they can be alone. `fitting.setup` checks them against data."""

    auto: bool = option(False, "Choose the whole model from the data, but for options given.")
    mend: Any = option(
        None, "What to mend in the record, if it needs it: gaps, clock or both. auto mends both."
    )
    kernels: int | str = option(1, "The number of time scales, or auto to choose it from the data.")
    decays: Any = option(None, "The decays to start from or to hold, per unit of time.")
    learn_decays: bool = option(True, "Fit the decays. Otherwise they stay as given.")
    penalty: Penalty | str | None = option(None, "A Penalty, or auto to choose the graph.")
    solver: str = option("auto", "auto (EM, L-BFGS and Newton), or adam, which is the paper's.")
    kernel_shape: str = option(
        "free", "free: an α for each kernel. shared: one for them all. Or power_law."
    )
    mark_form: str = option(
        "exp", "How a mark x scales excitation: exp, by exp(a·x); or power, by x^a."
    )
    mark_exponent: Any = option(
        "shared", "The a: learned as one shared or one for each kernel; or numbers to hold."
    )
    mark_reference: float | None = option(
        None, "The mark at which a power law's K is given. Else the smallest."
    )
    shrinkage: float | str | None = option(
        None, "With penalty=auto: the events taken off each edge's count, or auto."
    )
    baseline: Any = option("constant", "A Baseline or its name, a list to multiply, auto or zero.")
    covariates: Any = option(
        None, "A table of time, perhaps node, and values on which base rates depend."
    )
    components: Any = option(None, "Further components of the model, by name: sequence_levels.")
    mask: Any = option(
        None, "The edges allowed: a table of source, target and perhaps kernel; or booleans."
    )
    rank: int | None = option(
        None,
        "Make α a product of factors of this rank; or with penalty=auto, add one to the edges.",
    )
    warm_start: Any = option(None, "A model, or its folder, to start from.")
    validation: float | None = option(None, "The share to hold out of the fit, and score.")
    validate_by: str = option("time", "Hold out by time (each window's end) or by sequence.")
    tolerance: float = option(1e-8, "Stop when log L can gain no more than this per event.")
    max_passes: int = option(
        3000, "Stop after so many passes, unless by Adam. auto's default is 10,000."
    )
    epochs: int = option(1000, "Adam's number of steps.")
    learning_rate: float = option(0.05, "Adam's step size, in its coordinates.")
    adam_coordinates: str = option(
        "log", "What Adam steps in: log; or softplus, from a random start, as in the paper."
    )
    given: frozenset[str] = frozenset()  # options that the user set, even if to their defaults

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        one_of("solver", self.solver, ("auto", "adam"))
        one_of("adam_coordinates", self.adam_coordinates, ("log", "softplus"))
        one_of("validate_by", self.validate_by, ("time", "sequence"))
        one_of("kernel_shape", self.kernel_shape, ("free", "shared", "power_law"))
        one_of("mark_form", self.mark_form, ("exp", "power"))
        if isinstance(self.mark_exponent, str):
            one_of("mark_exponent (unless it is numbers)", self.mark_exponent, ("shared", "each"))
        if self.mark_reference is not None:
            finite_number("mark_reference", self.mark_reference)
        listed = isinstance(self.components, list | tuple | set)
        names = self.components if listed else [] if self.components is None else [self.components]
        keep("components", tuple(sorted({str(name) for name in names})))
        keep("auto", flag("auto", self.auto))
        if self.mend is not None:
            asked = MENDS * self.mend if isinstance(self.mend, bool) else as_list(self.mend)
            keep("mend", tuple(one_of("mend", name, MENDS) for name in asked))
        if not (_is_auto(self.baseline) or self.has_no_background):
            keep("baseline", as_baseline(self.baseline))
        if self.shrinkage is not None and not _is_auto(self.shrinkage):
            keep("shrinkage", positive_number("shrinkage (unless it is auto)", self.shrinkage))
        keep("learn_decays", flag("learn_decays", self.learn_decays))
        if not _is_auto(self.kernels):
            keep("kernels", whole_number("kernels (unless it is auto)", self.kernels))
        if not self.learn_decays and self.decays is None and self.warm_start is None:
            raise InputError("Fixed decays need values. Give decays, or let them be learned.")
        if self.validation is not None:
            probability("validation", self.validation)
        if self.rank is not None:
            keep("rank", whole_number("rank", self.rank))
        for name in ("max_passes", "epochs"):
            keep(name, whole_number(name, getattr(self, name)))
        for name in ("tolerance", "learning_rate"):
            keep(name, positive_number(name, getattr(self, name)))
        if not isinstance(self.penalty, Penalty | None) and str(self.penalty) != "auto":
            raise InputError(
                'penalty must be None, "auto" or a Penalty, such as Penalty(l1=0.01); '
                f"not {self.penalty!r}."
            )
        if self.penalty == "auto" and (
            self.solver == "adam" or (self.rank and self.mask is not None)
        ):
            raise InputError(
                "penalty=auto picks single edges with the default solver. "
                "Use it without solver=adam, and without a rank if there is a mask."
            )
        if self.adam_coordinates == "softplus" and (self.method != "adam" or self.needs_trials):
            raise InputError(
                "adam_coordinates=softplus is the paper's recipe. "
                "Use it with solver=adam, and without auto."
            )
        if self.shrinkage and self.penalty != "auto" and not self.chooses("penalty"):
            raise InputError("shrinkage acts on the edges that are chosen. Add penalty=auto.")

    @property
    def has_no_background(self) -> bool:
        return isinstance(self.baseline, str) and self.baseline == "zero"

    def chooses(self, name: str) -> bool:
        """Whether this option is to be chosen by trials."""
        value = getattr(self, name)
        if name in ("baseline", "shrinkage") and _is_auto(value):
            return True
        is_settled = self.decays is not None or self.warm_start is not None
        if name == "kernels" and (is_settled or self.kernel_shape == "power_law"):
            return False
        if name == "kernels" and _is_auto(value):
            return self.auto
        default = None if name == "baseline" else getattr(FitOptions, name)
        untouched = name not in self.given and type(value) is type(default) and value == default
        return self.auto and untouched and not (name == "penalty" and self.solver == "adam")

    @property
    def most_passes(self) -> int:
        """Twenty or so trials share auto's."""
        is_default = "max_passes" not in self.given and self.max_passes == FitOptions.max_passes
        return _PASSES_OF_AUTO if self.auto and is_default else self.max_passes

    @property
    def mends(self) -> tuple[str, ...]:
        return MENDS * self.auto if self.mend is None else self.mend

    @property
    def needs_trials(self) -> bool:
        return self.auto or self.chooses("baseline") or self.chooses("shrinkage")

    @property
    def explicit_penalty(self) -> Penalty:
        return self.penalty if isinstance(self.penalty, Penalty) else Penalty()

    @property
    def method(self) -> str:
        """The solver that runs. A hinge makes the loss jump, which a line search cannot follow."""
        return "adam" if self.explicit_penalty.hinge is not None else self.solver


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"
