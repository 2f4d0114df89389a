"""What to fit, and how to solve for it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hawkes_dist.errors import InputError, flag, one_of, positive_number, probability, whole_number
from hawkes_dist.options.declaration import option
from hawkes_dist.options.model_options import Baseline, Penalty, as_baseline


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """Checked here as far as they can be alone. `fitting.settings` checks them against data."""

    kernels: int | str = option(1, "The number of time scales, or auto to choose it from the data.")
    decays: Any = option(None, "The decays to start from or to hold, per unit of time.")
    learn_decays: bool = option(True, "Fit the decays. Otherwise they stay as given.")
    penalty: Penalty | str | None = option(None, "A Penalty, or auto to choose the graph.")
    solver: str = option("auto", "auto (EM, L-BFGS and Newton), or adam, which is the paper's.")
    baseline: Baseline | str | None = option("constant", "A Baseline, or the name of one.")
    mask: Any = option(
        None, "The edges allowed: a table of source, target and perhaps kernel; or booleans."
    )
    rank: int | None = option(None, "Make each kernel's α a product of factors of this rank.")
    warm_start: Any = option(None, "A model, or its folder, to start from.")
    validation: float | None = option(None, "The share to hold out of the fit, and score.")
    validate_by: str = option("time", "Hold out by time (each window's end) or by sequence.")
    tolerance: float = option(1e-8, "Stop when log L can gain no more than this an event.")
    max_passes: int = option(3000, "Stop after this many passes over the events, unless by Adam.")
    epochs: int = option(1000, "Adam's number of steps.")
    learning_rate: float = option(0.05, "Adam's step size, in the parameters' logarithms.")

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        one_of("solver", self.solver, ("auto", "adam"))
        one_of("validate_by", self.validate_by, ("time", "sequence"))
        keep("baseline", as_baseline(self.baseline))
        keep("learn_decays", flag("learn_decays", self.learn_decays))
        if not (isinstance(self.kernels, str) and self.kernels == "auto"):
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
        if self.penalty == "auto" and (self.rank or self.solver == "adam"):
            raise InputError(
                "penalty=auto picks single edges with the default solver. "
                "Use it without rank or solver=adam."
            )

    @property
    def explicit_penalty(self) -> Penalty:
        return self.penalty if isinstance(self.penalty, Penalty) else Penalty()

    @property
    def method(self) -> str:
        """The solver that runs. A hinge makes the loss jump, which a line search cannot follow."""
        return "adam" if self.explicit_penalty.hinge is not None else self.solver
