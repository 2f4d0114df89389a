"""Every component that users can name."""

from __future__ import annotations

from collections.abc import Iterable

from hawkes_dist.components.named import Named
from hawkes_dist.components.sequence_levels import SequenceLevels
from hawkes_dist.errors import one_of

_KINDS: list[type[Named]] = [SequenceLevels]


def kind_of(name: str) -> type[Named]:
    by_name = {kind.name: kind for kind in _KINDS}
    return by_name[one_of("Each of the components, of a fit or of a saved model,", name, by_name)]


def scale_sequences(names: Iterable[str]) -> bool:
    """Whether any of these multiplies each sequence's base rates."""
    return any(kind_of(name).scales_sequences for name in names)
