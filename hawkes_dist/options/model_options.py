"""The form of the base rates, and the penalty on α."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, replace
from typing import Any, TypeAlias

from hawkes_dist.errors import InputError, flag, one_of, positive_number, switch, whole_number
from hawkes_dist.options.declaration import describes_options, option
from hawkes_dist.options.units import unit_name

KINDS = {  # and the options that give each its functions
    "periodic": ("period", "bins"),
    "fourier": ("period", "harmonics"),
    "piecewise": ("bins", "cuts"),
    "trend": ("bins", "cuts"),
    "age": ("bins", "cuts"),
}
_ONLY_IN_PRODUCTS = "trend", "age"
MOST_BINS, MOST_HARMONICS = 10_000, 50


@describes_options()
@dataclass(frozen=True)
class Baseline:
    """The form of base rates that vary in time.

    - "periodic": constant in each of `bins` equal parts of `period`.
    - "fourier": a constant and `harmonics` waves of `period`, nowhere negative.
    - "piecewise": constant in each of `bins` equal parts of the window, or between `cuts`.
    - "trend": the same steps, smoothed. It goes on at its last level.
    - "age": steps in the time since the sequence began, which grow longer with it.

    A list of these is their product. There, and in a trend or an age, every shape is smoothed, and
    each node's own is shrunk toward that of all nodes.

    Parameters
    ----------
    {options}
    """

    kind: str = option(MISSING, f"How base rates vary: {', '.join(KINDS)}.")
    _: KW_ONLY
    period: float | str = option("day", "A cycle's length: time units, or a name such as week.")
    bins: int = option(24, "The parts of the period or the window, each with its own rate.")
    harmonics: int = option(2, "The waves in a Fourier baseline.")
    cuts: Sequence[Any] | None = option(
        None, "The times at which the steps change, or for an age the ages."
    )
    shared: bool = option(False, "Give every node the same shape, each at its own level.")

    def __post_init__(self) -> None:
        one_of("The baseline's kind", self.kind, KINDS)
        check_period = unit_name if isinstance(self.period, str) else positive_number
        plain = {  # NumPy's scalars could not be saved as JSON
            "bins": whole_number("The baseline's bins", self.bins, least=2),
            "harmonics": whole_number("The baseline's harmonics", self.harmonics),
            "period": check_period("The baseline's period", self.period),
            "shared": flag("The baseline's shared", self.shared),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)
        bins = self.bins
        if self.cuts is not None:
            import numpy as np

            if "cuts" not in KINDS[self.kind] or not np.ndim(self.cuts) or not len(self.cuts):
                raise InputError(
                    "cuts must be a list of times, for a piecewise baseline, a trend or an age."
                )
            object.__setattr__(self, "cuts", tuple(self.cuts))
            bins = len(self.cuts) + 1
        if (bins > MOST_BINS and "bins" in KINDS[self.kind]) or self.harmonics > MOST_HARMONICS:
            raise InputError(
                f"A baseline may have {MOST_BINS:,} bins or {MOST_HARMONICS} harmonics at most. "
                "Use fewer."
            )


# conf/baseline/ gives the command line the same names.
NAMED = {
    "constant": None,
    "hour_of_day": Baseline("periodic", period="day", bins=24),
    "day_of_week": Baseline("periodic", period="week", bins=7),
    "hour_of_week": Baseline("periodic", period="week", bins=168),
    "piecewise": Baseline("piecewise", bins=10),
    "fourier": Baseline("fourier", bins=10),  # unused, but saved models have it and are compared
    "trend": Baseline("trend"),
    "age": Baseline("age"),
}


Product: TypeAlias = tuple[Baseline, ...]


def as_baseline(baseline: Any) -> Baseline | Product | None:
    """From a `Baseline`, a name or a list of them. None stands for constant rates."""
    if isinstance(baseline, list | tuple):
        factors = tuple(filter(None, map(_one_baseline, baseline)))
        if len(set(factors)) < len(factors) or sum(each.kind == "age" for each in factors) > 1:
            raise InputError("The baseline has the same factor twice. Leave one out.")
        return factors or None
    single = _one_baseline(baseline)
    return (single,) if single and single.kind in _ONLY_IN_PRODUCTS else single


def as_product(baseline: Baseline | Product | None) -> Product:
    return (baseline,) if isinstance(baseline, Baseline) else baseline or ()


def _one_baseline(baseline: Any) -> Baseline | None:
    """A name may go on as name:period:count:shared, with any of those parts left out. A trend
    with its own cuts is steps:cut:cut."""
    if baseline is None or isinstance(baseline, Baseline):
        return baseline
    name, *details = baseline.split(":") if isinstance(baseline, str) else [baseline]
    if details and name == "steps":
        return Baseline("trend", cuts=list(map(_as_number, details)))
    if details and name == "periodic":
        found: Baseline | None = Baseline(name)
    else:
        found = NAMED[one_of("baseline", name, NAMED)]
    if found is None or not details:
        return found
    changes: dict[str, Any] = {"shared": details[-1] == "shared" and bool(details.pop())}
    has_period = name in ("periodic", "fourier")
    names = ["period"] * has_period + ["harmonics" if name == "fourier" else "bins"]
    if len(details) > len(names):
        raise InputError(f"{baseline!r} has too many parts. Write {name}:{':'.join(names)}:shared.")
    return replace(found, **changes, **dict(zip(names, map(_as_number, details), strict=False)))


def _as_number(text: str) -> Any:
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text


@describes_options()
@dataclass(frozen=True, kw_only=True)
class Penalty:
    """A penalty on α: a fit minimises  -log L / N + l1·Σ α + l2/2·Σ α² + nuclear·Σ_k ‖α_k‖_*.

    The paper's penalty is l1=0.1, hinge=0.05.

    Parameters
    ----------
    {options}
    """

    l1: float = option(0.0, "The weight of the sum of α, which cuts weak edges.")
    l2: float = option(0.0, "The weight of half the sum of α's squares.")
    nuclear: float = option(0.0, "The weight of the nuclear norm, which favours a low rank.")
    hinge: float | None = option(None, "Only entries of α below this pay l1. Adam then solves it.")
    diagonal: bool = option(False, "Penalise self-excitation too.")

    def __post_init__(self) -> None:
        for name in ("l1", "l2", "nuclear"):
            if getattr(self, name) != 0:
                positive_number(f"The penalty's {name}", getattr(self, name))
        object.__setattr__(self, "diagonal", switch("The penalty's diagonal", self.diagonal))
        if self.hinge is not None:
            positive_number("The penalty's hinge", self.hinge)
            if not self.l1:
                raise InputError("A hinge acts on the L1 penalty: set l1 above 0 too.")

    def __bool__(self) -> bool:
        return bool(self.l1 or self.l2 or self.nuclear)
