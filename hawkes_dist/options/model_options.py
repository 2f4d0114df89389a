"""The form of the base rates, and the penalty on α."""

from __future__ import annotations

from dataclasses import dataclass

from hawkes_dist.errors import InputError, positive_number


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """A fit minimises  -log L / N + l1·Σ α + l2/2·Σ α² + nuclear·Σ_k ‖α_k‖_*.

    With `hinge`, only entries below it pay `l1`: the paper's penalty is l1=0.1, hinge=0.05.
    Self-excitation is left out of every sum unless `diagonal` is true.
    """

    l1: float = 0.0
    l2: float = 0.0
    nuclear: float = 0.0
    hinge: float | None = None
    diagonal: bool = False

    def __post_init__(self) -> None:
        for name in ("l1", "l2", "nuclear"):
            if getattr(self, name) != 0:
                positive_number(f"The penalty's {name}", getattr(self, name))
        if self.hinge is not None:
            positive_number("The penalty's hinge", self.hinge)
            if not self.l1:
                raise InputError("A hinge acts on the L1 penalty: set l1 above 0 too.")

    def __bool__(self) -> bool:
        return bool(self.l1 or self.l2 or self.nuclear)
