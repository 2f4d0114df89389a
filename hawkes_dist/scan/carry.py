"""The affine carry operator, which joins chunks, batches, threads and shards.

For each kernel and source, the state at a time t is two sums over earlier events j:

    decayed = Σ exp(-γ (t - t_j))        ages = Σ (t - t_j) exp(-γ (t - t_j))

A stretch of events maps the state at its first event to the state at the next stretch's first
event: it decays what came in, and adds its own events.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hawkes_dist.events.shards import Shard

Array: TypeAlias = Any  # a NumPy array or a torch tensor, whichever the backend works in


def advance(
    decayed: Array,
    ages: Array,
    decay_factor: Array,
    span: Array,
    new_decayed: Array,
    new_ages: Array,
) -> tuple[Array, Array]:
    """Carry a state over a stretch. Plain arithmetic, so Numba and Triton compile it too."""
    return decay_factor * decayed + new_decayed, decay_factor * (ages + span * decayed) + new_ages


class State(NamedTuple):
    """Each of shape (kernels, nodes). With marks, as many more rows hold the sums of dw/da."""

    decayed: Array
    ages: Array

    def first_rows(self, count: int) -> State:
        return State(self.decayed[:count], self.ages[:count])


class Summary(NamedTuple):
    """A stretch as an affine map: the paper's s is `decay_factor` and its v is `decayed`."""

    decay_factor: Array  # exp(-γ·span), or 0 where a sequence ends; broadcasts against decayed
    span: Array
    decayed: Array
    ages: Array

    @classmethod
    def identity(cls, kernels: int, nodes: int) -> Summary:
        return cls(np.ones((kernels, 1)), 0.0, *np.zeros((2, kernels, nodes)))

    @classmethod
    def ending(cls, shard: Shard, gamma: np.ndarray, decayed: Array, ages: Array) -> Summary:
        """A shard whose last sequence goes on, and leaves these sums at `shard.until`."""
        if len(shard.ends) > 1:  # what came in belongs to a sequence that has ended
            return cls(np.zeros((len(gamma), 1)), 0.0, decayed, ages)
        span = shard.until - shard.time[0]
        return cls(np.exp(-gamma * span)[:, None], span, decayed, ages)

    def apply(self, state: State) -> State:
        return State(*advance(*state, *self))

    def then(self, later: Summary) -> Summary:
        """This stretch followed by `later`. Associative, but not commutative."""
        carried = later.apply(State(self.decayed, self.ages))
        return Summary(self.decay_factor * later.decay_factor, self.span + later.span, *carried)


def carries(summaries: Iterable[Summary], first: State) -> list[State]:
    """The state that enters each stretch, and last of all the state that leaves them."""
    return list(accumulate(summaries, lambda state, stretch: stretch.apply(state), initial=first))
