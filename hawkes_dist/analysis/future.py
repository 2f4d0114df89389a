"""Where some sequences end, the state that each leaves there, and draws of what follows."""

from __future__ import annotations

from typing import Any

import numpy as np

from hawkes_dist.analysis.aligned_model import AlignedModel
from hawkes_dist.analysis.branching import Branching, Draws
from hawkes_dist.errors import whole_number
from hawkes_dist.events.events import Events, require_events
from hawkes_dist.model import alignment
from hawkes_dist.model.model import Model


class Future:
    def __init__(
        self, model: Model, events: Events, horizon: float, sequence: Any, seed: int
    ) -> None:
        require_events(events)
        span = events.ends.min(), events.ends.max() + horizon
        self.aligned = aligned = AlignedModel(model, events, span)
        self.numbers = (
            range(len(events.ends)) if sequence is None else [aligned.sequence_number(sequence)]
        )
        self.ends = events.ends[list(self.numbers)]
        ahead = aligned.basis.integrals(self.ends, self.ends + horizon)
        alignment.warn_of_unwatched(model, aligned.basis, ahead)
        random = np.random.default_rng(whole_number("seed", seed, least=0))
        self.branching = Branching(aligned.at, random, model._marks and model._marks.table)

    def all_decayed(self) -> np.ndarray:
        """`decayed`, summed over the sequences."""
        if len(self.numbers) == 1:
            return self.decayed(self.numbers[0])
        return self.aligned.left_at_ends(self.aligned.shard)

    def decayed(self, number: int) -> np.ndarray:
        events = self.aligned.events
        first, last = events._offsets[number : number + 2]
        return self.aligned.left_at(first, last, events.ends[number])

    def continued(
        self, number: int, decayed: np.ndarray, horizon: float, runs: int, most: float
    ) -> Draws:
        """One sequence, which leaves `decayed`, so many times over. With no end to the horizon,
        only the descendants of its events."""
        start, branching = self.aligned.events.ends[number], self.branching
        founders = [branching.owed(decayed, start, runs, horizon)]
        if horizon < np.inf:
            founders.append(branching.immigrants(start, start + horizon, runs, most, number))
        return branching.descendants(Draws.joined(founders), start + horizon, most)[0]
