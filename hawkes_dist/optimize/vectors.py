"""The arrays that optimizers take."""

from typing import Any, TypeAlias

Vector: TypeAlias = Any  # a flat NumPy array or torch tensor; only arithmetic and @ are used on it
