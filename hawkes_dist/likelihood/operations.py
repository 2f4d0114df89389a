"""How a shard's pass meets the other shards'."""

from __future__ import annotations

import enum
from typing import NamedTuple

from hawkes_dist.scan.backend import Parameters


class Want(enum.IntEnum):
    VALUE = 1
    GRADIENT = 2
    CURVATURE = 3


class Request(NamedTuple):
    want: Want
    at: Parameters
